"""Whole fits with standard errors, beside SciPy on finite differences and statsmodels."""

import importlib.util
import os
import tempfile
import time
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import optimize
from timing import best_times, figure, print_table
from workloads import garch, kalman, logit, negative_binomial

import adgen

_RANDOM = np.random.default_rng(0)
# Without them, SciPy steps out of the domain and ends at NaN.
_BOUNDS = {garch: [(-1, 1), (1e-6, 1), (0, 1), (0, 1)], kalman: [(-2, 2), (-1, 1), *[(-10, 5)] * 4]}


def _returns(count: int) -> np.ndarray:
    y, h = _RANDOM.normal(size=count), 1.0
    for t in range(count):
        y[t] *= np.sqrt(h)
        h = 0.05 + 0.1 * y[t] ** 2 + 0.85 * h
    return y


def _trend_with_cycle(count: int) -> np.ndarray:
    from scipy.signal import lfilter

    level, slope, cycle, noise = _RANDOM.normal(size=(4, count))
    return np.cumsum(0.5 * level + np.cumsum(0.05 * slope)) + lfilter([1], [1, -1.3, 0.7], cycle) + 0.7 * noise


def _problems() -> dict[str, tuple]:
    """The objective, its start, its data, and statsmodels' name for the model."""
    X = _RANDOM.normal(size=(100_000, 20))
    mean = np.exp(X[:, :10] @ np.linspace(-0.3, 0.3, 10))
    outcomes, counts = 1.0 * (_RANDOM.random(len(X)) < mean / (1 + mean)), _RANDOM.negative_binomial(2, 2 / (2 + mean))
    return {
        "GARCH(1,1) loop": (garch, [0, 0.1, 0.1, 0.8], (_returns(10_000),), None),
        "Kalman filter, 4 states": (kalman, [1.0, -0.5, -1, -4, 0, 0], (_trend_with_cycle(2000),), None),
        "logit, 20 columns": (logit, np.zeros(20), (X, outcomes), "Logit"),
        "negative binomial": (negative_binomial, np.zeros(11), (X[:, :10].copy(), 1.0 * counts), "NegativeBinomial"),
    }


def _by_adgen(f: Any, start: Any, data: tuple) -> np.ndarray:
    fit = adgen.minimize(f, start, data)
    assert fit.success and np.isfinite(fit.stderr).all()
    return fit.x


def _by_scipy(f: Callable[..., Any], start: Any, data: tuple) -> np.ndarray:
    return optimize.minimize(f, start, data, method="L-BFGS-B", bounds=_BOUNDS.get(f)).x


def _by_statsmodels(model: str, X: np.ndarray, y: np.ndarray) -> np.ndarray:
    import statsmodels.api

    fit = getattr(statsmodels.api, model)(y, X).fit(disp=0, maxiter=200)
    assert np.isfinite(fit.bse).all()
    return np.r_[fit.params[: X.shape[1]], -np.log(fit.params[X.shape[1] :])]


def main() -> None:
    rows, has_statsmodels = [], importlib.util.find_spec("statsmodels")
    warnings.simplefilter("ignore")
    for name, (f, start, data, model) in _problems().items():
        with tempfile.TemporaryDirectory() as os.environ["ADGEN_CACHE"]:
            began, ours = time.perf_counter(), _by_adgen(f, start, data)
            first = time.perf_counter() - began
            module = adgen.compile(f, np.array(start, float), *data)
            calls = [partial(_by_adgen, module, start, data), partial(_by_scipy, f, start, data)]
            calls += [partial(_by_statsmodels, model, *data)] if model and has_statsmodels else []
            gaps = [f(call(), *data) - f(ours, *data) for call in calls]
            assert abs(gaps[0]) < 1e-6 and not any(gap < -1e-6 for gap in gaps), f"{name}: adgen misses the optimum"
            cells = [
                figure(seconds) + ("" if gap < 1e-2 else f", stops {figure(gap)} short" if gap > 0 else ", ends at NaN")
                for seconds, gap in zip(best_times(*calls, rounds=2), gaps)
            ]
            rows.append([name, figure(first), *cells, "-"][:5])
    heads = ["fit", "adgen, first", "adgen, compiled", "SciPy's L-BFGS-B", "statsmodels"]
    print_table("Whole fits, in seconds", heads, rows)


if __name__ == "__main__":
    main()

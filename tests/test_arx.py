"""Stable ARX, against least squares, closed forms and a multistart over partial autocorrelations."""

import json
import pickle
import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from numpy.testing import assert_allclose
from scipy.optimize import least_squares
from scipy.signal import lfilter
from scipy.stats import norm

from adgen import AdgenError
from adgen.cli import main
from adgen.models import arx

pytestmark = pytest.mark.xdist_group("arx")

EXAMPLES = Path(__file__).resolve().parent.parent / "examples"
PAPER = [0.8 + 0.7j, 0.8 - 0.7j, -0.8 + 0.7j, -0.8 - 0.7j, -1.1, 1.1]


def simulated(poles, count=100, seed=0):
    random = np.random.default_rng(seed)
    X = random.normal(size=(count, 2))
    return lfilter([1], np.poly(poles).real, X @ [1, -0.5] + 0.1 * random.normal(size=count)), X


def design(y, X, order):
    return np.c_[np.column_stack([y[order - lag : -lag] for lag in range(1, order + 1)]), X[order:]]


def multistart(y, X, order, radius):
    """The least sum of squares that SciPy finds in the cube of partial autocorrelations."""
    lags, inputs = design(y, X, order)[:, :order], np.linalg.qr(X[order:])[0]

    def residuals(partials):
        ar = np.zeros(0)
        for partial in partials:
            ar = np.append(ar - partial * ar[::-1], partial)
        errors = y[order:] - lags @ (ar * radius ** np.arange(1, order + 1))
        return errors - inputs @ (inputs.T @ errors)

    starts = np.random.default_rng(0).uniform(-1, 1, (4, order))
    return min(2 * least_squares(residuals, start, bounds=(-1, 1), max_nfev=40).cost for start in starts)


Y, X = simulated([0.5 + 0.5j, 0.5 - 0.5j])


def test_a_stable_series_gets_least_squares_with_its_inference():
    y = np.where(np.arange(100) == 40, np.nan, Y + 3)
    fit, rows = arx(y, X, order=2, intercept=True), design(y, np.c_[np.ones(100), X], 2)
    is_used = ~np.isnan(rows.sum(axis=1) + y[2:])
    rows = rows[is_used]
    estimates, (rss,) = np.linalg.lstsq(rows, y[2:][is_used])[:2]
    assert fit.success and not fit.constrained and fit.nobs == 95
    assert fit.names == ["ar1", "ar2", "Intercept", "x1", "x2"]
    assert_allclose([*fit.ar, *fit.beta, fit.rss], [*estimates, rss], rtol=1e-10)
    assert_allclose(fit.cov, rss / 95 * np.linalg.inv(rows.T @ rows), rtol=1e-8)
    assert_allclose(fit.fitted[2:][is_used], rows @ estimates)
    assert_allclose(fit.loglik, np.nansum(norm.logpdf(fit.residuals, scale=np.sqrt(rss / 95))))
    assert pickle.loads(pickle.dumps(fit)).summary() == fit.summary()


def test_a_forecast_follows_the_recursion():
    fit = arx(pd.Series(Y, index=range(1900, 2000)), X, order=2, intercept=True)
    (a, b), values = fit.ar, list(Y)
    for row in X[:3]:
        values.append(a * values[-1] + b * values[-2] + fit.beta @ [1, *row])
    forecast = fit.predict(X=X[:3], level=0.8)
    assert list(forecast.index) == [2000, 2001, 2002]
    assert_allclose(forecast["mean"], values[-3:])
    assert_allclose(forecast["se"] ** 2, fit.sigma2 * np.cumsum([1, a**2, (a * a + b) ** 2]))
    assert_allclose(forecast["upper"], norm.ppf(0.9, forecast["mean"], forecast["se"]))


@pytest.mark.parametrize(
    ("poles", "radius"),
    [(PAPER, 1), ([1.05, -0.4, 0.7], 1), ([1.01j, -1.01j, 1.005, 0.3, -0.9], 1), ([0.99, 0.9j, -0.9j, -0.5], 0.8)],
)
def test_the_stable_fit_is_as_good_as_a_multistart(poles, radius):
    y, X = simulated(poles)
    fit = arx(y, X, order=len(poles), max_modulus=radius)
    assert fit.success and fit.constrained and "The constraint binds" in fit.summary()
    assert np.max(np.abs(fit.poles)) <= radius
    assert_allclose(np.poly(fit.poles).real, [1, *-fit.ar], atol=1e-12)
    assert fit.rss <= multistart(y, X, len(poles), radius) * (1 + 1e-9)


def test_the_fit_is_the_same_in_any_units_and_from_any_seed():
    y, X = simulated(PAPER)
    fit, units = arx(y, X, order=6), np.array([1e-9, 1e12])
    for seed, unit in enumerate([1e-120, 1e170], 1):
        other = arx(y * unit, X * units, order=6, seed=seed)
        assert_allclose(other.ar, fit.ar, atol=1e-6)
        assert_allclose(other.beta_se * units / unit, fit.beta_se, rtol=1e-5)


def test_a_search_with_repeated_poles_settles_on_coefficients_that_are_stable():
    y, X = simulated([1.3, 1.25, 1.2, 1.15, 1.1, 1.05], count=60)
    fit = arx(y, X, order=6)
    assert fit.success and "Poles that coincide" in fit.message
    assert_allclose(fit.poles, 1, atol=0.03)
    assert np.max(np.abs(np.roots(np.r_[1, -fit.ar]))) <= 1 + 5e-5


@pytest.mark.parametrize("seed", range(6))
def test_new_pairings_take_every_free_descent_to_least_squares(seed):
    y, X = simulated(PAPER)
    fit = arx(y, X, order=6, stable=False, method="coordinate-descent", seed=seed)
    assert fit.success
    assert_allclose([*fit.ar, *fit.beta], np.linalg.lstsq(design(y, X, 6), y[6:])[0], atol=1e-8)


@pytest.mark.parametrize("method", ["coordinate-descent", "projected-gradient"])
def test_a_single_run_is_seeded_stable_and_never_rises(method):
    y, X = simulated([1.02j, -1.02j, 0.6, -0.4, 0.7])
    fit, rows = arx(y, X, order=5, method=method, maxiter=30), design(y, X, 5)
    sums = np.linalg.lstsq(rows[:, 5:], y[5:, None] - rows[:, :5] @ fit.path.T)[1]
    assert np.all(np.diff(sums) <= 1e-12 * sums[1:]) and sums[-1] < sums[0] / 2
    assert max(np.max(np.abs(np.roots([1, *-ar]))) for ar in fit.path) <= 1 + 1e-4
    short = arx(y, X, order=5, method=method, maxiter=1)
    assert np.array_equal(short.path, fit.path[:2]) and not short.success and "FAILED" in short.summary()


def test_a_series_among_its_own_inputs_is_remarked_on():
    assert "only rounding errors" in arx(Y, Y, order=1).message


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"y": Y[:6], "X": X[:6]}, "too few observations"),
        ({"y": np.ones(100)}, "y is constant"),
        ({"X": np.c_[X, X.sum(axis=1)]}, "collinear: x3"),
        ({"X": np.ones(100), "intercept": True}, "collinear: x1 is a linear combination of Intercept"),
        ({"X": np.roll(Y, 1)}, "collinear: lag 1 of y"),
        ({"y": np.r_[Y[1:], np.inf]}, "y is infinite at observation 100"),
        ({"X": X[1:]}, "the lengths differ"),
        ({"order": (2, 1)}, "the order is the number of lags"),
        ({"max_modulus": 1.5}, "at most 1"),
        ({"stable": 0.9}, "max_modulus"),
        ({"stable": False, "max_modulus": 0.9}, "needs the stability constraint"),
    ],
)
def test_bad_input_is_named(changes, cause):
    with pytest.raises(AdgenError, match=cause):
        arx(**{"y": Y, "X": X, "order": 2} | changes)


def test_the_command(tmp_path):
    table, plot = tmp_path / "data.csv", tmp_path / "fit.svg"
    pd.DataFrame({"flow": np.r_[Y[:-2], np.nan, np.nan], "rain": X[:, 0], "sun": X[:, 1]}).to_csv(table, index=False)

    def run(*options):
        return CliRunner().invoke(main, ["arx", str(table), "--y", "flow", "--x", "rain,sun", "--order", *options])

    fields = json.loads(run("2", "--intercept", "--max-modulus", "0.6", "--forecast", "2", "--json").stdout)
    fit = arx(Y[:-2], X[:-2], order=2, intercept=True, max_modulus=0.6)
    assert fields["success"] and fields["names"] == ["ar1", "ar2", "Intercept", "rain", "sun"]
    assert_allclose([*fields["ar"], *fields["beta"], fields["rss"]], [*fit.ar, *fit.beta, fit.rss], rtol=1e-6)
    assert_allclose(np.hypot(*np.transpose(fields["poles"])), 0.6)
    assert_allclose(fields["forecast"]["upper"], fit.predict(X=X[-2:])["upper"], rtol=1e-6)
    printed = run("2", "--no-stable", "--plot", str(plot))
    assert printed.exit_code == 0 and "without the stability constraint" in printed.stdout
    assert "ARX(2) for flow" in plot.read_text()
    refused = run("60")
    assert refused.exit_code == 2 and "too few observations" in refused.stderr


def test_the_example_on_real_data(monkeypatch):
    monkeypatch.setattr("sys.argv", ["example"])
    names = runpy.run_path(str(EXAMPLES / "arx_sales.py"))
    assert_allclose(names["fit"].rss, 8.0705301, rtol=1e-7)  # R's lm
    assert_allclose(names["fits"]["stable"].rss, np.sum(np.diff(names["population"], 2) ** 2))


def test_the_convergence_comparison(tmp_path, capsys):
    runpy.run_path(str(EXAMPLES / "arx_convergence.py"))["main"](tmp_path / "runs.svg", data_sets=1, runs=2, epochs=40)
    assert "coordinate-descent: 2 of 2 runs reach 1e-12" in capsys.readouterr().out
    assert "projected-gradient" in (tmp_path / "runs.svg").read_text()

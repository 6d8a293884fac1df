"""Success at minima only, and at all of them, in any units."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from problems import (
    EVENTS,
    JUDGE_DATA,
    JUDGE_SADDLE,
    X,
    Y,
    judge,
    logit_terms,
    module,
    rosenbrock,
)

import adgen


def rescaled(x, units, factor, shift):
    return factor * rosenbrock(x * units) + shift


def powell(x):
    return (x[0] + 10 * x[1]) ** 2 + 5 * (x[2] - x[3]) ** 2 + (x[1] - 2 * x[2]) ** 4 + 10 * (x[0] - x[3]) ** 4


def walled(x):
    return 1e10 if x[0] < 0 else (x[0] + 1) ** 2 + (x[1] - 2) ** 2


@pytest.mark.parametrize("method", ["auto", "newton", "bfgs"])
@pytest.mark.parametrize(
    "units, factor, shift", [([1, 1], 1e-25, 0), ([1, 1], 1e25, 0), ([1e9, 1e-9], 1, 0), ([1, 1], 1, 1e6)]
)
def test_units_change_neither_success_nor_failure(method, units, factor, shift):
    data, start = (np.array(units, float), float(factor), float(shift)), np.divide([-1.2, 1], units)
    function = adgen.compile(rescaled, start, *data, backend="numpy")
    fit = adgen.minimize(function, start, data, method=method)
    assert fit.success, fit.message
    assert_allclose(fit.x * units, 1, rtol=1e-3 if shift else 1e-9)
    assert not adgen.minimize(function, start, data, method="grid", options={"points": 5, "polish": False}).success


@pytest.mark.parametrize(
    "function, start, least",
    [
        (lambda x: np.sum(np.cosh(x) - 1), [0, 0], 0),
        (lambda x: np.sum(np.cosh(x)), [150, -3], 2),
        (lambda x: np.sum(x**4), [1, 2], 0),
        (powell, [3, -1, 0, 1], 0),
        (lambda x: (rosenbrock(x) + 1e6) - 1e6, [-1.2, 1], 0),
        (lambda x: (x[0] - 1e6) ** 2 + (x[1] - 2e-6) ** 2 + (x[0] * x[1] - 2) ** 2, [1, 1], 0),
        (lambda x: x[0] ** 2 + (x[1] ** 2 - 1) ** 2, [0, 0], 0),
        (lambda x: x[0] ** 6 - x[0] ** 4, [0], -4 / 27),
        (lambda x: np.abs(x[0] - 1) + (x[1] - 2) ** 2, [0, 0], 0),
    ],
)
def test_auto_reaches_awkward_minima(function, start, least):
    fit = adgen.minimize(function, start)
    assert fit.success and fit.fun == pytest.approx(least, abs=1e-12)


def test_least_absolute_deviations_end_at_a_kink_without_standard_errors():
    fit = adgen.minimize(lambda b, y: np.sum(np.abs(y - b[0])), [0], (Y[:-1],))
    assert fit.success and fit.x[0] == pytest.approx(np.median(Y[:-1])) and np.isnan(fit.stderr[0])


@pytest.mark.parametrize("method", ["newton", "bfgs", "scipy:BFGS"])
@pytest.mark.parametrize("function", [lambda x: x[0] * x[1], lambda x: -x @ x, lambda x: x[0] ** 3 + x[1] ** 2])
def test_a_zero_gradient_is_not_enough(function, method):
    assert adgen.minimize(module(function), [0, 0], method=method).verdict == "saddle"


def test_judges_saddle_is_named():
    fit = adgen.minimize(module(judge), [1.5, 0.5], JUDGE_DATA, method="newton", line_search="none")
    assert not fit.success and "saddle" in fit.message
    assert_allclose(fit.x, JUDGE_SADDLE, atol=1e-6)
    with pytest.warns(UserWarning, match="the fit failed"):
        assert np.isnan(fit.stderr).all()


@pytest.mark.parametrize(
    "function, start, verdict",
    [
        (lambda x: np.log(x[0]), [-1], "not-finite"),
        (lambda x: x[0] + x[1] ** 2, [0, 1], "unbounded"),
        (lambda x: x[0] ** 3, [1], "unbounded"),
        (lambda x: np.exp(x[0]) + (x[1] - 1) ** 2 + 3, [0, 0], "no-minimum"),
        (walled, [1, 0], "edge"),
    ],
)
def test_failures_say_which_they_are(function, start, verdict):
    fit = adgen.minimize(function, start)
    assert (fit.verdict, fit.success) == (verdict, False) and fit.status > 0


@pytest.mark.parametrize("method", ["auto", "newton", "bfgs"])
def test_separated_data_have_no_estimate(method):
    complete = adgen.minimize(module(logit_terms), np.zeros(3), (X, 1.0 * (X[:, 1] > 0)), method=method)
    dummy = np.arange(len(X)) < 8
    partial = adgen.minimize(
        module(logit_terms), np.zeros(4), (np.c_[X, dummy], np.maximum(EVENTS, dummy)), method=method
    )
    assert complete.verdict == partial.verdict == "no-minimum" and "b[3] rises" in partial.message


@pytest.mark.parametrize("method", ["auto", "bfgs", "nelder-mead"])
@pytest.mark.parametrize(
    "limit, verdict",
    [
        ({"maxiter": 3}, "iteration-limit"),
        ({"options": {"maxiter": 3}}, "iteration-limit"),
        ({"max_time": 0}, "time-limit"),
    ],
)
def test_a_limit_is_no_success(method, limit, verdict):
    fit = adgen.minimize(module(rosenbrock), [-1.2, 1], method=method, **limit)
    assert (fit.verdict, fit.success) == (verdict, False) and fit.nit <= 3 and "limit" in fit.message


@pytest.mark.parametrize("method", ["auto", "bfgs", "scipy:L-BFGS-B"])
@pytest.mark.parametrize("stop", [KeyboardInterrupt, StopIteration])
def test_an_interruption_keeps_the_best_point(method, stop):
    seen = []

    def callback(intermediate_result):
        seen.append(intermediate_result.fun)
        if len(seen) == 5:
            raise stop

    fit = adgen.minimize(module(rosenbrock), [-1.2, 1], method=method, callback=callback, starts=3)
    assert fit.verdict == "interrupted" and fit.fun == min(seen) == pytest.approx(rosenbrock(fit.x))


@pytest.mark.parametrize(
    "function, size",
    [
        (lambda x: (x[0] * x[1] * x[2] - 1) ** 2, 3),
        (lambda x: x[0] ** 4 + x[1] ** 4 - 3 * (x[0] * x[1]) ** 2 + (x @ x) ** 3, 2),
        (lambda x: (x[1] - x[0] ** 2) * (x[1] - 2 * x[0] ** 2) + x[0] ** 6, 2),  # Peano's: it rises along every line
    ],
)
def test_a_fall_that_no_axis_of_the_hessian_shows(function, size):
    assert adgen.minimize(module(function, size), np.zeros(size), method="newton").verdict == "saddle"
    fit = adgen.minimize(module(function, size), np.zeros(size))
    assert fit.success and fit.fun < function(np.zeros(size)) - 1e-3


def test_a_variance_that_collapses_is_no_minimum():
    def mixture(t, y):
        first, second = (-np.log(t[k + 1]) - 0.5 * ((y - t[k]) / t[k + 1]) ** 2 for k in (0, 2))
        return -np.sum(np.logaddexp(first, second))

    def line(t, x, y):
        return np.sum(t[2] + 0.5 * ((y - t[0] - t[1] * x) / np.exp(t[2])) ** 2)

    x, noise = np.linspace(0, 1, 30), np.random.default_rng(0).normal(size=30)
    assert adgen.minimize(mixture, [7, 1, 0, 1], (np.r_[noise, 7.3],)).verdict == "unbounded"
    assert adgen.minimize(line, [0, 0, 0], (x, 0.3 + 0.7 * x)).verdict == "unbounded"
    assert adgen.minimize(line, [0, 0, 0], (x, 0.3 + 0.7 * x + 1e-9 * noise)).success

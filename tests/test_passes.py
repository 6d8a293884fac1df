"""Long data in C: passes over blocks of rows, threads, and loops that become array steps."""

import math
import multiprocessing
import os
from pathlib import Path

import mpmath
import numpy as np
import pytest
from scipy import special
from support import assert_close, build, in_c, slopes

from adgen.toolchain import has_compiler

pytestmark = pytest.mark.skipif(not has_compiler(), reason="needs a C compiler")
BETA = np.array([0.3, -0.2, 0.1, 0.4, -0.5])


def table(rows):
    random = np.random.default_rng(rows)
    return random.normal(size=(rows, len(BETA))), random.poisson(2, rows) * 1.0


def poisson(beta, X, y):
    eta = X @ beta
    return np.sum(np.exp(eta) - y * eta)


def poisson_by_rows(beta, X, y):
    total = 0.0
    for i in range(len(y)):
        eta = X[i] @ beta
        total += math.exp(eta)
        total -= y[i] * eta
    return total


def by_hand(beta, X, y):
    mean = np.exp(X @ beta)
    return poisson(beta, X, y), X.T @ (mean - y), X.T @ (mean[:, None] * X)


def sized_source(module):
    source = Path(module.__file__).with_suffix(".c").read_text()
    return source.partition("#ifdef VALUE_SIZED")[2].partition("#endif")[0]


@pytest.mark.parametrize("function", [poisson, poisson_by_rows])
def test_any_number_of_rows(function):
    module = build(function, BETA, *table(1000))
    assert "run_pass" in sized_source(module) and "trip" not in sized_source(module)
    for rows in (0, 1, 3, 9, 255, 256, 257, 30_001):
        arguments = BETA, *table(rows)
        for got, want in zip(in_c(module, "value_gradient_hessian", *arguments), by_hand(*arguments)):
            assert_close(got, want, 1e-13, f"{rows} rows")
    with pytest.raises((IndexError, ValueError)):
        module.hessian(BETA, table(300)[0], table(301)[1])


def _gradient_into(queue, module, arguments):
    queue.put(module.gradient(*arguments))


@pytest.mark.filterwarnings("ignore:.*fork")
def test_threads_change_no_digit_and_survive_a_fork(monkeypatch):
    arguments, results = (BETA, *table(200_000)), []
    for threads in "135":
        monkeypatch.setenv("ADGEN_THREADS", threads)
        module = build(poisson, BETA, *table(1000))
        results.append(module.hessian(*arguments).tobytes())
    assert len(set(results)) == 1
    if hasattr(os, "fork"):
        context, here = multiprocessing.get_context("fork"), module.gradient(*arguments)
        child = context.Process(target=_gradient_into, args=(queue := context.Queue(), module, arguments))
        child.start()
        np.testing.assert_array_equal(queue.get(timeout=60), here)
        child.join()


def branches(theta, y, group):
    total, count, fitted = np.zeros(2), 0, np.ones(len(y))
    for t in range(1, len(y)):
        mean = theta[group[t]] * y[t - 1] + theta[t % 3]
        if y[t] > 0:
            total += np.array([np.log(y[t]) * mean**2, np.sqrt(y[t] * theta[0] ** 2)])
            fitted[t] *= mean
            count += 1
        else:
            total -= mean * theta[:2]
    return total[0] * total[1] / count + np.sum(np.sin(fitted))


def missing_rows(theta, y, group):
    total = 0.0
    for t, value in enumerate(y):
        mean = theta[group[t]] + theta[0] * value
        if not np.isnan(value):
            total += np.exp(mean * value / 10)
    return total


def products(theta, y, group):
    total = 0.0
    for value in y:
        total += np.prod(special.expit(theta * value))
    return total


def reads_its_total(theta, y, group):
    total = 1.0
    for value in y:
        if total < 5:
            total += (theta[0] * value) ** 2
    return total * theta[1]


def swaps_its_arrays(theta, y, group):
    a, b = theta[0] * y, theta[1] * y**2
    for t in range(len(y)):
        a[t] = theta[2] * a[t]
        a, b = b, a
    return a @ np.sin(b)


def reads_the_row_before(theta, y, group):
    level = theta[0] * y
    for t in range(1, len(y)):
        level[t] = theta[1] * level[t - 1] + y[t]
    return level @ level


def wraps_around(theta, y, group):
    return sum((y[t] - theta[0] * y[t - 1]) ** 2 for t in range(len(y)))


@pytest.mark.parametrize(
    ("function", "is_batched"),
    [
        (branches, True),
        (missing_rows, True),
        (products, True),
        (reads_its_total, False),
        (swaps_its_arrays, False),
        (reads_the_row_before, False),
        (wraps_around, False),
    ],
)
def test_only_independent_trips_are_batched(function, is_batched, quick_builds):
    random = np.random.default_rng(1)
    y = random.normal(size=701)
    y[::7] = np.nan if function is missing_rows else 0.0
    arguments = BETA[:3], y, random.integers(0, 3, len(y))
    module = build(function, *arguments)
    assert ("trip" not in sized_source(module)) == is_batched
    plain = module.value_gradient_hessian.__wrapped__
    assert_close(plain(*arguments)[0], function(*arguments), 1e-13, "value")
    for got, want in zip(in_c(module, "value_gradient_hessian", *arguments), plain(*arguments)):
        assert np.isfinite(want).all()
        assert_close(got, want, 1e-12, function.__name__)


def test_a_batched_loop_gives_way_where_the_side_not_taken_spoils_it(quick_builds):
    def objective(theta, times):
        total = 0.0
        for time in times:
            if time < np.inf:
                total += np.tanh(time * theta) @ theta
        return total

    times = np.where(np.arange(200) % 7, np.linspace(0, 2, 200), np.inf)
    module = build(objective, BETA[:2], times)
    assert "trip" not in sized_source(module)
    want = slopes(lambda theta: module.gradient(theta, times), BETA[:2])
    assert_close(in_c(module, "value_gradient_hessian", BETA[:2], times)[2], want, 1e-9, "hessian")


def test_numbers_of_only_the_first_rows_stay_in_c(quick_builds):
    def objective(theta, y):
        before = np.arange(len(y) - 1)
        return np.sum((y[before + 1] - np.tanh(theta[0] * y)[before]) ** 2)

    arguments = BETA[:1], np.sin(np.arange(2100.0))
    assert_close(in_c(build(objective, *arguments), "value", *arguments), objective(*arguments), 1e-13, "value")


def test_a_gradient_in_lanes_gives_way_at_an_infinite_slope(quick_builds):
    def objective(theta, y):
        variance, total = 0.0, 0.0
        for value in y:
            total += np.sqrt(variance) * value
            variance = theta[0] + theta[1] * variance
        return total

    module = build(objective, np.array([4.0, 0.0]), np.ones(3))
    assert_close(in_c(module, "value_and_gradient", np.array([4.0, 0.0]), np.ones(3))[1], [0.5, 1.0], 1e-15, "slope")


@pytest.mark.parametrize(
    ("function", "exact", "points"),
    [
        (
            special.gammaln,
            lambda x: mpmath.log(abs(mpmath.gamma(x))),
            [-2.5, 1e-8, 0.3, 1, 1.46, 2, 7.9, 55, 1e9, 1e40],
        ),
        (special.log_ndtr, lambda x: mpmath.log(mpmath.ncdf(x)), [-60, -20, -19.9, -4.1, -3.9, 0, 0.7, 6, 25]),
    ],
)
def test_special_functions_in_lanes(function, exact, points):
    def objective(theta, x, weights):
        return np.sum(weights * function(x + theta[0]))

    x = np.resize(np.array(points, float), 3000)
    module = build(objective, np.zeros(1), x, x)
    assert "usual_" in sized_source(module)
    with mpmath.workdps(120):
        for place, point in enumerate(points):
            weights = np.eye(1, len(x), place)[0]
            for order, got in enumerate(in_c(module, "value_gradient_hessian", np.zeros(1), x, weights)):
                want = float(mpmath.diff(exact, mpmath.mpf(point), order))
                floor = 1e-14 if function is special.gammaln and point < 10 else 0
                assert abs(np.ravel(got)[0] - want) <= 1e-13 * abs(want) + floor + 1e-100, (point, order)


def hidden_chain(theta, y):
    moves = np.exp(theta[:9]).reshape(3, 3)
    weights, total = np.ones(3), 0.0
    for t in range(1, len(y)):
        weights = weights @ moves * np.exp(-0.5 * (y[t] - theta[9:] * np.tanh(y[t - 1])) ** 2)
        total -= np.log(weights.sum()) / 2
        weights = weights / weights.sum()
    return total


def test_slow_functions_leave_a_sequential_loop(quick_builds):
    random = np.random.default_rng(2)
    theta, y = random.normal(size=12), random.normal(size=900)
    module = build(hidden_chain, theta, y, only=["value", "value_and_gradient"])
    loop = sized_source(module).partition("trip_1 = 0")[2]
    assert "exp(" not in loop and "tanh(" not in loop
    for data in (y, y[:2], y[:1], y[:0]):
        value, gradient = in_c(module, "value_and_gradient", theta, data)
        assert_close(value, hidden_chain(theta, data), 1e-13, "value")
        assert_close(gradient, module.value_and_gradient.__wrapped__(theta, data)[1], 1e-12, "gradient")


def test_logarithms_that_are_summed_as_a_product(quick_builds):
    def objective(theta, y):
        level, total = 1.0, 0.0
        for value in y:
            level = theta[0] * value + 0 * np.sin(level)
            total = 2 * np.log(level) + (total - level * theta[0]) - np.log(1 + level**2)
        return total

    module = build(objective, np.ones(1), np.ones(5), only=["value"])
    assert "1e+100" in sized_source(module)
    for y in ([], [3.0] * 999, [1e-90, 1e-300, 5e-324, 1e10, 0.5], [2, 0, 3], [2, -1, -1], [np.nan, 1]):
        with np.errstate(all="ignore"):
            want = objective(np.ones(1), np.array(y))
        assert_close(in_c(module, "value", np.ones(1), np.array(y)), want, 1e-13, str(y[:5]))

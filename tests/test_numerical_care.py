"""Points where the chain rule, taken step by step, gives NaN or the wrong number. The answers are closed forms."""

import functools
import inspect

import mpmath
import numpy as np
import pytest
from scipy import special, stats
from support import NUMPY_BUILDS, assert_close, build, check, in_c

NAN = np.nan
U = np.array([[1.0, 0.0], [0.5, 1.0], [-1.0, 0.5], [0.25, 2.0]])


def exact(function, x):
    units = np.eye(len(x), dtype=int)
    with mpmath.workdps(60):
        gradient = [float(mpmath.diff(function, x, i.tolist())) for i in units]
        return gradient, [[float(mpmath.diff(function, x, (i + j).tolist())) for j in units] for i in units]


def missing_rows(t, x):
    errors = (np.array([[1.0, 2.0], [NAN, 1.0]]) * x[1]) @ t
    return np.sum(errors[~np.isnan(errors)] ** 3)


def skipped_in_a_loop(t, x):
    total = 0.0
    for value in np.where(x > 0, x, NAN):
        square = (value - t[0]) ** 2 * t[1]
        if not np.isnan(value):
            total += square
    return total


def matern(t, x):
    scaled = x / t[0]
    r = np.sqrt((scaled[:, None] - scaled[None, :]) ** 2)
    return np.sum((1 + r) * np.exp(-r)) * t[1]


CASES = {
    "discarded side": (
        lambda t, x: np.sum(np.where(x > 0, np.log(t[0] * x), t[1] ** 2)),
        [2, 3],
        lambda a, b: mpmath.log(a) + b**2,
    ),
    "missing rows": (missing_rows, [2, 3], lambda a, b: (a + 2 * b) ** 3),
    "skipped in a loop": (skipped_in_a_loop, [2, 3], lambda a, b: (1 - a) ** 2 * b),
    "powers of zero": (lambda t, x: np.sum(t[0] ** np.arange(3)) + np.sum(x ** t[1]), [0, 0.5], lambda a, b: a + a**2),
    "zero data under a root": (lambda t, x: np.sum((x / t[0]) ** t[1]), [2, 0.5], lambda a, b: a**-b),
    "zero distance": (matern, [2, 3], lambda a, b: (2 + 2 * (1 + 1 / a) * mpmath.exp(-1 / a)) * b),
    "zero factors": (lambda t, x: np.prod(t) + np.linalg.det(np.diag(t)), [0, 0], lambda a, b: 2 * a * b),
    "zero weight": (
        lambda t, x: special.logsumexp(np.log(x * t[0]) + t[1] ** 2),
        [2, 3],
        lambda a, b: mpmath.log(a) + b**2,
    ),
    "impossible component": (
        lambda t, x: np.logaddexp(stats.poisson.logpmf(2, x[0] * t[0]), t[0] * t[1]),
        [2, 3],
        lambda a, b: a * b,
    ),
    "squared norm": (lambda t, x: np.linalg.norm(t) ** 2, [0, 0], lambda a, b: a**2 + b**2),
    "logistic tail": (lambda t, x: 1 / (1 + np.exp(-t[0])) + np.logaddexp(0, t[1]), [-800, 800], lambda a, b: b),
    "normal tail": (lambda t, x: stats.norm.logcdf(t[0]) * t[1], [-50, 1], lambda a, b: mpmath.log(mpmath.ncdf(a)) * b),
    "kinks that cancel": (
        lambda t, x: np.sum(np.maximum(t, 0) + np.log1p(np.exp(-np.abs(t)))),
        [0, 1],
        lambda a, b: mpmath.log(1 + mpmath.exp(a)) + mpmath.log(1 + mpmath.exp(b)),
    ),
}


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize("how", [*NUMPY_BUILDS, "auto/c"])
def test_special_point(name, how):
    function, point, closed_form = CASES[name]
    x = np.array([0.0, 1.0])
    module = build(function, np.array([0.7, 1.3]), x + 1, build=how)
    run = (
        module.value_gradient_hessian
        if name == "zero factors"
        else functools.partial(in_c, module, "value_gradient_hessian")
    )
    for got, want, what in zip(run(np.array(point), x)[1:], exact(closed_form, point), ("gradient", "hessian")):
        assert_close(got, want, 1e-12, what)


@pytest.mark.parametrize("how", NUMPY_BUILDS)
def test_tied_eigenvalues_are_right_or_raise(how):
    def objective(theta, A):
        return np.sum(np.log(np.linalg.eigh(np.exp(theta[0]) * np.eye(4) + theta[1] * A)[0]))

    module = build(objective, np.array([0.1, 0.5]), U @ U.T, build=how)
    assert_close(module.gradient(np.zeros(2), U @ U.T), [4, np.trace(U @ U.T)], 1e-12, "gradient at a tie that splits")
    with pytest.raises(np.linalg.LinAlgError, match="eigenvalue"):
        module.hessian(np.zeros(2), U @ U.T)
    check(objective, np.array([0.1, 0.5]), U @ U.T, builds=[how])  # here two stay tied for every theta


def test_smiths_own_recursion_gives_the_blocked_adjoint():
    def objective(theta, A):
        return np.sum(np.sin(np.linalg.cholesky(np.exp(theta[0]) * np.eye(len(A)) + theta[1] * A)))

    theta = np.array([0.1, 0.5])
    blocked, smith = (
        build(objective, theta, U @ U.T, build="reverse/numpy", cholesky=form) for form in ("blocked", "smith")
    )
    assert "_cholesky_adjoint_smith(" in inspect.getsource(smith.value_and_gradient)
    assert_close(smith.gradient(theta, U @ U.T), blocked.gradient(theta, U @ U.T), 1e-14, "gradient")

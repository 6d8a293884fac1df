"""Each technique for constraints, against the published optima of Hock and Schittkowski's problems."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from problems import (
    JUDGE_DATA,
    OLS,
    X,
    Y,
    judge_residuals,
    linear_residuals,
    module,
    normal,
    rosenbrock,
)
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

import adgen

OPTIMUM_71 = [1, 4.7429996, 3.8211500, 1.3794083]


def objective_71(x):
    return x[0] * x[3] * (x[0] + x[1] + x[2]) + x[2]


def limits_71(x):
    return np.array([np.prod(x), x @ x])


def fit_71(**options):
    constraints = NonlinearConstraint(module(limits_71, 4), [25, 40], [np.inf, 40])
    return adgen.minimize(
        module(objective_71, 4), [1, 5, 5, 1], bounds=Bounds(1, 5), constraints=constraints, **options
    )


@pytest.mark.parametrize("method", ["auto", "newton", "bfgs"])
@pytest.mark.parametrize(
    "technique",
    "auto augmented-lagrangian penalty exterior-penalty log-barrier inverse-barrier gradient-projection".split(),
)
def test_equalities_with_inequalities_from_a_start_on_the_bounds(technique, method):
    fit = fit_71(constraint_method=technique, method=method)
    assert fit.success, fit.message
    assert_allclose(fit.x, OPTIMUM_71, rtol=1e-5)
    assert_allclose(fit.multipliers[0], [0.5522937, -0.1614686], rtol=1e-4)
    assert fit.active_mask.tolist() == [-1, 0, 0, 0] and fit.x[0] == 1


@pytest.mark.parametrize("method", ["scipy:SLSQP", "scipy:trust-constr", "scipy:L-BFGS-B", "scipy:BFGS"])
def test_scipys_methods_take_constraints(method):
    fit = fit_71(method=method)
    assert fit.success, fit.message
    assert_allclose(fit.x, OPTIMUM_71, rtol=1e-5)


@pytest.mark.parametrize("technique", "auto reparameterisation lagrange penalty projection gradient-projection".split())
@pytest.mark.parametrize("method", ["auto", "gauss"])
def test_restricted_least_squares_has_its_closed_form(technique, method):
    R, inverse = np.array([[0.0, 1, 1]]), np.linalg.inv(X.T @ X)
    gain = inverse @ R.T / (R @ inverse @ R.T)
    want = OLS - gain @ (R @ OLS - 1)
    options = {"constraints": LinearConstraint(R, 1, 1), "constraint_method": technique, "method": method}
    fit = adgen.least_squares(module(linear_residuals), np.zeros(3), (X, Y), **options)
    if technique == "projection":  # as Judge warns, it need not reach a minimum on the boundary
        assert fit.success == np.allclose(fit.x, want, rtol=1e-6) and R @ fit.x == pytest.approx(1)
        return
    assert fit.success
    assert_allclose(fit.x, want, rtol=1e-6)
    assert_allclose(fit.cov, fit.rss / (len(Y) - 2) * (inverse - gain @ R @ inverse), rtol=1e-6)


def test_lagrange_on_a_curved_constraint():
    circle = {"type": "eq", "fun": lambda x, radius: x @ x - radius**2, "args": (2,)}
    fit = adgen.minimize(lambda x: x[0] + x[1], [-1, -2], constraints=circle, constraint_method="lagrange")
    assert fit.success
    assert_allclose(fit.x, -np.sqrt(2))


@pytest.mark.parametrize(
    "options",
    [
        {"method": name}
        for name in "auto newton hill-climbing bfgs dfp ctsm conjugate-gradient gauss-seidel nelder-mead powell".split()
    ]
    + [{"constraint_method": name} for name in ("reparameterisation", "projection", "log-barrier")],
    ids=str,
)
def test_bounds_hold_at_every_iterate(options):
    fit = adgen.minimize(module(rosenbrock), [-2, 2], bounds=[(-2, 0.5), (None, 2)], **options)
    assert np.all(fit.path <= [0.5, 2]) and np.all(fit.path[:, 0] >= -2)
    if options.get("constraint_method") != "projection":
        assert fit.success and fit.active_mask.tolist() == [1, 0] and "On a bound: x[0]" in fit.message
        assert_allclose(fit.x, [0.5, 0.25], rtol=1e-6)


def test_projection_finds_a_minimum_inside():
    fit = adgen.minimize(module(normal), [9, 9], (Y,), bounds=[(0, 9), (0.5, 9)], constraint_method="projection")
    assert fit.success
    assert_allclose(fit.x, [Y.mean(), Y.std()], rtol=1e-7)


@pytest.mark.parametrize("method, search", [("newton", "halving"), ("bfgs", "soft"), ("bfgs", "halving")])
def test_fischers_steps_stay_strictly_feasible(method, search):
    disc = {"type": "ineq", "fun": lambda x: 2.5 - x @ x}
    options = {"method": method, "line_search": search, "constraint_method": "feasible-steps"}
    fit = adgen.minimize(module(rosenbrock), [0, 0.1], constraints=disc, **options)
    assert fit.success and np.all(np.sum(fit.path**2, axis=1) < 2.5)
    assert_allclose(fit.x, 1, rtol=1e-6)


def test_a_transform_gives_both_sets_of_parameters():
    fit = adgen.minimize(module(normal), [0, 0], (Y,), transform=lambda a: np.array([a[0], np.exp(a[1])]))
    assert_allclose(fit.x, [Y.mean(), np.log(Y.std())])
    assert_allclose(fit.transformed.stderr, Y.std() / np.sqrt([len(Y), 2 * len(Y)]))


HOCK_SCHITTKOWSKI = {
    7: (
        lambda x: np.log(1 + x[0] ** 2) - x[1],
        "eq",
        lambda x: (1 + x[0] ** 2) ** 2 + x[1] ** 2 - 4,
        None,
        [2, 2],
        -(3**0.5),
    ),
    29: (lambda x: -np.prod(x), "ineq", lambda x: 48 - x**2 @ np.array([1, 2, 4]), None, [1, 1, 1], -16 * 2**0.5),
    33: (
        lambda x: (x[0] - 1) * (x[0] - 2) * (x[0] - 3) + x[2],
        "ineq",
        lambda x: np.array([x[2] ** 2 - x[1] ** 2 - x[0] ** 2, x @ x - 4]),
        [(0, np.inf), (0, np.inf), (0, 5)],
        [0, 0, 3],
        2**0.5 - 6,
    ),
    61: (
        lambda x: x**2 @ np.array([4, 2, 2]) + x @ np.array([-33, 16, -24]),
        "eq",
        lambda x: np.array([3 * x[0] - 2 * x[1] ** 2 - 7, 4 * x[0] - x[2] ** 2 - 11]),
        None,
        [0, 0, 0],
        -143.6461422,
    ),
}


@pytest.mark.parametrize("number", HOCK_SCHITTKOWSKI)
def test_the_default_needs_no_tuning_in_any_units(number):
    f, kind, q, bounds, start, best = HOCK_SCHITTKOWSKI[number]
    units = np.array([1e4, 1e-3, 30.0])[: len(start)]
    options = {
        "constraints": {"type": kind, "fun": lambda u: 1e5 * q(u * units)},
        "bounds": bounds and np.array(bounds) / units[:, None],
    }
    fit = adgen.minimize(lambda u: 1e-6 * f(u * units), start / units, **options)
    assert fit.success and fit.fun == pytest.approx(1e-6 * best, rel=1e-8)


def test_a_start_on_a_bound_where_the_objective_is_undefined():
    entropy = lambda p: np.sum(p * np.log(p))  # noqa: E731
    fit = adgen.minimize(entropy, [1, 0, 0], bounds=[(0, 1)] * 3, constraints=LinearConstraint(np.ones(3), 1, 1))
    assert fit.success
    assert_allclose(fit.x, 1 / 3)


def test_contradictory_constraints_are_no_success():
    fit = adgen.minimize(
        module(rosenbrock), [0, 0], constraints=LinearConstraint([[1, 0], [1, 0]], [1, -np.inf], [np.inf, 0])
    )
    assert fit.verdict == "infeasible" and not fit.success


def test_least_squares_takes_scipys_form_of_bounds():
    fit = adgen.least_squares(module(judge_residuals), [1, 1], JUDGE_DATA, bounds=([1, 0], [5, 2]))
    assert fit.success and fit.x[0] == 1 and fit.active_mask.tolist() == [-1, 0]


def squared_length(x):
    return x @ x


def ellipsoid(x):
    return x[0] ** 2 + 2 * x[1] ** 2 + 3 * x[2] ** 2


def test_lagrange_says_when_its_stationary_point_is_a_saddle():
    sphere = NonlinearConstraint(module(squared_length, 3), 1, 1)
    fit = adgen.minimize(module(ellipsoid, 3), [0.01, 1, 0.01], constraints=sphere, constraint_method="lagrange")
    assert fit.verdict == "saddle" and fit.fun == pytest.approx(2)


def test_feasible_steps_say_that_they_stalled_at_the_boundary():
    options = {"bounds": {0: (1, None)}, "constraint_method": "feasible-steps"}
    fit = adgen.minimize(module(ellipsoid, 3), [2, 5, 5], **options)
    assert fit.verdict == "stalled" and "log-barrier" in fit.message


def test_keep_feasible_keeps_every_iterate_feasible():
    plane = LinearConstraint([[1, 1, 1]], 1, np.inf, keep_feasible=True)
    fit = adgen.minimize(module(ellipsoid, 3), [3, 3, 3], constraints=plane)
    assert fit.success and fit.path.sum(axis=1).min() >= 1 - 1e-15
    assert_allclose(fit.x, np.array([6, 3, 2]) / 11, rtol=1e-6)
    with pytest.raises(adgen.AdgenError, match="feasible"):
        adgen.minimize(module(ellipsoid, 3), [3, 3, 3], constraints=plane, constraint_method="penalty")


@pytest.mark.parametrize("function", [np.sum, np.ones(3).dot])
def test_a_function_of_numpys_is_a_constraint(function):
    fit = adgen.minimize(module(ellipsoid, 3), [3, 3, 3], constraints=NonlinearConstraint(function, 1, 1))
    assert_allclose(fit.x, np.array([6, 3, 2]) / 11, rtol=1e-6)

"""Every direction, step and stopping rule, against known optima and Judge's tables."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from problems import (
    EVENTS,
    JUDGE,
    JUDGE_DATA,
    JUDGE_LOCAL,
    JUDGE_MINIMUM,
    OLS,
    X,
    Y,
    judge,
    judge_residuals,
    linear_residuals,
    logit_terms,
    module,
    rosenbrock,
)
from scipy.optimize import rosen
from scipy.special import expit

import adgen
from adgen.optimize import borrowed, directions
from adgen.optimize.regions import Region

OWN = "auto steepest-descent newton hill-climbing rank-one dfp bfgs ctsm conjugate-gradient jacobi gauss-seidel".split()
SCIPY = [f"scipy:{name}" for name in borrowed.METHODS if not borrowed.takes(name, "squares")]


def fit_judge(start=(3, 2), **options):
    return adgen.minimize(module(judge), start, JUDGE_DATA, **options)


def assert_judge_optimum(fit):
    assert fit.success, fit.message
    assert_allclose(fit.x, JUDGE_MINIMUM if fit.x[1] > 0 else JUDGE_LOCAL, atol=1e-5)


@pytest.mark.parametrize("method", [*OWN, "powell", "nelder-mead", "grid", "random", *SCIPY])
def test_each_method_finds_a_minimum_of_judges_example(method):
    fit = fit_judge(method=method)
    assert_judge_optimum(fit)
    assert_allclose(fit.path[[0, -1]], [[3, 2], fit.x])


@pytest.mark.parametrize("method", "auto gauss marquardt brown-dennis bfgs scipy:trf scipy:lm scipy:dogbox".split())
def test_each_least_squares_method(method):
    fit = adgen.least_squares(module(judge_residuals), [3, 2], JUDGE_DATA, method=method)
    assert_judge_optimum(fit)
    assert fit.status > 0 and fit.cost == pytest.approx(16.081730 / 2) and fit.jac.shape == (20, 2)


@pytest.mark.parametrize("method, run", [(method, run) for method in ("newton", "gauss") for run in JUDGE[method]])
def test_full_steps_reproduce_judges_tables(method, run):
    solve, function = (adgen.minimize, judge) if method == "newton" else (adgen.least_squares, judge_residuals)
    fit, rows = (
        solve(module(function), run["start"], JUDGE_DATA, method=method, line_search="none"),
        np.array(run["rows"]),
    )
    at = np.minimum(np.arange(len(rows)), len(fit.path) - 1)
    assert_allclose(fit.path[at], rows[:, :2], atol=5e-7, rtol=0)
    assert_allclose(fit.fun_path[at], rows[:, 2], atol=5e-5, rtol=0)


@pytest.mark.parametrize(
    "method, search", list(itertools.product(["newton", "bfgs", "dfp", "rank-one"], ["halving", "exact", "soft"]))
)
def test_each_step_rule_descends_to_rosenbrocks_minimum(method, search):
    fit = adgen.minimize(module(rosenbrock), [-1.2, 1], method=method, line_search=search)
    assert fit.success and np.all(np.diff(fit.fun_path) <= 0)
    assert_allclose(fit.x, 1, rtol=1e-6)


@pytest.mark.parametrize("modification", ["greenstadt", "bard"])
def test_modified_eigenvalues_lead_past_the_saddle(modification):
    fit = fit_judge((1.5, 0.5), method="newton", options={"modification": modification})
    assert_allclose(fit.x, JUDGE_MINIMUM, atol=1e-6)


@pytest.mark.parametrize("method", ["conjugate-gradient", "dfp", "bfgs", "ctsm"])
def test_exact_steps_finish_a_quadratic_in_as_many_steps_as_it_has_parameters(method):
    fit = adgen.least_squares(module(linear_residuals), np.zeros(3), (X, Y), method=method, line_search="exact")
    assert_allclose(fit.path[3], OLS, rtol=1e-6)


def test_rank_one_learns_a_quadratic_from_any_steps():
    fit = adgen.least_squares(module(linear_residuals), np.zeros(3), (X, Y), method="rank-one", line_search="none")
    assert_allclose(fit.path[4], OLS, rtol=1e-6)


def test_the_factored_update_is_the_inverse_of_fischers():
    random = np.random.default_rng(0)
    root = random.normal(size=(5, 5))
    plain, factored = (
        rule(None, Region.everywhere(5), True, {}) for rule in (directions.Bfgs, directions.FactoredBfgs)
    )
    steps = random.normal(size=(8, 5))
    for rule in (plain, factored):
        rule.begin(np.arange(1.0, 6))
        for step in steps:
            rule.update(step, root @ root.T @ step)
    assert_allclose(factored.lower * factored.diagonal @ factored.lower.T @ plain.matrix, np.eye(5), atol=1e-9)


def test_brown_dennis_needs_fewer_steps_than_gauss_where_residuals_are_large():
    options = {"line_search": "none", "tol": 1e-8}
    fits = [
        adgen.least_squares(module(judge_residuals), [3, -1], JUDGE_DATA, method=m, **options)
        for m in ("brown-dennis", "gauss")
    ]
    assert [fit.nit for fit in fits] == [5, 20]


def test_scoring_is_newton_for_a_canonical_link_and_bhhh_agrees():
    def information(b, X, y):
        return X.T * (expit(X @ b) * expit(-X @ b)) @ X

    methods = [{"method": "newton"}, {"method": "scoring", "information": information}, {"method": "bhhh"}]
    newton, scoring, bhhh = (adgen.minimize(module(logit_terms), np.zeros(3), (X, EVENTS), **one) for one in methods)
    assert_allclose(scoring.path[:4], newton.path[:4], rtol=1e-10)
    assert bhhh.success and np.abs(X.T @ (EVENTS - expit(X @ bhhh.x))).max() < 1e-5


@pytest.mark.parametrize("method, second", [("jacobi", [0.5, 1.0]), ("gauss-seidel", [0.5, 0.75])])
def test_fixed_point_iterations(method, second):
    def bowl(x):
        return x[0] ** 2 + x[0] * x[1] + x[1] ** 2 - x[0] - 2 * x[1]

    for options in ({}, {"update": lambda x: np.array([1 - x[1], 2 - x[0]]) / 2}):
        fit = adgen.minimize(bowl, [0, 0], method=method, line_search="none", options=options)
        assert_allclose(fit.path[[1, -1]], [second, [0, 1]], atol=1e-7)


def test_a_grid_without_polish_is_its_best_point_and_no_minimum():
    fit = fit_judge(method="grid", bounds=[(-4, 4)] * 2, options={"points": 9, "polish": False})
    assert fit.x.tolist() == [1, 1] and not fit.success


def test_multistart_is_seeded_and_reports_both_optima():
    one, other = (fit_judge((3, -1), starts=12, bounds=[(-4, 4)] * 2) for _ in range(2))
    assert_allclose([optimum.x for optimum in one.optima], [JUDGE_MINIMUM, JUDGE_LOCAL], atol=1e-6)
    assert sum(optimum.count for optimum in one.optima) == 12 and np.array_equal(one.path, other.path)
    assert len(fit_judge((3, -1), starts=[[3, -1.1]]).optima) == 1


@pytest.mark.parametrize("method", ["auto", "gauss", "grid"])
def test_linear_parameters_are_concentrated_out(method):
    t = np.linspace(0, 4, 30)

    def decay(p, t, y):
        return y - p[0] - p[1] * np.exp(-p[2] * t)

    y = 2 + 5e6 * np.exp(-0.7 * t) + np.cos(9 * t)
    fit = adgen.least_squares(decay, [0, 0, 2], (t, y), linear=[0, 1], method=method)
    plain = adgen.least_squares(decay, [2, 5e6, 0.7], (t, y))
    assert fit.success
    assert_allclose([fit.x, fit.stderr], [plain.x, plain.stderr], rtol=1e-5)
    with pytest.raises(adgen.AdgenError, match="not jointly linear"):
        adgen.least_squares(decay, [1, 1, 2], (t, y), linear=[1, 2])


@pytest.mark.parametrize("rule", ["xtol", "ftol", "gtol"])
def test_judges_first_three_rules_stop_a_run_early(rule):
    full, early, lagged = (
        fit_judge(method="steepest-descent", options=one) for one in ({}, {rule: 1e-3}, {rule: 1e-3, "lag": 4})
    )
    assert early.nit < full.nit and early.nit <= lagged.nit and early.success and rule in early.message


@pytest.mark.parametrize("method", ["auto", "newton", "bfgs", "hill-climbing", "scipy:L-BFGS-B", "nelder-mead"])
def test_a_trial_outside_the_domain_is_only_a_rejected_step(method):
    def gaussian(theta):
        L = np.linalg.cholesky(np.array([[theta[0], theta[1]], [theta[1], 1.0]]))
        return 2 * np.sum(np.log(np.diag(L))) + np.trace(np.linalg.solve(L @ L.T, np.array([[0.01, 0.09], [0.09, 1]])))

    fit = adgen.minimize(gaussian, [5.0, -2.0], method=method)
    assert fit.success, fit.message
    assert_allclose(fit.x, [0.01, 0.09], rtol=1e-5)


def test_ctsms_penalty_moves_the_estimate_only_on_request():
    def near(theta):
        return (theta[0] - 1.1) ** 2 + (theta[1] - 5) ** 2

    usual, asked = (
        adgen.minimize(near, [3, 3], method="ctsm", bounds=[(1, 10)] * 2, options=one)
        for one in ({}, {"penalty": 1e-4})
    )
    assert usual.success and asked.success
    assert_allclose(usual.x, [1.1, 5], rtol=1e-7)
    assert_allclose(np.abs(asked.x - usual.x), [5e-3, 2e-5], rtol=0.2)
    assert_allclose(asked.dPen, asked.x * 1e-4 * (10 / (10 - asked.x) ** 2 - 1 / (asked.x - 1) ** 2), rtol=1e-9)
    assert np.abs(asked.dF).max() < 1e-6 and "dPen" in usual.summary()


def untraceable(x):
    from scipy.integrate import quad

    return quad(lambda t: (np.exp(x[0] * t) - x[1] * np.exp(t / 2) / 3) ** 2, 0, 1)[0] + (x[1] - 3) ** 2


@pytest.mark.parametrize("method", ["auto", "ctsm", "newton"])
def test_differences_are_there_on_request_and_never_silently(method):
    with pytest.raises(adgen.AdgenError, match="derivatives='differences'"):
        adgen.minimize(untraceable, [0, 1], method=method)
    fit = adgen.minimize(untraceable, [0, 1], method=method, derivatives="differences")
    assert fit.success and "finite differences" in fit.summary()
    assert_allclose(fit.x, [0.5, 3], rtol=1e-6)


def test_a_direct_search_takes_any_function_but_gives_no_standard_errors_unasked():
    fit = adgen.minimize(untraceable, [0, 1], method="nelder-mead")
    assert fit.success and "values alone" in fit.message
    with pytest.raises(adgen.AdgenError, match="no exact standard errors"):
        fit.stderr  # noqa: B018


def paired_residuals(x):
    return np.concatenate([10 * (x[1::2] - x[::2] ** 2), 1 - x[::2]])


@pytest.mark.parametrize(
    "solve, function",
    [(adgen.minimize, lambda x: np.sum(paired_residuals(x) ** 2)), (adgen.least_squares, paired_residuals)],
)
def test_many_parameters_need_no_dense_hessian(solve, function):
    fit = solve(function, np.tile([-1.2, 1], 12_000))  # a module refuses a dense Hessian of this size
    assert fit.success
    assert_allclose(fit.x, 1, rtol=1e-9)


def test_many_parameters_in_mixed_units_with_a_saddle_and_bounds():
    units = 10 ** np.random.default_rng(0).uniform(-4, 4, 2000)
    start = np.r_[0, np.full(1999, 0.7)] / units
    upper = np.where(np.arange(2000) % 2, 0.9, np.inf)
    fit = adgen.minimize(lambda x: np.sum(((units * x) ** 2 - 1) ** 2), start, bounds=(-np.inf, upper / units))
    assert fit.success
    assert_allclose(np.abs(fit.x) * units, np.minimum(upper, 1), rtol=1e-8)


def test_globals_are_read_anew_by_each_fit():
    centre = np.array([1.0, 2.0])

    def bowl(x):
        return np.sum((x - centre) ** 2)

    for value in (3.0, -4.0):
        centre[0] = value
        assert_allclose(adgen.minimize(bowl, [0, 0]).x, centre)


def test_scipys_own_test_function():
    assert_allclose(adgen.minimize(rosen, [1.3, 0.7, 0.8, 1.9, 1.2]).x, 1)


def test_a_start_may_be_a_number_or_a_matrix():
    assert_allclose(adgen.minimize(lambda x: (x[0] - 2) ** 2, 0).x, [2])
    assert_allclose(adgen.minimize(adgen.compile(lambda x: (x - 2) ** 2, 1.0, backend="numpy"), 0).x, [2])
    assert_allclose(adgen.minimize(lambda A: np.sum((A - np.eye(2)) ** 2), np.ones((2, 2))).x, np.eye(2), atol=1e-12)


@pytest.mark.parametrize(
    "options, message",
    [
        ({"method": "bfsg"}, "Choose from auto"),
        ({"method": "SLSQP"}, "scipy:SLSQP"),
        ({"method": "gauss"}, "least_squares"),
        ({"method": "bhhh"}, "each observation's term"),
        ({"method": "scoring"}, "information"),
        ({"method": "scipy:bfgs", "options": {"nonsense": 1}}, "nonsense"),
        ({"options": {"nonsense": 1}}, "no option 'nonsense'"),
        ({"start": [np.nan, 1]}, "finite value"),
        ({"bounds": [(0, 1)] * 3}, "do not fit 2 parameters"),
        ({"bounds": {"theta[1]": (2, 1)}}, "leave it no value"),
        ({"fixed": {"mu": 1}}, "no parameter 'mu'"),
        ({"fixed": {0: 9}, "bounds": [(0, 1)] * 2}, "outside its bounds"),
        ({"names": ["a", "a"]}, "2 different names"),
        ({"constraints": [len]}, "is no constraint"),
        ({"maxiter": -1}, "positive whole number"),
        ({"kind": "loglik"}, "mean-nll"),
    ],
)
def test_bad_arguments_name_their_cause(options, message):
    with pytest.raises(adgen.AdgenError, match=message):
        fit_judge(**options)


def test_a_module_for_another_argument_is_refused():
    other = adgen.compile(lambda a, b: np.sum((a - b) ** 2), np.ones(2), np.zeros(2), wrt="b", backend="numpy")
    with pytest.raises(adgen.AdgenError, match="derivatives for b"):
        adgen.minimize(other, np.ones(2), (np.zeros(2),))

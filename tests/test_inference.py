"""Standard errors, intervals and tests, against closed forms."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from problems import (
    EVENTS,
    OLS,
    X,
    Y,
    linear_residuals,
    logit_terms,
    module,
    normal,
)
from scipy import optimize, stats
from scipy.special import expit

import adgen

N, RESIDUALS, BREAD = len(Y), Y - X @ OLS, np.linalg.inv(X.T @ X)
OLS_COV = RESIDUALS @ RESIDUALS / (N - 3) * BREAD
NORMAL_ERRORS = Y.std() / np.sqrt([N, 2 * N])


def regress(X=X, **options):
    return adgen.least_squares(module(linear_residuals), np.zeros(X.shape[1]), (X, Y), **options)


def fit_normal(**options):
    return adgen.minimize(module(normal), [0, 1], (Y,), names=["mu", "sigma"], **options)


@pytest.mark.parametrize("method", ["auto", "bfgs", "nelder-mead"])
def test_the_covariance_is_from_the_exact_hessian_whatever_the_method(method):
    fit = fit_normal(method=method)
    assert_allclose([fit.stderr, fit["stderr"]], [NORMAL_ERRORS] * 2, rtol=1e-6)
    loglik = stats.norm(Y.mean(), Y.std()).logpdf(Y).sum()
    assert_allclose([fit.loglik, fit.aic, fit.bic], [loglik, 4 - 2 * loglik, 2 * np.log(N) - 2 * loglik])


def test_nothing_is_computed_until_it_is_asked_for():
    fit = fit_normal()
    assert "_covariance" not in vars(fit) and "cov" not in fit.keys() and isinstance(fit, optimize.OptimizeResult)


@pytest.mark.parametrize("kind, factor", [("nll", 1), ("mean-nll", 1 / N), ("deviance", 2)])
def test_each_kind_gives_the_same_inference(kind, factor):
    fit = adgen.minimize(lambda theta, y: factor * np.sum(normal(theta, y)), [0, 1], (Y,), kind=kind, nobs=N)
    assert_allclose([*fit.stderr, fit.bic], [*NORMAL_ERRORS, fit_normal().bic])
    assert f"(kind {kind})" in " ".join(fit.summary().split())


def test_a_sum_of_squares_needs_its_number_of_observations():
    function = lambda b, X, y: np.sum((y - X @ b) ** 2)  # noqa: E731
    assert_allclose(adgen.minimize(function, np.zeros(3), (X, Y), kind="rss", nobs=N).cov, OLS_COV)
    fit = adgen.minimize(function, np.zeros(3), (X, Y), kind="rss")
    assert "nobs=" in fit.summary()
    with pytest.raises(adgen.AdgenError, match="nobs"):
        fit.cov  # noqa: B018
    with pytest.raises(adgen.AdgenError, match="each observation's term"):
        adgen.minimize(function, np.zeros(3), (X, Y)).covariance("sandwich")


def test_least_squares_has_the_textbook_inference():
    fit = regress()
    limits = OLS[:, None] + np.outer(np.sqrt(np.diag(OLS_COV)), [-1, 1]) * stats.t.ppf(0.95, N - 3)
    assert_allclose([fit.cov, fit.covariance("hessian")], [OLS_COV] * 2)
    assert_allclose([fit.conf_int(0.9), fit.conf_int(0.9, method="profile")], [limits] * 2, rtol=1e-6)
    assert fit.aic == pytest.approx(8 - 2 * stats.norm(0, RESIDUALS.std()).logpdf(RESIDUALS).sum())
    assert_allclose(regress(kind="deviance").cov, BREAD)


def test_whites_and_the_clustered_sandwich():
    scores, labels = X * RESIDUALS[:, None], np.array(list("abcdefghij") * 12)
    sums = np.array([scores[labels == label].sum(axis=0) for label in "abcdefghij"])
    assert_allclose(regress(cov_type="sandwich").cov, BREAD @ scores.T @ scores @ BREAD)
    assert_allclose(regress(clusters=labels).cov, BREAD @ sums.T @ sums @ BREAD * 10 / 9)
    for bad, message in [
        (labels[1:], "one label for each"),
        ([1] * N, "two clusters"),
        ([None, *labels[1:]], "missing"),
    ]:
        with pytest.raises(adgen.AdgenError, match=message):
            regress(clusters=bad)


def test_the_three_covariances_of_a_logit():
    fit = adgen.minimize(module(logit_terms), np.zeros(3), (X, EVENTS))
    p = expit(X @ fit.x)
    inverse, outer = np.linalg.inv(X.T * p * (1 - p) @ X), X.T * (EVENTS - p) ** 2 @ X
    got = [fit.covariance(form) for form in ("hessian", "opg", "sandwich")]
    assert_allclose(got, [inverse, np.linalg.inv(outer), inverse @ outer @ inverse])


def test_an_ill_conditioned_regression_keeps_its_standard_errors():
    fit = regress(X + [0, 1e7, 0])
    assert fit.success and not fit.unidentified
    assert_allclose([fit.x[1:], fit.stderr[1:]], [OLS[1:], np.sqrt(np.diag(OLS_COV))[1:]], rtol=1e-5)


def test_profiles_of_a_normal_sample():
    fit, cut = fit_normal(), stats.chi2.ppf(0.95, 1)

    def loss(sigma):
        return N * (2 * np.log(sigma / Y.std()) + Y.var() / sigma**2 - 1)

    mean = Y.mean() + np.array([-1, 1]) * Y.std() * np.sqrt(np.expm1(cut / N))
    spread = [optimize.brentq(lambda sigma: loss(sigma) - cut, Y.std(), end) for end in (0.1, 100)]
    assert_allclose(fit.conf_int(method="profile"), [mean, spread], rtol=1e-7)
    assert_allclose(fit.profile("sigma", [2, 4]), loss(np.array([2, 4])))


def test_a_profile_ends_at_a_bound_or_at_infinity():
    bounded = fit_normal(bounds={"mu": (Y.mean() - 0.01, None)})
    assert bounded.conf_int(method="profile", parameters="mu")[0, 0] == Y.mean() - 0.01
    separated = adgen.minimize(module(logit_terms), [0.0], (np.ones((5, 1)), np.ones(5)))
    low = -np.log(np.expm1(stats.chi2.ppf(0.95, 1) / 10))
    assert_allclose(separated.conf_int(method="profile"), [[low, np.inf]], rtol=1e-6)


def test_fixed_parameters_and_the_likelihood_ratio():
    full, null = fit_normal(), fit_normal(fixed={"mu": 1.0})
    sigma = np.sqrt(np.mean((Y - 1) ** 2))
    assert_allclose([null.x, null.stderr], [[1, sigma], [0, sigma / np.sqrt(2 * N)]])
    statistic = 2 * N * np.log(sigma / Y.std())
    for test in (full.lr_test(null), null.lr_test(full)):
        assert_allclose([test.statistic, test.df, test.pvalue], [statistic, 1, stats.chi2.sf(statistic, 1)])
    assert null.aic == pytest.approx(full.aic + statistic - 2) and "fixed" in null.summary()
    assert fit_normal(fixed=["mu", "sigma"]).lr_test(full).df == 2
    with pytest.raises(adgen.AdgenError, match="equally many"):
        full.lr_test(full)


def test_the_delta_method():
    ratio = fit_normal().delta(lambda theta, scale: scale * theta[1] / theta[0], 100.0)
    cv = Y.std() / Y.mean()
    assert_allclose([ratio.x[0], ratio.stderr[0]], 100 * np.array([cv, cv * np.sqrt((0.5 + cv**2) / N)]))


def test_a_parameter_on_its_bound_is_flagged_and_has_no_standard_error():
    fit = fit_normal(bounds={"sigma": (5, None)})
    assert fit.success and "at lower bound" in fit.summary()
    assert_allclose(fit.stderr, [5 / np.sqrt(N), np.nan])


@pytest.mark.parametrize("method", ["auto", "bfgs"])
def test_a_direction_that_is_not_identified_is_named(method):
    def product(p, X, y):
        return 0.5 * np.sum((y - p[0] - p[1] * p[2] * X[:, 1] - p[3] * X[:, 2]) ** 2)

    fit = adgen.minimize(product, [0, 1, 3, 0], (X, Y), names=list("abcd"), method=method)
    errors = np.sqrt(np.diag(BREAD))
    assert fit.success and fit.unidentified == ["b", "c"] and "b and c" in fit.message
    assert_allclose(fit.stderr, [errors[0], np.nan, np.nan, errors[2]], rtol=1e-5)
    assert_allclose(fit.delta(lambda p: np.array([p[1] * p[2], p[1]])).stderr, [errors[1], np.nan], rtol=1e-5)
    assert fit.aic == pytest.approx(6 + 2 * fit.fun)


def test_collinear_columns_in_any_units():
    fit = regress(np.c_[X, 1e8 * X[:, 2]])
    assert fit.unidentified == ["b[2]", "b[3]"]
    assert_allclose(fit.stderr, [*np.sqrt(np.diag(OLS_COV))[:2], np.nan, np.nan])


def test_data_are_not_ignored_where_an_objective_has_its_own():
    with pytest.raises(adgen.AdgenError, match="has its data already"):
        adgen.minimize(module(normal).bind(Y), [0, 1], (2 * Y,))


def test_few_clusters_are_remarked_on():
    notes = [" ".join(regress(clusters=np.arange(N) % count).summary().split()) for count in (5, 40)]
    assert ["so few clusters" in note for note in notes] == [True, False]

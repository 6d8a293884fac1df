"""Mixed models against lme4's figures, closed forms and dense linear algebra."""

import pickle
import runpy

import numpy as np
import pandas as pd
import pytest
import scipy.linalg
from mixed_support import EXAMPLES, MARKS, SLEEP, dense_fit, incidence
from numpy.testing import assert_allclose

import adgen
from adgen.models import mixed
from adgen.models.mixed_model import equations, search

pytestmark = MARKS
SLOPES = "Reaction ~ Days + (Days | Subject)"


def one_way(spread, seed=0, groups=8, size=5):
    """Balanced data with the mean squares between and within groups, of which REML's estimates are functions."""
    random = np.random.default_rng(seed)
    y = random.standard_normal((groups, size))
    y += spread * random.standard_normal((groups, 1)) - 0.9 * y.mean(axis=1, keepdims=True)
    data = pd.DataFrame({"y": y.ravel(), "g": np.repeat(np.arange(groups), size)})
    return data, size * y.mean(axis=1).var(ddof=1), y.var(axis=1, ddof=1).mean()


def test_sleepstudy_gives_lme4s_figures(tmp_path):
    before = SLEEP.copy()
    fit = pickle.loads(pickle.dumps(mixed(SLOPES, SLEEP)))
    assert SLEEP.equals(before) and fit.success and not fit.singular and fit.names == ["Intercept", "Days"]
    assert_allclose([fit.criterion, fit.aic, fit.bic], [1743.628272, 1755.628272, 1774.786013], atol=1e-6, rtol=0)
    assert_allclose([*fit.variances, fit.sigma2], [612.0900, 35.07166, 654.9410], rtol=1e-6)
    assert_allclose([*fit.fixed.values(), *fit.fixed_se.values()], [251.4051, 10.46729, 6.824557, 1.545789], rtol=1e-6)
    assert_allclose(fit.correlations["Subject"].iat[0, 1], 0.0655513, rtol=1e-5)
    assert_allclose(fit.blups["Subject"].loc[308], [2.258565, 9.198972], rtol=1e-5)
    assert_allclose(fit.predict(SLEEP)["mean"], fit.fitted)
    assert "612.09" in fit.summary() and len(fit.plot(tmp_path / "fit.png").axes) == 4


@pytest.mark.parametrize(
    ("formula", "criterion"),
    [
        ("log(Reaction) ~ Days + offset(Days / 50) + (Days || Subject)", -262.254996),
        ("Reaction ~ poly(Days, 2) + scale(w):factor(f) + (1 | Subject/f)", 1796.467274),
        ("Reaction ~ (I(Days^2) + factor(f) + I(Days > 4))^2 + (1 | Subject)", 1791.917930),
    ],
)
def test_weighted_fits_have_lme4s_criterion(formula, criterion):
    data = SLEEP.assign(w=SLEEP.Days + 1, f=SLEEP.Days % 3)
    fit = mixed(formula, data, weights="w")
    assert_allclose(fit.criterion, criterion, atol=2e-6, rtol=0)
    assert_allclose(fit.predict(data[20:27])["mean"], fit.fitted[20:27])


@pytest.mark.parametrize(
    ("right", "criterion", "second", "prediction"),
    [
        ("bs(Days, df = 5)", 1751.951762, 1.651392, 392.447184),
        ("0 + scale(Days, FALSE)", 1858.332766, 57.131438, 389.716992),
    ],
)
def test_transformations_are_rs_and_hold_for_new_data(right, criterion, second, prediction):
    fit = mixed(f"Reaction ~ {right} + (1 | Subject)", SLEEP)
    got = fit.criterion, list(fit.fixed.values())[:2][-1], fit.predict({"Days": [9], "Subject": [308]})["mean"][0]
    assert_allclose(got, [criterion, second, prediction], rtol=1e-6)


def test_summaries_and_reference_levels_are_those_of_the_fitted_data():
    fit = mixed("Reaction ~ relevel(factor(Days), 3) + offset(Days - mean(Days)) + (1 | Subject)", SLEEP)
    means = SLEEP.groupby("Days").Reaction.mean()
    assert_allclose(fit.fixed["Intercept"], means[3] + 1.5)
    assert_allclose(fit.predict({"Days": [9]}, random=False)["mean"], means[9])


@pytest.mark.parametrize("reml", [True, False])
def test_a_crossed_weighted_fit_against_dense_formulas(reml):
    random, n = np.random.default_rng(3), 90
    g, h, x, w = random.integers(9, size=n), random.integers(6, size=n), random.normal(3, 1, n), random.uniform(1, 9, n)
    X, Z = np.column_stack([np.ones(n), x]), np.hstack([incidence(g, np.ones(n), x), incidence(h)])
    y = x + Z @ random.standard_normal(Z.shape[1]) + random.standard_normal(n) / np.sqrt(w)
    fit = mixed("y ~ x + (x | g) + (1 | h)", {"y": y, "x": x, "g": g, "h": h}, weights=w, reml=reml)

    def dense(parameters):
        first, second, other, residual, correlation = parameters
        covariance = correlation * np.sqrt(first * second)
        G = scipy.linalg.block_diag(*[[[first, covariance], [covariance, second]]] * 9, other * np.eye(6))
        return dense_fit(y, X, Z, G, residual / w, reml)

    best = np.array([*fit.variances, fit.sigma2, fit.correlations["g"].iat[0, 1]])
    want = dense(best)
    assert_allclose([fit.criterion, *fit.fixed.values()], [want.criterion, *want.fixed], rtol=1e-9)
    assert_allclose(fit.cov, want.cov, rtol=1e-8)
    for got, expected in ((fit.blups, want.blups), (fit.pev, want.pev)):
        assert_allclose(np.append(got["g"], got["h"]), expected, rtol=1e-7)
    assert_allclose(fit.fitted, X @ want.fixed + Z @ want.blups, rtol=1e-8)
    steps = np.diag(1e-3 * best)
    corners = [
        [[dense(best + a + s * b).criterion for b in steps] for a in t * steps] for s in (1, -1) for t in (1, -1)
    ]
    hessian = np.tensordot([1, -1, -1, 1], corners, 1) / (4e-6 * np.outer(best, best))
    errors = [*fit.variances_se, fit.sigma2_se, fit.correlations_se["g"].iat[0, 1]]
    assert_allclose(errors, np.sqrt(np.diag(2 * np.linalg.inv(hessian))), rtol=1e-3)
    assert np.min(corners) > fit.criterion - 1e-9


def test_errors_of_predictions_for_levels_that_never_met():
    random, n = np.random.default_rng(4), 600
    g, x = random.permutation(np.arange(n) % 70), random.standard_normal(n)
    h = (g + random.integers(4, size=n)) % 70
    X, Z = np.column_stack([np.ones(n), x]), np.hstack([incidence(g, np.ones(n), x), incidence(h)])
    data = pd.DataFrame({"y": Z @ random.standard_normal(210) + random.standard_normal(n), "x": x, "g": g, "h": h})
    fit = mixed("y ~ x + (x | g) + (1 | h)", data)
    G = scipy.linalg.block_diag(*[fit.covariances["g"]] * 70, fit.variances[2] * np.eye(70))
    W = np.hstack([X, Z])
    errors = np.linalg.inv(W.T @ W / fit.sigma2 + scipy.linalg.block_diag(np.zeros((2, 2)), np.linalg.inv(G)))
    new = np.hstack([W[:, :142], W[::-1, 142:]])
    for got, rows in ((fit.predict(), W), (fit.predict(data.assign(h=h[::-1])), new)):
        assert_allclose(got["mean"], rows @ errors @ W.T @ data.y / fit.sigma2, atol=1e-8)
        assert_allclose(got["se"] ** 2, np.sum(rows @ errors * rows, axis=1), rtol=1e-8)


def test_the_ways_of_large_models_give_the_same_fit(monkeypatch):
    formula = SLOPES + " + (1 | Subject:I(Days > 4))"
    plain = mixed(formula, SLEEP)
    monkeypatch.setattr(equations, "_MANY", 0)
    monkeypatch.setattr(search, "_MOST_TANGENTS", 0)
    fit = mixed(formula, SLEEP)
    assert_allclose([fit.criterion, *fit.variances_se], [plain.criterion, *plain.variances_se], rtol=1e-7)


@pytest.mark.parametrize("spread", [1, 1e4])
def test_one_way_variances_and_their_errors_in_closed_form(spread):
    data, between, within = one_way(spread)
    fit = mixed("y ~ (1 | g)", data)
    assert fit.success
    assert_allclose([*fit.variances, fit.sigma2], [(between - within) / 5, within], rtol=1e-6)
    errors = [np.sqrt(2 * between**2 / 7 + 2 * within**2 / 32) / 5, within / 4]
    assert_allclose([*fit.variances_se, fit.sigma2_se], errors, rtol=1e-3)


def test_units_and_large_means_change_nothing():
    formula = "Reaction ~ Days + I(Days^2) + (Days | Subject)"
    plain = mixed(formula, SLEEP)
    fit = mixed(formula, SLEEP.assign(Days=1024 * (SLEEP.Days + 1e6), Reaction=SLEEP.Reaction + 1e8))
    assert fit.success and not fit.singular and not fit.aliased
    assert_allclose(fit.criterion, plain.criterion + 6 * np.log(1024), atol=1e-6, rtol=0)
    assert_allclose(fit.residuals, plain.residuals, atol=1e-5)
    assert_allclose([fit.variances[1] * 1024**2, fit.sigma2], [plain.variances[1], plain.sigma2], rtol=1e-7)
    for ours, theirs in ((fit.fixed, plain.fixed), (fit.fixed_se, plain.fixed_se)):
        assert_allclose(ours["I(Days^2)"] * 1024**2, theirs["I(Days^2)"], rtol=1e-7)


def test_a_variance_of_zero_is_exact():
    data = one_way(0)[0]
    fit = mixed("y ~ (1 | g)", data)
    assert fit.success and fit.singular and fit.variances[0] == 0 and np.isnan(fit.variances_se[0])
    assert_allclose([fit.sigma2, fit.sigma2_se], data.y.var() * np.array([1, np.sqrt(2 / 39)]))


def test_a_correlation_of_one_is_exact():
    x, g = np.tile([-1.5, -0.5, 0.5, 1.5], 8), np.repeat(np.arange(8), 4)
    y = g * (1 - 2 * x) + np.tile([1, -1, -1, 1], 8) * np.cos(g)  # noise that no line takes up
    fit = mixed("y ~ x + (x | g)", {"y": y, "x": x, "g": g})
    assert fit.success and fit.singular and fit.correlations["g"].iat[0, 1] == -1
    assert_allclose(fit.variances[1], 4 * fit.variances[0])


def test_a_start_at_zero_is_left_although_it_is_stationary(monkeypatch):
    monkeypatch.setattr(search, "_moments", lambda _: [np.zeros((2, 2))])
    monkeypatch.setattr(search, "_OTHER_STARTS", ())
    assert_allclose(mixed(SLOPES, SLEEP, reml=False).criterion, 1751.939344, atol=1e-6, rtol=0)


def test_what_the_data_cannot_tell_is_said():
    data, _, within = one_way(1)
    fit = mixed("y ~ factor(g) + (1 | g)", data)
    assert fit.variances[0] == 0 and "do not identify" in fit.message
    assert_allclose(fit.sigma2, within)
    fit = mixed("y ~ (1 | g)", data.assign(y=np.sin(data.g)))
    assert not fit.success and "residual variance is zero" in fit.message


def test_missing_rows_aliased_columns_and_new_levels():
    data = SLEEP.assign(twice=2 * SLEEP.Days + 1, w=1.0, Subject=SLEEP.Subject.astype(float))
    data.loc[0, "Reaction"] = data.loc[11, "Days"] = data.loc[22, "Subject"] = data.loc[33, "w"] = np.nan
    data.loc[44, "w"] = 0
    fit = mixed("Reaction ~ Days + twice + (1 | Subject)", data, weights=data.w[::-1])
    plain = mixed("Reaction ~ Days + (1 | Subject)", SLEEP.drop([0, 11, 22, 33, 44]))
    assert (fit.nobs, fit.dropped, fit.aliased) == (175, 5, ["twice"])
    pd.testing.assert_series_equal(fit.fitted, plain.fitted)
    line = fit.fixed["Intercept"] + 2 * fit.fixed["Days"]
    new = {"Days": [2, 2, 2, None], "twice": [5] * 4, "Subject": ["309", "new", None, "309"]}
    got = fit.predict(new)
    assert_allclose(got["mean"], [line + fit.blups["Subject"].at[309, "Intercept"], line, line, np.nan])
    variance = [1, 2] @ fit.cov @ [1, 2]
    assert_allclose(got["se"][1:] ** 2, [variance + fit.variances[0]] * 2 + [np.nan])
    expected = line + np.array([0, 0, -0.67448975, 0.67448975]) * variance**0.5
    expected[1] = variance**0.5
    assert_allclose(fit.predict({"Days": [2], "twice": [5]}, random=False, level=0.5).loc[0], expected)
    assert_allclose(fit.predict(random=False, level=0.5).loc[2], expected)
    with pytest.warns(UserWarning, match="do not determine the means of 1 rows"):
        assert fit.predict({"Days": [2, 2], "twice": [5, 6]}, random=False)["se"].isna().tolist() == [False, True]
    with pytest.raises(adgen.AdgenError, match="held numbers"):
        fit.predict(new | {"Days": list("abcd")})


@pytest.mark.parametrize("name", ["smith_reml", "smith_reml_sparse"])
def test_smiths_examples_find_the_analysis_of_variance(name):
    start, *data = runpy.run_path(str(EXAMPLES / f"{name}.py"))["example"]()
    module = adgen.storage.imported(EXAMPLES.parent / "generated" / f"{name}_ad.py")
    y = data[-1].reshape(8, 5)
    within = y.var(axis=1, ddof=1).mean()
    found = np.exp(adgen.minimize(module, start, tuple(data)).x)
    assert_allclose(found, [y.mean(axis=1).var(ddof=1) - within / 5, within], rtol=1e-7)

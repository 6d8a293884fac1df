"""The bootstrap, against estimates in closed form on the same resamples."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from problems import X, Y, linear_residuals, module, normal

import adgen

N = len(Y)


def generators(count, seed=0):
    return [np.random.default_rng(one) for one in np.random.SeedSequence(seed).spawn(count)]


def draws(count, seed=0):
    return [random.integers(N, size=N) for random in generators(count, seed)]


def fit_normal(**options):
    return adgen.minimize(module(normal), [0, 1], (Y,), **options)


@pytest.mark.parametrize("resample", ["terms", "rows"])
def test_each_replicate_is_the_estimate_of_its_resample(resample):
    fit = adgen.least_squares(module(linear_residuals), np.zeros(3), (X, Y))
    exact = np.array([np.linalg.lstsq(X[rows], Y[rows])[0] for rows in draws(20, seed=5)])
    result = fit.bootstrap(20, seed=5, resample=resample)
    assert_allclose(result.samples, exact, rtol=1e-7)
    assert_allclose([result.cov, np.diag(result.stderr**2)], np.cov(exact.T) * [np.ones((3, 3)), np.eye(3)], rtol=1e-6)
    assert_allclose(result.conf_int(0.8), np.percentile(exact, [10, 90], axis=0).T, rtol=1e-7)
    assert not result.failures and "20 bootstrap replicates (seed 5)" in result.summary()


def test_the_fits_clusters_are_drawn_whole_and_fixed_parameters_stay():
    result = fit_normal(clusters=np.arange(N) // 10, fixed=[1]).bootstrap(5)
    means = [Y.reshape(-1, 10)[random.integers(12, size=12)].mean() for random in generators(5)]
    assert_allclose(result.samples, np.c_[means, np.ones(5)])
    assert result.stderr[1] == 0


def test_the_rows_of_a_table_under_a_transform():
    def objective(theta, table, weight):
        return weight * np.sum(normal(theta, table["y"]))

    fit = adgen.minimize(objective, [0, 0], (pd.DataFrame({"y": Y}), 1.0), transform=np.exp)
    with pytest.raises(adgen.AdgenError, match="resample='rows'"):
        fit.bootstrap(3)
    assert_allclose(np.exp(fit.bootstrap(3, resample="rows").samples), [[Y[i].mean(), Y[i].std()] for i in draws(3)])


@pytest.mark.parametrize("derivatives", ["exact", "differences"])
def test_a_parametric_bootstrap(derivatives):
    result = fit_normal(derivatives=derivatives).bootstrap(4, resample=lambda random, y: random.normal(1, 2, len(y)))
    samples = [random.normal(1, 2, N) for random in generators(4)]
    assert_allclose(result.samples, [[y.mean(), y.std()] for y in samples], rtol=1e-6)


def test_failed_replicates_are_counted_by_cause():
    def resample(random, y):
        if (number := random.random()) < 0.3:
            raise RuntimeError("no luck")
        return y if number < 0.7 else y * np.nan

    numbers = np.array([random.random() for random in generators(20)])
    with pytest.warns(UserWarning, match="of 20 replicates failed"):
        result = fit_normal().bootstrap(20, resample=resample)
    assert result.failures == {"RuntimeError (no luck)": np.sum(numbers < 0.3), "not-finite": np.sum(numbers >= 0.7)}
    assert_array_equal(np.isnan(result.samples[:, 0]), (numbers < 0.3) | (numbers >= 0.7))
    with pytest.raises(adgen.AdgenError, match="5 ZeroDivisionError"):
        fit_normal().bootstrap(5, resample=lambda random, y: 1 / 0)


def test_a_resample_without_a_rare_level_fails():
    fit = adgen.least_squares(module(linear_residuals), np.zeros(4), (np.c_[X, np.arange(N) == 7], Y))
    with pytest.warns(UserWarning, match="not-identified"):
        result = fit.bootstrap(10)
    assert_array_equal(np.isnan(result.samples[:, 3]), [7 not in rows for rows in draws(10)])


def test_progress_is_counted(monkeypatch, capsys):
    seen = []
    fit_normal().bootstrap(3, progress=lambda *counts: seen.append(counts))
    assert seen == [(1, 3), (2, 3), (3, 3)]
    monkeypatch.setattr("adgen.progress._DELAY", 0)
    fit_normal().bootstrap(3, progress=True)
    assert "1 of 3 replicates" in capsys.readouterr().err

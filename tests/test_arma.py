"""Regression with ARMA errors, against dense linear algebra, figures from R, and Fischer's own route."""

import json
import pickle
import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from numpy.testing import assert_allclose
from scipy.linalg import toeplitz
from scipy.signal import lfilter

from adgen import AdgenError, storage
from adgen.cli import main
from adgen.models import arma
from adgen.models.arma_model import kernels
from adgen.models.arma_model.points import Point

pytestmark = [
    pytest.mark.xdist_group("arma"),
    pytest.mark.usefixtures("quick_builds"),
    pytest.mark.filterwarnings("error"),
]

ROOT = Path(__file__).resolve().parent.parent
LAKE_FILE = ROOT / "examples" / "data" / "LakeHuron.csv"
LAKE = pd.read_csv(LAKE_FILE, index_col="year")


def simulated(count, ar=(), ma=(), seed=0):
    shocks = np.random.default_rng(seed).standard_normal(count + 100)
    return lfilter([1, *ma], [1, *np.negative(ar)], shocks)[100:]


def covariance(ar, ma, count):
    response = lfilter([1, *ma], [1, *np.negative(ar)], np.eye(1, 1500)[0])
    return toeplitz([response[lag:] @ response[: len(response) - lag] for lag in range(count)])


def dense_loglik(params, y, design, p):
    k = design.shape[1]
    u = y - design @ params[:k]
    seen = ~np.isnan(u)
    V = params[-1] * covariance(params[k : k + p], params[k + p : -1], len(y))[np.ix_(seen, seen)]
    return -(np.linalg.slogdet(2 * np.pi * V)[1] + u[seen] @ np.linalg.solve(V, u[seen])) / 2


def differences(function, x, step):
    return np.array([(function(x + unit) - function(x - unit)) / (2 * step) for unit in step * np.eye(len(x))])


def gappy():
    X = np.random.default_rng(1).standard_normal((70, 1))
    y = 3 + 2 * X[:, 0] + simulated(70, [0.6], [0.4])
    y[[0, 1, 20, 21, 22, 40, 69]], X[30] = np.nan, np.nan
    return y, X


@pytest.mark.parametrize(
    ("a", "ma"),
    [([], []), ([0.7], []), ([], [0.0, 0.0]), ([0.3], [-np.tanh(0.3)]), ([0.5], [-1.0]), ([0.5, -0.4], [2.5, 0.3, 0.1])]
    + [(0.2 * np.cos(np.arange(5)), 0.1 * np.sin(np.arange(5)))],
)
def test_the_likelihood_and_its_derivatives_at_any_point(a, ma):
    p, q, y = len(a), len(ma), simulated(120, [0.5])
    y[[3, 4, 90]] = np.nan
    point = Point(np.array(a, float), np.array(ma, float), np.array([0.2]))
    padded = np.append(np.full(q, np.nan), y)
    data = np.nan_to_num(padded), np.ones((len(padded), 1)), ~np.isnan(padded), 117.0, p, q
    objective, x = kernels.ByColumns(kernels.exact("reverse").bind(*data)), np.append(point.vector, np.log(1.5))
    value, gradient, hessian = objective.value_gradient_hessian(x)
    assert_allclose(-value, dense_loglik(np.r_[0.2, point.ar, ma, 1.5], y, np.ones((120, 1)), p), rtol=1e-12)
    assert_allclose(gradient, differences(objective.value, x, 1e-6), rtol=1e-6, atol=1e-6)
    slopes = differences(lambda near: objective.value_and_gradient(near)[1], x, 1e-6)
    assert_allclose(hessian, slopes, rtol=1e-6, atol=1e-5)


def test_lake_huron_against_r():
    fit = arma(LAKE["level"], LAKE[["trend"]], order=(2, 0))
    assert fit.success and fit.names == ["Intercept", "trend", "ar1", "ar2", "sigma2"] and not fit.notes
    assert_allclose(fit.params, [579.099411, -0.02156814, 1.0048176, -0.2913013, 0.4566183], rtol=1e-5)
    assert_allclose([fit.loglik, fit.aic], [-101.198267, 212.396534], atol=1e-6)
    forecast = fit.predict(X=pd.DataFrame({"other": 0, "trend": [53, 54, 55]}))
    assert list(forecast.index) == [1973, 1974, 1975]
    assert_allclose(forecast["mean"], [579.397258, 578.805235, 578.368107], atol=1e-4)
    assert_allclose(forecast["se"], [0.675735, 0.957939, 1.073908], atol=1e-5)
    assert_allclose([fit.ljung_box.statistic, fit.ljung_box.pvalue], [3.928436, 0.863522], rtol=1e-4)


def test_fischers_newton_and_bfgs_agree_with_the_model():
    example = runpy.run_path(str(ROOT / "examples" / "fischer_arma.py"))
    forward = storage.imported(ROOT / "generated" / "fischer_arma_ad.py")
    fit = arma(LAKE["level"], LAKE["trend"], order=(2, 1))
    sigma = np.sqrt(fit.sigma2)
    for his in example["fits"](forward):
        assert his.success
        assert_allclose(his.loglik, fit.loglik, atol=1e-9)
        assert_allclose(his.x, [*fit.beta, *-fit.ar, *fit.ma, sigma], atol=1e-6)
        assert_allclose(his.stderr, [*fit.stderr[:-1], fit.sigma2_se / (2 * sigma)], rtol=1e-5)


@pytest.mark.parametrize(("order", "intercept"), [((1, 1), True), ((0, 2), True), ((2, 0), False), ((0, 0), True)])
def test_with_gaps_against_dense_algebra(order, intercept):
    y, X = gappy()
    fit, design = arma(y, X, order=order, intercept=intercept), np.c_[np.ones((70, int(intercept))), X]
    assert fit.success and fit.nobs == 62

    def slopes(params):
        return differences(lambda near: dense_loglik(near, y, design, order[0]), params, 1e-4)

    assert_allclose(fit.loglik, dense_loglik(fit.params, y, design, order[0]), rtol=1e-12)
    assert_allclose(slopes(fit.params) * fit.stderr, 0, atol=1e-5)
    assert_allclose(fit.cov, np.linalg.inv(-differences(slopes, fit.params, 1e-4)), rtol=1e-3, atol=1e-6)

    u, V = y - design @ fit.beta, fit.sigma2 * covariance(fit.ar, fit.ma, 73)
    seen = np.flatnonzero(~np.isnan(u))
    factor = np.linalg.cholesky(V[np.ix_(seen, seen)])
    whitened, cross = np.linalg.solve(factor, u[seen]), np.linalg.solve(factor, V[seen, 70:])
    assert_allclose(fit.standardized_residuals[seen], whitened, atol=1e-10)
    assert_allclose(fit.residuals[seen], whitened * np.diag(factor), atol=1e-10)
    assert_allclose(fit.fitted + fit.residuals, np.where(np.isnan(u), np.nan, y))
    forecast = fit.predict(3, np.ones(3), level=0.9)
    assert_allclose(forecast["mean"], fit.beta.sum() + whitened @ cross)
    assert_allclose(forecast["se"] ** 2, np.diag(V[70:, 70:] - cross.T @ cross))
    assert_allclose(forecast["upper"] - forecast["mean"], 1.644853627 * forecast["se"])


def test_white_noise_without_an_intercept():
    fit = arma([1, -2, 3, None], order=(0, 0), intercept=False)
    assert_allclose([fit.sigma2, fit.sigma2_se], [14 / 3, 14 / 3 * np.sqrt(2 / 3)])


def test_the_fit_is_the_same_in_any_units():
    y, X = gappy()
    plain, scaled, shifted = (arma(*data, order=(1, 1)) for data in [(y, X), (y * 1e-90, X * 1e40), (y + 1e8, X - 1e8)])
    units = np.array([1e-90, 1e-130, 1, 1, 1e-180])
    assert_allclose([scaled.params / units, scaled.stderr / units], [plain.params, plain.stderr], rtol=1e-7)
    assert_allclose([shifted.params[1:], shifted.stderr[1:]], [plain.params[1:], plain.stderr[1:]], rtol=1e-6)
    assert_allclose([scaled.loglik - 62 * 90 * np.log(10), shifted.loglik], plain.loglik, atol=1e-6)


def test_the_best_optimum_of_the_lynx_series():
    """R and statsmodels stop at -84.7156."""
    with pytest.warns(UserWarning, match="border"):  # the ten-year cycle hardly decays
        fit = arma(pd.read_csv(LAKE_FILE.with_name("lynx.csv"))["log_lynx"], order=(3, 2))
    assert_allclose([fit.loglik, *fit.ma], [-82.575863, -1.403442, 0.782841], atol=1e-4)


def test_a_long_series_is_screened_by_its_spectrum():
    truth, y = np.array([0.9, -0.7, 1.0]), simulated(6000, [0.9], [-0.7])
    y[100:150] = np.nan
    fit = arma(y, np.random.default_rng(2).standard_normal((6000, 7)), order=(1, 1))
    assert fit.success and np.all(np.abs(fit.params[-3:] - truth) < 3 * fit.stderr[-3:])


@pytest.mark.parametrize("order", [(0, 1), (1, 1)])
def test_a_long_series_agrees_with_its_other_time_direction(order):
    """A stationary Gaussian series has the same likelihood backwards, where the filter settles at other times."""
    y = simulated(1200, [0.5], [0.8])
    y[[10, 700, 701, 1190]] = np.nan
    forwards, backwards = arma(y, order=order), arma(y[::-1], order=order)
    assert_allclose(forwards.loglik, backwards.loglik, rtol=1e-12)
    assert_allclose([forwards.params, forwards.stderr], [backwards.params, backwards.stderr], rtol=1e-6)


def test_a_faint_cycle_in_a_long_series_is_found():
    y = simulated(1100, seed=3) + 0.4 * np.sin(0.9 * np.arange(1100))
    with pytest.warns(UserWarning, match="border"):
        fit = arma(y, order=(2, 2))
    assert_allclose(np.abs(np.angle(fit.ar_roots)), 0.9, atol=1e-3)
    assert "nearly cancel" in fit.notes[-1]


@pytest.mark.parametrize("seed", range(5))
def test_no_ma_coefficient_on_a_grid_is_better(seed):
    """The likelihood of a nearly overdifferenced series often has one optimum on the circle and one inside."""
    y = simulated(30, ma=[-0.85], seed=seed)

    def profile(ma):
        V = toeplitz(np.r_[1 + ma**2, ma, np.zeros(28)])
        return -(np.linalg.slogdet(V)[1] + 30 * np.log(2 * np.pi * np.e * (y @ np.linalg.solve(V, y)) / 30)) / 2

    best = max(map(profile, np.linspace(-1, 1, 201)))
    assert best - 1e-9 <= arma(y, order=(0, 1), intercept=False).loglik < best + 1e-2


def test_the_invertible_optimum_is_reported():
    fit = arma(simulated(300, ma=[2.5]), order=(0, 1))
    assert abs(fit.ma[0] - 0.4) < 3 * fit.ma_se[0] and abs(fit.sigma2 - 6.25) < 3 * fit.sigma2_se


def test_an_ma_root_on_the_circle_is_flagged():
    fit = arma(np.diff(simulated(60)), order=(0, 1))
    assert fit.success and fit.ma_on_circle and "unit circle" in fit.summary()
    assert -1 <= fit.ma[0] < -1 + 1e-7


def test_the_border_of_stationarity_gives_a_warning():
    with pytest.warns(UserWarning, match="border of stationarity"):
        fit = arma(np.cumsum(1 + simulated(200)), order=(1, 0))
    assert fit.ar_at_border and 0.999 < fit.ar[0] < 1


def test_the_order_is_selected():
    y = simulated(150, [0.7])
    fit = arma(y, order=(2, 1), select="bic")
    assert fit.order == (1, 0) and fit.bic == pytest.approx(fit.selection["bic"].min()) and "q = 1" in fit.summary()
    grid = fit.selection.pivot(index="p", columns="q", values="loglik").to_numpy()
    assert grid.shape == (3, 2) and np.diff(grid, axis=0).min() >= 0 and np.diff(grid, axis=1).min() >= 0
    assert_allclose(fit.bic, -2 * arma(y, order=(1, 0)).loglik + 3 * np.log(150))


def test_results_repeat_and_pickle_and_continue_dates():
    y = pd.Series(simulated(40, [0.5]), pd.date_range("2020-01-01", periods=40, freq="MS"))
    fit, again = (arma(y, order=(1, 1), starts=1) for _ in range(2))
    assert np.array_equal(fit.params, again.params)
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(fit)).predict(2), fit.predict(2))
    assert fit.predict().index[0] == pd.Timestamp("2023-05-01")


Y, TIME = simulated(20), np.arange(20.0)


@pytest.mark.parametrize(
    ("y", "X", "options", "cause"),
    [
        (Y[:4], None, {}, "too few observations.*at least 5, but 4"),
        ([], None, {}, "too few observations"),
        (Y, TIME * np.nan, {}, "too few observations"),
        (0 * Y + 0.1, None, {}, "y is constant"),
        (Y, {"a": TIME, "b": Y**2, "c": 2 * TIME}, {}, "collinear: c is a linear combination of a\n"),
        (Y, np.ones(20), {}, "x1 is a linear combination of Intercept"),
        (Y, 0 * Y, {}, "x1 is zero"),
        (0.1 + 0.3 * TIME, TIME, {}, "fit y exactly"),
        ([*Y, np.inf], None, {}, "y is infinite at observation 21"),
        (Y, TIME[1:], {}, "lengths differ"),
        (pd.Series(Y), pd.Series(TIME, TIME[::-1]), {}, "different indexes"),
        (Y, ["a"] * 20, {}, "not a real number"),
        (Y * 1e200, None, {}, "range of floats"),
        (Y, None, {"order": (1, 1, 1)}, r"must be \(p, q\)"),
        (Y, None, {"select": "hqic"}, "select must be"),
    ],
)
def test_bad_input_is_named(y, X, options, cause):
    with pytest.raises(AdgenError, match=cause):
        arma(y, X, **{"order": (1, 1), **options})


@pytest.mark.parametrize(
    ("steps", "X", "cause"), [(2, None, "future values"), (2, [1], "shape"), (0, [1], "steps"), (1, [None], "missing")]
)
def test_a_bad_forecast_is_named(steps, X, cause):
    with pytest.raises(AdgenError, match=cause):
        arma(Y, TIME, order=(0, 0)).predict(steps, X)


def test_the_command(tmp_path):
    table, picture = tmp_path / "lake.csv", tmp_path / "fit.svg"
    table.write_text(LAKE_FILE.read_text() + "1973,,53\n")

    def run(*options):
        return CliRunner().invoke(main, ["arma", str(table), "--y", "level", "--x", "trend", "--order", *options])

    fields = json.loads(run("2,0", "--json", "--forecast", "1", "--plot", str(picture)).stdout)
    assert_allclose([fields["loglik"], *fields["forecast"]["mean"]], [-101.198267, 579.397258], atol=1e-4)
    assert "Normal quantiles" in picture.read_text()
    assert "Regression of level with ARMA(2,0) errors" in run("2,0").stdout
    assert [run(*options).exit_code for options in (["2"], ["2,0", "--forecast", "2"], ["60,60"])] == [2, 2, 2]

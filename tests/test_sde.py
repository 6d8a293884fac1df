"""Stochastic differential equations, against closed forms, joint normal densities and a separate extended filter.

Each model costs seconds to compile, so the tests share a few.
"""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp
from scipy.linalg import expm, solve_continuous_lyapunov
from scipy.stats import multivariate_normal, norm
from support import slopes

from adgen import AdgenError
from adgen.compiler import traced
from adgen.models import sde
from adgen.models.sde_model.likelihood import discretised
from adgen.models.sde_model.structure import Structure

pytestmark = [pytest.mark.xdist_group("sde"), pytest.mark.usefixtures("quick_builds")]

START = {"rate": 1.0, "mean": 0.0, "sigma": 1.0, "error": 0.5}


def reverting(x, rate, mean):
    return rate * (mean - x)


def ornstein_uhlenbeck(y, t, **options):
    model = {"drift": reverting, "diffusion": "sigma", "noise": "error", "initial": "stationary", "start": START}
    return sde(y, t, **model | options)


def covariance(t, rate, sigma, error):
    return sigma**2 / (2 * rate) * np.exp(-rate * np.abs(t[:, None] - t)) + error**2 * np.eye(len(t))


def closed_form(theta, y, t):
    rate, mean, sigma, error = theta
    root = np.linalg.cholesky(covariance(t, rate, sigma, error))
    return np.sum(norm.logpdf(np.linalg.solve(root, y - mean)) - np.log(np.diag(root)))


RANDOM = np.random.default_rng(0)
T = np.cumsum(RANDOM.exponential(0.5, 60))
Y = 3 + np.linalg.cholesky(covariance(T, 0.4, 1.0, 0.3)) @ RANDOM.normal(size=60)


@pytest.fixture(scope="module")
def fit():
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("ADGEN_CFLAGS", "-O0")
        return ornstein_uhlenbeck(Y, T)


def estimates(fit):
    return np.array(list(fit.params.values()))


def test_the_ornstein_uhlenbeck_likelihood_and_its_curvature(fit):
    def gradient(theta):
        return slopes(lambda point: closed_form(point, Y, T), theta)

    theta = estimates(fit)
    assert fit.success and fit.nobs == 60 and "discretised exactly" in " ".join(fit.summary().split())
    assert_allclose(fit.loglik, closed_form(theta, Y, T), rtol=1e-12)
    assert_allclose(gradient(theta), 0, atol=1e-6)
    assert_allclose(fit.cov, np.linalg.inv(-slopes(gradient, theta)), rtol=1e-5)
    assert_allclose(np.sum(norm.logpdf(fit.residuals, scale=fit.fitted_se)), fit.loglik)
    for rate in (1e-4, 1e6):
        assert_allclose(fit.loglik_at(rate=rate), closed_form([rate, *theta[1:]], Y, T), rtol=1e-10)


def test_a_forecast_is_the_conditional_normal(fit):
    (rate, mean, sigma, error), ahead = estimates(fit), T[-1] + np.array([2.0, 0.1, 30.0])
    joint = covariance(np.r_[T, ahead], rate, sigma, error)
    weights = np.linalg.solve(joint[:60, :60], joint[:60, 60:]).T
    forecast = pickle.loads(pickle.dumps(fit)).predict(ahead, level=0.9)
    assert_allclose(forecast["mean"], mean + weights @ (Y - mean))
    assert_allclose(forecast["se"] ** 2, np.diag(joint[60:, 60:] - weights @ joint[:60, 60:]))
    assert_allclose(forecast["lower"], norm.ppf(0.05, forecast["mean"], forecast["se"]))
    with pytest.raises(AdgenError, match="needs times from the last one"):
        fit.predict(T[3])


def test_series_in_any_order_with_dates_and_gaps():
    order, labels = np.random.default_rng(1).permutation(60), np.repeat(["a", "b"], 30)
    y, dates = np.where(np.arange(60) % 7, Y, np.nan), pd.Timestamp("2024-01-01") + pd.to_timedelta(T, "D")
    fit = ornstein_uhlenbeck(y[order], dates[order], series=labels[order])
    parts = [(labels == label) & ~np.isnan(y) for label in "ab"]
    assert_allclose(fit.loglik, sum(closed_form(estimates(fit), y[rows], T[rows]) for rows in parts))
    assert_allclose(fit.fitted + fit.residuals, y[order])


def test_a_start_in_the_wrong_units_still_finds_the_optimum(fit):
    other = ornstein_uhlenbeck(Y * 1e3, T * 86400)
    assert other.success
    assert_allclose(estimates(other), estimates(fit) * [1 / 86400, 1e3, 1e3 / 86400**0.5, 1e3], rtol=1e-6)


def test_bounds_fixed_values_and_a_prior():
    prior = {("rate", "sigma"): ([0.2, 2.0], [[0.01, 0.005], [0.005, 0.04]])}
    fit = ornstein_uhlenbeck(Y, T, prior=prior, bounds={"mean": (None, 1)}, fixed={"error": 0.3})
    density = multivariate_normal(*prior["rate", "sigma"]).logpdf
    gradient = slopes(lambda theta: closed_form(theta, Y, T) + density(theta[[0, 2]]), estimates(fit), 5e-4)
    assert fit.success and (fit.params["mean"], fit.params["error"]) == (1, 0.3)
    assert_allclose(gradient[[0, 2]], 0, atol=1e-6)
    assert_allclose(fit.loglik, closed_form(estimates(fit), Y, T))
    assert all(words in fit.summary() for words in ("at upper bound", "fixed", "posterior"))


def test_the_plot_shows_the_standardised_residuals(fit):
    assert_allclose(fit.plot().axes[1].lines[0].get_xydata(), np.c_[T, fit.residuals / fit.fitted_se])


def test_hidden_states_inputs_and_partly_missing_outputs(monkeypatch):
    monkeypatch.setenv("ADGEN_BACKEND", "numpy")
    A, G = np.array([[0, 1, 0], [-2, -0.5, 0], [1, 0, 0]]), np.array([[0.3, 0], [0.2, 0.5], [0, 0.1]])
    H, E, first = np.array([[1, 0, 0], [0, 1, 1]]), np.array([[0.2, 0], [0.1, 0.3]]), np.array([1, 0, -1])
    t, heat, y = T[:6], np.cos(T[:6]), Y[:12].reshape(6, 2) - 3
    y[[0, 2, 2, 4], [1, 0, 1, 0]] = np.nan
    parts = {"diffusion": G, "observe": lambda x: H @ x, "noise": E, "initial": first, "initial_sd": 0.5}
    parts["drift"] = lambda x, t, heat, gain: A @ x + np.array([0.1 * t, gain * heat, 0])
    fit = sde(y, t, inputs={"heat": heat}, hold="linear", fixed={"gain": 2}, **parts)

    def rates(time, moments):
        half = A @ moments[3:].reshape(3, 3)
        force = [0.1 * time, 2 * np.interp(time, t, heat), 0]
        return np.r_[A @ moments[:3] + force, (half + half.T + G @ G.T).ravel()]

    moments = [np.r_[first, np.eye(3).ravel() / 4]]
    for span in zip(t, t[1:]):
        moments.append(solve_ivp(rates, span, moments[-1], "DOP853", rtol=1e-12, atol=1e-12).y[:, -1])

    def block(i, j):
        if i < j:
            return block(j, i).T
        return H @ expm(A * (t[i] - t[j])) @ moments[j][3:].reshape(3, 3) @ H.T + (i == j) * E @ E.T

    joint, is_seen = np.block([[block(i, j) for j in range(6)] for i in range(6)]), ~np.isnan(y.ravel())
    means = np.ravel([H @ moment[:3] for moment in moments])
    expected = multivariate_normal.logpdf(y.ravel()[is_seen], means[is_seen], joint[is_seen][:, is_seen])
    assert fit.nobs == 8 and fit.integration_error == 0
    assert_allclose(fit.loglik, expected, rtol=1e-10)


def test_stiff_dynamics_are_discretised_to_rounding():
    A, W = np.array([[-1e7, 1e7], [0, -1e-3]]), np.eye(2)
    transition, _, _, noise = discretised(A, W, 50.0, np.arange(16.0, 0, -1))
    slow = np.exp(-0.05)
    exact, stationary = np.array([[0, slow / (1 - 1e-10)], [0, slow]]), solve_continuous_lyapunov(A, -W)
    assert_allclose(transition, exact, rtol=1e-13, atol=1e-15)
    assert_allclose(noise, stationary - exact @ stationary @ exact.T, rtol=1e-11)


def harvested(x, t, rate, capacity, harvest):
    return rate * x * (1 - x / capacity) - (harvest * x if t >= 6 else 0 * x)


def extended_filter(y, t, rate, capacity, harvest, sigma, error):
    """One series of `harvested`, observed by its logarithm, with the Jacobians worked out on paper."""

    def rates(time, moments, net):
        x, P = moments
        return net * x - rate * x * x / capacity, 2 * (net - 2 * rate * x / capacity) * P + (sigma * x) ** 2

    x, P, total = 5.0, 0.25, 0.0
    for k, value in enumerate(y):
        if k:
            net = rate - harvest * (t[k - 1] >= 6)
            x, P = solve_ivp(rates, t[k - 1 : k + 1], [x, P], args=(net,), rtol=1e-10, atol=1e-12).y[:, -1]
        variance = P / x**2 + error**2
        total += norm.logpdf(value, np.log(x), np.sqrt(variance))
        x, P = x + P / x / variance * (value - np.log(x)), P - (P / x) ** 2 / variance
    return total


def test_a_simulated_nonlinear_model_is_recovered():
    truth = {"rate": 0.9, "capacity": 100, "harvest": 0.3, "sigma": 0.08, "error": 0.05}
    random, t, h = np.random.default_rng(2), np.arange(25) / 2, 0.005
    path = [5 + 0.5 * random.normal(size=8)]
    for step in range(2400):
        path.append(path[-1] + h * harvested(path[-1], step * h, 0.9, 100, 0.3))
        path[-1] += 0.08 * path[-2] * np.sqrt(h) * random.normal(size=8)
    y = np.log(path[::100]).T + 0.05 * random.normal(size=(8, 25))
    parts = {"diffusion": lambda x, sigma: sigma * x, "observe": lambda x: np.log(x), "noise": "error"}
    parts |= {"drift": harvested, "initial": 5, "initial_sd": 0.5, "series": np.repeat(range(8), 25)}
    start = {"rate": 0.5, "capacity": 60, "harvest": 0, "sigma": 0.3, "error": 0.2}
    fit = sde(y.ravel(), np.tile(t, 8), start=start, **parts)
    assert fit.success and "Extended Kalman filter" in fit.summary()
    assert np.all(np.abs(estimates(fit) - list(truth.values())) < 3 * fit.stderr)
    assert np.all(fit.stderr < 0.2 * estimates(fit))
    assert_allclose(fit.loglik, sum(extended_filter(row, t, **fit.params) for row in y), atol=1e-3, rtol=0)
    # The harvest begins at an observation, which must not cost the integration its order.
    assert fit._steps.max() <= 16


@pytest.mark.parametrize(
    ("drift", "is_linear"),
    [
        (lambda x, theta: np.exp(theta[0]) * x[::-1] / theta[1] - x.sum(), True),
        (lambda x, theta: x * x[0], False),
        (lambda x, theta: theta / x, False),
        (lambda x, theta: np.where(x > 100, 0.0, theta * x), False),
        (lambda x, theta: -x if x[0] < 100 else theta * x, False),
    ],
)
def test_linearity_is_read_from_the_code_and_not_from_one_point(drift, is_linear):
    assert Structure(traced(drift, (np.ones(2), np.ones(2)), ["x", "theta"]).block).is_affine("x") == is_linear


def test_an_estimated_initial_state_that_leaves_no_maximum_is_explained(monkeypatch):
    monkeypatch.setenv("ADGEN_BACKEND", "numpy")
    parts = {"drift": 0, "diffusion": 1, "noise": "error", "initial": "first", "states": 2}
    fit = sde([[1, 1], [2, 0], [2.5, 1]], [0, 1, 2], start={"first": 1, "error": 0.1}, maxiter=30, **parts)
    assert not fit.success and "Give initial_sd" in fit.message


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"y": Y[:4], "t": T[:4]}, "too few observations"),
        ({"y": np.ones(60)}, "y is constant"),
        ({"y": np.r_[Y[1:], np.inf]}, "y is infinite at observation 60"),
        ({"t": T[1:]}, "the lengths differ: t has 59"),
        ({"inputs": np.r_[np.nan, T[1:]]}, "an input is missing at observation 1"),
        ({"drift": lambda x, rate, mean, gain: x}, "drift asks for 'gain'"),
        ({"drift": "rate * (mean - x)"}, "Write a formula as a function"),
        ({"drift": lambda x, rate, mean: None}, "drift returns nothing"),
        ({"drift": lambda x, rate, mean: x[1]}, "here of length 1"),
        ({"drift": lambda x, rate, mean: [rate, mean]}, "drift has 2 values"),
        ({"diffusion": None}, "diffusion must be a function"),
        ({"noise": 0.1}, "no function takes the parameter error"),
        ({"start": START | {"rate": -1}}, "no stationary state"),
        ({"start": START | {"sigma": 0, "error": 0}}, "no variance"),
        ({"prior": {"rate": (1, -1)}}, "a positive standard deviation"),
    ],
)
def test_bad_input_is_named(changes, cause):
    with pytest.raises(AdgenError, match=cause):
        ornstein_uhlenbeck(**{"y": Y, "t": T} | changes)

"""Objectives as people write them, each with the best forms that we found for JAX and CasADi."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.special import gammaln, logsumexp


class Workload(NamedTuple):
    objective: Callable[..., Any]
    for_jax: Callable[..., Any]  # takes jax first
    for_casadi: Callable[..., Any] | None  # takes casadi first
    example: Callable[[int], tuple]
    size: int
    is_loop: bool = False
    is_linear: bool = True  # in its size


def garch(theta: Any, y: Any) -> Any:
    mean, omega, alpha, beta = theta
    shock = y - mean
    h = np.empty(len(y))
    h[0] = np.var(y)
    for t in range(1, len(y)):
        h[t] = omega + alpha * shock[t - 1] ** 2 + beta * h[t - 1]
    return 0.5 * np.sum(np.log(h) + shock**2 / h)


def garch_for_jax(jax: Any, theta: Any, y: Any) -> Any:
    squares = (y - theta[0]) ** 2
    h = jax.lax.scan(lambda h, square: (theta[1] + theta[2] * square + theta[3] * h, h), y.var(), squares)[1]
    return 0.5 * (jax.numpy.log(h) + squares / h).sum()


def garch_for_casadi(ca: Any, theta: Any, y: Any) -> Any:
    h, total = np.var(y), 0
    for value in y:
        square = (value - theta[0]) ** 2
        total, h = total + ca.log(h) + square / h, theta[1] + theta[2] * square + theta[3] * h
    return 0.5 * total


def _filter_step(xp: Any, theta: Any, state: Any, P: Any, observed: Any) -> tuple:
    """A trend with an AR(2) cycle: four states."""
    T = xp.array([[1.0, 1.0, 0.0, 0.0], [0.0, 1.0, 0.0, 0.0], [0.0, 0.0, theta[0], theta[1]], [0.0, 0.0, 1.0, 0.0]])
    Z, variances = xp.array([1.0, 0.0, 1.0, 0.0]), xp.exp(theta[2:])
    error, F = observed - Z @ state, Z @ P @ Z + variances[3]
    gain = P @ Z / F
    noise = xp.diag(xp.array([variances[0], variances[1], variances[2], 0.0]))
    return T @ (state + gain * error), T @ (P - F * xp.outer(gain, gain)) @ T.T + noise, xp.log(F) + error**2 / F


def kalman(theta: Any, y: Any) -> Any:
    state, P, total = np.zeros(4), np.eye(4), 0.0
    for observed in y:
        state, P, term = _filter_step(np, theta, state, P, observed)
        total += 0.5 * term
    return total


def kalman_for_jax(jax: Any, theta: Any, y: Any) -> Any:
    def step(carried: tuple, observed: Any) -> tuple:
        *following, term = _filter_step(jax.numpy, theta, *carried, observed)
        return tuple(following), term

    return 0.5 * jax.lax.scan(step, (jax.numpy.zeros(4), jax.numpy.eye(4)), y)[1].sum()


def kalman_for_casadi(ca: Any, theta: Any, y: Any) -> Any:
    T = ca.sparsify(ca.blockcat([[1, 1, 0, 0], [0, 1, 0, 0], [0, 0, theta[0], theta[1]], [0, 0, 1, 0]]))
    Z, variances = ca.sparsify(ca.DM([1, 0, 1, 0])), ca.exp(theta[2:])
    state, P, noise, total = ca.DM.zeros(4), ca.DM.eye(4), ca.diag(ca.vertcat(variances[:3], 0)), 0
    for observed in y:
        error, F = observed - Z.T @ state, Z.T @ P @ Z + variances[3]
        gain = P @ Z / F
        state, P = T @ (state + gain * error), T @ (P - F * gain @ gain.T) @ T.T + noise
        total += ca.log(F) + error**2 / F
    return 0.5 * total


def poisson_by_rows(beta: Any, X: Any, y: Any) -> Any:
    total = 0.0
    for i in range(len(y)):
        eta = X[i] @ beta
        total += np.exp(eta) - y[i] * eta
    return total


def poisson_for_jax(jax: Any, beta: Any, X: Any, y: Any) -> Any:
    return (jax.numpy.exp(X @ beta) - y * (X @ beta)).sum()


def poisson_for_casadi(ca: Any, beta: Any, X: Any, y: Any) -> Any:
    eta = X @ beta
    return ca.sum1(ca.exp(eta) - y * eta)


def logit(beta: Any, X: Any, y: Any) -> Any:
    eta = X @ beta
    return np.sum(np.logaddexp(0, eta) - y * eta)


def logit_for_jax(jax: Any, beta: Any, X: Any, y: Any) -> Any:
    return (jax.numpy.logaddexp(0, X @ beta) - y * (X @ beta)).sum()


def logit_for_casadi(ca: Any, beta: Any, X: Any, y: Any) -> Any:
    eta = X @ beta
    return ca.sum1(ca.log1p(ca.exp(eta)) - y * eta)


def _negative_binomial(xp: Any, gammaln: Any, theta: Any, X: Any, y: Any) -> Any:
    mean, k = xp.exp(X @ theta[:-1]), xp.exp(theta[-1])
    return -xp.sum(gammaln(y + k) - gammaln(k) + k * xp.log(k / (k + mean)) + y * xp.log(mean / (k + mean)))


def negative_binomial(theta: Any, X: Any, y: Any) -> Any:
    return _negative_binomial(np, gammaln, theta, X, y)


def negative_binomial_for_jax(jax: Any, *arguments: Any) -> Any:
    return _negative_binomial(jax.numpy, jax.scipy.special.gammaln, *arguments)


def _mixture(xp: Any, logsumexp: Any, theta: Any, y: Any) -> Any:
    weights, means, log_sds = theta.reshape(3, -1)
    terms = weights - logsumexp(weights) - log_sds - 0.5 * ((y[:, None] - means) * xp.exp(-log_sds)) ** 2
    return -xp.sum(logsumexp(terms, axis=1))


def mixture(theta: Any, y: Any) -> Any:
    return _mixture(np, logsumexp, theta, y)


def mixture_for_jax(jax: Any, *arguments: Any) -> Any:
    return _mixture(jax.numpy, jax.scipy.special.logsumexp, *arguments)


def cox(beta: Any, X: Any, event: Any, xp: Any = np) -> Any:
    eta = X @ beta
    return -xp.sum(event * (eta - xp.log(xp.cumsum(xp.exp(eta)))))


def _kriging(xp: Any, factor: Any, solve: Any, theta: Any, x: Any, y: Any) -> Any:
    sill, scale, nugget = xp.exp(theta)
    L = factor(sill * xp.exp(-xp.abs(x[:, None] - x) / scale) + nugget * xp.eye(len(x)), lower=True)
    return 0.5 * y @ solve(L, y) + xp.sum(xp.log(xp.diag(L[0])))


def kriging(theta: Any, x: Any, y: Any) -> Any:
    return _kriging(np, cho_factor, cho_solve, theta, x, y)


def kriging_for_jax(jax: Any, *arguments: Any) -> Any:
    return _kriging(jax.numpy, jax.scipy.linalg.cho_factor, jax.scipy.linalg.cho_solve, *arguments)


def rosenbrock(x: Any) -> Any:
    return (100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2).sum()


def rosenbrock_for_casadi(ca: Any, x: Any) -> Any:
    return 100 * ca.sumsqr(x[1:] - x[:-1] ** 2) + ca.sumsqr(1 - x[:-1])


def _noise(*shape: int) -> np.ndarray:
    return np.random.default_rng(shape).normal(size=shape)


def _regression(columns: int, extra: int = 0, largest: int = 1) -> Callable[[int], tuple]:
    def example(rows: int) -> tuple:
        y = np.minimum(np.random.default_rng(0).geometric(0.5, rows) - 1.0, largest)
        return 0.1 * _noise(columns + extra), _noise(rows, columns), y

    return example


WORKLOADS = {
    "GARCH(1,1) loop": Workload(
        garch, garch_for_jax, garch_for_casadi, lambda n: (np.array([0.0, 0.1, 0.1, 0.8]), _noise(n)), 10_000, True
    ),
    "Kalman filter, 4 states": Workload(
        kalman,
        kalman_for_jax,
        kalman_for_casadi,
        lambda n: (np.array([0.5, -0.2, -2, -4, -1, 0]), _noise(n)),
        2000,
        True,
    ),
    "Poisson, a loop over rows": Workload(
        poisson_by_rows, poisson_for_jax, poisson_for_casadi, _regression(8, largest=99), 20_000
    ),
    "logit, 20 columns": Workload(logit, logit_for_jax, logit_for_casadi, _regression(20), 100_000),
    "negative binomial": Workload(
        negative_binomial, negative_binomial_for_jax, None, _regression(10, 1, largest=99), 100_000
    ),
    "normal mixture": Workload(mixture, mixture_for_jax, None, lambda n: (0.5 * _noise(9), 2 * _noise(n)), 100_000),
    "Cox regression": Workload(cox, lambda jax, *data: cox(*data, jax.numpy), None, _regression(10), 50_000),
    "kriging, dense": Workload(
        kriging,
        kriging_for_jax,
        None,
        lambda n: (np.log([1, 2, 0.1]), np.linspace(0, 20, n), _noise(n)),
        1000,
        is_linear=False,
    ),
    "Rosenbrock": Workload(
        rosenbrock, lambda _, x: rosenbrock(x), rosenbrock_for_casadi, lambda n: (_noise(n),), 10, is_linear=False
    ),
}

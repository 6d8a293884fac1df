"""Objectives as people write them, each with the best form that we found for JAX."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np


class Workload(NamedTuple):
    objective: Callable[..., Any]
    for_jax: Callable[..., Any]
    example: Callable[[int], tuple]
    size: int


def garch(theta: Any, y: Any) -> Any:
    mean, omega, alpha, beta = theta
    shock = y - mean
    h = np.empty(len(y))
    h[0] = np.var(y)
    for t in range(1, len(y)):
        h[t] = omega + alpha * shock[t - 1] ** 2 + beta * h[t - 1]
    return 0.5 * np.sum(np.log(h) + shock**2 / h)


def garch_for_jax(theta: Any, y: Any) -> Any:
    from jax import lax
    from jax import numpy as jnp

    squares = (y - theta[0]) ** 2
    h = lax.scan(lambda h, square: (theta[1] + theta[2] * square + theta[3] * h, h), jnp.var(y), squares)[1]
    return 0.5 * jnp.sum(jnp.log(h) + squares / h)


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


def kalman_for_jax(theta: Any, y: Any) -> Any:
    from jax import lax
    from jax import numpy as jnp

    def step(carried: tuple, observed: Any) -> tuple:
        *following, term = _filter_step(jnp, theta, *carried, observed)
        return tuple(following), term

    return 0.5 * jnp.sum(lax.scan(step, (jnp.zeros(4), jnp.eye(4)), y)[1])


def _logit(xp: Any, beta: Any, X: Any, y: Any) -> Any:
    eta = X @ beta
    return xp.sum(xp.logaddexp(0, eta) - y * eta)


def logit(beta: Any, X: Any, y: Any) -> Any:
    return _logit(np, beta, X, y)


def logit_for_jax(beta: Any, X: Any, y: Any) -> Any:
    from jax import numpy as jnp

    return _logit(jnp, beta, X, y)


def _noise(*shape: int) -> np.ndarray:
    return np.random.default_rng(0).normal(size=shape)


WORKLOADS = {
    "GARCH(1,1) loop": Workload(garch, garch_for_jax, lambda n: (np.array([0.0, 0.1, 0.1, 0.8]), _noise(n)), 10_000),
    "Kalman filter, 4 states": Workload(
        kalman, kalman_for_jax, lambda n: (np.array([0.5, -0.2, -2, -4, -1, 0]), _noise(n)), 2000
    ),
    "logit, 20 columns": Workload(
        logit, logit_for_jax, lambda n: (0.1 * _noise(20), _noise(n, 20), 1.0 * (_noise(n) > 0)), 100_000
    ),
}

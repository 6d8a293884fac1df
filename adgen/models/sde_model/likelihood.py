"""The Kalman filter and its likelihood, in plain NumPy for adgen to differentiate.

The model's functions are generated modules of (x, t, u, theta), so the filter gets their Jacobians by the state from
adgen. Those of the diffusion, the noise and the initial spread return covariance matrices.
"""

from collections.abc import Callable
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

Array = np.ndarray

# With |A| h at most _SHORT, the series' remainder is below rounding after _TERMS terms.
_SHORT, _TERMS = 0.125, 12
# The classical Runge-Kutta method: each stage's place in the step, and its weight.
_NODES, _WEIGHTS = np.array([0.0, 0.5, 0.5, 1.0]), np.array([1.0, 2.0, 2.0, 1.0]) / 6
# The stages stay this share inside a gap, so that a function which jumps at an observation's time is smooth in each.
_MARGIN = 1e-9


class Form(NamedTuple):
    """What shapes a filter's code."""

    states: int
    outputs: int
    is_exact: bool  # the dynamics are discretised, not integrated
    has_ramp: bool  # the drift moves between two times
    is_interpolated: bool  # inputs are linear between times
    origin: str  # of the initial state: "given", "observed" or "stationary"


def discretised(A: Array, W: Array, gap: float, terms: Array) -> tuple[Array, Array, Array, Array]:
    """Over a gap of dx = (A x + b) dt + dw with cov(dw) = W dt: what multiplies x, b and a ramp in b, and the noise.

    Series give them for a short step, which is then doubled. Nothing is inverted and no exp(-A h) is formed, so A may
    be singular or stiff. exp(A h) - I is carried, since beside 1 a slow rate would lose its digits.
    """
    norm, h, doublings, identity = np.sum(np.abs(A)), gap, 0, np.eye(len(A))
    while norm * h > _SHORT:
        h, doublings = h / 2, doublings + 1
    Z, ramp, Q = A * h, identity, W
    for k in terms:
        ramp = identity + Z @ ramp / (k + 2)
        half = Z @ Q / (k + 1)
        Q = W + half + half.T
    level = identity + Z @ ramp / 2
    change, level, ramp, Q = Z @ level, level * h, ramp * (h / 2), Q * h
    for _ in range(doublings):
        transition = identity + change
        Q = Q + transition @ Q @ transition.T
        ramp = (ramp + transition @ ramp + level) / 2
        level = level + transition @ level
        change = change + transition @ change
    return identity + change, level, ramp, Q


def updated(x: Array, P: Array, errors: Array, H: Array, R: Array, is_seen: Array) -> tuple[Array, Array, Any]:
    """The state given one row's observed outputs, and their negative log density.

    The noise joins the state, and the outputs are taken one by one. So R may be full or singular, and a variance that
    is not positive gives NaN, not an error.
    """
    n, m = len(x), len(errors)
    rows, shift, joint, term = np.hstack([H, np.eye(m)]), np.zeros(n + m), np.zeros((n + m, n + m)), 0.0
    joint[:n, :n] = P
    joint[n:, n:] = R
    for j in range(m):
        if is_seen[j]:
            row = rows[j]
            covariance = joint @ row
            variance, error = row @ covariance, errors[j] - row @ shift
            gain = covariance / variance
            shift = shift + gain * error
            # Joseph's form: the second step removes the first one's rounding, which a vague prior makes large.
            joint = joint - np.outer(gain, covariance)
            joint = joint - np.outer(joint @ row, gain)
            term += (np.log(2 * np.pi * variance) + error**2 / variance) / 2
    return x + shift[:n], (joint[:n, :n] + joint[:n, :n].T) / 2, term


def filter_for(form: Form, modules: dict[str, ModuleType]) -> tuple[Callable[..., Any], Callable[..., Any]]:
    """The objective, and the table that has a row of `Filtered` for each time."""
    n, m, is_exact, has_ramp, is_interpolated, origin = form
    drift, linearised_drift = modules["drift"].value, modules["drift"].value_and_jacobian
    observation = modules["observe"].value_and_jacobian
    diffusion, noise, initial, spread = (
        modules[role].value for role in ("diffusion", "noise", "initial", "initial_sd")
    )
    terms = np.arange(_TERMS + 2.0 * n, 0, -1)  # a chain of n integrators starts at the power 2 n

    def transitions(theta: Array, t: Array, u: Array, sources: Array, gaps: Array) -> Array:
        table, zero = np.zeros((len(gaps), 4, n, n)), np.zeros(n)
        for i in range(len(gaps)):
            at = (zero, t[sources[i]], u[sources[i]], theta)
            transition, level, ramp, Q = discretised(linearised_drift(*at)[1], diffusion(*at), gaps[i], terms)
            table[i, 0], table[i, 1], table[i, 3] = transition, level, Q
            if has_ramp:
                table[i, 2] = ramp
        return table

    def jumped(theta: Array, x: Array, P: Array, step: Array, t0: float, t1: float, u0: Array, u1: Array) -> tuple:
        force = drift(np.zeros(n), t0, u0, theta)
        x = step[0] @ x + step[1] @ force
        if has_ramp:
            x = x + step[2] @ (drift(np.zeros(n), t1, u1, theta) - force)
        return x, step[0] @ P @ step[0].T + step[3]

    def integrated(theta: Array, x: Array, P: Array, steps: int, t0: float, t1: float, u0: Array, u1: Array) -> tuple:
        for step in range(steps):
            # Slightly uneven: even steps, and their halves, could all meet a periodic drift in the same phase.
            begin, end = [i / steps * (1 + (1 - i / steps) / (2 * np.pi)) for i in (step, step + 1)]
            h = (t1 - t0) * (end - begin)
            x_next, P_next, x_rate, P_rate = x, P, np.zeros(n), np.zeros((n, n))
            for node, weight in zip(_NODES, _WEIGHTS):
                share = _MARGIN + (1 - 2 * _MARGIN) * (begin + node * (end - begin))
                at = (x + node * h * x_rate, t0 + share * (t1 - t0), u0 + share * (u1 - u0), theta)
                x_rate, A = linearised_drift(*at)
                half = A @ (P + node * h * P_rate)
                P_rate = half + half.T + diffusion(*at)
                x_next, P_next = x_next + weight * h * x_rate, P_next + weight * h * P_rate
            x, P = x_next, P_next
        return x, P

    def run(theta: Array, rows: tuple) -> tuple[Any, Array]:
        t, u, y, is_seen, before, plan, sources, gaps = rows
        if is_exact:
            table = transitions(theta, t, u, sources, gaps)
        total, report, x, P = 0.0, np.zeros((len(t), 1 + 2 * m + 2 * n)), np.zeros(n), np.zeros((n, n))
        for k in range(len(t)):
            last, values = before[k], y[k].reshape(m)
            interval = (t[last], t[k], u[last], u[k] if is_interpolated else u[last])
            if is_exact:
                x, P = jumped(theta, x, P, table[plan[k]], *interval)
            else:
                x, P = integrated(theta, x, P, plan[k], *interval)
            if last == k:
                if origin == "given":
                    x, P = initial(np.zeros(n), t[k], u[k], theta), spread(np.zeros(n), t[k], u[k], theta)
                elif origin == "observed":
                    x, P = values, noise(values, t[k], u[k], theta)
                elif not abs(np.trace(table[plan[k], 0])) < 1e-9:  # the endless gap before a series forgets its past
                    x = np.full(n, np.nan)
            mean, H = observation(x, t[k], u[k], theta)
            R = noise(x, t[k], u[k], theta)
            variances = np.sum(H @ P * H, axis=1) + np.diag(R)
            x, P, term = updated(x, P, values - mean, H, R, is_seen[k])
            total += term
            report[k] = np.hstack([term, mean, variances, x, np.diag(P)])
        return total, report

    def objective(theta: Array, prior_mean: Array, prior_root: Array, *rows: Array) -> Any:
        return run(theta, rows)[0] + np.sum((prior_root @ (theta - prior_mean)) ** 2) / 2

    def report(theta: Array, *rows: Array) -> Array:
        return run(theta, rows)[1]

    return objective, report

"""The functions that adgen differentiates for a mixed model. The model's structure is their data.

With W = [Z X] and effects b = factor @ u, the mixed model matrix is C = factor' W'W factor + Q. The factor is the
random effects' covariance factor, relative to the residual's, and the identity for the fixed effects. Q is the
precision of u: the identity or a given matrix, and zero for the fixed effects. So C is regular at a variance of zero.
"""

from typing import Any

import numpy as np
import scipy.sparse

import adgen.sparse


def criterion(
    theta: np.ndarray,
    chart: np.ndarray,
    sources: np.ndarray,
    rows: np.ndarray,
    columns: np.ndarray,
    WtW: Any,
    Q: Any,
    Wty: np.ndarray,
    anchor: np.ndarray,
    Wte: np.ndarray,
    ete: float,
    degrees: float,
    integrates_all: bool,
    leading: int,
) -> Any:
    """-2 log-likelihood up to a constant, with the residual variance and the fixed effects concentrated out.

    REML integrates all effects out, and ML the `leading` ones, which are the random ones. With neither, the part of
    y'Py is left. e = y - W @ anchor is the residual of a nearby fit, from which y'Py is no difference of large numbers.
    """
    entries = np.append(chart @ theta, 1.0)
    factor = scipy.sparse.csr_array((entries[sources], (rows, columns)), shape=Q.shape)
    C = factor.T @ WtW @ factor + Q
    cholesky = adgen.sparse.cholesky(C)
    u = cholesky.solve(factor.T @ Wty)
    step = factor @ u - anchor
    yPy = ete + step @ (WtW @ step - 2 * Wte) + u @ (Q @ u)
    value = degrees * (1 + np.log(2 * np.pi * yPy)) + adgen.sparse.cholesky(C[:leading, :leading]).logdet()
    return value + cholesky.logdet() if integrates_all else value


def criterion_example() -> tuple:
    """Its axes are too long to get kernels of their own, which would serve no other model."""
    random, count, size = np.random.default_rng(0), 25, 30
    W = scipy.sparse.csr_array(np.eye(size) + np.eye(size, k=1) + np.eye(size, k=-3) / 2)
    y, steps = random.standard_normal(size), np.arange(size)
    Q = scipy.sparse.diags_array(1.0 * (steps < 28)).tocsr()
    chart, theta = np.eye(28, count) + 0.02, random.uniform(0.5, 1.5, count)
    return theta, chart, np.minimum(steps, 28), steps, steps, W.T @ W, Q, W.T @ y, 0 * y, W.T @ y, y @ y, 28.0, True, 28


def spreads(parameters: np.ndarray, transform: np.ndarray) -> np.ndarray:
    """A term's variances and then its correlation matrix, from the log of the residual variance and its factor."""
    factor = transform @ parameters[1:].reshape(transform.shape)
    squares = np.sum(factor**2, axis=1)
    directions = factor / np.sqrt(squares)[:, None]
    return np.concatenate([np.exp(parameters[0]) * squares, (directions @ directions.T).ravel()])


def spreads_example() -> tuple:
    return np.array([0.3, 1.0, 0.2, -0.4, 0.7]), np.array([[1.0, 0.5], [0.0, 2.0]])

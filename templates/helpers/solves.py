"""Linear systems whose right-hand sides have any rank."""

import math

import numpy as np
from scipy import linalg


def _solve(A: np.ndarray, B: np.ndarray) -> np.ndarray:
    """Solve A X = B along the first axis of B."""
    return np.linalg.solve(A, B.reshape(len(B), math.prod(B.shape[1:]))).reshape(B.shape)


def _solve_triangular(A: np.ndarray, B: np.ndarray, lower: bool) -> np.ndarray:
    """Solve A X = B along the first axis of B, reading one triangle of A."""
    columns = B.reshape(len(B), math.prod(B.shape[1:])).astype(np.float64, copy=False)
    if not B.size and A.shape == (len(B), len(B)):
        return np.zeros(B.shape)
    return linalg.solve_triangular(A, columns, lower=lower, check_finite=False).reshape(B.shape)


def _inverse_or_nan(A: np.ndarray) -> np.ndarray:
    """The inverse, or NaN for a singular matrix: slogdet does not raise at one, so its derivative must not."""
    try:
        return np.linalg.inv(A)
    except np.linalg.LinAlgError:
        return np.full(A.shape, np.nan)


def _discrete_lyapunov(A: np.ndarray, Q: np.ndarray) -> np.ndarray:
    """Solve X = A X A' + Q over the first two axes of Q."""
    n, count = len(A), math.prod(Q.shape[2:])
    if n < 10 or not count:
        return np.linalg.solve(np.eye(n * n) - np.kron(A, A), Q.reshape(n * n, count)).reshape(Q.shape)
    sides = np.moveaxis(Q.reshape(n, n, count), 2, 0)
    solutions = [linalg.solve_discrete_lyapunov(A, q) if np.isfinite(q).all() else q * np.nan for q in sides]
    return np.stack(solutions, axis=2).reshape(Q.shape)


def _check_finite(x: np.ndarray) -> None:
    """Raise as SciPy's linear algebra does."""
    if not np.isfinite(x).all():
        raise ValueError("array must not contain infs or NaNs")

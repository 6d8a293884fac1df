"""Large dense matrices through one factorisation.

All of it runs on SciPy's BLAS. NumPy's has threads of its own, and the two stall each other when they alternate.
LAPACK reads columns, so it is given transposes, which cost no copy.
"""

import math

import numpy as np
from scipy import linalg


def _try_cholesky(A: np.ndarray) -> np.ndarray | None:
    """The lower factor from the lower triangle, or None if there is none."""
    if A.shape != (len(A), len(A)):
        return None
    upper, info = linalg.lapack.dpotrf(A.T) if A.size else (np.zeros(A.shape), 0)
    return None if info else upper.T


def _confirmed(L: np.ndarray | None) -> np.ndarray:
    """The factor that was tried for, or NumPy's error."""
    if L is None:
        raise np.linalg.LinAlgError("Matrix is not positive definite")
    return L


def _cholesky(A: np.ndarray) -> np.ndarray:
    """np.linalg.cholesky, in half the time."""
    return _confirmed(_try_cholesky(A)) if A.shape == (len(A), len(A)) else np.linalg.cholesky(A)


def _cholesky_inverse(L: np.ndarray) -> np.ndarray:
    """The inverse of L @ L.T."""
    inverse = linalg.lapack.dpotri(L.T)[0].T if L.size else np.zeros(L.shape)
    for start in range(0, len(L), 64):  # LAPACK fills one triangle
        block, rest = slice(start, start + 64), slice(start + 64, None)
        inverse[block, block] += np.tril(inverse[block, block], -1).T
        inverse[block, rest] = inverse[rest, block].T
    return inverse


def _cholesky_curvature(L: np.ndarray, D: np.ndarray) -> np.ndarray:
    """trace(P @ D[i] @ P @ D[j]) for all i and j. P is the inverse of L @ L.T; of D[i], the lower triangle counts."""
    traces, moving = np.zeros((len(D), len(D))), np.flatnonzero(D.any(axis=(1, 2)))
    if len(moving):
        M, is_lower = np.zeros((len(moving), *L.shape)), np.tri(len(L), dtype=bool)
        for lane, whitened in zip(moving, M):
            np.copyto(whitened, D[lane], where=is_lower)
            whitened[:] = linalg.lapack.dsygst(whitened.T, L.T, overwrite_a=True)[0].T  # inv(L) @ D @ inv(L).T
            whitened.flat[:: len(L) + 1] *= math.sqrt(0.5)  # the other entries count twice
        upper = linalg.blas.dsyrk(2.0, M.reshape(len(M), -1).T, trans=1)
        traces[np.ix_(moving, moving)] = upper + np.triu(upper, 1).T
    return traces


def _is_symmetric(A: np.ndarray) -> bool:
    """Up to the rounding of its entries."""
    scale = np.sqrt(np.abs(np.diag(A)))
    for start in range(0, len(A), 32):
        rows, columns = slice(start, start + 32), slice(start + 32)
        gap = np.abs(A[rows, columns] - A[columns, rows].T)
        if gap.any() and not (gap <= 1e-15 * (np.abs(A[rows, columns]) + scale[rows, None] * scale[columns])).all():
            return False
    return True


def _factors(A: np.ndarray) -> tuple:
    """(L, None) for a matrix that is symmetric and safely positive definite, else its LU factors and pivots."""
    if A.shape != (len(A), len(A)):
        return None, None
    L = _try_cholesky(A) if _is_symmetric(A) else None
    # Rounding can give a singular matrix a Cholesky factor, where NumPy's elimination finds the zero.
    if L is not None and (np.diag(L) ** 2 > 1e-11 * np.diag(A)).all():
        return L, None
    return linalg.lapack.dgetrf(A)[:2]


def _require_regular(factors: tuple) -> None:
    """Raise as np.linalg.solve does."""
    if factors[0] is None or not np.diag(factors[0]).all():
        raise np.linalg.LinAlgError("Singular matrix" if factors[0] is not None else "The matrix must be square")


def _factored_slogdet(factors: tuple) -> tuple[float, float]:
    """np.linalg.slogdet of the matrix with these factors."""
    factor, pivots = factors
    if factor is None:
        _require_regular(factors)
    diagonal = np.diag(factor)
    if pivots is None:
        return np.float64(1), 2 * np.sum(np.log(diagonal))
    if not diagonal.all():
        return np.float64(0), np.float64(-np.inf)
    flips = np.sum(pivots != np.arange(len(pivots))) + np.sum(diagonal < 0)
    return (-1.0) ** flips, np.sum(np.log(np.abs(diagonal)))


def _factored_solve(factors: tuple, B: np.ndarray, transposed: bool = False) -> np.ndarray:
    """Solve A X = B, or A' X = B, along the first axis of B."""
    _require_regular(factors)
    factor, pivots = factors
    if len(B) != len(factor):
        raise ValueError("the right-hand side does not match the matrix")
    if not B.size:
        return np.zeros(B.shape)
    if pivots is None:
        return linalg.lapack.dpotrs(factor.T, B.reshape(len(B), -1))[0].reshape(B.shape)
    return linalg.lapack.dgetrs(factor, pivots, B.reshape(len(B), -1), trans=transposed)[0].reshape(B.shape)


def _factored_inverse(factors: tuple, quiet: bool = False) -> np.ndarray:
    """With `quiet`, NaN for a singular matrix: slogdet does not raise at one, so its derivative must not."""
    factor, pivots = factors
    if quiet and factor is not None and not np.diag(factor).all():
        return np.full(factor.shape, np.nan)
    _require_regular(factors)
    if pivots is None:
        return _cholesky_inverse(factor)
    return linalg.lapack.dgetri(factor, pivots, lwork=128 * len(factor))[0]


def _factored_curvature(factors: tuple, D: np.ndarray) -> np.ndarray:
    """trace(P @ D[i] @ P @ D[j]) for all i and j, where P is the inverse of the matrix with these factors."""
    traces, moving = np.zeros((len(D), len(D))), np.flatnonzero(D.any(axis=(1, 2)))
    if factors[1] is None and all(_is_symmetric(D[lane]) for lane in moving):
        return _cholesky_curvature(factors[0], D)
    if not np.diag(factors[0]).all():
        return traces * np.nan
    if len(moving):
        W = np.array([_factored_solve(factors, D[lane]) for lane in moving])
        traces[np.ix_(moving, moving)] = _tensordot(W, W, ([1, 2], [2, 1]))
    return traces


def _each_times(D: np.ndarray, X: np.ndarray, part: str) -> np.ndarray:
    """D[k] @ X for each k, along a new last axis. D[k] is taken "whole", "transposed", or from its "lower" triangle."""
    if part == "whole":
        return np.moveaxis(_tensordot(D, X, (2, 0)), 0, -1)
    products = np.zeros((*X.shape, len(D)))
    columns = np.asfortranarray(X.reshape(len(X), math.prod(X.shape[1:])))
    for lane, matrix in enumerate(D if X.size else ()):
        if part == "transposed":
            product = _tensordot(matrix, columns, (0, 0))
        elif X.ndim == 1:
            product = linalg.blas.dsymv(1.0, matrix.T, X)
        else:
            product = linalg.blas.dsymm(1.0, matrix.T, columns)
        products[..., lane] = product.reshape(X.shape)
    return products


def _tensordot(a: np.ndarray, b: np.ndarray, axes: tuple) -> np.ndarray:
    """np.tensordot on SciPy's BLAS."""
    first, second = ([side] if isinstance(side, int) else side for side in axes)
    left = a.transpose(*first, *(axis for axis in range(a.ndim) if axis not in first))
    right = b.transpose(*second, *(axis for axis in range(b.ndim) if axis not in second))
    summed, shape = left.shape[: len(first)], left.shape[len(first) :] + right.shape[len(second) :]
    if summed != right.shape[: len(second)] or not a.size or not b.size:
        return np.tensordot(a, b, axes)
    left, right = left.reshape(math.prod(summed), -1), right.reshape(math.prod(summed), -1)
    flip_right, flip_left = right.flags.f_contiguous, not left.flags.f_contiguous
    operands = right if flip_right else right.T, left.T if flip_left else left
    return linalg.blas.dgemm(1.0, *operands, trans_a=flip_right, trans_b=flip_left).T.reshape(shape)

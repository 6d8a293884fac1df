"""Derivatives of determinants and eigenvectors, with care at singular matrices and at ties."""

import numpy as np


def _cofactors(A: np.ndarray) -> np.ndarray:
    """The derivative of det(A), also where A is singular."""
    if not np.isfinite(A).all():
        return np.full(A.shape, np.nan)
    U, s, Vt = np.linalg.svd(A)
    return np.sign(np.linalg.det(U @ Vt)) * (U * _products_of_others(s)) @ Vt


def _cofactors_tangent(A: np.ndarray, A_dot: np.ndarray) -> np.ndarray:
    """The derivative of the cofactors along A_dot, whose axes after the second hold many directions."""
    if not np.isfinite(A).all():
        return np.full(A_dot.shape, np.nan)
    U, s, Vt = np.linalg.svd(A)
    diagonal = np.eye(len(s), dtype=bool)
    minors = np.where(diagonal, 0.0, _products_of_others(np.where(diagonal, 1.0, s)))  # all of s but s[i] and s[j]
    E = U.T @ np.moveaxis(A_dot, (0, 1), (-2, -1)) @ Vt.T
    rotated = -minors * E.swapaxes(-2, -1)
    rotated[..., diagonal] = E[..., diagonal] @ minors
    return np.moveaxis(np.sign(np.linalg.det(U @ Vt)) * U @ rotated @ Vt, (-2, -1), (0, 1))


def _products_of_others(x: np.ndarray) -> np.ndarray:
    """For each entry, the product of the others along the last axis, without dividing."""
    products = np.ones(x.shape)
    products[..., 1:] = np.cumprod(x[..., :-1], axis=-1)
    products[..., :-1] *= np.cumprod(x[..., :0:-1], axis=-1)[..., ::-1]
    return products


def _over_gaps(values: np.ndarray, couplings: np.ndarray, strict: bool) -> np.ndarray:
    """couplings[i, j] / (values[j] - values[i]); 0 on the diagonal, and at an uncoupled tie unless `strict`."""
    rounding = 16 * len(values) * np.finfo(float).eps
    gaps = values - values[:, None]
    diagonal = np.eye(len(values), dtype=bool)
    tied = (np.abs(gaps) <= rounding * np.abs(values).max(initial=0)) & ~diagonal
    if tied.any() and (strict or (np.abs(couplings[tied]) > rounding * np.abs(couplings).max(axis=(0, 1))).any()):
        raise np.linalg.LinAlgError(
            "eigenvalues are tied here, so their eigenvectors have no derivative. "
            "Move off the tie, or write the function with cholesky, solve or slogdet."
        )
    dropped = tied | diagonal
    ratios = couplings / np.where(dropped, 1.0, gaps).reshape(gaps.shape + (1,) * (couplings.ndim - 2))
    ratios[dropped] = 0.0
    return ratios

"""The adjoint of the Cholesky factorisation: Smith (1995), section 4.2."""

import numpy as np
from scipy import linalg


def _cholesky_adjoint(L: np.ndarray, L_bar: np.ndarray) -> np.ndarray:
    """The adjoint of a matrix's lower triangle from that of its factor: Smith's recursion, by blocks of columns."""
    n, width = len(L), 128
    Z = np.tril(L_bar).astype(np.float64, copy=False)  # becomes G + G.T, from the last block back
    for start in reversed(range(0, n, width)):
        block, rest = slice(start, start + width), slice(start + width, n)
        D, below = L[block, block], L[rest, block]
        if len(below):
            Z[block, rest] = linalg.blas.dtrsm(1.0, D.T, (Z[rest, block] - Z[rest, rest] @ below).T)
            Z[rest, block] = Z[block, rest].T
            Z[block, block] -= np.tril(Z[block, rest] @ below)
        P = np.tril(D.T @ Z[block, block])
        half = linalg.blas.dtrsm(1.0, D.T, P + np.tril(P, -1).T)
        Z[block, block] = linalg.blas.dtrsm(1.0, D.T, half.T)
    G = np.tril(Z)
    G.flat[:: n + 1] /= 2
    return G


def _cholesky_adjoint_smith(L: np.ndarray, L_bar: np.ndarray) -> np.ndarray:
    """The adjoint of a matrix's lower triangle from that of its factor: Smith's recursion, entry by entry."""
    n = len(L)
    G = np.tril(L_bar).astype(np.float64, copy=False)
    for k in reversed(range(n)):
        for j in range(k + 1, n):
            for i in range(j, n):  # at i == j, both updates go to the same entry
                G[i, k] -= G[i, j] * L[j, k]
                G[j, k] -= G[i, j] * L[i, k]
        for j in range(k + 1, n):
            G[j, k] /= L[k, k]
            G[k, k] -= G[j, k] * L[j, k]
        G[k, k] /= 2 * L[k, k]
    return G

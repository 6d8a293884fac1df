"""The adjoint of the Cholesky factorisation: Smith (1995), section 4.2."""

import numpy as np


def _cholesky_adjoint(L: np.ndarray, L_bar: np.ndarray) -> np.ndarray:
    """The adjoint of a matrix's lower triangle from that of its factor: Smith's recursion, by blocks of columns."""
    n, width = len(L), 64
    Z = np.tril(L_bar).astype(np.float64, copy=False)  # becomes G + G.T, from the last block back
    for start in reversed(range(0, n, width)):
        block, rest = slice(start, start + width), slice(start + width, n)
        upper, below = L[block, block].T, L[rest, block]
        # Not SciPy's triangular solve: its BLAS has threads of its own, which stall NumPy's when the two alternate.
        if len(below):
            Z[block, rest] = np.linalg.solve(upper, (Z[rest, block] - Z[rest, rest] @ below).T)
            Z[rest, block] = Z[block, rest].T
            Z[block, block] -= np.tril(Z[block, rest] @ below)
        P = upper @ Z[block, block]
        half = np.linalg.solve(upper, np.where(np.tri(len(P), dtype=bool), P, P.T))
        S = np.linalg.solve(upper, half.T)
        Z[block, block] = (S + S.T) / 2  # one triangle alone loses many digits if L is ill-conditioned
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

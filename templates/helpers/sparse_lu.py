"""Solves with a general sparse matrix, by SciPy's SuperLU."""

import math
from typing import Any

import numpy as np
from scipy import sparse


def _sparse_lu(rows: Any, columns: Any, values: Any, n_rows: int, n_columns: int, quiet: bool) -> Any:
    """SuperLU's factors. If `quiet`, None for a singular matrix, for which spsolve gives NaN."""
    from scipy.sparse.linalg import splu

    try:
        return splu(sparse.csc_array((values, (rows, columns)), (n_rows, n_columns)))
    except RuntimeError:
        if quiet:
            return None
        raise


def _sparse_lu_solve(factors: Any, rows: Any, columns: Any, values: Any, b: np.ndarray, transposed: bool) -> np.ndarray:
    """The solution along the first axis of b. It is differentiated through the entries, which it does not read."""
    if factors is None:
        return np.full(b.shape, np.nan)
    return factors.solve(b.reshape(len(b), math.prod(b.shape[1:])), "T" if transposed else "N").reshape(b.shape)

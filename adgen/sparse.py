"""The Cholesky factorisation of a sparse matrix, on its own or inside an objective."""

from typing import Any

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike

from adgen.ops.evaluate import helper

__all__ = ["cholesky"]


class _Factor:
    """A factorised matrix. It runs the routines that generated modules carry."""

    def __init__(self, A: Any) -> None:
        self._rows, self._columns, self._values, *self._shape = helper("_entries")(A, "the matrix")
        self._is_array = isinstance(A, scipy.sparse.sparray)
        self._plan = helper("_analysis")(self._rows, self._columns, *self._shape)
        with np.errstate(all="ignore"):
            self._L = helper("_sparse_cholesky")(self._plan, self._rows, self._columns, self._values)

    def logdet(self) -> float:
        """The logarithm of the determinant."""
        return helper("_sparse_logdet")(self._plan, self._L, self._values)

    def solve(self, b: ArrayLike) -> np.ndarray:
        """The solution x of A x = b, for a dense vector or matrix b."""
        sides = helper("_floats")(b, "the right-hand side", ndim=2 if np.ndim(b) > 1 else 1)
        return helper("_sparse_solve")(self._plan, self._L, self._rows, self._columns, self._values, sides)

    def selected_inverse(self) -> Any:
        """The entries of the inverse where A or its transpose stores one, as a CSC matrix or array like A."""
        Z = helper("_takahashi")(self._plan, self._L)
        entries = helper("_selected_inverse")(self._plan, self._L, Z, self._values)
        rows, columns, *slots = helper("_union")(self._rows, self._columns, self._columns, self._rows, *self._shape)
        values = np.empty(len(rows))
        values[slots[0]] = values[slots[1]] = entries
        kind = scipy.sparse.csc_array if self._is_array else scipy.sparse.csc_matrix
        return kind((values, (rows, columns)), shape=self._shape)


def cholesky(A: Any) -> _Factor:
    """Factorise a symmetric positive definite `scipy.sparse` matrix, of which both triangles are stored.

    The result has `logdet()`, `solve(b)` and `selected_inverse()`. Raises LinAlgError, with the row, if A is not
    positive definite, and ValueError if it is not symmetric.
    """
    return _Factor(A)

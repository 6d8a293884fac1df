"""adgen.sparse.cholesky and SciPy's sparse solvers inside an objective."""

from typing import Any

import numpy as np

import adgen.sparse
from adgen.ops.sparse import selected_inverse
from adgen.tracing import arrays
from adgen.tracing.library import composite, native, stands_in
from adgen.tracing.library.intrinsics import operation, unsupported
from adgen.tracing.library.sparse_building import of_scipy
from adgen.tracing.library.sparse_matrices import Sparse, as_sparse, dense, is_sparse, named, require

_selected_inverse = native()(lambda *inputs: arrays.hold(selected_inverse(*map(arrays.value_of, inputs))))


def _right_hand_side(b: Any) -> Any:
    if is_sparse(b) or dense(b).ndim not in (1, 2):
        unsupported("a sparse solve for anything but a dense vector or matrix")
    return np.asarray(dense(b), dtype=float)


class Factor:
    names_of_parts = {"_L": "{}", "_plan": "{}_plan"}

    def __init__(self, A: Any, plan: Any, L: Any) -> None:
        self._A, self._plan, self._L = A, plan, L

    def logdet(self) -> Any:
        return operation("sparse_logdet", self._plan, self._L, self._A._values)

    def solve(self, b: Any) -> Any:
        A = self._A
        return operation("sparse_solve", self._plan, self._L, A._rows, A._columns, A._values, _right_hand_side(b))

    def selected_inverse(self) -> Any:
        A = self._A
        rows, columns, ours, mirrored = operation("union", A._rows, A._columns, A._columns, A._rows, *A._shape)
        source = np.zeros(len(rows), int)
        source[ours] = source[mirrored] = np.arange(len(A._rows))
        return Sparse(rows, columns, _selected_inverse(self._plan, self._L, A._values)[source], A._shape, A._family)


@composite("adgen.sparse.cholesky", takes_data=True)
def cholesky(A: Any) -> Factor:
    if not is_sparse(A):
        raise TypeError("the matrix must be a scipy.sparse matrix of two dimensions")
    A = as_sparse(A).copy()
    plan = named(operation("analysis", A._rows, A._columns, *A._shape), "plan")
    return Factor(A, plan, named(operation("sparse_cholesky", plan, A._rows, A._columns, A._values), "L"))


@stands_in
def _made_outside(thing: Any) -> Factor | None:
    if not isinstance(thing, adgen.sparse._Factor):
        return None
    A = Sparse.__new__(Sparse)
    A._rows, A._columns, A._values, A._shape = thing._rows, thing._columns, thing._values, tuple(thing._shape)
    A._family = "array" if thing._is_array else "matrix", True
    return Factor(A, thing._plan, thing._L)


class LU:
    remedies = dict.fromkeys(
        ("L", "U"),
        "For log |det A|, write adgen.sparse.cholesky(A).logdet() if A is symmetric positive definite, "
        "and else adgen.sparse.cholesky(A.T @ A).logdet() / 2.",
    )

    def __init__(self, A: Any, quiet: bool) -> None:
        self._A = A = as_sparse(A).copy()
        self._factors = operation("sparse_lu", A._rows, A._columns, A._values, *A._shape, quiet=quiet)

    def solve(self, rhs: Any) -> Any:
        A, b = self._A, _right_hand_side(rhs)
        return operation("sparse_lu_solve", self._factors, A._rows, A._columns, A._values, b, transposed=False)


@of_scipy("linalg.splu")
def splu(A: Any, permc_spec: Any = None) -> LU:
    return LU(A, False)


@of_scipy("linalg.spsolve")
def spsolve(A: Any, b: Any, permc_spec: Any = None, use_umfpack: Any = True) -> Any:
    x = LU(A, True).solve(b)
    if x.ndim == 2:
        require(x.shape[1] != 1, "spsolve returns a vector for one column; pass that column as a vector")
    return x

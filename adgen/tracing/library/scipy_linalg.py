"""scipy.linalg's factorisations and solves, each of which reads the triangle that SciPy reads."""

from typing import Any

import numpy as np
from scipy import linalg as scipy_linalg

from adgen.tracing.library import algebra, composite, linalg
from adgen.tracing.library.arguments import ensure, leave_data_to_library, limit, spoil
from adgen.tracing.library.intrinsics import constant, operation, unsupported
from adgen.tracing.library.triangles import lower_mask, upper_mask

# SciPy does not promise what cho_factor leaves in the other triangle, so this asks the installed version.
_KEEPS_OTHER_TRIANGLE = bool(scipy_linalg.cho_factor([[2.0, 1.0], [1.0, 2.0]])[0][1, 0])


def checked(a: Any, check_finite: Any, overwrite: Any = False) -> Any:
    """The argument's entries as floats."""
    entries = np.array(a, float)
    if check_finite:
        operation("check_finite", entries)
    spoil(a, overwrite)
    return entries


def _system(a: Any, b: Any) -> None:
    if a.ndim != 2 or b.ndim not in (1, 2):
        unsupported("this solve for a stack of matrices")


@composite("scipy.linalg.cholesky", as_written=True)
def cholesky(a: Any, lower: Any = False, overwrite_a: Any = False, check_finite: Any = True) -> Any:
    return linalg.cholesky(np.atleast_2d(checked(a, check_finite, overwrite_a)), upper=not constant(lower, "lower"))


@composite("scipy.linalg.cho_factor")
def cho_factor(a: Any, lower: Any = False, overwrite_a: Any = False, check_finite: Any = True) -> Any:
    a, lower = np.atleast_2d(checked(a, check_finite, overwrite_a)), constant(lower, "lower")
    if a.ndim != 2:
        unsupported("cho_factor for a stack of matrices")
    factor = linalg.cholesky(a, upper=not lower)
    if _KEEPS_OTHER_TRIANGLE:
        factor = np.where((lower_mask if lower else upper_mask)(*factor.shape), factor, a)
    return factor, lower


def _solve_factored(lower_factor: Any, b: Any) -> Any:
    half = operation("solve_triangular", lower_factor, b, lower=True)
    return operation("solve_triangular", lower_factor.T, half, lower=False)


@composite("scipy.linalg.cho_solve", takes_data=True)
def cho_solve(c_and_lower: Any, b: Any, overwrite_b: Any = False, check_finite: Any = True) -> Any:
    c, lower = c_and_lower
    c, b = checked(c, check_finite), checked(b, check_finite, overwrite_b)
    _system(c, b)
    return _solve_factored(c if constant(lower, "lower") else c.T, b)


def _is_transposed(trans: Any) -> Any:
    trans = constant(trans, "trans")
    ensure(trans in (0, 1, 2, "N", "T", "C"), "trans must be 0, 1, 2, 'N', 'T' or 'C'")
    return trans not in (0, "N")


def _with_unit_diagonal(a: Any) -> Any:
    return np.where(np.arange(len(a))[:, None] == np.arange(a.shape[1]), 1.0, a)


@composite("scipy.linalg.solve_triangular", as_written=True)
def solve_triangular(
    a: Any,
    b: Any,
    trans: Any = 0,
    lower: Any = False,
    unit_diagonal: Any = False,
    overwrite_b: Any = False,
    check_finite: Any = True,
) -> Any:
    a, b, lower = checked(a, check_finite), checked(b, check_finite, overwrite_b), bool(constant(lower, "lower"))
    _system(a, b)
    if constant(unit_diagonal, "unit_diagonal"):
        a = _with_unit_diagonal(a)
    if _is_transposed(trans):
        a, lower = a.T, not lower
    return operation("solve_triangular", a, b, lower=lower)


def _symmetric(a: Any, lower: Any) -> Any:
    return np.where((lower_mask if lower else upper_mask)(*a.shape), a, a.T)


@composite("scipy.linalg.solve", as_written=True)
def solve(
    a: Any,
    b: Any,
    lower: Any = False,
    overwrite_a: Any = False,
    overwrite_b: Any = False,
    check_finite: Any = True,
    assume_a: Any = None,
    transposed: Any = False,
) -> Any:
    a, b = np.atleast_2d(checked(a, check_finite, overwrite_a)), np.atleast_1d(checked(b, check_finite, overwrite_b))
    structure, lower = constant(assume_a, "assume_a"), constant(lower, "lower")
    transposed = constant(transposed, "transposed")
    _system(a, b)
    if structure in ("pos", "positive definite"):
        return _solve_factored(operation("cholesky", a if lower else a.T), b)
    if structure in ("lower triangular", "upper triangular"):
        return solve_triangular(a, b, int(transposed), structure == "lower triangular", check_finite=False)
    if structure in ("sym", "symmetric", "her", "hermitian"):
        a = _symmetric(a, lower)
    elif structure == "diagonal":
        return solve_triangular(np.diag(np.diag(a)), b, check_finite=False)
    elif structure == "tridiagonal":
        a = np.triu(np.tril(a, 1), -1)
    elif structure not in (None, "gen", "general", "banded"):
        unsupported("a solve with this assume_a")
    return operation("solve", a.T if transposed else a, b)


@composite("scipy.linalg.lu_factor")
def lu_factor(a: Any, overwrite_a: Any = False, check_finite: Any = True) -> Any:
    leave_data_to_library(a)
    lu = checked(a, check_finite, overwrite_a)
    if lu.ndim != 2:
        unsupported("lu_factor for a stack of matrices")
    pivots = np.zeros(min(lu.shape), int)
    for k in range(len(pivots)):
        best = k + np.argmax(np.abs(lu[k:, k]))
        pivots[k] = best
        row = lu[best].copy()
        lu[best] = lu[k].copy()
        lu[k] = row
        limit(row[k] != 0, "the LU factors of a singular matrix have no derivative")
        multipliers = lu[k + 1 :, k] / row[k]
        lu[k + 1 :, k] = multipliers
        lu[k + 1 :, k + 1 :] += np.outer(-multipliers, row[k + 1 :])
    return lu, pivots


@composite("scipy.linalg.lu_solve", takes_data=True)
def lu_solve(lu_and_piv: Any, b: Any, trans: Any = 0, overwrite_b: Any = False, check_finite: Any = True) -> Any:
    lu, pivots = lu_and_piv
    lu, pivots, b = np.asarray(lu, float), np.asarray(pivots), checked(b, check_finite, overwrite_b)
    _system(lu, b)
    ensure(len(lu) == len(b), "the shapes of lu and b are incompatible")
    order = np.arange(len(b))
    for k in range(len(pivots)):
        order[k], order[pivots[k]] = order[pivots[k]], order[k]
    if not _is_transposed(trans):
        half = operation("solve_triangular", _with_unit_diagonal(lu), b[order], lower=True)
        return operation("solve_triangular", lu, half, lower=False)
    half = operation("solve_triangular", lu.T, b, lower=True)
    return operation("solve_triangular", _with_unit_diagonal(lu).T, half, lower=False)[np.argsort(order, kind="stable")]


@composite("scipy.linalg.inv", as_written=True)
def inv(a: Any, overwrite_a: Any = False, check_finite: Any = True) -> Any:
    return linalg.inv(checked(a, check_finite, overwrite_a))


@composite("scipy.linalg.det", as_written=True)
def det(a: Any, overwrite_a: Any = False, check_finite: Any = True) -> Any:
    return linalg.det(checked(a, check_finite, overwrite_a))


@composite("scipy.linalg.norm", as_written=True)
def norm(a: Any, ord: Any = None, axis: Any = None, keepdims: Any = False, check_finite: Any = True) -> Any:
    return algebra.norm(checked(a, check_finite), ord, axis, keepdims)


@composite("scipy.linalg.eigvalsh", as_written=True)
def eigvalsh(a: Any, b: Any = None, *, lower: Any = True, overwrite_a: Any = False, check_finite: Any = True) -> Any:
    a, lower = checked(a, check_finite, overwrite_a), constant(lower, "lower")
    if b is None:
        return linalg.eigvalsh(a, "L" if lower else "U")
    b = checked(b, check_finite)
    _system(a, b)
    factor = operation("cholesky", b if lower else b.T)
    half = operation("solve_triangular", factor, _symmetric(a, lower), lower=True)
    return linalg.eigvalsh(operation("solve_triangular", factor, half.T, lower=True))


@composite("scipy.linalg.eigh")
def eigh(
    a: Any,
    b: Any = None,
    *,
    lower: Any = True,
    eigvals_only: Any = False,
    overwrite_a: Any = False,
    check_finite: Any = True,
) -> Any:
    if constant(eigvals_only, "eigvals_only"):
        return eigvalsh(a, b, lower=lower, overwrite_a=overwrite_a, check_finite=check_finite)
    if b is not None:
        unsupported("generalised eigenvectors")
    # SciPy's driver gives the vectors other signs than NumPy's.
    a = linalg.matrices(checked(a, check_finite, overwrite_a))
    if constant(lower, "lower"):
        return linalg.spectra(a, call="linalg.eigh(_0, check_finite=False)")
    return linalg.spectra(a.mT, call="linalg.eigh(_0.T, lower=False, check_finite=False)")


@composite("scipy.linalg.qr")
def qr(a: Any, overwrite_a: Any = False, *, mode: Any = "full", check_finite: Any = True) -> Any:
    leave_data_to_library(a, in_loops=True)
    a, mode = checked(a, check_finite, overwrite_a), constant(mode, "the mode")
    if mode not in ("economic", "full") or a.ndim != 2:
        unsupported("this kind of QR factorisation")
    if mode == "full":
        limit(a.shape[0] <= a.shape[1], "the full Q of a tall matrix has no derivative: use mode='economic'")
    q, r = linalg.qr(a)
    return q, r


@composite("scipy.linalg.svdvals")
def svdvals(a: Any, overwrite_a: Any = False, check_finite: Any = True) -> Any:
    leave_data_to_library(a, in_loops=True)
    return linalg.svdvals(checked(a, check_finite, overwrite_a))


@composite("scipy.linalg.svd")
def svd(a: Any, full_matrices: Any = True, compute_uv: Any = True, *, check_finite: Any = True) -> Any:
    return unsupported("singular vectors") if constant(compute_uv, "compute_uv") else svdvals(a, False, check_finite)


@composite("scipy.linalg.pinv")
def pinv(a: Any, *, atol: Any = None, rtol: Any = None, check_finite: Any = True) -> Any:
    leave_data_to_library(a, in_loops=True)
    a = linalg.matrices(checked(a, check_finite))
    cutoff = max(a.shape[-2:]) * linalg.EPSILON if rtol is None else rtol
    return linalg.pseudo_inverse(a, cutoff, 0.0 if atol is None else atol)


@composite("scipy.linalg.lstsq")
def lstsq(a: Any, b: Any, cond: Any = None, *, check_finite: Any = True) -> Any:
    leave_data_to_library(a, b, in_loops=True)
    a, b = checked(a, check_finite), checked(b, check_finite)
    solution, squares, rank, values = linalg.least_squares(a, b, linalg.EPSILON if cond is None else cond)
    has_residues = rank == a.shape[1] and a.shape[0] > a.shape[1]
    if b.ndim == 1:
        # SciPy's empty array in the other case would have another rank than this number.
        return solution, squares if has_residues else np.nan, rank, values
    return solution, squares[: len(squares) if has_residues else 0], rank, values

"""numpy.linalg's factorisations and solves. A stack of matrices is a loop over them."""

from collections import namedtuple
from typing import Any

import numpy as np
from numpy.linalg import LinAlgError

from adgen.tracing.library import composite
from adgen.tracing.library.arguments import ensure, leave_data_to_library, limit, named, smaller
from adgen.tracing.library.intrinsics import constant, is_varied, operation, unsupported

SlogdetResult = namedtuple("SlogdetResult", "sign logabsdet")
EighResult = namedtuple("EighResult", "eigenvalues eigenvectors")
QRResult = namedtuple("QRResult", "Q R")
EPSILON = float(np.finfo(float).eps)


def matrices(a: Any) -> Any:
    a = np.asarray(a, float)
    ensure(a.ndim >= 2, "the array must have at least two dimensions", LinAlgError)
    return a


def each_matrix(function: Any, a: Any, *shapes: Any) -> Any:
    """The function's results for each matrix of a stack. It has one for each of the shapes."""
    if a.ndim == 2:
        return function(a)
    results = [np.zeros((*a.shape[:-2], *shape)) for shape in shapes]
    for k in range(len(a)):
        parts = each_matrix(function, a[k], *shapes)
        for result, part in zip(results, parts if len(shapes) > 1 else (parts,)):
            result[k] = part
    return tuple(results) if len(shapes) > 1 else results[0]


@composite("numpy.linalg.cholesky", as_written=True)
def cholesky(a: Any, /, *, upper: Any = False) -> Any:
    a = matrices(a)
    if constant(upper, "upper"):
        return cholesky(a.mT).mT
    return each_matrix(lambda matrix: operation("cholesky", matrix), a, a.shape[-2:])


def _solve_each(a: Any, b: Any) -> Any:
    if a.ndim == 2:
        return operation("solve", a, b)
    solutions = np.zeros(b.shape)
    for k in range(len(a)):
        solutions[k] = _solve_each(a[k], b[k])
    return solutions


@composite("numpy.linalg.solve", as_written=True)
def solve(a: Any, b: Any) -> Any:
    a, b = matrices(a), np.asarray(b, float)
    if a.ndim == 2:
        return _solve_each(a, b) if b.ndim <= 2 else np.moveaxis(_solve_each(a, np.moveaxis(b, -2, 0)), 0, -2)
    stack = a.shape[:-2] if b.ndim <= 2 else (np.zeros(a.shape[:-2]) + np.zeros(b.shape[:-2])).shape
    return _solve_each(np.broadcast_to(a, (*stack, *a.shape[-2:])), np.broadcast_to(b, (*stack, *b.shape[-2:])))


@composite("numpy.linalg.inv", as_written=True)
def inv(a: Any) -> Any:
    a = matrices(a)
    return each_matrix(lambda matrix: operation("inv", matrix), a, a.shape[-2:])


@composite("numpy.linalg.det", as_written=True)
def det(a: Any) -> Any:
    return each_matrix(lambda matrix: operation("det", matrix), matrices(a), ())


@composite("numpy.linalg.slogdet")
def slogdet(a: Any) -> Any:
    return SlogdetResult(*each_matrix(lambda matrix: operation("slogdet", matrix), matrices(a), (), ()))


def _is_lower(UPLO: Any) -> Any:
    triangle = constant(UPLO, "UPLO").upper()
    ensure(triangle in ("L", "U"), "UPLO argument must be 'L' or 'U'")
    return triangle == "L"


def spectra(a: Any, **spelling: Any) -> Any:
    return each_matrix(lambda matrix: operation("eigh", matrix, **spelling), a, a.shape[-1:], a.shape[-2:])


@composite("numpy.linalg.eigh")
def eigh(a: Any, UPLO: Any = "L") -> Any:
    a = matrices(a)
    return EighResult(*(spectra(a) if _is_lower(UPLO) else spectra(a.mT, call="np.linalg.eigh(_0.T, 'U')")))


@composite("numpy.linalg.eigvalsh", as_written=True)
def eigvalsh(a: Any, UPLO: Any = "L") -> Any:
    return spectra(matrices(a) if _is_lower(UPLO) else matrices(a).mT)[0]


def _tall_qr(a: Any) -> Any:
    # LAPACK's factor, taken as constant, makes the columns orthonormal up to rounding. The Cholesky factor of their
    # Gram matrix is then the identity in value, and carries all the derivatives without squaring the condition.
    guess = named(operation("qr_guess", a), "R_guess")
    pivots, lengths = np.abs(np.diag(guess)), np.sqrt(np.sum(guess**2, 0))
    is_deficient = np.any(pivots <= len(a) * EPSILON * lengths)
    limit(not is_deficient, "adgen differentiates this factorisation for a matrix of full rank only")
    rows = operation("solve_triangular", guess.T, a.T, lower=True)
    factor = operation("cholesky", rows @ rows.T)
    return operation("solve_triangular", factor, rows, lower=True).T, factor.T @ guess


def _qr(a: Any) -> Any:
    q = _tall_qr(a[:, : smaller(*a.shape)])[0]
    return q, np.triu(q.T @ a)


@composite("numpy.linalg.qr")
def qr(a: Any, mode: Any = "reduced") -> Any:
    leave_data_to_library(a, in_loops=True)
    a, mode = matrices(a), constant(mode, "the mode")
    if mode not in ("reduced", "r"):
        unsupported("a QR factorisation in this mode")
    rows, columns = a.shape[-2:]
    q, r = each_matrix(_qr, a, (rows, smaller(rows, columns)), (smaller(rows, columns), columns))
    return r if mode == "r" else QRResult(q, r)


def _singular_values(a: Any) -> Any:
    r = _tall_qr(a if a.shape[0] >= a.shape[1] else a.T)[1]
    # The eigenvalues of [[0, r.T], [r, 0]] are the singular values and their negatives.
    order = len(r)
    joined = np.zeros((2 * order, 2 * order))
    joined[order:, :order] = r
    return operation("eigh", joined)[0][order:][::-1]


@composite("numpy.linalg.svdvals")
def svdvals(x: Any, /) -> Any:
    leave_data_to_library(x, in_loops=True)
    x = matrices(x)
    return each_matrix(_singular_values, x, (smaller(*x.shape[-2:]),))


@composite("numpy.linalg.svd")
def svd(a: Any, full_matrices: Any = True, compute_uv: Any = True) -> Any:
    return unsupported("singular vectors") if constant(compute_uv, "compute_uv") else svdvals(a)


@composite("numpy.linalg.cond")
def cond(x: Any, p: Any = None) -> Any:
    leave_data_to_library(x, in_loops=True)
    if p is not None:
        return np.linalg.norm(x, p, (-2, -1)) * np.linalg.norm(inv(x), p, (-2, -1))
    values = svdvals(x)
    return values[..., 0] / values[..., -1]


def _tall_pinv(a: Any) -> Any:
    q, r = _tall_qr(a)
    return operation("solve_triangular", r, q.T, lower=False)


def _pinv(a: Any, cutoff: Any, floor: Any) -> Any:
    values = operation("singular_values_guess", a)
    is_deficient = np.any(values <= floor + cutoff * np.sum(values[:1]))
    limit(not is_deficient, "adgen differentiates pinv and lstsq for a matrix of full rank only")
    inverse = np.zeros(a.shape[::-1])
    inverse[...] = _tall_pinv(a) if a.shape[0] >= a.shape[1] else _tall_pinv(a.T).T
    return inverse


def pseudo_inverse(a: Any, cutoff: Any, floor: Any = 0.0) -> Any:
    return each_matrix(lambda matrix: _pinv(matrix, cutoff, floor), a, (a.shape[-1], a.shape[-2]))


@composite("numpy.linalg.pinv")
def pinv(a: Any, rcond: Any = None) -> Any:
    leave_data_to_library(a, in_loops=True)
    return pseudo_inverse(matrices(a), 1e-15 if rcond is None else rcond)


def least_squares(a: Any, b: Any, cutoff: Any) -> Any:
    """The solution, the sums of squared residuals, the rank and the singular values."""
    a, b = matrices(a), np.asarray(b, float)
    ensure(a.ndim == 2 and b.ndim in (1, 2), "lstsq needs one matrix, and a vector or a matrix", LinAlgError)
    ensure(len(a) == len(b), "Incompatible dimensions", LinAlgError)
    # A matrix of data may have any rank, since the solution is linear in b.
    solution, values = np.linalg.pinv(a, cutoff) @ b, np.linalg.svdvals(a)
    rank = smaller(*a.shape) if is_varied(a) else np.sum(values > cutoff * np.sum(values[:1]))
    return solution, np.sum((b - a @ solution) ** 2, 0), rank, values


@composite("numpy.linalg.lstsq")
def lstsq(a: Any, b: Any, rcond: Any = None) -> Any:
    leave_data_to_library(a, b, in_loops=True)
    rows, columns = np.shape(a)
    cutoff = EPSILON * max(rows, columns) if rcond is None else rcond if 0 < rcond < 1 else EPSILON / 2
    solution, squares, rank, values = least_squares(a, b, cutoff)
    squares = np.atleast_1d(squares)
    return solution, squares[: len(squares) if rank == columns and rows > columns else 0], rank, values

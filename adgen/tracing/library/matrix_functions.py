"""scipy.linalg's special matrices, the exponential and matrix equations."""

from typing import Any

import numpy as np

from adgen.tracing.library import composite, of_starred
from adgen.tracing.library.arguments import ensure, leave_data_to_library, limit, named, zero_for
from adgen.tracing.library.intrinsics import constant, operation, unsupported, without_derivative
from adgen.tracing.library.linalg import each_matrix
from adgen.tracing.library.scipy_linalg import checked

# Below this size, the error of the Pade approximant of degree 13 and of its first derivatives is that of rounding.
_PADE_REACH = 4.0
_MOST_UNKNOWNS = 10_000


def _vector(c: Any) -> Any:
    return np.atleast_1d(c) if np.ndim(c) <= 1 else unsupported("a stack of special matrices")


@composite("scipy.linalg.toeplitz", as_written=True)
def toeplitz(c: Any, r: Any = None) -> Any:
    c = _vector(c)
    rows = np.arange(len(c))[:, None]
    if r is None:
        return c[np.abs(rows - np.arange(len(c)))]
    r = _vector(r)
    # A negative lag counts from the end, where the row lies backwards.
    return np.concatenate([c, r[:0:-1]])[rows - np.arange(len(r))]


@composite("scipy.linalg.circulant", as_written=True)
def circulant(c: Any) -> Any:
    c = _vector(c)
    return c[np.arange(len(c))[:, None] - np.arange(len(c))]


@composite("scipy.linalg.hankel", as_written=True)
def hankel(c: Any, r: Any = None) -> Any:
    c = _vector(c)
    r = np.zeros_like(c) if r is None else _vector(r)
    return np.concatenate([c, r[1:]])[np.arange(len(c))[:, None] + np.arange(len(r))]


@composite("scipy.linalg.block_diag")
def block_diag(*arrs: Any) -> Any:
    return _block_diag(arrs)


@of_starred(block_diag)
def _block_diag(arrs: Any) -> Any:
    blocks = [np.atleast_2d(block) for block in arrs]
    if blocks[0].ndim > 2 or blocks[-1].ndim > 2:
        unsupported("block_diag of stacks of matrices")
    shape = sum([block.shape[0] for block in blocks]), sum([block.shape[1] for block in blocks])
    result = np.zeros_like(np.array([zero_for(block) for block in blocks]), shape=shape)
    row = column = 0
    for block in blocks:
        result[row : row + block.shape[0], column : column + block.shape[1]] = block
        row, column = row + block.shape[0], column + block.shape[1]
    return result


@composite("scipy.linalg.khatri_rao", as_written=True)
def khatri_rao(a: Any, b: Any) -> Any:
    a, b = np.asarray(a), np.asarray(b)
    ensure(
        a.ndim == 2 and b.ndim == 2 and a.shape[1] == b.shape[1], "two matrices with equally many columns are needed"
    )
    return np.array((a[:, None] * b).reshape(len(a) * len(b), a.shape[1]))


def _squarings(a: Any) -> Any:
    # Roots of the norms of powers: the norm itself would scale a nearly triangular matrix far too much.
    size = named(np.abs(without_derivative(a)), "magnitude")
    sums = named(np.sum(size, 0) @ size @ size @ size, "column_sums")
    reach = max(np.sum(sums) ** 0.25, np.sum(sums @ size) ** 0.2) / _PADE_REACH
    return int(np.ceil(np.log2(reach))) if 1 < reach < np.inf else 0


def _exponential(a: Any) -> Any:
    """By scaling and squaring. The degree is fixed, since a small matrix does not make its derivatives small."""
    squarings = named(_squarings(a), "squarings")
    a = named(a * 0.5**squarings, "scaled")
    unit, a2 = np.eye(len(a)), named(a @ a, "power2")
    a4 = named(a2 @ a2, "power4")
    a6 = named(a4 @ a2, "power6")
    # The coefficient of the k-th power is (26 - k)! / (k! (13 - k)!).
    odd = a6 @ (a6 + 16380.0 * a4 + 40840800.0 * a2) + 33522128640.0 * a6 + 10559470521600.0 * a4
    odd = a @ (odd + 1187353796428800.0 * a2 + 32382376266240000.0 * unit)
    even = a6 @ (182.0 * a6 + 960960.0 * a4 + 1323241920.0 * a2) + 670442572800.0 * a6 + 129060195264000.0 * a4
    even = even + 7771770303897600.0 * a2 + 64764752532480000.0 * unit
    result = operation("solve", named(even, "even") - named(odd, "odd"), even + odd)
    for _ in range(squarings):
        result = result @ result
    return result


@composite("scipy.linalg.expm", as_written=True)
def expm(A: Any) -> Any:
    A = np.atleast_2d(np.asarray(A, float))
    ensure(A.shape[-2] == A.shape[-1], "Last 2 dimensions of the array must be square", np.linalg.LinAlgError)
    return each_matrix(_exponential, A, A.shape[-2:])


def _match(a: Any, b: Any, q: Any) -> None:
    if a.ndim > 2 or b.ndim > 2 or q.ndim > 2:
        unsupported("a stack of matrix equations")
    ensure(a.shape == (len(q), len(q)) and b.shape == (q.shape[1], q.shape[1]), "the matrices do not match")


@composite("scipy.linalg.solve_discrete_lyapunov")
def solve_discrete_lyapunov(a: Any, q: Any, method: Any = None) -> Any:
    # Both methods find the same solution.
    ensure(constant(method, "the method") in (None, "direct", "bilinear"), "Unknown solver")
    leave_data_to_library(a, q)
    a, q = np.atleast_2d(checked(a, True), checked(q, True))
    _match(a, a, q)
    return operation("discrete_lyapunov", a, q)


@composite("scipy.linalg.solve_sylvester")
def solve_sylvester(a: Any, b: Any, q: Any) -> Any:
    leave_data_to_library(a, b, q)
    a, b, q = np.atleast_2d(checked(a, True), checked(b, True), checked(q, True))
    _match(a, b, q)
    limit(q.size <= _MOST_UNKNOWNS, "adgen solves for all entries of the matrix at once, and here they are too many")
    system = np.kron(a, np.eye(len(b))) + np.kron(np.eye(len(a)), b.T)
    return np.array(operation("solve", system, q.ravel()).reshape(q.shape))


@composite("scipy.linalg.solve_continuous_lyapunov", "scipy.linalg.solve_lyapunov")
def solve_continuous_lyapunov(a: Any, q: Any) -> Any:
    return solve_sylvester(a, np.transpose(a), q)

"""The sparse Cholesky factorisation and its derivatives, column by column: Smith (2000), section 4.2.

A function that takes `values` without reading them is differentiated through them: the factor only saves work.
"""

import math
from collections.abc import Iterator
from types import SimpleNamespace

import numpy as np
from sparse_analysis import _locator, _parts, _supernodal


def _sparse_cholesky(
    plan: np.ndarray, rows: np.ndarray, columns: np.ndarray, values: np.ndarray, keep: bool = False
) -> np.ndarray:
    """The factor L of the matrix with these entries. With `keep`, it is left for the next call with the same."""
    kept = getattr(_sparse_cholesky, "kept", [])
    found = next((one for one in kept if np.array_equal(one[0], plan) and np.array_equal(one[1], values)), None)
    L = found[2] if found else _checked_factor(_parts(plan), rows, columns, values)
    others = [one for one in kept if one is not found]
    _sparse_cholesky.kept = [(plan, values.copy(), L), *others[:3]] if keep else others
    return L


def _checked_factor(parts: SimpleNamespace, rows: np.ndarray, columns: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The factor in the plan's order and layout, of a matrix that must be symmetric and positive definite."""
    L = _lower_triangle(parts, values)
    if len(uneven := np.flatnonzero(L[parts.slots] != values)):
        scales = np.empty(len(parts.order))
        scales[parts.order] = np.sqrt(np.abs(L[parts.diagonal]))
        i, j, mean = rows[uneven], columns[uneven], L[parts.slots[uneven]]
        for k in np.flatnonzero(np.abs(values[uneven] - mean) > 1e-7 * (scales[i] * scales[j] + np.abs(mean)))[:1]:
            raise ValueError(f"the matrix is not symmetric: its entries ({i[k]}, {j[k]}) and ({j[k]}, {i[k]}) differ")
    if (done := _supernodal("factorise", parts, L)) is None:
        done = _factorise(parts, L)
    if done < len(parts.order):
        raise np.linalg.LinAlgError(f"the matrix is not positive definite at row {parts.order[done]}")
    return L


def _lower_triangle(parts: SimpleNamespace, values: np.ndarray) -> np.ndarray:
    """(A + A.T) / 2, laid out like the factor."""
    lower = np.zeros(parts.starts[-1])
    np.add.at(lower, parts.slots, 0.5 * values)
    lower[parts.diagonal] *= 2
    return lower


def _steps(parts: SimpleNamespace, backwards: bool = False) -> Iterator[tuple]:
    """For each column k, the positions of its pivot (k, k), of the entries (j, k) below, and of their pairs (i, j)."""
    locate = _locator(parts)
    for k in range(len(parts.order))[:: -1 if backwards else 1]:
        j, jk = _below(parts, k)
        yield parts.diagonal[k], jk, locate(j[:, None], j)


def _below(parts: SimpleNamespace, k: int) -> tuple[np.ndarray, slice]:
    """The rows of the entries below a pivot, and their positions."""
    panel, start = parts.owner[k], parts.diagonal[k] + 1
    rows = parts.rows[parts.row_starts[panel] + k - parts.first[panel] + 1 : parts.row_starts[panel + 1]]
    return rows, slice(start, start + len(rows))


def _factorise(parts: SimpleNamespace, L: np.ndarray) -> int:
    """Overwrite a lower triangle with its factor. Returns the number of columns before the first bad pivot."""
    for k, (kk, jk, ij) in enumerate(_steps(parts)):
        if not 0 < L[kk] < np.inf:
            return k
        L[kk] = np.sqrt(L[kk])
        L[jk] /= L[kk]
        L[ij] -= np.outer(L[jk], L[jk])
    return len(parts.order)


def _sparse_logdet(plan: np.ndarray, L: np.ndarray, values: np.ndarray) -> float:
    """The logarithm of the determinant. It is differentiated through the values, which it does not read."""
    return 2 * np.sum(np.log(L[_parts(plan).diagonal]))


def _sparse_solve(
    plan: np.ndarray, L: np.ndarray, rows: np.ndarray, columns: np.ndarray, values: np.ndarray, b: np.ndarray
) -> np.ndarray:
    """The solution of A x = b along the first axis of b."""
    parts = _parts(plan)
    n = len(parts.order)
    if len(b) != n:
        raise ValueError(f"the right-hand side has {len(b)} rows, and the matrix has {n}")
    x = np.ascontiguousarray(b[parts.order].reshape(n, math.prod(b.shape[1:])), float)
    if not _supernodal("solve", parts, L, x):
        for k in range(n):
            j, jk = _below(parts, k)
            x[k] /= L[parts.diagonal[k]]
            x[j] -= np.outer(L[jk], x[k])
        for k in reversed(range(n)):
            j, jk = _below(parts, k)
            x[k] = (x[k] - L[jk] @ x[j]) / L[parts.diagonal[k]]
    solution = np.empty(b.shape)
    solution[parts.order] = x.reshape(b.shape)
    return solution


def _smith_adjoint(parts: SimpleNamespace, L: np.ndarray, G: np.ndarray) -> np.ndarray:
    """Overwrite the adjoint of the factor with that of the matrix's lower triangle: Smith's recursion."""
    for kk, jk, ij in _steps(parts, backwards=True):
        G[jk] -= G[ij] @ L[jk] + G[ij.diagonal()] * L[jk]  # at i == j, both of his updates apply
        G[jk] /= L[kk]
        G[kk] = (G[kk] - G[jk] @ L[jk]) / (2 * L[kk])
    return G


def _takahashi(plan: np.ndarray, L: np.ndarray) -> np.ndarray:
    """The inverse Z on the factor's pattern, by Takahashi's recursion. It is the adjoint of the log-determinant."""
    parts, Z = _parts(plan), np.empty_like(L)
    if not _supernodal("takahashi", parts, L, Z):
        for kk, jk, ij in _steps(parts, backwards=True):
            U = L[jk] / L[kk]
            Z[jk] = -Z[ij] @ U
            Z[kk] = 1 / L[kk] ** 2 - Z[jk] @ U
    return Z


def _takahashi_smith(plan: np.ndarray, L: np.ndarray) -> np.ndarray:
    """The inverse Z on the factor's pattern, from Smith's adjoint G of the log-determinant."""
    parts, G = _parts(plan), np.zeros_like(L)
    G[parts.diagonal] = 2 / L[parts.diagonal]
    Z = _smith_adjoint(parts, L, G) / 2  # an entry of G stands for both triangles
    Z[parts.diagonal] *= 2
    return Z


def _selected_inverse(plan: np.ndarray, L: np.ndarray, Z: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The inverse at the matrix's own entries."""
    return Z[_parts(plan).slots]


def _selected_inverse_tangent(
    plan: np.ndarray, L: np.ndarray, Z: np.ndarray, values: np.ndarray, values_dot: np.ndarray
) -> np.ndarray:
    """-Z A_dot Z at the matrix's own entries. Directions are taken one at a time, which bounds the memory."""
    parts, result = _parts(plan), np.zeros(values_dot.shape)
    for direction in np.ndindex(values_dot.shape[1:]):
        if (A_dot := values_dot[:, *direction]).any():
            dot = _lower_triangle(parts, A_dot)
            if not _supernodal("takahashi_tangent", parts, L, Z, dot):
                _takahashi_tangent(parts, L, Z, dot)
            result[:, *direction] = dot[parts.slots]
            del dot
    return result


def _takahashi_tangent(parts: SimpleNamespace, L: np.ndarray, Z: np.ndarray, dot: np.ndarray) -> None:
    """Overwrite the tangent of the matrix with that of the factor, and that with the tangent of Z."""
    for kk, jk, ij in _steps(parts):
        dot[kk] /= 2 * L[kk]
        dot[jk] = (dot[jk] - L[jk] * dot[kk]) / L[kk]
        dot[ij] -= np.outer(dot[jk], L[jk]) + np.outer(L[jk], dot[jk])
    # Smith's 3.4: the same backward sweep again, started from the tangent of its own coefficients.
    for kk, jk, ij in _steps(parts):
        pivot = dot[kk] * (1 / L[kk] ** 2 + Z[kk]) + Z[jk] @ dot[jk]
        dot[jk] = -(Z[ij] @ dot[jk] + Z[jk] * dot[kk])
        dot[kk] = -pivot
    _smith_adjoint(parts, L, dot)
    dot[parts.diagonal] *= 2

"""Matrix factorisations: their patterns with the fill, and Smith's adjoint beside Takahashi's inverse."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse

from adgen import sparse
from adgen.explain.sequence import Step
from adgen.ops.evaluate import helper

_MOST_CELLS = 160  # along a side of a picture
_MOST_FACTORS = 3
_CORNER = 4

Pattern = tuple[np.ndarray, np.ndarray]


@dataclass
class Factor:
    step: Step
    order: int
    cells: int
    is_reordered: bool
    matrix: str  # SVG paths over the cells: the matrix as given, its entries in the factor, and the fill
    kept: str
    fill: str
    entries: int  # that the factor has from the matrix
    filled: int
    corner: tuple[np.ndarray, np.ndarray] | None  # the last rows and columns of G and of Z; NaN off the pattern


def factors_of(steps: Sequence[Step], factorised: dict[int, dict[int, Any]]) -> list[Factor]:
    factors = []
    for place, found in factorised.items():
        step, operands = steps[place], [found[k] for k in sorted(found)]
        assert step.node
        if step.is_varied and len(operands) > len(step.node.inputs) and operands[-1] is not None:
            factors.append(_KINDS[step.node.op.name](step, *operands))
        if len(factors) == _MOST_FACTORS:
            break
    return [factor for factor in factors if factor.order]


def _dense(step: Step, matrix: np.ndarray, L: np.ndarray) -> Factor:
    lower = np.tril(matrix) != 0
    given, kept, every = ((*np.nonzero(one),) for one in (lower | lower.T, lower, L))
    return _factor(step, len(L), given, kept, every, False, _corner(L[-_CORNER:, -_CORNER:]))  # type: ignore[arg-type]


def _sparse(step: Step, plan: np.ndarray, rows: np.ndarray, columns: np.ndarray, _: Any, L: np.ndarray) -> Factor:
    parts, below = helper("_parts")(plan), helper("_below")
    order, rank = len(parts.order), np.argsort(parts.order)
    starts = parts.diagonal
    heights = [np.append(k, below(parts, k)[0]) for k in range(order)]
    values = np.concatenate([L[:0], *(L[start : start + len(own)] for start, own in zip(starts, heights))])
    indices, pointers = np.concatenate([rank[:0], *heights]), np.cumsum([0, *map(len, heights)])
    factor = scipy.sparse.csc_array((values, indices, pointers), (order, order))
    factor.eliminate_zeros()  # a panel is padded with them
    kept = np.maximum(rank[rows], rank[columns]), np.minimum(rank[rows], rank[columns])
    corner = _corner(factor[-_CORNER:, -_CORNER:].toarray())
    return _factor(step, order, (rows, columns), kept, factor.nonzero(), True, corner)


def _lu(step: Step, rows: np.ndarray, columns: np.ndarray, *others: Any) -> Factor:
    lu = others[-1]
    every = (abs(lu.L) + abs(lu.U)).nonzero()
    return _factor(step, lu.shape[0], (rows, columns), (lu.perm_r[rows], lu.perm_c[columns]), every, True, None)


_KINDS: dict[str, Any] = {"cholesky": _dense, "sparse_cholesky": _sparse, "sparse_lu": _lu}


def _corner(L: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    """Both recursions start at the last column, so the factor's last rows and columns give their first numbers."""
    if not L.size or not np.isfinite(L).all():
        return None
    G = helper("_cholesky_adjoint_smith")(L, np.diag(2 / np.diag(L)))
    full = scipy.sparse.coo_array(((L @ L.T).ravel(), np.indices(L.shape).reshape(2, -1)))
    try:
        Z = sparse.cholesky(full).selected_inverse().toarray()
    except np.linalg.LinAlgError:  # too near to singular to be multiplied out
        return None
    return np.where(L != 0, G, np.nan), np.where(L != 0, Z, np.nan)


def _factor(
    step: Step, order: int, given: Pattern, kept: Pattern, every: Pattern, is_reordered: bool, corner: Any
) -> Factor:
    cells = min(order, _MOST_CELLS)
    own, whole = (np.unique(np.int64(order) * rows + columns) for rows, columns in (kept, every))
    fill = np.setdiff1d(whole, own, assume_unique=True)

    def path(rows: np.ndarray, columns: np.ndarray) -> str:
        """Each run of cells along a row, as a line."""
        grid = np.zeros((cells, cells + 2), np.int8)
        grid[np.int64(cells) * rows // order, np.int64(cells) * columns // order + 1] = 1
        (ys, begins), (_, ends) = np.nonzero(np.diff(grid) == 1), np.nonzero(np.diff(grid) == -1)
        return "".join(f"M{x} {y}.5h{end - x}" for y, x, end in zip(ys, begins, ends))

    pictures = path(*given), path(*kept), path(*np.divmod(fill, max(order, 1)))
    return Factor(step, order, cells, is_reordered, *pictures, len(own), len(fill), corner)

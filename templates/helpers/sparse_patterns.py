"""Patterns of sparse matrices. A matrix is a shape and three vectors: rows, columns and values, with no place twice."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse


def _entries(matrix: Any, label: str) -> tuple:
    """The rows, columns and values of a SciPy matrix, and its shape. Stored zeros are kept."""
    if not sparse.issparse(matrix) or matrix.ndim != 2:
        raise TypeError(f"{label} must be a scipy.sparse matrix of two dimensions, not a {type(matrix).__name__}")
    if matrix.dtype.kind not in "biuf":
        raise TypeError(f"{label} holds {matrix.dtype} values, and must hold real numbers")
    stored = matrix.tocoo()
    rows, columns, slots = _distinct(stored.row, stored.col, *stored.shape)
    values = np.bincount(slots, stored.data.astype(float, copy=False), len(rows)).astype(float, copy=False)
    # SciPy adds these in their own type for some operations, and as floats for others.
    if len(rows) < len(slots) and stored.dtype.kind != "f" and np.any(values.astype(stored.dtype) != values):
        raise ValueError(f"{label} has duplicate entries whose sum is no {stored.dtype}. Call .sum_duplicates() first.")
    return rows, columns, values, int(stored.shape[0]), int(stored.shape[1])


def _distinct(rows: np.ndarray, columns: np.ndarray, n_rows: int, n_columns: int) -> tuple:
    """The rows and columns of the distinct places, and for each given place its position among them."""

    def find(rows: np.ndarray, columns: np.ndarray, n_rows: int, n_columns: int) -> tuple:
        if len(rows) != len(columns):
            raise ValueError("a sparse matrix needs as many row indices as column indices")
        if len(rows) and (min(rows.min(), columns.min()) < 0 or rows.max() >= n_rows or columns.max() >= n_columns):
            raise ValueError(f"an index lies outside a sparse matrix of {n_rows} by {n_columns}")
        if int(n_rows) * int(n_columns) >= 2**63:
            raise ValueError(f"a sparse matrix of {n_rows} by {n_columns} is too large")
        keys = rows.astype(np.int64) * n_columns + columns
        order = np.argsort(keys, kind="stable")  # quick on runs that are in order already
        is_new = np.diff(keys[order], prepend=-1) != 0
        slots, kept = np.empty_like(order), order[is_new]
        slots[order] = np.cumsum(is_new) - 1
        return rows[kept].astype(np.int64, copy=False), columns[kept].astype(np.int64, copy=False), slots

    return _remembered(_distinct, find, rows, columns, n_rows, n_columns)


def _union(rows: Any, columns: Any, other_rows: Any, other_columns: Any, n_rows: int, n_columns: int) -> tuple:
    """The rows and columns of a sum, and where the entries of each term go."""
    places = np.concatenate([rows, other_rows]), np.concatenate([columns, other_columns])
    all_rows, all_columns, slots = _distinct(*places, n_rows, n_columns)
    return all_rows, all_columns, slots[: len(rows)], slots[len(rows) :]


def _matches(left: np.ndarray, right: np.ndarray) -> tuple:
    """All positions i and j with left[i] == right[j], as two vectors."""

    def find(left: np.ndarray, right: np.ndarray) -> tuple:
        order = np.argsort(right, kind="stable")
        start, stop = (np.searchsorted(right[order], left, side) for side in ("left", "right"))
        i = np.repeat(np.arange(len(left)), stop - start)
        return i, order[np.arange(len(i)) + (stop - np.cumsum(stop - start))[i]]

    return _remembered(_matches, find, left, right)


def _remembered(owner: Callable, compute: Callable, *arguments: Any) -> tuple:
    """compute(*arguments), unless `owner` has met equal ones lately. It keeps up to 32 results, or a gigabyte."""
    recent = getattr(owner, "recent", [])
    found = next((entry for entry in recent if all(map(np.array_equal, entry[0], arguments))), None)
    if found is None:
        key, result = [np.array(argument) for argument in arguments], compute(*arguments)
        found = key, result, sum(array.nbytes for array in (*key, *result))
    recent = [found, *(entry for entry in recent if entry is not found)][:32]
    while len(recent) > 1 and sum(entry[2] for entry in recent) > 2**30:
        recent.pop()
    owner.recent = recent  # replaced and never changed, so that threads need no lock
    return found[1]

"""Diagonals and triangles."""

from typing import Any

import numpy as np

from adgen.tracing.library import composite
from adgen.tracing.library.arguments import ensure, leave_data_to_library, smaller, viewed, zero_for
from adgen.tracing.library.intrinsics import is_constant, unsupported


def _diagonal_index(rows: Any, columns: Any, offset: Any) -> Any:
    down, right = max(-offset, 0), max(offset, 0)
    steps = np.arange(smaller(rows - down, columns - right))
    return steps + down, steps + right


@composite("numpy.diagonal")
def diagonal(a: Any, offset: Any = 0, axis1: Any = 0, axis2: Any = 1) -> Any:
    a = np.moveaxis(a, (axis1, axis2), (-2, -1))
    return viewed(a, (..., *_diagonal_index(a.shape[-2], a.shape[-1], offset)))


@composite("numpy.linalg.diagonal")
def last_diagonal(x: Any, /, *, offset: Any = 0) -> Any:
    return diagonal(x, offset, -2, -1)


@composite("numpy.trace", as_written=True)
def trace(a: Any, offset: Any = 0, axis1: Any = 0, axis2: Any = 1) -> Any:
    return np.sum(diagonal(a, offset, axis1, axis2), -1)


@composite("numpy.linalg.trace")
def last_trace(x: Any, /, *, offset: Any = 0) -> Any:
    return trace(x, offset, -2, -1)


@composite("numpy.diag")
def diag(v: Any, k: Any = 0) -> Any:
    v = np.asarray(v)
    if v.ndim == 2:
        return diagonal(v, k)
    ensure(v.ndim == 1, "Input must be 1- or 2-d.")
    size, steps = len(v) + abs(k), np.arange(len(v))
    matrix = np.zeros_like(v, shape=(size, size))
    matrix[steps + max(-k, 0), steps + max(k, 0)] = v
    return matrix


@composite("numpy.diagflat")
def diagflat(v: Any, k: Any = 0) -> Any:
    return diag(np.ravel(v), k)


@composite("numpy.fill_diagonal")
def fill_diagonal(a: Any, val: Any) -> None:
    ensure(a.ndim >= 2, "array must be at least 2-d")
    index = _diagonal_index(a.shape[0], a.shape[1], 0) if a.ndim == 2 else diag_indices_from(a)
    a[index] = np.take(val, index[0], mode="wrap") if np.ndim(val) else val


def lower_mask(rows: Any, columns: Any, k: Any = 0) -> Any:
    return np.arange(columns) <= np.arange(rows)[:, None] + k


def upper_mask(rows: Any, columns: Any, k: Any = 0) -> Any:
    return np.arange(columns) >= np.arange(rows)[:, None] + k


@composite("numpy.tri")
def tri(N: Any, M: Any = None, k: Any = 0, dtype: Any = float) -> Any:
    return lower_mask(N, N if M is None else M, k).astype(dtype)


@composite("numpy.tril", as_written=True)
def tril(m: Any, k: Any = 0) -> Any:
    m = np.asarray(m)
    return np.where(lower_mask(m.shape[-2 if m.ndim > 1 else 0], m.shape[-1], k), m, zero_for(m))


@composite("numpy.triu", as_written=True)
def triu(m: Any, k: Any = 0) -> Any:
    m = np.asarray(m)
    return np.where(upper_mask(m.shape[-2 if m.ndim > 1 else 0], m.shape[-1], k), m, zero_for(m))


@composite("numpy.diag_indices")
def diag_indices(n: Any, ndim: Any = 2) -> Any:
    return (np.arange(n),) * ndim


@composite("numpy.diag_indices_from")
def diag_indices_from(arr: Any) -> Any:
    ensure(arr.ndim >= 2, "input array must be at least 2-d")
    for size in arr.shape[1:]:
        ensure(size == len(arr), "All dimensions of input must be of equal length")
    return diag_indices(len(arr), arr.ndim)


def _triangle_indices(name: str, mask: Any, library: Any) -> None:
    @composite(f"numpy.{name}_indices")
    def indices(n: Any, k: Any = 0, m: Any = None) -> Any:
        m = n if m is None else m
        leave_data_to_library()
        if is_constant(n) and is_constant(k) and is_constant(m):
            unsupported("constant indices")
        return np.nonzero(mask(n, m, k))

    @composite(f"numpy.{name}_indices_from")
    def indices_from(arr: Any, k: Any = 0) -> Any:
        ensure(arr.ndim == 2, "input array must be 2-d")
        return library(arr.shape[0], k, arr.shape[1])


_triangle_indices("tril", lower_mask, np.tril_indices)
_triangle_indices("triu", upper_mask, np.triu_indices)

"""The functions of scipy.sparse that make a matrix. On data alone they run as written."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from adgen.tape import literal
from adgen.tracing import activity, calls, library, passive, sparse
from adgen.tracing.held import Held, Opaque
from adgen.tracing.library import native
from adgen.tracing.library.intrinsics import may_be_view, unsupported
from adgen.tracing.library.sparse_matrices import Sparse, as_sparse, assembled, common_family, dense, is_sparse, require

_MATRIX, _ARRAY = ("matrix", literal(True)), ("array", literal(True))


def of_scipy(name: str, *leading: Any) -> Callable[[Callable], Callable]:
    """Register what a function of scipy.sparse means once an argument depends on the parameters."""

    def run(function: Callable, /, *args: Held, **kwargs: Held) -> Held:
        if activity.is_varied((args, kwargs)) or any(map(sparse.is_traced, args)):
            return calls.call(function, (*leading, *args), kwargs)
        return passive.call(library.resolve(f"scipy.sparse.{name}"), args, kwargs)

    def register(function: Callable) -> Callable:
        native(f"scipy.sparse.{name}", takes_data=True)(functools.partial(run, function))
        return function

    return register


@native("scipy.sparse.issparse", takes_data=True)
def issparse(x: Held) -> Held:
    if isinstance(x, Opaque):
        return passive.call(library.resolve("scipy.sparse.issparse"), (x,), {})
    return literal(sparse.is_traced(x))


def _finished(matrix: Any, dtype: Any, family: Any = None) -> Any:
    made = Sparse(matrix._rows, matrix._columns, matrix._values, matrix._shape, family or matrix._family)
    return made if dtype is None else made.astype(dtype, copy=False)


def _indices(given: Any) -> Any:
    return np.asarray(given).astype(int)


def _size(shape: Any, axis: int, indices: Any) -> Any:
    return np.max(indices) + 1 if shape is None else shape[axis]


def _constructed(layout: str, family: tuple, arg1: Any, shape: Any = None, dtype: Any = None, copy: Any = False) -> Any:
    if is_sparse(arg1) or not isinstance(arg1, tuple):
        if not is_sparse(arg1) and family[0] == "array" and dense(arg1).ndim != 2:
            unsupported("a sparse array that has not two dimensions")
        matrix = as_sparse(arg1)
        if shape is not None:
            matrix._require_shape(shape)
        return _finished(matrix.tocsr(copy), dtype, family)
    values = dense(arg1[0])
    if len(arg1) == 2:
        rows, columns = _indices(arg1[1][0]), _indices(arg1[1][1])
        size = _size(shape, 0, rows), _size(shape, 1, columns)
    else:
        minor, starts = _indices(arg1[1]), _indices(arg1[2])
        major, axis = np.repeat(np.arange(len(starts) - 1), np.diff(starts)), 0 if layout == "csr" else 1
        require(layout != "coo", "a COO matrix is made from values and a pair of indices")
        require(starts[0] == 0, "the index pointer must start with 0")
        if shape is not None:
            require(shape[axis] == len(starts) - 1, "the index pointer does not fit the shape")
        rows, columns = (major, minor) if axis == 0 else (minor, major)
        size = (len(starts) - 1, _size(shape, 1, minor)) if axis == 0 else (_size(shape, 0, minor), len(starts) - 1)
    require(values.ndim == 1 and len(values) == len(rows), "a sparse matrix needs one value for each pair of indices")
    matrix = assembled(rows, columns, values, size, family)
    if not copy and (layout == "coo" or len(arg1) == 3):
        matrix._values = may_be_view(matrix._values, values)
    return _finished(matrix, dtype)


for _layout in ("coo", "csr", "csc"):
    for _family in (_MATRIX, _ARRAY):
        of_scipy(f"{_layout}_{_family[0]}", _layout, _family)(_constructed)


def _joined(parts: Any, shape: tuple, family: tuple, are_disjoint: bool) -> Any:
    """One matrix from triples of rows, columns and values."""
    rows, columns = np.concatenate([part[0] for part in parts]), np.concatenate([part[1] for part in parts])
    values = np.concatenate([part[2] for part in parts])
    if are_disjoint:
        return Sparse(rows, columns, values, shape, family)
    return assembled(rows, columns, values, shape, family)


def _band(entries: Any, offset: Any, shape: tuple) -> tuple:
    length = min(shape[0] + offset, shape[1] - offset, shape[0], shape[1])
    require(length >= 0, "an offset lies outside the matrix")
    steps, values = np.arange(length), np.zeros(length)
    values[:] = entries if entries.ndim == 0 else entries[:length]
    return steps - min(offset, 0), steps + max(offset, 0), values


@of_scipy("diags", _MATRIX)
@of_scipy("diags_array", _ARRAY)
def diags(
    family: tuple, diagonals: Any, offsets: Any = 0, shape: Any = None, format: Any = None, dtype: Any = None
) -> Any:
    if np.ndim(offsets) == 0:
        entries = np.atleast_1d(dense(diagonals))
        require(entries.ndim == 1, "the numbers of diagonals and of offsets differ")
        size = (len(entries) + abs(offsets),) * 2 if shape is None else (shape[0], shape[1])
        rows, columns, values = _band(entries, offsets, size)
        return _finished(Sparse(rows, columns, values, size, family), dtype)
    require(len(diagonals) == len(offsets), "the numbers of diagonals and of offsets differ")
    size = (np.size(diagonals[0]) + abs(offsets[0]),) * 2 if shape is None else (shape[0], shape[1])
    bands = [_band(dense(entries), offset, size) for entries, offset in zip(diagonals, offsets)]
    return _finished(_joined(bands, size, family, False), dtype)


@of_scipy("spdiags", _MATRIX)
def spdiags(family: tuple, data: Any, diags: Any, m: Any = None, n: Any = None, format: Any = None) -> Any:
    bands, offsets = np.atleast_2d(dense(data)), np.atleast_1d(diags)
    require(len(bands) == len(offsets), "the numbers of diagonals and of offsets differ")
    shape = (bands.shape[1],) * 2 if m is None else (m[0], m[1]) if n is None else (m, n)
    steps = np.arange(min(bands.shape[1], shape[1]))
    band, columns = np.nonzero((steps >= offsets[:, None]) & (steps < shape[0] + offsets[:, None]))
    matrix = assembled(columns - offsets[band], columns, bands[band, columns], shape, family)
    matrix._values = may_be_view(matrix._values, bands)
    return matrix


@of_scipy("kron")
def kron(A: Any, B: Any, format: Any = None) -> Any:
    a, b = as_sparse(A), as_sparse(B)
    rows = (a._rows[:, None] * b._shape[0] + b._rows).ravel()
    columns = (a._columns[:, None] * b._shape[1] + b._columns).ravel()
    shape = a._shape[0] * b._shape[0], a._shape[1] * b._shape[1]
    return Sparse(rows, columns, np.outer(a._values, b._values).ravel(), shape, common_family((a, b)))


def _identity_like(matrix: Any) -> Any:
    require(matrix._shape[0] == matrix._shape[1], "kronsum needs square matrices")
    steps = np.arange(matrix._shape[0])
    return Sparse(steps, steps, np.ones(len(steps)), matrix._shape, matrix._family)


@of_scipy("kronsum")
def kronsum(A: Any, B: Any, format: Any = None) -> Any:
    a, b = as_sparse(A), as_sparse(B)
    return kron(_identity_like(b), a) + kron(b, _identity_like(a))


def _extent(blocks: Any, axis: int) -> Any:
    """The height of a row of blocks, or the width of a column."""
    sizes = [block._shape[axis] for block in blocks if block is not None]
    for size in sizes[1:]:
        require(size == sizes[0], "the blocks of a sparse matrix do not fit together")
    return sizes[0] if sizes else 0


@of_scipy("bmat", None)
@of_scipy("block_array", _ARRAY)
def bmat(family: Any, blocks: Any, format: Any = None, dtype: Any = None) -> Any:
    grid = [[as_sparse(block) if is_sparse(block) or block is not None else None for block in row] for row in blocks]
    widths = [_extent([row[k] for row in grid], 1) for k, _ in enumerate(grid[0])]
    parts, top = [], 0
    for row in grid:
        require(len(row) == len(widths), "the blocks of a sparse matrix do not fit together")
        left = 0
        for block, width in zip(row, widths):
            if block is not None:
                parts.append((block._rows + top, block._columns + left, block._values))
            left = left + width
        top = top + _extent(row, 0)
    present = [block for row in grid for block in row if block is not None]
    return _finished(_joined(parts, (top, left), common_family(present), True), dtype, family)


@of_scipy("hstack")
def hstack(blocks: Any, format: Any = None, dtype: Any = None) -> Any:
    return bmat(None, [blocks], format, dtype)


@of_scipy("vstack")
def vstack(blocks: Any, format: Any = None, dtype: Any = None) -> Any:
    return bmat(None, [[block] for block in blocks], format, dtype)


@of_scipy("block_diag")
def block_diag(mats: Any, format: Any = None, dtype: Any = None) -> Any:
    blocks = [as_sparse(block) for block in mats]
    parts, top, left = [], 0, 0
    for block in blocks:
        parts.append((block._rows + top, block._columns + left, block._values))
        top, left = top + block._shape[0], left + block._shape[1]
    return _finished(_joined(parts, (top, left), common_family(blocks), True), dtype)


@of_scipy("tril")
def tril(A: Any, k: Any = 0, format: Any = None) -> Any:
    matrix = as_sparse(A)
    return matrix._where(matrix._columns <= matrix._rows + k)


@of_scipy("triu")
def triu(A: Any, k: Any = 0, format: Any = None) -> Any:
    return tril(as_sparse(A).T, -k).T

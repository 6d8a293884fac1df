"""Joining arrays and taking them apart."""

from typing import Any

import numpy as np

from adgen.tracing.library import composite
from adgen.tracing.library.arguments import along, as_tuple, axis_number, ensure, is_a, kind, resized
from adgen.tracing.library.intrinsics import constant, is_constant, unsupported


def _vector(a: Any) -> Any:
    return np.asarray(a) if np.ndim(a) else np.array([a])


def _row(a: Any) -> Any:
    return np.asarray(a) if np.ndim(a) >= 2 else _vector(a)[None, :]


def _column(a: Any) -> Any:
    return np.asarray(a) if np.ndim(a) >= 2 else _vector(a)[:, None]


def _layer(a: Any) -> Any:
    return np.asarray(a) if np.ndim(a) >= 3 else _row(a)[:, :, None]


def _at_least(name: str, lift: Any) -> None:
    @composite(f"numpy.atleast_{name}")
    def at_least(*arys: Any) -> Any:
        return lift(arys[0]) if len(arys) == 1 else tuple([lift(a) for a in arys])


_at_least("1d", _vector)
_at_least("2d", _row)
_at_least("3d", _layer)


def _lifted(parts: Any, lift: Any, rank: Any) -> Any:
    # The items of a list of run-time length all have one rank, so the first tells whether a loop is needed.
    if not is_constant(len(parts)) and np.ndim(parts[0]) >= rank:
        return parts
    return [np.array(lift(part)) for part in parts]


def _are_all(parts: Any, rank: Any) -> Any:
    if isinstance(parts, np.ndarray) or not is_constant(len(parts)):
        return np.ndim(parts[0]) == rank
    return all([np.ndim(part) == rank for part in parts])


@composite("numpy.hstack")
def hstack(tup: Any) -> Any:
    if _are_all(tup, 0):
        return np.array(tup)
    return np.concatenate(_lifted(tup, _vector, 1), 0 if np.ndim(tup[0]) <= 1 else 1)


@composite("numpy.vstack", "numpy.row_stack")
def vstack(tup: Any) -> Any:
    return np.stack(tup) if _are_all(tup, 1) else np.concatenate(_lifted(tup, _row, 2))


@composite("numpy.column_stack")
def column_stack(tup: Any) -> Any:
    return np.stack(tup, 1) if _are_all(tup, 1) else np.concatenate(_lifted(tup, _column, 2), 1)


@composite("numpy.dstack")
def dstack(tup: Any) -> Any:
    return np.concatenate(_lifted(tup, _layer, 3), 2)


def _pieces(key: Any) -> Any:
    return [_piece(item) for item in (key if is_a(key, tuple) else (key,))]


def _piece(item: Any) -> Any:
    if is_a(item, str):
        unsupported("a string directive in np.r_ or np.c_")
    if not is_a(item, slice):
        return np.asarray(item)
    return np.arange(0 if item.start is None else item.start, item.stop, 1 if item.step is None else item.step)


@composite("numpy.r_")
def by_rows(key: Any) -> Any:
    pieces = _pieces(key)
    return np.array(pieces) if _are_all(pieces, 0) else np.concatenate([_vector(piece) for piece in pieces])


@composite("numpy.c_")
def by_columns(key: Any) -> Any:
    pieces = _pieces(key)
    return np.stack(pieces, 1) if _are_all(pieces, 1) else np.concatenate([_column(piece) for piece in pieces], -1)


def _depth(blocks: Any) -> Any:
    return 1 + _depth(blocks[0]) if is_a(blocks, list) else 0


def _rank(blocks: Any) -> Any:
    if not is_a(blocks, list):
        return np.ndim(blocks)
    return max([_rank(block) for block in blocks]) if is_constant(len(blocks)) else _rank(blocks[0])


def _assembled(blocks: Any, depth: Any, rank: Any) -> Any:
    if is_a(blocks, tuple) or _depth(blocks) != depth:
        unsupported("np.block of anything but evenly nested lists")
    if depth == 0:
        return np.array(blocks, ndmin=rank)
    return np.concatenate([_assembled(block, depth - 1, rank) for block in blocks], -depth)


@composite("numpy.block", takes_data=True)
def block(arrays: Any) -> Any:
    return _assembled(arrays, _depth(arrays), max(_rank(arrays), _depth(arrays)))


@composite("numpy.append")
def append(arr: Any, values: Any, axis: Any = None) -> Any:
    if axis is None:
        return np.concatenate([np.ravel(_vector(arr)), np.ravel(_vector(values))])
    return np.concatenate([arr, values], axis)


def with_axis(a: Any, axis: Any) -> Any:
    """For axis=None, functions work on the flattened array."""
    return (np.ravel(a), 0) if axis is None else (np.asarray(a), axis_number(axis, np.ndim(a)))


@composite("numpy.insert", as_written=True)
def insert(arr: Any, obj: Any, values: Any, axis: Any = None) -> Any:
    arr, axis = with_axis(arr, axis)
    size = arr.shape[axis]
    if isinstance(obj, slice) or np.ndim(obj) > 1 or kind(obj) != "int":
        unsupported("np.insert at anything but integer positions")
    obj = np.asarray(obj)
    ensure(np.all((obj >= -size) & (obj <= size)), "the index is out of bounds", IndexError)
    places = np.where(obj < 0, obj + size, obj)
    values = np.array(values, ndmin=arr.ndim)
    if not obj.ndim:
        values = np.moveaxis(values, 0, axis)
        new = np.zeros_like(arr, shape=resized(arr, axis, values.shape[axis]))
        new[...] = values
        return np.concatenate([arr[along(axis, slice(None, places))], new, arr[along(axis, slice(places, None))]], axis)
    # A single position takes any number of values.
    count = values.shape[axis] if len(places) == 1 else len(places)
    places = np.broadcast_to(places, count)
    new = np.zeros_like(arr, shape=resized(arr, axis, count))
    new[...] = values
    order = np.argsort(np.concatenate([places, np.arange(size)]), kind="stable")
    return np.concatenate([new, arr], axis)[along(axis, order)]


@composite("numpy.delete", as_written=True)
def delete(arr: Any, obj: Any, axis: Any = None) -> Any:
    arr, axis = with_axis(arr, axis)
    size = arr.shape[axis]
    if not isinstance(obj, slice) and np.ndim(obj) == 0 and kind(obj) == "int":
        # Unlike a mask, this keeps a fixed size fixed.
        ensure(-size <= obj < size, "the index is out of bounds", IndexError)
        positions = np.arange(size - 1)
        return arr[along(axis, positions + (positions >= obj % size))]
    is_kept = np.ones(size, bool)
    is_kept[obj if isinstance(obj, slice) else np.asarray(obj)] = False
    return arr[along(axis, is_kept)]


@composite("numpy.array_split")
def array_split(ary: Any, indices_or_sections: Any, axis: Any = 0) -> Any:
    ary, axis = with_axis(ary, axis)
    if np.ndim(indices_or_sections):
        cuts = (None, *as_tuple(indices_or_sections), None)
        return [ary[along(axis, slice(start, stop))] for start, stop in zip(cuts[:-1], cuts[1:])]
    count = int(constant(indices_or_sections, "the number of sections"))
    ensure(count > 0, "the number of sections must be larger than 0")
    each, extra = divmod(ary.shape[axis], count)
    starts = [k * each + min(k, extra) for k in as_tuple(range(count + 1))]
    return [ary[along(axis, slice(start, stop))] for start, stop in zip(starts[:-1], starts[1:])]


@composite("numpy.split")
def split(ary: Any, indices_or_sections: Any, axis: Any = 0) -> Any:
    if np.ndim(indices_or_sections):
        return array_split(ary, indices_or_sections, axis)
    ary, axis = with_axis(ary, axis)
    count = int(constant(indices_or_sections, "the number of sections"))
    ensure(ary.shape[axis] % count == 0, "array split does not result in an equal division")
    each = ary.shape[axis] // count
    return [ary[along(axis, slice(k * each, (k + 1) * each))] for k in as_tuple(range(count))]


@composite("numpy.hsplit")
def hsplit(ary: Any, indices_or_sections: Any) -> Any:
    return split(ary, indices_or_sections, 1 if np.ndim(ary) > 1 else 0)


@composite("numpy.vsplit")
def vsplit(ary: Any, indices_or_sections: Any) -> Any:
    ensure(np.ndim(ary) > 1, "vsplit only works on arrays of 2 or more dimensions")
    return split(ary, indices_or_sections, 0)


@composite("numpy.dsplit")
def dsplit(ary: Any, indices_or_sections: Any) -> Any:
    return split(ary, indices_or_sections, 2)


@composite("numpy.unstack")
def unstack(x: Any, /, *, axis: Any = 0) -> Any:
    return as_tuple(np.moveaxis(x, axis, 0))

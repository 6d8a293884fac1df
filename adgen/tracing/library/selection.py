"""Taking, putting, choosing, sorting and searching."""

from typing import Any

import numpy as np

from adgen.tracing.library import composite
from adgen.tracing.library.arguments import (
    along,
    as_tuple,
    axis_numbers,
    ensure,
    kind,
    leave_data_to_library,
)
from adgen.tracing.library.intrinsics import constant, operation, unsupported
from adgen.tracing.library.joining import with_axis


def _positions(indices: Any, size: Any, mode: Any) -> Any:
    indices, mode = np.asarray(indices), constant(mode, "the mode")
    if kind(indices) == "bool":
        indices = np.asarray(indices, int)
    if mode == "raise":
        return indices
    ensure(mode in ("wrap", "clip"), "the mode must be 'raise', 'wrap' or 'clip'")
    return indices % size if mode == "wrap" else np.clip(indices, 0, size - 1)


def take(a: Any, indices: Any, axis: Any = None, *, mode: Any = "raise") -> Any:
    a, axis = with_axis(a, axis)
    return np.array(a[along(axis, _positions(indices, a.shape[axis], mode))])


def _index_along(arr: Any, indices: Any, axis: Any) -> Any:
    ensure(np.ndim(indices) == arr.ndim, "`indices` and `arr` must have the same number of dimensions")
    ensure(kind(indices) == "int", "`indices` must be an integer array", IndexError)
    counters = [
        np.arange(arr.shape[one])[(..., *[None] * (arr.ndim - 1 - one))] for one in axis_numbers(None, arr.ndim)
    ]
    counters[axis] = indices
    return tuple(counters)


@composite("numpy.take_along_axis")
def take_along_axis(arr: Any, indices: Any, axis: Any = -1) -> Any:
    arr, axis = with_axis(arr, axis)
    return arr[_index_along(arr, indices, axis)]


@composite("numpy.put_along_axis")
def put_along_axis(arr: Any, indices: Any, values: Any, axis: Any) -> None:
    if axis is None:
        unsupported("put_along_axis without an axis")
    arr, axis = with_axis(arr, axis)
    arr[_index_along(arr, indices, axis)] = values


def _cycled(values: Any, count: Any) -> Any:
    return take(values, np.arange(count), mode="wrap") if np.ndim(values) else values


@composite("numpy.put", "numpy.ndarray.put")
def put(a: Any, ind: Any, v: Any, mode: Any = "raise") -> None:
    positions = np.ravel(_positions(ind, a.size, mode))
    a.flat[positions] = _cycled(v, len(positions))


def _mask_for(a: Any, mask: Any) -> Any:
    return np.asarray(mask, bool).reshape(a.shape)


@composite("numpy.putmask")
def putmask(a: Any, /, mask: Any, values: Any) -> None:
    a[...] = np.where(_mask_for(a, mask), _cycled(values, a.size).reshape(a.shape) if np.ndim(values) else values, a)


@composite("numpy.place")
def place(arr: Any, mask: Any, vals: Any) -> None:
    mask = _mask_for(arr, mask)
    arr[mask] = _cycled(vals, np.sum(mask))


@composite("numpy.compress")
def compress(condition: Any, a: Any, axis: Any = None) -> Any:
    ensure(np.ndim(condition) == 1, "condition must be a 1-d array")
    return take(a, np.flatnonzero(condition), axis)


@composite("numpy.ndarray.compress")
def compress_method(a: Any, condition: Any, axis: Any = None) -> Any:
    return compress(condition, a, axis)


@composite("numpy.extract")
def extract(condition: Any, arr: Any) -> Any:
    return take(arr, np.flatnonzero(condition))


@composite("numpy.choose", "numpy.ndarray.choose")
def choose(a: Any, choices: Any, *, mode: Any = "raise") -> Any:
    options = as_tuple(choices)
    which = _positions(a, len(options), mode)
    ensure(np.all((which >= 0) & (which < len(options))), "invalid entry in choice array")
    result = options[0]
    for position, option in enumerate(options):
        result = np.where(which == position, option, result)
    return result


@composite("numpy.select")
def select(condlist: Any, choicelist: Any, default: Any = 0) -> Any:
    result = default
    for condition, choice in zip(as_tuple(condlist)[::-1], as_tuple(choicelist)[::-1], strict=True):
        ensure(kind(condition) == "bool", "the conditions must be boolean arrays", TypeError)
        result = np.where(condition, choice, result)
    return result


@composite("numpy.piecewise")
def piecewise(x: Any, condlist: Any, funclist: Any, *args: Any) -> Any:
    is_single = np.ndim(x) > 0 and not isinstance(condlist, (list, tuple)) and np.ndim(condlist) == np.ndim(x)
    points, functions = np.atleast_1d(x), as_tuple(funclist)
    masks = [np.atleast_1d(np.asarray(mask, bool)) for mask in ((condlist,) if is_single else as_tuple(condlist))]
    if len(functions) == len(masks) + 1:
        masks.append(~np.any(np.array(masks), 0))
    result = np.zeros_like(points)
    for mask, function in zip(masks, functions, strict=True):
        if not callable(function):
            result[mask] = function
        elif np.any(mask):
            result[mask] = function(points[mask], *args)
    return result if np.ndim(x) else result[0]


@composite("numpy.sort", as_written=True)
def sort(a: Any, axis: Any = -1, kind: Any = None, *, stable: Any = None) -> Any:
    # Every algorithm gives the same sorted values.
    a, axis = with_axis(a, axis)
    return take_along_axis(a, np.argsort(a, axis, "stable"), axis)


@composite("numpy.ndarray.sort")
def sort_in_place(a: Any, axis: Any = -1, kind: Any = None, *, stable: Any = None) -> None:
    a[...] = np.sort(a, axis)


@composite("numpy.searchsorted", as_written=True)
def searchsorted(a: Any, v: Any, side: Any = "left", sorter: Any = None) -> Any:
    side = constant(side, "the side")
    ensure(side in ("left", "right"), "the side must be 'left' or 'right'")
    return operation("searchsorted", a if sorter is None else np.asarray(a)[sorter], v, side=side)


@composite("numpy.digitize")
def digitize(x: Any, bins: Any, right: Any = False) -> Any:
    leave_data_to_library(x, bins)
    bins, side = np.asarray(bins), "left" if constant(right, "right") else "right"
    if np.all(bins[1:] >= bins[:-1]):
        return searchsorted(bins, x, side)
    ensure(np.all(bins[1:] <= bins[:-1]), "bins must be monotonically increasing or decreasing")
    return len(bins) - searchsorted(bins[::-1], x, side)

"""Squeezing, flipping, repeating, rolling and padding."""

from typing import Any

import numpy as np

from adgen.ops.logic import EQUAL
from adgen.ops.sizes import shape_of
from adgen.ops.subscripts import ALL
from adgen.tape import Value
from adgen.tracing import arrays, errors, iteration, labels
from adgen.tracing.context import refusal, tracer
from adgen.tracing.held import Held
from adgen.tracing.iteration import ZERO
from adgen.tracing.library import composite, native
from adgen.tracing.library.arguments import (
    along,
    as_tuple,
    axis_number,
    axis_numbers,
    ensure,
    in_loop,
    leave_data_to_library,
    limit,
    resized,
    viewed,
)
from adgen.tracing.library.intrinsics import constant, is_constant, unsupported
from adgen.tracing.library.joining import with_axis
from adgen.tracing.library.shapes import axes_of


@native("numpy.squeeze")
def squeeze(a: Held, axis: Held = None) -> Held:
    if labels.of(a):
        raise refusal("adgen cannot squeeze a pandas object", "Convert it with .to_numpy().")
    sizes = shape_of(arrays.value_of(a))
    if axis is None:
        # The rank of the result must be known, so the axes of length 1 are those of the example.
        axes = [place for place, size in enumerate(sizes) if tracer().examples.any_of(size) == 1]
        message = "axes of length 1 are squeezed out here, and this module was generated for others"
        for place, size in enumerate(sizes):
            limit(EQUAL(size, 1) if place in axes else ~EQUAL(size, 1), message)
    else:
        axes = axes_of(axis, len(sizes))
        for place in axes:
            errors.require(EQUAL(sizes[place], 1), ValueError, "cannot squeeze an axis whose size is not 1")
    index = tuple(ZERO if place in axes else ALL for place in range(len(sizes)))
    return arrays.get_item(a, index) if axes else arrays.as_array(a)


@composite("numpy.matrix_transpose", "numpy.linalg.matrix_transpose")
def matrix_transpose(x: Any, /) -> Any:
    return np.swapaxes(x, -2, -1)


@composite("numpy.rollaxis")
def rollaxis(a: Any, axis: Any, start: Any = 0) -> Any:
    axis, start = axis_number(axis, a.ndim), constant(start, "the start")
    start = start + a.ndim if start < 0 else start
    return np.moveaxis(a, axis, start - 1 if axis < start else start)


def flip(m: Any, axis: Any = None) -> Any:
    m = np.asarray(m)
    for one in axis_numbers(axis, m.ndim):
        m = m[along(one, slice(None, None, -1))]
    return m


@composite("numpy.flipud")
def flipud(m: Any) -> Any:
    return flip(m, 0)


@composite("numpy.fliplr")
def fliplr(m: Any) -> Any:
    return flip(m, 1)


@composite("numpy.rot90")
def rot90(m: Any, k: Any = 1, axes: Any = None) -> Any:
    first, second = axis_numbers((0, 1) if axes is None else axes, np.ndim(m))
    turned = np.asarray(m)
    for _ in as_tuple(range(constant(k, "the number of turns") % 4)):
        turned = np.swapaxes(flip(turned, second), first, second)
    return turned


def _repeated(a: Any, axis: Any, times: Any, is_tiled: Any) -> Any:
    size = a.shape[axis]
    shape = resized(a, axis, times, size) if is_tiled else resized(a, axis, size, times)
    copies = np.broadcast_to(np.expand_dims(a, axis if is_tiled else axis + 1), shape)
    return np.array(copies.reshape(resized(a, axis, size * times)))


@composite("numpy.tile", as_written=True)
def tile(A: Any, reps: Any) -> Any:
    counts = as_tuple(reps)
    tiled = np.array(A, ndmin=len(counts))
    for axis, times in zip(axis_numbers(None, tiled.ndim)[tiled.ndim - len(counts) :], counts):
        tiled = tiled if is_constant(times) and times == 1 else _repeated(tiled, axis, times, True)
    return tiled


def repeat(a: Any, repeats: Any, axis: Any = None) -> Any:
    if np.ndim(repeats) == 0:
        if np.ndim(a) == 0:
            return np.full(repeats, a)
        a, axis = with_axis(a, axis)
        return _repeated(a, axis, repeats, False)
    leave_data_to_library(a)
    a, axis = with_axis(a, axis)
    if not in_loop():
        return a[along(axis, np.repeat(np.arange(a.shape[axis]), repeats))]
    counts = np.broadcast_to(np.asarray(repeats, int), a.shape[axis])
    ensure(np.all(counts >= 0), "repeats may not contain negative values")
    return a[along(axis, np.searchsorted(np.cumsum(counts), np.arange(np.sum(counts)), "right"))]


@composite("numpy.resize", as_written=True)
def resize(a: Any, new_shape: Any) -> Any:
    result = np.zeros_like(a, shape=new_shape)
    if np.size(a) > 0:
        result[...] = np.take(a, np.arange(result.size), mode="wrap").reshape(result.shape)
    return result


@composite("numpy.roll", as_written=True)
def roll(a: Any, shift: Any, axis: Any = None) -> Any:
    a = np.asarray(a)
    if axis is None:
        return np.array(roll(np.ravel(a), shift, 0).reshape(a.shape))
    shifts, axes = as_tuple(shift), as_tuple(axis)
    shifts, axes = shifts * len(axes) if len(shifts) == 1 else shifts, axes * len(shifts) if len(axes) == 1 else axes
    for by, given in zip(shifts, axes, strict=True):
        one = axis_number(given, a.ndim)
        a = a[along(one, (np.arange(a.shape[one]) - by) % a.shape[one])]
    return a


@native(takes_data=True)
def _pairs(given: Any, rank: Any) -> Any:
    """(before, after) for each axis, from any of np.pad's short forms."""

    def stretched(items: tuple, count: int) -> tuple:
        if len(items) not in (1, count):
            raise refusal("the widths or values of np.pad do not match the array")
        return items * (count // len(items))

    def items_of(held: Held) -> tuple:
        return (held,) if isinstance(held, Value) else iteration.unpack(held)

    items = items_of(given)
    rows = (items,) if all(isinstance(item, Value) for item in items) else tuple(map(items_of, items))
    return tuple(stretched(row, 2) for row in stretched(rows, rank.literal))


def _padded_positions(size: Any, before: Any, after: Any, mode: Any) -> Any:
    positions = np.arange(size + before + after) - before
    if mode == "edge":
        return np.clip(positions, 0, size - 1)
    if mode == "wrap":
        return positions % size
    if mode == "symmetric":
        return np.minimum(positions % (2 * size), (-1 - positions) % (2 * size))
    if mode == "reflect":
        period = max(2 * size - 2, 1)
        return np.minimum(positions % period, -positions % period)
    return unsupported("np.pad in this mode")


@composite("numpy.pad", as_written=True)
def pad(array: Any, pad_width: Any, mode: Any = "constant", *, constant_values: Any = None) -> Any:
    padded, mode = np.array(array), constant(mode, "the mode")
    ensure(constant_values is None or mode == "constant", "constant_values needs the mode 'constant'")
    widths, fills = (
        _pairs(pad_width, padded.ndim),
        _pairs(0 if constant_values is None else constant_values, padded.ndim),
    )
    for axis, (before, after), (first, last) in zip(axis_numbers(None, padded.ndim), widths, fills):
        ensure(before >= 0 and after >= 0, "the widths cannot be negative")
        if mode == "constant":
            head = np.full_like(padded, first, shape=resized(padded, axis, before))
            tail = np.full_like(padded, last, shape=resized(padded, axis, after))
            padded = np.concatenate([head, padded, tail], axis)
        else:
            padded = padded[along(axis, _padded_positions(padded.shape[axis], before, after, mode))]
    return padded


@composite("numpy.lib.stride_tricks.sliding_window_view", as_written=True)
def sliding_window_view(x: Any, window_shape: Any, axis: Any = None) -> Any:
    x, widths = np.asarray(x), as_tuple(window_shape)
    for width, one in zip(widths, axis_numbers(axis, x.ndim), strict=True):
        ensure(0 <= width <= x.shape[one], "the window must fit into the array")
        positions = np.arange(x.shape[one] - width + 1)[:, None] + np.arange(width)
        x = np.moveaxis(viewed(x, along(one, positions)), one + 1, -1)
    return x

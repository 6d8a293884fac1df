"""Differences, integrals, interpolation and convolution on grids."""

from typing import Any

import numpy as np

from adgen.tracing.library import composite
from adgen.tracing.library.arguments import (
    along,
    as_tuple,
    axis_number,
    axis_numbers,
    ensure,
    is_boolean,
    limit,
    named,
    resized,
    seems_shorter,
    zero_for,
)
from adgen.tracing.library.intrinsics import constant, unsupported


def neighbours(a: Any, axis: Any) -> Any:
    return a[along(axis, slice(None, -1))], a[along(axis, slice(1, None))]


def _edge(values: Any, a: Any, axis: Any) -> Any:
    return values if np.ndim(values) else np.full(resized(a, axis, 1), values)


@composite("numpy.diff", as_written=True)
def diff(a: Any, n: Any = 1, axis: Any = -1, prepend: Any = None, append: Any = None) -> Any:
    a, n = np.asarray(a), constant(n, "the order of the difference")
    ensure(n >= 0, "the order must not be negative")
    if n == 0:
        return a
    axis = axis_number(axis, a.ndim)
    a = np.concatenate([_edge(part, a, axis) for part in (prepend, a, append) if part is not None], axis)
    for _ in as_tuple(range(n)):
        earlier, later = neighbours(a, axis)
        a = later != earlier if is_boolean(a) else later - earlier
    return a


@composite("numpy.ediff1d", as_written=True)
def ediff1d(ary: Any, to_end: Any = None, to_begin: Any = None) -> Any:
    steps = diff(np.ravel(ary))
    return np.concatenate([np.ravel(part) for part in (to_begin, steps, to_end) if part is not None])


def _slopes(f: Any, spacing: Any, edge_order: Any) -> Any:
    """Along the last axis: the slope of the parabola through each point and its neighbours."""
    size = f.shape[-1]
    ensure(size > edge_order, "the array is too small for a numerical gradient")
    if np.ndim(spacing):
        ensure(len(spacing) == size, "the coordinates do not match the axis")
    steps = diff(np.asarray(spacing, float)) if np.ndim(spacing) else np.full(size - 1, spacing, float)
    secants = diff(f) / steps
    result = np.zeros(f.shape)
    bends = diff(secants) / (steps[:-1] + steps[1:])
    if np.ndim(spacing):
        result[..., 1:-1] = secants[..., :-1] + bends * steps[:-1]
    else:
        result[..., 1:-1] = (f[..., 2:] - f[..., :-2]) / (2 * spacing)
    result[..., 0] = secants[..., 0] if edge_order == 1 else secants[..., 0] - bends[..., 0] * steps[0]
    result[..., -1] = secants[..., -1] if edge_order == 1 else secants[..., -1] + bends[..., -1] * steps[-1]
    return result


@composite("numpy.gradient", as_written=True)
def gradient(f: Any, *varargs: Any, axis: Any = None, edge_order: Any = 1) -> Any:
    f, edge_order = np.asarray(f, float), constant(edge_order, "edge_order")
    ensure(edge_order in (1, 2), "edge_order must be 1 or 2")
    axes, spacings = axis_numbers(axis, f.ndim), varargs if varargs else (1.0,)
    if len(spacings) == 1 and np.ndim(spacings[0]) == 0:
        spacings = spacings * len(axes)
    slopes = [
        np.moveaxis(_slopes(np.moveaxis(f, one, -1), spacing, edge_order), -1, one)
        for one, spacing in zip(axes, spacings, strict=True)
    ]
    return slopes[0] if len(axes) == 1 else tuple(slopes)


def steps_along(y: Any, x: Any, dx: Any, axis: Any) -> Any:
    """The widths of the intervals, ready to broadcast against y."""
    if x is None:
        return dx
    if np.ndim(x) == 1:
        return diff(x)[(..., *[None] * (y.ndim - 1 - axis_number(axis, y.ndim)))]
    return diff(x, 1, axis)


def trapezia(y: Any, x: Any, dx: Any, axis: Any) -> Any:
    y = np.asarray(y)
    earlier, later = neighbours(y, axis_number(axis, y.ndim))
    return steps_along(y, x, dx, axis) * (later + earlier) / 2


@composite("numpy.trapezoid", "numpy.trapz", as_written=True)
def trapezoid(y: Any, x: Any = None, dx: Any = 1.0, axis: Any = -1) -> Any:
    return np.sum(trapezia(y, x, dx, axis), axis)


@composite("numpy.interp", as_written=True)
def interp(x: Any, xp: Any, fp: Any, left: Any = None, right: Any = None) -> Any:
    x, xp, fp = np.asarray(x, float), np.asarray(xp, float), np.asarray(fp, float)
    if xp.ndim != 1 or fp.ndim != 1:
        unsupported("interpolation in a table of several dimensions")
    ensure(len(xp) == len(fp) and len(xp) > 0, "fp and xp must have the same length, and not be empty")
    limit(not np.any(xp[1:] < xp[:-1]), "np.interp needs increasing xp: its result for any other has no meaning")
    # At a knot the slope is that of the interval to its right; at the last knot, to its left.
    above = named(np.minimum(np.maximum(np.searchsorted(xp, x, "right"), 1), len(xp) - 1), "above")
    below = named(np.maximum(above - 1, 0), "below")
    width = named(xp[above] - xp[below], "width")
    share = named(np.where(width == 0, 1.0, (x - xp[below]) / np.where(width == 0, 1.0, width)), "share")
    # A neighbour without weight may be infinite or missing.
    low = np.where((share == 1) & ~np.isfinite(fp[below]), 0.0, fp[below])
    high = np.where((share == 0) & ~np.isfinite(fp[above]), 0.0, fp[above])
    inside = np.where(x > xp[-1], fp[-1] if right is None else right, (1 - share) * low + share * high)
    return np.where(x < xp[0], fp[0] if left is None else left, inside)


def full_convolution(a: Any, v: Any) -> Any:
    if a.ndim != 1 or v.ndim != 1 or (is_boolean(a) and is_boolean(v)):
        unsupported("a convolution of anything but two vectors of numbers")
    ensure(len(a) > 0 and len(v) > 0, "an empty array cannot be convolved")
    if seems_shorter(a, v):
        a, v = v, a
    result = np.zeros_like(zero_for(a) + zero_for(v), shape=len(a) + len(v) - 1)
    for lag in range(len(v)):
        result[lag : lag + len(a)] += v[lag] * a
    return result


def _part(full: Any, a: Any, v: Any, mode: Any, leans_right: Any) -> Any:
    mode, shorter, longer = constant(mode, "the mode"), min(len(a), len(v)), max(len(a), len(v))
    if mode == "full":
        return full
    if mode == "valid":
        return full[shorter - 1 : longer]
    if mode != "same":
        unsupported("a convolution in this mode")
    start = shorter // 2 if leans_right else (shorter - 1) // 2
    return full[start : start + longer]


@composite("numpy.convolve", as_written=True)
def convolve(a: Any, v: Any, mode: Any = "full") -> Any:
    a, v = np.atleast_1d(a, v)
    return _part(full_convolution(a, v), a, v, mode, False)


@composite("numpy.correlate", as_written=True)
def correlate(a: Any, v: Any, mode: Any = "valid") -> Any:
    a, v = np.asarray(a), np.asarray(v)
    return _part(full_convolution(a, v[::-1]), a, v, mode, len(a) < len(v))

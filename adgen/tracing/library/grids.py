"""Evenly spaced points, and grids of them."""

from typing import Any

import numpy as np

from adgen.tracing.library import composite
from adgen.tracing.library.arguments import axis_numbers, ensure, kind, leave_data_to_library
from adgen.tracing.library.intrinsics import constant, unsupported


@composite("numpy.linspace")
def linspace(start: Any, stop: Any, num: Any = 50, endpoint: Any = True, retstep: Any = False, *, axis: Any = 0) -> Any:
    leave_data_to_library(start, stop)
    ensure(num >= 0, "the number of samples must not be negative")
    start, stop, endpoint = np.asarray(start, float), np.asarray(stop, float), constant(endpoint, "endpoint")
    intervals = num - 1 if endpoint else num
    step = (stop - start) / max(intervals, 1)
    counts = np.arange(num)[(..., *[None] * step.ndim)]
    points = counts * step + start
    if endpoint:
        points = np.where(counts == max(intervals, 1), stop, points)
    points = np.moveaxis(points, 0, axis)
    return (points, np.where(intervals > 0, step, np.nan)) if constant(retstep, "retstep") else points


@composite("numpy.logspace")
def logspace(start: Any, stop: Any, num: Any = 50, endpoint: Any = True, base: Any = 10.0, *, axis: Any = 0) -> Any:
    leave_data_to_library(start, stop, base)
    if np.ndim(base):
        unsupported("logspace with several bases")
    return base ** linspace(start, stop, num, endpoint, axis=axis)


@composite("numpy.geomspace")
def geomspace(start: Any, stop: Any, num: Any = 50, endpoint: Any = True, *, axis: Any = 0) -> Any:
    leave_data_to_library(start, stop)
    start, stop = np.asarray(start, float), np.asarray(stop, float)
    ensure(np.all(start != 0) and np.all(stop != 0), "Geometric sequence cannot include zero")
    points = start * np.exp(linspace(0.0, np.log(stop / start), num, endpoint))
    if endpoint and num > 1:
        points[-1] = stop
    return np.moveaxis(points, 0, axis)


def _on_axis(vector: Any, axis: Any, rank: Any) -> Any:
    return vector[(*[None] * axis, slice(None), *[None] * (rank - 1 - axis))]


@composite("numpy.meshgrid")
def meshgrid(*xi: Any, sparse: Any = False, indexing: Any = "xy") -> Any:
    indexing, axes = constant(indexing, "indexing"), axis_numbers(None, len(xi))
    ensure(indexing in ("xy", "ij"), "Valid values for `indexing` are 'xy' and 'ij'.")
    if indexing == "xy" and len(xi) > 1:
        axes = (1, 0, *axes[2:])
    grids = [_on_axis(np.ravel(x), axis, len(xi)) for x, axis in zip(xi, axes)]
    return tuple([np.array(grid) for grid in (grids if constant(sparse, "sparse") else np.broadcast_arrays(*grids))])


@composite("numpy.ix_")
def open_mesh(*args: Any) -> Any:
    ensure(all([np.ndim(arg) == 1 for arg in args]), "Cross index must be 1 dimensional")
    vectors = [np.flatnonzero(arg) if kind(arg) == "bool" else np.asarray(arg) for arg in args]
    return tuple([_on_axis(vector, axis, len(args)) for vector, axis in zip(vectors, axis_numbers(None, len(args)))])

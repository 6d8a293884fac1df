"""Sums, extremes and scans, on which the composite statistics stand."""

from collections.abc import Callable

from adgen.ops import reductions as ops
from adgen.ops.indexing import NONZERO
from adgen.ops.joining import CONCATENATE
from adgen.ops.logic import ISNAN, WHERE, truth
from adgen.ops.shaping import BROADCAST, flatten, insert_axes, move_axis
from adgen.ops.sizes import count_of, shape_of
from adgen.tape import Op, TypeMismatch, Value
from adgen.tape.control import as_kind
from adgen.tracing import arrays, labels
from adgen.tracing.activity import is_varied
from adgen.tracing.context import refusal
from adgen.tracing.frames import FALSE
from adgen.tracing.held import Held
from adgen.tracing.iteration import ONE
from adgen.tracing.library import native
from adgen.tracing.library.creation import kind_of
from adgen.tracing.library.shapes import axes_of, axis_of

Reduce = Callable[[Value, tuple[int, ...]], Value]


def _reduced(reduce: Reduce, a: Held, axis: Held, keepdims: Held, missing: float | None = None) -> Held:
    """pandas skips NaN: `missing` takes its place there."""
    value, index = arrays.value_of(a), labels.of(a)
    if index and missing is not None and value.kind == "float":
        value = WHERE(ISNAN(value), missing, value)
    if index and value.rank > 1 and (axis is None or 0 in axes_of(axis, value.rank)):
        raise TypeMismatch("adgen reduces the columns of a DataFrame by its own methods only, such as .sum()")
    axes = tuple(range(value.rank) if axis is None else sorted(axes_of(axis, value.rank)))
    result = reduce(value, axes)
    result = insert_axes(result, axes) if arrays.constant(keepdims, "keepdims") and axes else result
    return arrays.hold(result, index if 0 not in axes else None)


@native("numpy.sum")
def total(a: Held, axis: Held = None, dtype: Held = None, *, keepdims: Held = FALSE, where: Held = None) -> Held:
    def reduce(value: Value, axes: tuple[int, ...]) -> Value:
        value = as_kind(value, kind_of(dtype, value.kind))
        return ops.SUM(value if where is None else WHERE(arrays.value_of(where), value, 0), axes=axes)

    return _reduced(reduce, a, axis, keepdims, 0.0)


@native("numpy.mean", as_written=True)
def mean(a: Held, axis: Held = None, dtype: Held = None, *, keepdims: Held = FALSE) -> Held:
    def reduce(value: Value, axes: tuple[int, ...]) -> Value:
        if labels.of(a):
            return ops.SUM(WHERE(ISNAN(value), 0.0, value), axes=axes) / ops.SUM(~ISNAN(value), axes=axes)
        return ops.SUM(value, axes=axes) / count_of(value, axes)

    return _reduced(reduce, a, axis, keepdims)


def _extreme(op: Op, missing: float) -> Callable[..., Held]:
    def extreme(a: Held, axis: Held = None, *, keepdims: Held = FALSE, initial: Held = None) -> Held:
        def reduce(value: Value, axes: tuple[int, ...]) -> Value:
            for one in reversed(axes):
                if initial is not None:
                    sizes = [1 if axis == one else size for axis, size in enumerate(shape_of(value))]
                    value = CONCATENATE(value, BROADCAST(arrays.value_of(initial), *sizes), axis=one)
                value = op(value, axes=(one,))
            return value

        return _reduced(reduce, a, axis, keepdims, missing)

    return extreme


def _position(op: Op, missing: float) -> Callable[..., Held]:
    def reduce(value: Value, axes: tuple[int, ...]) -> Value:
        return op(value, axes=axes) if len(axes) == 1 else op(flatten(value), axes=(0,))

    return lambda a, axis=None, *, keepdims=FALSE: _reduced(reduce, a, axis, keepdims, missing)


def _plain(op: Op) -> Callable[..., Held]:
    def reduce(value: Value, axes: tuple[int, ...]) -> Value:
        return op(as_kind(value, "float") if op is ops.LOGSUMEXP else truth(value), axes=axes)

    return lambda a, axis=None, *, keepdims=FALSE: _reduced(reduce, a, axis, keepdims)


_INFINITY = float("inf")
native("numpy.max", "numpy.amax")(_extreme(ops.MAX, -_INFINITY))
native("numpy.min", "numpy.amin")(_extreme(ops.MIN, _INFINITY))
native("numpy.argmax")(_position(ops.ARGMAX, -_INFINITY))
native("numpy.argmin")(_position(ops.ARGMIN, _INFINITY))
native("numpy.any")(_plain(ops.ANY))
native("numpy.all")(_plain(ops.ALL))
log_sum_exp = native()(_plain(ops.LOGSUMEXP))


@native("numpy.cumsum")
def cumulative_sum(a: Held, axis: Held = None, dtype: Held = None) -> Held:
    value, index = arrays.value_of(a), labels.of(a)
    value = as_kind(flatten(value) if axis is None and value.rank != 1 else value, kind_of(dtype, value.kind))
    along = 0 if axis is None else axis_of(axis, value.rank)
    if index:
        return arrays.hold(WHERE(ISNAN(value), value, ops.CUMSUM(WHERE(ISNAN(value), 0, value), axis=along)), index)
    return arrays.hold(ops.CUMSUM(value, axis=along))


@native("numpy.argsort")
def argsort(a: Held, axis: Held = None, kind: Held = None, *, stable: Held = None) -> Held:
    if not is_varied(a) and kind not in ("stable", "mergesort"):
        raise refusal("the order of ties is NumPy's own")  # so on data alone it is NumPy that sorts
    value = arrays.value_of(a)
    along = axis_of(-ONE if axis is None else axis, value.rank)
    return arrays.hold(move_axis(ops.ARGSORT(move_axis(value, along, value.rank - 1)), value.rank - 1, along))


native("numpy.nonzero")(lambda a: tuple(map(arrays.hold, NONZERO.all(truth(arrays.value_of(a))))))
native("numpy.flatnonzero")(lambda a: arrays.hold(NONZERO(truth(flatten(arrays.value_of(a))))))

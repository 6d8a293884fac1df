"""Making arrays, and changing their type."""

from typing import Any

import numpy as np

from adgen.ops.arithmetic import CAST
from adgen.ops.functions import CEIL
from adgen.ops.logic import LARGER
from adgen.ops.shaping import BROADCAST, full, insert_axes
from adgen.ops.sizes import ARANGE, EYE, arange, shape_of
from adgen.tape import TypeMismatch, Value, literal
from adgen.tape.control import as_kind
from adgen.tracing import arrays, iteration, labels, lists, outside, passive
from adgen.tracing.activity import is_varied
from adgen.tracing.context import notice, refusal, tracer
from adgen.tracing.frames import TRUE
from adgen.tracing.held import Array, Held, Opaque
from adgen.tracing.iteration import ONE, ZERO
from adgen.tracing.library import native

_EXACT = {np.dtype(float), np.dtype(bool), np.dtype(np.int64), np.dtype(np.int32), np.dtype(np.longdouble)}


def kind_of(dtype: Held, default: str = "float") -> str:
    if dtype is None:
        return default
    known = np.dtype(passive.example(dtype) if isinstance(dtype, Opaque) else dtype)
    if known.kind not in outside.KINDS or (known.kind != "f" and known not in _EXACT):
        raise TypeMismatch(f"adgen computes with real numbers and wide integers, not {known}")
    if known not in _EXACT:
        notice(f"{known} is computed as float64")
    return outside.KINDS[known.kind]


def sizes_of(shape: Held) -> list[Value]:
    """A shape argument: one size, or a sequence of them."""
    is_one = isinstance(shape, Value) or (isinstance(shape, Opaque) and np.ndim(passive.example(shape)) == 0)
    return [arrays.value_of(size) for size in ([shape] if is_one else iteration.unpack(shape))]


def converted(value: Value, kind: str) -> Value:
    return CAST(value, kind=kind) if kind == "int" else as_kind(value, kind)


def _filled(shape: Held, fill: Value, kind: str, order: Held = None) -> Held:
    array = full(sizes_of(shape), as_kind(fill, kind))
    return arrays.hold(array, is_row_major=order in (None, "C"))


def _like(prototype: Held, fill: Value, dtype: Held, shape: Held) -> Held:
    model = arrays.value_of(prototype)
    kind = kind_of(dtype, model.kind)
    tracer().kinds_matter |= dtype is None and kind == "int"
    if kind != "float" and is_varied(fill):
        raise refusal(f"a value that depends on the parameters fills an array of {kind}s", "Pass dtype=float.")
    return _filled(tuple(shape_of(model)) if shape is None else shape, fill, kind, "K")


for _name, _fill in (("zeros", ZERO), ("empty", ZERO), ("ones", ONE)):
    native(f"numpy.{_name}")(
        lambda shape, dtype=None, order="C", fill=_fill: _filled(shape, fill, kind_of(dtype), order)
    )
    native(f"numpy.{_name}_like")(lambda a, dtype=None, *, shape=None, fill=_fill: _like(a, fill, dtype, shape))


@native("numpy.full")
def filled(shape: Held, fill_value: Held, dtype: Held = None) -> Held:
    fill = arrays.value_of(fill_value)
    return _filled(shape, fill, kind_of(dtype, fill.kind))


@native("numpy.full_like")
def filled_like(a: Held, fill_value: Held, dtype: Held = None, *, shape: Held = None) -> Held:
    return _like(a, arrays.value_of(fill_value), dtype, shape)


@native("numpy.eye")
def eye(N: Held, M: Held = None, k: Held = ZERO, dtype: Held = None) -> Held:
    matrix = EYE(*map(arrays.value_of, (N, N if M is None else M, k)))
    return arrays.hold(as_kind(matrix, kind_of(dtype)), is_row_major=True)


native("numpy.identity")(lambda n, dtype=None: eye(n, dtype=dtype))


@native("numpy.arange")
def counting(start: Held = None, stop: Held = None, step: Held = ONE, dtype: Held = None) -> Held:
    start, stop = (ZERO, start) if stop is None else (ZERO if start is None else start, stop)
    first, last, stride = map(arrays.value_of, (start, stop, step))
    if all(value.kind == "int" for value in (first, last, stride)):
        return arrays.hold(as_kind(ARANGE(first, last, stride), kind_of(dtype, "int")))
    if all(value.is_literal for value in (first, last, stride)):
        count = literal(len(np.arange(first.literal, last.literal, stride.literal)))
    else:
        count = LARGER(CAST(CEIL((last - first) / stride), kind="int"), 0)
    return arrays.hold(as_kind(first + as_kind(arange(count), "float") * stride, kind_of(dtype)))


@native("numpy.asarray", "numpy.asanyarray", "numpy.asarray_chkfinite", takes_data=True)
def as_array(a: Held, dtype: Held = None, order: Held = None, *, copy: Held = None) -> Held:
    if copy is TRUE:
        return array(a, dtype)
    result = arrays.as_array(a)
    value = arrays.value_of(result)
    if kind_of(dtype, value.kind) == value.kind:
        return result if order is None else arrays.may_share(value, result)
    return array(result, dtype)


native("numpy.ascontiguousarray", "numpy.asfortranarray", takes_data=True)(
    lambda a, dtype=None: as_array(a, dtype, "C")
)


@native("numpy.array", takes_data=True)
def array(object: Held, dtype: Held = None, *, copy: Held = TRUE, order: Held = None, ndmin: Held = ZERO) -> Held:
    if copy is not TRUE and ndmin is ZERO:
        return as_array(object, dtype, order)
    value = arrays.value_of(object)
    value = converted(value, kind_of(dtype)) if dtype is not None else value
    if missing := max(arrays.constant(ndmin) - value.rank, 0):
        value = insert_axes(value, range(missing))
    return arrays.hold(value, is_row_major=not isinstance(object, Array | Opaque) and order is None)


@native("numpy.copy", "numpy.ndarray.copy")
def copied(a: Held, order: Held = None) -> Held:
    return arrays.hold(arrays.value_of(a))


@native("numpy.ndarray.astype", "numpy.astype")
def as_type(a: Held, dtype: Held, *, copy: Held = TRUE) -> Held:
    return array(a, dtype) if copy is TRUE else as_array(a, dtype)


for _scalar_type in ("float64", "float32", "longdouble", "int64", "int32", "bool_"):
    native(f"numpy.{_scalar_type}")(
        lambda x, dtype=_scalar_type: arrays.hold(arrays.value_of(array(x, dtype)), labels.of(x))
    )


@native("numpy.fromiter")
def from_iterable(iter: Held, dtype: Held, count: Held = None) -> Held:
    whole = array(lists.copied(iter), dtype)
    return whole if count is None or count.literal == -1 else arrays.get_item(whole, slice(None, count))


@native("numpy.ndarray.tolist")
def to_list(a: Held) -> Held:
    if isinstance(a, Array) and arrays.read(a).rank > 1:
        raise refusal("adgen cannot turn an array of several dimensions into lists", "Index the array itself.")
    return lists.copied(a) if isinstance(a, Array) else a


@native("numpy.ndarray.item")
def item(a: Held, position: Held = None) -> Held:
    return arrays.reshaped(a, []) if position is None else arrays.get_item(arrays.reshaped(a, [-1]), position)


native("numpy.ndarray.fill", "numpy.copyto")(lambda a, value: arrays.assign(a, arrays.value_of(value)))


@native("numpy.broadcast_to")
def broadcast_to(array: Held, shape: Held) -> Held:
    return arrays.may_share(BROADCAST(arrays.value_of(array), *sizes_of(shape)), array)


def _on_constants(function: Any) -> Any:
    def apply(*args: Held) -> Held:
        return outside.wrap(function(*(float if isinstance(arg, Value) else arg for arg in args)))

    return apply


for _name in ("finfo", "iinfo", "dtype", "issubdtype"):
    native(f"numpy.{_name}")(_on_constants(getattr(np, _name)))

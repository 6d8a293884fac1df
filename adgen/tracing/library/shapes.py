"""Views and joins, on which the composite shape functions stand."""

from adgen.ops.elementwise import broadcast_shapes
from adgen.ops.joining import CONCATENATE, STACK
from adgen.ops.lists import LIST_TO_ARRAY, item_type
from adgen.ops.shaping import BROADCAST, flatten, move_axis, transpose
from adgen.ops.sizes import count_of, shape_of, size_value
from adgen.ops.subscripts import ALL
from adgen.tape import TypeMismatch, Value, literal
from adgen.tracing import arrays, iteration, lists
from adgen.tracing.held import Array, Held, TracedList
from adgen.tracing.iteration import ZERO
from adgen.tracing.library import native
from adgen.tracing.library.creation import sizes_of


def axes_of(axis: Held, rank: int) -> list[int]:
    """One axis or several, counted from the front."""
    given = arrays.constant(axis, "the axis")
    axes = given if isinstance(given, tuple) else (given,)
    if not all(isinstance(one, int) and -rank <= one < rank for one in axes):
        raise TypeMismatch(f"an array of {rank} dimensions has no axis {given}")
    return [one % rank for one in axes]


def axis_of(axis: Held, rank: int) -> int:
    (one,) = axes_of(axis, rank)
    return one


def rank_of(held: Held) -> int:
    return arrays.value_of(held).rank


native("numpy.shape")(lambda a: tuple(shape_of(arrays.value_of(a))))
native("numpy.ndim", takes_data=True)(lambda a: literal(rank_of(a)))
native("numpy.size")(lambda a, axis=None: count_of(arrays.value_of(a), axis and axes_of(axis, rank_of(a))))


@native("numpy.reshape")
def reshape(a: Held, shape: Held = None, order: Held = "C", *, newshape: Held = None) -> Held:
    sizes = sizes_of(newshape if shape is None else shape)
    if order == "C":
        return arrays.reshaped(a, sizes)
    if order != "F":
        raise TypeMismatch(f"adgen cannot reshape in the order {order!r}, which depends on the layout in memory")
    return transposed(arrays.reshaped(transposed(a), sizes[::-1]))


native("numpy.ndarray.reshape")(lambda a, *shape, order="C": reshape(a, shape[0] if len(shape) == 1 else shape, order))


@native("numpy.ravel")
def ravel(a: Held, order: Held = "C") -> Held:
    return arrays.may_share(arrays.value_of(a), a) if rank_of(a) == 1 else reshape(a, literal(-1), order)


native("numpy.ndarray.flatten")(lambda a, order="C": arrays.hold(arrays.value_of(ravel(a, order))))


@native("numpy.transpose", "numpy.permute_dims")
def transposed(a: Held, axes: Held = None) -> Held:
    return arrays.transposed(a, range(rank_of(a))[::-1] if axes is None else axes_of(axes, rank_of(a)))


native("numpy.ndarray.transpose")(lambda a, *axes: transposed(a, axes[0] if len(axes) == 1 else axes or None))


@native("numpy.swapaxes")
def swap_axes(a: Held, axis1: Held, axis2: Held) -> Held:
    order = list(range(rank_of(a)))
    first, second = axis_of(axis1, len(order)), axis_of(axis2, len(order))
    order[first], order[second] = second, first
    return arrays.transposed(a, order)


@native("numpy.moveaxis")
def moved_axis(a: Held, source: Held, destination: Held) -> Held:
    sources, destinations = axes_of(source, rank_of(a)), axes_of(destination, rank_of(a))
    order = [axis for axis in range(rank_of(a)) if axis not in sources]
    for place, axis in sorted(zip(destinations, sources)):
        order.insert(place, axis)
    return arrays.transposed(a, order)


@native("numpy.expand_dims")
def expand_dims(a: Held, axis: Held) -> Held:
    given = arrays.constant(axis, "the axis")
    rank = rank_of(a) + (len(given) if isinstance(given, tuple) else 1)
    axes = axes_of(axis, rank)
    return arrays.get_item(a, tuple(None if place in axes else ALL for place in range(rank)))


@native("numpy.broadcast_arrays")
def broadcast_arrays(*args: Held) -> tuple:
    values = [arrays.value_of(arg) for arg in args]
    shape = broadcast_shapes([value.shape for value in values])
    if any(not isinstance(dim, int) and not any(dim in value.shape for value in values) for dim in shape):
        sum(values[1:], values[0] * 1)  # its result is what has the common size
    return tuple(arrays.may_share(BROADCAST(value, *map(size_value, shape)), arg) for value, arg in zip(values, args))


def _growing(sequence: Held) -> Value | None:
    """The list on the tape, if the sequence is one whose length is known only at run time."""
    content = lists.content_of(sequence) if isinstance(sequence, TracedList) else None
    return content if isinstance(content, Value) else None


@native("numpy.concatenate", "numpy.concat")
def concatenate(parts: Held, /, axis: Held = ZERO) -> Held:
    if isinstance(parts, Array):
        parts = lists.from_array(arrays.read(parts))
    if items := _growing(parts):
        along = None if axis is None else axis_of(axis, item_type(items).rank)
        if along != 0:
            turned = lists.new_list()
            turn = flatten if along is None else lambda part: move_axis(part, along, 0)
            iteration.for_each(parts, lambda part: lists.append(turned, arrays.hold(turn(arrays.value_of(part)))))
            items = lists.content_of(turned)
        return arrays.hold(move_axis(LIST_TO_ARRAY(items, joined=True), 0, along or 0))
    values = [arrays.value_of(part) for part in iteration.unpack(parts)]
    if axis is None:
        return arrays.hold(CONCATENATE(*map(flatten, values), axis=0))
    return arrays.hold(CONCATENATE(*values, axis=axis_of(axis, values[0].rank)))


@native("numpy.stack")
def stack(parts: Held, axis: Held = ZERO) -> Held:
    is_whole = isinstance(parts, Array) or _growing(parts)
    whole = arrays.value_of(parts) if is_whole else STACK(*map(arrays.value_of, iteration.unpack(parts)))
    order = list(range(1, whole.rank))
    order.insert(axis_of(axis, whole.rank), 0)
    return arrays.hold(transpose(whole, order))

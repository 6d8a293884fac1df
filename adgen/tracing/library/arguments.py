"""What the array composites need to know about their arguments: axes, kinds and memory. These run in the tracer."""

from typing import Any

from adgen.ops import indexing
from adgen.ops.logic import LARGER, SMALLER
from adgen.ops.sizes import shape_of
from adgen.ops.subscripts import ALL
from adgen.tape import TypeMismatch, Value, literal
from adgen.tape.control import as_kind
from adgen.tape.types import hint_of
from adgen.tracing import activity, arrays, errors, iteration, operators, passive
from adgen.tracing.context import overwrite, refusal, tracer
from adgen.tracing.held import Array, Held, Opaque, Poison, View
from adgen.tracing.library import native
from adgen.tracing.library.python import is_instance
from adgen.tracing.library.shapes import axes_of, axis_of


@native()
def axis_number(axis: Any, rank: Any) -> Any:
    return literal(axis_of(axis, rank.literal))


@native()
def axis_numbers(axis: Any, rank: Any) -> Any:
    """A tuple of axes counted from the front; all of them for None. A loop over a tuple is always unrolled."""
    axes = range(rank.literal) if axis is None else axes_of(axis, rank.literal)
    if len(set(axes)) < len(axes):
        raise TypeMismatch("an axis is repeated")
    return tuple(map(literal, axes))


@native()
def along(axis: Any, subscript: Any) -> Any:
    """The index that applies one subscript to an axis, which is counted from the front."""
    return (*[ALL] * axis.literal, subscript)


@native()
def resized(a: Any, axis: Any, *sizes: Any) -> Any:
    """The shape of an array, with these sizes in place of one axis."""
    shape = shape_of(arrays.value_of(a))
    return (*shape[: axis.literal], *sizes, *shape[axis.literal + 1 :])


@native(takes_data=True)
def as_tuple(thing: Any) -> Any:
    """The items of a sequence, whose length is then fixed, or one number."""
    return (thing,) if isinstance(thing, Value) else iteration.unpack(thing)


@native(takes_data=True)
def is_a(thing: Any, types: Any) -> Any:
    """isinstance, as a constant. Data counts as an array, and is refused if it is not one."""
    if isinstance(thing, Opaque) and isinstance(passive.example(thing), types):
        raise TypeMismatch(f"an array is needed here, not {passive.describe(thing)} from the data")
    return literal(False) if isinstance(thing, Opaque) else is_instance(thing, types)


@native()
def named(thing: Any, name: Any) -> Any:
    """For the reader of the module. Not for a result, which gets the user's name."""
    arrays.value_of(thing).suggest(name)
    return thing


@native(takes_data=True)
def kind(a: Any) -> Any:
    """One of "bool", "int" and "float". The module then tells integer data from floats."""
    value = arrays.value_of(a)
    tracer().kinds_matter |= value.kind == "int" and not value.is_literal
    return value.kind


@native()
def is_boolean(a: Any) -> Any:
    return literal(arrays.value_of(a).kind == "bool")


@native()
def zero_for(a: Any) -> Any:
    """A zero that does not widen the array's kind."""
    return as_kind(literal(False), arrays.value_of(a).kind)


@native()
def smaller(size: Any, other: Any) -> Any:
    return size if size is other else SMALLER(size, other)


@native()
def not_negative(size: Any) -> Any:
    return size if size.size is not None else LARGER(size, 0)


@native()
def seems_shorter(a: Any, b: Any) -> Any:
    """A guess from the example, for choosing between two ways that give the same result."""
    first, second = (hint_of(arrays.value_of(held).shape[0]) for held in (a, b))
    return literal(first is not None and second is not None and first < second)


@native()
def viewed(a: Any, index: Any) -> Any:
    """a[index] as a view, even for an index of arrays."""
    array = arrays.as_array(a)
    subscripts = arrays.subscripts_for(index, arrays.read(array).rank)
    view = View(lambda x: indexing.getitem(x, subscripts), lambda x, new: indexing.setitem(x, subscripts, new))
    return arrays.view_of(array, view)


@native(takes_data=True)
def spoil(a: Any, is_allowed: Any) -> None:
    """For SciPy's overwrite options, after which the contents of an argument depend on its layout in memory."""
    if arrays.constant(is_allowed, "the overwrite option") and isinstance(a, Array | Opaque):
        overwrite(a.slot, Poison("SciPy may have overwritten this array", "Leave out the overwrite option."))


@native()
def ensure(condition: Any, message: Any, error: Any = ValueError) -> None:
    errors.require(operators.truth(condition), error, message)


@native()
def limit(condition: Any, message: Any) -> None:
    """Raise where the library would go on. The error is not one that the function catches as the library's own."""
    errors.require(operators.truth(condition), NotImplementedError, message)


@native()
def in_loop() -> Any:
    return literal(bool(tracer().in_loop))


@native(takes_data=True)
def leave_data_to_library(*operands: Held, in_loops: Any = None) -> None:
    """On data alone, have the library's own function called; in a loop, which that keeps out of C, only if asked."""
    if not activity.is_varied(operands) and (in_loops is not None or not tracer().in_loop):
        raise refusal("adgen leaves this call on data to the library")

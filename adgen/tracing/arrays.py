"""Arrays as the function sees them: memory with views, read and written through subscripts."""

from collections.abc import Callable, Sequence
from typing import Any

from adgen.ops import indexing
from adgen.ops.host import require
from adgen.ops.joining import STACK
from adgen.ops.lists import LIST_TO_ARRAY, SET_LIST_ITEM
from adgen.ops.logic import EQUAL
from adgen.ops.shaping import BROADCAST, RESHAPE, inverse_order, transpose
from adgen.ops.sizes import ARANGE, FULL, arange, shape_of
from adgen.ops.subscripts import ALL, axes_taken, is_basic
from adgen.tape import TypeMismatch, Value, literal
from adgen.tape.control import as_kind
from adgen.tape.types import NUMERIC_KINDS, promote
from adgen.tracing import attributes, calls, iteration, passive
from adgen.tracing.context import NeedsConstant, checked, load, notice, overwrite, peek, refusal, store, tracer
from adgen.tracing.held import Array, Columns, Held, Instance, Items, Opaque, Optional, Slot, TracedList, View
from adgen.tracing.library import complexes


def hold(value: Value, labels: Value | None = None, is_row_major: bool = False) -> Held:
    """A result of an operation, in memory of its own."""
    if not value.rank:
        return value
    slot = Slot(value)
    slot.is_row_major = is_row_major
    return Array(slot, labels=labels)


def read(array: Array) -> Value:
    value = load(array.slot)
    for view in array.path:
        value = view.read(value)
    return value


def value_of(held: Held) -> Value:
    """np.asarray, on the tape."""
    if isinstance(held, Value):
        return held
    if isinstance(held, bool | int | float):
        return literal(held)
    if isinstance(held, Array):
        return read(held)
    if isinstance(held, Optional):
        return value_of(held.held)
    if isinstance(held, Opaque):
        return passive.as_numbers(held)
    if isinstance(held, Instance) and hasattr(held.type, "__array__"):
        return value_of(calls.call(attributes.attribute(held, "__array__"), (), {}))
    if isinstance(held, Items) and held.is_range and not held.backwards:
        return ARANGE(*held.bounds)
    content = load(held.slot) if isinstance(held, TracedList) else checked(held)
    if isinstance(content, Value):
        return LIST_TO_ARRAY(content, joined=False)
    if isinstance(content, Columns):
        return transpose(STACK(*(LIST_TO_ARRAY(column, joined=False) for column in content.lists)))
    if isinstance(content, tuple):
        parts = [value_of(item) for item in content]
        kind = promote(*(part.kind for part in parts), "bool")
        parts = [as_kind(part, kind) if part.is_literal else part for part in parts]
        return STACK(*parts) if parts else FULL(0.0, 0)
    if complexes.is_traced(held):
        raise TypeMismatch("real numbers are needed here, not complex ones: take .real, .imag or abs() first")
    raise TypeMismatch(f"a number or an array is needed here, not {passive.describe(held)}")


def as_array(held: Held) -> Held:
    """np.asarray: an array is itself, not a copy."""
    if isinstance(held, Array):
        return Array(held.slot, held.path)
    array = hold(value_of(held), is_row_major=not isinstance(held, Opaque))
    if isinstance(held, Opaque) and isinstance(array, Array) and not isinstance(passive.example(held), list | tuple):
        array.slot.link(held.slot)
    return array


def constant(held: Held, what: str = "this value") -> Any:
    """A value that shapes the generated code. One that comes from the data is fixed, and checked at each call."""
    if isinstance(held, tuple | TracedList):
        items = held if isinstance(held, tuple) else load(held.slot)
        if isinstance(items, tuple):
            return tuple(constant(item, what) for item in items)
    if isinstance(held, Value) and held.is_literal:
        return held.literal
    if isinstance(held, Opaque):
        return passive.pinned(held, what)
    if not isinstance(held, Value | Array | TracedList):
        return held
    state = tracer()
    if not isinstance(held, Value) or held in state.varied or state.changes_in_loop(held):
        raise refusal(f"{what} must be a constant", "Write it as a number in the source.", NeedsConstant)
    number = literal(state.examples.any_of(held))
    message = f"this module was generated for {what} = {number.literal}; compile it again with these arguments"
    require(EQUAL(held, number), ValueError, message)
    notice(f"the module is for {what} = {number.literal} only, and checks that")
    return number.literal


def subscripts_for(index: Held, rank: int) -> list[Any]:
    def convert(item: Held) -> Any:
        if isinstance(item, slice):
            return slice(*(None if part is None else value_of(part) for part in (item.start, item.stop, item.step)))
        if item is None or item is Ellipsis:
            return item
        value = value_of(item)
        return FULL(0, 0) if value.shape == (0,) else value

    if isinstance(index, Opaque) and isinstance(passive.example(index), tuple):
        index = iteration.unpack(index)
    items = [convert(item) for item in (index if isinstance(index, tuple) else (index,))]
    if any(item is Ellipsis for item in items):
        place = next(place for place, item in enumerate(items) if item is Ellipsis)
        taken = sum(axes_taken(item) for item in items if item is not Ellipsis)
        items[place : place + 1] = [ALL] * (rank - taken)
    return items


def _merged(array: Array, subscripts: list[Any], is_written: bool) -> tuple[Array, list[Any]]:
    """x[i][j] as x[i, j], which touches one entry and not a row."""
    while array.path and (picks := array.path[-1].subscripts) and is_basic(subscripts) and None not in subscripts:
        rest = iter(subscripts)
        pairs = [(pick, None if isinstance(pick, Value) and not pick.rank else next(rest, ALL)) for pick in picks]
        sliced = [item for pick, item in pairs if isinstance(pick, Value) and pick.rank]
        # Going through a slice's positions reads worse, and pays only where a loop changes the array.
        changes = tracer().in_loop and (is_written or tracer().changes_in_loop(load(array.slot)))
        if sliced and not (changes and all(isinstance(item, Value) for item in sliced)):
            break
        subscripts = [item if pick == ALL else indexing.getitem(pick, [item] if item else []) for pick, item in pairs]
        subscripts += rest
        array = Array(array.slot, array.path[:-1])
    return array, subscripts


def _picks(whole: Value, subscripts: list[Any]) -> tuple | None:
    """For each subscript of a view: an integer, the whole axis, or the positions that a slice takes."""
    is_sliced = [isinstance(item, slice) and item != ALL for item in subscripts]
    if None in subscripts or (any(is_sliced) and tracer().in_loop):
        return None
    sizes = shape_of(whole)
    return tuple(
        indexing.getitem(arange(n), [item]) if cut else item for item, cut, n in zip(subscripts, is_sliced, sizes)
    )


def view_of(array: Array, view: View) -> Array:
    viewed = Array(array.slot, (*array.path, view))
    read(viewed)
    return viewed


def get_item(held: Held, index: Held) -> Held:
    array = as_array(held)
    if not isinstance(array, Array):
        subscripts = subscripts_for(index, 0)
        if any(item is not None for item in subscripts):
            raise TypeMismatch("a number cannot be indexed")
        return hold(RESHAPE(array, *[1] * len(subscripts)))
    array, subscripts = _merged(array, subscripts_for(index, read(array).rank), False)
    part = indexing.getitem(read(array), subscripts)
    if not part.rank or not is_basic(subscripts):
        return hold(part)
    view = View(
        lambda whole: indexing.getitem(whole, subscripts),
        lambda whole, new: indexing.setitem(whole, subscripts, new),
        _picks(read(array), subscripts),
    )
    return Array(array.slot, (*array.path, view))


def storable(value: Value, target: Value) -> Value:
    """The value as NumPy converts it when it is put into the target."""
    if NUMERIC_KINDS.index(value.kind) <= NUMERIC_KINDS.index(target.kind):
        return value
    if value in tracer().varied:
        raise refusal(
            f"a value that depends on the parameters is stored in an array of {target.kind}s, which cuts it off",
            "Create the array with dtype=float.",
        )
    tracer().kinds_matter = True
    return as_kind(value, target.kind)


def _fitted(value: Value, rank: int) -> Value:
    """NumPy drops leading axes of length 1 from what is assigned."""
    return RESHAPE(value, *shape_of(value)[value.rank - rank :]) if value.rank > rank else value


def set_item(array: Array, index: Held, new: Held, update: Callable[..., Value] = indexing.setitem) -> None:
    value = value_of(new)
    array, subscripts = _merged(array, subscripts_for(index, read(array).rank), True)
    whole = read(array)
    if all(item == ALL for item in subscripts) and update is indexing.setitem:
        return assign(array, value)
    value = _fitted(storable(value, whole), indexing.getitem(whole, subscripts).rank)
    write(array, update(whole, subscripts, value))


def assign(array: Array, value: Value) -> None:
    """array[...] = value."""
    whole = read(array)
    value = as_kind(_fitted(storable(value, whole), whole.rank), whole.kind)
    write(array, BROADCAST(value, *shape_of(whole)))


def write(array: Array, new: Value) -> None:
    """Give the array new entries, which every view of its memory then shows."""
    if array.path:
        base = Array(array.slot, array.path[:-1])
        return write(base, array.path[-1].write(read(base), new))
    slot = array.slot
    new.suggest(load(slot).name or slot.name)
    if slot.home and not slot.home[0].repeats_items and peek(slot.home[0]) is peek(slot.home[2]):
        items, position, version = slot.home
        overwrite(slot, new, spared=items)
        store(items, SET_LIST_ITEM(load(items), new, position))
        store(version, load(items))
    else:
        overwrite(slot, new)


def transposed(held: Held, axes: Sequence[int]) -> Held:
    array = as_array(held)
    if not isinstance(array, Array):
        return array
    order = tuple(axes)
    return view_of(array, View(lambda x: transpose(x, order), lambda _, new: transpose(new, inverse_order(order))))


def reshaped(held: Held, sizes: Sequence[Any]) -> Held:
    array = as_array(held)
    result = RESHAPE(value_of(array), *sizes)
    if not isinstance(array, Array) or not result.rank:
        return hold(result)
    if read(array).rank == 1 or (array.slot.is_row_major and not array.path):
        return view_of(array, View(lambda x: RESHAPE(x, *sizes), lambda old, new: RESHAPE(new, *shape_of(old))))
    # Whether NumPy makes a view or a copy depends on the layout in memory.
    return may_share(result, array)


def may_share(value: Value, source: Held) -> Held:
    """A result that may be a view of the source: after a write to one, the other cannot be read."""
    result = hold(value)
    if isinstance(result, Array) and isinstance(source, Array | Opaque):
        result.slot.link(source.slot)
    return result

"""Python's lists and tuples. A list stays a tuple of held values until its length or an index is not a constant."""

from collections.abc import Callable

from adgen.ops import lists as ops
from adgen.ops.indexing import getitem
from adgen.ops.joining import STACK
from adgen.ops.logic import LARGER, SMALLER, WHERE
from adgen.ops.shaping import full
from adgen.tape import TypeMismatch, Value, literal
from adgen.tracing import arrays, errors, iteration, sparse
from adgen.tracing.context import NeedsConstant, load, overwrite, refusal, store, tracer
from adgen.tracing.held import Array, Columns, Held, Slot, TracedList

_LONG = 32
NAN = literal(float("nan"))


def new_list(content: Held = ()) -> TracedList:
    slot = Slot(content)
    slot.is_list = True
    return TracedList(slot)


def from_array(array: Value) -> TracedList:
    return new_list(ops.ARRAY_TO_LIST(array))


def content_of(held: Held) -> Held:
    return load(held.slot) if isinstance(held, TracedList) else held


def _stored(item: Held, owner: Slot | None) -> Value:
    """A list on the tape takes a copy of an array, where Python's would share it."""
    if owner and isinstance(item, Array | TracedList):
        owner.link(item.slot)
        item.slot.aliases.add(owner)
        owner.holds_lists |= isinstance(item, TracedList) or item.is_list
    return NAN if item is None else arrays.value_of(item)


def _note_repeats(owner: Slot, item: Held) -> None:
    if isinstance(item, Array | TracedList):
        owner.repeats_items |= item.slot.serial < tracer().loop_start or owner in item.slot.aliases


def _appended(content: Held, item: Held, owner: Slot | None) -> Value | Columns:
    if isinstance(item, tuple) and item:
        values = [_stored(part, owner) for part in item]
        columns = content.lists if isinstance(content, Columns) else [ops.empty_list(v.type) for v in values]
        if len(columns) != len(values) or isinstance(content, Value):
            raise TypeMismatch("the items of this list are not all alike")
        return Columns(tuple(map(ops.APPEND, columns, values)))
    if isinstance(content, Columns):
        raise TypeMismatch("the items of this list are not all alike")
    value = _stored(item, owner)
    return ops.APPEND(content or ops.empty_list(value.type), value)


def on_tape(content: Held, owner: Slot | None = None) -> Value | Columns:
    if isinstance(content, Value | Columns):
        return content
    if not isinstance(content, tuple) or not content:
        raise TypeMismatch("a list of numbers or arrays is needed here")
    if len(content) > 1 and all(isinstance(item, Value) and item.type.is_scalar for item in content):
        return ops.ARRAY_TO_LIST(arrays.value_of(content))
    slots = [item.slot for item in content if isinstance(item, Array | TracedList)]
    if owner and len(set(slots)) < len(slots):
        owner.repeats_items = True
    result: Held = None
    for item in content:
        result = _appended(result, item, owner)
    return result


def length(held: Held) -> Value:
    content = content_of(held)
    if isinstance(content, tuple):
        return literal(len(content))
    return ops.LENGTH(content.lists[0] if isinstance(content, Columns) else content)


def _for_any_index(held: Held, owner: Slot | None = None) -> Value | Columns:
    try:
        return on_tape(content_of(held), owner or getattr(held, "slot", None))
    except TypeMismatch:
        raise refusal("only a list of like numbers or arrays can have a variable index", kind=NeedsConstant) from None


def get_item(held: Held, index: Held) -> Held:
    content = content_of(held)
    if isinstance(index, slice):
        return _slice(held, index)
    position = arrays.value_of(index)
    if isinstance(content, tuple) and (position.is_literal or not content):
        if not content or not -len(content) <= position.literal < len(content):
            errors.fail(IndexError, "index out of range")
        return content[position.literal]
    if isinstance(content, tuple) and all(isinstance(item, Value) for item in content):
        return getitem(STACK(*content), [position])
    owner = held.slot if isinstance(held, TracedList) else new_list().slot
    content = _for_any_index(held, owner)
    if isinstance(held, TracedList) and owner.outside is None and content is not content_of(held):
        store(owner, content)  # so that a write to the item reaches the list
    if isinstance(content, Columns):
        return tuple(_item(column, position, owner, False) for column in content.lists)
    return _item(content, position, owner, True)


def _item(items: Value, position: Value, owner: Slot, is_writable: bool) -> Held:
    item = arrays.hold(ops.LIST_ITEM(items, position))
    if isinstance(item, Array):
        item.slot.link(owner)
        item.slot.home = (owner, position, Slot(items)) if is_writable else None
        return Array(item.slot, is_list=owner.holds_lists and item.slot.initial.rank == 1)
    return item


def _clamped(bound: Value, count: Value) -> Value:
    return bound if bound is count else WHERE(bound < 0, LARGER(bound + count, 0), SMALLER(bound, count))


def _slice(held: Held, part: slice) -> Held:
    bounds = [None if bound is None else arrays.value_of(bound) for bound in (part.start, part.stop, part.step)]
    content = content_of(held)
    if isinstance(content, tuple) and all(bound is None or bound.is_literal for bound in bounds):
        taken = content[slice(*map(arrays.constant, bounds))]
        return new_list(taken) if isinstance(held, TracedList) else taken
    content = _for_any_index(held)
    if isinstance(content, Value) and not ops.item_type(content).rank and not tracer().in_loop:
        return from_array(getitem(ops.LIST_TO_ARRAY(content, joined=False), [slice(*bounds)]))
    count = length(held)
    if bounds[2]:
        positions = arrays.get_item(iteration.range_of(count), part)
    else:
        # The last few items of a long list, on each trip of a loop, must not cost a pass over it all.
        positions = iteration.range_of(_clamped(bounds[0] or literal(0), count), _clamped(bounds[1] or count, count))
    result = new_list()
    iteration.for_each(positions, lambda position: append(result, get_item(held, position)))
    return result


def set_item(held: TracedList, index: Held, item: Held) -> None:
    content = content_of(held)
    if isinstance(index, slice):
        if not isinstance(content, tuple):
            raise refusal("a slice of this list cannot be assigned", "Use a NumPy array.", NeedsConstant)
        items = list(content)
        items[slice(*(arrays.constant(bound) for bound in (index.start, index.stop, index.step)))] = iteration.unpack(
            item
        )
        return overwrite(held.slot, tuple(items))
    position = arrays.value_of(index)
    if isinstance(content, tuple) and (position.is_literal or not content):
        get_item(held, position)
        at = position.literal % len(content)
        return overwrite(held.slot, (*content[:at], item, *content[at + 1 :]))
    if isinstance(item, Array) and item.slot.home and item.slot.home[:2] == (held.slot, position) and not item.path:
        if load(item.slot.home[2]) is content:
            return None  # `items[i] += x` has already written through the item
    _note_repeats(held.slot, item)
    content = _for_any_index(held)
    if isinstance(content, Columns):
        parts = iteration.unpack(item, len(content.lists))
        columns = [ops.SET_LIST_ITEM(old, _stored(new, held.slot), position) for old, new in zip(content.lists, parts)]
        return overwrite(held.slot, Columns(tuple(columns)))
    return overwrite(held.slot, ops.SET_LIST_ITEM(content, _stored(item, held.slot), position))


def append(held: TracedList, item: Held) -> None:
    content = content_of(held)
    if sparse.is_traced(item) and tracer().in_loop and held.slot.serial < tracer().loop_start:
        raise refusal("a list of sparse matrices must have a fixed length", "Add them up in the loop.", NeedsConstant)
    _note_repeats(held.slot, item)
    overwrite(held.slot, (*content, item) if isinstance(content, tuple) else _appended(content, item, held.slot))


def extend(held: TracedList, items: Held) -> None:
    iteration.for_each(copied(items) if items is held else items, lambda item: append(held, item), is_brief=True)


def pop(held: TracedList, index: Held = None) -> Held:
    content = content_of(held)
    position = -1 if index is None else arrays.constant(index, "the position to pop")
    item = get_item(held, literal(position))
    if isinstance(content, tuple):
        at = position % len(content)
        overwrite(held.slot, (*content[:at], *content[at + 1 :]))
    elif position == -1 and isinstance(content, Value):
        overwrite(held.slot, ops.POP(content))
    else:
        before, after = slice(None, literal(position)), slice(literal(position + 1), None)
        _replace(held, joined(_slice(held, before), _slice(held, after) if position != -1 else ()))
    return item


def _replace(held: TracedList, other: TracedList) -> None:
    held.slot.link(other.slot)
    overwrite(held.slot, content_of(other))


def insert(held: TracedList, index: Held, item: Held) -> None:
    head, tail = _slice(held, slice(None, index)), _slice(held, slice(index, None))
    _replace(held, joined(joined(head, (item,)), tail))


def copied(items: Held) -> TracedList:
    """list(items)."""
    if isinstance(items, Array) and (array := arrays.read(items)).rank == 1:
        if not isinstance(array.shape[0], int) or array.shape[0] > _LONG:
            return from_array(array)
    if isinstance(items, TracedList) and not isinstance(content := content_of(items), tuple):
        result = new_list(content)
        for alias in list(items.slot.aliases):
            if not alias.is_list:
                result.slot.link(alias)
        result.slot.repeats_items, result.slot.holds_lists = True, items.slot.holds_lists
        return result
    result = new_list()
    extend(result, items)
    return result


def joined(first: Held, second: Held) -> Held:
    if isinstance(first, tuple) and isinstance(second, tuple):
        return (*first, *second)
    result = copied(first)
    extend(result, second)
    return result


def repeated(held: Held, times: Value) -> Held:
    content = content_of(held)
    if isinstance(content, tuple) and times.is_literal and times.literal * len(content) <= _LONG:
        items = content * times.literal
        return items if isinstance(held, tuple) else new_list(items)
    if isinstance(content, tuple) and len(content) == 1 and isinstance(content[0], Value | None):
        return from_array(full([LARGER(times, 0)], _stored(content[0], None)))
    result = new_list()
    iteration.for_each(iteration.range_of(times), lambda _: extend(result, held))
    return result


METHODS: dict[str, Callable[..., Held]] = {
    "append": append,
    "clear": lambda held: overwrite(held.slot, ()),
    "copy": copied,
    "extend": extend,
    "insert": insert,
    "pop": pop,
    "reverse": lambda held: _replace(held, _slice(held, slice(None, None, literal(-1)))),
}

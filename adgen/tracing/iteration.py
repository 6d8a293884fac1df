"""Looping over whatever Python can loop over. Only loops that are short and fixed in the source are unrolled."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace

import numpy as np

from adgen import limits
from adgen.ops.arithmetic import FLOOR_DIVIDE
from adgen.ops.host import CONFORM, require
from adgen.ops.joining import UNPACK
from adgen.ops.logic import EQUAL, LARGER, SMALLER
from adgen.ops.sizes import size_value
from adgen.tape import INT, TypeMismatch, Value, literal
from adgen.tape.types import promote
from adgen.tracing import arrays, attributes, calls, dicts, errors, flow, lists, outside, passive
from adgen.tracing.context import NeedsConstant, Restart, TooLarge, checked, load, notice, peek, refusal, store, tracer
from adgen.tracing.frames import TRUE
from adgen.tracing.held import Array, Generator, Held, Instance, Items, Opaque, Optional, Slot, TracedDict, TracedList

ZERO, ONE = literal(0), literal(1)
# A loop of up to this many trips is unrolled, unless that would make more than so many copies of its body.
_SHORT, _SHORT_EXPRESSION, _COPIES = 3, 12, 16
_WORTH_UNROLLING = 50  # rather than run data-only code inside the loop as written


def range_of(*bounds: Held) -> Items:
    values = [arrays.value_of(bound) for bound in bounds]
    if any(value.type != INT for value in values):
        raise TypeMismatch("the bounds of a range must be integers")
    start, stop, step = [ZERO, *values, ONE] if len(values) == 1 else [*values, ONE][:3]
    return Items((start, stop, step), lambda index: index, is_range=True)


def counted(count: Value, at: Callable[[Value], Held], must_unroll: bool = False) -> Items:
    return Items((ZERO, count, ONE), at, must_unroll=must_unroll)


def length_of(items: Items) -> Value:
    start, stop, step = items.bounds
    if all(bound.is_literal for bound in items.bounds):
        return literal(len(range(start.literal, stop.literal, step.literal)))
    if start is ZERO and step is ONE and (stop.size is not None or not items.is_range):
        return stop
    return LARGER(stop - start if step is ONE else -FLOOR_DIVIDE(start - stop, step), 0)


def nth(items: Items, position: Value) -> Held:
    start, _, step = items.bounds
    return items.at(start + step * (length_of(items) - 1 - position if items.backwards else position))


def iterator(items: Items) -> Items:
    return replace(items, used=Slot(False))


def _use_up(used: Slot | None) -> None:
    if used and peek(used) is not False:
        raise refusal("this iterator may be read twice, and would be empty the second time", "Make it a list.")
    if used:
        store(used, True)


def items_of(held: Held) -> Items:
    if isinstance(held, Optional):
        return items_of(held.held)
    if isinstance(held, Items):
        _use_up(held.used)
        return replace(held, used=None)
    if isinstance(held, range):
        return range_of(*map(literal, (held.start, held.stop, held.step)))
    if isinstance(held, Generator):
        return items_of(lists.copied(held))
    if isinstance(held, TracedDict):
        return items_of(dicts.keys(held))
    if isinstance(held, str):
        return items_of(tuple(held))
    if isinstance(held, Instance) and hasattr(held.type, "__iter__"):
        return items_of(calls.call(attributes.attribute(held, "__iter__"), (), {}))
    if isinstance(held, tuple | TracedList):
        return counted(lists.length(held), lambda i: lists.get_item(held, i), isinstance(lists.content_of(held), tuple))
    if isinstance(held, Opaque):
        return _items_of_data(held)
    if isinstance(held, Array) and not (held.labels and arrays.read(held).rank > 1):
        return counted(size_value(arrays.read(held).shape[0]), lambda i: arrays.get_item(held, i))
    raise TypeMismatch(f"adgen cannot loop over {passive.describe(held)}")


def _items_of_data(held: Opaque) -> Items:
    if not isinstance(passive.example(held), list | tuple):
        return items_of(passive.run("list({})", held))
    things = passive.example(held)
    types = [type for type in map(outside.type_of, things) if type]
    if len(types) == len(things) and len({type.rank for type in types}) == 1:
        first, kind = types[0], promote(*(type.kind for type in types))
        if not first.rank:
            return items_of(arrays.as_array(held))
        source = load(held.slot)
        rows = lists.new_list(CONFORM(source, kind=kind, hints=first.shape, label=source.name or "a list", ragged=True))
        rows.slot.link(held.slot)
        return items_of(rows)
    if things and all(type(thing) is tuple and len(thing) == len(things[0]) for thing in things):
        # Taken apart before the loop, so that the loop itself can run in C.
        parts = [items_of(passive.run(f"[item[{k}] for item in {{}}]", held)) for k in range(len(things[0]))]
        return zipped(parts)
    return counted(arrays.value_of(passive.run("len({})", held)), lambda i: passive.run("{}[{}]", held, i))


def zipped(parts: Sequence[Items], is_strict: bool = False) -> Items:
    lengths = [length_of(part) for part in parts]
    count = lengths[0] if parts else ZERO
    for length in lengths[1:]:
        if is_strict:
            require(EQUAL(length, count), ValueError, "zip() arguments have different lengths")
        elif length is not count:
            count = SMALLER(count, length)
    fixed = [length.literal for length, part in zip(lengths, parts) if part.must_unroll]
    if fixed and not count.is_literal and tracer().examples.any_of(count) == min(fixed):
        require(count >= min(fixed), ValueError, f"this module was generated for a zip() of {min(fixed)} items")
        count = literal(min(fixed))
    return counted(count, lambda i: tuple(nth(part, i) for part in parts), bool(fixed) and count.is_literal)


def _unrolled_trips(items: Items, site: Hashable, is_brief: bool) -> range | None:
    state = tracer()
    if site in state.hints.unrolled:
        trips = range(*(arrays.constant(bound, "a bound of this loop") for bound in items.bounds))
    elif all(bound.is_literal for bound in items.bounds):
        trips = range(*(bound.literal for bound in items.bounds))
        is_short = len(trips) <= (_SHORT_EXPRESSION if is_brief else _SHORT)
        if not items.must_unroll and not (is_short and len(trips) * state.unrolled_copies <= _COPIES):
            return None
    else:
        return None
    if len(trips) > limits.UNROLLED_TRIPS:
        problem = f"this loop must be unrolled, and has more than {limits.UNROLLED_TRIPS} trips"
        raise refusal(problem, "Keep what it indexes and changes in NumPy arrays.", TooLarge)
    return trips[::-1] if items.backwards else trips


def for_each(
    iterable: Held,
    body: Callable[[Held], object],
    going: Slot | None = None,
    site: Hashable = None,
    is_brief: bool = False,
) -> None:
    """Run the body for each item while `going` holds. `site` identifies the loop from one attempt to the next."""
    state, going = tracer(), going or Slot(TRUE)
    if isinstance(iterable, Generator):
        _use_up(iterable.slot)
        return iterable.run(lambda item: flow.branch(load(going), lambda: body(item), list))
    items, content = items_of(iterable), lists.content_of(iterable)
    _repeat(items, body, going, site or state.origin, is_brief)
    if isinstance(iterable, TracedList) and peek(iterable.slot) is not content:
        is_as_long = EQUAL(lists.length(iterable), items.bounds[1])
        errors.require(is_as_long, RuntimeError, "adgen cannot follow a loop over a list whose length it changes")
    return None


def _repeat(items: Items, body: Callable[[Held], object], going: Slot, site: Hashable, is_brief: bool) -> None:
    state = tracer()
    trips = _unrolled_trips(items, site, is_brief)
    if trips is None:
        return _on_tape(items, body, going, site)
    copies, state.unrolled_copies = state.unrolled_copies, state.unrolled_copies * max(len(trips), 1)
    try:
        for index in map(literal, trips):
            flow.branch(load(going), lambda: body(checked(items.at(index))), list)  # noqa: B023
    finally:
        state.unrolled_copies = copies


def _on_tape(items: Items, body: Callable[[Held], object], going: Slot, site: Hashable) -> None:
    state = tracer()
    if site in state.hints.peeled:
        # The first trip gives the variables the types that they keep.
        count, whole = length_of(items), items
        require(count > 0, ValueError, "this module was generated for a loop that makes at least one trip")
        body(nth(items, ZERO))
        items = replace(counted(count, lambda i: nth(whole, i)), bounds=(ONE, count, ONE))
    if peek(going).literal is False:
        return
    is_fixed, outer = all(bound.is_literal for bound in items.bounds), state.has_fixed_loop
    state.has_fixed_loop = is_fixed and length_of(items).literal <= _WORTH_UNROLLING
    try:
        flow.loop(items.bounds, lambda index: body(items.at(index)), going, site, reverse=items.backwards)
    except NeedsConstant:
        if not state.has_fixed_loop and (state.can_go_verbatim or not _may_be_fixed(items)):
            raise
        state.hints.unrolled.add(site)
        raise Restart from None
    finally:
        state.has_fixed_loop = outer


def _may_be_fixed(items: Items) -> bool:
    """Whether the number of trips looks like a part of the model, such as a count of components, not of the data."""
    state = tracer()
    if any(map(state.changes_in_loop, items.bounds)):
        return False
    count = length_of(items)
    return count.is_literal or state.examples.any_of(count) <= _SHORT_EXPRESSION


def unpack(held: Held, count: int | None = None) -> tuple:
    """The items of something whose length is `count`, or else is taken from the example."""
    if isinstance(held, Optional):
        return unpack(held.held, count)
    if isinstance(held, Array) and not held.labels and arrays.read(held).rank == 1:
        array = arrays.read(held)
        count = _example_length(size_value(array.shape[0])) if count is None else count
        return tuple(UNPACK.all(array, count=count)) if count else ()
    if isinstance(held, Opaque) and isinstance(thing := passive.example(held), tuple | list | np.ndarray):
        count = len(thing) if count is None else count
        _require_length(arrays.value_of(passive.run("len({})", held, is_accessor=True)), count)
        return tuple(passive.run(f"{{}}[{k}]", held, is_accessor=True) for k in range(count))
    items = items_of(held)
    count = _example_length(length_of(items)) if count is None else count
    _require_length(length_of(items), count)
    return tuple(checked(nth(items, literal(k))) for k in range(count))


def _example_length(length: Value) -> int:
    count = length.literal if length.is_literal else int(tracer().examples.any_of(length))
    if not length.is_literal and tracer().varied.isdisjoint(tracer().sources_of(length)) and count > _SHORT:
        notice(f"the module is for {count} items here only, and checks that")
    if count > limits.UNROLLED_TRIPS:
        raise refusal(f"more than {limits.UNROLLED_TRIPS} items are unpacked here", "Pass them as one array.", TooLarge)
    return count


def _require_length(length: Value, count: int) -> None:
    if length.is_literal and length.literal != count:
        errors.fail(ValueError, f"expected {count} values to unpack, got {length.literal}")
    require(EQUAL(length, count), ValueError, f"expected {count} values to unpack")


def unpack_starred(held: Held, before: int, after: int) -> tuple:
    """`a, *rest, z = held`."""
    sequence = held if isinstance(held, Array) else lists.copied(held)
    items = items_of(sequence)
    require(length_of(items) >= before + after, ValueError, f"expected at least {before + after} values to unpack")
    middle = slice(literal(before), literal(-after) if after else None)
    rest = lists.copied(arrays.get_item(held, middle)) if isinstance(held, Array) else lists.get_item(sequence, middle)
    return (*(items.at(literal(k)) for k in range(before)), rest, *(items.at(literal(k)) for k in range(-after, 0)))

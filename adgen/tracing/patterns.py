"""Where paths meet: the form that the contents of a slot have in common, with tape values as its leaves.

A pattern is widened until it covers every path. Then each path's content is taken apart into leaves, and the content
after the meeting is built from the outputs of the branch or loop.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

from adgen.ops.lists import empty_list
from adgen.ops.sizes import placeholder
from adgen.tape import BOOL, Type, TypeMismatch, Value, literal
from adgen.tape.control import join
from adgen.tracing import arrays, lists, passive, sparse
from adgen.tracing.context import peek, tracer
from adgen.tracing.held import (
    UNDEFINED,
    Array,
    Closure,
    Columns,
    Generator,
    Held,
    Indexer,
    Instance,
    Items,
    Native,
    Opaque,
    Optional,
    Partial,
    Poison,
    Retry,
    Slot,
    TracedDict,
    TracedList,
)
from adgen.tracing.library import complexes

_REFERENCES = (Array, Opaque, TracedList, TracedDict, Instance)


@dataclass(frozen=True, eq=False)
class Same:
    held: Held

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Same) and is_same(self.held, other.held)


@dataclass(frozen=True)
class Lost:
    poison: Poison = field(compare=False)


@dataclass(frozen=True)
class Leaf:
    type: Type
    varied: bool
    name: str | None = field(default=None, compare=False)


@dataclass(frozen=True)
class Parts:
    """A tuple, a dict's content, or Columns."""

    type: type
    keys: tuple
    parts: tuple[Pattern, ...]


@dataclass(frozen=True)
class Reference:
    """An array, list or object that is not the same one on every path."""

    held: Any  # what stands for it after the meeting
    content: Pattern
    labels: Pattern


@dataclass(frozen=True)
class Maybe:
    pattern: Pattern


Pattern = Same | Lost | Leaf | Parts | Reference | Maybe


def is_same(a: Held, b: Held) -> bool:
    if isinstance(a, Array) and isinstance(b, Array):
        return a.slot is b.slot and a.path == b.path and a.labels is b.labels
    return a is b or (type(a) is type(b) and isinstance(a, str | bool) and a == b)


def _items(held: Held) -> tuple[tuple, tuple] | None:
    if isinstance(held, dict):
        return tuple(held), tuple(held.values())
    return ((), held.lists) if isinstance(held, Columns) else ((), held) if isinstance(held, tuple) else None


def _content(held: Held) -> Held:
    content = peek(held.slot)
    return arrays.read(held) if isinstance(held, Array) and not isinstance(content, Poison) else content


def _like(pattern: Pattern, held: Held) -> Held:
    return _traced_like(pattern.held, held) if isinstance(pattern, Reference) else held


def _traced_like(other: Held, held: Held) -> Held:
    """Complex or sparse data, such as the start of a sum, take the form of the traced values that they meet."""
    for family in (complexes, sparse):
        if family.is_traced(other) and family.is_data(held):
            return family.traced(held)
    return held


class Meeting:
    """The patterns of one branch or loop. Slots older than `start` exist on all paths."""

    def __init__(self, start: int, retry: Retry | None, retry_for_aliases: Retry | None) -> None:
        self.start, self.retry, self.retry_for_aliases = start, retry, retry_for_aliases
        self.slots: list[Slot] = []

    def is_old(self, slot: Slot) -> bool:
        return slot.outside is not None or slot.serial < self.start

    def lost(self, name: str | None, why: str) -> Lost:
        origin = tracer().origin
        subject = f"`{name}`" if name else "this value"
        where = f" through line {origin.line}" if origin else ""
        remedy = "Give it the same type and number of dimensions on every path."
        return Lost(Poison(f"{subject} differs in kind between the paths{where}: {why}", remedy, self.retry))

    def general(self, held: Held, name: str | None, whole: bool) -> Pattern:
        """A pattern for one content. Unless `whole`, its parts are left as they are until a path differs."""
        if isinstance(held, Poison):
            return Lost(held)
        if isinstance(held, Value):
            return Leaf(join(held.type, held.type), held in tracer().varied, name or held.name)
        if isinstance(held, Optional):
            return Maybe(self.general(held.held, name, True))
        if items := _items(held):
            parts = tuple(self.general(item, None, True) if whole else Same(item) for item in items[1])
            return Parts(type(held), items[0], parts)
        if isinstance(held, _REFERENCES) and getattr(held, "original", None) is None:
            slot = Slot(name=name)
            slot.retry, slot.is_list = self.retry_for_aliases, held.slot.is_list
            self.slots.append(slot)
            labels = self.general(getattr(held, "labels", None), "labels", True)
            stand_in = Array(slot, is_list=held.is_list) if isinstance(held, Array) else replace(held, slot=slot)
            return Reference(stand_in, self.general(_content(held), name, True), labels)
        if self._may_hold_new_values(held):
            return self.lost(name, "it is a function or an iterator on one of them")
        return Same(held)

    def _may_hold_new_values(self, held: Held) -> bool:
        if isinstance(held, Closure):
            return bool(held.defaults) or not self.is_old(held.frame.running)
        return isinstance(held, Partial | Native | Indexer | Items | Generator | slice)

    def widen(self, pattern: Pattern, held: Held, name: str | None, is_list: bool = False) -> Pattern:
        """Cover one more path. A pattern that is still `Same` must have been opened on its own path's heap."""
        if isinstance(pattern, Lost) or held is UNDEFINED or pattern == Same(held):
            return pattern
        if isinstance(held, Poison):
            return Lost(held)
        if pattern == Same(UNDEFINED):
            return self.general(held, name, True)
        if held is None or isinstance(held, Optional) or isinstance(pattern, Maybe) or pattern == Same(None):
            inner = pattern.pattern if isinstance(pattern, Maybe) else pattern
            present = held.held if isinstance(held, Optional) else UNDEFINED if held is None else held
            return Maybe(self.widen(Same(UNDEFINED) if inner == Same(None) else inner, present, name))
        try:
            return self._widen_alike(pattern, held, name, is_list)
        except TypeMismatch as error:
            return self.lost(name, str(error))

    def _widen_alike(self, pattern: Pattern, held: Held, name: str | None, is_list: bool) -> Pattern:
        held = _like(pattern, held)
        items = _items(held)
        if isinstance(pattern, Parts) and items and pattern.type is type(held) and pattern.keys == items[0]:
            if len(pattern.parts) == len(items[1]):
                parts = tuple(self.widen(part, item, None) for part, item in zip(pattern.parts, items[1]))
                return replace(pattern, parts=parts)
        if isinstance(pattern, Leaf) and isinstance(held, Value):
            tracer().mixed_kinds += pattern.type.kind != held.kind
            return replace(
                pattern, type=join(pattern.type, held.type), varied=pattern.varied or held in tracer().varied
            )
        if is_list:
            return self._widen_list(pattern, held, name)
        if isinstance(pattern, Reference) and type(pattern.held) is type(held):
            if getattr(held, "type", None) is getattr(pattern.held, "type", None):
                content = self.widen(pattern.content, _content(held), name, held.slot.is_list)
                labels = getattr(held, "labels", None)
                if (labels is None) == (pattern.labels == Same(None)):
                    return replace(pattern, content=content, labels=self.widen(pattern.labels, labels, "labels"))
        raise TypeMismatch(f"it is {passive.describe(held)} on one of them, and something else on another")

    def _widen_list(self, pattern: Pattern, content: Held, name: str | None) -> Pattern:
        """Lists of different lengths become lists on the tape."""
        known = self._columns(pattern)
        new = self._columns(self.general(lists.on_tape(content) if content != () else content, name, True))
        if known and new and (len(known[1]), known[0]) != (len(new[1]), new[0]):
            raise TypeMismatch("its items are not all alike")
        are_tuples, columns = known or new or (False, [])
        if known and new:
            columns = [Leaf(join(a.type, b.type), a.varied or b.varied) for a, b in zip(known[1], new[1])]
        columns = [replace(column, name=name) for column in columns]
        return Parts(Columns, (), tuple(columns)) if are_tuples else columns[0]

    def _columns(self, pattern: Pattern) -> tuple[bool, list[Leaf]] | None:
        """Whether a list's items are tuples, and the lists on the tape that would hold it; None if it is empty."""
        if isinstance(pattern, Leaf) and pattern.type.item:
            return False, [pattern]
        if not isinstance(pattern, Parts):
            raise TypeMismatch("it is not a list of numbers or arrays on all of them")
        if pattern.type is Columns:
            return True, [part for part in pattern.parts if isinstance(part, Leaf)]
        if not pattern.parts:
            return None
        are_tuples = isinstance(pattern.parts[0], Parts)
        rows = [part.parts if are_tuples and isinstance(part, Parts) else (part,) for part in pattern.parts]
        return are_tuples, [_list_of(column) for column in zip(*rows)]

    def opened(self, pattern: Pattern, held: Held, other: Held, name: str | None, is_list: bool = False) -> Pattern:
        """Generalise what is `Same` where another path's content differs, while this path's heap is current."""
        if isinstance(pattern, Same) and (converted := _traced_like(other, held)) is not held:
            return self.general(converted, name, True)
        if isinstance(pattern, Same) and not is_same(held, other) and held is not UNDEFINED:
            theirs, ours = _items(other), _items(held)
            alike = (
                theirs and ours and type(other) is type(held) and (theirs[0], len(theirs[1])) == (ours[0], len(ours[1]))
            )
            pattern = self.general(held, name, not alike)
        if isinstance(pattern, Parts) and any(isinstance(part, Same) for part in pattern.parts):
            theirs, ours = _items(other), _items(held)
            if not ours:
                return pattern
            others = theirs[1] if theirs and len(theirs[1]) == len(ours[1]) else [UNDEFINED] * len(ours[1])
            return replace(pattern, parts=tuple(map(self.opened, pattern.parts, ours[1], others, [None] * len(others))))
        return pattern

    def note_aliases(self, sources: list[tuple[Slot, Slot]]) -> None:
        """`sources` pairs each stand-in with the slot that it is on one path."""
        pairs = [
            (slot, other)
            for slot, source in sources
            for other, its in sources
            if slot is not other and (source is its or its in source.aliases)
        ]
        for slot, source in sources:
            slot.repeats_items |= source.repeats_items
            slot.holds_lists |= source.holds_lists
            pairs += [(slot, old) for old in (source, *source.aliases) if self.is_old(old)]
        for slot, other in pairs:
            slot.aliases.add(other)
            other.aliases.add(slot)

    def links(self, changed: Iterable[Slot]) -> int:
        """How much is known of shared memory and repeated items, among the slots that outlast a trip."""
        slots = {*changed, *self.slots}
        aliases = [alias for slot in slots for alias in slot.aliases if alias in slots or self.is_old(alias)]
        return len(aliases) + sum(slot.repeats_items for slot in slots)


def _list_of(items: tuple[Pattern, ...]) -> Leaf:
    types, varied = [], False
    for item in items:
        leaf = item.content if isinstance(item, Reference) and isinstance(item.held, Array) else item
        if isinstance(item, Reference) and complexes.is_traced(item.held):
            raise TypeMismatch("its items are complex; keep their .real and .imag in two lists")
        if not isinstance(leaf, Leaf) or not leaf.type.is_numeric:
            raise TypeMismatch("its items are not all numbers or arrays")
        types.append(leaf.type)
        varied |= leaf.varied
    for type in types[1:]:
        types[0] = join(types[0], type)
    return Leaf(Type("list", item=types[0]), varied)


def leaves(pattern: Pattern) -> list[Leaf]:
    if isinstance(pattern, Parts):
        return [leaf for part in pattern.parts for leaf in leaves(part)]
    if isinstance(pattern, Reference):
        return leaves(pattern.content) + leaves(pattern.labels)
    if isinstance(pattern, Maybe):
        return [Leaf(BOOL, False, "is_set"), *leaves(pattern.pattern)]
    return [pattern] if isinstance(pattern, Leaf) else []


def take_apart(pattern: Pattern, held: Held, owner: Slot, sources: list[tuple[Slot, Slot]]) -> list[Value]:
    """The leaves of one path's content. `sources` gets each stand-in with the slot that it stands for."""
    if held is UNDEFINED:
        return [placeholder(leaf.type) for leaf in leaves(pattern)]
    if isinstance(pattern, Maybe):
        present, inner = (held.present, held.held) if isinstance(held, Optional) else (literal(held is not None), held)
        return [present, *take_apart(pattern.pattern, UNDEFINED if inner is None else inner, owner, sources)]
    if isinstance(pattern, Reference):
        slot, held = pattern.held.slot, _like(pattern, held)
        sources.append((slot, held.slot))
        labels = take_apart(pattern.labels, getattr(held, "labels", None), slot, sources)
        return take_apart(pattern.content, _content(held), slot, sources) + labels
    wants_list = pattern.type is Columns if isinstance(pattern, Parts) else isinstance(pattern, Leaf)
    if wants_list and isinstance(held, tuple):
        if not held:
            return [empty_list(leaf.type.item) for leaf in leaves(pattern) if leaf.type.item]
        held = lists.on_tape(held, owner)
    if isinstance(pattern, Parts):
        items = _items(held)
        assert items
        return [leaf for part, item in zip(pattern.parts, items[1]) for leaf in take_apart(part, item, owner, sources)]
    return [held] if isinstance(pattern, Leaf) else []


def build(pattern: Pattern, values: Iterator[Value]) -> Held:
    if isinstance(pattern, Leaf):
        value = next(values).suggest(pattern.name)
        if pattern.varied:
            tracer().varied.add(value)
        return value
    if isinstance(pattern, Maybe):
        return Optional(next(values).suggest("is_set"), build(pattern.pattern, values))
    if isinstance(pattern, Reference):
        tracer().heap[pattern.held.slot] = build(pattern.content, values)
        labels = build(pattern.labels, values)
        return replace(pattern.held, labels=labels) if labels else pattern.held
    if isinstance(pattern, Parts):
        parts = tuple(build(part, values) for part in pattern.parts)
        if pattern.type is dict:
            return dict(zip(pattern.keys, parts))
        return pattern.type(*parts) if hasattr(pattern.type, "_fields") else pattern.type(parts)
    return pattern.held if isinstance(pattern, Same) else pattern.poison

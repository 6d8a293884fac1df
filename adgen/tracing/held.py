"""What the tracer holds in place of the function's objects.

A number is a tape `Value`. Strings, None, tuples, slices, modules and functions stand for themselves. Whatever can
change lives in a `Slot`, so that aliases see one content, and so that a branch or a loop can merge the contents.
"""

from __future__ import annotations

import ast
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from adgen.tape import Value
from adgen.tape.nodes import next_serial

if TYPE_CHECKING:
    from adgen.tracing.frames import Frame

Held = Any
Retry = Callable[[], bool]
"""Chooses another way to trace, for the next attempt; false if there is none left."""


class _Undefined:
    def __repr__(self) -> str:
        return "UNDEFINED"


UNDEFINED = _Undefined()


class Slot:
    """A variable, an array's memory, or the content of a list, a dict or an object."""

    def __init__(self, initial: Held = UNDEFINED, name: str | None = None, outside: Hashable = None) -> None:
        self.initial, self.name, self.serial = initial, name, next_serial()
        self.outside = outside  # for state that outlives the call: what identifies it
        self.aliases: set[Slot] = set()  # may be the same memory, on some paths
        self.retry: Retry | None = None
        self.is_list = False
        self.is_row_major = False
        self.repeats_items = False  # a list that may hold one array twice
        self.holds_lists = False  # a list whose items are lists, which the tape keeps as arrays
        self.home: tuple[Slot, Value, Slot] | None = None  # for a list's item: the list, where, and its last version

    @property
    def is_control(self) -> bool:
        """Whether it is one of the tracer's flags for return, break and continue."""
        return self.name in ("running", "returned", "going") and self.initial is not UNDEFINED

    def link(self, other: Slot) -> None:
        """Note that this may be the memory of `other`, or of anything that `other` may be."""
        for slot in (other, *other.aliases):
            if slot is not self and not (slot.is_list and self.is_list):  # two lists share items at most
                self.aliases.add(slot)
                slot.aliases.add(self)


@dataclass(frozen=True, eq=False)
class Poison:
    """A content that the tracer has lost track of. Only reading it is an error."""

    reason: str
    remedy: str
    retry: Retry | None = None


@dataclass(frozen=True, eq=False)
class View:
    read: Callable[[Value], Value]
    write: Callable[[Value, Value], Value]  # from the whole and the new part, the new whole
    subscripts: tuple | None = None  # what it picks along each axis, so that later subscripts can merge with it


@dataclass(frozen=True, eq=False)
class Array:
    slot: Slot
    path: tuple[View, ...] = ()
    labels: Value | None = None  # the index, if it is a pandas object
    is_list: bool = False  # to the function it is a list, so + and * join and repeat it


@dataclass(frozen=True, eq=False)
class Opaque:
    """Data of any other type. What is done with it is carried into the module as written."""

    slot: Slot


@dataclass(frozen=True, eq=False)
class TracedList:
    """Its content is a tuple while its length is known; then a list on the tape, or `Columns`."""

    slot: Slot


@dataclass(frozen=True, eq=False)
class Columns:
    """A list of tuples, as one list on the tape for each position."""

    lists: tuple[Value, ...]


@dataclass(frozen=True, eq=False)
class TracedDict:
    """Its content is a dict with constant keys, which is replaced and never changed."""

    slot: Slot
    site: Hashable = None  # where the user made it


@dataclass(frozen=True, eq=False)
class Instance:
    """An object of a class written in Python: made in the function, or an `original` from outside."""

    type: type
    slot: Slot  # the attributes of one that was made in the function
    original: Any = None
    name: str = "self"


@dataclass(frozen=True, eq=False)
class Optional:
    """None on some paths."""

    present: Value
    held: Held


@dataclass(frozen=True, eq=False)
class Closure:
    """A function or lambda that was defined while tracing."""

    node: ast.FunctionDef | ast.Lambda
    frame: Frame
    defaults: dict[str, Held] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Partial:
    """A function with some arguments given: a bound method too."""

    function: Held
    args: tuple = ()
    kwargs: dict[str, Held] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Native:
    """A function of the tracer's own, which takes and returns held values."""

    run: Callable[..., Held]


@dataclass(frozen=True, eq=False)
class Indexer:
    """Something that only takes subscripts, such as `x.flat` or `np.r_`."""

    get: Callable[[Held], Held]
    set: Callable[[Held, Held], None] | None = None


@dataclass(frozen=True, eq=False)
class Items:
    """A sequence to loop over: `at(i)` for i in range(*bounds)."""

    bounds: tuple[Value, Value, Value]
    at: Callable[[Value], Held]
    is_range: bool = False
    must_unroll: bool = False  # `at` takes constants only
    backwards: bool = False
    used: Slot | None = None  # for an iterator: whether it is used up


@dataclass(frozen=True, eq=False)
class Generator:
    """`run(consume)` passes each item to `consume`. The slot tells whether it is used up."""

    run: Callable[[Callable[[Held], None]], None]
    slot: Slot = field(default_factory=lambda: Slot(False))

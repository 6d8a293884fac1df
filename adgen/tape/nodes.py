"""The tape: values that are assigned once, the steps that make them, and blocks for loops and branches."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from adgen.errors import Origin
from adgen.tape.types import BOOL, FLOAT, INT, Dim, Shape, Type

if TYPE_CHECKING:
    from adgen.tape.op import Op

REGISTRY: dict[str, Op] = {}
"""Every operation, by name."""

_serials = itertools.count()


def next_serial() -> int:
    return next(_serials)


def _operator(name: str, reflected: bool = False) -> Any:
    def apply(*operands: Any) -> Value:
        return REGISTRY[name](*(operands[::-1] if reflected else operands))

    return apply


class Value:
    """One term of the characterizing sequence. Its operators record steps; `==` is identity."""

    __slots__ = ("type", "name", "node", "block", "literal", "size", "serial", "identity", "lineage")

    def __init__(self, type: Type, name: str | None = None, block: Block | None = None) -> None:
        self.type, self.name, self.block = type, name, block
        self.node: Node | None = None
        self.literal: Any = None
        self.size: Dim | None = None  # for an integer: the size that it is known to equal
        self.serial = self.identity = next_serial()  # a function's parameter keeps its identity on every tape
        self.lineage: Lineage | None = None

    @property
    def kind(self) -> str:
        return self.type.kind

    @property
    def shape(self) -> Shape:
        return self.type.shape

    @property
    def rank(self) -> int:
        return len(self.type.shape)

    @property
    def is_literal(self) -> bool:
        return self.literal is not None

    def made_by(self, *ops: str) -> Node | None:
        return self.node if self.node and self.node.op.name in ops else None

    def suggest(self, name: str | None) -> Value:
        """Give the value a name for the generated code, unless it has one."""
        if self.name is None and not self.is_literal:
            self.name = name
        return self

    @property
    def descent(self) -> Lineage:
        return self.lineage or (self, "")

    def descend(self, source: Value, suffix: str = "") -> Value:
        """Note that the value is a copy of `source`, or a derivative such as "_bar", unless it is something already."""
        if self.lineage is None and self.literal is None:
            root, so_far = source.descent
            self.lineage = root, so_far + suffix
        return self

    def __hash__(self) -> int:
        return self.serial

    def __repr__(self) -> str:
        return repr(self.literal) if self.is_literal else f"<{self.name or 'value'} {self.kind} rank {self.rank}>"

    __add__, __radd__ = _operator("add"), _operator("add", True)
    __sub__, __rsub__ = _operator("subtract"), _operator("subtract", True)
    __mul__, __rmul__ = _operator("multiply"), _operator("multiply", True)
    __truediv__, __rtruediv__ = _operator("divide"), _operator("divide", True)
    __pow__, __neg__ = _operator("power"), _operator("negative")
    __lt__, __le__ = _operator("less"), _operator("less_equal")
    __gt__, __ge__ = _operator("greater"), _operator("greater_equal")
    __and__, __or__, __invert__ = _operator("logical_and"), _operator("logical_or"), _operator("logical_not")


Lineage = tuple[Value, str]
"""What a value stands for from tape to tape: its first ancestor, and the derivatives taken since. Only names use it."""

_literals: dict[tuple[str, str | None], Value] = {}


def literal(number: Any, name: str | None = None) -> Value:
    """A constant. Equal constants are one value; a named one prints as its name."""
    if isinstance(number, Value):
        return number
    if isinstance(number, np.generic | np.ndarray):
        number = number.item()
    key = (repr(number), name)
    if key not in _literals:
        value = Value(BOOL if isinstance(number, bool) else INT if isinstance(number, int) else FLOAT, name)
        value.literal = number
        _literals[key] = value
    return _literals[key]


@dataclass(eq=False)
class Node:
    op: Op
    inputs: list[Value]
    attrs: dict[str, Any] = field(default_factory=dict)
    outputs: list[Value] = field(default_factory=list)
    blocks: list[Block] = field(default_factory=list)
    origin: Origin | None = None
    backward: bool = False  # part of a backward sweep
    serial: int = field(default_factory=next_serial)

    @property
    def output(self) -> Value:
        return self.outputs[0]


@dataclass(eq=False)
class Block:
    role: str = "function"  # or "loop", "branch", "probe"
    depth: int = 0
    params: list[Value] = field(default_factory=list)
    nodes: list[Node] = field(default_factory=list)
    results: list[Value] = field(default_factory=list)

    def walk(self) -> Iterator[Node]:
        """Every node, those of inner blocks after the node that holds them."""
        for node in self.nodes:
            yield node
            for block in node.blocks:
                yield from block.walk()

    def free_values(self) -> list[Value]:
        """The values that the block reads from outside, in order of first use."""
        defined = set(self.params)
        free: dict[Value, None] = {}
        for node in self.nodes:
            free.update((value, None) for value in reads(node) if value not in defined)
            defined.update(node.outputs)
        free.update((value, None) for value in self.results if value not in defined and not value.is_literal)
        return list(free)


def reads(node: Node) -> list[Value]:
    """All that a node reads, in its blocks too."""
    inner = [value for block in node.blocks for value in block.free_values()]
    return [value for value in (*node.inputs, *inner) if not value.is_literal]


def within(node: Node) -> Iterator[Node]:
    """A node and all the nodes of its blocks."""
    yield node
    for block in node.blocks:
        yield from block.walk()

"""Recording steps on a tape, with simplification and merging of common subexpressions as they come."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Self

from adgen.errors import Origin
from adgen.tape.nodes import Block, Node, Value, next_serial
from adgen.tape.types import Dim, Size, Type

_current: ContextVar[Builder] = ContextVar("builder")


def current() -> Builder:
    return _current.get()


def _key(node: Node) -> Hashable:
    return (node.op.name, *(value.serial for value in node.inputs), *node.attrs.items())


@dataclass(eq=False)
class Scope:
    """A block under construction."""

    block: Block
    known: dict[Hashable, list[Value]] = field(default_factory=dict)
    # Where each size can be read: an integer that equals it, or an array and its axis.
    witnesses: dict[Size, Value | tuple[Value, int]] = field(default_factory=dict)


class Builder:
    """While a builder is entered, calling an operation records it here.

    `trusted` is for tapes that run only after their size assumptions were checked, and that have a general
    version to fall back on at any error: sizes that meet are equal, and any step may be moved out of a loop.
    """

    def __init__(self, trusted: bool = False, hoists: bool = False) -> None:
        self.trusted, self.hoists = trusted, hoists
        self.scopes = [Scope(Block())]
        self.origin: Origin | None = None
        self.backward = False
        self.recorded: list[Node] | None = None

    def __enter__(self) -> Self:
        self._token = _current.set(self)
        return self

    def __exit__(self, *_: object) -> None:
        _current.reset(self._token)

    @property
    def block(self) -> Block:
        return self.scopes[-1].block

    @property
    def in_loop(self) -> bool:
        return any(scope.block.role == "loop" for scope in self.scopes)

    def new_scope(self, role: str) -> Scope:
        return Scope(Block(role, len(self.scopes)))

    @contextmanager
    def inside(self, scope: Scope) -> Iterator[Block]:
        self.scopes.append(scope)
        context = self.origin, self.backward
        try:
            yield scope.block
        finally:
            self.scopes.pop()
            self.origin, self.backward = context

    def param(self, type: Type, name: str | None = None) -> Value:
        value = Value(type, name, self.block)
        self.block.params.append(value)
        self._witness(value, self.scopes[-1])
        return value

    def fresh_size(self, hint: int | None = None) -> Size:
        return Size(next_serial(), hint, self.block if self.block.depth else None)

    def is_visible(self, dim: Dim) -> bool:
        """Whether a size means one and the same number throughout the current block."""
        return isinstance(dim, int) or dim.scope is None or any(dim.scope is scope.block for scope in self.scopes)

    def emit(self, node: Node) -> list[Value]:
        inferred = node.op.infer(node)
        types = [inferred] if isinstance(inferred, Type) else list(inferred)
        if types and (simpler := node.op.rewrite(node, types[0])) is not None:
            return [simpler] if isinstance(simpler, Value) else list(simpler)
        if node.op.has_effect or node.op.is_allocation:
            return self.append(node, types)
        if known := self.find(node):
            return known
        scope = self._outermost_scope(node) if self.hoists else self.scopes[-1]
        if scope is not self.scopes[-1]:
            with self._only_up_to(scope):
                return self.emit(node)
        scope.known[_key(node)] = self.append(node, types)
        return node.outputs

    def find(self, node: Node) -> list[Value] | None:
        """The outputs of an equal step that is already on the tape."""
        key = _key(node)
        return next((scope.known[key] for scope in self.scopes if key in scope.known), None)

    def append(self, node: Node, types: Sequence[Type]) -> list[Value]:
        node.origin, node.backward = self.origin, self.backward
        self.block.nodes.append(node)
        for type in types:
            value = Value(type, block=self.block)
            value.node = node
            node.outputs.append(value)
            self._witness(value, self.scopes[-1])
        if self.recorded is not None:
            self.recorded.append(node)
        return node.outputs

    @contextmanager
    def _only_up_to(self, scope: Scope) -> Iterator[None]:
        scopes = self.scopes
        self.scopes = scopes[: scopes.index(scope) + 1]
        try:
            yield
        finally:
            self.scopes = scopes

    def _outermost_scope(self, node: Node) -> Scope:
        """The scope just outside the outermost loop in which nothing that the node reads changes."""
        if node.op.overwrites(node) or not (node.op.never_raises(node) or self.trusted):
            return self.scopes[-1]
        floor = max((value.block.depth for value in node.inputs if value.block), default=0)
        best = self.scopes[-1]
        for depth in range(len(self.scopes) - 1, floor, -1):
            role = self.scopes[depth].block.role
            if role == "probe" or (role == "branch" and not node.op.never_raises(node)):
                break
            if role == "loop":
                best = self.scopes[depth - 1]
        return best

    def _witness(self, value: Value, scope: Scope) -> None:
        for axis, dim in enumerate(value.shape):
            if isinstance(dim, Size) and self.witness_of(dim) is None:
                scope.witnesses[dim] = (value, axis)

    def witness_of(self, size: Size) -> tuple[Scope, Value | tuple[Value, int]] | None:
        return next(((scope, scope.witnesses[size]) for scope in self.scopes if size in scope.witnesses), None)

    def declare_size(self, size: Size, number: Value) -> None:
        """Note that an integer is a size."""
        if self.witness_of(size) is None:
            self.scopes[-1].witnesses[size] = number

    def insert_after(self, source: Value, node: Node, type: Type) -> Value:
        """Put a step directly behind the one that made `source`, before anything can overwrite that."""
        assert source.block
        nodes = source.block.nodes
        node.origin = source.node.origin if source.node else None
        node.backward = bool(source.node and source.node.backward)
        nodes.insert(nodes.index(source.node) + 1 if source.node else 0, node)
        node.outputs = [Value(type, block=source.block)]
        node.output.node = node
        return node.output

"""What every operation declares."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

from adgen.tape.builder import current
from adgen.tape.nodes import REGISTRY, Node, Value, literal
from adgen.tape.types import Type

Lanes = tuple[Value, ...]
"""The length of the trailing axis along which tangents hold many directions, or () for one direction."""

Maybe = Value | None
"""A derivative; None is a structural zero."""

Contribution = Value | Callable[[Maybe], Value] | None
"""A term of an adjoint, or a function that adds one to the sum so far without touching all its entries."""


class Op:
    """An operation: its type, simplifications, tangent, adjoint, and its NumPy and C spellings."""

    has_effect = False  # kept even if nothing reads its outputs
    is_view = False  # its outputs may share memory with its first input
    is_allocation = False  # makes storage to be filled, so two of them are not merged
    is_costly = False  # a backward sweep stores its result rather than compute it again

    def __init__(self, name: str) -> None:
        self.name = name
        REGISTRY[name] = self

    def __call__(self, *inputs: Any, **attrs: Any) -> Value:
        return self.all(*inputs, **attrs)[0]

    def all(self, *inputs: Any, **attrs: Any) -> list[Value]:
        """Record the operation and return all its outputs."""
        return current().emit(Node(self, [literal(value) for value in inputs], attrs))

    def infer(self, node: Node) -> Type | Sequence[Type]:
        raise NotImplementedError

    def rewrite(self, node: Node, type: Type) -> Value | Sequence[Value] | None:
        """Something simpler with the same result, if there is."""
        return None

    def differentiable_inputs(self, node: Node) -> Sequence[Value]:
        return node.inputs

    def overwrites(self, node: Node) -> dict[int, int]:
        """For each output that is a new version of an input, that input's position."""
        return {}

    def never_raises(self, node: Node) -> bool:
        """Whether it may run where the original would not have run it."""
        return False

    def raises(self, node: Node) -> tuple[type[Exception], ...]:
        """The errors that well-formed operands can cause, and that users therefore catch."""
        return ()

    def broadcast_inputs(self, node: Node) -> Sequence[int]:
        """The positions of the inputs that are broadcast against each other or to the output."""
        return ()

    def expand(self, node: Node) -> Sequence[Value] | None:
        """The same in other operations, for one that has no derivative rules of its own."""
        return None

    def tangent(self, node: Node, dots: list[Maybe], lanes: Lanes) -> Maybe | Sequence[Maybe]:
        raise NotImplementedError(f"{self.name} has no tangent")

    def adjoint(self, node: Node, bars: list[Maybe], wanted: list[bool], guarded: bool) -> Sequence[Contribution]:
        """Contributions to the leading inputs. If `guarded`, a zero in `bars` must silence a NaN."""
        raise NotImplementedError(f"{self.name} has no adjoint")

    def python(self, node: Node) -> str:
        """An expression in the inputs _0, _1, ...; or statements, which name other outputs _r0, _r1, ..."""
        raise NotImplementedError

    def runs_in_c(self, node: Node, in_loop: bool) -> bool:
        """Without a C spelling, it runs in NumPy between kernels."""
        return type(self).c is not Op.c

    def c(self, node: Node, kernel: Any) -> Any:
        raise NotImplementedError


class Discrete(Op):
    """An operation whose outputs are constant wherever they are continuous."""

    def differentiable_inputs(self, node: Node) -> Sequence[Value]:
        return ()

"""Operations that act entry by entry. A new one is a single declaration: see functions.py."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from typing import Any

from adgen.ops.evaluate import evaluate_source
from adgen.ops.kernel import CArray, Index, Kernel, is_atom
from adgen.ops.shaping import lifted, stretch_to, sum_to, unstretched
from adgen.ops.sizes import dim_of
from adgen.tape import REGISTRY, Lanes, Maybe, Node, Op, Shape, Type, Value, current, literal
from adgen.tape.types import broadcast_size, promote

Partial = Callable[..., Any] | None
"""A partial derivative as a function of the operands and then the result; None where it is zero."""


def broadcast_shapes(shapes: Sequence[Shape], trusted: bool | None = None) -> Shape:
    trusted = current().trusted if trusted is None else trusted
    rank = max(map(len, shapes), default=0)
    padded = [(1,) * (rank - len(shape)) + shape for shape in shapes]
    return tuple(functools.reduce(lambda a, b: broadcast_size(a, b, trusted), dims) for dims in zip(*padded))


def total(terms: Sequence[Maybe]) -> Maybe:
    present = [term for term in terms if term is not None]
    return functools.reduce(lambda a, b: a + b, present) if present else None


class Elementwise(Op):
    """`numpy` and `c` are spellings in the operands _0, _1, ...; `special.f(...)` in C calls SciPy by address.

    The derivatives are `partials`, or else follow from the SymPy `formula` in x and y.
    `kind` is the result's; "same" is the widest of the operands', and "number" is that but at least int.
    """

    def __init__(
        self,
        name: str,
        numpy: str,
        c: str | None,
        *partials: Partial,
        formula: str | None = None,
        kind: str = "float",
        for_scalars: str | None = None,
        for_integers: str | None = None,
        library: str | None = None,
    ) -> None:
        super().__init__(name)
        self.numpy, self.c_text, self.formula, self.kind = numpy, c, formula, kind
        self.for_scalars, self.for_integers, self.library = for_scalars, for_integers, library
        self.arity = sum(f"_{position}" in numpy for position in range(5))
        self._partials = partials

    @property
    def partials(self) -> Sequence[Partial]:
        if not self._partials and self.formula:
            from adgen.ops.formulas import partials_of

            self._partials = partials_of(self.formula, self.arity)
        return self._partials

    def infer(self, node: Node) -> Type:
        kind = promote(*(value.kind for value in node.inputs), "int" if self.kind == "number" else "bool")
        shape = broadcast_shapes([value.shape for value in node.inputs])
        return Type(kind if self.kind in ("same", "number") else self.kind, shape)

    def rewrite(self, node: Node, type: Type) -> Value | None:
        if all(value.is_literal and value.name is None for value in node.inputs):
            return self._folded(node, type)
        sources = [unstretched(value) for value in node.inputs]
        has_sizes = all(isinstance(dim, int) or current().witness_of(dim) for dim in type.shape)
        if has_sizes and any(source is not value for source, value in zip(sources, node.inputs)):
            # Compute on the small operands, and stretch the result.
            return stretch_to(self(*sources, **node.attrs), type.shape)
        simpler = self.simplify(*node.inputs)
        return simpler if simpler is not None and simpler.type == type else None

    def simplify(self, *operands: Value) -> Value | None:
        return None

    def _folded(self, node: Node, type: Type) -> Value | None:
        try:
            result = evaluate_source(self.python(node), [value.literal for value in node.inputs])
            folded = literal({"float": float, "int": int, "bool": bool}[type.kind](result))
        except (ArithmeticError, TypeError, ValueError):
            return None
        if type.kind == "int":
            return folded if abs(folded.literal) < 2**63 else None
        # log(2) reads better than its digits.
        return folded if type.kind != "float" or len(repr(folded)) < 12 else None

    def differentiable_inputs(self, node: Node) -> Sequence[Value]:
        if self.formula and not self._partials:
            return node.inputs
        return [value for value, partial in zip(node.inputs, self._partials) if partial]

    def broadcast_inputs(self, node: Node) -> Sequence[int]:
        return range(len(node.inputs))

    def never_raises(self, node: Node) -> bool:
        # Python's own floats raise at a zero divisor.
        safe = self.name not in ("divide", "floor_divide", "remainder", "power", "cast") and not self.raises(node)
        return safe and len({value.shape for value in node.inputs if value.rank}) <= 1

    def raises(self, node: Node) -> tuple[type[Exception], ...]:
        return (ValueError, OverflowError) if node.attrs.get("math") else ()

    def slope(self, position: int, node: Node) -> Value | None:
        partial = self.partials[position]
        slope = literal(partial(*node.inputs, node.output)) if partial else None
        return slope if slope is None or slope in (*node.inputs, node.output) else slope.descend(node.output, "_slope")

    def chain(self, position: int, node: Node, factor: Value, lanes: Lanes, guarded: bool) -> Maybe:
        """One operand's partial derivative times a tangent or an adjoint."""
        slope = self.slope(position, node)
        if slope is None:
            return None
        if guarded:
            return REGISTRY["times"](factor, slope)
        if lanes and slope.rank and not current().trusted and (inverse := slope.made_by("divide")):
            if inverse.inputs[0].literal == 1:
                return factor / lifted(inverse.inputs[1], lanes)
        return lifted(slope, lanes) * factor if not current().backward else factor * lifted(slope, lanes)

    def tangent(self, node: Node, dots: list[Maybe], lanes: Lanes) -> Maybe:
        dot = self.unstretched_tangent(node, dots, lanes)
        return dot and stretch_to(dot, (*node.output.shape, *map(dim_of, lanes)))

    def unstretched_tangent(self, node: Node, dots: list[Maybe], lanes: Lanes) -> Maybe:
        return total([dot and self.chain(position, node, dot, lanes, False) for position, dot in enumerate(dots)])

    def adjoint_terms(self, node: Node, bar: Value, wanted: list[bool], guarded: bool) -> list[Maybe]:
        """Before broadcasting is undone."""
        return [self.chain(position, node, bar, (), guarded) if want else None for position, want in enumerate(wanted)]

    def adjoint(self, node: Node, bars: list[Maybe], wanted: list[bool], guarded: bool) -> list[Maybe]:
        assert bars[0]
        terms = self.adjoint_terms(node, bars[0], wanted, guarded)
        return [
            term and sum_to(term, value.shape, current().trusted or value.shape == node.output.shape)
            for term, value in zip(terms, node.inputs)
        ]

    def python(self, node: Node) -> str:
        if node.attrs.get("math"):
            return f"math.{node.attrs['math']}({', '.join(f'_{k}' for k in range(self.arity))})"
        return self.for_scalars if self.for_scalars and not any(value.rank for value in node.inputs) else self.numpy

    def runs_in_c(self, node: Node, in_loop: bool) -> bool:
        return self.c_text is not None

    def c_entry(self, node: Node, kernel: Kernel, operands: list[str]) -> str:
        assert self.c_text
        integers = all(value.kind != "float" for value in node.inputs)
        text = self.for_integers if integers and self.for_integers else self.c_text
        if text.startswith("special."):
            kernel.special[text[len("special.") : text.index("(")]] = self.arity
            text = text.replace("special.", "scipy_")[:-1] + ", 0)"
        for position, operand in enumerate(operands):
            if text.count(f"_{position}") > 1 and not is_atom(operand):
                operands[position] = kernel.variable(node.inputs[position].kind, operand)
        for position in range(len(operands)):
            text = text.replace(f"_{position}", f"{{{position}}}")
        text = text.format(*operands)
        if node.attrs.get("math"):
            text = kernel.variable("float", text)
            kernel.require(f"isfinite({text})")
        return text

    def c(self, node: Node, kernel: Kernel) -> CArray:
        dims, entries = kernel.common([kernel[value] for value in node.inputs])

        def entry(index: Index) -> str:
            return self.c_entry(node, kernel, entries(index))

        return CArray(node.output.kind, dims, entry)

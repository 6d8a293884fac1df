"""Roots and logarithms of entries that the data makes zero, whatever the parameters are.

Such an entry is constant, but the chain rule would give it 0 * inf. The distances on the diagonal of a Matern kernel
and a survival time of 0 are the usual cases. They are masked out, by a test that reads the data alone.
"""

import functools
from collections.abc import Sequence

from adgen.ops.elementwise import Elementwise
from adgen.ops.logic import EQUAL, WHERE
from adgen.ops.reductions import ALL
from adgen.ops.shaping import BROADCAST, RESHAPE
from adgen.ops.sizes import arange, count_of, shape_of
from adgen.simplify.passes import rebuilt
from adgen.tape import Block, Maybe, Node, Value
from adgen.tape.flow import varied_in
from adgen.tape.rewriter import Rewriter

_DEPTH = 12


class _Masker(Rewriter):
    def __init__(self, block: Block) -> None:
        super().__init__()
        self.varied = varied_in(block)
        self.takes_minus_infinity = any(node.op.name in ("logsumexp", "logaddexp") for node in block.walk())

    def _is_singular_at_zero(self, node: Node) -> bool:
        if node.op.name == "power":
            exponent = node.inputs[1]
            return exponent.kind == "float" and not (
                exponent.is_literal and (exponent.literal % 1 == 0 or exponent.literal > 2)
            )
        return node.op.name in ("sqrt", "cbrt") or (node.op.name == "log" and self.takes_minus_infinity)

    def step(self, node: Node) -> Sequence[Value]:
        if not node.attrs and self._is_singular_at_zero(node) and node.inputs[0] in self.varied:
            if mask := self.vanishes(node.inputs[0], _DEPTH):
                operand, *rest = self.new(node.inputs)
                mask.suggest("is_zero")
                return [WHERE(mask, node.op(0.0, *rest), node.op(WHERE(mask, 1.0, operand), *rest))]
        return super().step(node)

    def _full(self, part: Value, value: Value) -> Value:
        return BROADCAST(part, *shape_of(self.copies[value]))

    def vanishes(self, value: Value, depth: int) -> Maybe:
        """Where the value is certainly zero, or None if that is nowhere."""
        if value not in self.varied:
            if value.is_literal:
                return EQUAL(value.literal, 0) if value.literal == 0 else None
            is_data = value.rank or value.made_by("getitem", "list_item")
            return EQUAL(self.copies[value], 0) if is_data and not value.made_by("exp") else None
        node = value.node
        if not node or not depth:
            return None
        name = node.op.name
        if name == "subtract" and (same := self._same_entries(*node.inputs)):
            return same
        if name in ("multiply", "add", "subtract", "maximum"):
            masks = [self.vanishes(operand, depth - 1) for operand in node.inputs]
            if masks[0] and masks[1]:
                return masks[0] | masks[1] if name == "multiply" else masks[0] & masks[1]
            return masks[0] or masks[1] if name == "multiply" else None
        is_power = name == "power" and node.inputs[1].is_literal and node.inputs[1].literal > 0
        moves = name in ("getitem", "transpose", "reshape", "broadcast", "sum")
        if not (is_power or moves or name in ("divide", "negative", "absolute", "sqrt")):
            return None
        if not (mask := self.vanishes(node.inputs[0], depth - 1)) or not moves:
            return mask
        return (ALL if name == "sum" else node.op)(
            self._full(mask, node.inputs[0]), *self.new(node.inputs[1:]), **node.attrs
        )

    def _same_entries(self, a: Value, b: Value) -> Maybe:
        """For z[:, None] - z[None, :]: where both are made from equal data and the same parameters."""
        reads = [value.made_by("getitem") for value in (a, b)]
        source = (reads[0].inputs[0] if reads[0] else a) if any(reads) else None
        if source is None or (reads[1].inputs[0] if reads[1] else b) is not source:
            return None
        if not any(None in read.attrs["index"] or "array" in read.attrs["index"] for read in reads if read):
            return None
        tests = []
        for part in self._ingredients(source, _DEPTH):
            whole = self._full(part, source)
            tests.append(
                EQUAL(*(read.op(whole, *self.new(read.inputs[1:]), **read.attrs) if read else whole for read in reads))
            )
        return functools.reduce(lambda x, y: x & y, tests) if tests else None

    def _ingredients(self, value: Value, depth: int) -> list[Value]:
        """Arrays of data such that two entries of the value are equal wherever theirs are."""
        if not value.rank:
            return []
        copy = self.copies[value]
        if value not in self.varied:
            return [copy]
        if depth and value.node and isinstance(value.node.op, Elementwise):
            return [part for operand in value.node.inputs for part in self._ingredients(operand, depth - 1)]
        return [RESHAPE(arange(count_of(copy)), *shape_of(copy))]


def mask_constant_zeros(block: Block) -> Block:
    return rebuilt(block, _Masker(block))

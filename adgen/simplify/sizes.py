"""Tapes for C. They check their sizes as they go, and may give up: the NumPy version then runs in their place."""

from collections.abc import Sequence
from typing import Any

from adgen.ops.host import ASSUME, CONFORM
from adgen.ops.shaping import RESHAPE
from adgen.ops.sizes import shape_of, size_value
from adgen.simplify.passes import simplify
from adgen.tape import INT, Block, Builder, Node, Size, Value, current, literal
from adgen.tape.rewriter import Rewriter

# Up to this length, an axis of the parameters or a trailing axis of the data is fixed at the example's.
SMALL_AXIS = 24


class _Specialiser(Rewriter):
    def __init__(self, inputs: Sequence[Value], options: dict[Value, Any], fixes_sizes: bool) -> None:
        super().__init__()
        self.inputs, self.options, self.fixes_sizes = inputs, options, fixes_sizes
        self.has_fixed = False

    def fixed(self, original: Value, value: Value) -> Value:
        if original in self.options and self.fixes_sizes and value.type == INT:
            self.has_fixed = True
            ASSUME.all(value, self.options[original])
            return literal(self.options[original])
        if not value.type.is_numeric:
            return value
        sizes = shape_of(value)
        for axis, dim in enumerate(value.shape):
            if isinstance(dim, Size) and dim.hint and self.fixes_sizes:
                is_short = dim.hint <= SMALL_AXIS and (axis > 0 or original in self.inputs)
                if is_short or dim.hint == 1:
                    self.has_fixed = True
                    ASSUME.all(sizes[axis], dim.hint)
                    sizes[axis] = literal(dim.hint)
        return RESHAPE(value, *sizes) if value.rank else value

    def step(self, node: Node) -> Sequence[Value]:
        inputs = self.new(node.inputs)
        operands = [inputs[position] for position in node.op.broadcast_inputs(node)]
        for axis in range(1, max((value.rank for value in operands), default=0) + 1):
            dims = list(
                dict.fromkeys(
                    value.shape[-axis] for value in operands if value.rank >= axis and value.shape[-axis] != 1
                )
            )
            for dim in dims[1:]:
                ASSUME.all(size_value(dims[0]), size_value(dim))
        outputs = node.op.all(*inputs, **node.attrs)
        if node.op is CONFORM and not current().in_loop:
            return [self.fixed(node.output, outputs[0].suggest(node.output.name))]
        return outputs


def specialise(block: Block, options: dict[Value, Any], fixes_sizes: bool) -> Block | None:
    """Sizes that meet are taken as equal. With `fixes_sizes`, short axes and `options` are fixed too."""
    rewriter = _Specialiser(block.results[1:], options, fixes_sizes)
    with Builder(trusted=True) as builder:
        for param, copy in zip(block.params, rewriter.copy_params(block)):
            rewriter.bind([param], [rewriter.fixed(param, copy)])
        builder.block.results = rewriter.block(block)
    return simplify(builder.block, trusted=True) if rewriter.has_fixed or not fixes_sizes else None

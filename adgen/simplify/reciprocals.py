"""Many divisions by one number become one division and many products, which are several times as fast."""

from collections.abc import Sequence

from adgen.ops.arithmetic import DIVIDE
from adgen.simplify.passes import rebuilt
from adgen.tape import Block, Node, Value
from adgen.tape.flow import dependencies, reachable
from adgen.tape.rewriter import Rewriter


class _Inverter(Rewriter):
    def __init__(self, exact: set) -> None:
        super().__init__()
        self.exact = exact

    def step(self, node: Node) -> Sequence[Value]:
        if node.op is not DIVIDE or node in self.exact:
            return super().step(node)
        numerator, divisor = self.new(node.inputs)
        axes = [sum(dim != 1 for dim in value.shape) for value in (divisor, node.output)]
        return [numerator * (1.0 / divisor)] if axes[0] < axes[1] else super().step(node)


def with_reciprocals(block: Block, exact: Sequence[Value]) -> Block:
    """For a trusted tape. The `exact` results keep their rounding, on which a branch may turn."""
    return rebuilt(block, _Inverter(reachable(dependencies(block), exact)), trusted=True)

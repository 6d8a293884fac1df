"""Data that held integers in the example is taken as floats, wherever the function needs no integers."""

from collections.abc import Sequence

from adgen.ops.host import CONFORM, is_length
from adgen.simplify.passes import rebuilt
from adgen.tape import Block, Node, TypeMismatch, Value
from adgen.tape.rewriter import Rewriter


class _Widener(Rewriter):
    def __init__(self, nodes: list[Node]) -> None:
        super().__init__()
        self.widened = nodes

    def step(self, node: Node) -> Sequence[Value]:
        if node in self.widened:
            return CONFORM.all(*self.new(node.inputs), **{**node.attrs, "kind": "float"})
        return super().step(node)


def widen_integers(block: Block) -> Block:
    """So a module compiled with counts, or with N = 1000, also takes fractions."""
    widened: list[Node] = []
    result = block
    for node in block.walk():
        if node.op is CONFORM and node.attrs["kind"] == "int" and {"certain", "exact"}.isdisjoint(node.attrs):
            if is_length(node.inputs[0]):
                continue
            try:
                result = rebuilt(block, _Widener([*widened, node]))
                widened.append(node)
            except TypeMismatch:
                continue
    return result

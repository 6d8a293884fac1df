"""How a function depends on its arguments, read from its tape, so that it holds on every branch and at every point."""

from collections.abc import Collection

from adgen.tape import Block, Node, Value
from adgen.tape.control import BOUNDS, IF, LOOP
from adgen.tape.flow import dependencies, inverted, reachable

# Linear in all their floating-point inputs together.
_LINEAR = frozenset(
    "add subtract negative sum sum_to cumsum broadcast full reshape transpose copy conform check_finite getitem "
    "setitem add_at stack unpack concatenate where append list_item set_list_item list_to_array array_to_list".split()
)
# Linear in any one of these inputs, while the others are held.
_FACTORS = {
    **dict.fromkeys(("multiply", "times", "einsum"), (0, 1)),
    **dict.fromkeys(("solve", "solve_triangular"), (1,)),
    "divide": (0,),
}


class Structure:
    def __init__(self, block: Block) -> None:
        self.block, graph = block, dependencies(block)
        self.needed = reachable(graph, block.results[:1])
        # The arguments' sizes are fixed, and any other that can vary does so through a step that is not linear.
        sizes = {node for node in block.walk() if node.op.name in ("size", "length")}
        self.users = inverted({item: sources for item, sources in graph.items() if item not in sizes})

    def _moved_by(self, arguments: Collection[str]) -> set:
        return reachable(self.users, [param for param in self.block.params if param.name in arguments]) & self.needed

    def reads(self, *arguments: str) -> bool:
        return bool(self._moved_by(arguments))

    def is_affine(self, *arguments: str) -> bool:
        """In these arguments jointly. False where the tape does not prove it."""
        moved = self._moved_by(arguments)
        return all(_is_linear(node, moved) for node in self.block.walk() if node in moved)


def _is_linear(node: Node, moved: set) -> bool:
    inputs: list[Value] = node.inputs[:BOUNDS] if node.op is LOOP else node.inputs
    positions = [position for position, value in enumerate(inputs) if value in moved]
    if node.op is IF or node.op is LOOP:
        return not positions and not (node.attrs.get("guarded") and node.blocks[0].params[1] in moved)
    if node.op.name in _LINEAR:
        return all(output.kind in ("float", "list") for output in node.outputs)
    return len(positions) == 1 and positions[0] in _FACTORS.get(node.op.name, ())

"""Which steps are written inside the expression that reads them, rather than on a line of their own."""

from collections import defaultdict

from adgen.emit.ownership import Owned, takeovers, viewed
from adgen.emit.syntax import parsed
from adgen.ops.evaluate import is_expression
from adgen.ops.shaping import COPY
from adgen.tape import Block, Node, Value
from adgen.tape.control import BOUNDS, LOOP

_MOST_STEPS = 14  # in one expression


class Inlining:
    def __init__(self, owned: Owned) -> None:
        self.nodes: dict[Value, Node] = {}
        self._linear = owned.linear
        self._uses: dict[Value, list[tuple[Block, Node | None]]] = defaultdict(list)
        self._steps: dict[Value, int] = {}
        self._memory: dict[Value, set[Value]] = {}  # the arrays that reading the value reads
        self._note_uses(owned.block)
        self._visit(owned.block)

    def _note_uses(self, block: Block) -> None:
        for node in block.nodes:
            for value in node.inputs:
                self._uses[value].append((block, node))
            for inner in node.blocks:
                self._note_uses(inner)
        for value in block.results:
            self._uses[value].append((block, None))

    def is_read(self, value: Value) -> bool:
        return bool(self._uses.get(value))

    def readers(self, value: Value) -> list[Node | None]:
        return [reader for _, reader in self._uses.get(value, ())]

    def leaves(self, values: list[Value]) -> list[Value]:
        return [
            leaf
            for value in values
            for leaf in (self.leaves(self.nodes[value].inputs) if value in self.nodes else [value])
        ]

    def _visit(self, block: Block) -> None:
        places, taken = takeovers(block, self._linear)
        for place, node in enumerate(block.nodes):
            for inner_block in node.blocks:
                self._visit(inner_block)
            memory = {array for value in node.inputs for array in (value, *self._memory.get(value, ()))}
            if self._is_candidate(node, block):
                readers = [reader for _, reader in self._uses[node.output]]
                # A loop or a branch may overwrite before it reads; a single step reads first.
                last = max(
                    places[r] + (r is not block.nodes[places[r]]) if r else len(block.nodes) + 1 for r in readers
                )
                if not any(place < at < last for array in memory for at in taken.get(array, ())):
                    self.nodes[node.output] = node
                    self._steps[node.output] = self._count(node)
            shown = {array for value in viewed(node) for array in (value, *self._memory.get(value, ()))}
            for output in node.outputs:
                self._memory[output] = (
                    {array for array in memory if array in self._linear} if output in self.nodes else shown
                )

    def _count(self, node: Node) -> int:
        return 1 + sum(self._steps.get(value, 0) for value in node.inputs)

    def _is_cheap(self, node: Node) -> bool:
        """Such as len(y), t - 1 and y[t - 1], which read best where they are used, however often."""
        name, output = node.op.name, node.output
        if not output.rank and name in ("multiply", "divide") and all(value.is_literal for value in node.inputs):
            return True
        is_simple = (
            name == "size"
            or (name == "getitem" and not output.rank)
            or (name in ("add", "subtract") and output.kind == "int")
        )
        is_lift = name == "getitem" and None in node.attrs["index"] and len(node.inputs) == 1
        parts_are_cheap = all(value not in self.nodes or self._is_cheap(self.nodes[value]) for value in node.inputs)
        is_small = not output.rank or is_lift or name == "transpose"
        return (is_simple or is_lift or name == "transpose") and is_small and parts_are_cheap and self._count(node) <= 3

    def _is_candidate(self, node: Node, block: Block) -> bool:
        if node.blocks or len(node.outputs) != 1 or node.op.overwrites(node) or node.op.name in ("kernel", "unpack"):
            return False
        uses = self._uses[node.output]
        if not uses or not is_expression(node.op.python(node)):
            return False
        if node.op.name == "frozen":
            return True
        if not all(_takes_expression(reader, node.output, place) for place, reader in uses):
            return False
        if node.op is COPY and node.attrs:
            return True
        if node.output.name:
            return False
        if self._is_cheap(node):
            return True
        (place, reader), *others = uses
        is_near = place is block and (reader is None or reader.backward == node.backward)
        return not others and is_near and self._count(node) <= _MOST_STEPS


def _takes_expression(reader: Node | None, value: Value, block: Block) -> bool:
    if reader is None:
        return block.role == "function"
    if reader.op is LOOP:
        return not any(start is value for start in reader.inputs[BOUNDS:])
    if reader.blocks:
        return True
    if any(reader.inputs[position] is value for position in reader.op.overwrites(reader).values()):
        return False
    if reader.op.name not in ("python", "primitive"):
        return True
    # Code as written may read an operand many times, or inside a function.
    source = reader.op.python(reader)
    return is_expression(source) and not parsed(source)[1]

"""Which arrays never exist in C: their entries are computed inside the loop that reads them."""

from collections import defaultdict

from adgen.emit.ownership import Owned, takeovers
from adgen.ops.elementwise import Elementwise
from adgen.tape import Block, Node, Value

# They read each entry of an operand once, in any order.
_STREAMING = ("sum", "stack", "concatenate", "cumsum", "copy", "any", "all", "max", "min", "sum_to", "einsum")
_FREE = ("full", "eye", "arange", "broadcast", "constant")  # an entry costs no more than reading it from memory


def _streams(reader: Node, value: Value) -> bool:
    if reader.op.name in ("setitem", "add_at", "append"):
        return reader.inputs[0] is not value
    return isinstance(reader.op, Elementwise) or reader.op.name in (*_STREAMING, "broadcast", "constant")


def _repeats(reader: Node, value: Value) -> bool:
    """Whether the reader evaluates an entry more than once."""
    if reader.op.name in ("setitem", "add_at"):
        return value is reader.inputs[1] and (
            1 in value.shape or value.rank < reader.inputs[0].rank - reader.attrs["index"].count("int")
        )
    is_stretched = isinstance(reader.op, Elementwise) or reader.op.name == "broadcast"
    return is_stretched and (value.rank < reader.output.rank or value.shape.count(1) > reader.output.shape.count(1))


class Fusion:
    def __init__(self, owned: Owned) -> None:
        self.fused: set[Value] = set()
        self._linear = owned.linear
        self._readers: dict[Value, list[Node | None]] = defaultdict(list)
        self._memory: dict[Value, set[Value]] = {}
        blocks = [owned.block, *(block for node in owned.block.walk() for block in node.blocks)]
        for block in blocks:
            for value in block.results:
                self._readers[value].append(None)
            for node in block.nodes:
                for value in node.inputs if node.op.name != "size" else ():
                    self._readers[value].append(node)
        self._visit(owned.block)

    def _visit(self, block: Block) -> None:
        places, taken = takeovers(block, self._linear)
        for place, node in enumerate(block.nodes):
            for inner_block in node.blocks:
                self._visit(inner_block)
            memory = {
                array
                for value in node.inputs
                for array in (value, *self._memory.get(value, ()))
                if array in self._linear
            }
            for output in node.outputs if not node.blocks and not node.op.overwrites(node) else ():
                readers = self._readers[output]
                if output.rank and output not in self._linear and self._suits(node, output, readers, places, block):
                    last = max((places[reader] for reader in readers if reader), default=place)
                    if not any(place < at <= last for array in memory for at in taken.get(array, ())):
                        self.fused.add(output)
                if output.rank and (output in self.fused or node.op.is_view):
                    self._memory[output] = memory

    def _suits(
        self, node: Node, value: Value, readers: list[Node | None], places: dict[Node, int], block: Block
    ) -> bool:
        if not all(reader and not reader.blocks and _streams(reader, value) for reader in readers):
            return False
        if not readers or (node.op.name in _FREE and not (node.inputs[0] in self.fused and node.op.name == "constant")):
            return True
        (reader, *others) = readers
        assert reader
        return not others and block.nodes[places[reader]] is reader and not _repeats(reader, value)

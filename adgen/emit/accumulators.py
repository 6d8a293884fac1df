"""The arrays for which `x = x + y` may be written `x += y`: they hold floats, and nothing else shows their memory."""

from collections import defaultdict

from adgen.emit.inlining import Inlining
from adgen.emit.ownership import viewed
from adgen.ops.elementwise import Elementwise
from adgen.tape import Block, Node, Value
from adgen.tape.flow import Graph, inverted, link_blocks, reachable

_ARITHMETIC = ("add", "subtract", "multiply", "divide", "negative", "einsum", "sum")
_ONLY_READ = ("einsum", "sum", "stack", "concatenate", "size", "copy", "loop", "if")


class Accumulators:
    def __init__(self, block: Block, inlining: Inlining) -> None:
        self._inlining = inlining
        self._links: Graph = {}
        self._makers = {output: node for node in block.walk() for output in node.outputs}
        for node in block.walk():
            link_blocks(node, self._links)
        self._neighbours: Graph = defaultdict(list, inverted(self._links))
        for value, sources in self._links.items():
            self._neighbours[value] += sources
        self._families: dict[Value, set] = {}

    def _is_new(self, value: Value, family: set) -> bool:
        """Whether it is a new array of floats. One made of Python's numbers could hold integers."""
        node = self._makers.get(value)
        if not node or node.op.name not in (*_ARITHMETIC, "full"):
            return False
        arrays = [operand for operand in node.inputs if operand.rank and operand.kind == "float"]
        return node.op.name in ("full", "divide") or any(one in family or self._is_new(one, family) for one in arrays)

    def _lets_go(self, reader: Node | None, value: Value) -> bool:
        if (
            reader is None
            or reader.op.name in _ONLY_READ
            or (isinstance(reader.op, Elementwise) and not viewed(reader))
        ):
            return True
        if reader.op.name in ("getitem", "transpose"):
            shows = reader.output in self._inlining.nodes or not viewed(reader)
            return shows and all(
                self._lets_go(one, value) for one in self._inlining.readers(reader.output) if viewed(reader)
            )
        return False

    def _family(self, value: Value) -> set:
        """All the values that may be this same array, through loops and branches. Empty if any is shared."""
        if value not in self._families:
            family: set = reachable(self._neighbours, [value])
            is_private = all(
                (member in self._links or self._is_new(member, family))
                and all(self._lets_go(reader, member) for reader in self._inlining.readers(member))
                for member in family
            )
            self._families.update(dict.fromkeys(family, family if is_private else set()))
        return self._families[value]

    def may_overwrite(self, node: Node, live: set[Value]) -> bool:
        """Whether a step may write its result into its first operand. `live` is what is read after it."""
        if node.op.name not in _ARITHMETIC or node.inputs[0].type != node.output.type or node.output.kind != "float":
            return False
        family = self._family(node.inputs[0])
        return bool(family) and family.isdisjoint(live - {node.output})

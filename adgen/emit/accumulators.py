"""The arrays for which `x = x + y` may be written `x += y`: they hold floats, and nothing else shows their memory."""

import functools
from collections import defaultdict

from adgen.emit.inlining import Inlining
from adgen.emit.ownership import viewed
from adgen.ops.elementwise import Elementwise
from adgen.tape import Block, Node, Value
from adgen.tape.flow import Graph, inverted, link_blocks, reachable

_ARITHMETIC = ("add", "subtract", "multiply", "divide", "negative", "einsum", "sum")
_UPDATES = ("setitem", "add_at")
_ONLY_READ = ("einsum", "sum", "stack", "concatenate", "size", "copy", "loop", "if")


class Accumulators:
    def __init__(self, block: Block, inlining: Inlining) -> None:
        self._inlining, self._params = inlining, block.params
        self._links: Graph = {}
        self._makers = {output: node for node in block.walk() for output in node.outputs}
        for node in block.walk():
            link_blocks(node, self._links)
        self._neighbours: Graph = defaultdict(list, inverted(self._links))
        for value, sources in self._links.items():
            self._neighbours[value] += sources
        self._families: dict[Value, set] = {}

    @functools.cached_property
    def _floats(self) -> set[Value]:
        """The arrays that are sure to hold floats. One that is made of Python's numbers could hold integers."""
        values = (*self._params, *self._makers, *self._links)
        floats = {value for value in values if isinstance(value, Value) and value.kind == "float"}

        def is_sure(value: Value) -> bool:
            if value in self._links:
                return floats.issuperset(self._links[value])  # type: ignore[arg-type]
            if not (node := self._makers.get(value)) or node.op.name in ("full", "eye", "divide", "conform"):
                return True
            if node.op.name in (*_ARITHMETIC, "times"):
                return not floats.isdisjoint(node.inputs)
            return node.op.name in (*_UPDATES, "getitem", "transpose", "copy") and node.inputs[0] in floats

        while doubtful := {value for value in floats if not is_sure(value)}:
            floats -= doubtful
        return floats

    def _lets_go(self, reader: Node | None) -> bool:
        """Whether a step that reads an array keeps no view of it."""
        if reader is None or reader.op.name in (*_ONLY_READ, *_UPDATES) or isinstance(reader.op, Elementwise):
            return True
        if reader.op.name not in ("getitem", "transpose"):
            return False
        is_inlined = reader.output in self._inlining.nodes
        return not viewed(reader) or (is_inlined and all(map(self._lets_go, self._inlining.readers(reader.output))))

    def _is_new(self, value: Value) -> bool:
        return value in self._makers and self._makers[value].op.name in (*_ARITHMETIC, *_UPDATES, "full")

    def _family(self, value: Value) -> set:
        """All the values that may be this same array, through loops and branches. Empty if any is shared."""
        if value not in self._families:
            family: set = reachable(self._neighbours, [value])
            is_private = all(
                (member in self._links or self._is_new(member))
                and all(map(self._lets_go, self._inlining.readers(member)))
                for member in family
            )
            self._families.update(dict.fromkeys(family, family if is_private else set()))
        return self._families[value]

    def may_overwrite(self, node: Node, live: set[Value]) -> bool:
        """Whether a step may write its result into its first operand. `live` is what is read after it."""
        if node.op.name not in _ARITHMETIC or node.inputs[0].type != node.output.type or node.output.kind != "float":
            return False
        family = self._family(node.inputs[0])
        return bool(family) and family.isdisjoint(live - {node.output}) and node.inputs[0] in self._floats

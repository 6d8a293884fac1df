"""Gathering the steps that go row by row, forward and backward together, into passes over the data."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from math import prod

from adgen.emit.passes import PASS, Pass
from adgen.emit.rowwise import Axis, Rowwise, length_of, rowwise
from adgen.ops.indexing import is_advanced
from adgen.tape import INT, Block, Dim, Node, Type, Value
from adgen.tape.control import IF, LOOP
from adgen.tape.nodes import reads

FEWEST_ENTRIES = 2000  # of the largest array in a pass


def grouped(block: Block, stays_in_python: Callable[[Node], object]) -> Block:
    return _Grouping(stays_in_python).block(block)


def _is_free(node: Node, way: Rowwise) -> bool:
    """Whether it only fills an array, so that each pass does that for itself."""
    return node.op.name in ("full", "broadcast") and way.inputs[0] is None


def _copies_nothing(node: Node) -> bool:
    """A view, or an update in place. In a pass it would copy its array, unless that is the pass's own."""
    return (node.op.is_view and not is_advanced(node)) or bool(node.op.overwrites(node))


class _Grouping:
    def __init__(self, stays_in_python: Callable[[Node], object]) -> None:
        self.stays_in_python = stays_in_python
        self.equal: dict[Dim, Dim] = {}
        self.free: dict[Value, tuple[Node, Rowwise]] = {}

    def _root(self, dim: Dim) -> Dim:
        return self._root(self.equal[dim]) if dim in self.equal else dim

    def block(self, block: Block) -> Block:
        for node in block.nodes:
            if node.op.name == "assume" and all(value.size is not None for value in node.inputs):
                one, other = (self._root(value.size) for value in node.inputs)  # type: ignore[arg-type]
                self.equal |= {one: other} if one != other else {}
        ways, stages = self._stages(block)
        readers: dict[Value, list[Node | None]] = defaultdict(list)
        for reader, values in [(None, block.results), *((node, reads(node)) for node in block.nodes)]:
            for value in values:
                readers[value].append(reader)
        self._delay(block, ways, stages, readers)
        groups: dict[tuple[int, Dim | None], list[Node]] = defaultdict(list)
        for node in block.nodes:
            groups[stages[node], self._root(ways[node].dim) if node in ways else None].append(node)
        nodes: list[Node] = []
        for (_, dim), members in sorted(groups.items(), key=lambda group: group[0][0]):
            if dim is not None and _repays(members):
                nodes.append(self._pass(members, ways, readers))
            else:
                nodes += map(self._with_inner_passes, members)
        return replace(block, nodes=nodes) if any(node.op is PASS or node.blocks for node in nodes) else block

    def _with_inner_passes(self, node: Node) -> Node:
        if node.op is IF or (node.op is LOOP and not self.stays_in_python(node)):
            equal = dict(self.equal)
            blocks = [self.block(inner) for inner in node.blocks]
            self.equal = equal
            return replace(node, blocks=blocks)
        return node

    def _stages(self, block: Block) -> tuple[dict[Node, Rowwise], dict[Node, int]]:
        """Odd stages are passes, and even ones lie between them. A step takes the first that it can."""
        ways: dict[Node, Rowwise] = {}
        stages: dict[Node, int] = {}
        makers: dict[Value, Node] = {}
        for node in block.nodes:
            way = rowwise(node)
            if way and _is_free(node, way):
                self.free[node.output], way = (node, way), None
            elif way and _copies_nothing(node):
                source, axis = node.inputs[0], way.inputs[0]
                is_filled = source in self.free and self.free[source][1].output == axis and node.op.overwrites(node)
                way = way if is_filled or self._joins(ways.get(makers.get(source, node)), way, axis) else None
            operands = list(zip(node.inputs, way.inputs)) if way else [(value, None) for value in reads(node)]
            stage = 0
            for value, axis in operands:
                if maker := makers.get(value):
                    stage = max(stage, stages[maker] + (maker in ways and not self._joins(ways[maker], way, axis)))
            stages[node] = stage + (stage % 2 != bool(way))
            makers |= dict.fromkeys(node.outputs, node)
            ways |= {node: way} if way else {}
        return ways, stages

    def _joins(self, maker: Rowwise | None, reader: Rowwise | None, axis: Axis) -> bool:
        """Whether the reader needs just the rows that the maker has at hand."""
        return bool(
            maker
            and reader
            and axis is not None
            and maker.output == axis
            and self._root(maker.dim) == self._root(reader.dim)
        )

    def _delay(self, block: Block, ways: dict[Node, Rowwise], stages: dict[Node, int], readers: dict) -> None:
        """Move a step to the pass that first reads it, so that its result need not be stored in between."""
        for node in reversed(block.nodes):
            if node in ways:
                uses = [
                    (stages[reader], self._joins(ways[node], ways[reader], axis)) if reader in ways else (0, False)
                    for output in node.outputs
                    for reader in readers[output]
                    for value, axis in (zip(reader.inputs, ways[reader].inputs) if reader in ways else [(output, None)])
                    if value is output
                ]
                if uses and all(joins for _, joins in uses):
                    stages[node] = min(stage for stage, _ in uses)

    def _pass(self, members: list[Node], ways: dict[Node, Rowwise], readers: dict) -> Node:
        body, inside = Block(), set(members)
        made = {output: ways[node].output for node in members for output in node.outputs}
        rows, numbers = Value(INT), Value(Type("int", (ways[members[0]].dim,)))
        given: dict[tuple[Value, Axis], Value] = {}
        filled: dict[Value, Value] = {}
        lengths: list[Value] = []  # sizes that must equal the number of rows

        def operand(value: Value, axis: Axis) -> Value:
            if value.is_literal or value in made:
                return value
            if value in self.free and axis is not None and self.free[value][1].output == axis:
                if value not in filled:
                    filled[value] = copy = Value(value.type, value.name)
                    add(replace(self.free[value][0], outputs=[copy]), self.free[value][1])
                return filled[value]
            return given.setdefault((value, axis), Value(value.type, value.name))

        def add(node: Node, way: Rowwise) -> None:
            inputs = []
            for position, (value, axis) in enumerate(zip(node.inputs, way.inputs)):
                if position == way.counter:
                    lengths.append(value.node.inputs[1] if value.rank and value.node else value)
                inputs.append((numbers if value.rank else rows) if position == way.counter else operand(value, axis))
            body.nodes.append(replace(node, inputs=inputs))

        for node in members:
            add(node, ways[node])
        body.params = [rows, numbers, *given.values()]
        body.results = [value for value in made if not inside.issuperset(readers[value])]
        plan = Pass(
            body, [axis for _, axis in given], [made[value] for value in body.results], length_of(ways[members[0]].dim)
        )
        inputs = [*(value for value, _ in given), *dict.fromkeys(lengths)]
        return Node(PASS, inputs, {"plan": plan}, list(body.results), origin=members[0].origin)


def _repays(members: list[Node]) -> bool:
    entries = max(prod(map(length_of, value.shape)) for node in members for value in (*node.inputs, *node.outputs))
    return entries >= FEWEST_ENTRIES and sum(not node.op.is_view for node in members) >= 2

"""Which steps are written inside the expression that reads them, rather than on a line of their own."""

from collections import defaultdict
from collections.abc import Sequence

from adgen.emit.ownership import Owned, takeovers, viewed
from adgen.emit.syntax import parsed
from adgen.ops.elementwise import Elementwise
from adgen.ops.evaluate import is_expression
from adgen.ops.indexing import is_basic_read
from adgen.ops.shaping import COPY
from adgen.tape import INT, Block, Node, Value
from adgen.tape.control import BOUNDS, LOOP
from adgen.tape.nodes import Lineage

_MOST_STEPS = 14  # in one expression
_WIDEST = 100  # characters


class Inlining:
    """With `is_forward`, the lines come in Fischer's groups: a value, its gradient and its Hessian."""

    def __init__(self, owned: Owned, is_forward: bool = False) -> None:
        self._named = set(owned.block.results[:2] if is_forward else ())
        self._cheap: set[Value] = set()
        self._loops: dict[Block, int] = {}  # around each block
        self._widths: dict[Value, int] = {}
        self._written: set[Lineage] = set()  # what has a line of its own
        self.nodes: dict[Value, Node] = {}
        self._linear = owned.linear
        self._uses: dict[Value, list[tuple[Block, Node | None]]] = defaultdict(list)
        self._steps: dict[Value, int] = {}
        self._memory: dict[Value, set[Value]] = {}  # the arrays that reading the value reads
        self._note_uses(owned.block)
        shared = {value.descent for value, uses in self._uses.items() if is_forward and len(uses) > 1}
        self._named.update(value for value in self._uses if not value.descent[1] and (value.descent[0], "_G") in shared)
        self._visit(owned.block)

    def _note_uses(self, block: Block, loops: int = 0) -> None:
        self._loops[block] = loops
        for node in block.nodes:
            for value in node.inputs:
                self._uses[value].append((block, node))
            for inner in node.blocks:
                self._note_uses(inner, loops + (node.op is LOOP))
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
                    self._widths[node.output] = self._width(node)
                    self._cheap.update([node.output] if self._is_cheap(node, block) else [])
            self._written.update(output.descent for output in node.outputs if output not in self.nodes)
            shown = {array for value in viewed(node) for array in (value, *self._memory.get(value, ()))}
            for output in node.outputs:
                self._memory[output] = (
                    {array for array in memory if array in self._linear} if output in self.nodes else shown
                )

    def may_be_returned(self, last: Node, results: Sequence[Value]) -> bool:
        """Whether the last step before an early return can be written in that return."""
        output = last.output
        is_plain = not last.blocks and len(last.outputs) == 1 and not last.op.overwrites(last) and not output.name
        is_once = list(results).count(output) == 1 and self.readers(output) == [None] and output not in self._named
        return (
            is_plain
            and is_once
            and last.op.name in ("full", "einsum", "negative")
            and self._weight(last) <= _MOST_STEPS
        )

    def _follows_a_line(self, value: Value) -> bool:
        """Whether it is the tangent of a value that has a line of its own, so that the two are best read together."""
        root, suffixes = value.descent
        rest, _, last = suffixes.rpartition("_")
        return last in ("G", "dot") and (root, rest) in self._written

    def _count(self, node: Node) -> int:
        return 1 + sum(self._steps.get(value, 0) for value in node.inputs)

    def _weight(self, node: Node) -> int:
        """Like the count of steps, but y[t - 1] is as easy to read as a name."""
        inner = (self.nodes[value] for value in node.inputs if value in self.nodes and value not in self._cheap)
        return 1 + sum(map(self._weight, inner))

    def _width(self, node: Node) -> int:
        """A guess at the length of its text."""
        operands = (
            self._widths.get(one) or len(one.name or ("1.0" if one.is_literal else "a_made_up_name"))
            for one in node.inputs
        )
        return len(node.op.python(node)) + sum(width - 2 for width in operands)

    def _is_unwieldy(self, node: Node, reader: Node | None) -> bool:
        """Whether it is part of a derivative, and would have to be broken inside the brackets of a longer formula."""
        is_sum = {node.op.name, reader and reader.op.name} <= {"add", "subtract"}
        if not reader or (is_sum and reader.inputs[0] is node.output) or reader.op.name in ("negative", "sum"):
            return False
        return self._width(node) > _WIDEST and any(leaf.descent[1] for leaf in self.leaves(node.inputs))

    def _is_cheap(self, node: Node, block: Block) -> bool:
        """Such as len(y), t - 1 and y[t - 1], which read best where they are used, however often."""
        name, output = node.op.name, node.output
        if not output.rank and name in ("multiply", "divide") and all(value.is_literal for value in node.inputs):
            return True
        if self._count(node) > 3 or any(value in self.nodes and value not in self._cheap for value in node.inputs):
            return False
        if name in ("size", "transpose") or (is_basic_read(node) and (not output.rank or len(node.inputs) == 1)):
            return True
        if name in ("add", "subtract") and output.type == INT:
            return True
        # These cost a little more, so they do not move into a loop.
        if any(self._loops[place] > self._loops[block] for place, _ in self._uses[output]):
            return False
        numbers = [value.literal for value in node.inputs if value.is_literal]
        if is_basic_read(node) or (name == "stack" and len(numbers) == len(node.inputs) == 1):
            return not any(map(_takes_apart, self.readers(output)))  # not y[1:][t]
        is_constant = isinstance(node.op, Elementwise) and len(numbers) == len(node.inputs)
        is_small = is_constant or name == "negative" or (name in ("add", "subtract", "multiply") and bool(numbers))
        return not output.rank and (is_small or (name == "power" and node.inputs[1].literal == 2))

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
        if self._is_cheap(node, block):
            return True
        (place, reader), *others = uses
        is_stored = reader is not None and reader.op.name in ("setitem", "add_at")
        follows = (
            reader
            and not is_stored
            and self._follows_a_line(node.output)
            and self._count(node) > (1 if self._named else 2)
        )
        is_viewed = reader and reader.op.name == "getitem" and len(reader.inputs) == 1 and self._uses[reader.output][1:]
        if follows or is_viewed or node.output in self._named:
            return False
        is_near = place is block and (reader is None or reader.backward == node.backward)
        is_short = is_stored or (self._weight(node) <= _MOST_STEPS and not self._is_unwieldy(node, reader))
        return not others and is_near and is_short


def _takes_apart(reader: Node | None) -> bool:
    return reader is not None and (
        reader.op.name == "size" or (reader.op.name == "getitem" and bool(reader.inputs[1:]))
    )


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

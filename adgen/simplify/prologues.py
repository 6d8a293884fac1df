"""Functions such as exp leave a sequential loop where nothing carried enters them, and run in lanes before it."""

from collections.abc import Callable, Sequence

from adgen.ops.elementwise import Elementwise
from adgen.ops.indexing import getitem
from adgen.simplify.batching import Batch, Sequential, counts_up
from adgen.simplify.passes import rebuilt, simplify
from adgen.tape import Block, Node, Value
from adgen.tape.control import LOOP
from adgen.tape.flow import dependencies, reachable
from adgen.tape.nodes import reads
from adgen.tape.rewriter import Rewriter


def _is_slow(node: Node) -> bool:
    return isinstance(node.op, Elementwise) and bool(node.op.library) and node.op.kind == "float"


class _Mover(Rewriter):
    def __init__(self, is_long: Callable[[Node], bool]) -> None:
        super().__init__()
        self.is_long = is_long
        self.moved: dict[Value, tuple[Value, Value, int]] = {}  # its array, and the loop's index and start

    def _movable(self, loop: Node) -> list[Node]:
        """A trial, whose steps are dead code."""
        body, trial, nodes = loop.blocks[0], Batch(self, loop, checks=False), []
        for node in body.nodes:
            if not node.blocks and not node.op.overwrites(node) and all(one in trial.copies for one in reads(node)):
                try:
                    trial.node(node)
                    nodes.append(node)
                except Sequential:
                    continue
        graph = dependencies(Block(nodes=nodes))
        slow = {node for node in nodes if _is_slow(node) and node.output in trial.batched}
        needed = reachable(graph, [node for node in nodes if not slow.isdisjoint(reachable(graph, [node]))])
        return [node for node in nodes if node in needed]

    def loop(self, node: Node) -> Sequence[Value]:
        if counts_up(node) and self.is_long(node) and (nodes := self._movable(node)):
            batch, graph = Batch(self, node, checks=True), dependencies(Block(nodes=nodes))
            batch.nodes(nodes)
            for value in (value for step in nodes for value in step.outputs if value in batch.batched):
                if any(isinstance(item, Node) and _is_slow(item) for item in reachable(graph, [value])):
                    self.moved[value] = batch.copies[value], batch.index, node.inputs[0].literal
        return super().loop(node)

    def step(self, node: Node) -> Sequence[Value]:
        if not node.outputs or node.output not in self.moved:
            return super().step(node)
        rows = (self.moved[value] for value in node.outputs)
        return [getitem(array, [self.copies[index] - start]) for array, index, start in rows]


def with_prologues(block: Block, is_long: Callable[[Node], bool]) -> Block:
    """For a trusted tape. It is the same block if nothing moves."""
    if not any(node.op is LOOP and any(map(_is_slow, node.blocks[0].nodes)) for node in block.walk()):
        return block
    mover = _Mover(is_long)
    moved = rebuilt(block, mover, trusted=True)
    return simplify(moved, trusted=True) if mover.moved else block

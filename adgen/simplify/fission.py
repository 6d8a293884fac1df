"""Data-only Python inside a loop, such as `row["x"]`, moves to a loop of its own that runs first.

That loop leaves plain numbers in lists, so the loop with the parameters can run in C, and `bind` runs it only once.
"""

from collections.abc import Sequence

from adgen.ops import lists
from adgen.ops.host import CONFORM, field_read
from adgen.simplify.passes import rebuilt
from adgen.tape import Block, Node, Value, control, literal
from adgen.tape.control import BOUNDS, IF, LOOP
from adgen.tape.flow import dependencies, inverted, reachable
from adgen.tape.nodes import within
from adgen.tape.rewriter import Rewriter


class _Threader(Rewriter):
    """Copies a loop with one more carried value for each of the `steps`, which `visit` updates there."""

    def __init__(self, outer: Rewriter, steps: list[Node], state: Sequence[Value]) -> None:
        super().__init__(dict(outer.copies))
        self.state = dict(zip(steps, state))

    def visit(self, node: Node) -> Value:
        raise NotImplementedError

    def step(self, node: Node) -> Sequence[Value]:
        return [self.visit(node)] if node in self.state else super().step(node)

    def _through(self, block: Block, state: Sequence[Value]) -> list[Value]:
        self.state = dict(zip(self.state, state))
        return [*self.block(block), *self.state.values()]

    def _finish(self, node: Node, outputs: list[Value]) -> list[Value]:
        self.state = dict(zip(self.state, outputs[len(node.outputs) :]))
        return outputs[: len(node.outputs)]

    def branch(self, node: Node) -> Sequence[Value]:
        state, (first, second) = list(self.state.values()), node.blocks
        condition = self.new(node.inputs)[0]
        return self._finish(
            node, control.branch(condition, lambda: self._through(first, state), lambda: self._through(second, state))
        )

    def loop(self, node: Node) -> Sequence[Value]:
        inputs, count = self.new(node.inputs), len(node.outputs)

        def body(index: Value, carried: list[Value]) -> list[Value]:
            self.bind(node.blocks[0].params, [index, *carried[:count]])
            return self._through(node.blocks[0], carried[count:])

        return self._finish(
            node, control.loop(inputs[:BOUNDS], [*inputs[BOUNDS:], *self.state.values()], body, **node.attrs)
        )


class _Collector(_Threader):
    def visit(self, node: Node) -> Value:
        (value,) = Rewriter.step(self, node)
        self.state[node] = lists.APPEND(self.state[node], value)
        return value

    def node(self, node: Node) -> None:
        if node.outputs:  # errors are raised by the other loop
            super().node(node)


class _Reader(_Threader):
    collected: dict[Node, Value]
    indexes: dict[Node, Value]  # for a step that runs once on each trip

    def visit(self, node: Node) -> Value:
        if node in self.indexes:
            return lists.LIST_ITEM(self.collected[node], self.copies[self.indexes[node]])
        position = self.state[node].suggest("position")
        self.state[node] = position + 1
        return lists.LIST_ITEM(self.collected[node], position)


class _Splitter(Rewriter):
    def __init__(self, block: Block) -> None:
        super().__init__()
        self.graph = dependencies(block)
        self.roots = [block.params[0], *block.results[1:]]

    def loop(self, node: Node) -> Sequence[Value]:
        # The branches around the loop hold for both loops, so what they depend on does not count.
        graph = {
            **self.graph,
            node: [item for item in self.graph[node] if not (isinstance(item, Node) and item.op is IF)],
        }
        outside = {value for value in self.copies if value.node and value.block and value.block.depth}
        graph |= {value.node: [*value.node.inputs] for value in outside if value.node and not value.node.blocks}
        late = reachable(inverted(graph), self.roots)
        probed = {step for inner in within(node) if inner.op is control.PROBE for step in within(inner)}
        steps = [step for step in within(node) if step.op is CONFORM and step not in late and step not in probed]
        if not steps:
            return Rewriter(self.copies).loop(node)
        collector = _Collector(self, steps, [lists.empty_list(step.output.type) for step in steps])
        collector.loop(node)
        reader = _Reader(self, steps, [literal(0)] * len(steps))
        reader.collected = {step: items.suggest(f"all_{_name(step)}") for step, items in collector.state.items()}
        counts_up = (node.inputs[0].literal, node.inputs[2].literal) == (0, 1) and not node.attrs["reverse"]
        reader.indexes = dict.fromkeys(
            node.blocks[0].nodes if counts_up and not node.attrs["endless"] else (), node.blocks[0].params[0]
        )
        return reader.loop(node)


def _name(step: Node) -> str:
    by_kind = {"bool": "tests", "int": "positions"}.get(step.output.kind, "values")
    return step.output.name or field_read(step.inputs[0]) or by_kind


def split_data_loops(block: Block) -> Block:
    has_any = any(step.op is CONFORM for node in block.walk() if node.op is LOOP for step in within(node))
    return rebuilt(block, _Splitter(block)) if has_any else block

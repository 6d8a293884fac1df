"""Copying a tape step by step into the current builder: the frame of every transformation."""

from collections.abc import Iterable, Sequence

from adgen.tape import control
from adgen.tape.builder import current
from adgen.tape.control import BOUNDS, IF, LOOP, PROBE
from adgen.tape.nodes import Block, Node, Value


class Rewriter:
    def __init__(self, copies: dict[Value, Value] | None = None) -> None:
        """Given another rewriter's `copies`, it goes on with that one's work, and adds to them."""
        self.copies = {} if copies is None else copies

    def new(self, values: Iterable[Value]) -> list[Value]:
        return [value if value.is_literal else self.copies[value] for value in values]

    def bind(self, old: Iterable[Value], new: Iterable[Value]) -> None:
        for original, copy in zip(old, new, strict=True):
            self.copies[original] = copy.suggest(original.name).descend(original)

    def copy_params(self, block: Block) -> list[Value]:
        return self.as_params(block.params)

    def as_params(self, values: Sequence[Value]) -> list[Value]:
        """Sizes that follow from these values, such as the count of a mask, stay the same sizes."""
        params = [current().param(value.type) for value in values]
        for param, value in zip(params, values):
            param.identity = value.identity
        self.bind(values, params)
        return params

    def block(self, block: Block) -> list[Value]:
        self.nodes(block.nodes)
        return self.new(block.results)

    def nodes(self, nodes: Iterable[Node]) -> None:
        builder = current()
        for node in nodes:
            builder.origin, builder.backward = node.origin or builder.origin, node.backward
            self.node(node)

    def node(self, node: Node) -> None:
        copy = {IF: self.branch, LOOP: self.loop, PROBE: self.probe}.get(node.op, self.step)
        self.bind(node.outputs, copy(node))

    def step(self, node: Node) -> Sequence[Value]:
        return node.op.all(*self.new(node.inputs), **node.attrs)

    def branch(self, node: Node) -> Sequence[Value]:
        if_true, if_false = node.blocks
        return control.branch(self.new(node.inputs)[0], lambda: self.block(if_true), lambda: self.block(if_false))

    def loop(self, node: Node) -> Sequence[Value]:
        def body(index: Value, carried: list[Value]) -> list[Value]:
            self.bind(node.blocks[0].params, [index, *carried])
            return self.block(node.blocks[0])

        inputs = self.new(node.inputs)
        return control.loop(inputs[:BOUNDS], inputs[BOUNDS:], body, **node.attrs)

    def probe(self, node: Node) -> Sequence[Value]:
        return [control.probe(lambda: self.block(node.blocks[0]), node.attrs["errors"])]

    def mirror(self, node: Node) -> Node:
        """The node as it stands on the new tape, for its derivative rules to read."""
        return Node(node.op, self.new(node.inputs), node.attrs, self.new(node.outputs))


def inline(block: Block, arguments: Sequence[Value]) -> list[Value]:
    """Record a function's steps here."""
    rewriter = Rewriter()
    rewriter.bind(block.params, arguments)
    return rewriter.block(block)

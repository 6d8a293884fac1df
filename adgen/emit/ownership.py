"""On the tape an assignment makes a new array. Here it is made safe to overwrite the old one instead.

A value is *consumed* where its memory is taken over: by an update, or as the start or the end of a chain of updates
that runs through a loop or a branch. A copy is put in wherever that memory is not the value's own, or is still read.
"""

from dataclasses import dataclass, replace

from adgen.ops.host import FROZEN
from adgen.ops.indexing import is_advanced
from adgen.ops.shaping import COPY
from adgen.tape import Block, Node, Value
from adgen.tape.control import BOUNDS, IF, LOOP
from adgen.tape.flow import Graph, link_blocks, live_after, reachable
from adgen.tape.nodes import within

_KEEP_THEIR_ITEM = ("append", "set_list_item")


def _has_memory(value: Value) -> bool:
    return not value.type.is_scalar


def _cloned(block: Block) -> Block:
    nodes = [
        replace(node, inputs=[*node.inputs], outputs=[*node.outputs], blocks=[*map(_cloned, node.blocks)])
        for node in block.nodes
    ]
    return replace(block, nodes=nodes, results=[*block.results])


def viewed(node: Node) -> list[Value]:
    """The inputs whose memory the outputs may show."""
    name = node.op.name
    is_fresh = name in ("array_to_list", "list_item") or (name == "broadcast" and not node.inputs[0].rank)
    is_fresh |= name == "getitem" and is_advanced(node)
    if not node.op.is_view or is_fresh or node.op.overwrites(node) or not any(map(_has_memory, node.outputs)):
        return []
    return [
        value for value in (node.inputs if name in ("python", "primitive") else node.inputs[:1]) if _has_memory(value)
    ]


def _is_own(node: Node, position: int) -> bool:
    if position in node.op.overwrites(node):
        return True
    is_shared = node.op is FROZEN or node.op.name in ("list_item", "pop", "python", "primitive", "conform")
    return not is_shared and not viewed(node)


@dataclass
class Owned:
    block: Block
    linear: set[Value]  # those whose memory is taken over, and so is theirs alone


class _Analysis:
    def __init__(self, block: Block, fresh_results: bool) -> None:
        self.block = block
        links: Graph = {}
        consumed = [value for value in block.results if fresh_results and value.rank]
        self.own: set[Value] = set()
        self.roots: dict[Value, set[Value]] = {}
        for node in block.walk():
            link_blocks(node, links)
            consumed += [node.inputs[position] for position in node.op.overwrites(node).values()]
            bases = {root for value in viewed(node) for root in (value, *self.roots.get(value, ()))}
            self.roots.update(dict.fromkeys(node.outputs, bases))
            if not node.blocks:
                self.own.update(output for position, output in enumerate(node.outputs) if _is_own(node, position))
        self.linear = {value for value in reachable(links, consumed) if isinstance(value, Value)}
        self.own |= self.linear & links.keys()
        self.live = live_after(block)
        self.detached: set[Value] = set()  # views that are still read after their array has changed
        self.visit(block, set(), [fresh_results and value.rank > 0 for value in block.results], is_top=True)

    def copy(self, value: Value, before: list[Node], like: Node | None) -> Value:
        node = Node(COPY, [value], outputs=[Value(value.type, value.name, value.block)])
        node.output.node, node.output.lineage = node, value.descent
        node.origin, node.backward = (like.origin, like.backward) if like else (None, False)
        before.append(node)
        return node.output

    def hand_over(
        self, values: list[Value], consumes: list[bool], live: set[Value], nodes: list[Node], like: Node | None
    ) -> list[Value]:
        """Values that start or end a loop, a branch or a function."""
        handed: list[Value] = []
        for value, is_consumed in zip(values, consumes):
            if is_consumed and value in self.own and value not in live and value not in handed:
                self.detach_views(value, live)
                self.linear.add(value)
            elif _has_memory(value) and (is_consumed or self.may_change(value)):
                value = self.copy(value, nodes, like)
                self.linear.update([value] if is_consumed else [])
            handed.append(value)
        return handed

    def may_change(self, value: Value) -> bool:
        return any(root in self.linear and root in self.own for root in (value, *self.roots.get(value, ())))

    def detach_views(self, value: Value, live: set[Value]) -> None:
        self.detached.update(other for other in live if value in self.roots.get(other, ()))

    def visit(self, block: Block, outside: set[Value], consumes: list[bool], is_top: bool = False) -> None:
        nodes: list[Node] = []
        for node in block.nodes:
            live = self.live[node]
            if node.op is LOOP:
                (body,) = node.blocks
                kept, linear = live | set(body.free_values()), [param in self.linear for param in body.params[1:]]
                node.inputs[BOUNDS:] = self.hand_over(node.inputs[BOUNDS:], linear, kept, nodes, node)
                self.visit(body, kept - set(node.outputs), linear)
            elif node.blocks:
                for inner in node.blocks:
                    linear = [output in self.linear for output in node.outputs] if node.op is IF else []
                    self.visit(inner, live - set(node.outputs), linear)
            else:
                self.step(node, live, nodes)
            nodes.append(node)
        if is_top and not any(consumes):
            block.nodes = nodes
            return
        block.results = self.hand_over(block.results, consumes, outside, nodes, nodes[-1] if nodes else None)
        block.nodes = nodes

    def step(self, node: Node, live: set[Value], nodes: list[Node]) -> None:
        for position in node.op.overwrites(node).values():
            target, others = node.inputs[position], {*node.inputs[:position], *node.inputs[position + 1 :]}
            node.inputs[position] = self.hand_over([target], [True], live | others, nodes, node)[0]
        if node.op.name in _KEEP_THEIR_ITEM and self.may_change(node.inputs[1]):
            node.inputs[1] = self.copy(node.inputs[1], nodes, node)
            nodes[-1].attrs = {"for_list": True}

    def detach(self, block: Block) -> None:
        nodes = []
        for node in block.nodes:
            nodes.append(node)
            for inner in node.blocks:
                self.detach(inner)
            for position, output in enumerate(node.outputs):
                if output in self.detached and _has_memory(output):
                    node.outputs[position] = view = Value(output.type, None, output.block)
                    view.node = node
                    nodes.append(Node(COPY, [view], outputs=[output], origin=node.origin, backward=node.backward))
        block.nodes = nodes


def with_copies(block: Block, fresh_results: bool) -> Owned:
    """With `fresh_results`, the caller may change the arrays that it gets."""
    analysis = _Analysis(_cloned(block), fresh_results)
    analysis.detach(analysis.block)
    return Owned(analysis.block, analysis.linear)


def takeovers(block: Block, linear: set[Value]) -> tuple[dict[Node, int], dict[Value, list[int]]]:
    """The place in the block of each step, inner ones too, and the places where each array's memory is taken over."""
    places = {inner: place for place, node in enumerate(block.nodes) for inner in within(node)}
    taken: dict[Value, list[int]] = {}
    for node, place in places.items():
        handed = [value for side in node.blocks for value in side.results]
        handed += (
            node.inputs[BOUNDS:] if node.op is LOOP else [node.inputs[k] for k in node.op.overwrites(node).values()]
        )
        for value in linear.intersection(handed):
            taken.setdefault(value, []).append(place)
    return places, taken

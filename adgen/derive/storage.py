"""What a backward sweep may take from a store rather than compute again (Smith's 3.3).

These are candidates: a store that the backward sweep never reads is dead code, and is dropped with the rest.
"""

from adgen.ops.indexing import GETITEM, Update, offset_from, subscripts_of
from adgen.tape import Block, Node, Value
from adgen.tape.control import BOUNDS, IF, LOOP, PROBE, carried
from adgen.tape.flow import Graph, inverted, link_blocks, reachable

Key = Value | Node
"""A value, or a loop that can end early, for its number of trips."""

_PARTIAL_READS = ("getitem", "size", "length", "list_item", "unpack")


def _overwritten_in_loops(block: Block) -> set:
    """The versions of arrays and lists that a loop changes in place. Keeping them whole would cost a copy a trip."""
    versions: Graph = {}
    updates = []
    for node in block.walk():
        link_blocks(node, versions)
        for output, position in node.op.overwrites(node).items():
            versions[node.outputs[output]] = [node.inputs[position]]
            updates.append(node.outputs[output])
    params = [param for node in block.walk() if node.op is LOOP for param in node.blocks[0].params[1:]]
    later = inverted(versions)
    return reachable(later, set(params) & reachable(later, updates) & reachable(versions, updates))


def _settled_reads(loop: Node) -> dict[Node, Value]:
    """Reads of entries that the loop has written for good, such as h[t - 1], with the finished array that has them."""
    start, _, step = loop.inputs[:BOUNDS]
    body, settled = loop.blocks[0], {}
    if not start.is_literal or step.literal != 1 or loop.attrs["reverse"]:
        return {}
    links: Graph = {}
    for node in body.walk():
        link_blocks(node, links)
        if isinstance(node.op, Update):
            links[node.output] = [node.inputs[0]]
    for _, param, result, final in carried(loop):
        versions = reachable(links, [result])
        writes = [value.node for value in versions if isinstance(value, Value) and value.node and not value.node.blocks]
        roots = {value for value in versions if value not in links}
        if (
            roots != {param}
            or not writes
            or not all(isinstance(node.op, Update) and node.attrs["index"] for node in writes)
        ):
            continue
        offsets = {offset_from(subscripts_of(node)[0], body.params[0]) for node in writes}
        if len(offsets) > 1 or (written := offsets.pop()) is None or start.literal + written < 0:
            continue
        for node in body.walk():
            if node.op is GETITEM and node.inputs[0] in versions and node.attrs["index"]:
                first = subscripts_of(node)[0]
                is_prefix = isinstance(first, slice) and first.start is None and first.step is None
                offset = offset_from(first.stop if isinstance(first, slice) and is_prefix else first, body.params[0])
                if offset is not None and start.literal + offset >= 0:
                    if offset < written + is_prefix or (offset == written and node.inputs[0] is result):
                        settled[node] = final
    return settled


class Plan:
    def __init__(self, block: Block, active: set) -> None:
        self.active = active
        self._overwritten = _overwritten_in_loops(block)
        self.settled: dict[Node, Value] = {}
        self._find_settled(block)
        self._stored: dict[Node, bool] = {}

    def _find_settled(self, block: Block) -> None:
        for node in block.nodes:
            if node.op is LOOP:
                self.settled |= _settled_reads(node)
            elif node.op is IF:
                for inner in node.blocks:
                    self._find_settled(inner)

    def is_swept(self, node: Node) -> bool:
        """Whether the backward sweep enters this loop or branch."""
        return node.op in (IF, LOOP) and not self.active.isdisjoint(node.outputs)

    def is_stored(self, node: Node) -> bool:
        """Whether the outputs of a step inside a loop or a branch are stored."""
        if node not in self._stored:
            if node.op is IF:
                verdict = any(self.is_stored(inner) for block in node.blocks for inner in block.nodes)
                verdict |= not self._overwritten.isdisjoint(node.outputs)
            else:
                is_partial = node.op.name in _PARTIAL_READS or bool(node.op.overwrites(node))
                touches = is_partial and node.inputs[0] in self._overwritten and node not in self.settled
                verdict = touches or node.op in (LOOP, PROBE) or node.op.is_costly
            self._stored[node] = verdict
        return self._stored[node]

    def stored_params(self, loop: Node) -> list[Value]:
        return loop.blocks[0].params[0 if loop.attrs["guarded"] else 1 :]

    def keys(self, node: Node) -> list[Key]:
        """All that may be stored inside a loop or a branch."""
        if not self.is_swept(node):
            return []
        keys: list[Key] = list(self.stored_params(node)) if node.op is LOOP else []
        for inner in (step for block in node.blocks for step in block.nodes):
            keys += [*(inner.outputs if self.is_stored(inner) else ()), *self.keys(inner)]
            if inner.op is LOOP and inner.attrs["guarded"] and self.is_swept(inner):
                keys.append(inner)
        return keys

"""Splitting off the work that depends on the data alone, which `bind` then does once."""

from adgen.ops.host import CONFORM, FROZEN, PYTHON
from adgen.ops.indexing import is_advanced
from adgen.simplify.passes import prune
from adgen.tape import Block, Builder, Node, Value
from adgen.tape.control import IF
from adgen.tape.flow import varied_in
from adgen.tape.nodes import reads, within
from adgen.tape.rewriter import Rewriter


def _asks_only_about(condition: Value, varied: set) -> bool:
    """Whether a test guards against bad parameters, and not against bad data."""
    node = condition.node
    if not node:
        return False
    if node.op.name in ("logical_and", "logical_or", "logical_not", "any", "all"):
        return all(_asks_only_about(operand, varied) for operand in node.inputs)
    return not varied.isdisjoint(reads(node))


def main_path(block: Block, varied: set) -> list[Node]:
    """The nodes that run unless the parameters are out of bounds."""
    nodes = []
    for node in block.nodes:
        nodes.append(node)
        if node.op is IF and _asks_only_about(node.inputs[0], varied):
            short, long = sorted(node.blocks, key=lambda inner: len(inner.nodes))
            if len(short.nodes) <= 1 and block.results[0] in node.outputs:
                nodes += main_path(long, varied)
    return nodes


def _is_cheap(node: Node) -> bool:
    """Such steps stay where they are read, unless they come before one that is moved."""
    if node.op in (PYTHON, CONFORM) or node.blocks:
        return False
    if node.op.overwrites(node):
        return True  # or the array would have to be copied before the next write
    is_small = all((value.type.count or 1000) < 1000 for value in (*node.inputs, *node.outputs))
    is_view = node.op.is_view and not is_advanced(node)
    return (
        is_small
        or is_view
        or node.op is FROZEN
        or node.op.name in ("size", "length", "full", "eye", "arange", "empty_list")
    )


def split(block: Block) -> tuple[Block, Block]:
    """A block from the data to prepared values, and one from the first argument and those to the results."""
    varied = varied_in(block)
    late = {block.params[0], *(value for value in varied if value not in block.results[1:])}
    known = set(block.params[1:])
    early: list[Node] = []
    for node in main_path(block, varied):
        is_entry = node.op is CONFORM and node.inputs[0] in block.params
        if (
            late.isdisjoint(node.outputs)
            and known.issuperset(reads(node))
            and (is_entry or varied.isdisjoint(reads(node)))
        ):
            early.append(node)
            known.update(node.outputs)
    moved = {node for node in early if not _is_cheap(node)}
    made = {*block.params[1:], *(value for node in moved for value in node.outputs)}
    # The rest is copied first with every such value at hand; pruning then shows which it reads.
    passed = sorted(made, key=lambda value: value.serial)

    class Rest(Rewriter):
        def node(self, node: Node) -> None:
            if node not in moved:
                super().node(node)

    with Builder() as builder:
        rest = Rest()
        rest.as_params([block.params[0], *passed])
        builder.block.results = rest.block(block)
    core = prune(builder.block)
    read = {value for node in core.nodes for inner in within(node) for value in reads(inner)} | set(core.results)
    kept = [(value, param) for value, param in zip(passed, core.params[1:]) if param in read]
    core.params[1:] = [param for _, param in kept]
    with Builder() as builder:
        first = Rewriter()
        first.as_params(block.params[1:])
        first.nodes(early)
        builder.block.results = first.new(value for value, _ in kept)
    return prune(builder.block), core

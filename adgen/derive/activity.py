"""Which values need a derivative, and which adjoints may be zero because their value was thrown away."""

from collections.abc import Iterable, Sequence

from adgen.ops.logic import Choice
from adgen.tape import Block, Node, Value
from adgen.tape.control import IF
from adgen.tape.flow import Graph, derivative_flow, inverted, link_blocks, reachable
from adgen.tracing.audit import refuse_untraced


def active_values(block: Block, inputs: Iterable[Value], outputs: Iterable[Value]) -> set:
    """Those that depend on the inputs and that the outputs depend on."""
    inputs, outputs, flow = list(inputs), list(outputs), derivative_flow(block)
    refuse_untraced(block, inputs, outputs, {})  # the rule of a primitive may have brought some
    return reachable(inverted(flow), inputs) & reachable(flow, outputs)


def _selects(node: Node, position: int) -> bool:
    """Whether the step is written to discard entries of this input, which may well be NaN."""
    is_masked = position == 0 and node.op.name in ("getitem", "setitem") and "mask" in node.attrs["index"]
    return is_masked or isinstance(node.op, Choice) or node.op.name in ("logsumexp", "logaddexp", "max", "min")


def _may_skip(node: Node, position: int) -> bool:
    """Whether the step can leave entries unread, as code for missing data does."""
    return position == 0 and node.op.name in ("getitem", "setitem") and any(node.attrs["index"])


def _flow(block: Block, tails: Sequence[Node], through_skips: bool) -> Graph:
    """The flow of derivatives along which every entry counts."""
    graph: Graph = {}
    skipped: dict[Node, set[Value]] = {}
    for node in block.walk():
        if node.op is IF and node not in tails and not through_skips:
            first, second = (set(inner.free_values()) for inner in node.blocks)
            for inner in (node, *(step for side in node.blocks for step in side.walk())):
                skipped.setdefault(inner, set()).update(first ^ second)
        link_blocks(node, graph)
        if node.op is IF:  # a side may hand on a value as it is
            for output in node.outputs:
                graph[output] = [value for value in graph[output] if value not in skipped.get(node, ())]
        for position, value in enumerate(() if node.blocks else node.inputs):
            is_skipped = not through_skips and (_may_skip(node, position) or value in skipped.get(node, ()))
            if not is_skipped and not _selects(node, position):
                for output in node.outputs:
                    if output.type.is_differentiable:
                        graph.setdefault(output, []).append(value)
    return graph


def discardable_values(block: Block, active: set, outputs: Sequence[Value], tails: Sequence[Node]) -> set:
    """Values for which a zero adjoint must silence a slope that is NaN or infinite."""
    unselected = active - reachable(_flow(block, tails, True), outputs)
    unread = active - reachable(_flow(block, tails, False), outputs)
    values = [*block.params, *(value for node in block.walk() for value in node.outputs)]
    data = [value for value in values if value not in active and value.kind == "float" and value.rank]
    is_from_data = reachable(
        inverted(derivative_flow(block)), [v for v in data if not v.made_by("full", "eye", "stack")]
    )
    return unselected | (unread & is_from_data)

"""The last word on a trace: no derivative may pass through code that was not traced, and no chance may enter."""

import re
from collections.abc import Sequence

from adgen.errors import AdgenError
from adgen.ops.host import CONFORM, PYTHON, VOLATILE
from adgen.tape import Block, Node, Value
from adgen.tape.flow import Graph, inverted, link_blocks, needed_in, reachable
from adgen.tracing.context import Tracer


def _continuous_flow(block: Block) -> Graph:
    """Like derivative_flow, but on through untraced code and the objects that it makes."""
    graph: Graph = {}
    for node in block.walk():
        link_blocks(node, graph)
        if not node.blocks:
            sources = node.inputs if node.op in (PYTHON, CONFORM) else node.op.differentiable_inputs(node)
            for output in node.outputs:
                graph.setdefault(output, []).extend(sources)
    return {value: sources for value, sources in graph.items() if getattr(value, "kind", None) not in ("int", "bool")}


def refuse_untraced(
    block: Block, inputs: Sequence[Value], outputs: Sequence[Value], reasons: dict[Node, AdgenError]
) -> None:
    if any(node.op is PYTHON for node in block.walk()):
        graph = _continuous_flow(block)
        varied, useful = reachable(inverted(graph), inputs), reachable(graph, outputs)
        for node in block.walk():
            if node.op is PYTHON and not varied.isdisjoint(node.inputs):
                if any(output in useful and output in graph for output in node.outputs):
                    raise reasons.get(node) or _untraced(node)


def audit(state: Tracer, parameters: Sequence[Value]) -> None:
    block = state.block
    refuse_untraced(block, parameters, block.results, state.refusals)
    needed = needed_in(block)
    for node in block.walk():
        if node.op is VOLATILE and node in needed:
            raise _unsteady(node, block, needed)
        if node.op is PYTHON and node.attrs.get("writes") and node not in needed and node.origin:
            state.notices[f"{node.origin.file}:{node.origin.line}: left out, since the result does not read it"] = None
    for node in block.walk():
        if node.op is VOLATILE and node.attrs["name"] and not node.attrs["name"].startswith("NumPy"):
            state.notices[f"changes to {node.attrs['name']} are left out, since the result does not read them"] = None


def _untraced(node: Node) -> AdgenError:
    callee = re.match(r"(?:_r0 = |list\()?(?:_\d+)?([\w.]+)\(", node.attrs["source"].splitlines()[-1])
    what = callee[1] if callee and not re.fullmatch(r"_?\d+", callee[1]) else "this code"
    return AdgenError(
        f"adgen cannot differentiate {what}, and here it depends on the parameters",
        node.origin,
        "Write it with the operations in docs/supported.md, or give its derivative with @adgen.primitive.",
    )


def _unsteady(node: Node, block: Block, needed: set) -> AdgenError:
    reader = next((other for other in block.walk() if other in needed and node.output in other.inputs), node)
    name = node.attrs["name"]
    if name is None or name.startswith("NumPy"):
        return AdgenError(
            "the result depends on chance or on something else that differs from call to call",
            reader.origin if name else node.origin,
            "Draw the numbers beforehand and pass them as data, or seed a generator inside the function.",
        )
    return AdgenError(
        f"the result reads {name}, which the function itself changes, so it may differ from call to call",
        reader.origin,
        "Make it a local variable, or work on a copy.",
    )

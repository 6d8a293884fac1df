"""What depends on what."""

from collections import defaultdict
from collections.abc import Callable, Iterable

from adgen.tape.control import BOUNDS, IF, LOOP, PROBE, carried, may_raise
from adgen.tape.nodes import Block, Node, Value, reads

Item = Value | Node
Graph = dict[Item, list[Item]]


def dependencies(block: Block) -> Graph:
    """For each value and node, what must be computed for it, the control flow around it included."""
    graph: Graph = defaultdict(list)

    def visit(block: Block, holder: list[Item]) -> None:
        for node in block.nodes:
            graph[node] += [*holder, *(node.inputs[:BOUNDS] if node.op is LOOP else node.inputs)]
            for output in node.outputs:
                graph[output].append(node)
            link_blocks(node, graph)
            if node.op is LOOP:
                for param in node.blocks[0].params:
                    graph[param].append(node)
                if node.attrs["guarded"]:
                    graph[node].append(node.blocks[0].params[1])
            elif node.op is PROBE:
                graph[node] += [inner for inner in node.blocks[0].walk() if may_raise(inner, node.attrs["errors"])]
            for inner_block in node.blocks:
                visit(inner_block, [node])

    visit(block, [])
    return graph


def link_blocks(node: Node, graph: Graph) -> None:
    if node.op is IF:
        for output, *results in zip(node.outputs, *(block.results for block in node.blocks)):
            graph.setdefault(output, []).extend(results)
    elif node.op is LOOP:
        for initial, param, result, output in carried(node):
            graph.setdefault(param, []).extend([initial, result])
            graph.setdefault(output, []).append(param)


def derivative_flow(block: Block) -> Graph:
    """For each value, the values whose derivatives enter its own."""
    graph: Graph = defaultdict(list)
    for node in block.walk():
        link_blocks(node, graph)
        if not node.blocks:
            for output in node.outputs:
                graph[output] += node.op.differentiable_inputs(node)
    return {
        value: [source for source in sources if isinstance(source, Value) and source.type.is_differentiable]
        for value, sources in graph.items()
        if isinstance(value, Value) and value.type.is_differentiable
    }


def reachable(graph: Graph, roots: Iterable[Item]) -> set[Item]:
    seen = set(roots)
    pending = list(seen)
    while pending:
        for item in graph.get(pending.pop(), ()):
            if item not in seen:
                seen.add(item)
                pending.append(item)
    return seen


def inverted(graph: Graph) -> Graph:
    users: Graph = defaultdict(list)
    for item, sources in graph.items():
        for source in sources:
            users[source].append(item)
    return users


def varied_in(block: Block) -> set[Item]:
    """What moves with the parameters, in a block whose results are its value and then those."""
    return reachable(inverted(derivative_flow(block)), block.results[1:])


def needed_in(block: Block) -> set[Item]:
    """What the results and the effects depend on."""
    return reachable(dependencies(block), [*block.results, *(node for node in block.walk() if node.op.has_effect)])


def live_after(block: Block, uses: Callable[[Node], Iterable[Value]] = lambda node: node.inputs) -> dict[Node, set]:
    """For each node, the values that are still read after it. `uses` says what a node itself reads."""
    table: dict[Node, set[Value]] = {}

    def visit(block: Block, outside: set[Value]) -> set[Value]:
        live = outside | set(block.results)
        for node in reversed(block.nodes):
            table[node] = live
            live = live - set(node.outputs)
            if node.op is LOOP:
                # What one trip reads from outside, the next trip reads again.
                around = visit(node.blocks[0], set()) - set(node.blocks[0].params)
                visit(node.blocks[0], live | around)
                live = live | around
            elif node.op is PROBE:
                live = live | set(reads(node)) | visit(node.blocks[0], live)
            elif node.blocks:
                live = set().union(*(visit(inner, live) for inner in node.blocks))
            live = live | set(uses(node))
        return live

    visit(block, set())
    return table

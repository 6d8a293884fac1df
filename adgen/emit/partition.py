"""Cutting a tape into C kernels and the library calls between them."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace

from adgen.emit.c import Compiled, compile_kernel
from adgen.emit.grouping import grouped
from adgen.emit.passes import PASS
from adgen.errors import Origin
from adgen.ops.indexing import is_basic_read
from adgen.ops.sizes import slots
from adgen.simplify import prune
from adgen.tape import Block, Node, Op, Type, Value
from adgen.tape.control import IF, LOOP
from adgen.tape.nodes import reads, within

# These cost next to nothing, so each part that reads one computes it for itself.
_ANYWHERE = ("size", "full", "eye", "arange", "broadcast", "transpose", "reshape", "unpack", "empty_list")
_FEWEST_STEPS = 3  # that repay the call of a kernel


class KernelCall(Op):
    has_effect = True  # it may check sizes

    def infer(self, node: Node) -> list[Type]:
        raise NotImplementedError

    def python(self, node: Node) -> str:
        call = f"_{node.attrs['kernel'].name}({', '.join(slots(0, len(node.inputs)))})"
        return f"{call}[0]" if len(node.outputs) == 1 else call


KERNEL = KernelCall("kernel")


def _is_plain(value: Value) -> bool:
    return (value.type.item or value.type).is_numeric


def obstacle(node: Node, in_loop: bool = False) -> Node | None:
    """The first step that keeps a node out of C."""
    if not node.blocks:
        return None if all(map(_is_plain, (*node.inputs, *node.outputs))) and node.op.runs_in_c(node, in_loop) else node
    steps = (obstacle(inner, in_loop or node.op is LOOP) for block in node.blocks for inner in block.nodes)
    return next(filter(None, steps), None if all(map(_is_plain, (*node.inputs, *node.outputs))) else node)


def _goes_anywhere(node: Node) -> bool:
    return (is_basic_read(node) or node.op.name in _ANYWHERE) and not obstacle(node)


class Partition:
    def __init__(self, name: str) -> None:
        self.name = name
        self.kernels: list[Compiled] = []
        self.held_back: list[Origin] = []  # lines that keep a loop in Python

    def split(self, block: Block) -> Block:
        return prune(self._split(prune(grouped(block, obstacle)), {}, set()))

    def _split(self, block: Block, spare: dict[Value, Node], made: set[Value]) -> Block:
        """Even stages run in Python and odd ones in C; a step takes the first that it can."""
        stages: dict[int, list[Node]] = defaultdict(list)
        stage_of: dict[Value, int] = {}
        for node in block.nodes:
            stage = max((stage_of.get(value, 0) for value in reads(node)), default=0)
            if _goes_anywhere(node):
                spare.update(dict.fromkeys(node.outputs, node))
            else:
                stage += stage % 2 == bool(obstacle(node))
                stages[stage].append(node)
            stage_of.update(dict.fromkeys(node.outputs, stage))
        nodes: list[Node] = []
        order = sorted(stages)
        for position, stage in enumerate(order):
            if stage % 2 and _is_worth_a_kernel(stages[stage]):
                later = [value for other in order[position + 1 :] for node in stages[other] for value in reads(node)]
                nodes.append(self._kernel(stages[stage], spare, [*later, *block.results]))
                continue
            for node in stages[stage]:
                nodes += _spares_for(reads(node), spare, made)
                nodes.append(self._in_python(node, spare, made))
        return replace(block, nodes=[*nodes, *_spares_for(block.results, spare, made)])

    def _in_python(self, node: Node, spare: dict[Value, Node], made: set[Value]) -> Node:
        if node.op is IF:
            return replace(node, blocks=[self._split(inner, dict(spare), set(made)) for inner in node.blocks])
        for loop in (inner for inner in within(node) if inner.op is LOOP):
            if (step := obstacle(loop)) and step.origin and step.origin.line:
                # What a backward sweep computes again has the line of its loop.
                self.held_back += [] if loop.backward and step.origin == loop.origin else [step.origin]
        return node

    def _kernel(self, steps: list[Node], spare: dict[Value, Node], later: list[Value]) -> Node:
        made: set[Value] = set()
        nodes = [inner for node in steps for inner in (*_spares_for(reads(node), spare, made), node)]
        wanted = {*later, *(value for node in _spares_for(later, spare, set()) for value in node.inputs)}
        block = Block(nodes=nodes, results=[value for node in steps for value in node.outputs if value in wanted])
        block.params = block.free_values()
        kernel = compile_kernel(f"{self.name}_{len(self.kernels) + 1}", block)
        self.kernels.append(kernel)
        return Node(KERNEL, list(block.params), {"kernel": kernel}, list(block.results))


def _is_worth_a_kernel(nodes: list[Node]) -> bool:
    steps = [inner for node in nodes for inner in within(node) if inner.outputs and not inner.blocks]
    return len(steps) >= _FEWEST_STEPS or any(inner.op in (LOOP, PASS) for node in nodes for inner in within(node))


def _spares_for(values: Iterable[Value], spare: dict[Value, Node], made: set[Value]) -> list[Node]:
    nodes = []
    for value in values:
        if value in spare and value not in made:
            made.update(spare[value].outputs)
            nodes += [*_spares_for(spare[value].inputs, spare, made), spare[value]]
    return nodes


def lists_read_in_python(block: Block) -> set[Value]:
    """The others pass from kernel to kernel as they are."""
    inner = [block, *(side for node in block.walk() for side in node.blocks)]
    read = [value for node in block.walk() if node.op is not KERNEL for value in node.inputs]
    return {value for value in (*read, *(result for side in inner for result in side.results)) if value.kind == "list"}

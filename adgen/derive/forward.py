"""Forward mode. Each value r gets its gradient r_G, along a trailing axis; a second pass gives r_G its own, r_H.

Together they are Fischer's triples (r, r_G, r_H). A structural zero is None, and costs nothing.
"""

from collections.abc import Callable, Sequence

from adgen.derive import opaque
from adgen.derive.activity import active_values
from adgen.ops.factored import LOGDET_SLOPE
from adgen.ops.host import PRIMITIVE
from adgen.ops.lists import zeros_like
from adgen.tape import Block, Lanes, Maybe, Node, Value, control, current
from adgen.tape.control import BOUNDS, IF, LOOP
from adgen.tape.nodes import within
from adgen.tape.rewriter import Rewriter


class Forward(Rewriter):
    """`known` has, for outputs of loops, branches and joins, a value of the same tape that is already its tangent."""

    def __init__(self, active: set, lanes: Lanes, known: dict[Value, Value] | None = None) -> None:
        super().__init__()
        self.active, self.lanes, self.known = active, lanes, known or {}
        self.dots: dict[Value, Maybe] = {}
        self.pairs: dict[Value, Value] = {}  # the same as `known`, for the tape being made
        self.is_second = known is not None
        # For a Hessian: the slopes of log-determinants that add to it directly and get no tangent, and their sum.
        self.direct: set[Node] = set()
        self.curvature: Maybe = None

    def name(self, value: Value) -> str | None:
        if not value.name or not self.lanes:
            return value.name and f"{value.name}_dot"
        return f"{value.name[:-2]}_H" if self.is_second and value.name.endswith("_G") else f"{value.name}_G"

    def set_dot(self, value: Value, dot: Maybe) -> None:
        self.dots[value] = dot and dot.suggest(self.name(value)).descend(value, "_G" if self.lanes else "_dot")

    def dot(self, value: Value) -> Maybe:
        if value in self.known and self.known[value] in self.copies:
            return self.copies[self.known[value]]
        return self.dots.get(value)

    def full_dot(self, value: Value) -> Value:
        return self.dot(value) or zeros_like(self.new([value])[0], self.lanes)

    def wanted(self, values: Sequence[Value]) -> list[int]:
        return [k for k, value in enumerate(values) if value in self.active and value not in self.known]

    def node(self, node: Node) -> None:
        if node.op is IF:
            return self._branch(node)
        if node.op is LOOP:
            return self._loop(node)
        if _is_recurrence(node):
            # The derivative goes first, while the array still has the entries that it reads.
            self._differentiate(node, lambda: Node(node.op, self.new(node.inputs), node.attrs))
            return super().node(node)
        super().node(node)
        if self.curvature and node in self.direct:
            if dot := self.dot(node.inputs[2]):
                self.curvature = (self.curvature + LOGDET_SLOPE.curvature(self.mirror(node), dot)).suggest("curvature")
            return None
        return self._differentiate(node, lambda: self.mirror(node))

    def _differentiate(self, node: Node, mirror: Callable[[], Node]) -> None:
        sources = node.op.differentiable_inputs(node)
        dots = [self.dot(value) if value in sources else None for value in node.inputs]
        if any(dots) and not self.active.isdisjoint(node.outputs):
            tangents = self._tangents(mirror(), dots)
            for output, dot in zip(node.outputs, [tangents] if isinstance(tangents, Value | None) else tangents):
                self.set_dot(output, dot if output in self.active else None)
                # These tangents are padded with new zeros, so a second pass would not find them equal.
                if dot and node.op.name in ("concatenate", "stack") and dot.block is self.copies[output].block:
                    self.pairs[self.copies[output]] = dot

    def _tangents(self, node: Node, dots: list[Maybe]) -> Maybe | Sequence[Maybe]:
        if node.op is PRIMITIVE:
            return opaque.tangent(node, dots, self.lanes, push_forward)
        if expansion := opaque.expansion(node):
            tangents = push_forward(expansion, node.inputs, dots, self.lanes)
            for dot in filter(None, tangents):
                dot.lineage = None  # it is named after this step's result, and not after the expansion's
            return tangents
        return node.op.tangent(node, dots, self.lanes)

    def _take(self, values: Sequence[Value], wanted: list[int], new: Sequence[Value]) -> None:
        self.bind(values, new[: len(values)])
        for position, dot in zip(wanted, new[len(values) :], strict=True):
            self.set_dot(values[position], dot)
            self.pairs[new[position]] = dot

    def _results(self, block: Block, wanted: list[int]) -> list[Value]:
        return [*self.block(block), *(self.full_dot(block.results[position]) for position in wanted)]

    def _threaded(self, node: Node) -> list[Value]:
        """The curvature, if it must be carried through this loop or branch."""
        return [self.curvature] if self.curvature and not self.direct.isdisjoint(within(node)) else []

    def _after_curvature(self, node: Node, values: list[Value]) -> list[Value]:
        if self._threaded(node):
            *values, self.curvature = values
        return values

    def _branch(self, node: Node) -> None:
        wanted, before = self.wanted(node.outputs), self.curvature

        def side(block: Block) -> list[Value]:
            self.curvature = before
            return [*self._results(block, wanted), *self._threaded(node)]

        outputs = control.branch(self.new(node.inputs)[0], lambda: side(node.blocks[0]), lambda: side(node.blocks[1]))
        self._take(node.outputs, wanted, self._after_curvature(node, outputs))

    def _loop(self, node: Node) -> None:
        block, inputs = node.blocks[0], self.new(node.inputs)
        wanted = self.wanted(block.params[1:])

        def body(index: Value, carried: list[Value]) -> list[Value]:
            self.bind(block.params[:1], [index])
            self._take(block.params[1:], wanted, self._after_curvature(node, carried))
            return [*self._results(block, wanted), *self._threaded(node)]

        dots = [self.full_dot(node.inputs[BOUNDS + position]) for position in wanted]
        outputs = control.loop(inputs[:BOUNDS], [*inputs[BOUNDS:], *dots, *self._threaded(node)], body, **node.attrs)
        self._take(node.outputs, wanted, self._after_curvature(node, outputs))


def _is_recurrence(node: Node) -> bool:
    """Whether a step of a loop writes into an array what it has made from that array's entries."""
    if node.op.name not in ("setitem", "add_at") or node.backward or not current().in_loop:
        return False
    pending, seen = [node.inputs[1]], set()
    while pending:
        if (value := pending.pop()) is node.inputs[0]:
            return True
        if value not in seen and value.node and not value.name and value.node.origin == node.origin:
            seen.add(value)
            pending += value.node.inputs
    return False


def push_forward(block: Block, arguments: Sequence[Value], dots: Sequence[Maybe], lanes: Lanes) -> list[Maybe]:
    """Record a block here with its tangents, and return those of its results."""
    inputs = [param for param, dot in zip(block.params, dots) if dot]
    forward = Forward(active_values(block, inputs, block.results), lanes)
    forward.bind(block.params, arguments)
    forward.dots.update(zip(block.params, dots))
    forward.block(block)
    return [forward.dot(result) for result in block.results]

"""Tapes that report their numbers as they run.

A note is put beside each step, and adgen's own forward mode and backward sweep transform the tape. Where they pass a
note of a value, they add one of its derivative. So a lesson has no rules of its own.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from adgen.derive.activity import active_values
from adgen.derive.forward import Forward
from adgen.derive.reverse import Bars, Sweeps
from adgen.emit.python import Environment, Printer
from adgen.explain.sequence import Step
from adgen.ops.arithmetic import ADD
from adgen.ops.elementwise import Elementwise
from adgen.ops.shaping import RESHAPE, stretch_to
from adgen.ops.sizes import shape_of, slots
from adgen.simplify import simplify
from adgen.tape import INT, Block, Builder, Discrete, Node, Type, Value, current, literal
from adgen.tape.rewriter import Rewriter
from adgen.tracing.examples import run_source

FACTORISATIONS = ("cholesky", "sparse_cholesky", "sparse_lu")


class Key(NamedTuple):
    """`what` is a field of a Visit, or "trips"; or "operand" or "matrix", for the value of an operand."""

    place: int
    what: str
    operand: int = 0


Listener = Callable[[Key, Any, tuple[int, ...], tuple[int, ...]], None]
"""Takes a key, its subject, the subscripts of the entry that matters, and the trip of each loop around."""


class Note(Discrete):
    """(subject, *subscripts, *trips)"""

    has_effect = True

    def infer(self, node: Node) -> list[Type]:
        return []

    def python(self, node: Node) -> str:
        split = 1 + node.attrs["subscripts"]
        at, path = ("".join(f"{slot}, " for slot in slots(*ends)) for ends in ((1, split), (split, len(node.inputs))))
        return f"_note({tuple(node.attrs['key'])!r}, _0, ({at}), ({path}))"


NOTE = Note("note")


def _subscripts(node: Node | None) -> list[Value]:
    """Of the one entry or row that a step reads or writes."""
    if node and node.op.name in ("getitem", "setitem", "add_at") and set(node.attrs["index"]) == {"int"}:
        return node.inputs[-len(node.attrs["index"]) :]
    return []


def _count_trips(loop: Node) -> tuple[Value, Value]:
    """Have a loop carry its count of trips, which not every loop's index gives."""
    block = loop.blocks[0]
    so_far, after, total = Value(INT, "trip", block), Value(INT, None, block), Value(INT, "trips")
    after.node, total.node = Node(ADD, [so_far, literal(1)], {}, [after]), loop
    block.params.append(so_far)
    block.nodes.append(after.node)
    block.results.append(after)
    loop.inputs.append(literal(0))
    loop.outputs.append(total)
    return so_far, total


def annotate(steps: Sequence[Step]) -> None:
    """Put the notes on the steps' tape."""
    counters = {step.place: _count_trips(step.node) for step in steps if step.kind == "loop" and step.node}
    # By the node or the block that they go before and after.
    before: dict[Node | Block, list[Node]] = defaultdict(list)
    after: dict[Node | Block, list[Node]] = defaultdict(list)

    def note(step: Step, what: str, subject: Value, at: Sequence[Value] = (), operand: int = 0) -> Node:
        attrs = {"key": Key(step.place, what, operand), "subscripts": len(at)}
        return Node(NOTE, [subject, *at, *(counters[loop][0] for loop in step.loops)], attrs)

    for step in steps:
        node, is_operation = step.node, step.kind == "operation"
        at = _subscripts(node) if is_operation else []
        sums = [note(step, "operand", value, () if k else at, k) for k, value in enumerate(step.operands)]
        if step.kind in ("next", "gives", "result"):
            after[step.block] += [*sums, note(step, "value", literal(True))]
        elif step.kind in ("carried", "else"):
            before[step.block].append(note(step, "value", step.value or literal(True)))
        elif node and step.value:
            written = [literal(-1)] if node.op.name == "append" else at if node.op.overwrites(node) else []
            before[node] += sums
            after[node].append(note(step, "value", step.value, written))
            if node.op.name in FACTORISATIONS:
                before[node] += [note(step, "matrix", value, operand=k) for k, value in enumerate(node.inputs)]
                after[node].append(note(step, "matrix", step.value, operand=len(node.inputs)))
        elif node:
            before[node] += [*sums, note(step, "value", node.inputs[0] if step.kind == "if" else literal(True))]
            after[node] += [note(step, "trips", counters[step.place][1])] if step.kind == "loop" else []
    for block in {step.block: None for step in steps}:
        nodes = [one for node in block.nodes for one in (*before[node], node, *after[node])]
        block.nodes = [*before[block], *nodes, *after[block]]


def _note_too(copier: Rewriter, note: Node, subject: Value, what: str, operand: int = 0) -> None:
    key = Key(note.attrs["key"].place, what, operand)
    NOTE.all(subject, *copier.new(note.inputs[1:]), **{**note.attrs, "key": key})


def _is_note(node: Node, what: str) -> bool:
    return node.op is NOTE and node.attrs["key"].what == what


class _Sweeps(Sweeps):
    def _scalar_step(self, value: Value) -> Node | None:
        """The step from numbers to this number, whose arithmetic can be shown in full."""
        is_simple = value.node and isinstance(value.node.op, Elementwise) and value.type.is_scalar
        return value.node if is_simple and value in self.active else None

    def node(self, node: Node) -> None:
        super().node(node)
        if _is_note(node, "value") and (step := self._scalar_step(node.inputs[0])):
            assert isinstance(step.op, Elementwise)
            for position, value in enumerate(step.inputs):
                if value in self.active and value in step.op.differentiable_inputs(step):
                    slope = step.op.chain(position, self.mirror(step), literal(1.0), (), False)
                    _note_too(self, node, slope or literal(0.0), "slope", position)

    def backward(self, nodes: Sequence[Node], bars: Bars) -> None:
        for node in reversed(nodes):
            if node.op is not NOTE:
                super().backward([node], bars)
                continue
            key, subject = node.attrs["key"], node.inputs[0]
            if key.what in ("value", "operand") and subject in bars:
                _note_too(self, node, bars[subject], "adjoint" if key.what == "value" else "sum", key.operand)
            if key.what == "value" and (step := self._scalar_step(subject)):
                for position, value in enumerate(step.inputs):
                    if value in bars:
                        _note_too(self, node, bars[value], "before", position)


def with_adjoints(block: Block) -> Block:
    """Both sweeps, of the sum of the result's entries. The results are the value and each input's adjoint."""
    result, *inputs = block.results
    with Builder() as builder:
        sweeps = _Sweeps(block, inputs, [result])
        sweeps.copy_params(block)
        value, bars = sweeps.block(block)[0], dict[Value, Value]()
        builder.backward = True
        sweeps.add(bars, result, stretch_to(literal(1.0), value.shape))
        sweeps.backward(block.nodes, bars)
        builder.block.results = [value, *(sweeps.full_bar(bars, one) for one in inputs)]
    return builder.block


class _Forward(Forward):
    """One pass of forward mode, which follows each note of `what` with a note of its `derivative`."""

    def __init__(self, block: Block, count: int, directions: int, what: str, derivative: str) -> None:
        self.inputs, self.what, self.derivative = block.results[-count:], what, derivative
        super().__init__(active_values(block, self.inputs, block.results[-count - 1 : -count]), (literal(directions),))
        self.seeds: list[Value] = []

    def node(self, node: Node) -> None:
        if node.op is not NOTE:
            super().node(node)
        elif _is_note(node, self.what):
            if self.what != "value":
                super().node(node)
            if dot := self.dot(node.inputs[0]):
                _note_too(self, node, dot, self.derivative)
        for value, seed in zip(self.inputs, self.seeds):
            if value in node.outputs:
                self.set_dot(value, RESHAPE(seed, *shape_of(self.copies[value]), *self.lanes))


def with_tangents(block: Block, count: int, directions: int, is_second: bool) -> Block:
    """Forward mode. Each of the `count` inputs has a seed among the last parameters: a row for each of its entries."""
    with Builder() as builder:
        forward = _Forward(block, count, directions, *(("gradient", "hessian") if is_second else ("value", "gradient")))
        forward.copy_params(block)
        for _ in range(0 if is_second else count):
            builder.param(Type("float", (current().fresh_size(), directions)))
        forward.seeds = builder.block.params[-count:]
        results = forward.block(block)
        builder.block.results = [*results[:-count], forward.full_dot(block.results[-count - 1]), *results[-count:]]
    return builder.block


def printed(block: Block, params: Sequence[str]) -> tuple[list[str], Environment]:
    """A tape as the body of a function that returns a tuple, and what that needs of its module."""
    environment = Environment(frozenset(), lambda name: False)
    return Printer(block, environment, None, None, fresh_results=False).body(params, as_tuple=True), environment


def run(block: Block, arguments: Sequence[Any], listener: Listener) -> Sequence[np.ndarray]:
    """Print a tape as a module would have it, and call that."""
    params = [f"argument_{position}_" for position in range(len(block.params))]
    body, environment = printed(simplify(block), params)
    constants = [f"{name} = {value.literal!r}" for value, name in environment.constants.items()]
    call = f"_r0 = _sweep({', '.join(slots(1, len(params) + 1))})"
    source = "\n".join(["_note = _0", *constants, f"def _sweep({', '.join(params)}):", *body, call])
    return run_source(source, [listener, *arguments], environment.globals)["_r0"]

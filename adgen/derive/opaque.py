"""Derivatives of steps that have no rules of their own: those that expand into others, and users' primitives."""

from collections.abc import Callable, Sequence

from adgen.ops.host import PRIMITIVE
from adgen.ops.indexing import getitem, setitem
from adgen.ops.reductions import sum_over
from adgen.ops.shaping import RESHAPE
from adgen.ops.sizes import count_of, shape_of, zeros
from adgen.ops.subscripts import ALL
from adgen.tape import Block, Builder, Lanes, Maybe, Node, Op, Value, control, current, literal
from adgen.tape.flow import derivative_flow, inverted, reachable
from adgen.tape.rewriter import inline


def expansion(node: Node) -> Block | None:
    if type(node.op).expand is Op.expand:
        return None
    trusted = current().trusted
    with Builder(trusted) as builder:
        params = [builder.param(value.type) for value in node.inputs]
        builder.block.results = list(node.op.expand(Node(node.op, params, node.attrs)) or ())
    return builder.block


class _Rule:
    """A primitive's rule at one call. It is linear in the tangents, so its derivative at zero tangents is itself."""

    def __init__(self, node: Node) -> None:
        self.point = [node.output, *node.inputs]
        self.block = node.attrs["rule"].trace([value.type for value in self.point])
        self.floats = [position for position, value in enumerate(node.inputs) if value.kind == "float"]
        self.zeros = [zeros(shape_of(node.inputs[position])) for position in self.floats]
        varied = reachable(inverted(derivative_flow(self.block)), self.block.params[len(self.point) :])
        # A rule that hands its tangent to a primitive can only be run, one direction at a time.
        self.is_opaque = any(step.op is PRIMITIVE and step.output in varied for step in self.block.walk())

    def apply(self, tangents: Sequence[Maybe]) -> Value:
        return inline(self.block, [*self.point, *(dot or zero for dot, zero in zip(tangents, self.zeros))])[0]


def tangent(node: Node, dots: Sequence[Maybe], lanes: Lanes, push_forward: Callable[..., list[Maybe]]) -> Maybe:
    rule = _Rule(node)
    dots = [dots[position] for position in rule.floats]
    if not lanes:
        return rule.apply(dots)
    if not rule.is_opaque:
        return push_forward(rule.block, [*rule.point, *rule.zeros], [*[None] * len(rule.point), *dots], lanes)[0]

    def one_lane(lane: Value, carried: list[Value]) -> list[Value]:
        column = rule.apply([dot and getitem(dot, [*[ALL] * (dot.rank - 1), lane]) for dot in dots])
        return [setitem(carried[0], [*[ALL] * column.rank, lane], column)]

    return control.loop([0, lanes[0], 1], [zeros([*shape_of(node.output), *lanes])], one_lane)[0]


def adjoint(node: Node, bar: Value, wanted: Sequence[bool], pull_back: Callable[..., list[Maybe]]) -> list[Maybe]:
    rule = _Rule(node)
    wanted = [wanted[position] for position in rule.floats]

    def entry_by_entry(which: int) -> Value:
        like = rule.zeros[which]

        def one_entry(entry: Value, carried: list[Value]) -> list[Value]:
            unit = RESHAPE(setitem(zeros([count_of(like)]), [entry], literal(1.0)), *shape_of(like))
            column = rule.apply([unit if k == which else None for k in range(len(wanted))])
            return [setitem(carried[0], [entry], sum_over(bar * column))]

        return RESHAPE(control.loop([0, count_of(like), 1], [zeros([count_of(like)])], one_entry)[0], *shape_of(like))

    if rule.is_opaque:
        bars = [entry_by_entry(which) if want else None for which, want in enumerate(wanted)]
    else:
        bars = pull_back(rule.block, [*rule.point, *rule.zeros], [bar], [*[False] * len(rule.point), *wanted])
    found = dict(zip(rule.floats, bars[len(bars) - len(wanted) :]))
    return [found.get(position) for position in range(len(node.inputs))]

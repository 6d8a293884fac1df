"""Dead code, constant control flow, and hoisting. The operations' own identities apply as the tape is copied."""

from collections.abc import Callable, Sequence

from adgen.ops.functions import LOG
from adgen.ops.linalg import SLOGDET
from adgen.ops.logic import WHERE
from adgen.simplify.resets import drop_unread_resets
from adgen.tape import Block, Builder, Node, Value, control, current, literal
from adgen.tape.control import BOUNDS, IF, LOOP, as_kind, carried
from adgen.tape.flow import needed_in
from adgen.tape.rewriter import Rewriter

_ROUNDS = 6
_FEW = 6  # steps that may be copied into both sides of an early return


def prune(block: Block) -> Block:
    """Drop, in place, all that neither the results nor an error depends on."""
    needed = needed_in(block)

    def visit(block: Block) -> None:
        block.nodes = [node for node in block.nodes if node in needed]
        for node in block.nodes:
            if node.op in (IF, LOOP):
                inner = node.blocks[0]
                kept = [value in needed for value in (inner.params[1:] if node.op is LOOP else node.outputs)]

                def keep(values: list[Value], kept: list[bool] = kept) -> list[Value]:
                    return [value for value, is_kept in zip(values, kept) if is_kept]

                node.outputs = keep(node.outputs)
                for inner in node.blocks:
                    inner.results, inner.params[1:] = keep(inner.results), keep(inner.params[1:])
                node.inputs[BOUNDS:] = keep(node.inputs[BOUNDS:])
            for inner in node.blocks:
                visit(inner)

    visit(block)
    return block


def _is_a_test(block: Block) -> bool:
    """Whether a branch only works out truth values, in steps that are safe to take on any path."""
    is_safe = all(node.op.never_raises(node) and not node.output.rank for node in block.nodes)
    return is_safe and all(value.kind == "bool" and not value.rank for value in block.results)


def _has_constant_result(block: Block) -> bool:
    return block.results[0].is_literal


class Simplifier(Rewriter):
    def step(self, node: Node) -> Sequence[Value]:
        if node.op is LOG and not node.attrs and (determinant := self.new(node.inputs)[0].made_by("det")):
            sign, logarithm = SLOGDET.all(*determinant.inputs)
            return [logarithm + LOG(sign)]
        return super().step(node)

    def to_end(self, nodes: list[Node], finish: Callable[[], list[Value]]) -> list[Value]:
        """Copy nodes and then `finish`, which moves into the last branch with the few steps that follow that."""
        position = max((place for place, node in enumerate(nodes) if node.blocks), default=-1)
        last, rest = nodes[position] if position >= 0 else None, nodes[position + 1 :]
        is_return = last and last.op is IF and last.outputs and min(len(side.nodes) for side in last.blocks) <= _FEW
        if not last or not is_return or len(rest) > _FEW or not any(map(_has_constant_result, last.blocks)):
            self.nodes(nodes)
            return finish()

        def after(side: Block) -> list[Value]:
            self.bind(last.outputs, self.new(side.results))
            self.nodes(rest)
            return finish()

        self.nodes(nodes[:position])
        current().origin, current().backward = last.origin, last.backward
        return list(self._either(last, lambda side: self.to_end(side.nodes, lambda: after(side))))

    def block(self, block: Block) -> list[Value]:
        if block.role == "function":
            return self.to_end(block.nodes, lambda: self.new(block.results))
        return super().block(block)

    def branch(self, node: Node) -> Sequence[Value]:
        (condition,) = self.new(node.inputs)
        if not condition.is_literal and all(map(_is_a_test, node.blocks)):
            sides = [self.block(block) for block in node.blocks]
            return [WHERE(condition, a, b) for a, b in zip(*sides)]
        return self._either(node, self.block)

    def _either(self, node: Node, copy: Callable[[Block], list[Value]]) -> Sequence[Value]:
        (test,), (condition,) = node.inputs, self.new(node.inputs)
        if condition.is_literal:
            return copy(node.blocks[not condition.literal])
        sides = []

        def side(is_true: bool) -> list[Value]:
            self.copies[test] = literal(is_true)
            sides.append(copy(node.blocks[not is_true]))
            self.copies[test] = condition
            return sides[-1]

        outputs = control.branch(condition, lambda: side(True), lambda: side(False))

        def known(output: Value, a: Value, b: Value) -> Value:
            if a is b and a.type == output.type:
                return a
            is_test = a.is_literal and b.is_literal and a.kind == b.kind == "bool"
            return WHERE(condition, a, b) if is_test else output

        return list(map(known, outputs, *sides))

    def loop(self, node: Node) -> Sequence[Value]:
        block, inputs, attrs = node.blocks[0], self.new(node.inputs), dict(node.attrs)
        starts = [as_kind(start, param.kind) for start, param in zip(inputs[BOUNDS:], block.params[1:])]
        if all(bound.is_literal for bound in inputs[:BOUNDS]) and not attrs["endless"] and inputs[2].literal:
            trips = range(*(bound.literal for bound in inputs[:BOUNDS]))
            if not trips:
                return starts
            if len(trips) == 1 and not attrs["guarded"]:
                self.bind(block.params, [literal(trips[0]), *starts])
                return self.block(block)
        changes = [result is not param and result is not start for start, param, result, _ in carried(node)]
        if attrs["guarded"] and not changes[0]:
            changes[0] = attrs["guarded"] = attrs["endless"] or starts[0].literal is not True

        def merged(changing: Sequence[Value]) -> list[Value]:
            rest = iter(changing)
            return [next(rest) if is_changing else start for is_changing, start in zip(changes, starts)]

        def body(index: Value, values: list[Value]) -> list[Value]:
            self.bind(block.params, [index, *merged(values)])
            return [value for value, is_changing in zip(self.block(block), changes) if is_changing]

        initial = [start for start, is_changing in zip(starts, changes) if is_changing]
        return merged(control.loop(inputs[:BOUNDS], initial, body, **attrs))


def rebuilt(block: Block, rewriter: Rewriter, trusted: bool = False, hoists: bool = False) -> Block:
    with Builder(trusted, hoists) as builder:
        rewriter.copy_params(block)
        builder.block.results = rewriter.block(block)
    return builder.block


def _extent(block: Block) -> int:
    return sum(1 + len(node.outputs) for node in block.walk())


def simplify(block: Block, trusted: bool = False) -> Block:
    drop_unread_resets(prune(block))
    for _ in range(_ROUNDS):
        before, block = _extent(block), prune(rebuilt(block, Simplifier(), trusted, hoists=True))
        if _extent(block) >= before:
            break
    return block

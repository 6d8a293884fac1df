"""A loop that only adds up its logarithms multiplies their operands, and takes a logarithm now and then."""

from collections import Counter
from collections.abc import Sequence

from adgen.ops.functions import LOG
from adgen.simplify.passes import prune, rebuilt
from adgen.tape import FLOAT, Block, Node, Value, control, literal
from adgen.tape.control import BOUNDS, LOOP
from adgen.tape.rewriter import Rewriter

_RANGE = 1e100  # a product that leaves it is cashed in, as is any operand that is zero, negative or NaN
Scaling = list[tuple[str, Value]]  # what happens to a term on its way into the total


def _terms(value: Value, body: Block, uses: Counter, scaling: Scaling) -> list[tuple[Value, Scaling]]:
    """The terms of which the value is a weighted sum, as far as nothing else reads them."""
    node = value.node
    if value.block is not body or value.type != FLOAT or uses[value] != 1:
        return []
    name, negation = node.op.name if node else None, ("multiply", literal(-1.0))
    if node and name in ("add", "subtract", "negative"):
        last = len(node.inputs) - 1 if name != "add" else None
        parts = [(one, [*scaling, negation] if place == last else scaling) for place, one in enumerate(node.inputs)]
    elif node and name in ("multiply", "divide"):
        orders = (node.inputs, node.inputs[::-1]) if name == "multiply" else (node.inputs,)
        parts = [(one, [*scaling, (name, factor)]) for one, factor in orders if factor.is_literal and factor.literal]
    else:
        return [(value, scaling)]
    return [term for one, steps in parts for term in _terms(one, body, uses, steps)]


def _summed_logarithms(loop: Node) -> list[tuple[int, Node, Scaling]]:
    """Each with the position of its total among the carried values."""
    body = loop.blocks[0]
    uses = Counter([*body.results, *(value for node in body.walk() for value in node.inputs)])
    uses.update(value for node in body.walk() for side in node.blocks for value in side.results)
    found = []
    for position, (total, result) in enumerate(zip(body.params[1:], body.results)):
        terms = _terms(result, body, uses, [])
        if (total, []) in terms:
            found += [(position, node, scaling) for term, scaling in terms if (node := term.made_by("log"))]
    return found


class _Multiplier(Rewriter):
    def __init__(self) -> None:
        super().__init__()
        self.operands: dict[Node, Value | None] = {}

    def step(self, node: Node) -> Sequence[Value]:
        if node not in self.operands:
            return super().step(node)
        self.operands[node] = self.new(node.inputs)[0]
        return [literal(0.0)]

    def loop(self, node: Node) -> Sequence[Value]:
        found, inputs, count = _summed_logarithms(node), self.new(node.inputs), len(node.outputs)
        self.operands |= {step: None for _, step, _ in found}

        def times(step: Node, product: Value, logs: Value) -> list[Value]:
            operand = self.operands[step]
            assert operand
            further = product * operand
            return control.branch(
                (further > 1 / _RANGE) & (further < _RANGE),
                lambda: [further, logs],
                lambda: [literal(1.0), logs + LOG(product) + LOG(operand, **step.attrs)],
            )

        def body(index: Value, carried: list[Value]) -> list[Value]:
            self.bind(node.blocks[0].params, [index, *carried[:count]])
            results, states = self.block(node.blocks[0]), zip(found, carried[count::2], carried[count + 1 :: 2])
            return [*results, *(value for (_, step, _), *state in states for value in times(step, *state))]

        initial = [*inputs[BOUNDS:], *[literal(1.0), literal(0.0)] * len(found)]
        outputs = control.loop(inputs[:BOUNDS], initial, body, **node.attrs)
        for (position, _, scaling), product, logs in zip(found, outputs[count::2], outputs[count + 1 :: 2]):
            term = logs + LOG(product)
            for name, factor in scaling:
                term = term * factor if name == "multiply" else term / factor
            outputs[position] = outputs[position] + term
        return outputs[:count]


def with_products_for_logarithms(block: Block) -> Block:
    """For a trusted tape that is not differentiated again."""
    has_any = any(node.op is LOOP and _summed_logarithms(node) for node in block.walk())
    return prune(rebuilt(block, _Multiplier(), trusted=True)) if has_any else block

"""The functions of a generated module, each as a tape."""

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

from adgen import limits
from adgen.derive import costs, reverse
from adgen.derive.activity import active_values
from adgen.derive.forward import Forward
from adgen.ops.factored import direct_slopes
from adgen.ops.host import ASSUME, CONFORM, require
from adgen.ops.indexing import getitem, setitem
from adgen.ops.joining import CONCATENATE
from adgen.ops.kernel import LANES
from adgen.ops.logic import EQUAL, ISFINITE
from adgen.ops.products import inner
from adgen.ops.reductions import ALL
from adgen.ops.shaping import RESHAPE, flipped
from adgen.ops.sizes import EYE, count_of, shape_of, zeros
from adgen.simplify import simplify
from adgen.simplify.dense import finished, with_entrywise_diagonals
from adgen.simplify.logarithms import with_products_for_logarithms
from adgen.simplify.passes import rebuilt
from adgen.simplify.prologues import with_prologues
from adgen.simplify.reciprocals import with_reciprocals
from adgen.tape import OBJECT, Block, Builder, Lanes, Node, Value, control, current, literal
from adgen.tape.nodes import reads
from adgen.tape.rewriter import Rewriter, inline

SCALAR_FUNCTIONS = ("value", "value_and_gradient", "value_gradient_hessian", "hvp")
VECTOR_FUNCTIONS = ("value", "value_and_jacobian", "weighted_hessian", "jvp", "vjp")


def _is_one(inputs: Sequence[Value]) -> bool:
    """Whether derivatives have the shape of the one argument, rather than one axis for all entries."""
    return len(inputs) == 1 and inputs[0].rank <= 1


def _count(inputs: Sequence[Value]) -> Value:
    return functools.reduce(lambda a, b: a + b, map(count_of, inputs))


def _joined(parts: list[Value]) -> Value:
    return parts[0] if _is_one(parts) else CONCATENATE(*(RESHAPE(part, count_of(part)) for part in parts), axis=0)


def _cut(whole: Value, inputs: Sequence[Value], lanes: Lanes) -> list[Value]:
    if _is_one(inputs):
        return [RESHAPE(whole, *shape_of(inputs[0]), *lanes)]
    parts, start = [], literal(0)
    for value in inputs:
        stop = start + count_of(value)
        parts.append(RESHAPE(getitem(whole, [slice(start, stop)]), *shape_of(value), *lanes))
        start = stop
    return parts


def _direction(param: Value, shape: Sequence[Value]) -> Value:
    """The argument v or w, checked."""
    name = param.name
    numbers = CONFORM(param, kind="float", hints=(None,) * len(shape), label=name).suggest(name)
    for have, want in zip(shape_of(numbers), shape):
        what = "parameters" if name == "v" else "values"
        require(EQUAL(have, want), ValueError, f"{name} must have one entry for each of the {what}")
    return RESHAPE(numbers, *shape, same=True) if shape else numbers


def _entry_nodes(block: Block, inputs: Sequence[Value]) -> list[Node]:
    """The steps that make the inputs, in order. They come before all that is differentiated."""
    needed, nodes = set(inputs), []
    for node in reversed(block.nodes):
        if not needed.isdisjoint(node.outputs):
            nodes.append(node)
            needed.update(reads(node))
    return nodes[::-1]


class Modes(NamedTuple):
    gradient: str  # and all else that has one row: vjp, Hessians
    jacobian: str
    is_auto: bool = False


def modes_for(block: Block, mode: str) -> Modes:
    if mode != "auto":
        return Modes(mode, mode)
    gradient, rows = costs.choose(block).mode, block.results[0].shape
    return Modes(gradient, costs.choose(block, rows).mode if rows else gradient, True)


class Derivatives:
    """`block` has the value and then the inputs as its results. So do the tapes made on the way.

    A block that `runs_both_sides` of branches could take a NaN from the side that does not count.
    """

    def __init__(self, block: Block, modes: Modes, trusted: bool = False, runs_both_sides: bool = False) -> None:
        self.runs_both_sides = runs_both_sides
        block = with_entrywise_diagonals(block) if trusted else block
        self.block, self.trusted, self.count = block, trusted, len(block.results) - 1
        self.may_use_lanes = trusted and modes.is_auto and modes.gradient == "reverse"
        self.has_loop = any(node.op is control.LOOP for node in block.walk())
        self.is_forward, self.has_forward_jacobian = modes.gradient == "forward", modes.jacobian == "forward"

    def method(self, name: str) -> str:
        is_forward = self.has_forward_jacobian if name == "value_and_jacobian" else self.is_forward or name == "jvp"
        return "forward" if is_forward else "reverse"

    def tape(self, name: str) -> Block:
        """A function's tape. A direction is its last parameter."""
        block = getattr(self, f"_{name}")()
        if self.runs_both_sides and name != "value":
            block = self._if_finite(block, has_value=name.startswith("value"))
        block.results = block.results[: len(block.results) - self.count]
        block = simplify(finished(block, self.trusted), self.trusted)
        return with_products_for_logarithms(block) if self.trusted else block

    def _make(self, block: Block, results: Callable[[list[Value]], Sequence[Value]], extra: str | None = None) -> Block:
        with Builder(self.trusted) as builder:
            params = Rewriter().copy_params(block) + ([builder.param(OBJECT, extra)] if extra else [])
            builder.block.results = list(results(params))
        return builder.block

    def _inputs(self, block: Block, arguments: Sequence[Value]) -> list[Value]:
        copier, inputs = Rewriter(), block.results[-self.count :]
        copier.bind(block.params, arguments[: len(block.params)])
        copier.nodes(_entry_nodes(block, inputs))
        return copier.new(inputs)

    def _tangents(
        self, block: Block, position: int, along: str | None = None, known: dict[Value, Value] | None = None
    ) -> tuple[Block, dict[Value, Value]]:
        """The block with the tangent of one result put before the inputs: in all directions, or `along` one."""
        pairs: dict[Value, Value] = {}

        def results(params: list[Value]) -> list[Value]:
            originals, inputs = block.results[-self.count :], self._inputs(block, params)
            shape = shape_of(inputs[0]) if _is_one(inputs) else [_count(inputs)]
            lanes = () if along else tuple(shape)
            if lanes and position:
                message = f"a dense Hessian of more than {limits.DENSE_HESSIAN_PARAMETERS} parameters; use hvp"
                require(~(lanes[0] > limits.DENSE_HESSIAN_PARAMETERS), MemoryError, message)
            lanes = tuple(self._padded(count) for count in lanes)
            units = EYE(*shape, *lanes, 0, seed=True) if lanes else literal(1.0)
            seed = _direction(params[-1], shape) if along else units
            forward = Forward(active_values(block, originals, [block.results[position]]), lanes, known)
            forward.bind(block.params, params[: len(block.params)])
            if lanes and position and (direct := direct_slopes(block)):
                forward.direct, forward.curvature = direct, zeros([*lanes, *lanes])
            for original, dot in zip(originals, _cut(seed, inputs, lanes)):
                forward.set_dot(original, dot)
            values = forward.block(block)
            pairs.update(forward.pairs)
            dot = forward.full_dot(block.results[position])
            if forward.curvature:
                dot = dot + getitem(forward.curvature, [slice(None, None if lanes[0] is shape[0] else shape[0])])
            if lanes and lanes[0] is not shape[0]:
                dot = getitem(dot, [*[slice(None)] * (dot.rank - 1), slice(None, shape[0])])
            return [*values[: -self.count], dot, *values[-self.count :]]

        return self._make(block, results, along), pairs

    def _padded(self, count: Value) -> Value:
        """In a kernel's loops, directions are the vector lanes. Idle ones cost less than a ragged end."""
        if not (self.trusted and count.is_literal and count.literal > 2 and self.has_loop):
            return count
        return literal(-(-count.literal // LANES) * LANES)

    def _swept(self, block: Block, seed: Callable[[Value, Value], Value], extra: str | None = None) -> Block:
        def results(params: list[Value]) -> list[Value]:
            inputs = self._inputs(block, params)
            own = params[: len(block.params)]
            return [*reverse.gradient(block, own, lambda value: seed(value, params[-1]), _joined), *inputs]

        return simplify(self._make(block, results, extra), self.trusted)

    def _gradient(self, block: Block) -> Block:
        return self._tangents(block, 0)[0] if self.is_forward else self._swept(block, lambda *_: literal(1.0))

    def _hessian(self, block: Block) -> Block:
        if self.is_forward:
            first, known = self._tangents(block, 0)
        else:
            first, known = self._first_order if block is self.block else self._gradient(block), None
        second = self._tangents(first, 1, known=known)[0]
        second = with_reciprocals(second, second.results[:2]) if self.trusted else second

        def results(params: list[Value]) -> list[Value]:
            value, gradient, hessian, *inputs = inline(second, params)
            current().origin = None
            # Equal but for rounding; optimizers and Cholesky factors want it exactly so.
            symmetric = 0.5 * (hessian.suggest("result_H") + flipped(hessian)) if hessian.rank else hessian
            return [value, gradient, symmetric, *inputs]

        return self._make(second, results)

    def _keeping(self, block: Block, position: int) -> Block:
        block.results = [block.results[position], *block.results[-self.count :]]
        return block

    def _value(self) -> Block:
        return rebuilt(self._with_prologues, Rewriter(), self.trusted)

    @functools.cached_property
    def _with_prologues(self) -> Block:
        """Only for the value and the gradient, since the arrays' tangents would be many times the size of the data."""
        return with_prologues(self.block, costs.is_long) if self.trusted else self.block

    @functools.cached_property
    def _first_order(self) -> Block:
        return self._gradient(self.block)

    def _if_finite(self, block: Block, has_value: bool) -> Block:
        """A kernel that gives way to the next version where its derivatives, and only they, are not finite."""

        def results(params: list[Value]) -> list[Value]:
            values = inline(block, params)
            finite = [ALL(ISFINITE(value), axes=tuple(range(value.rank))) for value in values[: -self.count]]
            for is_finite in finite[has_value:]:
                ASSUME.all(control.as_kind(is_finite | ~finite[0] if has_value else is_finite, "int"), 1)
            return values

        return self._make(block, results)

    def _value_and_gradient(self) -> Block:
        if self.may_use_lanes and costs.suits_lanes(self.block):
            # Forward mode can meet inf * 0 where a sweep does not.
            return self._if_finite(self._tangents(self.block, 0)[0], has_value=True)
        if self._with_prologues is not self.block and not self.is_forward:
            return self._gradient(self._with_prologues)
        return rebuilt(self._first_order, Rewriter(), self.trusted)

    def _value_gradient_hessian(self) -> Block:
        return self._hessian(self.block)

    def _hvp(self) -> Block:
        return self._keeping(self._tangents(self._first_order, 1, along="v")[0], 2)

    def _jvp(self) -> Block:
        return self._keeping(self._tangents(self.block, 0, along="v")[0], 1)

    def _weighted(self) -> Block:
        def results(params: list[Value]) -> list[Value]:
            value, *inputs = inline(self.block, params[:-1])
            return [inner(_direction(params[-1], shape_of(value)), value), *inputs]

        return simplify(self._make(self.block, results, "w"), self.trusted)

    def _vjp(self) -> Block:
        if self.is_forward:
            return self._keeping(self._gradient(self._weighted()), 1)
        return self._keeping(self._swept(self.block, lambda value, w: _direction(w, shape_of(value)), "w"), 1)

    def _weighted_hessian(self) -> Block:
        return self._keeping(self._hessian(self._weighted()), 2)

    def _value_and_jacobian(self) -> Block:
        if self.has_forward_jacobian:
            return self._tangents(self.block, 0)[0]

        def results(params: list[Value]) -> list[Value]:
            value, *inputs = inline(self.block, params)
            columns = shape_of(inputs[0]) if _is_one(inputs) else [_count(inputs)]

            def one_row(row: Value, carried: list[Value]) -> list[Value]:
                unit = RESHAPE(setitem(zeros([count_of(value)]), [row.suggest("row")], 1.0), *shape_of(value))
                gradient = reverse.gradient(self.block, params, lambda own: RESHAPE(unit, *shape_of(own)), _joined)[1]
                return [setitem(carried[0].suggest("J"), [row], gradient)]

            rows = control.loop([0, count_of(value), 1], [zeros([count_of(value), *columns])], one_row)[0]
            return [value, RESHAPE(rows, *shape_of(value), *columns), *inputs]

        return self._make(self.block, results)

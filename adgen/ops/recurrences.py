"""Products and running products. Their derivatives are first-order recurrences, so nothing is divided by a factor."""

from collections.abc import Callable

from adgen.ops.arithmetic import TIMES
from adgen.ops.elementwise import total
from adgen.ops.indexing import getitem, setitem
from adgen.ops.kernel import CArray, Index, Kernel
from adgen.ops.reductions import Weighted, sum_over
from adgen.ops.shaping import aligned, lifted
from adgen.ops.sizes import FULL, shape_of
from adgen.tape import Lanes, Maybe, Node, Op, Type, Value
from adgen.tape.types import promote


def _reversed(rows: Value) -> Value:
    return getitem(rows, [slice(None, None, -1)])


def _delayed(rows: Value, first: float) -> Value:
    """Each row moved one place on."""
    return setitem(FULL(first, *shape_of(rows)), [slice(1, None)], getitem(rows, [slice(None, -1)]))


def _backwards(factors: Value, terms: Value) -> Value:
    """The adjoint recurrence: y[t] = factors[t + 1] * y[t + 1] + terms[t]."""
    return _reversed(RECURRENCE(_delayed(_reversed(factors), 0.0), _reversed(terms)))


class Product(Weighted):
    """Over the first axis."""

    def infer(self, node: Node) -> Type:
        return Type(promote(node.inputs[0].kind, "int"), node.inputs[0].shape[1:])

    def others(self, node: Node) -> Value:
        factors = node.inputs[0]
        before, after = (_delayed(CUMPROD(rows), 1.0) for rows in (factors, _reversed(factors)))
        return (before * _reversed(after)).suggest("others")

    def weighted(self, node: Node, factor: Value, lanes: Lanes) -> Value:
        return lifted(self.others(node), lanes) * factor

    def adjoint(self, node: Node, bars: list[Maybe], wanted: list[bool], guarded: bool) -> list[Maybe]:
        return [TIMES(bars[0], self.others(node)) if guarded else bars[0] * self.others(node)]

    def reduce_in_c(self, kernel: Kernel, dims: list[str], entry: Callable[[Index], str], kind: str) -> str:
        result = kernel.variable(promote(kind, "int"), "1", "product")
        with kernel.each(dims) as index:
            kernel.line(f"{result} *= {entry(index)};")
        return result


class Cumprod(Op):
    """Along the first axis."""

    def infer(self, node: Node) -> Type:
        return Type(promote(node.inputs[0].kind, "int"), node.inputs[0].shape)

    def tangent(self, node: Node, dots: list[Maybe], lanes: Lanes) -> Maybe:
        return RECURRENCE(node.inputs[0], lifted(_delayed(node.output, 1.0), lanes) * dots[0])

    def adjoint(self, node: Node, bars: list[Maybe], wanted: list[bool], guarded: bool) -> list[Maybe]:
        assert bars[0]
        return [_backwards(node.inputs[0], bars[0]) * _delayed(node.output, 1.0)]

    def python(self, node: Node) -> str:
        return "np.cumprod(_0)" if node.inputs[0].rank == 1 else "np.cumprod(_0, axis=0)"

    def c(self, node: Node, kernel: Kernel) -> CArray:
        source = kernel[node.inputs[0]]
        result = kernel.allocate(node.output.kind, source.dims, node.output.name)
        with kernel.each(source.dims) as index:
            factor, before = source.at(index), result.at([f"{index[0]} - 1", *index[1:]])
            kernel.line(f"{result.at(index)} = {factor} * ({index[0]} ? {before} : 1);")
        return result


class Recurrence(Op):
    """y[t] = factors[t] * y[t - 1] + terms[t], from y[0] = terms[0]. The terms may have more trailing axes."""

    def infer(self, node: Node) -> Type:
        return Type("float", node.inputs[1].shape)

    def tangent(self, node: Node, dots: list[Maybe], lanes: Lanes) -> Maybe:
        factors, terms = node.inputs
        forcing = dots[0] and aligned(dots[0], range(factors.rank, terms.rank)) * lifted(
            _delayed(node.output, 0.0), lanes
        )
        return self(factors, total([forcing, dots[1]]))

    def adjoint(self, node: Node, bars: list[Maybe], wanted: list[bool], guarded: bool) -> list[Maybe]:
        assert bars[0]
        factors, terms = node.inputs
        for_terms = _backwards(factors, bars[0])
        return [sum_over(for_terms * _delayed(node.output, 0.0), range(factors.rank, terms.rank)), for_terms]

    def python(self, node: Node) -> str:
        return "_recurrence(_0, _1)"

    def c(self, node: Node, kernel: Kernel) -> CArray:
        factors, terms = (kernel[value] for value in node.inputs)
        for one, other in zip(factors.dims, terms.dims):
            kernel.same_size(one, other)
        result = kernel.allocate("float", terms.dims, node.output.name)
        with kernel.each(terms.dims) as index:
            factor, term = factors.at(index[: len(factors.dims)]), terms.at(index)
            before = result.at([f"{index[0]} - 1", *index[1:]])
            kernel.line(f"{result.at(index)} = {term} + ({index[0]} ? {factor} * {before} : 0);")
        return result


PROD, CUMPROD, RECURRENCE = Product("prod", "np.prod"), Cumprod("cumprod"), Recurrence("recurrence")

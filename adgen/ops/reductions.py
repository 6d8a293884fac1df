"""Sums, extremes and scans over axes."""

from collections.abc import Callable, Sequence

from adgen.ops.functions import EXP
from adgen.ops.indexing import along, getitem
from adgen.ops.kernel import CArray, Index, Kernel, interleaved, scalar
from adgen.ops.logic import EQUAL, ISFINITE, WHERE
from adgen.ops.shaping import BROADCAST, aligned, lifted, unstretched
from adgen.ops.sizes import arange, count_of, shape_of, size_value
from adgen.tape import REGISTRY, Discrete, Lanes, Maybe, Node, Op, Type, TypeMismatch, Value, current
from adgen.tape.types import promote

# Sums run in blocks, whose totals are added: the rounding error grows as slowly as NumPy's, and the order is fixed.
SUM_BLOCK = 1024


class Reduction(Op):
    """Over the attribute `axes`, which are sorted and not negative."""

    def __init__(self, name: str, numpy: str, kind: str | None = None) -> None:
        super().__init__(name)
        self.numpy, self.kind = numpy, kind

    def infer(self, node: Node) -> Type:
        source, axes = node.inputs[0], node.attrs["axes"]
        if any(axis >= source.rank for axis in axes):
            raise TypeMismatch(f"an array of {source.rank} dimensions has no axis {max(axes)}")
        kind = self.kind or promote(source.kind, "int" if self is SUM else "bool")
        return Type(kind, tuple(dim for axis, dim in enumerate(source.shape) if axis not in axes))

    def rewrite(self, node: Node, type: Type) -> Value | None:
        return node.inputs[0] if node.inputs[0].type == type and not node.attrs["axes"] else None

    def python(self, node: Node) -> str:
        axes = node.attrs["axes"]
        if len(axes) == node.inputs[0].rank:
            return f"{self.numpy}(_0)"
        return f"{self.numpy}(_0, axis={axes[0] if len(axes) == 1 else axes})"

    def reduce_in_c(self, kernel: Kernel, dims: list[str], entry: Callable[[Index], str], kind: str) -> str:
        raise NotImplementedError

    def terms_in_c(self, node: Node, kernel: Kernel) -> tuple[list[str], Callable[[Index], str], list[int]]:
        """The sizes to loop over, the term at each position, and the axes that are kept."""
        source = kernel[node.inputs[0]]
        return source.dims, source.at, [axis for axis in range(len(source.dims)) if axis not in node.attrs["axes"]]

    def c(self, node: Node, kernel: Kernel) -> CArray:
        source, axes = kernel[node.inputs[0]], node.attrs["axes"]
        others = [axis for axis in range(len(source.dims)) if axis not in axes]
        kept = [source.dims[axis] for axis in others]

        def reduced(outer: Index) -> str:
            def entry(inner: Index) -> str:
                return source.at(interleaved(others, outer, inner))

            return self.reduce_in_c(kernel, [source.dims[axis] for axis in axes], entry, source.kind)

        if not kept:
            return scalar(node.output.kind, reduced([]))
        return kernel.fill(kernel.allocate(node.output.kind, kept, node.output.name), reduced)


def sum_in_c(kernel: Kernel, dims: list[str], entry: Callable[[Index], str], kind: str) -> str:
    kind = promote(kind, "int")
    total = kernel.variable(kind, "0", "sum")
    if len(dims) != 1 or (dims[0].isdigit() and int(dims[0]) <= SUM_BLOCK):
        with kernel.each(dims, independent=True, total=total) as index:
            kernel.line(f"{total} += {entry(index)};")
        return total
    start = kernel.name("start")
    with kernel.block(f"for (i64 {start} = 0; {start} < {dims[0]}; {start} += {SUM_BLOCK})"):
        count = kernel.integer(f"{dims[0]} - {start} < {SUM_BLOCK} ? {dims[0]} - {start} : {SUM_BLOCK}")
        part = kernel.variable(kind, "0", "sum")
        with kernel.each([count], independent=True, total=part) as index:
            kernel.line(f"{part} += {entry([f'({start} + {index[0]})'])};")
        kernel.line(f"{total} += {part};")
    return total


def _unsummed(value: Value) -> Value:
    """An array with the same total, without the partial sums that undo a broadcast."""
    node = value.made_by("sum_to", "negative", "multiply", "divide")
    if not node or node.op.name == "sum_to":
        return _unsummed(node.inputs[0]) if node else value
    for position, operand in enumerate(node.inputs[: 1 if node.op.name == "divide" else 2]):
        if operand.shape == value.shape and (wider := _unsummed(operand)) is not operand:
            return node.op(*node.inputs[:position], wider, *node.inputs[position + 1 :])
    return value


class Sum(Reduction):
    def rewrite(self, node: Node, type: Type) -> Value | None:
        source, axes = node.inputs[0], node.attrs["axes"]
        if axes and not type.rank and current().backward and (wider := _unsummed(source)) is not source:
            return self(wider, axes=axes)
        if axes and (inner := source.made_by("negative")) and not source.name:
            return -self(inner.inputs[0], axes=axes)
        if axes and not type.rank and not (term := unstretched(source)).rank and current().backward:
            return (
                WHERE(count_of(source) > 0, count_of(source) * term, 0.0)
                if not term.is_literal
                else count_of(source) * term
            )
        return super().rewrite(node, type)

    def tangent(self, node: Node, dots: list[Maybe], lanes: Lanes) -> Maybe:
        return self(dots[0], **node.attrs)

    def adjoint(self, node: Node, bars: list[Maybe], wanted: list[bool], guarded: bool) -> list[Maybe]:
        assert bars[0]
        return [BROADCAST(aligned(bars[0], node.attrs["axes"]), *shape_of(node.inputs[0]))]

    def reduce_in_c(self, kernel: Kernel, dims: list[str], entry: Callable[[Index], str], kind: str) -> str:
        return sum_in_c(kernel, dims, entry, kind)

    def c(self, node: Node, kernel: Kernel) -> CArray:
        dims, term, kept = self.terms_in_c(node, kernel)
        inner = kernel.vector_axis(dims)
        if len(kept) == len(dims) or (len(dims) - 1 if inner is None else inner) not in kept:
            return super().c(node, kernel)
        # The innermost axis is kept: read the entries in the order in which they lie.
        total = kernel.zeros([dims[axis] for axis in kept], node.output.name, node.output.kind)
        return kernel.fold(total, dims, kept, lambda so_far, index: f"{so_far} + {term(index)}")


class Weighted(Reduction):
    """A reduction whose derivative is a weighted sum."""

    def weighted(self, node: Node, factor: Value, lanes: Lanes) -> Value:
        raise NotImplementedError

    def tangent(self, node: Node, dots: list[Maybe], lanes: Lanes) -> Maybe:
        assert dots[0]
        return SUM(self.weighted(node, dots[0], lanes), **node.attrs)

    def adjoint(self, node: Node, bars: list[Maybe], wanted: list[bool], guarded: bool) -> list[Maybe]:
        assert bars[0]
        return [self.weighted(node, aligned(bars[0], node.attrs["axes"]), ())]


class Extreme(Weighted):
    """Over one axis. At a tie, the derivative is the first's."""

    def weighted(self, node: Node, factor: Value, lanes: Lanes) -> Value:
        source, (axis,) = node.inputs[0], node.attrs["axes"]
        positions = aligned(arange(size_value(source.shape[axis])), range(1, source.rank - axis))
        chosen = aligned((ARGMAX if self is MAX else ARGMIN)(source, axes=(axis,)), [axis])
        return WHERE(lifted(EQUAL(positions, chosen), lanes), factor, 0.0)

    def reduce_in_c(self, kernel: Kernel, dims: list[str], entry: Callable[[Index], str], kind: str) -> str:
        return _search_in_c(kernel, dims[0], entry, kind, ">" if self is MAX else "<")[0]

    def c(self, node: Node, kernel: Kernel) -> CArray:
        dims, term, kept = self.terms_in_c(node, kernel)
        if kernel.vector_axis(dims) not in kept or node.output.kind != "float":
            return super().c(node, kernel)
        kernel.require(f"{dims[node.attrs['axes'][0]]} > 0")
        return _extremes(kernel, dims, term, kept, self is MAX)


def _extremes(kernel: Kernel, dims: list[str], term: Callable[[Index], str], kept: list[int], is_max: bool) -> CArray:
    """In vector lanes along an axis that is kept."""
    better, worst = ("maximum", "-INFINITY") if is_max else ("minimum", "INFINITY")
    best = kernel.fill(kernel.allocate("float", [dims[axis] for axis in kept], "best"), lambda _: worst)
    return kernel.fold(best, dims, kept, lambda so_far, index: f"{better}({so_far}, {term(index)})")


def _search_in_c(kernel: Kernel, size: str, entry: Callable[[Index], str], kind: str, better: str) -> tuple[str, str]:
    """The extreme entry and its position; the first NaN, if there is one."""
    kernel.require(f"{size} > 0")
    best, where = kernel.variable(kind, "0", "best"), kernel.variable("int", "0", "where")
    with kernel.each([size]) as (at,):
        candidate = kernel.variable(kind, entry([at]))
        wins = f"{at} == 0 || {candidate} {better} {best} || ({candidate} != {candidate} && {best} == {best})"
        kernel.line(f"if ({wins}) {best} = {candidate}, {where} = {at};")
    return best, where


class ArgExtreme(Discrete, Reduction):
    def reduce_in_c(self, kernel: Kernel, dims: list[str], entry: Callable[[Index], str], kind: str) -> str:
        return _search_in_c(kernel, dims[0], entry, kind, ">" if self is ARGMAX else "<")[1]


class Quantifier(Discrete, Reduction):
    def reduce_in_c(self, kernel: Kernel, dims: list[str], entry: Callable[[Index], str], kind: str) -> str:
        verdict = kernel.variable("bool", "0" if self is ANY else "1")
        with kernel.each(dims) as index:
            kernel.line(f"{verdict} {'|' if self is ANY else '&'}= {entry(index)} != 0;")
        return verdict


class LogSumExp(Weighted):
    def _weights(self, node: Node) -> Value:
        # Where every term is -inf, every weight is 0.
        shift = aligned(WHERE(ISFINITE(node.output), node.output, 0.0), node.attrs["axes"])
        terms = node.inputs[0]
        return WHERE(EQUAL(terms, -float("inf")), 0.0, EXP(terms - shift)).suggest("weights")

    def adjoint(self, node: Node, bars: list[Maybe], wanted: list[bool], guarded: bool) -> list[Maybe]:
        assert bars[0]
        if guarded:
            return [REGISTRY["times"](aligned(bars[0], node.attrs["axes"]), self._weights(node))]
        return super().adjoint(node, bars, wanted, guarded)

    def weighted(self, node: Node, factor: Value, lanes: Lanes) -> Value:
        weights = lifted(self._weights(node), lanes)
        # A term of -inf is dropped, whatever its own derivative is.
        return weights * factor if current().backward and not lanes else REGISTRY["times"](weights, factor)

    def reduce_in_c(self, kernel: Kernel, dims: list[str], entry: Callable[[Index], str], kind: str) -> str:
        shift = kernel.variable("float", "-INFINITY", "shift")
        with kernel.each(dims) as index:
            kernel.line(f"{shift} = maximum({shift}, {entry(index)});")
        kernel.line(f"if (!isfinite({shift})) {shift} = 0;")
        return f"({shift} + log({sum_in_c(kernel, dims, lambda index: f'exp({entry(index)} - {shift})', 'float')}))"

    def c(self, node: Node, kernel: Kernel) -> CArray:
        dims, term, kept = self.terms_in_c(node, kernel)
        if kernel.vector_axis(dims) not in kept:
            return super().c(node, kernel)
        shift = _extremes(kernel, dims, term, kept, True)
        kernel.fill(shift, lambda index: f"fabs({shift.at(index)}) < INFINITY ? {shift.at(index)} : 0")

        def added(so_far: str, index: Index) -> str:
            return f"{so_far} + exp({term(index)} - {shift.at([index[axis] for axis in kept])})"

        total = kernel.fold(kernel.zeros(shift.dims, "sum"), dims, kept, added)
        return kernel.fill(total, lambda index: f"{shift.at(index)} + log({total.at(index)})")


class Cumsum(Op):
    def infer(self, node: Node) -> Type:
        return Type(promote(node.inputs[0].kind, "int"), node.inputs[0].shape)

    def tangent(self, node: Node, dots: list[Maybe], lanes: Lanes) -> Maybe:
        return self(dots[0], **node.attrs)

    def adjoint(self, node: Node, bars: list[Maybe], wanted: list[bool], guarded: bool) -> list[Maybe]:
        assert bars[0]
        backwards = along(node.attrs["axis"], slice(None, None, -1))
        return [getitem(self(getitem(bars[0], backwards), **node.attrs), backwards)]

    def python(self, node: Node) -> str:
        return "np.cumsum(_0)" if node.inputs[0].rank == 1 else f"np.cumsum(_0, axis={node.attrs['axis']})"

    def c(self, node: Node, kernel: Kernel) -> CArray:
        source, axis = kernel[node.inputs[0]], node.attrs["axis"]
        sums = kernel.allocate(node.output.kind, source.dims, node.output.name)
        if axis == len(source.dims) - 1 and kernel.vector_axis(source.dims) is None:
            with kernel.each(source.dims[:-1]) as outer:
                so_far = kernel.variable(sums.kind, "0", "sum")  # a register is quicker than the last entry
                with kernel.each(source.dims[-1:]) as last:
                    term = source.at([*outer, *last])
                    kernel.line(f"{sums.at([*outer, *last])} = {so_far} += {term};")
            return sums
        with kernel.each(source.dims) as index:
            before = sums.at([*index[:axis], f"{index[axis]} - 1", *index[axis + 1 :]])
            term = source.at(index)
            kernel.line(f"{sums.at(index)} = {term} + ({index[axis]} ? {before} : 0);")
        return sums


class Argsort(Discrete):
    """The stable order along the last axis."""

    is_costly = True

    def infer(self, node: Node) -> Type:
        return Type("int", node.inputs[0].shape)

    def python(self, node: Node) -> str:
        return "np.argsort(_0, kind='stable')"

    def runs_in_c(self, node: Node, in_loop: bool) -> bool:
        return in_loop and node.inputs[0].rank == 1

    def c(self, node: Node, kernel: Kernel) -> CArray:
        source = kernel[node.inputs[0]]
        keys = kernel.fill(kernel.allocate("float", source.dims), source.at)
        order, scratch = kernel.allocate("int", source.dims, node.output.name), kernel.allocate("int", source.dims)
        kernel.line(f"argsort({source.dims[0]}, {keys.pointer}, {order.pointer}, {scratch.pointer});")
        return order


SUM, MAX, MIN = Sum("sum", "np.sum"), Extreme("max", "np.max"), Extreme("min", "np.min")
ARGMAX, ARGMIN = ArgExtreme("argmax", "np.argmax", "int"), ArgExtreme("argmin", "np.argmin", "int")
ANY, ALL = Quantifier("any", "np.any", "bool"), Quantifier("all", "np.all", "bool")
LOGSUMEXP, CUMSUM, ARGSORT = LogSumExp("logsumexp", "special.logsumexp", "float"), Cumsum("cumsum"), Argsort("argsort")


def sum_over(value: Value, axes: Sequence[int] | None = None) -> Value:
    return SUM(value, axes=tuple(range(value.rank) if axes is None else axes))

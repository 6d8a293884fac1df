"""Linear recursive filters."""

from adgen.ops.elementwise import total
from adgen.ops.indexing import getitem
from adgen.ops.joining import STACK
from adgen.ops.kernel import CArray, Kernel, product
from adgen.ops.linalg import working_copy
from adgen.ops.logic import MAXIMUM, WHERE
from adgen.ops.products import contract
from adgen.ops.shaping import aligned
from adgen.ops.sizes import arange, size_value
from adgen.tape import Lanes, Maybe, Node, Op, Type, TypeMismatch, Value


def _lagged(series: Value, coefficients: Value) -> Value:
    """result[t, k] = series[t - k], with zeros before the start, for each of the coefficients."""
    lags = aligned(arange(size_value(series.shape[0])), [1]) - arange(size_value(coefficients.shape[0]))
    return WHERE(aligned(lags >= 0, range(2, series.rank + 1)), getitem(series, [MAXIMUM(lags, 0)]), 0.0)


def _reversed(series: Value) -> Value:
    return getitem(series, [slice(None, None, -1)])


class Filter(Op):
    """scipy.signal.lfilter(b, a, x) along the first axis of x: a * y = b * x as polynomials in the lag."""

    is_costly = True

    def infer(self, node: Node) -> Type:
        b, a, series = node.inputs
        if b.rank != 1 or a.rank != 1 or not series.rank:
            raise TypeMismatch("lfilter needs two vectors of coefficients and a series")
        return Type("float", series.shape)

    def tangent(self, node: Node, dots: list[Maybe], lanes: Lanes) -> Maybe:
        b, a, series = node.inputs
        rest, lane = "mnop"[: series.rank - 1], "z" * len(lanes)
        spec = f"tk{rest},k{lane}->t{rest}{lane}"
        forcing = total([
            dots[0] and contract(spec, _lagged(series, b), dots[0]),
            dots[1] and -contract(spec, _lagged(node.output, a), dots[1]),
        ])  # fmt: skip
        return total([dots[2] and self(b, a, dots[2]), forcing and self(STACK(1.0), a, forcing)])

    def adjoint(self, node: Node, bars: list[Maybe], wanted: list[bool], guarded: bool) -> list[Maybe]:
        assert bars[0]
        b, a, series = node.inputs
        rest = "mnop"[: series.rank - 1]
        forcing, spec = _reversed(self(STACK(1.0), a, _reversed(bars[0]))), f"tk{rest},t{rest}->k"
        return [
            contract(spec, _lagged(series, b), forcing) if wanted[0] else None,
            -contract(spec, _lagged(node.output, a), forcing) if wanted[1] else None,
            _reversed(self(b, a, _reversed(bars[0]))) if wanted[2] else None,
        ]

    def python(self, node: Node) -> str:
        return "signal.lfilter(_0, _1, _2)" if node.inputs[2].rank == 1 else "signal.lfilter(_0, _1, _2, axis=0)"

    def c(self, node: Node, kernel: Kernel) -> CArray:
        b, a, series = (working_copy(kernel, value) for value in node.inputs)
        result = kernel.allocate("float", series.dims, node.output.name)
        sizes = f"{b.dims[0]}, {a.dims[0]}, {series.dims[0]}, {product(series.dims[1:])}"
        kernel.require(f"lfilter({sizes}, {b.pointer}, {a.pointer}, {series.pointer}, {result.pointer})")
        return result


LFILTER = Filter("lfilter")

"""SciPy's special functions. For most, kernels call SciPy's own code, by address."""

import math

from adgen.ops.arithmetic import TIMES
from adgen.ops.elementwise import Elementwise, Partial
from adgen.ops.functions import EXP, LOG, LOG1P, SQRT
from adgen.ops.kernel import CArray, Kernel
from adgen.ops.logic import EQUAL, WHERE
from adgen.tape import Node, Value, literal

PI = literal(math.pi, "np.pi")


# Where the last operand must lie for the function's form in templates/runtime/47_lanes.h.
_USUAL = {
    "gammaln": (1e-300, 1e30),
    "psi": (0, 1e300),
    "polygamma": (0, 1e300),
    "log_ndtr": (-20, 20),
    "mills": (-4, 20),
    "mills_excess": (-4, 20),
}


class Special(Elementwise):
    def c(self, node: Node, kernel: Kernel) -> CArray:
        """In a pass over the data, the usual operands go through vector lanes, and the others are put right after."""
        *orders, operand = node.inputs
        has_form = self.name in _USUAL and all(order.literal == 1 for order in orders) and not node.attrs
        if not has_form or kernel.vector_axis(kernel[operand].dims) is None:
            return super().c(node, kernel)
        x, (low, high) = kernel.in_memory(operand), _USUAL[self.name]
        result = kernel.fill(kernel.allocate("float", x.dims), lambda index: f"usual_{self.name}({x.at(index)})")
        with kernel.each(x.dims) as index:
            with kernel.block(f"if (RARELY(!({x.at(index)} > {low} && {x.at(index)} < {high})))"):
                kernel.line(f"{result.at(index)} = {self.c_entry(node, kernel, ['1'] * len(orders) + [x.at(index)])};")
        return result


def _operands(arity: int) -> str:
    return f"({', '.join(f'_{position}' for position in range(arity))})"


def from_scipy(name: str, *partials: Partial, c: str | None = None) -> Elementwise:
    spelling = f"special.{name}{_operands(len(partials))}"
    return Special(name, spelling, c or spelling, *partials, library=f"scipy.special.{name}")


def from_templates(name: str, *partials: Partial) -> Elementwise:
    """A function of templates/helpers/ with its twin in templates/runtime/."""
    call = name + _operands(len(partials))
    return Special(name, f"_{call}", call, *partials)


def _ratio(x: Value, y: Value) -> Value:
    """x / y, but 0 where both are 0."""
    return x / WHERE(EQUAL(x, 0) & EQUAL(y, 0), 1.0, y)


EXPIT: Elementwise = from_scipy("expit", lambda x, r: r * EXPIT(-x), c="(1 / (1 + exp(-(double)_0)))")
from_scipy("log_expit", lambda x, r: EXPIT(-x), c="(-logaddexp(0, -_0))")
from_scipy("logit", lambda x, r: 1 / (x * (1 - x)))
XLOGY = from_scipy("xlogy", lambda x, y, r: LOG(y), lambda x, y, r: _ratio(x, y), c="xlogy(_0, _1)")
from_scipy("xlog1py", lambda x, y, r: LOG1P(y), lambda x, y, r: _ratio(x, 1 + y), c="xlog1py(_0, _1)")
from_scipy("exprel", lambda x, r: EXPREL_DERIVATIVE(1, x), c="(_0 == 0 ? 1 : _0 == INFINITY ? _0 : expm1(_0) / _0)")
EXPREL_DERIVATIVE: Elementwise = from_templates("exprel_derivative", None, lambda n, x, r: EXPREL_DERIVATIVE(n + 1, x))
LOG1P_RATIO: Elementwise = from_templates("log1p_ratio", None, lambda n, x, r: LOG1P_RATIO(n + 1, x))
from_scipy("exp1", lambda x, r: -(EXP(-x) / x))
from_scipy("expi", lambda x, r: EXP(x) / x)

GAMMALN = from_scipy("gammaln", lambda x, r: PSI(x))
PSI: Elementwise = from_scipy("psi", lambda x, r: POLYGAMMA(1, x))
POLYGAMMA: Elementwise = Special(
    "polygamma", "special.polygamma(_0, _1)", "polygamma(_0, _1)", None, lambda n, x, r: POLYGAMMA(n + 1, x),
    for_scalars="special.polygamma(_0, _1)[()]", library="scipy.special.polygamma",
)  # fmt: skip
from_scipy("gamma", lambda x, r: r * PSI(x))
from_scipy("rgamma", lambda x, r: -(r * PSI(x)))
from_scipy("gammasgn", None)
from_scipy("poch", lambda a, m, r: r * (PSI(a + m) - PSI(a)), lambda a, m, r: r * PSI(a + m))
from_scipy(
    "binom", lambda n, k, r: r * (PSI(n + 1) - PSI(n - k + 1)), lambda n, k, r: r * (PSI(n - k + 1) - PSI(k + 1))
)
from_scipy("beta", lambda a, b, r: r * (PSI(a) - PSI(a + b)), lambda a, b, r: r * (PSI(b) - PSI(a + b)))
BETALN = from_scipy("betaln", lambda a, b, r: PSI(a) - PSI(a + b), lambda a, b, r: PSI(b) - PSI(a + b))

# The slopes of these two are 0 at infinity too, where the outer cut points of an ordered probit lie.
NORMAL_DENSITY = Elementwise(
    "normal_density", "np.exp(-0.5 * _0**2) / np.sqrt(2 * np.pi)", "(0.3989422804014327 * exp(-0.5 * _0 * _0))",
    lambda x, r: -TIMES(r, x),
)  # fmt: skip
ERF_SLOPE = Elementwise(
    "erf_slope", "2 / np.sqrt(np.pi) * np.exp(-_0**2)", "(1.1283791670955126 * exp(-(double)_0 * _0))",
    lambda x, r: -2 * TIMES(r, x),
)  # fmt: skip
ERF = from_scipy("erf", lambda x, r: ERF_SLOPE(x), c="erf(_0)")
ERFC = from_scipy("erfc", lambda x, r: -ERF_SLOPE(x), c="erfc(_0)")
from_scipy("erfinv", lambda x, r: 1 / ERF_SLOPE(r))
from_scipy("erfcinv", lambda x, r: -1 / ERF_SLOPE(r))
from_scipy("erfi", lambda x, r: 2 / SQRT(PI) * EXP(x**2))
from_scipy("dawsn", lambda x, r: 1 - 2 * x * r)
NDTR = from_scipy("ndtr", lambda x, r: NORMAL_DENSITY(x), c="(0.5 * erfc(-0.7071067811865476 * _0))")
from_scipy("ndtri", lambda x, r: 1 / NORMAL_DENSITY(r))
from_scipy("ndtri_exp", lambda x, r: 1 / MILLS(r))
from_scipy("erfcx", lambda x, r: ERFCX_DERIVATIVE(1, x))
ERFCX_DERIVATIVE: Elementwise = from_templates("erfcx_derivative", None, lambda n, x, r: ERFCX_DERIVATIVE(n + 1, x))
from_scipy("log_ndtr", lambda x, r: MILLS(x))
# The density over the distribution function, and that plus x, each without cancellation far in the left tail.
MILLS: Elementwise = from_templates("mills", lambda x, r: -(r * MILLS_EXCESS(x)))
MILLS_EXCESS: Elementwise = from_templates("mills_excess", lambda x, r: 1 - MILLS(x) * r)


def _owens_t_by_a(h: Value, a: Value, _: Value) -> Value:
    return NORMAL_DENSITY(h) * NORMAL_DENSITY(a * h) / (1 + a**2)


from_scipy("owens_t", lambda h, a, r: -0.5 * NORMAL_DENSITY(h) * ERF(a * h / SQRT(2)), _owens_t_by_a)
Elementwise(
    "skew_ndtr", "_skew_ndtr(_0, _1)", None,
    lambda z, a, r: 2 * NORMAL_DENSITY(z) * NDTR(a * z), lambda z, a, r: -2 * _owens_t_by_a(z, a, r),
)  # fmt: skip

"""SciPy's special functions. Kernels call SciPy's own code for them, by address."""

import math

from adgen.errors import AdgenError
from adgen.ops.arithmetic import TIMES
from adgen.ops.elementwise import Elementwise, Partial
from adgen.ops.functions import EXP, LOG, LOG1P, SQRT
from adgen.ops.logic import EQUAL, WHERE
from adgen.tape import Value, current, literal

PI = literal(math.pi, "np.pi")


def _special(
    name: str, arity: int, *partials: Partial, formula: str | None = None, c: str | None = None
) -> Elementwise:
    operands = f"({', '.join(f'_{position}' for position in range(arity))})"
    spelling = f"special.{name}{operands}"
    return Elementwise(name, spelling, c or spelling, *partials, formula=formula, library=f"scipy.special.{name}")


def _no_derivative(what: str) -> Partial:
    def refuse(*_: Value) -> Value:
        raise AdgenError(
            f"adgen has no derivative with respect to {what}",
            current().origin,
            "Keep it apart from the parameters, or give the derivative with @adgen.primitive.",
        )

    return refuse


def _ratio(x: Value, y: Value) -> Value:
    """x / y, but 0 where both are 0."""
    return x / WHERE(EQUAL(x, 0) & EQUAL(y, 0), 1.0, y)


# Its slope is 0 at infinity too, where the outer cut points of an ordered probit lie.
_normal_density = Elementwise(
    "normal_density", "np.exp(-0.5 * _0**2) / np.sqrt(2 * np.pi)", "(0.3989422804014327 * exp(-0.5 * _0 * _0))",
    lambda x, r: -TIMES(r, x),
)  # fmt: skip

EXPIT = _special("expit", 1, lambda x, r: r * EXPIT(-x), c="(1 / (1 + exp(-(double)_0)))")
_special("log_expit", 1, lambda x, r: EXPIT(-x), c="(-logaddexp(0, -_0))")
_special("logit", 1, lambda x, r: 1 / (x * (1 - x)))
XLOGY = _special("xlogy", 2, lambda x, y, r: LOG(y), lambda x, y, r: _ratio(x, y), c="xlogy(_0, _1)")
_special("xlog1py", 2, lambda x, y, r: LOG1P(y), lambda x, y, r: _ratio(x, 1 + y), c="xlog1py(_0, _1)")

GAMMALN = _special("gammaln", 1, lambda x, r: PSI(x))
PSI = _special("psi", 1, lambda x, r: POLYGAMMA(1, x))
POLYGAMMA = Elementwise(
    "polygamma", "special.polygamma(_0, _1)", "polygamma(_0, _1)", None, lambda n, x, r: POLYGAMMA(n + 1, x),
    for_scalars="special.polygamma(_0, _1)[()]", library="scipy.special.polygamma",
)  # fmt: skip
_special("gamma", 1, lambda x, r: r * PSI(x))
_special("poch", 2, lambda a, m, r: r * (PSI(a + m) - PSI(a)), lambda a, m, r: r * PSI(a + m))
_special("gammasgn", 1, None)
BETALN = _special("betaln", 2, lambda a, b, r: PSI(a) - PSI(a + b), lambda a, b, r: PSI(b) - PSI(a + b))

_special("erf", 1, formula="erf(x)", c="erf(_0)")
_special("erfc", 1, formula="erfc(x)", c="erfc(_0)")
_special("erfinv", 1, formula="erfinv(x)")
_special("erfcinv", 1, formula="erfcinv(x)")
_special("ndtr", 1, lambda x, r: _normal_density(x))
_special("ndtri", 1, lambda x, r: 1 / _normal_density(r))
_special("erfcx", 1, lambda x, r: ERFCX_DERIVATIVE(1, x))
ERFCX_DERIVATIVE = Elementwise(
    "erfcx_derivative", "_erfcx_derivative(_0, _1)", "erfcx_derivative(_0, _1)",
    None, lambda n, x, r: ERFCX_DERIVATIVE(n + 1, x),
)  # fmt: skip
_special("log_ndtr", 1, lambda x, r: MILLS(x))
# The density over the distribution function, and that plus x, each without cancellation far in the left tail.
MILLS = Elementwise("mills", "_mills(_0)", "mills(_0)", lambda x, r: -(r * MILLS_EXCESS(x)))
MILLS_EXCESS = Elementwise("mills_excess", "_mills_excess(_0)", "mills_excess(_0)", lambda x, r: 1 - MILLS(x) * r)


def _gamma_density(a: Value, x: Value) -> Value:
    return EXP(XLOGY(a - 1, x) - x - GAMMALN(a))


def _beta_density(a: Value, b: Value, x: Value) -> Value:
    return EXP(XLOGY(a - 1, x) + XLOGY(b - 1, 1 - x) - BETALN(a, b))


# Their derivatives in the shapes are series, which tracing/library/special.py adds.
_SHAPE = _no_derivative("this shape parameter")
_special("gammainc", 2, _SHAPE, lambda a, x, r: _gamma_density(a, x))
_special("gammaincc", 2, _SHAPE, lambda a, x, r: -_gamma_density(a, x))
_special("betainc", 3, _SHAPE, _SHAPE, lambda a, b, x, r: _beta_density(a, b, x))

_ORDER = _no_derivative("the order of this Bessel function")
JV = _special("jv", 2, _ORDER, lambda v, x, r: (JV(v - 1, x) - JV(v + 1, x)) / 2)
YV = _special("yv", 2, _ORDER, lambda v, x, r: (YV(v - 1, x) - YV(v + 1, x)) / 2)
IV = _special("iv", 2, _ORDER, lambda v, x, r: (IV(v - 1, x) + IV(v + 1, x)) / 2)
KV = _special("kv", 2, _ORDER, lambda v, x, r: -((KV(v - 1, x) + KV(v + 1, x)) / 2))
IVE = _special("ive", 2, _ORDER, lambda v, x, r: (IVE(v - 1, x) + IVE(v + 1, x)) / 2 - WHERE(x >= 0, r, -r))
KVE = _special("kve", 2, _ORDER, lambda v, x, r: r - (KVE(v - 1, x) + KVE(v + 1, x)) / 2)

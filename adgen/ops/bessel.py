"""Bessel functions. The modified ones have derivatives in the order too."""

from adgen.errors import AdgenError
from adgen.ops.elementwise import Elementwise
from adgen.ops.functions import EXP
from adgen.ops.incomplete import next_order
from adgen.ops.logic import ABSOLUTE
from adgen.ops.special import from_scipy, from_templates
from adgen.tape import Value, current


def _by_order(*_: Value) -> Value:
    raise AdgenError(
        "adgen has no derivative with respect to the order of this Bessel function",
        current().origin,
        "Keep it apart from the parameters, or give the derivative with @adgen.primitive.",
    )


def _scaling(x: Value, result: Value) -> Value:
    """What the factor exp(-abs(x)) takes from the slope, with the side that abs takes at 0."""
    side = ABSOLUTE.partials[0]
    assert side
    return side(x, result) * result


JV: Elementwise = from_scipy("jv", _by_order, lambda v, x, r: (JV(v - 1, x) - JV(v + 1, x)) / 2)
YV: Elementwise = from_scipy("yv", _by_order, lambda v, x, r: (YV(v - 1, x) - YV(v + 1, x)) / 2)
IV: Elementwise = from_scipy(
    "iv", lambda v, x, r: IVE_DERIVATIVE(1, v, x) * EXP(x), lambda v, x, r: (IV(v - 1, x) + IV(v + 1, x)) / 2
)
KV: Elementwise = from_scipy(
    "kv", lambda v, x, r: KVE_DERIVATIVE(1, v, x) * EXP(-x), lambda v, x, r: -((KV(v - 1, x) + KV(v + 1, x)) / 2)
)
IVE: Elementwise = from_scipy(
    "ive", lambda v, x, r: IVE_DERIVATIVE(1, v, x), lambda v, x, r: (IVE(v - 1, x) + IVE(v + 1, x)) / 2 - _scaling(x, r)
)
KVE: Elementwise = from_scipy(
    "kve", lambda v, x, r: KVE_DERIVATIVE(1, v, x), lambda v, x, r: r - (KVE(v - 1, x) + KVE(v + 1, x)) / 2
)
KVE_DERIVATIVE: Elementwise = from_templates(
    "kve_derivative",
    None,
    lambda n, v, x, r: KVE_DERIVATIVE(n + 1, v, x),
    lambda n, v, x, r: r - (KVE_DERIVATIVE(n, v - 1, x) + KVE_DERIVATIVE(n, v + 1, x)) / 2,
)
IVE_DERIVATIVE: Elementwise = from_templates(
    "ive_derivative",
    None,
    lambda n, v, x, r: IVE_DERIVATIVE(next_order(n), v, x),
    lambda n, v, x, r: (IVE_DERIVATIVE(n, v - 1, x) + IVE_DERIVATIVE(n, v + 1, x)) / 2 - r,
)

# Those of order 1 that are regular at 0 go by order 2, not by a quotient.
J0 = from_scipy("j0", lambda x, r: -J1(x))
J1: Elementwise = from_scipy("j1", lambda x, r: (J0(x) - JV(2.0, x)) / 2)
Y0 = from_scipy("y0", lambda x, r: -Y1(x))
Y1: Elementwise = from_scipy("y1", lambda x, r: Y0(x) - r / x)
I0 = from_scipy("i0", lambda x, r: I1(x))
I1: Elementwise = from_scipy("i1", lambda x, r: (I0(x) + IV(2.0, x)) / 2)
K0 = from_scipy("k0", lambda x, r: -K1(x))
K1: Elementwise = from_scipy("k1", lambda x, r: -(K0(x) + r / x))
I0E = from_scipy("i0e", lambda x, r: I1E(x) - _scaling(x, r))
I1E: Elementwise = from_scipy("i1e", lambda x, r: (I0E(x) + IVE(2.0, x)) / 2 - _scaling(x, r))
K0E = from_scipy("k0e", lambda x, r: r - K1E(x))
K1E: Elementwise = from_scipy("k1e", lambda x, r: r - K0E(x) - r / x)

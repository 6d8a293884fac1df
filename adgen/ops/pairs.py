"""Complex arithmetic on pairs of real values, so that the tape and its derivatives stay real."""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import NamedTuple

from adgen.ops.elementwise import Elementwise
from adgen.ops.functions import EXP, HYPOT, LOG, SECH, SQRT, TANH
from adgen.ops.logic import ABSOLUTE, EQUAL, WHERE
from adgen.ops.lookups import SIGNBIT
from adgen.ops.shaping import BROADCAST, CONSTANT, unstretched
from adgen.ops.sizes import is_zeros, shape_of
from adgen.ops.special import PI
from adgen.tape import REGISTRY, Node, Type, Value, literal

ZERO, ONE = literal(0.0), literal(1.0)


class Pair(NamedTuple):
    re: Value
    im: Value = ZERO


class Unfolded(Elementwise):
    """A constant that no identity sees: 0.0 - x is not -x where the sign of a zero counts."""

    def rewrite(self, node: Node, type: Type) -> Value | None:
        return None


SIGNED_ZERO = Unfolded("signed_zero", "+_0", "(_0)", lambda x, r: 1)


def vanishes(part: Value) -> bool:
    return is_zeros(unstretched(part))


def with_signed_zeros(z: Pair) -> Pair:
    """The number with its constant zeros hidden, so that the formulas below give zeros the signs that NumPy does."""

    def hidden(part: Value) -> Value:
        source = unstretched(part)
        zero = source.node.inputs[0] if source.node and source.made_by("full") else source
        return BROADCAST(SIGNED_ZERO(zero), *shape_of(part)) if zero.literal == 0 else part

    return Pair(*map(hidden, z))


def _real(name: str, *operands: Value) -> Value:
    return REGISTRY[name](*operands)


def add(z: Pair, w: Pair) -> Pair:
    return Pair(z.re + w.re, z.im + w.im)


def subtract(z: Pair, w: Pair) -> Pair:
    return Pair(z.re - w.re, z.im - w.im)


def multiply(z: Pair, w: Pair, times: Callable[[Value, Value], Value] = operator.mul) -> Pair:
    """Any product that is linear in both factors."""

    def term(a: Value, b: Value) -> Value:
        return ZERO if vanishes(a) or vanishes(b) else times(a, b)

    # The real parts are multiplied at least, for the shape.
    first = times(z.re, w.re) if all(map(vanishes, z)) or all(map(vanishes, w)) else term(z.re, w.re)
    return Pair(first - term(z.im, w.im), term(z.re, w.im) + term(z.im, w.re))


def divide(z: Pair, w: Pair) -> Pair:
    if vanishes(w.im):
        return Pair(z.re / w.re, z.im if vanishes(z.im) else z.im / w.re)
    # Smith's scaling, as in NumPy: the squares of the parts may overflow.
    scale = CONSTANT(WHERE(ABSOLUTE(w.re) >= ABSOLUTE(w.im), w.re, w.im))
    c, d = w.re / scale, w.im / scale
    top, bottom = multiply(z, Pair(c, -d)), w.re * c + w.im * d
    return Pair(top.re / bottom, top.im / bottom)


def whole_power(z: Pair, n: int) -> Pair:
    if n < 0:
        return divide(Pair(ONE), whole_power(z, -n))
    if n < 2:
        return z if n else Pair(z.re**0)
    half = whole_power(z, n // 2)
    square = multiply(half, half)
    return multiply(square, z) if n % 2 else square


def power(z: Pair, w: Pair) -> Pair:
    if vanishes(w.im):
        return rect(modulus(z) ** w.re, w.re * angle(z))  # holds at z = 0 too
    return exp(multiply(w, log(z)))


def modulus(z: Pair) -> Value:
    return HYPOT(*z)


def angle(z: Pair) -> Value:
    return _real("arctan2", z.im, z.re)


def rect(r: Value, phi: Value) -> Pair:
    return Pair(r * _real("cos", phi), r * _real("sin", phi))


def exp(z: Pair) -> Pair:
    return rect(ONE if vanishes(z.re) else EXP(z.re), z.im)


def log(z: Pair) -> Pair:
    return Pair(LOG(modulus(z)), angle(z))


def sqrt(z: Pair) -> Pair:
    """The larger part comes first, which cancels nowhere and is smooth along both halves of the real axis."""
    is_left, side = z.re < 0, WHERE(SIGNBIT(z.im), -1.0, 1.0)
    large = SQRT((modulus(z) + WHERE(is_left, -z.re, z.re)) / 2)
    small = z.im / WHERE(EQUAL(large, 0), 1.0, 2 * large)
    return Pair(WHERE(is_left, side * small, large), WHERE(is_left, side * large, small))


def sin(z: Pair) -> Pair:
    return Pair(_real("sin", z.re) * _real("cosh", z.im), _real("cos", z.re) * _real("sinh", z.im))


def cos(z: Pair) -> Pair:
    return Pair(_real("cos", z.re) * _real("cosh", z.im), -(_real("sin", z.re) * _real("sinh", z.im)))


def sinh(z: Pair) -> Pair:
    return Pair(_real("sinh", z.re) * _real("cos", z.im), _real("cosh", z.re) * _real("sin", z.im))


def cosh(z: Pair) -> Pair:
    return Pair(_real("cosh", z.re) * _real("cos", z.im), _real("sinh", z.re) * _real("sin", z.im))


def tanh(z: Pair) -> Pair:
    """Divided through by cosh(re)**2, which overflows."""
    level, decay, cosine = TANH(z.re), SECH(z.re) ** 2, _real("cos", z.im)
    bottom = level**2 + decay * cosine**2
    return Pair(level / bottom, decay * _real("sin", z.im) * cosine / bottom)


# The parts of the n-th derivative in x + iy of the complex Voigt profile, which solves the heat equation in sigma**2.
VOIGT_REAL: Elementwise = Elementwise(
    "voigt_real", "_voigt_derivative(_0, _1, _2, _3).real", None, None,
    lambda n, x, y, s, r: VOIGT_REAL(n + 1, x, y, s),
    lambda n, x, y, s, r: -VOIGT_IMAG(n + 1, x, y, s),
    lambda n, x, y, s, r: s * VOIGT_REAL(n + 2, x, y, s),
)  # fmt: skip
VOIGT_IMAG: Elementwise = Elementwise(
    "voigt_imag", "_voigt_derivative(_0, _1, _2, _3).imag", None, None,
    lambda n, x, y, s, r: VOIGT_IMAG(n + 1, x, y, s),
    lambda n, x, y, s, r: VOIGT_REAL(n + 1, x, y, s),
    lambda n, x, y, s, r: s * VOIGT_IMAG(n + 2, x, y, s),
)  # fmt: skip


def wofz(z: Pair) -> Pair:
    """At sigma = sqrt(1/2), the profile is wofz over sqrt(pi)."""
    factor, sigma = SQRT(PI), SQRT(0.5)
    return Pair(factor * VOIGT_REAL(0, *z, sigma), factor * VOIGT_IMAG(0, *z, sigma))

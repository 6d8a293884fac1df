"""The incomplete gamma and beta functions, Student's distribution, and their inverses.

Each derivative in the shapes is an operation whose first operands are the orders. Its slope in the limit of
integration is that derivative of the density, which has a closed form.
"""

import math
from collections.abc import Callable

from adgen.errors import AdgenError
from adgen.ops.arithmetic import TIMES
from adgen.ops.elementwise import Elementwise
from adgen.ops.functions import EXP, LOG, LOG1P, SQRT
from adgen.ops.logic import EQUAL, MINIMUM, WHERE
from adgen.ops.special import BETALN, GAMMALN, POLYGAMMA, PSI, from_scipy, from_templates
from adgen.tape import Value, current

HIGHEST_ORDER = 4  # what the power series in templates/runtime/ have room for
Derivatives = Callable[[int, int], Value]


def next_order(order: Value, others: int = 0) -> int:
    if order.literal + others >= HIGHEST_ORDER:
        problem = f"adgen has derivatives in this shape parameter up to order {HIGHEST_ORDER} only"
        raise AdgenError(problem, current().origin, "Give the derivative with @adgen.primitive.")
    return order.literal + 1


def _of_exponential(function: Value, of_log: Derivatives, i: int, j: int) -> Value:
    """A mixed derivative of a function, from those of its logarithm, by Leibniz's rule."""
    if not i + j:
        return function
    first, second = (1, 0) if i else (0, 1)
    i, j = i - first, j - second
    terms = [
        math.comb(i, k) * math.comb(j, l)
        * TIMES(_of_exponential(function, of_log, i - k, j - l), of_log(k + first, l + second))
        for k in range(i + 1) for l in range(j + 1)
    ]  # fmt: skip
    return sum(terms[1:], terms[0])


def _of_gammaln(order: int, x: Value) -> Value:
    return PSI(x) if order == 1 else POLYGAMMA(order - 1, x)


def _gamma_density(a: Value, x: Value, order: int = 0) -> Value:
    # At 0 a power has the right slope, and the exponential of a logarithm has none.
    density = WHERE(EQUAL(x, 0), x ** (a - 1) * EXP(-x - GAMMALN(a)), EXP((a - 1) * LOG(x) - x - GAMMALN(a)))
    return _of_exponential(density, lambda n, _: LOG(x) - PSI(a) if n == 1 else -_of_gammaln(n, a), order, 0)


def _beta_density(a: Value, b: Value, x: Value, i: int = 0, j: int = 0) -> Value:
    def of_log(k: int, l: int) -> Value:
        shared = _of_gammaln(k + l, a + b)
        if k and l:
            return shared
        shared = shared - _of_gammaln(k + l, a if k else b)
        return shared if k + l > 1 else shared + (LOG(x) if k else LOG1P(-x))

    at_ends = x ** (a - 1) * (1 - x) ** (b - 1) * EXP(MINIMUM(-BETALN(a, b), 700.0))
    inside = EXP((a - 1) * LOG(x) + (b - 1) * LOG1P(-x) - BETALN(a, b))
    return _of_exponential(WHERE(EQUAL(x, 0) | EQUAL(x, 1), at_ends, inside), of_log, i, j)


def _student_density(a: Value, s: Value, order: int = 0) -> Value:
    """Of s = t / sqrt(df), where a = df / 2."""

    def of_log(n: int, _: int) -> Value:
        of_constant = _of_gammaln(n, a + 0.5) - _of_gammaln(n, a)
        return of_constant if n > 1 else of_constant - LOG1P(s**2)

    return _of_exponential(EXP(-(a + 0.5) * LOG1P(s**2) - BETALN(a, 0.5)), of_log, order, 0)


GAMMAINC_DERIVATIVE: Elementwise = from_templates(
    "gammainc_derivative",
    None,
    lambda n, a, x, r: GAMMAINC_DERIVATIVE(next_order(n), a, x),
    lambda n, a, x, r: _gamma_density(a, x, n.literal),
)
BETAINC_DERIVATIVE: Elementwise = from_templates(
    "betainc_derivative",
    None,
    None,
    lambda i, j, a, b, x, r: BETAINC_DERIVATIVE(next_order(i, j.literal), j, a, b, x),
    lambda i, j, a, b, x, r: BETAINC_DERIVATIVE(i, next_order(j, i.literal), a, b, x),
    lambda i, j, a, b, x, r: _beta_density(a, b, x, i.literal, j.literal),
)
STDTR_DERIVATIVE: Elementwise = from_templates(
    "stdtr_derivative",
    None,
    lambda n, a, s, r: STDTR_DERIVATIVE(next_order(n), a, s),
    lambda n, a, s, r: _student_density(a, s, n.literal),
)


def _stdtr_by_t(df: Value, t: Value) -> Value:
    return _student_density(0.5 * df, t / SQRT(df)) / SQRT(df)


def _stdtr_by_df(df: Value, t: Value) -> Value:
    return 0.5 * (STDTR_DERIVATIVE(1, 0.5 * df, t / SQRT(df)) - TIMES(_stdtr_by_t(df, t), t) / df)


def _distribution(names: tuple[str, ...], *slopes: Callable[..., Value]) -> None:
    """A distribution function and its inverse, then its complement and the inverse of that.

    The slopes are the first one's: in each shape, and last in the point.
    """
    *by_shapes, density = slopes

    def direct(slope: Callable[..., Value], sign: int) -> Callable[..., Value]:
        return lambda *operands: sign * slope(*operands[:-1])

    def implicit(slope: Callable[..., Value]) -> Callable[..., Value]:
        return lambda *operands: -(slope(*operands[:-2], operands[-1]) / density(*operands[:-2], operands[-1]))

    def by_level(sign: int) -> Callable[..., Value]:
        return lambda *operands: sign / density(*operands[:-2], operands[-1])

    for sign, name, inverse in zip((1, -1), names[::2], names[1::2]):
        from_scipy(name, *(direct(slope, sign) for slope in slopes))
        from_scipy(inverse, *map(implicit, by_shapes), by_level(sign))


_distribution(
    ("gammainc", "gammaincinv", "gammaincc", "gammainccinv"), lambda a, x: GAMMAINC_DERIVATIVE(1, a, x), _gamma_density
)
_distribution(
    ("betainc", "betaincinv", "betaincc", "betainccinv"),
    lambda a, b, x: BETAINC_DERIVATIVE(1, 0, a, b, x),
    lambda a, b, x: BETAINC_DERIVATIVE(0, 1, a, b, x),
    _beta_density,
)
_distribution(("stdtr", "stdtrit"), _stdtr_by_df, _stdtr_by_t)

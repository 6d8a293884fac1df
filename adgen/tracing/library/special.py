"""Functions of scipy.special that are short formulas in others."""

from typing import Any

import numpy as np
from scipy import special

from adgen.tracing.library import composite
from adgen.tracing.library.intrinsics import constant, is_varied, operation, unsupported


@composite("scipy.special.log1p")
def log1p(x: Any, /) -> Any:
    return np.log1p(x)


@composite("scipy.special.expm1")
def expm1(x: Any, /) -> Any:
    return np.expm1(x)


@composite("scipy.special.cbrt")
def cbrt(x: Any, /) -> Any:
    return np.cbrt(x)


@composite("scipy.special.exp2")
def exp2(x: Any, /) -> Any:
    return np.exp2(x)


@composite("scipy.special.exp10")
def exp10(x: Any, /) -> Any:
    return np.power(10.0, x)


@composite("scipy.special.loggamma")
def loggamma(x: Any, /) -> Any:
    x = np.asarray(x)
    return special.gammaln(np.where(x < 0, np.nan, x))


@composite("scipy.special.rgamma")
def rgamma(x: Any, /) -> Any:
    x = np.asarray(x)
    if not is_varied(x):
        return operation("rgamma", x)
    # By reflection on the left, where it passes smoothly through the poles of gamma.
    return np.where(x < 0.5, special.gamma(1 - x) * _sine_over_pi(x), operation("rgamma", x))


def _sine_over_pi(x: Any) -> Any:
    """sin(pi x) / pi, which is exactly 0 at the integers."""
    nearest = np.rint(x)
    return (1 - 2 * (nearest % 2)) * np.sin(np.pi * (x - nearest)) / np.pi


@composite("scipy.special.binom")
def binom(n: Any, k: Any, /) -> Any:
    n, k = np.asarray(n), np.asarray(k)
    if not is_varied((n, k)):
        return operation("binom", n, k)
    # By reflection for k > n, where it passes smoothly through 0: the weights of a fractional difference do.
    reflected = special.beta(n + 1, k - n) * _sine_over_pi(k - n)
    return np.where((k - n > 0.5) & (n > -1), reflected, operation("binom", n, k))


@composite("scipy.special.comb")
def comb(N: Any, k: Any, *, exact: Any = False, repetition: Any = False) -> Any:
    if constant(exact, "exact") or constant(repetition, "repetition"):
        unsupported("comb with exact or repetition")
    N, k = np.asarray(N), np.asarray(k)
    return np.where((k <= N) & (N >= 0) & (k >= 0), operation("binom", N, k), 0.0)


@composite("scipy.special.factorial")
def factorial(n: Any, exact: Any = False) -> Any:
    if constant(exact, "exact"):
        unsupported("factorial with exact=True")
    n = np.asarray(n)
    return np.where(n < 0, 0.0, special.gamma(n + 1))


@composite("scipy.special.multigammaln")
def multigammaln(a: Any, d: Any) -> Any:
    a = np.asarray(a, dtype=float)
    if d != np.floor(d) or np.any(a <= 0.5 * (d - 1)):
        raise ValueError("multigammaln needs an integer d, and a > (d - 1) / 2")
    terms = special.gammaln(np.expand_dims(a, -1) - 0.5 * np.arange(int(d)))
    return 0.25 * d * (d - 1) * np.log(np.pi) + np.sum(terms, axis=-1)


@composite("scipy.special.entr")
def entr(x: Any, /) -> Any:
    x = np.asarray(x)
    return np.where(x < 0, -np.inf, np.where(x == 0, 0.0, -x * np.log(x)))


@composite("scipy.special.rel_entr")
def rel_entr(x: Any, y: Any, /) -> Any:
    x, y = np.asarray(x), np.asarray(y)
    at_edge = np.where(np.isnan(x + y), np.nan, np.where((x == 0) & (y >= 0), 0.0, np.inf))
    return np.where((x > 0) & (y > 0), x * np.log(x / y), at_edge)


@composite("scipy.special.kl_div")
def kl_div(x: Any, y: Any, /) -> Any:
    return rel_entr(x, y) - x + y


@composite("scipy.special.huber")
def huber(delta: Any, r: Any, /) -> Any:
    delta, r = np.asarray(delta), np.asarray(r)
    return np.where(delta < 0, np.inf, np.where(np.abs(r) <= delta, 0.5 * r**2, delta * (np.abs(r) - 0.5 * delta)))


@composite("scipy.special.pseudo_huber")
def pseudo_huber(delta: Any, r: Any, /) -> Any:
    delta, r = np.asarray(delta), np.asarray(r)
    return np.where(
        delta < 0, np.inf, np.where((delta == 0) & (r == 0), 0.0, delta * r**2 / (delta + np.hypot(delta, r)))
    )


def _box_cox(x: Any, log_x: Any, lmbda: Any) -> Any:
    """Smooth through lmbda = 0."""
    at_zero = ((x**lmbda if is_varied(x) else 0.0) - 1) / lmbda
    return np.where(x == 0, np.where(lmbda <= 0, -np.inf, at_zero), log_x * special.exprel(lmbda * log_x))


@composite("scipy.special.boxcox")
def boxcox(x: Any, lmbda: Any, /) -> Any:
    return _box_cox(np.asarray(x, dtype=float), np.log(x), np.asarray(lmbda, dtype=float))


@composite("scipy.special.boxcox1p")
def boxcox1p(x: Any, lmbda: Any, /) -> Any:
    return _box_cox(1.0 + np.asarray(x), np.log1p(x), np.asarray(lmbda, dtype=float))


def log1p_over(c: Any, z: Any) -> Any:
    """log1p(c z) / c, smooth through c = 0."""
    return z * operation("log1p_ratio", 0, c * z)


@composite("scipy.special.inv_boxcox")
def inv_boxcox(y: Any, lmbda: Any, /) -> Any:
    return np.exp(log1p_over(np.asarray(lmbda), np.asarray(y)))


@composite("scipy.special.inv_boxcox1p")
def inv_boxcox1p(y: Any, lmbda: Any, /) -> Any:
    return np.expm1(log1p_over(np.asarray(lmbda), np.asarray(y)))


@composite("scipy.special.chdtr")
def chdtr(v: Any, x: Any, /) -> Any:
    return special.gammainc(np.divide(v, 2), np.divide(x, 2))


@composite("scipy.special.chdtrc")
def chdtrc(v: Any, x: Any, /) -> Any:
    return special.gammaincc(np.divide(v, 2), np.divide(x, 2))


@composite("scipy.special.pdtr")
def pdtr(k: Any, m: Any, /) -> Any:
    return special.gammaincc(np.where(np.less(k, 0), np.nan, np.floor(k) + 1), m)


@composite("scipy.special.pdtrc")
def pdtrc(k: Any, m: Any, /) -> Any:
    return special.gammainc(np.where(np.less(k, 0), np.nan, np.floor(k) + 1), m)

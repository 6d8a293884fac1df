"""Polynomials: NumPy's old functions, with the highest power first, and the series of numpy.polynomial."""

from typing import Any

import numpy as np

from adgen.tracing.library import composite
from adgen.tracing.library.arguments import as_tuple, ensure, leave_data_to_library, limit
from adgen.tracing.library.intrinsics import constant, unsupported


def _coefficients(p: Any) -> Any:
    return np.atleast_1d(p) if np.ndim(p) <= 1 else unsupported("several polynomials at once")


@composite("numpy.polyval", as_written=True)
def polyval(p: Any, x: Any) -> Any:
    x = np.asarray(x)
    value = np.zeros(x.shape, int)
    for coefficient in _coefficients(p):
        value = value * x + coefficient
    return value


@composite("numpy.vander", as_written=True)
def vander(x: Any, N: Any = None, increasing: Any = False) -> Any:
    ensure(np.ndim(x) == 1, "x must be a one-dimensional array or sequence.")
    powers = np.arange(len(x) if N is None else N)
    return np.asarray(x)[:, None] ** (powers if constant(increasing, "increasing") else powers[::-1])


def _widened(p: Any, other: Any) -> Any:
    return np.concatenate([np.zeros(max(len(other) - len(p), 0), int), p])


@composite("numpy.polyadd", as_written=True)
def polyadd(a1: Any, a2: Any) -> Any:
    a1, a2 = _coefficients(a1), _coefficients(a2)
    return _widened(a1, a2) + _widened(a2, a1)


@composite("numpy.polysub", as_written=True)
def polysub(a1: Any, a2: Any) -> Any:
    return polyadd(a1, -_coefficients(a2))


def _product(first: Any, second: Any, highest: Any) -> Any:
    leave_data_to_library(first, second, in_loops=True)
    first, second = _coefficients(first), _coefficients(second)
    for factor in (first, second):
        message = "polymul drops a highest coefficient of zero, and its derivative with it: use np.convolve"
        limit(len(factor) == 1 or factor[highest] != 0, message)
    return np.convolve(first, second)


@composite("numpy.polymul")
def polymul(a1: Any, a2: Any) -> Any:
    return _product(a1, a2, 0)


@composite("numpy.polynomial.polynomial.polymul")
def series_product(c1: Any, c2: Any) -> Any:
    return _product(np.asarray(c1, float), c2, -1)


@composite("numpy.polyder", as_written=True)
def polyder(p: Any, m: Any = 1) -> Any:
    ensure(m >= 0, "Order of derivative must be positive")
    p = _coefficients(p)
    for _ in as_tuple(range(constant(m, "the order"))):
        p = p[:-1] * np.arange(1, len(p))[::-1]
    return p


@composite("numpy.polyint", as_written=True)
def polyint(p: Any) -> Any:
    p = _coefficients(p)
    return np.append(p / np.arange(1, len(p) + 1)[::-1], 0.0)


@composite("numpy.polynomial.polynomial.polyval", as_written=True)
def power_series(x: Any, c: Any) -> Any:
    return polyval(_coefficients(np.asarray(c, float))[::-1], x)


@composite("numpy.polynomial.polynomial.polyvander", as_written=True)
def power_basis(x: Any, deg: Any) -> Any:
    return np.atleast_1d(np.asarray(x, float))[..., None] ** np.arange(deg + 1)


def _orthogonal(module: str, prefix: str, following: Any) -> None:
    """`following(k, x, p, q)` is the polynomial of degree k + 1, from p of degree k and q of degree k - 1."""

    @composite(f"numpy.polynomial.{module}.{prefix}val", as_written=True)
    def series(x: Any, c: Any) -> Any:
        x, c = np.asarray(x, float), _coefficients(c)
        current, previous = np.ones(x.shape), np.zeros(x.shape)
        value = c[0] * current
        for k in range(len(c) - 1):
            current, previous = following(k, x, current, previous), current
            value = value + c[k + 1] * current
        return value

    @composite(f"numpy.polynomial.{module}.{prefix}vander", as_written=True)
    def basis(x: Any, deg: Any) -> Any:
        x = np.atleast_1d(np.asarray(x, float))
        columns, current, previous = np.ones((*x.shape, deg + 1)), np.ones(x.shape), np.zeros(x.shape)
        for k in range(deg):
            current, previous = following(k, x, current, previous), current
            columns[..., k + 1] = current
        return columns


_orthogonal("chebyshev", "cheb", lambda k, x, p, q: min(k + 1, 2) * x * p - q)
_orthogonal("legendre", "leg", lambda k, x, p, q: ((2 * k + 1) * x * p - k * q) / (k + 1))
_orthogonal("laguerre", "lag", lambda k, x, p, q: ((2 * k + 1 - x) * p - k * q) / (k + 1))
_orthogonal("hermite", "herm", lambda k, x, p, q: 2 * (x * p - k * q))
_orthogonal("hermite_e", "herme", lambda k, x, p, q: x * p - k * q)

"""Elementwise functions that are short formulas in the tape's own."""

from typing import Any

import numpy as np

from adgen.tracing.library import composite
from adgen.tracing.library.arguments import kind
from adgen.tracing.library.intrinsics import constant, unsupported

_LARGEST = float(np.finfo(float).max)


@composite("numpy.clip", as_written=True)
def clip(a: Any, a_min: Any = None, a_max: Any = None, *, min: Any = None, max: Any = None) -> Any:
    low, high = min if a_min is None else a_min, max if a_max is None else a_max
    a = np.array(a) if low is None else np.maximum(a, low)
    return a if high is None else np.minimum(a, high)


@composite("numpy.reciprocal")
def reciprocal(x: Any, /) -> Any:
    if kind(x) != "float":
        unsupported("the reciprocal of integers")
    return 1 / np.asarray(x)


@composite("numpy.fmax", as_written=True)
def fmax(x: Any, y: Any, /) -> Any:
    return np.maximum(np.where(np.isnan(x), y, x), np.where(np.isnan(y), x, y))


@composite("numpy.fmin", as_written=True)
def fmin(x: Any, y: Any, /) -> Any:
    return np.minimum(np.where(np.isnan(x), y, x), np.where(np.isnan(y), x, y))


@composite("numpy.fmod", as_written=True)
def fmod(x: Any, y: Any, /) -> Any:
    sign = np.where(np.less(x, 0), -1, 1)
    return sign * (sign * np.asarray(x) % np.abs(y))


@composite("numpy.divmod")
def quotient_and_remainder(x: Any, y: Any, /) -> Any:
    return np.floor_divide(x, y), np.remainder(x, y)


@composite("numpy.modf")
def modf(x: Any, /) -> Any:
    x = np.asarray(x, float)
    return np.where(np.isinf(x), 0.0, x - np.trunc(x)), np.trunc(x)


@composite("numpy.copysign", as_written=True)
def copysign(x: Any, y: Any, /) -> Any:
    x = np.asarray(x, float)
    return np.where(np.signbit(x) == np.signbit(y), x, -x)


@composite("numpy.heaviside", as_written=True)
def heaviside(x: Any, at_zero: Any, /) -> Any:
    return np.where(np.equal(x, 0), at_zero, 0.5 + 0.5 * np.sign(x))


@composite("numpy.logaddexp2", as_written=True)
def logaddexp2(x: Any, y: Any, /) -> Any:
    return np.logaddexp(np.multiply(x, np.log(2)), np.multiply(y, np.log(2))) / np.log(2)


@composite("numpy.ldexp", as_written=True)
def ldexp(x: Any, exponent: Any, /) -> Any:
    # In two steps, since the whole power may overflow where the product does not.
    half = np.floor_divide(exponent, 2)
    return np.asarray(x) * 2.0**half * 2.0 ** (exponent - half)


@composite("numpy.deg2rad", "numpy.radians", as_written=True)
def radians(x: Any, /) -> Any:
    return np.multiply(x, np.pi / 180)


@composite("numpy.rad2deg", "numpy.degrees", as_written=True)
def degrees(x: Any, /) -> Any:
    return np.multiply(x, 180 / np.pi)


@composite("numpy.sinc", as_written=True)
def sinc(x: Any) -> Any:
    # The derivatives of the quotient cancel near 0.
    angle = np.multiply(np.pi, x)
    is_small = np.abs(angle) < 0.1
    s, far = np.where(is_small, angle, 0.0) ** 2, np.where(is_small, 1.0, angle)
    series = 1 - s / 6 * (1 - s / 20 * (1 - s / 42 * (1 - s / 72 * (1 - s / 110))))
    return np.where(is_small, series, np.sin(far) / far)


def rounded(a: Any, decimals: Any = 0) -> Any:
    decimals = constant(decimals, "the number of decimals")
    if kind(a) != "float":
        return np.array(a) if decimals >= 0 and kind(a) == "int" else unsupported("this rounding of integers")
    scale = 10.0 ** abs(decimals)
    return np.rint(np.asarray(a) * scale) / scale if decimals >= 0 else np.rint(np.asarray(a) / scale) * scale


@composite("numpy.fix")
def fix(x: Any) -> Any:
    return np.trunc(x)


@composite("numpy.nan_to_num", as_written=True)
def nan_to_num(x: Any, copy: Any = True, nan: Any = 0.0, posinf: Any = None, neginf: Any = None) -> Any:
    x = np.array(x) if constant(copy, "copy") else np.asarray(x)
    if kind(x) != "float":
        return x
    bound = np.where(x > 0, _LARGEST if posinf is None else posinf, -_LARGEST if neginf is None else neginf)
    finite = np.where(np.isfinite(x), x, np.where(np.isnan(x), nan, bound))
    if not x.ndim:
        return finite
    x[...] = finite
    return x


@composite("numpy.isposinf")
def isposinf(x: Any) -> Any:
    return np.equal(x, np.inf)


@composite("numpy.isneginf")
def isneginf(x: Any) -> Any:
    return np.equal(x, -np.inf)


@composite("numpy.isclose", as_written=True)
def isclose(a: Any, b: Any, rtol: Any = 1e-5, atol: Any = 1e-8, equal_nan: Any = False) -> Any:
    a, b = np.asarray(a, float), np.asarray(b, float)
    close = (np.abs(a - b) <= atol + rtol * np.abs(b)) & np.isfinite(b) | (a == b)
    return close | np.isnan(a) & np.isnan(b) if constant(equal_nan, "equal_nan") else close


@composite("numpy.allclose", as_written=True)
def allclose(a: Any, b: Any, rtol: Any = 1e-5, atol: Any = 1e-8, equal_nan: Any = False) -> Any:
    return np.all(isclose(a, b, rtol, atol, equal_nan))

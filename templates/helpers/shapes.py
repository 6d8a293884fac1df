"""Derivatives of special functions in their shape parameters, which SciPy does not offer."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special


class _Taylor:
    """A power series in the changes of two parameters, cut off after given orders, for each entry of a vector."""

    __array_ufunc__ = None

    def __init__(self, terms: np.ndarray) -> None:
        self.terms = terms

    def linear(self, value: Any, by_first: float = 0.0, by_second: float = 0.0) -> "_Taylor":
        terms = np.zeros_like(self.terms)
        terms[0, 0], terms[1:2, 0], terms[0, 1:2] = value, by_first, by_second
        return _Taylor(terms)

    def __add__(self, other: Any) -> "_Taylor":
        return _Taylor(self.terms + (other if isinstance(other, _Taylor) else self.linear(other)).terms)

    def __mul__(self, other: Any) -> "_Taylor":
        if not isinstance(other, _Taylor):
            return _Taylor(self.terms * other)
        terms, (rows, columns) = np.zeros_like(self.terms), self.terms.shape[:2]
        for i in range(rows):
            for j in range(columns):
                terms[i:, j:] += self.terms[i, j] * other.terms[: rows - i, : columns - j]
        return _Taylor(terms)

    def inverse(self) -> "_Taylor":
        return self._composed(lambda k: 1.0, -1 / self.terms[0, 0]) * (1 / self.terms[0, 0])

    def exp(self) -> "_Taylor":
        return self._composed(lambda k: 1 / math.factorial(k), 1.0) * np.exp(self.terms[0, 0])

    def _composed(self, coefficient: Callable[[int], float], scale: Any) -> "_Taylor":
        """A power series in `scale` times all but the constant term."""
        change, order = self * scale, sum(self.terms.shape[:2]) - 2
        change.terms[0, 0] = 0.0
        result = self.linear(coefficient(order))
        for k in reversed(range(order)):
            result = result * change + coefficient(k)
        return result

    def gammaln(self, value: np.ndarray, by_first: float, by_second: float) -> "_Taylor":
        """Of a linear function of the parameters."""
        terms = np.zeros_like(self.terms)
        for i, j in np.ndindex(terms.shape[:2]):
            derivative = special.polygamma(i + j - 1, value) if i + j else special.gammaln(value)
            terms[i, j] = derivative * by_first**i * by_second**j / (math.factorial(i) * math.factorial(j))
        return _Taylor(terms)

    def is_negligible(self, total: "_Taylor") -> bool:
        """In every derivative: at an integer shape a continued fraction ends, but its derivatives go on."""
        return not np.any(np.abs(self.terms) > 1e-17 * np.abs(total.terms))

    def derivative(self) -> np.ndarray:
        rows, columns = self.terms.shape[:2]
        return self.terms[-1, -1] * math.factorial(rows - 1) * math.factorial(columns - 1)


def _continued_fraction(numerator: Callable[[int], _Taylor], one: _Taylor) -> _Taylor:
    """1 / (1 + d(1) / (1 + d(2) / (1 + ...))), as the sum of the differences of its convergents."""
    total = step = ratio = one
    was_negligible = False
    for k in range(1, 200_000):
        product = numerator(k) * ratio
        ratio = (product + 1.0).inverse()
        step = step * product * ratio * -1.0
        total = total + step
        if step.is_negligible(total) and was_negligible:
            return total
        was_negligible = step.is_negligible(total)
    return total * np.nan


def _gammainc_derivative(n: int, a: Any, x: Any) -> Any:
    """The n-th derivative of gammainc in a, for n > 0."""
    shapes, points = np.broadcast_arrays(np.asarray(a, dtype=np.float64), np.asarray(x, dtype=np.float64))
    valid = (shapes > 0) & (shapes < np.inf) & (points >= 0)
    result = np.where(valid, 0.0, np.nan)
    for is_upper in (False, True):
        chosen = valid & (points > 0) & (points < np.inf) & ((points > shapes + 4) == is_upper)
        if not chosen.any():
            continue
        a, x = shapes[chosen], points[chosen]
        one = _Taylor(np.zeros((n + 1, 1, len(a)))) + 1.0
        power = one.linear(a, 1) * np.log(x) + -x
        if is_upper:

            def numerator(k: int, a: Any = a, x: Any = x, one: _Taylor = one) -> _Taylor:
                return (one.linear((k + 1) // 2 - a, -1) if k % 2 else one * (k // 2)) * (1 / x)

            tail = (power + one.gammaln(a, 1, 0) * -1.0).exp() * _continued_fraction(numerator, one) * (-1 / x)
        else:
            total, term, k = one, one, 0
            while not term.is_negligible(total) and (k := k + 1) < 200_000:
                term = term * one.linear(a + k, 1).inverse() * x
                total = total + term
            tail = (power + one.gammaln(a + 1, 1, 0) * -1.0).exp() * total * (1.0 if k < 200_000 else np.nan)
        result[chosen] = tail.derivative()
    return result[()]


def _beta_lower_tail(i: int, j: int, a: np.ndarray, b: np.ndarray, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """A derivative of betainc(a, b, x) where y = 1 - x, for x below about the mean."""
    one = _Taylor(np.zeros((i + 1, j + 1, len(a)))) + 1.0

    def numerator(k: int) -> _Taylor:
        m = k // 2
        above = one.linear(-a - m, -1) * one.linear(a + b + m, 1, 1) if k % 2 else one.linear(b - m, 0, 1) * m
        return above * (one.linear(a + k - 1, 1) * one.linear(a + k, 1)).inverse() * x

    log_x, log_y = np.where(x < 0.5, np.log(x), np.log1p(-y)), np.where(x < 0.5, np.log1p(-x), np.log(y))
    log_beta = one.gammaln(a + 1, 1, 0) + one.gammaln(b, 0, 1) + one.gammaln(a + b, 1, 1) * -1.0
    front = (one.linear(a * log_x + b * log_y, log_x, log_y) + log_beta * -1.0).exp()
    return (front * _continued_fraction(numerator, one)).derivative()


def _betainc_derivative(i: int, j: int, a: Any, b: Any, x: Any, y: Any = None) -> Any:
    """betainc differentiated i times in a and j times in b, for i + j > 0. `y` is 1 - x, if that is known better."""
    given = (a, b, x, 1 - x if y is None else y)
    a, b, x, y = np.broadcast_arrays(*(np.asarray(operand, dtype=np.float64) for operand in given))
    valid = (a > 0) & (b > 0) & (a + b < np.inf) & (x >= 0) & (y >= 0)
    result, inside = np.where(valid, 0.0, np.nan), valid & (x > 0) & (y > 0)
    is_low = x * (b + 1) < y * (a + 1)
    if (low := inside & is_low).any():
        result[low] = _beta_lower_tail(i, j, a[low], b[low], x[low], y[low])
    if (high := inside & ~is_low).any():
        result[high] = -_beta_lower_tail(j, i, b[high], a[high], y[high], x[high])
    return result[()]


def _stdtr_derivative(n: int, a: Any, s: Any) -> Any:
    """The n-th derivative in a of stdtr(2 a, s sqrt(2 a)), for n > 0."""
    square = np.minimum(np.square(s), 1e308)
    return -0.5 * np.sign(s) * _betainc_derivative(n, 0, a, 0.5, 1 / (1 + square), square / (1 + square))


def _kve_derivative(n: int, v: Any, x: Any) -> Any:
    """The n-th derivative of kve in v, from the integral of exp(x - x cosh t) cosh(v t) by the trapezoid rule."""
    order, x = np.abs(v), np.where((x > 0) & np.isfinite(x + v), x, np.nan)
    step = np.minimum(0.2, 0.5 / np.sqrt(np.hypot(x, order)))
    total, k = np.zeros(np.shape(step)), 0
    while k := k + 1:
        t = k * step
        term = t**n * np.exp(order * t - 2 * x * np.sinh(0.5 * t) ** 2)
        total += term * (-np.expm1(-2 * order * t) if n % 2 else 1 + np.exp(-2 * order * t))
        if not np.any((term > 1e-18 * total) | (x * np.sinh(t) < order + n / t) & (total < np.inf)):
            break
    return (0.5 * step * total * (np.sign(v) if n % 2 else 1.0))[()]


def _ive_derivative(n: int, v: Any, x: Any) -> Any:
    """The n-th derivative of ive in v, from its power series, summed both ways from the largest term."""
    orders, points = np.broadcast_arrays(np.asarray(v, dtype=np.float64), np.asarray(x, dtype=np.float64))
    result = np.where((points == 0) & (orders > 0), 0.0, np.nan)
    chosen = (np.abs(orders) < 1e5) & (points > 0) & (points < 1e8)
    if chosen.any():
        v, x = orders[chosen], points[chosen]
        top, one = np.floor(0.5 * (np.hypot(v, x) - v)), _Taylor(np.zeros((n + 1, 1, len(v)))) + 1.0
        power = one.linear(v + 2 * top, 1) * np.log(0.5 * x) + (-x - special.gammaln(top + 1))
        total = up = down = (power + one.gammaln(v + top + 1, 1, 0) * -1.0).exp()
        for k in range(1, int(np.max(10 * np.sqrt(top) + 15 + 2 * np.maximum(-v, 0)))):
            up = up * one.linear(v + top + k, 1).inverse() * (0.25 * x**2 / (top + k))
            down = down * one.linear(v + top - k + 1, 1) * (4 * np.maximum(top - k + 1, 0) / x / x)
            total = total + up + down
        result[chosen] = total.derivative()
    return result[()]

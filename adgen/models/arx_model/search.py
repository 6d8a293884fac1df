"""The best stable polynomial: coordinate descent from many starts finds the basins, and a polish their floors."""

from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import Bounds

from adgen.models.arx_model import descent
from adgen.models.arx_model.descent import Array
from adgen.models.compiled import module_for
from adgen.optimize import least_squares, minimize

_STARTS, _EPOCHS, _FINALISTS = 200, 40, 4
_PAIRINGS, _ROUNDS = 16, 12
_GAUSS_STEPS, _NEWTON_STEPS = 10, 100
_GAIN = 1e-10  # relative; a smaller one is not pursued


class Optimum(NamedTuple):
    factors: Array
    value: float
    is_settled: bool


def residuals(point: Array, T: Array) -> Array:
    """A point has a row for each factor: s as a share of the triangle's width at d, and d. So it lies in a box."""
    product = np.zeros(2 * len(point) + 1)
    product[0] = 1
    for share, d in point:
        earlier = product.copy()
        product[1:] -= share * (1 + d) * earlier[:-1]
        product[2:] += d * earlier[:-2]
    return T @ product[: T.shape[1]]


def sum_of_squares(point: Array, T: Array) -> float:
    return np.sum(residuals(point, T) ** 2)


def _example() -> tuple[Array, Array]:
    return np.linspace(-0.5, 0.7, 6).reshape(3, 2), np.cos(np.arange(42.0)).reshape(6, 7)


def resolution(T: Array, polynomial: Array) -> float:
    """The smallest change of |T A|^2 that matters, and that rounding does not hide."""
    size, rounding = (
        np.linalg.norm(T @ polynomial),
        np.finfo(float).eps * np.linalg.norm(np.abs(T) @ np.abs(polynomial)),
    )
    return float(_GAIN * size**2 + 4 * rounding * (size + rounding))


def _polished(T: Array, factors: Array) -> Array:
    s, d = factors[0].T
    point = np.clip(np.c_[2 * s / np.where(d > -1, 1 + d, 1.0), d], -1, 1)
    is_fixed = np.arange(point.size) >= T.shape[1] - 1
    options: dict[str, Any] = {"args": (T,), "bounds": Bounds(-1, 1), "fixed": is_fixed}
    result = least_squares(module_for(residuals, _example, backend="numpy"), point, maxiter=_GAUSS_STEPS, **options)
    if not result.success:
        # Equal factors, which the best fit often has, make the Jacobian singular. Only the Hessian sees that valley.
        module = module_for(sum_of_squares, _example, backend="numpy")
        result = minimize(module, result.x, maxiter=_NEWTON_STEPS, **options)
    share, d = result.x.T
    return np.c_[share * (1 + d) / 2, d][None]


def _descended(T: Array, factors: Array, epochs: int, random: np.random.Generator) -> Array:
    """With the best start first."""
    for _ in range(epochs):
        factors = descent.epoch(T, factors, random)
    return factors[np.argsort(descent.sums_of_squares(T, factors))]


def settled(T: Array, factors: Array, random: np.random.Generator) -> Optimum:
    """From one start. The polish cannot change the pairing, so the two take turns until neither gains."""
    value = np.inf
    for _ in range(_ROUNDS):
        polished = _polished(T, factors)
        last, value = value, descent.sums_of_squares(T, polished)[0]
        if last - value <= resolution(T, descent.polynomials(polished)[0, : T.shape[1]]):
            return Optimum(polished, value, True)
        factors = _descended(T, np.repeat(polished, _PAIRINGS, axis=0), 3, random)[:1]
    return Optimum(polished, value, False)


def best_stable(T: Array, free_poles: Array, random: np.random.Generator) -> Optimum:
    """`free_poles` are those of least squares. Drawn into the disc, they are one of the starts."""
    nearest = descent.factors_of(free_poles / np.maximum(np.abs(free_poles), 1))
    starts = descent.random_factors(random, _STARTS, len(free_poles))
    factors = _descended(T, starts, _EPOCHS, random)
    finalists = [_descended(T, nearest, 3, random)[0], *_distinct(factors)]
    return min((settled(T, one[None], random) for one in finalists), key=lambda optimum: optimum.value)


def _distinct(factors: Array) -> list[Array]:
    """The best few that are not close to a better one."""
    chosen: list[Array] = []
    coefficients, is_left = descent.polynomials(factors), np.ones(len(factors), bool)
    while is_left.any() and len(chosen) < _FINALISTS:
        best = np.argmax(is_left)
        chosen.append(factors[best])
        is_left &= np.linalg.norm(coefficients - coefficients[best], axis=1) > 0.05 * np.linalg.norm(coefficients[best])
    return chosen

"""CTSM's finite differences (1.142) to (1.145), for a function that cannot be traced."""

import copy
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from adgen.isolation import copied
from adgen.optimize.functions import DOMAIN_ERRORS, EPSILON, Array, Function, Plain


class Differences(Function):
    """Forward differences until `sharpen`, then central ones. No point outside the bounds is tried."""

    is_exact = False

    def __init__(self, function: Plain, start: Array, lower: Array, upper: Array) -> None:
        self.function, self.lower, self.upper = replace(function, data=tuple(map(copied, function.data))), lower, upper
        # A step in proportion to the parameter, as printed, vanishes at zero.
        self.typical = np.where(start == 0, 1.0, np.minimum(np.abs(start), 1.0))
        self.is_central = False
        self.is_vector = np.ndim(function(start)) > 0

    @property
    def data(self) -> tuple:  # type: ignore[override]
        return self.function.data

    def with_data(self, data: tuple) -> Function:
        other = copy.copy(self)
        other.function = replace(self.function, data=data)
        return other

    def values(self, x: Array) -> Array:
        return np.asarray(self.function(x), float).ravel()

    def sharpen(self) -> bool:
        was_central, self.is_central = self.is_central, True
        return not was_central

    def jacobian(self, x: Array) -> Array:
        return self._slopes(self.values, x, 1 / 3 if self.is_central else 1 / 2, self.is_central)

    def hessian(self, x: Array, w: Array) -> Array:
        hessian = self._slopes(lambda point: w @ self._slopes(self.values, point, 1 / 4, True), x, 1 / 4, True)
        return (hessian + hessian.T) / 2

    def _slopes(self, function: Callable[[Array], Array], x: Array, power: float, is_central: bool) -> Array:
        centre = function(x)

        def change(index: int, step: float) -> Array:
            point = x.copy()
            point[index] += step
            try:
                if self.lower[index] <= point[index] <= self.upper[index]:
                    return function(point) - centre
            except DOMAIN_ERRORS:
                pass
            return np.full(centre.shape, np.nan)

        def slope(index: int, step: float) -> Array:
            if is_central and np.isfinite(central := change(index, step) - change(index, -step)).all():
                return central / (2 * step)
            for side in (step, -step):
                one = change(index, side)
                one_sided = 2 * one - change(index, 2 * side) / 2 if is_central else one
                if np.isfinite(one_sided).all():
                    break
            return one_sided / side

        steps = (x + EPSILON**power * np.maximum(np.abs(x), self.typical)) - x  # exactly representable
        columns = [slope(i, step) if self.lower[i] < self.upper[i] else 0 * centre for i, step in enumerate(steps)]
        return np.column_stack(columns)

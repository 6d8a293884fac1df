"""Judge's method of Lagrange multipliers (B.3.3): a stationary point of the Lagrangian, by least squares."""

import numpy as np

from adgen.optimize.functions import Array
from adgen.optimize.mappings import regression
from adgen.optimize.objectives import Objective, remembered
from adgen.optimize.penalties import natural_stiffness
from adgen.optimize.quadratics import finite
from adgen.optimize.regions import Constraints, sizes_of


class Stationarity(Objective):
    """The squared gradient of the Lagrangian in the parameters and the multipliers, each row free of units."""

    is_squares = True

    def __init__(self, inner: Objective, constraints: Constraints, x: Array) -> None:
        self.inner, self.constraints, self.count, self.is_exact = inner, constraints, len(x), inner.is_exact
        stiffness, unit = natural_stiffness(inner, constraints, x, np.abs(x))
        self.weights = np.r_[sizes_of(x) / unit, np.sqrt(stiffness / unit)]
        self.start = np.r_[x, -regression(finite(constraints.jacobian(x)).T, finite(inner.gradient(x)))]

    @remembered
    def terms(self, both: Array) -> Array:
        x, multipliers = np.split(both, [self.count])
        gradient = self.inner.gradient(x) + multipliers @ self.constraints.jacobian(x)
        return self.weights * np.r_[gradient, self.constraints.values(x)]

    @remembered
    def jacobian(self, both: Array) -> Array:
        x, multipliers = np.split(both, [self.count])
        hessian, rows = self.inner.hessian(x) + self.constraints.hessian(x, multipliers), self.constraints.jacobian(x)
        return self.weights[:, None] * np.block([[hessian, rows.T], [rows, np.zeros((len(rows), len(rows)))]])

    def value(self, both: Array) -> float:
        value = float(self.terms(both) @ self.terms(both))
        return value if np.isfinite(value + self.inner.value(both[: self.count])) else np.inf

    def gradient(self, both: Array) -> Array:
        return 2 * self.terms(both) @ self.jacobian(both)

    def information(self, both: Array) -> Array:
        return 2 * self.jacobian(both).T @ self.jacobian(both)

    def hessian(self, both: Array) -> Array:
        """Exact where the residuals vanish, as they do at the solution."""
        return self.information(both)

    def hvp(self, both: Array, v: Array) -> Array:
        return 2 * (self.jacobian(both) @ v) @ self.jacobian(both)

    def original(self, both: Array) -> tuple[Array, float]:
        return self.inner.original(both[: self.count])

    def sharpen(self) -> bool:
        if changed := self.inner.sharpen():
            self.forget()
        return changed

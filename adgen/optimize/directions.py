"""Judge's direction rules: a direction is minus a matrix P times the gradient (B.2.4)."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.linalg

from adgen.optimize.functions import Array
from adgen.optimize.objectives import Objective
from adgen.optimize.quadratics import curvature_scale, finite, norm
from adgen.optimize.regions import Region, sizes_of

MODIFICATIONS = ("greenstadt", "bard", "none")


def _spectral(matrix: Array, function: Callable[[Array], Array], columns: Array, scale: Array | None = None) -> Array:
    """Apply a function that is like an inverse to the eigenvalues of a scaled matrix, and multiply."""
    scale = sizes_of(curvature_scale(matrix) if scale is None else scale)
    eigenvalues, vectors = np.linalg.eigh(finite(matrix / scale / scale[:, None]))
    vectors = vectors / scale[:, None]
    return (vectors * function(eigenvalues)) @ (vectors.T @ columns)


class Direction:
    """Steepest descent, on which the other rules build. Unless `is_guarded`, a rule is as textbooks print it."""

    step_rule = "soft"
    has_length = False  # a full step is a natural first trial

    def __init__(self, objective: Objective, region: Region, is_guarded: bool, options: dict[str, Any]) -> None:
        self.objective, self.region, self.is_guarded, self.options = objective, region, is_guarded, options
        self.is_fresh = True
        self.multipliers = np.zeros(len(region.constraints))  # of the constraints along which it slides

    def times(self, x: Array, columns: Array) -> Array:
        """P times a vector or a matrix."""
        return columns

    def bend(self, x: Array, direction: Array) -> Array:
        """For a rule that is more than a matrix."""
        return direction

    def learn(self, x: Array, new_x: Array, gradient_change: Array) -> None:
        pass

    def restart(self) -> bool:
        """After a failed step. Whether the next direction will differ."""
        was_fresh, self.is_fresh = self.is_fresh, True
        return not was_fresh


class Newton(Direction):
    """(B.2.7), with the eigenvalues of the Hessian, scaled to a unit diagonal, modified by (B.2.40) or (B.2.41)."""

    step_rule, has_length = "halving", True

    def matrix(self, x: Array) -> Array:
        return finite(self.objective.hessian(x))

    def times(self, x: Array, columns: Array) -> Array:
        return _spectral(self.curved(x), self._inverted, columns)

    def curved(self, x: Array) -> Array:
        return self.matrix(x) - finite(self.region.constraints.hessian(x, self.multipliers))

    def _inverted(self, eigenvalues: Array) -> Array:
        modification = self.options.get("modification", "greenstadt" if self.is_guarded else "none")
        if modification == "none":
            return np.where(eigenvalues == 0, 0.0, 1 / eigenvalues)
        # Projection subtracts multiples of P's columns, so it cannot have them as large.
        least = 1e-9 if self.region.has_bounds or self.region.constraints else 1e-14
        epsilon, mu, eta = (self.options.get(*pair) for pair in (("epsilon", least), ("mu", 1e-8), ("eta", 1.0)))
        inverses = np.maximum(1 / np.maximum(np.abs(eigenvalues), epsilon), mu)
        return inverses if modification == "greenstadt" else np.where(np.abs(eigenvalues) > epsilon, inverses, eta)


class Scoring(Newton):
    """Gauss (B.2.23), scoring (B.2.27) and BHHH, which differ in what the objective gives as its information."""

    def matrix(self, x: Array) -> Array:
        return finite(self.objective.information(x))


class Bhhh(Scoring):
    step_rule = "soft"  # the outer product may be out by a large factor


class BrownDennis(Scoring):
    """(B.2.35), with a secant estimate (B.2.34) of each residual's Hessian."""

    hessians: Array

    def matrix(self, x: Array) -> Array:
        if self.is_fresh:
            return super().matrix(x)
        curvature = np.tensordot(self.objective.terms(x), self.hessians, 1)
        return finite(super().matrix(x) + curvature + curvature.T)

    def learn(self, x: Array, new_x: Array, gradient_change: Array) -> None:
        step, before = new_x - x, self.objective.jacobian(x)
        if self.is_fresh:
            self.hessians, self.is_fresh = np.zeros((*before.shape, len(x))), False
        misses = self.objective.jacobian(new_x) - before - self.hessians @ step
        self.hessians += misses[:, :, None] * step / (step @ step)


class HillClimbing(Newton):
    """(B.2.38). The multiple of the matrix's diagonal that is added sets the length of the step too."""

    step_rule = "damping"
    damping, scale = 1e-3, np.zeros(1)

    def times(self, x: Array, columns: Array) -> Array:
        matrix = self.curved(x)
        scale = np.maximum(curvature_scale(matrix), self.scale)
        self.next_scale = 0.7 * scale
        return _spectral(matrix, lambda values: 1 / (values + self.damping - 2 * min(values[0], 0.0)), columns, scale)

    def learn(self, x: Array, new_x: Array, gradient_change: Array) -> None:
        self.damping, self.scale = max(self.damping / 10, 1e-15), self.next_scale

    def restart(self) -> bool:
        self.damping *= 4
        return self.damping < 1e20


class Marquardt(HillClimbing, Scoring):
    """(B.2.37)."""


class Jacobi(Direction):
    """(B.2.44): each parameter takes its own Newton step, the others held. Or the user's `update` is iterated."""

    step_rule, has_length = "halving", True

    def times(self, x: Array, columns: Array) -> Array:
        return (columns.T / self._guarded(np.diag(self.objective.hessian(x)))).T

    def _guarded(self, curvatures: Array) -> Array:
        return sizes_of(finite(curvatures)) if self.is_guarded else curvatures

    def bend(self, x: Array, direction: Array) -> Array:
        update: Callable[[Array], Array] | None = self.options.get("update")
        return update(x) - x if update else direction


class GaussSeidel(Jacobi):
    """(B.2.45): each parameter in turn, with the others at their newest values."""

    def bend(self, x: Array, direction: Array) -> Array:
        if self.region.constraints:
            return direction
        point, update = x.copy(), self.options.get("update")
        for index in range(len(x)):
            unit = (np.arange(len(x)) == index) * 1.0
            if update:
                step = unit * (update(point) - point)
            else:
                step = (
                    -unit
                    * self.objective.gradient(point)[index]
                    / self._guarded(self.objective.hvp(point, unit))[index]
                )
            value = self.objective.value(point) if self.is_guarded else np.inf
            trials = (self.region.clip(point + step / 2**halvings) for halvings in range(50))
            point = next((trial for trial in trials if self.objective.value(trial) <= value), point)
        return point - x


class ConjugateGradient(Direction):
    """Fletcher and Reeves (B.2.42), restarted every `restart` steps and where the gradients lose orthogonality."""

    step_rule, age = "exact", 0
    steepest: Array
    last: Array

    def bend(self, x: Array, direction: Array) -> Array:
        period = self.options.get("restart", max(len(x), 2))
        if self.is_fresh or self.age >= period or abs(direction @ self.steepest) > 0.2 * (direction @ direction):
            self.is_fresh, self.age, self.last = True, 0, direction
        else:
            self.last = direction + (norm(direction) / norm(self.steepest)) ** 2 * self.last
        self.steepest = direction
        return self.last

    def learn(self, x: Array, new_x: Array, gradient_change: Array) -> None:
        self.is_fresh, self.age = False, self.age + 1


class VariableMetric(Direction):
    """(B.2.14). P starts as the identity. After a failure it starts again, from the Hessian's diagonal."""

    has_failed = False
    matrix: Array

    @property
    def has_length(self) -> bool:  # type: ignore[override]
        return self.has_failed or not self.is_fresh

    def _first(self, x: Array) -> Array:
        if not self.has_failed:
            return np.ones(len(x))
        slopes = np.abs(finite(self.objective.gradient(x))) / sizes_of(x)
        curvatures = np.abs(finite(np.diag(self.objective.hessian(x))))
        return 1 / sizes_of(np.where(curvatures > 0, curvatures, slopes))

    def times(self, x: Array, columns: Array) -> Array:
        return (columns.T * self._first(x)).T if self.is_fresh else self.solve(columns)

    def learn(self, x: Array, new_x: Array, gradient_change: Array) -> None:
        step = new_x - x
        if self.is_fresh:
            if self.is_guarded and not step @ gradient_change > 0:
                return
            # The identity has no units; the first step's curvature gives it the objective's.
            is_scaled = self.is_guarded and not self.has_failed
            self.begin(self._first(x) * (step @ step / (step @ gradient_change) if is_scaled else 1))
            self.is_fresh = False
        self.update(step, gradient_change)

    def restart(self) -> bool:
        had_failed, self.has_failed = self.has_failed, True
        return super().restart() or not had_failed

    def begin(self, diagonal: Array) -> None:
        self.matrix = np.diag(diagonal)

    def solve(self, columns: Array) -> Array:
        return self.matrix @ columns

    def update(self, step: Array, change: Array) -> None:
        raise NotImplementedError


class RankOne(VariableMetric):
    """(B.2.18), skipped where its denominator vanishes. P may be indefinite, so (B.2.40) guards the direction."""

    def solve(self, columns: Array) -> Array:
        if not self.is_guarded:
            return super().solve(columns)
        scale = sizes_of(curvature_scale(finite(self.matrix)))
        return _spectral(self.matrix, np.abs, (columns.T * scale**2).T, scale) * (
            scale**2 if columns.ndim == 1 else scale[:, None] ** 2
        )

    def update(self, step: Array, change: Array) -> None:
        miss = step - self.matrix @ change
        if abs(miss @ change) > 1e-8 * np.abs(miss) @ np.abs(change):
            self.matrix += np.outer(miss, miss) / (miss @ change)


class Dfp(VariableMetric):
    """(B.2.19), which recovers slowly from anything but exact steps, and so is restarted now and then."""

    step_rule, age = "exact", 0

    def learn(self, x: Array, new_x: Array, gradient_change: Array) -> None:
        super().learn(x, new_x, gradient_change)
        self.age += 1
        if self.is_guarded and self.age % (20 + 5 * len(x)) == 0:
            self.is_fresh = True

    def update(self, step: Array, change: Array) -> None:
        if step @ change > 0:
            image = self.matrix @ change
            self.matrix += np.outer(step, step) / (step @ change) - np.outer(image, image) / (change @ image)


class Bfgs(VariableMetric):
    """Fischer's (3.3)."""

    def update(self, step: Array, change: Array) -> None:
        if (curvature := step @ change) > 0:
            image = self.matrix @ change
            self.matrix += (1 + change @ image / curvature) / curvature * np.outer(step, step)
            self.matrix -= (np.outer(step, image) + np.outer(image, step)) / curvature


class FactoredBfgs(VariableMetric):
    """CTSM's (1.146), on the factors of B = L D L' (1.148)."""

    def begin(self, diagonal: Array) -> None:
        self.lower, self.diagonal = np.eye(len(diagonal)), 1 / diagonal

    def _forward(self, columns: Array) -> Array:
        return scipy.linalg.solve_triangular(self.lower, columns, lower=True, unit_diagonal=True, check_finite=False)

    def solve(self, columns: Array) -> Array:
        half = (self._forward(columns).T / self.diagonal).T
        return scipy.linalg.solve_triangular(self.lower.T, half, unit_diagonal=True, check_finite=False)

    def update(self, step: Array, change: Array) -> None:
        if (curvature := step @ change) > 0:
            image = self.lower @ (self.diagonal * (step @ self.lower))
            self._add(change, curvature)
            self._add(image, -step @ image)

    def _add(self, vector: Array, divisor: float) -> None:
        """Add the outer product of `vector` over `divisor`, by Fletcher and Powell's composite t-method."""
        solved = self._forward(vector)
        terms = solved**2 / self.diagonal
        sums = divisor + np.r_[0.0, np.cumsum(terms)]
        if divisor < 0:  # summed from the end, they cannot round to a matrix that is not positive definite
            sums = min(sums[-1], 1e-15 * divisor) - np.r_[np.cumsum(terms[::-1])[::-1], 0.0]
        factors = solved / (self.diagonal * sums[1:])
        rests = vector[:, None] - np.cumsum(self.lower * solved, axis=1)
        self.lower = self.lower + np.tril(rests * factors, -1)
        self.diagonal = self.diagonal * sums[1:] / sums[:-1]


RULES: dict[str, type[Direction]] = {
    "steepest-descent": Direction,
    "newton": Newton,
    "hill-climbing": HillClimbing,
    "rank-one": RankOne,
    "dfp": Dfp,
    "bfgs": Bfgs,
    "ctsm": FactoredBfgs,
    "conjugate-gradient": ConjugateGradient,
    "scoring": Scoring,
    "bhhh": Bhhh,
    "jacobi": Jacobi,
    "gauss-seidel": GaussSeidel,
    "gauss": Scoring,
    "marquardt": Marquardt,
    "brown-dennis": BrownDennis,
}

"""Constraints as terms added to the objective (Judge B.3), for any method that takes none."""

from collections.abc import Callable

import numpy as np

from adgen.optimize.functions import Array
from adgen.optimize.objectives import Derived, Objective, remembered
from adgen.optimize.quadratics import DENSE_PARAMETERS, finite, sampled_scale
from adgen.optimize.regions import Constraints, sizes_of

Solver = Callable[[Objective, Array], Array]


class Penalised(Derived):
    """The objective, plus `stiffness / 2` times the squared violations of the constraints shifted by `multipliers`.

    With no multipliers that is the penalty (B.3.17), and with them the augmented Lagrangian (B.3.7). Rows that have
    `barriers` get the logarithmic (B.3.10) or, with `is_inverse`, the inverse barrier (B.3.9) instead.
    """

    def __init__(
        self,
        inner: Objective,
        constraints: Constraints,
        stiffness: Array,
        multipliers: Array,
        barriers: Array,
        is_inverse: bool,
        allowance: Array,
    ) -> None:
        super().__init__(inner)
        self.constraints, self.stiffness, self.multipliers = constraints, stiffness, multipliers
        self.barriers, self.is_inverse, self.allowance = barriers, is_inverse, allowance

    @remembered
    def terms_added(self, x: Array) -> tuple[Array, Array, Array]:
        """For each constraint: its term, and the term's first and second derivative by the constraint."""
        q, stiffness, weights = self.constraints.values(x), self.stiffness, self.barriers
        slopes = stiffness * q - self.multipliers
        binds = self.constraints.is_equality | ~(slopes > 0)
        terms = np.where(binds, q * (stiffness * q / 2 - self.multipliers), -(self.multipliers**2) / (2 * stiffness))
        if self.is_inverse:
            barrier = weights / q, -weights / q**2, 2 * weights / q**3
        else:
            barrier = -weights * np.log(q), -weights / q, weights / q**2
        value, first, second = np.where(weights > 0, barrier, (terms, slopes * binds, stiffness * binds))
        return np.where((weights > 0) & ~(q > 0), np.inf, value), first, second

    def value(self, x: Array) -> float:
        added = self.terms_added(x)[0].sum()
        if not np.isfinite(added) or np.any(self.constraints.violations(x) > self.allowance):
            return np.inf
        return self.inner.value(x) + float(added)

    def gradient(self, x: Array) -> Array:
        return self.inner.gradient(x) + self.terms_added(x)[1] @ self.constraints.jacobian(x)

    @remembered
    def _added_hessian(self, x: Array) -> Array:
        (_, first, second), rows = self.terms_added(x), self.constraints.jacobian(x)
        return rows.T * second @ rows + self.constraints.hessian(x, first)

    def hessian(self, x: Array) -> Array:
        return self.inner.hessian(x) + self._added_hessian(x)

    def information(self, x: Array) -> Array:
        """(B.3.6)."""
        return self.inner.information(x) + self._added_hessian(x)

    def hvp(self, x: Array, v: Array) -> Array:
        (_, first, second), rows = self.terms_added(x), self.constraints.jacobian(x)
        return self.inner.hvp(x, v) + (second * (rows @ v)) @ rows + self.constraints.hvp(x, first, v)


class StrictlyFeasible(Derived):
    """Fischer's feasibility control (3.2a): a step that leaves the inequalities is refused."""

    def __init__(self, inner: Objective, constraints: Constraints) -> None:
        super().__init__(inner)
        self.constraints, self.is_squares = constraints, inner.is_squares

    def value(self, x: Array) -> float:
        return self.inner.value(x) if np.all(self.constraints.values(x) > 0) else np.inf


def natural_stiffness(objective: Objective, constraints: Constraints, x: Array, reach: Array) -> tuple[Array, float]:
    """For each constraint, the stiffness that matches the objective's own across it; and the objective's scale."""
    size = sizes_of(reach)
    if len(x) <= DENSE_PARAMETERS:
        curvatures = np.abs(np.diag(finite(objective.hessian(x))))
    else:
        curvatures = sampled_scale(lambda v: objective.hvp(x, v), 1 / size, 12) ** 2
    slopes = np.abs(finite(objective.gradient(x)))
    changes = curvatures * reach**2 + slopes * reach
    newton = np.where(curvatures > 0, slopes**2 / curvatures, 0.0)
    unit = float(np.max(changes + newton * (reach == 0))) or float(np.max(slopes)) or abs(objective.value(x)) or 1.0
    # A parameter that has only been zero takes its size from the objective.
    implied = curvatures + slopes**2 / unit
    size = np.where((reach == 0) & (implied > 0), np.sqrt(unit / implied), size)
    changes = curvatures * size**2 + slopes * size
    changes = np.where(changes > 1e-6 * unit, changes, 1e-2 * unit)
    give = (finite(constraints.jacobian(x)) * size) ** 2 @ (1 / changes) + finite(constraints.values(x)) ** 2 / unit
    return 1 / sizes_of(give), unit


def in_rounds(solve: Solver, objective: Objective, constraints: Constraints, x: Array, technique: str) -> Array:
    """Minimise again and again, with stiffer penalties, weaker barriers and better multipliers."""
    has_barrier = ~constraints.is_equality & technique.endswith("barrier")
    is_inverse, learns = technique == "inverse-barrier", not technique.endswith("penalty")
    size, reach, multipliers = sizes_of(x), np.abs(x), np.zeros(len(constraints))
    natural, unit = natural_stiffness(objective, constraints, x, reach)
    weights = has_barrier * unit / len(constraints) * (np.abs(constraints.values(x)) if is_inverse else 1.0)
    firmness, weakness, last_error = 10.0, 0.1, np.inf
    while firmness < 1e14:
        # Far outside the constraints the objective may fall without end. Such a round is done again, stiffer.
        allowance = 10 * (constraints.violations(x) + np.maximum(constraints.sizes(x, size), np.sqrt(unit / natural)))
        stiffness = firmness * natural
        penalised = Penalised(objective, constraints, stiffness, multipliers, weakness * weights, is_inverse, allowance)
        new_x = solve(penalised, x)
        if np.any(constraints.violations(new_x) > 0.5 * allowance):
            firmness *= 10
            continue
        has_moved, x = not np.array_equal(x, new_x), new_x
        reach = np.maximum(reach, np.abs(x))
        size = sizes_of(reach)
        estimates, q = -penalised.terms_added(x)[1], constraints.values(x)
        misses = np.where(has_barrier, 0.0, np.abs(estimates - multipliers) / stiffness)
        scales = sizes_of(constraints.sizes(x, np.maximum(np.abs(x), 1e-3 * size)))
        error = float(np.max(misses / scales))
        # A barrier is done when each constraint is either met with equality or hardly felt.
        felt = estimates * scales / (np.abs(objective.gradient(x)) @ size + 1e-6 * unit)
        gap = float(np.max(has_barrier * np.minimum(q / scales, felt)))
        if (error < (1e-12 if learns else 1e-9) and gap < 1e-9) or (not has_moved and max(error, gap) < 1e-7):
            break
        if learns:
            multipliers = np.where(has_barrier, 0.0, estimates)
        if has_barrier.any() and weakness < 1e-40:
            break
        weakness /= 100 if is_inverse else 10
        if error >= 1e-12 and (not learns or error > last_error / 20):
            firmness *= 10
        last_error = error
        natural = np.maximum(natural_stiffness(objective, constraints, x, reach)[0], natural / 100)
    return x

"""From a start to a verdict: the method, and the technique that keeps it to the constraints."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import scipy.linalg

from adgen.errors import AdgenError
from adgen.optimize import borrowed, ctsm, searches
from adgen.optimize.descent import Descent
from adgen.optimize.directions import RULES
from adgen.optimize.faces import Face
from adgen.optimize.functions import Array
from adgen.optimize.lagrange import Stationarity
from adgen.optimize.mappings import Affine, Mapped, Unbounded
from adgen.optimize.objectives import Objective
from adgen.optimize.penalties import StrictlyFeasible, in_rounds
from adgen.optimize.quadratics import DENSE_PARAMETERS
from adgen.optimize.regions import Region, sizes_of
from adgen.optimize.runs import Run
from adgen.optimize.trust import TrustRegion
from adgen.optimize.verdicts import Judge, Verdict

SEARCHES = ("grid", "random")
_IN_ROUNDS = ("augmented-lagrangian", "penalty", "exterior-penalty", "log-barrier", "inverse-barrier")
_IN_STEPS = ("projection", "gradient-projection")
TECHNIQUES = ("auto", *_IN_ROUNDS, *_IN_STEPS, "reparameterisation", "lagrange", "feasible-steps")


@dataclass(frozen=True)
class Method:
    name: str = "auto"
    line_search: str = "auto"
    technique: str = "auto"
    options: dict[str, Any] = field(default_factory=dict)
    seed: int | None = 0

    @property
    def in_scipy(self) -> str | None:
        name = self.name.removeprefix("scipy:")
        return name if name != self.name or name in ("powell", "nelder-mead") else None


class Solver:
    def __init__(self, objective: Objective, region: Region, names: Sequence[str], method: Method, run: Run) -> None:
        self.objective, self.region, self.names, self.method, self.run = objective, region, names, method, run
        self.diagnostics: dict[str, Array] = {}
        run.is_finished = self._is_finished

    @property
    def reach(self) -> Array:
        return self.run.reach[self.run.varied]

    def solve(self, x: Array) -> tuple[Array, Verdict]:
        objective, region, method = self.objective, self.region, self.method
        self.start = x
        if method.name in SEARCHES and len(x):
            box, points = searches.search_box(region, x), method.options.get("points")
            trials = (
                searches.grid(box, points)
                if method.name == "grid"
                else searches.scattered(box, points or searches.POINTS, method.seed)
            )
            x = searches.lowest(objective, region, x, trials, self.run)
            self.method = replace(method, name="auto", options={})
        x = self._usable(x)
        self.start_value = objective.value(x)
        if self.start_value == np.inf or not len(x) or not method.options.get("polish", True):
            return x, self._judge(x)
        if method.name == "ctsm" and method.technique == "auto" and region.has_bounds and not region.constraints:
            return self._ctsm(x)
        if self.method.name == "auto" and method.technique == "auto":
            return self._persist(x)
        x, verdict = self._settled(self._constrained(x, self._technique()))
        if method.technique == "feasible-steps" and verdict.name == "stalled" and self._is_at_boundary(x):
            verdict.message += " Feasible steps cannot follow the boundary that they have met: choose log-barrier."
        return x, verdict

    def _is_at_boundary(self, x: Array) -> bool:
        limits = self.region.all_constraints()
        return bool(np.any(limits.values(x) <= 1e-6 * limits.sizes(x, sizes_of(self.reach))))

    def _usable(self, x: Array) -> Array:
        """A start on a bound or outside the constraints may be outside the objective's domain too."""
        objective, region = self.objective, self.region

        def is_usable(point: Array) -> bool:
            is_direct = self.method.in_scipy and not borrowed.takes(self.method.in_scipy, "jac")
            return objective.value(point) < np.inf and bool(is_direct or np.isfinite(objective.gradient(point)).all())

        if not (region.has_bounds or region.constraints) or is_usable(x):
            return x
        return next(filter(is_usable, (region.inside(x, 1e-2), self._interior(x))), x)

    def _interior(self, x: Array) -> Array:
        """A point near x that meets the inequalities strictly; NaN if none is found."""
        limits = self.region.all_constraints()
        if np.all((limits.values(x) > 0) | limits.is_equality):
            return x
        for margin in (1e-2, 1e-4, 1e-8):
            core = replace(
                Region.everywhere(len(x)), constraints=limits.tightened(margin * limits.sizes(x, sizes_of(x)))
            )
            if np.isfinite(point := core.project(x, size=sizes_of(x))).all():
                return point
        return np.full(len(x), np.nan)

    def _technique(self) -> str:
        method, region = self.method, self.region
        if method.technique != "auto":
            return method.technique
        if not region.constraints:
            return "native" if self._takes("bounds") or not region.has_bounds else "augmented-lagrangian"
        return "native" if self._takes("constraints") else "augmented-lagrangian"

    def _takes(self, what: str) -> bool:
        return borrowed.takes(name, what) if (name := self.method.in_scipy) else what == "bounds"

    def _descend(self, objective: Objective, region: Region, x: Array, slides: bool = True) -> Array:
        """One minimisation by the method, within a region that it takes."""
        method = self.method
        if method.in_scipy:
            return borrowed.Borrowed(method.in_scipy, objective, region, self.run, method.options).solve(x)
        name = method.name
        if name == "auto":
            if method.line_search == "auto" and method.technique not in _IN_STEPS:
                if objective.is_exact or objective.is_squares:
                    return TrustRegion(objective, region, x, self.run).solve()
            is_newton = objective.is_exact and not (slides and region.constraints)  # the Hessian may be singular
            name = "gauss" if objective.is_squares else "newton" if is_newton else "ctsm"
        rule = RULES[name](objective, region, method.line_search != "none", method.options)
        return Descent(rule, method.line_search, self.run, slides).solve(x)

    def _free(self, objective: Objective, x: Array) -> Array:
        return self._descend(objective, Region.everywhere(len(x)), x)

    def _constrained(self, x: Array, technique: str) -> Array:
        objective, region = self.objective, self.region
        if technique == "native" or not (region.has_bounds or region.constraints):
            return self._descend(objective, region, x)
        if technique in _IN_STEPS:
            if self.method.in_scipy:
                raise AdgenError(f"{technique} changes a method's steps, so it cannot be used with SciPy's methods")
            start = region.project(x, size=sizes_of(x))
            return (
                x
                if objective.value(start) == np.inf
                else self._descend(objective, region, start, technique != "projection")
            )
        if technique == "reparameterisation":
            return self._reparameterised(x)
        limits = region.all_constraints()
        if technique == "lagrange":
            if not limits.is_equality.all():
                raise AdgenError("lagrange takes equalities only", remedy="Use the augmented-lagrangian technique.")
            stationarity = Stationarity(objective, limits, x)
            return self._free(stationarity, stationarity.start)[: len(x)]
        if technique == "feasible-steps" or technique.endswith("barrier"):
            if objective.value(x := self._interior(x)) == np.inf:
                raise AdgenError(f"{technique} needs a start that meets every inequality strictly, and found none")
        if technique == "feasible-steps":
            if limits.is_equality.any():
                raise AdgenError("feasible-steps takes inequalities only", remedy="Use a barrier technique.")
            return self._free(StrictlyFeasible(objective, limits), x)
        if technique == "augmented-lagrangian" and region.constraints and self._takes("bounds"):
            return in_rounds(
                lambda one, u: self._descend(one, region.box, u), objective, region.constraints, x, technique
            )
        return region.clip(in_rounds(self._free, objective, limits, x, technique))

    def _reparameterised(self, x: Array) -> Array:
        region, constraints = self.region, self.region.constraints
        if not constraints:
            unbounded = Unbounded(region.lower, region.upper)
            u = self._free(Mapped(self.objective, unbounded), unbounded.inverse(region.inside(x, 1e-2)))
            return unbounded.values(u)
        size, rows = sizes_of(x), constraints.jacobian(x)
        is_linear = np.allclose(constraints.jacobian(x + 0.37 * size), rows, rtol=1e-7, atol=0)
        if region.has_bounds or not (constraints.is_equality.all() and is_linear):
            problem = "reparameterisation removes bounds, or linear equalities, but no other constraints"
            raise AdgenError(problem, remedy="Pass your own as transform=, or choose another technique.")
        affine = Affine(region.project(x, size=size), size[:, None] * scipy.linalg.null_space(rows * size))
        if not (np.isfinite(affine.point).all() and affine.basis.size):
            return affine.point if np.isfinite(affine.point).all() else x
        return affine.values(self._free(Mapped(self.objective, affine), np.zeros(affine.basis.shape[1])))

    def _ctsm(self, x: Array) -> tuple[Array, Verdict]:
        penalty = self.method.options.get("penalty", ctsm.USUAL_PENALTY)
        transformed, u = ctsm.with_penalty(self._free, self.objective, self.region, x, penalty)
        self.diagnostics = transformed.diagnostics(u)
        if "penalty" not in self.method.options or not penalty:
            return self._settled(ctsm.withdrawn(self._free, transformed, self.region, u))
        face = Face(transformed, Region.everywhere(len(u)), u, np.maximum(np.abs(u), 1.0))
        verdict = Judge(face, u, self.start_value, self.names, self.run.rule_met).verdict()
        message = f"{verdict.message} That is with the penalty, which moves the estimates away from the bounds."
        return transformed.mapping.values(u), Verdict(verdict.name, message)

    def _is_finished(self, objective: Objective, x: Array) -> bool:
        return objective is not self.objective or self._judge(x).name in ("minimum", "no-minimum")

    def _face(self, x: Array) -> Face:
        self.objective.sharpen()
        return Face(self.objective, self.region, x, np.maximum(self.reach, np.abs(x)))

    def _judge(self, x: Array, face: Face | None = None) -> Verdict:
        if not len(x) and self.objective.value(x) < np.inf and not self.region.constraints.violations(x).any():
            return Verdict("minimum", "No parameter is left to vary.")
        return Judge(face or self._face(x), self.start, self.start_value, self.names, self.run.rule_met).verdict()

    def _settled(self, x: Array) -> tuple[Array, Verdict]:
        """Penalties, barriers and transforms end beside the active constraints; the last step is on to them."""
        face, region = self._face(x), self.region
        if self.method.technique != "feasible-steps" and (face.active.any() or face.held.any() or face.violation):
            ends = np.where(face.sides < 0, region.lower, region.upper)
            pinned = Region(
                np.where(face.held, ends, region.lower), np.where(face.held, ends, region.upper), region.constraints
            )
            landed = pinned.project(x, face.active, face.size)
            if np.all(np.abs(landed - x) <= 1e-4 * face.size) and not np.array_equal(landed, x):
                if self.objective.value(landed) < np.inf and np.isfinite(self.objective.gradient(landed)).all():
                    x, face = landed, self._face(landed)
        return x, self._judge(x, face)

    def _persist(self, start: Array) -> tuple[Array, Verdict]:
        """`auto`: go on from a saddle, a wall or a kink, and failing that try again from the start in another way."""
        x, verdict = self._pursue(self._constrained(start, self._technique()))
        has_strayed = np.any((np.abs(x) > 1e6 * np.abs(start)) & (start != 0))
        if (
            (verdict.success and not verdict.flat and not has_strayed)
            or verdict.name == "unbounded"
            or self.run.rule_met
            or self.method.line_search != "auto"
        ):
            return x, verdict
        if self.region.constraints:
            if verdict.success or self.objective.value(self._interior(start)) == np.inf:
                return x, verdict
            other = self._constrained(start, "log-barrier")
        elif self.objective.is_exact or self.objective.is_squares:
            other = TrustRegion(self.objective, self.region, start, self.run, is_cautious=True).solve()
        else:
            return x, verdict
        other, second = self._pursue(other)
        value, other_value = self.objective.value(x), self.objective.value(other)
        is_lower = other_value < value - 1e-10 * abs(value)
        if self.region.constraints:
            return (other, second) if second.success else (x, verdict)
        return (
            (other, second)
            if is_lower or (second.success and other_value <= value and not verdict.success)
            else (x, verdict)
        )

    def _pursue(self, x: Array) -> tuple[Array, Verdict]:
        x, verdict = self._settled(x)
        for _ in range(5 if self.region.constraints else 20):
            if (verdict.success and verdict.escape is None) or self.run.rule_met or self.method.line_search != "auto":
                break
            onward = self._onward(x, verdict)
            if onward is None or not (
                self.region.constraints or self.objective.value(onward) < self.objective.value(x)
            ):
                break
            if not np.array_equal(self.objective.original(onward)[0], self.run.last[0]):
                self.run.advance(self.objective, onward)
            before, was_close = x, verdict.success
            x, verdict = self._settled(self._constrained(onward, self._technique()))
            if np.allclose(x, before, rtol=1e-12, atol=0) or (was_close and verdict.success):
                break
        return x, verdict

    def _onward(self, x: Array, verdict: Verdict) -> Array | None:
        objective, region = self.objective, self.region
        if verdict.name == "edge" and not region.constraints:
            # The parameters that alone would cross the edge stay; the others may then lead away from it.
            gradient, value = objective.gradient(x), objective.value(x)
            nudges = -1e-7 * np.sign(gradient) * np.maximum(np.abs(x), 1e-2 * sizes_of(self.reach))
            changes = np.array([objective.value(region.clip(x + nudge)) for nudge in np.diag(nudges)]) - value
            is_blocked = changes > 1e4 * np.abs(gradient * nudges) + 1e-12 * abs(value)
            lower = np.where(is_blocked & (gradient > 0), x, region.lower)
            return self._descend(objective, Region(lower, np.where(is_blocked & (gradient < 0), x, region.upper)), x)
        if verdict.name == "stalled" and not region.constraints and len(x) <= DENSE_PARAMETERS:
            # Newton's model is blind to kinks. Secants see them, provided that they do not start on one.
            aside = region.clip(
                x + 1e-3 * self.reach * np.random.default_rng(self.run.iterations).uniform(-1, 1, len(x))
            )
            rule = RULES["bfgs"](objective, region, True, {})
            if objective.value(aside) < np.inf:
                reached = Descent(rule, "soft", self.run).solve(aside)
                return reached if objective.value(reached) < objective.value(x) else verdict.escape
        return verdict.escape

"""Judge's iteration (B.2.5): a direction rule, a step rule and the stopping rules, within a region (B.3.2b)."""

import functools
from collections.abc import Callable

import numpy as np

from adgen.optimize import steps
from adgen.optimize.directions import Direction
from adgen.optimize.functions import EPSILON, Array
from adgen.optimize.regions import nonnegative_fit, sizes_of
from adgen.optimize.runs import Run


class Descent:
    """Directions slide along the boundary, as in Rosen's gradient projection; or else points are merely projected."""

    def __init__(self, rule: Direction, line_search: str, run: Run, slides: bool = True) -> None:
        self.rule, self.objective, self.region, self.run = rule, rule.objective, rule.region, run
        self.limits = self.region.all_constraints()
        self.slides = slides and len(self.limits) > 0
        name = rule.step_rule if line_search == "auto" else line_search
        self.search = steps.damping if name == "damping" else steps.STEP_RULES[name]

    def solve(self, x: Array) -> Array:
        objective, rule = self.objective, self.rule
        decrease, idle = 0.0, 0
        while True:
            self.run.check_time()
            line = self._line(x, decrease)
            length = self.search(line) if line.start_slope < 0 or not rule.is_guarded else None
            if length is None:
                if rule.is_guarded and (objective.sharpen() | rule.restart()):
                    decrease = 0.0
                    continue
                return x
            new_x = line.point(length)
            decrease = line.start_value - objective.value(new_x)
            idle = idle + 1 if abs(decrease) <= 4 * EPSILON * abs(line.start_value) else 0
            if np.array_equal(new_x, x):
                return x
            gradient = objective.gradient(new_x)
            turn = self.region.constraints.jacobian(new_x) - self.region.constraints.jacobian(x)
            rule.learn(x, new_x, gradient - line.gradient - rule.multipliers @ turn)
            x = new_x
            if self.run.advance(objective, x, gradient * (line.direction != 0)):
                return x
            if idle == 2 and rule.is_guarded:
                rule.restart()
            if idle >= 4 + len(x) and not objective.sharpen():
                return x

    def _line(self, x: Array, last_decrease: float) -> steps.Line:
        gradient, rule = self.objective.gradient(x), self.rule
        direction, longest = -rule.times(x, gradient), np.inf
        place: Callable[[Array], Array] = self.region.project if len(self.limits) else np.asarray
        if self.slides:
            direction, held = self._slid(x, direction)
        direction = rule.bend(x, direction)
        if self.slides:
            longest = self._room(x, direction, held)
            place = functools.partial(self.region.project, held=held[: len(self.region.constraints)], size=sizes_of(x))
        first = 1.0
        if not rule.has_length and direction.any():
            # Expect the last decrease again; at first, move no parameter by more than its size.
            first = 2 * last_decrease / -(gradient @ direction) if last_decrease > 0 else np.inf
            first = min(first, 0.7 / np.max(np.abs(direction) / np.maximum(sizes_of(x), 1e-2 * np.abs(x).max())))
        return steps.Line(self.objective, x, direction, place, first, longest)

    def _slid(self, x: Array, direction: Array) -> tuple[Array, Array]:
        """The nearest direction, in the metric of P, that keeps to the active constraints; and those that hold it."""
        limits = self.limits
        active = limits.is_equality | (limits.values(x) <= 1e-10 * limits.sizes(x, np.abs(x)))
        held, all_multipliers = active.copy(), np.zeros(len(limits))
        if active.any():
            rows = limits.jacobian(x)[active]
            images = self.rule.times(x, rows.T)
            scale = sizes_of(np.sqrt(np.abs(np.sum(rows.T * images, axis=0))))
            values, vectors = np.linalg.eigh(np.nan_to_num(rows @ images / scale / scale[:, None]))
            roots, vectors = np.sqrt(values[values > 1e-14]), vectors[:, values > 1e-14]
            target = -(rows @ direction / scale) @ vectors / roots
            multipliers = nonnegative_fit((vectors * roots).T, target, limits.is_equality[active]) / scale
            direction = direction + images @ multipliers
            held[active] = limits.is_equality[active] | (multipliers > 0)
            all_multipliers[active] = multipliers
            bounds = slice(len(self.region.constraints), None)
            direction[limits.jacobian(x)[bounds][held[bounds]].any(axis=0)] = 0.0  # not merely to rounding error
        self.rule.multipliers = all_multipliers[: len(self.region.constraints)]
        return direction, held

    def _room(self, x: Array, direction: Array, held: Array) -> float:
        """The length at which the next constraint is met, and a little more so that projection lands on it."""
        values, rates = self.limits.values(x), self.limits.jacobian(x) @ direction
        is_ahead = ~held & (rates < 0) & (values > 1e-10 * self.limits.sizes(x, np.abs(x)))
        return float(np.min(values[is_ahead] / -rates[is_ahead], initial=np.inf)) * (1 + 1e-9)

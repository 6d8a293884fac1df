"""Whether a point is a minimum, whatever the method that found it and the units of parameters and objective.

A point passes if a Newton step would gain no more than rounding error, and the objective is seen to rise along every
direction that its second derivatives leave in doubt.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from adgen.optimize.faces import Face
from adgen.optimize.functions import EPSILON, Array
from adgen.optimize.quadratics import conjugate_gradients, finite, norm
from adgen.optimize.regions import nonnegative_fit
from adgen.optimize.runs import least_noise, measured_noise

_RISES, _FALLS, _LEVEL, _BLOCKED = range(4)
_WHEN_NOT_FINITE = "Choose another start, give bounds, or look for missing values in the data."


@dataclass
class Verdict:
    name: str
    message: str
    escape: Array | None = None  # a better point
    flat: list[Array] = field(default_factory=list)  # scaled directions in which the objective does not change
    face: Face | None = None
    is_kink: bool = False

    @property
    def success(self) -> bool:
        return self.name == "minimum"


def involved(directions: Sequence[Array], count: int) -> Array:
    """The parameters that take part in any of these scaled directions."""
    return np.any([np.zeros(count, bool), *(np.abs(z) > 1e-4 * norm(z) for z in directions)], axis=0)


def listed(names: Sequence[str]) -> str:
    if len(names) > 8:
        return f"{', '.join(names[:8])} and {len(names) - 8} more"
    return f"{', '.join(names[:-1])} and {names[-1]}" if len(names) > 1 else "".join(names)


def _at_kink() -> Verdict:
    return Verdict("minimum", "Converged to a minimum at a kink, where there is no Hessian.", is_kink=True)


class Judge:
    """`rule` is the stopping rule of the user's that ended the run, if one did."""

    def __init__(self, face: Face, start: Array, start_value: float, names: Sequence[str], rule: str | None) -> None:
        self.face, self.x, self.start, self.names, self.rule = face, face.x, start, np.array(names), rule
        self.start_value, self.scale = start_value, face.scale

    def verdict(self) -> Verdict:
        verdict = self._verdict()
        verdict.face = self.face
        return verdict

    def _verdict(self) -> Verdict:
        face, x = self.face, self.x
        if face.violation > 1e-8:
            worst = face.constraints.violations(x).max()
            return Verdict("infeasible", f"A constraint is violated by {worst:.3g}. They may contradict one another.")
        self.value = face.value(x)
        if self.value == np.inf:
            return Verdict("not-finite", f"The objective is not finite here. {_WHEN_NOT_FINITE}")
        if not np.isfinite(face.gradient).all():
            names = listed(self.names[~np.isfinite(face.gradient)].tolist())
            return Verdict("not-finite", f"The derivative for {names} is not finite here. Choose another start.")
        self.progress = abs(self.start_value - self.value)
        self.noise = least_noise(self.value, x, finite(face.own_gradient), face.natural, face.size, self.progress)
        step, gain, doubtful, flat = self._dense() if face.is_dense else self._matrix_free()
        gain += face.slack
        if gain > self.noise or doubtful:
            self._measure_noise()
        if self._is_in_a_spike():
            problem = "The objective falls into a spike as narrow as rounding error, and so probably without end"
            cause = "as where a variance goes to zero on one observation, or the model fits exactly"
            return Verdict("unbounded", f"{problem}, {cause}. Bound that parameter, or choose another start.")
        if gain <= 1e-10 * self.progress and gain > 1e3 * self.noise and (endless := self._endless(step)):
            return endless
        if is_final := gain <= 1e3 * self.noise < np.inf:
            message = "Converged to a minimum, to rounding level."
        elif self._is_close(step / self.scale, gain):
            how = f"as far as {self.rule} asks" if self.rule else "closely"
            message = f"Converged to a minimum {how}: about {gain:.1g} is left to gain."
        else:
            return self._unfinished(step / self.scale)
        is_zero = flat and abs(self.value) < 1e-25 * self.progress  # so all that is left of it may be gained
        self.margin = 10 * self.noise + 4 * gain + (2 * abs(self.value) if is_zero else 0.0)
        for z in [*doubtful, *self._long_directions(step)]:
            if failure := self._probe(z, flat):
                return failure
        if flat and (failure := self._hidden_fall(flat)):
            return failure
        if face.is_dense and not np.isfinite(np.diag(face.objective.hessian(x))[~face.held]).all():
            return _at_kink()
        if flat:
            names = listed(self.names[involved(flat, len(x))].tolist())
            message += f" The objective is flat in one direction or more. Not identified: {names}."
        return Verdict("minimum", message, None if is_final else self._better(step / self.scale), flat)

    def _is_in_a_spike(self) -> bool:
        """Whether the last digits of the parameters now move the objective, as they did not at the start."""
        if not self.noise > 1e-7 * self.progress > 0 or self.noise <= 1e-9 * abs(self.value):
            return False
        value_at, unknown_slope = self.face.objective.value, np.zeros(len(self.x))
        at_start = measured_noise(lambda x: value_at(self.face.region.clip(x)), self.start, unknown_slope)
        return self.noise > 1e5 * (at_start + EPSILON * abs(self.start_value))

    def _better(self, step: Array) -> Array | None:
        points = (self.face.region.clip(self.x + fraction * step) for fraction in 10.0 ** -np.arange(0, 14, 2))
        return next((point for point in points if self.face.value(point) < self.value - 10 * self.noise), None)

    def _endless(self, step: Array) -> Verdict | None:
        """An objective that tends to zero never reaches its rounding error. Here it has all but stopped falling."""
        for z in (step, (self.x - self.start) * self.scale):
            onward = self.face.tangent(z) / self.scale
            points = [
                self.x + length * onward / np.max(np.abs(onward) / self.face.size) for length in (0.1, 1, 30, 1e3)
            ]
            if all(np.array_equal(self.face.region.clip(point), point) for point in points):
                values = np.array([self.value, *map(self.face.value, points)])
                falls = -np.diff(values)
                if np.all(falls >= -1e-14 * np.abs(values[:-1])) and falls[-1] <= 1e-2 * falls.sum():
                    return self._levels_off(onward)
        return None

    def _levels_off(self, onward: Array) -> Verdict:
        moves = np.abs(onward) / np.maximum(np.abs(self.x), 1e-3 * self.face.size)
        moving = np.flatnonzero(moves > 0.01 * moves.max())
        ways = listed([f"{self.names[i]} {'rises' if onward[i] > 0 else 'falls'}" for i in moving])
        advice = "There is no minimum at finite values, as for separated data or the logarithm of a zero variance."
        problem = f"The objective levels off and never turns up as {ways}. {advice}"
        return Verdict("no-minimum", problem, flat=[onward * self.scale * (moves > 0.01 * moves.max())])

    def _measure_noise(self) -> None:
        self.noise += measured_noise(lambda x: self.face.value(self.face.region.clip(x)), self.x, self.face.gradient)

    def _dense(self) -> tuple[Array, float, list[Array], list[Array]]:
        """The Newton step, its gain, the directions of doubtful curvature, and those of none."""
        face, objective = self.face, self.face.objective
        self.hessian = face.hessian(self.x) / self.scale / self.scale[:, None]
        spectrum, change = face.hessian_spectrum(), 1.0
        doubtful = list(spectrum.axes.T[spectrum.curvatures < 1e-6])
        if (
            objective.is_squares
            and np.any(np.abs(spectrum.curvatures) < 100 * face.flat)
            and not face.multipliers.any()
        ):
            # The Jacobian resolves what its square loses.
            spectrum, scale = face.squares_spectrum(finite(objective.jacobian(self.x)), objective.terms(self.x))
            change = self.scale / scale
        step, gain = spectrum.newton()
        return step * change, gain, doubtful, list(spectrum.axes.T[spectrum.is_flat] * change)

    def _matrix_free(self) -> tuple[Array, float, list[Array], list[Array]]:
        gradient = self.face.tangent(self.face.gradient / self.scale)
        step, onward = conjugate_gradients(self._product, gradient, np.inf, 1e-6)
        # A random right-hand side has a part along any negative curvature, which conjugate gradients then meet.
        random = self.face.tangent(np.random.default_rng(0).standard_normal(len(step)))
        found = conjugate_gradients(self._product, random, np.inf, 1e-3 / np.sqrt(len(step)), 2000)[1]
        gain = float(-step @ gradient / 2) + (0.0 if onward is None else (gradient @ onward / norm(onward)) ** 2)
        return step, gain, [z / norm(z) for z in (onward, found) if z is not None], []

    def _product(self, z: Array) -> Array:
        if self.face.is_dense:
            return self.hessian @ z
        return self.face.tangent(self.face.hvp(z / self.scale) / self.scale)

    def _is_close(self, step: Array, gain: float) -> bool:
        """Each test alone is fooled by a poor start, or by a large constant in the objective or a parameter."""
        if self.rule:
            return gain <= 1e-4 * self.progress
        is_short = np.all(np.abs(step) <= 1e-5 * np.maximum(np.abs(self.x), 1e-3 * self.face.size))
        return gain <= 1e-7 * self.progress and (
            gain <= 1e-10 * abs(self.value) or bool(is_short and gain > 2 * self.face.slack)
        )

    def _long_directions(self, step: Array) -> Iterator[Array]:
        """Where a quadratic may not hold over the distance that it takes to rise above rounding error."""
        reaches = np.sqrt(200 * self.margin) / self.scale / np.maximum(np.abs(self.x), 1e-300) * ~self.face.held
        candidates = [index for index in np.argsort(-reaches)[:20] if reaches[index] > 1e-4]
        units = [(np.arange(len(step)) == index) * 1.0 for index in candidates]
        for z in [*units, step, (self.x - self.start) * self.scale]:
            if (length := norm(z)) and (kept := norm(tangent := self.face.tangent(z / length))) > 1e-6:
                yield tangent / kept

    def _probe(self, z: Array, flat: list[Array]) -> Verdict | None:
        """Walk both ways along a direction until the objective changes."""
        curvature, direction = float(z @ self._product(z)), z / self.scale
        extent = float(np.abs(z) @ (self.scale * self.face.size))
        lengths = [extent * fraction for fraction in (1e-3, 1e-2, 0.1, 0.3, 0.6, 0.9, 1.0)]
        if abs(curvature) > self.face.flat:
            visible = max(np.sqrt(200 * self.margin / abs(curvature)), 1e-12 * extent)
            shorter = [length for length in visible * 10.0 ** np.arange(10) if length < 1e-3 * extent]
            lengths = sorted(
                [*shorter, visible, 30 * visible, *(t for t in lengths if t > visible or visible > extent)]
            )
        states, furthest = {1: _LEVEL, -1: _LEVEL}, np.inf
        for length in dict.fromkeys(lengths):
            for side in [side for side, state in states.items() if state == _LEVEL and length <= furthest]:
                states[side], point = self._look(side * length * direction, length >= 1e-3 * extent)
                if states[side] == _FALLS:
                    return self._not_lowest(z, curvature, point)
                if states[side] == _RISES:
                    furthest = min(furthest, max(extent, 30 * length))
        if set(states.values()) == {_RISES, _LEVEL} and not (self.face.objective.is_squares and self.value == 0):
            return self._levels_off(direction * (1 if states[1] == _LEVEL else -1))
        if _RISES not in states.values() and _LEVEL in states.values() and abs(curvature) > self.face.flat:
            flat.append(z)  # its curvature is rounding error
        return None

    def _hidden_fall(self, flat: list[Array]) -> Verdict | None:
        """Where the Hessian is singular, a fall may need several flat directions at once, or a curved way."""
        face = self.face
        if not face.is_dense or face.active.any() or not face.objective.is_exact:
            return None
        spectrum = face.hessian_spectrum()
        is_strong = spectrum.curvatures > 1e-6
        axes = spectrum.axes[:, is_strong] / self.scale[:, None]
        mixtures = np.random.default_rng(0).standard_normal((16 if len(flat) > 1 else 1, len(flat))) @ flat
        for z in [*mixtures, *-mixtures]:
            step = z / self.scale
            point = face.region.clip(self.x + 1e-2 * step / np.max(np.abs(step) / face.size))
            if face.value(point) < np.inf and axes.size:  # back to the floor of the valley
                back = axes @ (finite(face.objective.gradient(point)) @ axes / spectrum.curvatures[is_strong])
                point = face.region.clip(point - back * np.all(np.abs(back) <= 1e-2 * face.size))
            if face.value(point) < self.value - 100 * self.margin:
                return self._not_lowest(z, 0.0, point)
        return None

    def _look(self, step: Array, is_far: bool) -> tuple[int, Array]:
        point = self.face.region.clip(self.x + step)
        is_clipped = not np.array_equal(point, self.x + step)
        if is_clipped and self.face.active.any():
            return _BLOCKED, point
        change = self.face.value(point) - self.value
        # Near by, the slope must agree: an objective that moves in quanta can fall by one.
        if change < -self.margin and (is_far or self.face.slope(point, step) < 0):
            return _FALLS, point
        return _BLOCKED if is_clipped or change == np.inf else _RISES if change > self.margin else _LEVEL, point

    def _not_lowest(self, z: Array, curvature: float, point: Array) -> Verdict:
        names = listed(self.names[involved([z], len(z))].tolist())
        if curvature < -self.face.flat:
            problem = (
                f"This is a saddle point or a maximum: the gradient is zero, but the objective curves down in {names}."
            )
        else:
            problem = f"This is an inflection or a plateau: the gradient is zero, but the objective falls in {names}."
        return Verdict("saddle", f"{problem} Choose another start, or the method 'auto'.", point)

    def _unfinished(self, step: Array) -> Verdict:
        face, x = self.face, self.x
        downhill = -face.tangent(face.gradient / self.scale) / self.scale
        size = np.maximum(np.abs(x), 1e-2 * face.size)
        nudge = 1e-9 * downhill / (np.max(np.abs(downhill) / size, initial=0.0) or 1.0)
        if face.objective.value(face.region.clip(x + nudge)) - self.value > 1e4 * (self.noise - face.gradient @ nudge):
            problem = "Stopped at the edge of the objective's domain, or at a jump, where it still falls."
            return Verdict("edge", f"{problem} If the edge is meant, state it as a bound or a constraint.")
        if face.objective.is_exact and face.is_dense and not face.active.any() and self._is_kink(size):
            return _at_kink()
        cause = f"The rule {self.rule} is met" if self.rule else "The method makes no more progress"
        return Verdict("stalled", f"{cause}, but this is no minimum: the gradient is not zero.", self._better(step))

    def _is_kink(self, size: Array) -> bool:
        """Whether the gradient jumps here, and zero is a weighted mean of its values on the different sides."""
        face, slopes = self.face, [self.face.gradient * size]
        mean, tolerance = slopes[0], max(1e3 * self.noise, min(1e-10 * abs(self.value), 1e-7 * self.progress))
        for _ in range(20 + 10 * len(size)):
            step = -1e-8 * size * mean / np.abs(mean).max()
            slope = size * ~face.held * face.objective.gradient(face.region.clip(self.x + step))
            smooth = size * self.scale * (self.hessian @ (step * self.scale))
            if not np.isfinite(slope).all() or len(slopes) == 1 and norm(slope - slopes[0]) <= 100 * norm(smooth):
                return False
            slopes.append(slope)
            largest = np.abs(slopes).max()
            columns = np.vstack([np.transpose(slopes) / largest, np.ones(len(slopes))])
            weights = nonnegative_fit(columns, np.r_[np.zeros(len(size)), 1.0])
            mean, before = weights @ slopes / weights.sum(), mean
            is_settled = mean**2 <= tolerance * (size * face.natural) ** 2  # for parameters without a kink
            if np.all(is_settled | (np.abs(mean) <= 1e-5 * np.abs(slopes).max(axis=0))):
                return True
            if not norm(mean) < norm(before):
                return False
        return False

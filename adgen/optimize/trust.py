"""The scaled trust region behind `auto`: Newton's model, or Levenberg and Marquardt's for a sum of squares."""

import functools
import itertools

import numpy as np

from adgen.optimize.functions import Array
from adgen.optimize.objectives import Objective
from adgen.optimize.quadratics import (
    DENSE_PARAMETERS,
    Gauss,
    Krylov,
    Model,
    Newton,
    curvature_scale,
    finite,
    lowest_in_box,
    norm,
    sampled_scale,
)
from adgen.optimize.regions import Region, sizes_of
from adgen.optimize.runs import Run, least_noise, measured_noise

_WINDOW = 30  # iterations over which progress is judged
_MEMORY = 0.6  # a scale falls by no more than this in one iteration
_POLISH = 1e-4  # the gradient still guides a step that gains this fraction of the objective's rounding error


class TrustRegion:
    """With `is_cautious`, steps are measured by the parameters' own sizes, not by the objective's curvature."""

    def __init__(self, objective: Objective, box: Region, x: Array, run: Run, is_cautious: bool = False) -> None:
        self.objective, self.box, self.x, self.run, self.is_cautious = objective, box, x, run, is_cautious
        self.value = self.start_value = objective.value(x)
        self.size, self.rejections = np.abs(x), 0
        self.is_dense = len(x) <= DENSE_PARAMETERS
        self.scale, self.radius = np.zeros(len(x)), 0.0
        self.last_step, self.last_decrease, self.products = np.zeros(len(x)), np.inf, np.inf
        self.is_open = np.zeros(len(x), bool)  # the objective is not finite on these parameters' bounds

    def solve(self) -> Array:
        """Go on until nothing is to be gained, or the model keeps failing, as it does at a kink."""
        stalls, last_promise, earlier = 0, np.inf, self.value
        for iteration in itertools.count(1):
            model = self._model()
            promise = self._step(model)
            if promise is None:
                if self.objective.sharpen():
                    self.radius = 0.0
                    continue
                return self.x
            gradient = self._gradient(self.x)
            is_held = self.box.clip(self.x - np.sign(gradient) * sizes_of(self.x)) == self.x
            if self.run.advance(self.objective, self.x, gradient * ~is_held):
                return self.x
            # Below the rounding error, only steps that keep shrinking show progress.
            stalls = stalls + (promise > last_promise / 2) if promise < 10 * self.noise else 0
            if stalls == 3:
                return self.x
            last_promise = promise
            if iteration % _WINDOW == 0:
                share = (earlier - self.value) / max(self.start_value - self.value, self.noise)
                if self.is_dense and self.rejections > 0.7 * _WINDOW and share < 1e-2:
                    break
                earlier, self.rejections = self.value, 0
        return self.x

    def _gradient(self, x: Array) -> Array:
        if self.is_dense:  # the gradient then comes free
            (self.objective.jacobian if self.objective.is_squares else self.objective.hessian)(x)
        return self.objective.gradient(x)

    def _model(self) -> Model:
        objective, x = self.objective, self.x
        self.gradient = finite(self._gradient(x))
        self.size = np.maximum(self.size, np.abs(x))
        if not self.is_dense:
            return self._krylov_model()
        if objective.is_squares:
            return self._squares_model()
        hessian = finite(objective.hessian(x))
        self._rescale(curvature_scale(hessian), np.sqrt(np.abs(self.gradient) / self.size))
        return Newton(self.gradient, hessian, self.scale, self.noise)

    def _rescale(self, natural: Array, floor: Array) -> None:
        """The floor keeps a parameter of little curvature from a leap far beyond its size, on to a plateau."""
        self.noise = least_noise(self.value, self.x, self.gradient, natural, self.size, self.start_value - self.value)
        self.is_noise_measured = False
        if self.is_cautious:
            size = np.maximum(np.abs(self.x), 1e-3 * self.size)
            unit = np.max(self.scale * size) if self.scale.any() else np.max(natural * size)
            natural, floor, self.scale = np.where(size > 0, unit / size, natural), 0 * floor, 0 * self.scale
        scale = np.maximum(np.maximum(natural, finite(floor)), _MEMORY * self.scale)
        unit = np.max(np.abs(self.gradient) * sizes_of(self.size), initial=0.0) or 1.0
        self.scale = np.where(scale > 1e-150, scale, np.sqrt(unit) / sizes_of(self.size))

    def _squares_model(self) -> Model:
        residuals, jacobian = self.objective.terms(self.x), finite(self.objective.jacobian(self.x))
        floor = 3 * np.sqrt(self.value) / np.maximum(np.abs(self.x), 0.1 * self.size)
        self._rescale(np.sqrt(2) * np.linalg.norm(jacobian, axis=0), floor)
        gauss = Gauss(residuals, jacobian, self.scale, self.noise)
        if self.last_decrease > 0.01 * self.value or not self.objective.is_exact:
            return gauss
        # Progress is slow. If large residuals are the cause, the exact Hessian explains the last step better.
        newton = Newton(self.gradient, finite(self.objective.hessian(self.x)), self.scale, self.noise)
        back = -self.last_step * self.scale
        errors = [abs(model.decrease(back) + self.last_decrease) for model in (newton, gauss)]
        is_better = errors[0] < errors[1] / 2 or max(errors) < 100 * self.noise
        return newton if is_better and np.linalg.eigvalsh(newton.hessian)[0] > 1e-10 else gauss

    def _krylov_model(self) -> Model:
        hvp = functools.partial(self.objective.hvp, self.x)
        if self.products > 300:  # so that measuring the scale takes a small part of the time
            self.natural = sampled_scale(hvp, self.scale if self.scale.any() else np.ones(len(self.x)), 12)
            self.products, self.scale = 0, 0 * self.scale
        self._rescale(self.natural, 0 * self.x)
        progress = abs(self.last_decrease) / max(self.start_value - self.value, self.noise)
        return Krylov(self.gradient, hvp, self.scale, float(np.clip(progress**0.25, 1e-4, 0.1)))

    def _trial(self, model: Model) -> tuple[Array, Array]:
        room = np.where(self.is_open, 0.99, 1.0) * self.scale
        lower, upper = (self.box.lower - self.x) * room, (self.box.upper - self.x) * room
        step = lowest_in_box(model, lower, upper, self.radius)
        x = self.box.clip(self.x + step / self.scale)
        closed = ~self.is_open
        x = np.where(closed & (step <= lower), self.box.lower, np.where(closed & (step >= upper), self.box.upper, x))
        return x, step

    def _step(self, model: Model) -> float | None:
        """Move to a better point, and return the decrease that the model promised; None if there is none."""
        is_first = not self.radius
        if is_first:
            self.radius = self._first_radius(model)
        rejections = 0
        while 0 < self.radius < np.inf:
            self.run.check_time()
            x, step = self._trial(model)
            promise, length = model.decrease(step), norm(step)
            if promise <= 100 * self.noise and length > 0.9 * self.radius and not rejections:
                self.radius *= 100
                continue
            if not promise > _POLISH * self.noise or np.array_equal(x, self.x):
                return None
            x, value, ratio = self._outcome(model, x, step, promise, rejections)
            if ratio > (0.25 if is_first and not rejections else 1e-4):
                if np.isfinite(self._gradient(x)).all():
                    growth = (
                        0.5 if ratio < 0.25 else 1.0 if ratio < 0.75 or rejections else 2.0 if ratio < 0.95 else 4.0
                    )
                    self.radius = growth * length if growth < 1 else max(growth * length, self.radius / 2)
                    self.last_step, self.last_decrease = x - self.x, self.value - value
                    self.x, self.value = x, value
                    self.products += getattr(model, "products", 0)
                    return promise
                value = np.inf
            rejections, self.rejections = rejections + 1, self.rejections + 1
            has_landed = (x != self.x) & ((x == self.box.lower) | (x == self.box.upper)) & ~self.is_open
            if value == np.inf and has_landed.any():
                self.is_open |= has_landed
            else:
                self.radius = length * (0.25 if rejections < 4 else 0.1)
        return None

    def _first_radius(self, model: Model) -> float:
        if self.is_cautious:
            return 0.1 * float(np.max(self.scale * self.size)) or norm(model.gradient)
        if isinstance(model, Gauss):
            return float(np.sqrt(self.value))
        is_convex = isinstance(model, Newton) and np.linalg.eigvalsh(model.hessian)[0] > -1e-14
        return norm(model.gradient) * (1e10 if is_convex else 1.0)

    def _outcome(
        self, model: Model, x: Array, step: Array, promise: float, rejections: int
    ) -> tuple[Array, float, float]:
        """The trial point, its value, and its decrease as a fraction of the promise."""
        value = self.objective.value(x)
        if (
            isinstance(model, Gauss | Newton)
            and 1e3 * self.noise < promise
            and self.value - 0.75 * promise < value < np.inf
        ):
            seen = self.objective.terms(x) if isinstance(model, Gauss) else self.objective.gradient(x) / self.scale
            correction = model.bend(step, seen)
            if norm(correction) < 0.5 * norm(step):  # follow a curved valley
                bent = self.box.clip(x + correction / self.scale)
                value, x = min((value, x), (self.objective.value(bent), bent), key=lambda pair: pair[0])
        decrease = self.value - value
        is_small = promise < 1e-8 * abs(self.value) or rejections == 2
        if decrease < 0.25 * promise and promise > self.noise and is_small and not self.is_noise_measured:
            self.noise += measured_noise(lambda near: self.objective.value(self.box.clip(near)), self.x, self.gradient)
            self.is_noise_measured = True
        if abs(decrease) <= 10 * self.noise and self.objective.is_exact:
            # The values cannot tell, but the slopes at both ends can.
            decrease = -(self.gradient + self._gradient(x)) @ (x - self.x) / 2
        return x, value, decrease / promise

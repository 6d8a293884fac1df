"""Quadratic models of an objective, and their minima within a ball. A step z is the change in x times `scale`."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from adgen.optimize.functions import Array

DENSE_PARAMETERS = 300  # with more, products take the place of the Hessian
FLAT = 1e-12  # the rounding error of an eigenvalue, where the matrix has a unit diagonal


def finite(array: Array) -> Array:
    return array if np.isfinite(array).all() else np.where(np.isfinite(array), array, 0.0)


def norm(vector: Array) -> float:
    return float(scipy.linalg.norm(vector, check_finite=False)) if len(vector) else 0.0  # does not overflow


def curvature_scale(hessian: Array) -> Array:
    """The square roots of the diagonal, raised where an indefinite matrix has larger entries beside it."""
    magnitudes = np.abs(hessian)
    scale = np.sqrt(np.diag(magnitudes))
    for _ in range(20):
        divisors = np.where(scale > 0, scale, 1.0)
        largest = np.max(magnitudes / divisors / divisors[:, None], axis=1, initial=0.0)
        if np.all((largest <= 2) & ((scale > 0) | (largest == 0))):
            break
        scale = np.where((largest > 2) | (scale == 0), divisors * np.sqrt(np.minimum(largest, 1e300)), scale)
    return scale


def sampled_scale(product: Callable[[Array], Array], guess: Array, rounds: int) -> Array:
    """A scale that gives the rows of a matrix unit length, from its products with random signs."""
    random, scale = np.random.default_rng(0), guess
    for _ in range(rounds):
        samples = [finite(product(random.choice([-1.0, 1.0], len(scale)) / scale)) / scale for _ in range(6)]
        lengths = np.sqrt(np.mean(np.square(samples), axis=0))
        scale = scale * np.sqrt(np.where(lengths > 0, lengths, 1.0))
        if np.all((lengths == 0) | ((lengths > 0.1) & (lengths < 4))):
            break
    return scale


@dataclass
class Spectrum:
    """A quadratic along its principal axes, the columns of `axes`. Curvatures within `flat` of zero are rounding."""

    curvatures: Array
    axes: Array
    slopes: Array
    flat: float

    @staticmethod
    def of_hessian(hessian: Array, gradient: Array, flat: float = FLAT) -> "Spectrum":
        curvatures, axes = np.linalg.eigh(hessian)
        return Spectrum(curvatures, axes, gradient @ axes, flat)

    @staticmethod
    def of_squares(jacobian: Array, residuals: Array, flat: float = FLAT) -> "Spectrum":
        """Gauss's approximation, without squaring the condition number."""
        missing = max(jacobian.shape[1] - len(jacobian), 0)
        padded = np.vstack([jacobian, np.zeros((missing, jacobian.shape[1]))])
        left, singular, right = scipy.linalg.svd(padded, full_matrices=False, lapack_driver="gesvd")
        return Spectrum(2 * singular**2, right.T, 2 * singular * (residuals @ left[: len(jacobian)]), flat**2)

    @property
    def is_flat(self) -> Array:
        return np.abs(self.curvatures) <= self.flat

    def newton(self) -> tuple[Array, float]:
        """The step and the decrease that the curvatures' absolute values promise."""
        lengths = -self.slopes / np.maximum(np.abs(self.curvatures), self.flat)
        return self.axes @ lengths, float(-lengths @ self.slopes / 2)

    def within(self, radius: float, noise: float) -> tuple[Array, float]:
        """The lowest point of the ball, and the multiple of the identity that gives it (Moré and Sorensen)."""
        # Where slope and curvature are both rounding errors, a step would wander along a ridge.
        flat = self.flat * (np.abs(self.curvatures).max(initial=0.0) or 1.0)
        is_flat = np.abs(self.curvatures) <= flat
        is_idle = is_flat & (self.slopes**2 <= noise * flat)
        slopes, axes = self.slopes[~is_idle], self.axes[:, ~is_idle]
        curvatures = np.where(is_flat, np.maximum(self.curvatures, flat / 1e3), self.curvatures)[~is_idle]
        least = max(0.0, -curvatures.min(initial=0.0))
        gaps = curvatures + least
        shift = max(0.0, np.max(np.abs(slopes) / radius - gaps, initial=0.0))
        for _ in range(60):
            divisors = np.where(gaps + shift > 0, gaps + shift, np.inf)
            lengths = -slopes / divisors
            length = norm(lengths)
            if length <= 1.001 * radius:
                break
            shift += (length / radius - 1) / np.sum((lengths / length) ** 2 / divisors)
        if least and length < 0.99 * radius:  # no slope along the most negative curvature
            lengths[curvatures.argmin()] += radius * np.sqrt(1 - (length / radius) ** 2)
        return axes @ lengths, least + shift


class Model:
    gradient: Array

    def product(self, z: Array) -> Array:
        raise NotImplementedError

    def decrease(self, z: Array) -> float:
        return float(-z @ (self.gradient + self.product(z) / 2))

    def lowest(self, free: Array, held: Array, radius: float) -> Array:
        """The best step of the `free` entries within the radius, where the others have made the step `held`."""
        raise NotImplementedError


class _Factored(Model):
    def __init__(self, noise: float) -> None:
        self.noise = noise
        self._key = b""  # a rejected step is tried again, shorter

    def spectrum(self, free: Array, held: Array) -> Spectrum:
        raise NotImplementedError

    def lowest(self, free: Array, held: Array, radius: float) -> Array:
        key = free.tobytes() + held.tobytes()
        if self._key != key:
            self._key, self._free, self._spectrum = key, free.copy(), self.spectrum(free, held)
        step, self._damping = self._spectrum.within(radius, self.noise)
        return step

    def _correction(self, surprise: Array, stiffness: float) -> Array:
        """A Newton step against an unforeseen slope, in the directions of more than this share of the curvature."""
        spectrum, correction = self._spectrum, np.zeros(len(surprise))
        damping = max(self._damping, stiffness * spectrum.curvatures.max())
        curvatures = np.maximum(spectrum.curvatures + damping, spectrum.flat)
        correction[self._free] = -spectrum.axes @ (surprise[self._free] @ spectrum.axes / curvatures)
        return correction


class Newton(_Factored):
    def __init__(self, gradient: Array, hessian: Array, scale: Array, noise: float) -> None:
        super().__init__(noise)
        self.gradient, self.hessian = gradient / scale, hessian / scale / scale[:, None]

    def product(self, z: Array) -> Array:
        return self.hessian @ z

    def spectrum(self, free: Array, held: Array) -> Spectrum:
        return Spectrum.of_hessian(self.hessian[np.ix_(free, free)], (self.gradient + self.product(held))[free])

    def bend(self, z: Array, gradient: Array) -> Array:
        """The way down to the floor of a narrow valley, from the scaled gradient at the end of the last step."""
        return self._correction(gradient - self.gradient - self.product(z), 0.02)


class Gauss(_Factored):
    def __init__(self, residuals: Array, jacobian: Array, scale: Array, noise: float) -> None:
        super().__init__(noise)
        self.all_residuals, self.jacobian = residuals, jacobian / scale
        triangle = np.asarray(np.linalg.qr(np.column_stack([self.jacobian, residuals]), mode="r"))
        self.factor, self.residuals = triangle[:, :-1], triangle[:, -1]
        self.gradient = 2 * self.residuals @ self.factor

    def product(self, z: Array) -> Array:
        return 2 * (self.factor @ z) @ self.factor

    def decrease(self, z: Array) -> float:
        change = self.factor @ z
        return float(-change @ (2 * self.residuals + change))

    def spectrum(self, free: Array, held: Array) -> Spectrum:
        return Spectrum.of_squares(self.factor[:, free], self.residuals + self.factor @ held, FLAT / 100)

    def bend(self, z: Array, residuals: Array) -> Array:
        """The correction of the last step, for the curvature that the residuals at its end show."""
        return self._correction(2 * (residuals - self.all_residuals - self.jacobian @ z) @ self.jacobian, 0.0)


class Krylov(Model):
    """For many parameters: the Hessian is known by its products alone."""

    def __init__(self, gradient: Array, hvp: Callable[[Array], Array], scale: Array, tolerance: float) -> None:
        self.gradient, self.hvp, self.scale, self.tolerance = gradient / scale, hvp, scale, tolerance
        self.products = 0

    def product(self, z: Array) -> Array:
        self.products += 1
        return finite(self.hvp(z / self.scale)) / self.scale

    def lowest(self, free: Array, held: Array, radius: float) -> Array:
        gradient = self.gradient + self.product(held) if held.any() else self.gradient
        step, onward = conjugate_gradients(lambda z: free * self.product(z), free * gradient, radius, self.tolerance)
        if onward is not None:
            onward = onward / norm(onward)
            along = step @ onward / radius
            step = step + radius * (np.sqrt(along**2 + 1 - (norm(step) / radius) ** 2) - along) * onward
        return step[free]


def conjugate_gradients(
    product: Callable[[Array], Array], gradient: Array, radius: float, tolerance: float, limit: int | None = None
) -> tuple[Array, Array | None]:
    """Steihaug's: the Newton step, or a step and a direction from it that leaves the ball or has no curvature."""
    length = norm(gradient)
    step = np.zeros(len(gradient))
    if not length:
        return step, None
    residual = gradient / length
    direction, square = -residual, 1.0
    for _ in range(limit or 3 * len(gradient)):
        image = product(direction)
        curvature = direction @ image
        if curvature <= FLAT * (direction @ direction):
            return length * step, direction
        further = step + square / curvature * direction
        if length * np.sqrt(further @ further) >= radius:
            return length * step, direction
        step, residual, before = further, residual + square / curvature * image, square
        if (square := residual @ residual) <= tolerance**2:
            break
        direction = square / before * direction - residual
    return length * step, None


def lowest_in_box(model: Model, lower: Array, upper: Array, radius: float) -> Array:
    """A step within the radius and the box that is at least as good as one along the projected gradient."""
    free = ~(((lower >= 0) & (model.gradient > 0)) | ((upper <= 0) & (model.gradient < 0)))
    downhill, step = -model.gradient * free, np.zeros(len(lower))
    for round_ in range(20):
        target = np.where(free, 0.0, step)
        if not free.any() or (used := norm(target) / radius) >= 1:
            break
        target[free] = model.lowest(free, target.copy(), radius * np.sqrt(1 - used**2))
        clipped = np.clip(target, lower, upper)
        if not (crosses := clipped != target).any():
            if not round_:
                return target
            step = max(step, target, key=model.decrease)
            break
        fractions = np.where(crosses, (clipped - step) / (target - step), np.inf)
        cut = np.where(fractions == fractions.min(), clipped, step + fractions.min() * (target - step))
        step = max(clipped, cut, key=model.decrease)
        free &= ~(crosses & (step == clipped))
    if length := norm(downhill):
        unit = downhill / length
        curvature = unit @ model.product(unit)
        longest = min(radius, length / curvature) if curvature > 0 else radius
        for shrink in 4.0 ** np.arange(20):
            cauchy = np.clip(longest / shrink * unit, lower, upper)
            if model.decrease(cauchy) >= -0.01 * model.gradient @ cauchy:
                return max(step, cauchy, key=model.decrease)
    return step

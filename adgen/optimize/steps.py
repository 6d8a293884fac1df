"""Step rules: how far to go along a direction. Each returns a length, or None if it finds no acceptable one."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from adgen.optimize.functions import Array
from adgen.optimize.objectives import Objective

SUFFICIENT = 1e-4  # CTSM's alpha (1.150), and Fischer's delta (3.2)
FLATTER = 0.9  # CTSM's beta (1.151)


@dataclass
class Line:
    """The objective along a direction. `place` brings a point back into the region, which ends at `longest`."""

    objective: Objective
    x: Array
    direction: Array
    place: Callable[[Array], Array]
    first: float
    longest: float
    _points: dict[float, Array] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self._points[0.0] = self.x
        self.start_value, self.gradient = self.objective.value(self.x), self.objective.gradient(self.x)
        self.start_slope = float(self.gradient @ self.direction)

    def point(self, length: float) -> Array:
        if length not in self._points:
            self._points[length] = self.place(self.x + length * self.direction)
        return self._points[length]

    def value(self, length: float) -> float:
        return self.objective.value(self.point(length))

    def slope(self, length: float) -> float:
        """NaN wherever any derivative is not finite."""
        gradient = self.objective.gradient(self.point(length))
        return float(gradient @ (self.point(length) - self.x) / length) if np.isfinite(gradient).all() else np.nan

    def is_acceptable(self, length: float) -> bool:
        promise = min(self.gradient @ (self.point(length) - self.x), 0.0)
        return self.value(length) < self.start_value + SUFFICIENT * promise and np.isfinite(self.slope(length))

    def is_too_short(self, length: float) -> bool:
        return not length * self.start_slope < -1e-17 * abs(self.start_value) or np.array_equal(
            self.point(length), self.x
        )


def full(line: Line) -> float | None:
    length = min(1.0, line.longest)
    return length if line.value(length) < np.inf else None


def damping(line: Line) -> float | None:
    """The full step or none: the direction rule shortens its own steps."""
    length = min(1.0, line.longest)
    return length if line.is_acceptable(length) else None


def halving(line: Line) -> float | None:
    """Fischer's (3.2)."""
    length = min(line.first, line.longest)
    while not line.is_too_short(length):
        if line.is_acceptable(length):
            return length
        length /= 2
    return None


def soft(line: Line) -> float | None:
    """CTSM's (1.150) and (1.151), which is Fischer's (3.4) with the longer steps that it may need."""
    return _search(line, lambda slope: slope >= FLATTER * line.start_slope)


def exact(line: Line) -> float | None:
    return _search(line, lambda slope: abs(slope) <= -1e-9 * line.start_slope)


def _search(line: Line, is_flat: Callable[[float], bool]) -> float | None:
    """Extrapolate until a minimum is bracketed, then interpolate. Failing that, the best step seen."""
    low, high = (0.0, line.start_value, line.start_slope), None
    length, best, best_value = min(line.first, line.longest), None, line.start_value
    for _ in range(100):
        value = line.value(length)
        slope = line.slope(length) if value < np.inf else np.nan
        is_acceptable = line.is_acceptable(length)
        if is_acceptable and (is_flat(slope) or slope < 0 and length >= line.longest):
            return length
        if is_acceptable and value <= best_value:
            best, best_value = length, value
        if is_acceptable and slope < 0:
            low = length, value, slope
        else:
            high = length, value, slope
        length = min(4 * length, line.longest) if high is None else _interpolated(low, high)
        if high and (high[0] - low[0] <= 1e-9 * high[0] or line.is_too_short(high[0] - low[0])):
            break
    return best


def _interpolated(low: tuple[float, float, float], high: tuple[float, float, float]) -> float:
    """The minimum of the cubic with these values and slopes, kept clear of the ends."""
    width = high[0] - low[0]
    near, far = np.float64(low[2] * width), high[2] * width
    mean = near + far - 3 * (high[1] - low[1])
    root = np.sqrt(mean**2 - near * far)
    fraction = 1 - (far + root - mean) / (far - near + 2 * root)
    if not np.isfinite(fraction):
        fraction = 0.5 if low[0] else 0.1
    return low[0] + width * float(np.clip(fraction, 0.05, 0.95))


STEP_RULES: dict[str, Callable[[Line], float | None]] = {"none": full, "halving": halving, "exact": exact, "soft": soft}

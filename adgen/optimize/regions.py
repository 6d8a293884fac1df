"""Where the parameters may lie: bounds, and constraints in Judge's forms q = 0 and q >= 0."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.optimize import nnls

from adgen.optimize.functions import EPSILON, Array, Function, Linear
from adgen.optimize.mappings import Composed, Embedding
from adgen.optimize.objectives import guarded, remembered


@dataclass(frozen=True)
class Rows:
    """Constraints `signs * (function(x)[entries] - targets)`, where the function has `count` values."""

    function: Function
    count: int
    entries: Array
    signs: Array
    targets: Array
    is_equality: Array

    @staticmethod
    def between(function: Function, lower: Array, upper: Array) -> "Rows":
        above, below = np.flatnonzero(np.isfinite(lower)), np.flatnonzero(np.isfinite(upper) & (lower != upper))
        entries, signs = np.r_[above, below], np.r_[np.ones(len(above)), -np.ones(len(below))]
        return Rows(function, len(lower), entries, signs, np.r_[lower[above], upper[below]], (lower == upper)[entries])

    def spread(self, weights: Array) -> Array:
        """Weights of the rows as weights of the function's values."""
        return np.bincount(self.entries, self.signs * weights, self.count)


class Constraints:
    def __init__(self, parts: list[Rows]) -> None:
        self.parts = parts
        self.is_equality = np.concatenate([np.zeros(0, bool), *(part.is_equality for part in parts)])

    def __len__(self) -> int:
        return len(self.is_equality)

    @remembered
    def values(self, x: Array) -> Array:
        rows = [p.signs * (guarded((p.count,), p.function.values, x)[p.entries] - p.targets) for p in self.parts]
        return np.concatenate([np.zeros(0), *rows])

    @remembered
    def jacobian(self, x: Array) -> Array:
        rows = [p.signs[:, None] * guarded((p.count, len(x)), p.function.jacobian, x)[p.entries] for p in self.parts]
        return np.vstack([np.zeros((0, len(x))), *rows])

    def _by_part(self, numbers: Array) -> Iterator[tuple[Rows, Array]]:
        return zip(self.parts, np.split(numbers, np.cumsum([len(part.entries) for part in self.parts])))

    def weighted(self, weights: Array) -> list[tuple[Function, Array]]:
        return [(part.function, part.spread(piece)) for part, piece in self._by_part(weights)]

    def tightened(self, margins: Array) -> "Constraints":
        pieces = self._by_part(margins * ~self.is_equality)
        return Constraints([replace(part, targets=part.targets + part.signs * piece) for part, piece in pieces])

    def hessian(self, x: Array, weights: Array) -> Array:
        terms = (guarded(2 * x.shape, one.hessian, x, w) for one, w in self.weighted(weights) if w.any())
        return sum(terms, np.zeros(2 * x.shape))

    def hvp(self, x: Array, weights: Array, v: Array) -> Array:
        return sum((guarded(x.shape, one.hvp, x, w, v) for one, w in self.weighted(weights) if w.any()), 0 * x)

    def violations(self, x: Array) -> Array:
        values = self.values(x)
        return np.nan_to_num(np.where(self.is_equality, np.abs(values), np.maximum(-values, 0)), nan=np.inf)

    def sizes(self, x: Array, size: Array) -> Array:
        """How much each constraint changes when the parameters change by `size`."""
        return np.nan_to_num(np.abs(self.jacobian(x)) @ size, posinf=0.0)

    def of(self, mapping: Function) -> "Constraints":
        return Constraints([replace(part, function=Composed(part.function, mapping)) for part in self.parts])


@dataclass(frozen=True)
class Region:
    lower: Array
    upper: Array
    constraints: Constraints = field(default_factory=lambda: Constraints([]))

    @staticmethod
    def everywhere(count: int) -> "Region":
        return Region(np.full(count, -np.inf), np.full(count, np.inf))

    @property
    def has_bounds(self) -> bool:
        return bool(np.isfinite(self.lower).any() or np.isfinite(self.upper).any())

    @property
    def box(self) -> "Region":
        return Region(self.lower, self.upper)

    def all_constraints(self) -> Constraints:
        """With the bounds among them."""
        bounded = np.flatnonzero(np.isfinite(self.lower) | np.isfinite(self.upper))
        selection = Linear(bounded[:, None] == np.arange(len(self.lower)))
        return Constraints([*self.constraints.parts, Rows.between(selection, self.lower[bounded], self.upper[bounded])])

    def within(self, embedding: Embedding) -> "Region":
        return Region(self.lower[embedding.free], self.upper[embedding.free], self.constraints.of(embedding))

    def clip(self, x: Array) -> Array:
        return np.minimum(np.maximum(x, self.lower), self.upper)

    def reflect(self, x: Array) -> Array:
        """As between two mirrors."""
        over = np.maximum(self.lower - x, x - self.upper)
        width = self.upper - self.lower
        back = np.where(np.isfinite(width), width - np.abs(over % (2 * width) - width), over)
        return self.clip(np.where(x < self.lower, self.lower + back, np.where(x > self.upper, self.upper - back, x)))

    def inside(self, x: Array, margin: float) -> Array:
        """The nearest point that is clear of the bounds, by this fraction of their size or their distance."""
        room = margin * np.minimum(self.upper - self.lower, sizes_of(x))
        return np.where(x <= self.lower, self.lower + room, np.where(x >= self.upper, self.upper - room, x))

    def project(self, x: Array, held: Array | None = None, size: Array | None = None) -> Array:
        """A near point of the region at which the constraints in `held` are zero; NaN if none is found."""
        x = self.clip(x)
        if not self.constraints:
            return x
        size = np.ones(len(x)) if size is None else size
        rows = self.all_constraints()
        is_equality = rows.is_equality.copy()
        is_equality[: len(self.constraints)] |= False if held is None else held
        for _ in range(30):
            values, jacobian = rows.values(x), rows.jacobian(x) * size
            misses = np.where(is_equality, np.abs(values), -values)
            if not (np.isfinite(values).all() and np.isfinite(jacobian).all()):
                break
            if np.all(misses <= 4 * EPSILON * rows.sizes(x, np.abs(x))):
                return x
            matrix, floors = np.vstack([jacobian, -jacobian[is_equality]]), np.r_[-values, values[is_equality]]
            # Far away the linearised constraints may conflict, and only part of the way can be asked for.
            steps = (_shortest(matrix, np.minimum(floors, share * floors)) for share in (1, 0.3, 0.03))
            if (step := next((step for step in steps if np.isfinite(step).all()), None)) is None:
                break
            x = self.clip(x + size * step)
            if np.all(np.abs(size * step) <= 1e-13 * np.max(np.abs(x) / size) * size):
                return x
        return np.full(len(x), np.nan)


def sizes_of(x: Array) -> Array:
    """A scale for each parameter. Only a zero says nothing of its units."""
    return np.where(x == 0, 1.0, np.abs(x))


def _shortest(matrix: Array, floors: Array) -> Array:
    """The shortest s with matrix @ s >= floors, by Lawson and Hanson's reduction to non-negative least squares."""
    norms = np.linalg.norm(matrix, axis=1)
    matrix, floors = matrix[norms > 0] / norms[norms > 0, None], floors[norms > 0] / norms[norms > 0]
    if (unit := floors.max(initial=0.0)) == 0:
        return np.full(matrix.shape[1], np.nan)
    system, target = np.vstack([matrix.T, floors / unit]), np.r_[np.zeros(matrix.shape[1]), 1.0]
    residual = system @ nonnegative_fit(system, target) - target
    return -unit * residual[:-1] / residual[-1] if residual[-1] < -1e-12 else np.full(matrix.shape[1], np.nan)


def nonnegative_fit(columns: Array, target: Array, is_free: Array | None = None) -> Array:
    """Least-squares coefficients that are not negative, except those in `is_free`."""
    count = columns.shape[1]
    if not columns.size:
        return np.zeros(count)
    is_free = np.zeros(count, bool) if is_free is None else is_free
    both = np.hstack([columns, -columns[:, is_free]])
    norms, length = sizes_of(np.linalg.norm(both, axis=0)), np.linalg.norm(target) or 1.0
    try:
        fitted = nnls(both / norms, target / length, maxiter=30 * both.shape[1])[0] * length / norms
    except (RuntimeError, ValueError):  # it did not settle, or met a NaN
        return np.zeros(count)
    fitted[:count][is_free] -= fitted[count:]
    return fitted[:count]

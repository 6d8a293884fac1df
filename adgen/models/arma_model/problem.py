"""The data in standard units, and the descent from one start to a local optimum."""

from typing import Any

import numpy as np
from scipy.linalg import solve_triangular

from adgen.errors import AdgenError
from adgen.models.arma_model import kernels, screening
from adgen.models.arma_model.likelihood import Array
from adgen.models.arma_model.points import BORDER, Point
from adgen.optimize import minimize
from adgen.optimize.results import Result

_TAPE_BYTES = 2e9
_BANDS = 160


def innovations(point: Point, u: Array) -> tuple[Array, Array]:
    """The prediction of each value from those before it, and its variance over sigma2. NaN marks a missing value."""
    p, q = point.order
    # Started at the first observation, the filter loses fewest digits.
    first = int(np.argmax(~np.isnan(u)))
    u = np.append(np.full(q, np.nan), u[first:])
    filled = np.nan_to_num(u)
    errors, variances = kernels.innovations().value(point.vector, filled, ~np.isnan(u), p, q)
    return np.pad((filled - errors)[q:], (first, 0)), np.pad(variances[q:], (first, 0), mode="edge")


def _descended(objective: Any, x: Array, p: int, *settings: float) -> tuple[Array, float]:
    """The objective is taken as flat beyond the bounds on its first p parameters."""
    bound = np.where(np.arange(len(x)) < p, BORDER, np.inf)

    def bounded(x: Array) -> tuple[float, Array]:
        if np.abs(x).max() <= BORDER:
            return objective.value_and_gradient(x)
        value, gradient = objective.value_and_gradient(np.clip(x, -bound, bound))
        return value, gradient * (np.abs(x) <= bound)

    x, value = screening.descended(bounded, x, *settings)
    return np.clip(x, -bound, bound), value


class Problem:
    """`y` is the least-squares residual at unit variance, and `X` an orthogonal basis of the regressors.

    The likelihood is thus the same in any units. The user's coefficients are `origin + to_user @ beta`.
    """

    def __init__(self, y: Array, design: Array, seen: Array, intercept: bool, name: str) -> None:
        first, last = np.flatnonzero(seen)[[0, -1]]
        self.span = slice(first, last + 1)  # missing values at either end change nothing
        self.seen, self.nobs = seen[self.span], int(seen.sum())
        self.y, self.X = np.zeros(len(self.seen)), np.zeros((len(self.seen), design.shape[1]))
        self._bound: dict[tuple[int, int], Any] = {}

        # Centring first keeps the digits that a large mean would take.
        table = np.column_stack([design[seen], y[seen]])
        sizes = np.max(np.abs(table), axis=0)
        sizes = 2.0 ** np.floor(np.log2(sizes))
        table /= sizes
        centres = np.append(0.0, table[:, 1:].mean(axis=0)) if intercept else np.zeros(table.shape[1])
        basis, triangle = np.linalg.qr(table - centres)
        if abs(triangle[-1, -1]) <= 4 * np.finfo(float).eps * np.linalg.norm(table[:, -1]):
            raise AdgenError(f"the regressors fit {name} exactly", remedy="There are no errors left to model.")
        signs = np.sign(np.diag(triangle))
        basis, triangle = basis * signs * np.sqrt(self.nobs), triangle * signs[:, None] / np.sqrt(self.nobs)
        self.y[self.seen], self.X[self.seen] = basis[:, -1], basis[:, :-1]
        self.scale = float(triangle[-1, -1] * sizes[-1])
        if not 1e-150 < self.scale < 1e150:
            raise AdgenError(f"the variance of {name} is beyond the range of floats", remedy="Change its units.")
        inverse = solve_triangular(triangle[:-1, :-1], np.eye(design.shape[1])) if design.size else triangle[:0, :0]
        inverse[:1] -= centres[:-1] @ inverse
        origin = inverse @ triangle[:-1, -1]
        origin[:1] += centres[-1]
        self.origin, self.to_user = origin * sizes[-1] / sizes[:-1], inverse * self.scale / sizes[:-1, None]

    def _exact(self, p: int, q: int) -> Any:
        if (p, q) not in self._bound:
            if len(self._bound) * self.X.nbytes > _TAPE_BYTES / 10:
                self._bound.clear()
            # The reverse mode is faster, but stores every step; the forward mode stores none.
            tape = 80 * len(self.y) * (max(p, q) + 1) ** 2
            data = np.pad(self.y, (q, 0)), np.pad(self.X, ((q, 0), (0, 0))), np.pad(self.seen, (q, 0))
            module = kernels.exact("reverse" if tape < _TAPE_BYTES else "forward")
            self._bound[p, q] = kernels.ByColumns(module.bind(*data, float(self.nobs), p, q))
        return self._bound[p, q]

    def white_noise(self, p: int, q: int) -> Point:
        return Point(np.zeros(p), np.zeros(q), np.zeros(self.X.shape[1]))

    def valued(self, point: Point) -> Point:
        value = float(self._exact(*point.order).value(point.vector))
        return point._replace(value=value if np.isfinite(value) else np.inf)

    def errors(self, point: Point) -> Array:
        return np.where(self.seen, self.y - self.X @ point.beta, np.nan)

    def whitened(self, point: Point) -> Array:
        """The innovations, each of variance sigma2, with zero for a missing one."""
        u = self.errors(point)
        predictions, variances = innovations(point, u)
        return np.nan_to_num((u - predictions) / np.sqrt(np.abs(variances)))

    def descend(self, point: Point, goal: float = np.inf) -> Point:
        """To an invertible optimum, closely enough to rank it. It stops early if the value `goal` is out of reach."""
        if not point.vector.size:
            return self.valued(point)
        for _ in range(3):
            raw = point.at(*_descended(self._exact(*point.order), point.vector, len(point.a), self.nobs, 1e-5, goal))
            point = raw.invertible()
            # Real roots on both sides of the circle cannot merge, so one that is reflected may move on.
            if point is raw or np.abs(raw.ma - point.ma).max() < 1e-2:
                break
        return point

    def finish(self, point: Point, names: list[str]) -> tuple[Point, Result]:
        """The optimum of the full likelihood, whose last parameter is log(sigma2)."""
        for _ in range(3):
            x = np.append(point.vector, np.log(np.sum(self.whitened(point) ** 2) / self.nobs))
            bounds = [(-BORDER, BORDER) if i < len(point.a) else (None, None) for i in range(len(x))]
            found = minimize(self._exact(*point.order), x, bounds=bounds, names=names, maxiter=300)
            raw = point.at(found.x, found.fun)
            point = raw.invertible()
            if np.allclose(raw.ma, point.ma, rtol=0, atol=1e-9):
                break
        return point, found


class Spectrum:
    """Whittle's likelihood, whose cost does not grow with the series.

    The periodogram is that of a pilot fit's innovations, coloured again by that fit. Sharp peaks, gaps and regressors,
    which would distort the periodogram of the series itself, are then mostly accounted for.
    """

    def __init__(self, problem: Problem, pilot: Point) -> None:
        whitened = problem.whitened(pilot)
        periodogram = np.abs(np.fft.rfft(whitened)[1:]) ** 2
        # Bands are narrowest at both ends, where real roots act.
        edges = np.unique(np.round(len(periodogram) * np.sin(np.linspace(0, np.pi / 2, _BANDS)) ** 2).astype(int))
        widths, frequencies = np.diff(edges), np.pi * (edges[:-1] + edges[1:] + 1) / len(whitened)
        turns = np.exp(1j * np.outer(frequencies, np.arange(1, max(*pilot.order, 1) + 1)))
        p, q = pilot.order
        density = np.abs((1 + turns[:, :q] @ pilot.ma) / (1 - turns[:, :p] @ pilot.ar)) ** 2
        power = density * np.add.reduceat(periodogram, edges[:-1]) / widths
        self._nobs = problem.nobs
        self._data = power, widths * problem.nobs / len(whitened), turns.real, turns.imag

    def descend(self, point: Point) -> Point:
        """Its value compares only with others from here."""
        p, q = point.order
        if not p + q:
            return point
        objective = kernels.whittle().bind(*self._data, p, q)
        x, value = _descended(objective, point.vector[: p + q], p, self._nobs, 1e-3)
        return point.at(np.append(x, point.beta), value).invertible()

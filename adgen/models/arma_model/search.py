"""The search for the best of a likelihood's local optima.

Scattered starts find the broad optima. The narrow ones, where AR and MA roots nearly cancel, are reached by taking
roots out of a good fit and putting them back where the residuals of the smaller model have most to gain.
"""

from collections.abc import Iterable

import numpy as np

from adgen.models.arma_model import starts
from adgen.models.arma_model.points import Point
from adgen.models.arma_model.problem import Problem, Spectrum

# Up to this length and this cost of a likelihood, every start is tried on the exact one.
_SHORT, _CHEAP = 1000, 40_000
# In log-likelihood: two values this close are taken for one optimum, and a rough one may be off by the margin.
_SAME, _MARGIN = 1e-2, 8.0
_ROUNDS, _PAIRS, _VERY_SHORT = 5, 12, 200


def best_optimum(problem: Problem, p: int, q: int, hints: Iterable[Point], extra: int) -> Point:
    """`hints` are good points, with their values. `extra` more starts are tried on the exact likelihood."""
    if not p + q:
        return problem.descend(problem.white_noise(0, 0))
    search = _Search(problem, p, q)
    search.polish(hint for hint in hints if hint.value < search.best.value + _MARGIN)
    search.scatter()
    search.vary_leaders()
    search.polish(starts.scattered(search.origin, extra, seed=1))
    search.vary_leaders()
    return search.best


def _distinct(points: Iterable[Point]) -> list[Point]:
    """Best first."""
    kept: list[Point] = []
    for point in sorted(points, key=lambda point: point.value):
        if not kept or point.value - kept[-1].value > _SAME:
            kept.append(point)
    return kept


def _is_new(point: Point, known: list[Point]) -> bool:
    return all(point.order != old.order or abs(point.value - old.value) > _SAME for old in known)


class _Search:
    """A long series has a `spectrum`, on which starts are screened."""

    def __init__(self, problem: Problem, p: int, q: int) -> None:
        self.problem, self.p, self.q = problem, p, q
        self.origin, self.length = problem.white_noise(p, q), len(problem.y)
        cost = self.length * (max(p, q) + 1) ** 2
        self.spectrum = None if self.length <= _SHORT and cost <= _CHEAP else Spectrum(problem, self.origin)
        self.effort = int(np.clip(_PAIRS * np.sqrt(_CHEAP / cost), 2, _PAIRS))  # exact descents for one kind of start
        self.breadth = min(p + q, 6) if q else 1
        self.found = [problem.descend(self._roughly(self.origin) if self.spectrum else self.origin)]
        self.varied: list[Point] = []
        self.bases: list[Point] = []
        self.is_widened = self.spectrum is None

    @property
    def best(self) -> Point:
        return min(self.found, key=lambda point: point.value)

    def polish(self, points: Iterable[Point]) -> None:
        for point in points:
            self.found.append(self.problem.descend(point, self.best.value + _MARGIN / 4))

    def _roughly(self, start: Point) -> Point:
        if self.spectrum is None:
            return self.problem.descend(start)
        return min(map(self.problem.valued, (start, self.spectrum.descend(start))), key=lambda point: point.value)

    def scatter(self) -> None:
        if self.spectrum is None:
            self.polish(starts.scattered(self.origin, 4 * self.breadth))
            return
        self.spectrum = Spectrum(self.problem, self.best)
        known = self.spectrum.descend(self.best)
        optima = _distinct(map(self.spectrum.descend, starts.scattered(self.best, self.breadth + 1)))
        self.polish([x for x in optima if x.value < known.value + _MARGIN and _is_new(x, [known])][: self.effort])

    def _widen(self) -> None:
        """Many more starts, once, for a long series whose fit is in doubt."""
        if self.is_widened:
            return
        self.is_widened, self.spectrum = True, Spectrum(self.problem, self.best)
        optima = _distinct(map(self.spectrum.descend, starts.scattered(self.best, 8 * self.breadth, seed=2)))
        self.polish(_distinct(map(self.problem.valued, optima[: 2 * self.effort]))[: self.effort // 2])

    def vary_leaders(self) -> None:
        """Until the best optima have all been varied. A model without an MA part has no narrow ones."""
        for _ in range(_ROUNDS if self.q else 0):
            for point in _distinct(self.found)[: 2 if self.effort == _PAIRS else 1]:
                if point.value < self.best.value + _MARGIN and _is_new(point, self.varied):
                    self.varied.append(point)
                    self._vary(point)

    def _vary(self, point: Point) -> None:
        problem, reach, is_misfit = self.problem, [np.inf, np.inf], True
        if self.spectrum:
            # Roots are worth moving only if they explain little more than what the fit leaves in its residuals.
            left = starts.Scan(problem.whitened(point))
            reach = [point.value + 2 * gain + _MARGIN for gain in (left.real_gain, left.pair_gain)]
            is_misfit = left.pair_gain > np.log(self.length) + _MARGIN  # white noise gains about the logarithm
        if is_misfit:
            self._widen()
            self.polish(other._replace(a=point.a) for other in starts.scattered(point, self.effort // 3, seed=3))
        self._move_real_root(point, reach[0])
        self._move_pair(point, reach[1])
        self.polish(starts.on_and_off_circle(point, self.length))
        for row in starts.turned(point, self.length):
            self.polish(_dips(list(map(problem.valued, row)))[: 1 + self.effort // 4])

    def _move_real_root(self, point: Point, reach: float) -> None:
        shapes = [shape for base in self._new_bases(point, 1, reach) for shape in starts.with_root(base, self.length)]
        self.polish(_distinct(_distinct(map(self.problem.valued, shape))[0] for shape in shapes)[: self.effort // 2])

    def _move_pair(self, point: Point, reach: float) -> None:
        points: list[Point] = []
        notches: list[Point] = []
        for base in self._new_bases(point, 2, reach):
            self._widen()
            scan = starts.Scan(self.problem.whitened(base))
            points += map(self._roughly if self.spectrum else self.problem.valued, scan.with_pair(base, _PAIRS))
            if self.length <= _VERY_SHORT:
                notches += _dips(list(map(self.problem.valued, starts.with_notch(base, self.length))))
        self.polish([*_distinct(points)[: self.effort], *_distinct(notches)[: self.effort // 3]])

    def _new_bases(self, point: Point, degree: int, reach: float) -> list[Point]:
        """Optima with `degree` roots fewer in each part, whose value is within `reach`."""
        order = self.p - degree, self.q - degree
        if min(order) < 0:
            return []
        points = _distinct(map(self.problem.valued, starts.reduced(point, degree)))[:2]
        if not any(base.order == order for base in self.bases):
            points.append(self.problem.white_noise(*order)._replace(beta=point.beta))
        bases = [x for x in _distinct(map(self._roughly, points)) if x.value < reach and _is_new(x, self.bases)]
        self.bases += bases
        return bases


def _dips(row: list[Point]) -> list[Point]:
    """Those that are lower than their neighbours, best first."""
    return _distinct(x for left, x, right in zip(row, row[1:], row[2:]) if x.value < min(left.value, right.value))

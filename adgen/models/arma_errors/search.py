"""The search for the best of a likelihood's local optima.

Scattered starts find the broad optima. The narrow ones, where AR and MA roots nearly cancel, are reached by taking
roots out of a good fit and putting them back where the residuals of the smaller model have most to gain.
"""

from collections.abc import Iterable, Iterator

import numpy as np

from adgen.models.arma_errors import starts
from adgen.models.arma_errors.points import Point
from adgen.models.arma_errors.problem import Problem, Spectrum

K = dict(scat=4, rounds=5, pairs=12, bases=2, beam=2, singles=6, margin=8.0, lp=3, ls=2)
# Up to this length and this cost of a likelihood, every start is tried on the exact one.
_SHORT, _CHEAP = 1000, 40_000
# In log-likelihood: two values this close are taken for one optimum, and an approximate one may be off by the margin.
_SAME, _MARGIN = 1e-2, 8.0


def best_optimum(problem: Problem, p: int, q: int, hints: Iterable[Point], extra: int) -> Point:
    """`hints` are good points, with their values. `extra` more starts are tried on the exact likelihood."""
    search = _Search(problem, p, q)
    search.polish(hint for hint in hints if hint.value < search.best.value + _MARGIN)
    if p + q:
        search.scatter()
    if p and q:
        search.exchange_roots()
    if p + q and extra:
        search.polish(starts.scattered(problem.white_noise(p, q), extra, seed=1))
        search.exchange_roots()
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
    def __init__(self, problem: Problem, p: int, q: int) -> None:
        self.problem, self.p, self.q = problem, p, q
        origin, length = problem.white_noise(p, q), len(problem.y)
        is_short = length <= _SHORT and length * (max(p, q) + 1) ** 2 <= _CHEAP
        self.spectrum = None if is_short or not p + q else Spectrum(problem, origin)
        self.found = [problem.descend(self._roughly(origin) if self.spectrum else origin)]
        self.taken_apart: list[Point] = []
        self.grown: list[Point] = []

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
        count = min(self.p + self.q, 6) if self.q else 2
        if self.spectrum is None:
            return self.polish(starts.scattered(self.problem.white_noise(self.p, self.q), K["scat"] * count))
        self.spectrum = Spectrum(self.problem, self.best)
        known = self.spectrum.descend(self.best)
        optima = _distinct(map(self.spectrum.descend, starts.scattered(self.best, count + 2)))
        self.polish([x for x in optima if x.value < known.value + _MARGIN and _is_new(x, [known])][:3])

    def exchange_roots(self) -> None:
        """Until the best few optima have all been taken apart."""
        for _ in range(K["rounds"]):
            leaders = _distinct(self.found)[: 1 if self.spectrum else K["beam"]]
            for point in leaders:
                if point.value < self.best.value + _MARGIN and _is_new(point, self.taken_apart):
                    self.taken_apart.append(point)
                    self._exchange(point)

    def _exchange(self, point: Point) -> None:
        problem, reach = self.problem, [np.inf, np.inf]
        if self.spectrum:
            # Roots are worth moving only if they explain little more than what the fit leaves in its residuals.
            left = starts.Scan(problem.whitened(point))
            reach = [point.value + 2 * gain + K["margin"] for gain in (left.real_gain, left.pair_gain)]
        singles: list[Point] = []
        pairs: list[Point] = []
        for base in self._bases(point, 1, reach[0]):
            for side in (1, -1):
                for shape in starts.with_root(base, len(problem.y), side):
                    singles += _distinct(map(problem.valued, shape))[:1]
        for base in self._bases(point, 2, reach[1]):
            pairs += map(problem.valued, starts.Scan(problem.whitened(base)).with_pair(base, K["pairs"]))
        self.polish(_distinct(singles)[: K["ls"] if self.spectrum else K["singles"]])
        self.polish(_distinct(pairs)[: K["lp"] if self.spectrum else K["pairs"]])

    def _bases(self, point: Point, degree: int, reach: float) -> Iterator[Point]:
        """Optima with `degree` roots fewer in each part, whose value is within `reach`. None comes twice."""
        order = self.p - degree, self.q - degree
        if min(order) < 0:
            return
        points = _distinct(map(self.problem.valued, starts.reduced(point, degree)))[: K["bases"]]
        if not any(base.order == order for base in self.grown):
            points.append(self.problem.white_noise(*order)._replace(beta=point.beta))
        for base in _distinct(map(self._roughly, points)):
            if base.value < reach and _is_new(base, self.grown):
                self.grown.append(base)
                yield base

"""The search for the best of a likelihood's local optima."""

from collections.abc import Iterable, Iterator

import numpy as np

from adgen.models.arma_errors import starts
from adgen.models.arma_errors.points import Point
from adgen.models.arma_errors.problem import Problem, Spectrum, K

K.update(cheap=1e6, scat=1, margin=12.0, rounds=4, pairs=10, cand=14, bases=2, pol=3, beam=1)


def _distinct(points: Iterable[Point]) -> list[Point]:
    """Best first. Two points of one value are taken for one optimum."""
    kept: list[Point] = []
    for point in sorted(points, key=lambda point: point.value):
        if not kept or point.value - kept[-1].value > 1e-2:
            kept.append(point)
    return kept


class Search:
    def __init__(self, problem: Problem, p: int, q: int) -> None:
        self.problem, self.p, self.q = problem, p, q
        self.found: list[Point] = []
        self.grown: list[Point] = []
        self.spectrum: Spectrum | None = None
        work = len(problem.y) * (max(p, q) + 1) ** 2 * (p + q + problem.X.shape[1])
        self.is_cheap = work <= K["cheap"]

    @property
    def best(self) -> Point:
        return min(self.found, key=lambda point: point.value)

    def run(self, hints: Iterable[Point], extra: int) -> Point:
        problem, p, q = self.problem, self.p, self.q
        origin = problem.white_noise(p, q)
        if not self.is_cheap and p + q:
            self.spectrum = Spectrum(problem, origin)
        self._polish([self._roughly(origin)])
        self._polish(hint for hint in hints if hint.value < self.best.value + K["margin"])
        if p + q:
            self._scatter()
            self._polish(starts.scattered(origin, extra))
        done = []
        for _ in range(K["rounds"] if p and q else 0):
            todo = [x for x in _distinct(self.found)[:K["beam"]] if all(abs(x.value - v) > 1e-2 for v in done)]
            for x in todo:
                done.append(x.value)
                self._exchange_roots(x)
        return self.best

    def _polish(self, points: Iterable[Point]) -> None:
        for point in points:
            self.found.append(self.problem.descend(point))

    def _roughly(self, start: Point) -> Point:
        if self.spectrum is None:
            return self.problem.descend(start)
        return min(map(self.problem.valued, (start, self.spectrum.descend(start))), key=lambda point: point.value)

    def _scatter(self) -> None:
        points = starts.scattered(self.best, min(K["scat"] * (self.p + self.q), 8*K["scat"]) if self.q else 3)
        if self.spectrum is None:
            return self._polish(points)
        self.spectrum = Spectrum(self.problem, self.best)
        known = self.spectrum.descend(self.best).value
        optima = _distinct(map(self.spectrum.descend, points))
        self._polish([x for x in optima if x.value < known + K["margin"] and abs(x.value - known) > 1e-2][:K["pol"]])

    def _bases(self, point: Point, degree: int) -> Iterator[Point]:
        if min(self.p, self.q) < degree:
            return
        points = _distinct(map(self.problem.valued, starts.reduced(point, degree)))[:K["bases"]]
        if not any(base.order == (self.p - degree, self.q - degree) for base in self.grown):
            points.append(self.problem.white_noise(self.p - degree, self.q - degree)._replace(beta=point.beta))
        for base in _distinct(map(self._roughly, points)):
            if all(base.order != old.order or abs(base.value - old.value) > 1e-2 for old in self.grown):
                self.grown.append(base)
                yield base

    def _exchange_roots(self, point: Point) -> None:
        problem = self.problem
        pairs, singles = [], []
        for base in self._bases(point, 2):
            pairs += map(problem.valued, starts.with_pair(base, problem.whitened(base), K["cand"]))
        for base in self._bases(point, 1):
            for side in (1, -1):
                singles += _distinct(map(problem.valued, starts.with_root(base, len(problem.y), side)))[:1]
        for some in (_distinct(singles)[:4], _distinct(pairs)[:K["pairs"]]):
            self._polish(x for x in some if self.is_cheap or x.value < self.best.value + K["margin"])


def best_optimum(problem, p, q, nested, extra):
    return Search(problem, p, q).run(nested, extra)

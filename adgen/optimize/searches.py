"""Points to try: on a grid or at random (Judge B.2.10c), and as the starts of several runs."""

import itertools
from collections.abc import Iterable, Iterator

import numpy as np

from adgen.errors import AdgenError
from adgen.optimize.functions import Array
from adgen.optimize.objectives import Objective
from adgen.optimize.regions import Region, sizes_of
from adgen.optimize.runs import Run

POINTS = 2000
_MOST_POINTS = 10_000_000


def search_box(region: Region, x: Array) -> Region:
    """Where there is no bound, the box ends twice the start's size from the start."""
    spread = 2 * sizes_of(x)
    lower = np.where(np.isfinite(region.lower), region.lower, x - spread)
    return Region(lower, np.where(np.isfinite(region.upper), region.upper, x + spread))


def grid(box: Region, points: int | None) -> Iterator[Array]:
    """With so many points along each axis."""
    count = len(box.lower)
    points = points or max(int(POINTS ** (1 / count)), 3)
    if points**count > _MOST_POINTS:
        problem = f"a grid of {points} points in each of {count} parameters has more than {_MOST_POINTS:,} in all"
        raise AdgenError(problem, remedy="Use method='random', or fix or concentrate out some parameters.")
    return map(np.array, itertools.product(*np.linspace(box.lower, box.upper, points).T))


def scattered(box: Region, points: int, seed: int | None) -> Array:
    """A Latin hypercube, which covers the range of each parameter evenly."""
    random = np.random.default_rng(seed)
    cells = random.permuted(np.tile(np.arange(points), (len(box.lower), 1)), axis=1).T
    return box.lower + (cells + random.random(cells.shape)) / points * (box.upper - box.lower)


def lowest(objective: Objective, region: Region, x: Array, points: Iterable[Array], run: Run) -> Array:
    """Each improvement is an iterate. Points are projected on to the constraints."""
    least = objective.value(x) if not region.constraints.violations(x).any() else np.inf
    for point in map(region.project, points):
        run.check_time()
        if (value := objective.value(point)) < least:
            x, least = point, value
            run.advance(objective, x)
    run.rule_met = None  # the distance between two lucky draws says nothing
    return x

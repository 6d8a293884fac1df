"""Inbreeding coefficients, as a plain loop that adgen compiles to C.

An animal's coefficient is half its parents' relationship. The column of A = T D T' for a sire takes one sweep up the
pedigree and one down (Colleau's indirect method). Sires of one generation share a sweep, over their ancestors and
their mates' alone.
"""

import numpy as np

_LANES = 16  # sires in a sweep


def inbreeding(
    founders: float, sires: np.ndarray, dams: np.ndarray, animals: np.ndarray, lanes: np.ndarray, starts: np.ndarray
) -> np.ndarray:
    """`founders` is the coefficient of animals with an unknown parent. That is animal 0, with -1 for D's sake."""
    F = np.full(len(sires), founders)
    F[0] = -1.0
    columns = np.zeros((len(sires), _LANES))
    marks = np.zeros(len(sires), dtype=np.int64)  # 2 for an ancestor of a sire, and 1 for one of a mate only
    visited = np.zeros(len(sires), dtype=np.int64)
    for sweep in range(len(starts) - 1):
        youngest = 0
        for k in range(starts[sweep], starts[sweep + 1]):
            sire, dam = sires[animals[k]], dams[animals[k]]
            columns[sire, lanes[k]] = 1.0
            marks[sire] = 2
            marks[dam] = max(marks[dam], 1)
            youngest = max(youngest, sire, dam)
        count = 0
        for i in range(youngest, 0, -1):
            if marks[i] > 0:
                visited[count] = i
                count += 1
                sire, dam = sires[i], dams[i]
                marks[sire] = max(marks[sire], marks[i])
                marks[dam] = max(marks[dam], marks[i])
                if marks[i] == 2:
                    half = 0.5 * columns[i]
                    columns[sire] += half
                    columns[dam] += half
        columns[0] = 0.0
        for k in range(count - 1, -1, -1):
            i = visited[k]
            sire, dam = sires[i], dams[i]
            columns[i] = (0.5 - 0.25 * (F[sire] + F[dam])) * columns[i] + 0.5 * (columns[sire] + columns[dam])
        for k in range(starts[sweep], starts[sweep + 1]):
            F[animals[k]] = 0.5 * columns[dams[animals[k]], lanes[k]]
        for k in range(count):
            columns[visited[k]] = 0.0
            marks[visited[k]] = 0
    return F


def schedule(sires: np.ndarray, dams: np.ndarray, depths: np.ndarray) -> tuple:
    """The arguments of `inbreeding`, for animals that are numbered by depth."""
    if len(np.unique(dams)) < len(np.unique(sires)):
        sires, dams = dams, sires
    animals = np.flatnonzero((sires > 0) & (dams > 0))
    animals = animals[np.lexsort((sires[animals], depths[animals]))]
    opens_generation = np.diff(depths[animals], prepend=-1) != 0
    opens_family = opens_generation | (np.diff(sires[animals], prepend=-1) != 0)
    families = np.cumsum(opens_family)
    lanes = (families - np.maximum.accumulate(families * opens_generation)) % _LANES
    return 0.0, sires, dams, animals, lanes, np.append(np.flatnonzero(opens_family & (lanes == 0)), len(animals))


def inbreeding_example() -> tuple:
    steps = np.arange(30)
    return schedule(np.maximum(steps - 1, 0), np.maximum(steps - 2, 0), steps)

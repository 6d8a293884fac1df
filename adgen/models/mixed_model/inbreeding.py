"""Inbreeding coefficients, as a plain loop that adgen compiles to C.

An animal's coefficient is half its parents' relationship. The column of A = T D T' for a sire takes one sweep up the
pedigree and one down (Colleau's indirect method). Sires of one generation share a sweep, over their ancestors and
their mates' alone.
"""

import numpy as np

_LANES = 64  # sires in a sweep


def inbreeding(
    founders: float, sires: np.ndarray, dams: np.ndarray, animals: np.ndarray, lanes: np.ndarray, starts: np.ndarray
) -> np.ndarray:
    """`founders` is the coefficient of animals with an unknown parent. That is animal 0, with -1 for D's sake."""
    F = np.full(len(sires), founders)
    F[0] = -1.0
    columns = np.zeros((len(sires), _LANES))  # a row is cleared when it is first needed
    marks = np.zeros(len(sires), dtype=np.int64)  # 2 for an ancestor of a sire, and 1 for one of a mate only
    visited = np.zeros(len(sires), dtype=np.int64)
    for sweep in range(len(starts) - 1):
        youngest = 0
        for k in range(starts[sweep], starts[sweep + 1]):
            sire, dam = sires[animals[k]], dams[animals[k]]
            columns[sire] = 0.0
            columns[sire, lanes[k]] = 1.0
            marks[sire] = 2
            marks[dam] = max(marks[dam], 1)
            youngest = max(youngest, sire, dam)
        count = 0
        for i in range(youngest, 0, -1):
            if marks[i] > 0:
                visited[count] = i
                count += 1
                for parent in (sires[i], dams[i]):
                    if marks[i] == 2:
                        if marks[parent] < 2:
                            columns[parent] = 0.0
                        columns[parent] += 0.5 * columns[i]
                    marks[parent] = max(marks[parent], marks[i])
        columns[0] = 0.0
        for k in range(count - 1, -1, -1):
            i = visited[k]
            sire, dam = sires[i], dams[i]
            variance = 0.5 - 0.25 * (F[sire] + F[dam]) if marks[i] == 2 else 0.0
            columns[i] = variance * columns[i] + 0.5 * (columns[sire] + columns[dam])
            marks[i] = 0
        for k in range(starts[sweep], starts[sweep + 1]):
            F[animals[k]] = 0.5 * columns[dams[animals[k]], lanes[k]]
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

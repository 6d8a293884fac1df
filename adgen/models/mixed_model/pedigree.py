"""The inverse of the additive relationship matrix, by Henderson's rules with inbreeding.

A = T D T', where inv(T) takes from each animal the mean of its parents, and D has the variances that are left.
"""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse

from adgen.errors import AdgenError
from adgen.models.compiled import module_for
from adgen.models.mixed_model.inbreeding import inbreeding, inbreeding_example, schedule
from adgen.models.mixed_model.relations import Relation
from adgen.models.mixed_model.variables import as_frame, categories, level_texts

_UNKNOWN = ("0", "-1", "", ".", "*", "-", "NA")
_PARENTS = (("sire", "dam"), ("father", "mother"))


def pedigree_columns(names: Sequence[Any], group: str | None = None) -> list[int]:
    """The positions of the animal and its parents: by their names, or else the first three."""
    if len(names) < 3:
        raise AdgenError(f"a pedigree needs three columns (animal, sire, dam), but this has {len(names)}")
    folded = [str(name).strip().casefold() for name in names]
    for pair in _PARENTS:
        if set(pair) <= set(folded):
            parents = [folded.index(name) for name in pair]
            own = [folded.index(name) for name in (str(group).casefold(), "animal", "id") if name in folded]
            return [next(i for i in [*own, *range(3)] if i not in parents), *parents]
    return [0, 1, 2]


def from_pedigree(table: Any, group: str) -> Relation:
    labels, parents = _parentage(as_frame(table, "a pedigree"), group)
    count, depths = len(labels), _depths(labels, parents)
    # The loop numbers the animals from 1, parents first, with 0 for an unknown one.
    order = np.argsort(depths, kind="stable")
    numbers = np.append(np.argsort(order) + 1, 0)
    sires, dams = (np.append(0, numbers[column[order]]) for column in parents.T)
    arguments = schedule(sires, dams, np.append(0, depths[order]))
    F = module_for(inbreeding, inbreeding_example).value(*arguments)[numbers]
    variances = 0.5 - 0.25 * F[parents].sum(axis=1)
    if variances.min() < 1e-12:
        problem = f"the parents of {labels[variances.argmin()]} are wholly inbred, so the relationships have no inverse"
        raise AdgenError(problem, remedy="Give the members of such a line one label.")
    children, sides = np.nonzero(parents >= 0)
    halves = scipy.sparse.csr_array((np.full(len(sides), 0.5), (children, parents[children, sides])), (count, count))
    deviations = scipy.sparse.eye_array(count) - halves
    inverse = deviations.T @ scipy.sparse.diags_array(1 / variances) @ deviations
    levels = pd.Index(labels, name=group)
    coefficients = pd.Series(F[:-1], levels, name="inbreeding")
    return Relation(levels, inverse, -float(np.log(variances).sum()), "the pedigree", inbreeding=coefficients)


def _parentage(frame: pd.DataFrame, group: str) -> tuple[list, np.ndarray]:
    """The animals' labels, and the positions of their parents or -1. A parent without a row is added as a founder."""
    animals, *columns = (categories(frame.iloc[:, i]) for i in pedigree_columns(list(frame.columns), group))
    if not len(frame):
        raise AdgenError("the pedigree has no rows")
    if animals.isna().any():
        raise AdgenError(f"row {frame.index[animals.isna()][0]} of the pedigree names no animal")
    animals = animals.remove_unused_categories()
    labels, places = animals.categories.tolist(), {text: i for i, text in enumerate(level_texts(animals))}

    def place(label: Any, text: str) -> int:
        if text not in places and re.fullmatch(r"-?\d+\.0", text):  # as pandas writes a column with gaps
            label = text = text[:-2]
        if text not in places and text not in _UNKNOWN:
            places[text] = len(labels)
            labels.append(label)
        return places.get(text, -1)

    used = [column.remove_unused_categories() for column in columns]
    given = np.transpose([np.array([*map(place, one.categories, level_texts(one)), -1])[one.codes] for one in used])
    parents = np.full((len(labels), 2), -1)
    parents[animals.codes] = given
    for code in animals.codes[(parents[animals.codes] != given).any(axis=1)]:
        raise AdgenError(f"the pedigree lists {labels[code]} twice, with different parents")
    return labels, parents


def _depths(labels: list, parents: np.ndarray) -> np.ndarray:
    """The length of each animal's longest line of ancestors."""
    unseen, on_path = -2, -3
    pairs, depths = parents.tolist(), [unseen] * len(labels) + [-1]
    for animal in range(len(labels)):
        path = [animal] if depths[animal] == unseen else []
        while path:
            sire, dam = pairs[path[-1]]
            if (lowest := min(depths[sire], depths[dam])) >= -1:
                depths[path.pop()] = 1 + max(depths[sire], depths[dam])
                continue
            depths[path[-1]], parent = on_path, sire if depths[sire] == lowest else dam
            if depths[parent] == on_path:
                line = [str(labels[i]) for i in [*path[path.index(parent) :], parent]]
                line[6:-1] = ["..."] * (len(line) > 7)
                problem = f"the pedigree has a cycle: {line[0]} is its own ancestor ({', child of '.join(line)})"
                raise AdgenError(problem, remedy="Correct one of these rows. Leave an unknown parent empty.")
            path.append(parent)
    return np.array(depths[:-1])

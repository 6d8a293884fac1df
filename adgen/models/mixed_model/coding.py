"""From variables to the columns of a design and the levels of a group, alike for fitted and for new data."""

import re
from collections.abc import Mapping
from typing import Any

import formulaic
import numpy as np
import pandas as pd
import scipy.sparse

from adgen.errors import AdgenError
from adgen.models.mixed_model.formula import Term, Terms
from adgen.models.mixed_model.syntax import Node
from adgen.models.mixed_model.variables import Values, label_text, level_texts


class Coding:
    """Formulaic runs the formula that it is given as Python, so it sees v0, v1, ... and numbered levels only."""

    def __init__(self, terms: Terms, values: Mapping[Node, Values]) -> None:
        self.variables = terms.variables
        self.levels = {
            node: level_texts(found.remove_unused_categories())
            for node in self.variables
            if isinstance(found := values[node], pd.Categorical)
        }
        for node, levels in self.levels.items():
            if len(levels) < 2:
                raise AdgenError(f"the factor {node.text} has only the level {levels[0]!r}", remedy="Leave it out.")
        stand_ins = {node: f"v{i}" for i, node in enumerate(self.variables)}
        products = [":".join(stand_ins[node] for node in term) for term in terms.products]
        self._spec: Any = formulaic.ModelSpec(
            formula=formulaic.Formula(["1"] * terms.intercept + products), output="sparse", na_action="ignore"
        )

    def matrix(self, values: Mapping[Node, Values], count: int) -> scipy.sparse.csc_array:
        """The first call settles the columns. No value may be missing."""
        if not (self.variables or self._spec.formula):
            return scipy.sparse.csc_array((count, 0))
        columns = {f"v{i}": self._coded(node, values[node]) for i, node in enumerate(self.variables)}
        wide = {name: dict(enumerate(columns.pop(name).T, 1)) for name in list(columns) if columns[name].ndim == 2}
        matrix = self._spec.get_model_matrix(pd.DataFrame({"rows": np.zeros(count), **columns}), context=wide)
        self._spec = matrix.model_spec
        return scipy.sparse.csc_array(matrix.__wrapped__, dtype=float)

    @property
    def names(self) -> list[str]:
        given = self._spec.column_names if self._spec.formula else []
        return unique([":".join(map(self._name, name.split(":"))) for name in given])

    def _name(self, stand_in: str) -> str:
        if not (match := re.search(r"v(\d+)(?:\[(T\.)?(\d+)\])?", stand_in)):
            return stand_in
        node = self.variables[int(match[1])]
        if node in self.levels:
            return f"{node.text}[{match[2] or ''}{self.levels[node][int(match[3])]}]"
        return f"{node.text}[{match[3]}]" if match[3] else node.text

    def _coded(self, node: Node, values: Values) -> Values:
        if (node in self.levels) != isinstance(values, pd.Categorical):
            kind = "labels" if node in self.levels else "numbers"
            raise AdgenError(f"{node.text} held {kind} in the fit, and must hold {kind} in new data too")
        if not isinstance(values, pd.Categorical):
            return values
        codes = pd.Index(self.levels[node]).get_indexer(level_texts(values))[values.codes]
        if codes.min() < 0:
            problem = f"{node.text} has the level {label_text(values[codes.argmin()])!r}, which the fit has not seen"
            raise AdgenError(problem, remedy="Only a grouping column may have new levels.")
        return pd.Categorical.from_codes(codes, range(len(self.levels[node])))


def unique(names: list[str]) -> list[str]:
    """A name that comes again gets .1, .2, ..., as in R."""
    taken: dict[str, None] = {}
    for name in names:
        candidate, count = name, 0
        while candidate in taken:
            candidate = f"{name}.{(count := count + 1)}"
        taken[candidate] = None
    return list(taken)


def levels_of(group: Term, labels: Mapping[Node, pd.Categorical]) -> pd.Index:
    """The combinations of labels that occur."""
    factors = [labels[node] for node in group]
    codes = pd.DataFrame(dict(enumerate(factor.codes for factor in factors))).drop_duplicates()
    codes = codes.sort_values(list(codes.columns))
    parts = [factor.categories[codes[i]].infer_objects() for i, factor in enumerate(factors)]
    names = [node.text for node in group]
    return pd.MultiIndex.from_arrays(parts, names=names) if len(parts) > 1 else parts[0].rename(names[0])


def level_names(levels: pd.Index) -> list[str]:
    return unique([":".join(map(str, level)) if isinstance(level, tuple) else str(level) for level in levels])


def positions_in(levels: pd.Index, group: Term, labels: Mapping[Node, pd.Categorical]) -> np.ndarray:
    """Each row's place among the levels; -1 if it is new or missing."""
    known, rows = [], []
    for i, node in enumerate(group):
        codes, texts = pd.factorize(np.array([label_text(label) for label in levels.get_level_values(i)], object))
        known.append(codes)
        rows.append(np.append(pd.Index(texts).get_indexer(level_texts(labels[node])), -1)[labels[node].codes])
    return rows[0] if len(group) == 1 else pd.MultiIndex.from_arrays(known).get_indexer(pd.MultiIndex.from_arrays(rows))

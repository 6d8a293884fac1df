"""A formula applied to a table: the rows that are used, the fixed design and the random terms."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from adgen.errors import AdgenError
from adgen.models.mixed_model.basis import Basis
from adgen.models.mixed_model.coding import Coding, levels_of, positions_in, unique
from adgen.models.mixed_model.formula import Formula, RandomTerm
from adgen.models.mixed_model.relations import Relation
from adgen.models.mixed_model.syntax import Node
from adgen.models.mixed_model.variables import Variables, is_missing, label_text


@dataclass
class Block:
    """A random term. Its columns in the user's units, times `transform`, are `Z`: orthogonal, of mean square one."""

    name: str
    term: RandomTerm
    coding: Coding
    effects: list[str]
    kept: np.ndarray
    Z: np.ndarray
    transform: np.ndarray
    levels: pd.Index
    codes: np.ndarray
    relation: Relation | None
    is_absorbed: np.ndarray  # for each column of Z, whether the fixed part has its effect for every level

    @property
    def width(self) -> int:
        return len(self.effects)

    @property
    def size(self) -> int:
        return len(self.levels) * self.width


class Model:
    """`weights` are the user's over `weight_unit`, and `y` is what least squares leaves of the response."""

    def __init__(self, formula: Formula, frame: pd.DataFrame, weights: Any, relations: Mapping[str, Relation]) -> None:
        self.formula = formula
        self.memory: dict[Node, Any] = {}
        variables = Variables(frame, self.memory)
        response, weights = variables.numbers(formula.response), _weights(variables, weights)
        values = {node: variables.predictor(node) for node in formula.predictors()}
        labels = {node: variables.labels(node) for node in formula.groups}
        columns = [(formula.response, response), *values.items(), *labels.items()]
        is_used = (weights > 0) & ~np.any([is_missing(column) for _, column in columns], axis=0)
        if not is_used.any():
            empty = [f"{node.text} is missing in all" for node, column in columns if is_missing(column).all()]
            cause = empty[0] if empty else "each has a missing value or no weight"
            raise AdgenError(
                f"none of the {len(frame)} rows can be used: {cause}" if len(frame) else "there are no rows"
            )
        self.index, self.count, self.dropped = frame.index[is_used], int(is_used.sum()), int((~is_used).sum())
        self.weight_unit = float(weights[is_used].mean())
        self.response, self.weights = response[is_used], weights[is_used] / self.weight_unit
        self.values = {node: column[is_used] for node, column in values.items()}
        self.labels = {node: column[is_used] for node, column in labels.items()}
        self.aliased: list[str] = []
        self._fixed_part()
        names = unique([term.group_name for term in formula.random])
        self.blocks = [
            self._block(name, term, relations.get(term.group_name)) for name, term in zip(names, formula.random)
        ]

    def _design(self, coding: Coding, where: str = "") -> tuple[Basis, list[str]]:
        matrix = coding.matrix(self.values, self.count)
        if not np.isfinite(matrix.data).all():
            raise AdgenError("a product of predictors overflows", remedy="Give them in larger units.")
        basis, names = Basis(matrix, self.weights), coding.names
        self.aliased += [names[j] + where for j in basis.aliased]
        return basis, [names[j] for j in basis.kept]

    def _fixed_part(self) -> None:
        name = self.formula.response.text
        if np.ptp(self.response) == 0 and not self.formula.offsets:
            raise AdgenError(f"the response {name} is constant, so there is no variance to estimate")
        self.coding = Coding(self.formula.fixed, self.values)
        self.fixed, self.names = self._design(self.coding)
        if len(self.names) >= self.count:
            raise AdgenError(f"{self.count} rows are too few for {len(self.names)} fixed effects and a variance")
        y = self.response - sum(self.values[node] for node in self.formula.offsets)
        self.least_squares, self.y, is_exact = self.fixed.regression(y)
        if is_exact:
            raise AdgenError(f"the fixed part fits {name} exactly, so there is no variance to estimate")

    def _block(self, name: str, term: RandomTerm, relation: Relation | None) -> Block:
        group, coding = term.group_name, Coding(term.effects, self.values)
        basis, effects = self._design(coding, f" | {group}")
        if not effects:
            raise AdgenError(f"the random effect {coding.names[0]} of {group} is zero in every row")
        seen = levels_of(term.group, self.labels)
        if len(seen) < 2:
            problem = f"the group {group} has only one level, so its variance is not identified"
            raise AdgenError(problem, remedy="Leave the term out.")
        if not relation and len(seen) * len(effects) >= self.count:
            many = f"{len(seen)} levels" + f" of {len(effects)} effects each" * (len(effects) > 1)
            problem = f"{group} has {many} for {self.count} rows, so its variance cannot be told from the residual's"
            raise AdgenError(problem, remedy="Simplify the term or leave it out, or give a pedigree or a covariance.")
        levels = relation.levels if relation else seen
        codes = positions_in(levels, term.group, self.labels)
        if relation and codes.min() < 0:
            absent = [label_text(label) for label in self.labels[term.group[0]][codes < 0].unique()]
            listed = ", ".join(absent[:5]) + ", ..." * (len(absent) > 5)
            raise AdgenError(f"{relation.source} lacks {len(absent)} of the levels of {group}: {listed}")
        whitener = basis.whitener * np.sqrt(self.count)
        Z, transform = basis.columns @ whitener, basis.transform @ whitener
        probe, can_absorb = np.random.default_rng(0).standard_normal(len(levels))[codes], len(self.names) > 1
        absorbed = np.array([can_absorb and np.abs(self.fixed.regression(probe * z)[1]).max() < 1e-7 for z in Z.T])
        transform = transform[basis.kept]
        return Block(name, term, coding, effects, basis.kept, Z, transform, levels, codes, relation, absorbed)


def _weights(variables: Variables, given: Any) -> np.ndarray:
    index = variables.frame.index
    if given is None:
        return np.ones(len(index))
    if not isinstance(given, str):
        if np.shape(given) != (len(index),):
            raise AdgenError(f"weights must be a column's name or {len(index)} numbers, not of shape {np.shape(given)}")
        if isinstance(given, pd.Series) and given.index.is_unique and index.is_unique and index.isin(given.index).all():
            given = given.loc[index]
        variables, given = Variables(pd.Series(given).set_axis(index).to_frame("weights"), {}), "weights"
    weights = variables.numbers(Node("name", given, text=given))
    if (weights < 0).any():
        raise AdgenError(f"the weight of row {index[weights < 0][0]} is negative")
    return weights

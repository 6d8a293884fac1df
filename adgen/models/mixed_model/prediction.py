"""A fitted model applied to rows: their means, and the error variances of those."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import combinations_with_replacement
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse

import adgen.sparse
from adgen import reporting
from adgen.models.mixed_model.coding import Coding, positions_in
from adgen.models.mixed_model.equations import Solution, inverse_columns
from adgen.models.mixed_model.formula import Term
from adgen.models.mixed_model.variables import Variables, as_frame, is_missing


@dataclass
class _Term:
    """Times `root`, a row's columns are the coefficients of its level's u. The first level's is at `start`."""

    group: Term
    coding: Coding
    kept: np.ndarray
    effects: pd.DataFrame
    root: np.ndarray
    start: int
    new_level: float  # the variance of a new level's u


class Predictor:
    def __init__(self, solution: Solution, fixed: np.ndarray, effects: Mapping[str, pd.DataFrame]) -> None:
        equations, model = solution.equations, solution.equations.model
        self.formula, self.memory, self.coding = model.formula, model.memory, model.coding
        self.kept, self.fixed = model.fixed.kept, fixed.copy()
        self.transform = scipy.sparse.csr_array(model.fixed.transform[self.kept])
        self.dependencies = model.fixed.dependencies * np.sqrt(model.count)
        self.fitted_rows = model.index, model.values, model.labels
        self.matrix, self.deviation = solution.matrix, solution.deviation
        self.terms = []
        for block, factor, span in zip(model.blocks, solution.factors, equations.spans):
            root = (block.transform * equations.is_acting(block)) @ factor
            new_level = np.nan if block.relation and block.relation.inbreeding is None else 1.0
            own = effects[block.name].copy()
            self.terms.append(_Term(block.term.group, block.coding, block.kept, own, root, span.start, new_level))

    def __call__(self, data: Any, random: bool, level: float) -> pd.DataFrame:
        quantile = reporting.quantile(level)
        index, values, labels = self.fitted_rows if data is None else self._rows(as_frame(data, "the data"), random)
        is_given = ~np.any([np.zeros(len(index), bool), *map(is_missing, values.values())], axis=0)
        mean, se = np.full((2, len(index)), np.nan)
        if is_given.any():
            values, labels = ({node: column[is_given] for node, column in part.items()} for part in (values, labels))
            mean[is_given], variances = self._moments(values, labels, int(is_given.sum()), self.terms * random)
            se[is_given] = self.deviation * np.sqrt(np.maximum(variances, 0))
        columns = {"mean": mean, "se": se, "lower": mean - quantile * se, "upper": mean + quantile * se}
        return pd.DataFrame(columns, index)

    def _rows(self, frame: pd.DataFrame, random: bool) -> tuple[pd.Index, dict, dict]:
        variables = Variables(frame, self.memory)
        values = {node: variables.predictor(node) for node in self.formula.predictors(random=random)}
        return frame.index, values, {node: variables.labels(node) for node in self.formula.groups * random}

    def _moments(self, values: dict, labels: dict, count: int, terms: list[_Term]) -> tuple[np.ndarray, np.ndarray]:
        """The variances are relative to the residual's."""
        whole = self.coding.matrix(values, count)
        X = whole[:, self.kept]
        mean, unseen = X @ self.fixed + sum(values[node] for node in self.formula.offsets), np.zeros(count)
        unseen[self._is_arbitrary(whole)] = np.nan
        parts = []
        for term in terms:
            codes = positions_in(term.effects.index, term.group, labels)
            Z, is_seen = term.coding.matrix(values, count)[:, term.kept].toarray(), codes >= 0
            mean += is_seen * np.sum(Z * term.effects.to_numpy()[codes], axis=1)
            shares, first = Z @ term.root, term.start + np.maximum(codes, 0) * Z.shape[1]
            unseen += np.where(is_seen, 0, term.new_level * np.sum(shares**2, axis=1))
            parts += [(first + j, share * is_seen) for j, share in enumerate(shares.T)]
        return mean, unseen + _quadratic_forms(self.matrix, parts, (X @ self.transform).tocsc())

    def _is_arbitrary(self, X: Any) -> np.ndarray:
        """Whether a row's mean depends on which of the aliased columns were dropped."""
        is_arbitrary = np.zeros(X.shape[0], bool)
        for shares in self.dependencies.T:
            is_arbitrary |= np.abs(X @ shares) > 1e-4 + 1e-12 * (abs(X) @ np.abs(shares))
        if is_arbitrary.any():
            problem = f"the data do not determine the means of {is_arbitrary.sum()} rows, whose se is NaN"
            warnings.warn(f"{problem}: they need a column that was dropped as aliased", stacklevel=5)
        return is_arbitrary


def _quadratic_forms(C: Any, parts: list[tuple[np.ndarray, np.ndarray]], X: Any) -> np.ndarray:
    """w' inv(C) w for each row. It ends with that of X, and has an entry for each of the parts: (places, entries)."""
    cholesky, size = adgen.sparse.cholesky(C), C.shape[0]
    total, first = np.zeros(X.shape[0]), size - X.shape[1]
    for taken, columns in inverse_columns(cholesky, size, np.arange(first, size)):
        products = X @ columns[first:] + 2 * sum(entries[:, None] * columns[places] for places, entries in parts)
        total += np.sum(X[:, taken].toarray() * products, axis=1)
    if not parts:
        return total
    selected = cholesky.selected_inverse().tocsr()
    is_selected = scipy.sparse.csr_array((np.ones(selected.nnz, bool), selected.indices, selected.indptr), C.shape)
    for one, other in combinations_with_replacement(parts, 2):
        i, j, products = one[0], other[0], one[1] * other[1] * (1 if one is other else 2)
        total += products * selected[i, j]
        # Levels that never met in the data are not in the selected inverse.
        rows = np.flatnonzero(~is_selected[i, j] & (products != 0))
        j, i = sorted((i[rows], j[rows]), key=lambda places: len(np.unique(places)))
        wanted, j = np.unique(j, return_inverse=True)
        for taken, columns in inverse_columns(cholesky, size, wanted):
            now = (taken.start <= j) & (j < taken.stop)
            total[rows[now]] += products[rows[now]] * columns[i[now], j[now] - taken.start]
    return total

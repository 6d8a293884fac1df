"""A fitted model applied to new rows."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from adgen.models.multilevel.coding import positions_in
from adgen.models.multilevel.model import Model
from adgen.models.multilevel.variables import Variables, as_frame, is_missing


class Predictor:
    """It keeps how the columns were coded, and not the data."""

    def __init__(self, model: Model, fixed: np.ndarray, effects: Mapping[str, pd.DataFrame]) -> None:
        self.formula, self.memory = model.formula, model.memory
        self.coding, self.kept, self.fixed = model.coding, model.fixed.kept, fixed.copy()
        self.terms = [(b.term.group, b.coding, b.kept, effects[b.name].copy()) for b in model.blocks]

    def __call__(self, data: Any, random: bool) -> pd.Series:
        frame = as_frame(data, "the data")
        variables = Variables(frame, self.memory)
        values = {node: variables.predictor(node) for node in self.formula.predictors(random=random)}
        is_given = ~np.any([np.zeros(len(frame), bool), *map(is_missing, values.values())], axis=0)
        values, count = {node: column[is_given] for node, column in values.items()}, int(is_given.sum())
        labels = {node: variables.labels(node)[is_given] for node in self.formula.groups * random}
        prediction = np.full(len(frame), np.nan)
        if count:
            total = self.coding.matrix(values, count)[:, self.kept] @ self.fixed
            total += sum(values[node] for node in self.formula.offsets)
            for group, coding, kept, effects in self.terms * random:
                codes = positions_in(effects.index, group, labels)
                shares = coding.matrix(values, count)[:, kept].toarray() * effects.to_numpy()[codes]
                total += np.where(codes >= 0, shares.sum(axis=1), 0)
            prediction[is_given] = total
        return pd.Series(prediction, frame.index, name=self.formula.response.text)

"""groupby of a Series that depends on the parameters. pandas forms the groups from the data; adgen adds them up."""

from typing import Any

import numpy as np

from adgen.tracing import activity, passive
from adgen.tracing.context import refusal
from adgen.tracing.held import Held
from adgen.tracing.library import native, of_pandas
from adgen.tracing.library.intrinsics import constant, unsupported
from adgen.tracing.library.series import labelled


@native(takes_data=True)
def _groups(index: Held, by: Held, level: Held, sort: Held, dropna: Held) -> tuple[Held, Held]:
    """The group of each entry, or -1 for none, and the index of the groups."""
    if activity.is_varied(by):
        raise refusal("the keys of this groupby depend on the parameters", "Use np.bincount or np.add.at.")
    grouped, options = "{}.to_series().groupby({}, level={}, sort={}, dropna={})", (index, by, level, sort, dropna)
    codes = passive.run(grouped + ".ngroup().fillna(-1).to_numpy(dtype=int)", *options)
    return codes, passive.run(grouped + ".size().index", *options)


class Grouped:
    """Each result has one more entry at the end, for the values whose key is missing."""

    def __init__(self, series: Any, codes: Any, keys: Any) -> None:
        self.values, self.index, self.codes, self.keys = np.asarray(series, dtype=float), series.index, codes, keys

    def _combined(self, ufunc: Any, neutral: float, values: Any) -> Any:
        totals = np.full(len(self.keys) + 1, neutral)
        ufunc.at(totals, self.codes, np.where(np.isnan(self.values), neutral, values))
        return totals

    def _each(self, name: str) -> Any:
        if name == "sum":
            return self._combined(np.add, 0.0, self.values)
        if name == "prod":
            return self._combined(np.multiply, 1.0, self.values)
        counts = self._combined(np.add, 0.0, 1.0)
        if name == "mean":
            return np.where(counts > 0, self._each("sum") / counts, np.nan)
        if name == "max":
            return np.where(counts > 0, self._combined(np.maximum, -np.inf, self.values), np.nan)
        if name == "min":
            return np.where(counts > 0, self._combined(np.minimum, np.inf, self.values), np.nan)
        return unsupported("this aggregation of groups; it has sum, prod, mean, max and min")

    def agg(self, func: Any) -> Any:
        return labelled(self._each(_name(func))[:-1], self.keys)

    def transform(self, func: Any) -> Any:
        return labelled(np.where(self.codes < 0, np.nan, self._each(_name(func))[self.codes]), self.index)

    def sum(self) -> Any:
        return self.agg("sum")

    def prod(self) -> Any:
        return self.agg("prod")

    def mean(self) -> Any:
        return self.agg("mean")

    def max(self) -> Any:
        return self.agg("max")

    def min(self) -> Any:
        return self.agg("min")


def _name(func: Any) -> Any:
    if callable(func):
        unsupported('a function applied to groups; name the aggregation, as in "sum"')
    return constant(func, "the aggregation")


@of_pandas("groupby")
def groupby(self: Any, by: Any = None, *, level: Any = None, sort: Any = True, dropna: Any = True) -> Grouped:
    if self.ndim != 1:
        unsupported("groupby of a DataFrame that depends on the parameters")
    codes, keys = _groups(self.index, by, level, sort, dropna)
    if np.max(codes) + 1 != len(keys):
        raise NotImplementedError("adgen cannot group by a categorical with unused categories")
    return Grouped(self, codes, keys)

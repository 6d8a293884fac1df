"""Methods of a Series or a DataFrame that meets the parameters. As in pandas, reductions and scans skip NaN."""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from adgen.ops.shaping import BROADCAST
from adgen.tape import TypeMismatch, literal
from adgen.tracing import activity, arrays, calls, labels, passive
from adgen.tracing.context import load, refusal, tracer
from adgen.tracing.held import Held, Instance, Opaque, Slot
from adgen.tracing.library import native, of_pandas
from adgen.tracing.library.intrinsics import constant, unsupported


@native(takes_data=True)
def labelled(values: Held, index: Held) -> Held:
    return arrays.hold(arrays.value_of(values), load(index.slot))


@native(takes_data=True)
def check_aligned(*operands: Held) -> None:
    labels.common([operand for operand in operands if operand is not None])


@native(takes_data=True)
def is_labelled(held: Held) -> Held:
    return literal(labels.of(held) is not None)


@native()
def _by_column(values: Held, table: Held) -> Held:
    """A result for each column. Their names are not tracked, so its index equals none that it could be aligned with."""
    source = f"{{}}[:0].to_flat_index().insert(0, '{labels.UNKNOWN} {tracer().steps}')"
    unknown = passive.run(source, Opaque(Slot(labels.of(table))), is_accessor=True)
    return labelled(values, unknown)


@native("pandas.Series", takes_data=True)
def series(data: Held = None, index: Held = None, dtype: Held = None, name: Held = None) -> Held:
    if not activity.is_varied(data) or activity.is_varied(index):
        raise refusal("adgen cannot make a Series whose index depends on the parameters", "Use a NumPy array.")
    if index is None and calls.call(hasattr, (data, "keys"), {}).literal and not labels.of(data):
        return calls.call(_from_dict, (data, dtype), {})
    value = arrays.value_of(calls.call(np.asarray, (data, dtype), {}))
    if value.rank > 1 or (index is None and not value.rank):
        raise TypeMismatch("a Series needs values in one dimension")
    if index is None:
        own = labels.of(data) or load(passive.call(pd.RangeIndex, (calls.call(len, (data,), {}),), {}).slot)
    else:
        like = passive.call(pd.Series, (literal(0.0),), {"index": index})
        own = labels.common([like, data])
        value = BROADCAST(value, calls.call(len, (like,), {}))
    result = arrays.may_share(value, data)  # whether pandas copies depends on its version
    return type(result)(result.slot, labels=own)


def _from_dict(entries: Any, dtype: Any) -> Any:
    return pd.Series(list(entries.values()), list(entries.keys()), dtype)


def _axis(self: Any, axis: Any) -> Any:
    axis = constant(axis, "the axis")
    if axis is None:
        if self.ndim > 1:
            unsupported("a reduction of a DataFrame with axis=None")
        return 0
    return (1 if axis == "columns" else 0) if isinstance(axis, str) else axis


def _reduction(reduce: Callable[..., Any]) -> Callable[..., Any]:
    """`reduce` takes the values, which of them count, and the axis."""

    def method(self: Any, axis: Any = 0, skipna: Any = True, **options: Any) -> Any:
        values, along = np.asarray(self), _axis(self, axis)
        present = ~np.isnan(values) if constant(skipna, "skipna") else np.ones(values.shape, dtype=bool)
        result = reduce(values, present, along, **options)
        if values.ndim == 1:
            return result
        return labelled(result, self.index) if along else _by_column(result, self)

    return method


def _sum(values: Any, present: Any, axis: Any) -> Any:
    return np.sum(np.where(present, values, 0), axis)


def _count(values: Any, present: Any, axis: Any) -> Any:
    return np.sum(present, axis)


def _prod(values: Any, present: Any, axis: Any) -> Any:
    return np.prod(np.where(present, values, 1), axis)


def _mean(values: Any, present: Any, axis: Any) -> Any:
    return _sum(values, present, axis) / np.sum(present, axis)


def _var(values: Any, present: Any, axis: Any, ddof: Any = 1) -> Any:
    deviations = values - np.expand_dims(_mean(values, present, axis), axis)
    freedom = np.sum(present, axis) - ddof
    return _sum(deviations**2, present, axis) / np.where(freedom > 0, freedom, np.nan)


def _std(values: Any, present: Any, axis: Any, ddof: Any = 1) -> Any:
    return np.sqrt(_var(values, present, axis, ddof))


def _max(values: Any, present: Any, axis: Any) -> Any:
    return np.where(np.any(present, axis), np.max(np.where(present, values, -np.inf), axis), np.nan)


def _min(values: Any, present: Any, axis: Any) -> Any:
    return np.where(np.any(present, axis), np.min(np.where(present, values, np.inf), axis), np.nan)


for _reduce in (_sum, _count, _prod, _mean, _var, _std, _max, _min):
    of_pandas(_reduce.__name__[1:])(_reduction(_reduce))  # type: ignore[attr-defined]


def _binary(apply: Callable[[Any, Any], Any], is_reflected: bool) -> Callable[..., Any]:
    def method(self: Any, other: Any, axis: Any = None) -> Any:
        if self.ndim == 2 and np.ndim(other) == 1 and axis is not None and _axis(self, axis) == 0:
            check_aligned(labelled(np.asarray(self)[:, 0], self.index), other)
            other = np.asarray(other)[:, np.newaxis]
        return apply(other, self) if is_reflected else apply(self, other)

    return method


def _reflected(name: str) -> None:
    apply = getattr(operator, name)
    aliases = {"truediv": ["div", "divide"], "mul": ["multiply"], "sub": ["subtract"]}.get(name, [])
    of_pandas(name, *aliases)(_binary(apply, False))
    of_pandas(f"r{name}", *["rdiv"] * (name == "truediv"))(_binary(apply, True))


for _name in ("add", "sub", "mul", "truediv", "pow"):
    _reflected(_name)


@of_pandas("dot")
def dot(self: Any, other: Any) -> Any:
    return self @ other


@of_pandas("abs")
def absolute(self: Any) -> Any:
    return np.abs(self)


@of_pandas("isna", "isnull")
def isna(self: Any) -> Any:
    return np.isnan(self)


@of_pandas("notna", "notnull")
def notna(self: Any) -> Any:
    return ~np.isnan(self)


@of_pandas("any")
def any_of(self: Any) -> Any:
    return np.any(_vector(self.fillna(False), "any of a DataFrame"))


@of_pandas("all")
def all_of(self: Any) -> Any:
    return np.all(_vector(self, "all of a DataFrame"))


@of_pandas("cumsum")
def cumsum(self: Any, axis: Any = 0) -> Any:
    return np.cumsum(self, _axis(self, axis))


@of_pandas("cumprod")
def cumprod(self: Any, axis: Any = 0) -> Any:
    values = np.asarray(self)
    products = np.cumprod(np.where(np.isnan(values), 1, values), _axis(self, axis))
    return labelled(np.where(np.isnan(values), np.nan, products), self.index)


@of_pandas("to_numpy")
def to_numpy(self: Any, dtype: Any = None, copy: Any = False) -> Any:
    return np.array(self.values, dtype) if constant(copy, "copy") else np.asarray(self.values, dtype)


@of_pandas("tolist", "to_list")
def to_list(self: Any) -> Any:
    return self.values.tolist()


@of_pandas("astype")
def astype(self: Any, dtype: Any) -> Any:
    return labelled(self.values.astype(dtype), self.index)


@of_pandas("copy")
def copy(self: Any) -> Any:
    return labelled(self.values, self.index)


def _vector(self: Any, what: str) -> Any:
    if self.ndim != 1:
        unsupported(what)
    return np.asarray(self)


@of_pandas("where")
def where(self: Any, cond: Any, other: Any = np.nan) -> Any:
    if self.ndim != 1 and (np.ndim(cond) != 2 or np.ndim(other) == 1):
        unsupported("where or fillna of a DataFrame with a vector")
    check_aligned(self, cond if self.ndim == 1 else None, other)
    if self.ndim != 1 and is_labelled(cond):
        unsupported("where of a DataFrame with another, whose columns pandas aligns")
    return labelled(np.where(cond, self, other), self.index)


@of_pandas("mask")
def mask(self: Any, cond: Any, other: Any = np.nan) -> Any:
    return where(self, ~cond, other)


@of_pandas("fillna")
def fillna(self: Any, value: Any) -> Any:
    return where(self, ~np.isnan(np.asarray(self)), value)


@of_pandas("dropna")
def dropna(self: Any) -> Any:
    return self[~np.isnan(_vector(self, "dropna of a DataFrame"))]


@of_pandas("clip")
def clip(self: Any, lower: Any = None, upper: Any = None) -> Any:
    if lower is not None and upper is not None and np.ndim(lower) == 0 and np.ndim(upper) == 0:
        lower, upper = np.where(lower > upper, upper, lower), np.where(lower > upper, lower, upper)  # as pandas does
    # A bound of NaN is no bound.
    if lower is not None:
        self = labelled(np.where(np.isnan(lower), self, np.maximum(self, lower)), self.index)
    if upper is not None:
        self = labelled(np.where(np.isnan(upper), self, np.minimum(self, upper)), self.index)
    return labelled(np.asarray(self), self.index)


@of_pandas("shift")
def shift(self: Any, periods: Any = 1, *, fill_value: Any = np.nan) -> Any:
    values = np.asarray(self)
    shifted, kept = np.full(values.shape, fill_value, dtype=float), max(len(values) - abs(periods), 0)
    if periods >= 0:
        shifted[len(values) - kept :] = values[:kept]
    else:
        shifted[:kept] = values[len(values) - kept :]
    return labelled(shifted, self.index)


@of_pandas("diff")
def diff(self: Any, periods: Any = 1) -> Any:
    return labelled(np.asarray(self) - np.asarray(shift(self, periods)), self.index)


@of_pandas("apply")
def apply(self: Any, func: Any, *, args: tuple = (), **kwargs: Any) -> Any:
    results = np.array([func(entry, *args, **kwargs) for entry in _vector(self, "apply or map of a DataFrame")])
    if results.ndim != 1:
        unsupported("apply or map with a function that returns an array")
    return labelled(results, self.index)


@native(takes_data=True)
def _check_mapping(mapping: Held) -> None:
    """pandas looks up each entry in a dict that has a default, where a Series would give NaN."""
    if isinstance(mapping, Instance):
        has_default = hasattr(mapping.type, "__missing__") or load(mapping.slot).get("default") is not None
    else:
        has_default = isinstance(mapping, Opaque) and hasattr(passive.example(mapping), "__missing__")
    labels.require_known(mapping)
    if has_default:
        raise refusal("adgen cannot map with a defaultdict", "Map with a plain dict, and then call .fillna(default).")


@of_pandas("map")
def map_entries(self: Any, func: Any) -> Any:
    if callable(func):
        return apply(self, func)
    _check_mapping(func)
    func = func if is_labelled(func) else pd.Series(func)
    positions = func.index.get_indexer(self.values)
    return labelled(np.where(positions < 0, np.nan, _vector(func, "map with a DataFrame")[positions]), self.index)

"""A DataFrame that has gained columns which depend on the parameters."""

import re
from typing import Any

import numpy as np
import pandas as pd

from adgen.tape import literal
from adgen.tracing import labels, passive
from adgen.tracing.context import refusal
from adgen.tracing.held import Held, Opaque
from adgen.tracing.library import composite, native
from adgen.tracing.library.arguments import limit
from adgen.tracing.library.intrinsics import constant, is_varied, unsupported
from adgen.tracing.library.python import is_instance
from adgen.tracing.library.series import check_aligned, is_labelled, labelled


@native(takes_data=True)
def _is_a(key: Held, kinds: Held) -> Held:
    """isinstance, decided by the example: a key of another type fails where it is used."""
    return literal(isinstance(passive.example(key), kinds)) if isinstance(key, Opaque) else is_instance(key, kinds)


_conformed = native(takes_data=True)(labels.conformed)


@native()
def _check_query(expr: str, columns: tuple) -> None:
    """pandas evaluates it on the data alone, where the name of another column could mean the index."""
    if "@" in expr or any(re.search(rf"(?<!\w){re.escape(name)}(?!\w)", expr) for name in columns):
        raise refusal("adgen takes a query on columns of data only, without @", "Use a mask, as in df[df.x > c].")


class Table:
    """`_data` is a DataFrame with the columns that are data, and `_own` has the others by name."""

    stands_for = pd.DataFrame

    def __init__(self, data: Any, own: dict[str, Any]) -> None:
        self._data, self._own = data, own

    @property
    def index(self) -> Any:
        return self._data.index

    @property
    def loc(self) -> Any:
        return _Rows(self)

    def __bool__(self) -> bool:
        raise ValueError("The truth value of a DataFrame is ambiguous")

    def _set_attribute(self, name: str, value: Any) -> None:
        if hasattr(pd.DataFrame, name):
            unsupported(f"an assignment to .{name} of a DataFrame that depends on the parameters")
        if name not in self._own:
            limit(name in self._data.columns, f"{name} is set as an attribute but is no column; write df['{name}']")
        self[name] = value

    def __len__(self) -> int:
        return len(self._data)

    def __getitem__(self, key: Any) -> Any:
        if _is_a(key, str):
            name = constant(key, "the column")
            return self._own[name].copy() if name in self._own else self._data[name]
        if _is_a(key, list):
            return labelled(np.column_stack([np.asarray(self[name]) for name in key]), self.index)
        if np.asarray(key).dtype != bool:
            unsupported("this subscript of a DataFrame; take columns by name, or rows by a mask")
        return Table(self._data[key], {name: column[key] for name, column in self._own.items()})

    def __getattr__(self, name: str) -> Any:
        if hasattr(pd.DataFrame, name):
            unsupported(f".{name} of a DataFrame that depends on the parameters")
        return self[name]

    def __setitem__(self, key: Any, value: Any) -> None:
        if not _is_a(key, str):
            unsupported("an assignment to a DataFrame other than to one column")
        if is_varied(value):
            value = _conformed(value, labelled(np.zeros(len(self)), self.index))
            column = labelled(np.broadcast_to(value, len(self)).copy(), self.index)
            check_aligned(column, value)
            self._data = self._data.drop(columns=[key], errors="ignore")
            self._own[key] = column
        else:
            self._data = self._data.assign(**{key: value})
            self._own.pop(key, None)

    def copy(self) -> Any:
        return Table(self._data, dict(self._own))

    def assign(self, **columns: Any) -> Any:
        table = self.copy()
        for name, value in columns.items():
            table[name] = value(table) if callable(value) else value
        return table

    def query(self, expr: str) -> Any:
        _check_query(constant(expr, "the query"), tuple(self._own))
        return self[self._data.eval(expr)]

    def groupby(self, by: Any, *, sort: Any = True, dropna: Any = True) -> Any:
        keys = [self[name] for name in by] if _is_a(by, list) else self[by] if _is_a(by, str) else by
        return _Groups(self, keys, {"sort": sort, "dropna": dropna})

    def sum(self, axis: Any) -> Any:
        if constant(axis, "the axis") not in (1, "columns"):
            unsupported("the sums of a DataFrame's columns; sum them one by one")
        return self[list(self._own)].sum(axis=1) + self._data.sum(axis=1)

    def apply(self, func: Any, axis: Any = 0, *, args: tuple = ()) -> Any:
        if isinstance(func, np.ufunc):
            return Table(self._data.apply(func), {name: func(column) for name, column in self._own.items()})
        if constant(axis, "the axis") not in (1, "columns") or self._own:
            unsupported("this apply; it takes a ufunc, or a function of each row of the data")
        results = np.array([func(row, *args) for _, row in self._data.iterrows()])
        if results.ndim != 1:
            unsupported("apply with a function that returns more than a number")
        return labelled(results, self.index)


def _with_entries(data: Any, rows: Any, name: str, value: Any) -> Any:
    changed = data.copy()
    changed.loc[rows, name] = value
    return changed


class _Rows:
    def __init__(self, table: Table) -> None:
        self.table = table

    def __getitem__(self, key: Any) -> Any:
        if not _is_a(key, tuple):
            return self.table[_mask(key)]
        return self.table[key[1]][_mask(key[0])]

    def __setitem__(self, key: Any, value: Any) -> None:
        if not _is_a(key, tuple):
            unsupported("an assignment to whole rows of a DataFrame")
        table, rows, name = self.table, _mask(key[0]), key[1]
        if not isinstance(name, str):
            unsupported("an assignment through .loc other than to one column")
        name = constant(name, "the column")
        if name not in table._own and not is_varied(value):
            table._data = _with_entries(table._data, rows, name, value)  # as data, the column keeps its type
            return
        old = table[name] if name in table._own else table._data.reindex(columns=[name])[name]
        column = labelled(np.array(old, dtype=float), table.index)
        if is_labelled(value):
            wanted = column[rows].index
            positions = np.arange(len(value)) if value.index.equals(wanted) else value.index.get_indexer(wanted)
            value = np.append(np.asarray(value), np.nan)[positions]
        column[rows] = value
        self.table[key[1]] = column


def _mask(rows: Any) -> Any:
    if _is_a(rows, str | slice) or np.asarray(rows).dtype != bool:
        unsupported(".loc of a DataFrame that depends on the parameters, other than with a mask")
    return rows


class _Groups:
    def __init__(self, table: Table, keys: Any, options: dict[str, Any]) -> None:
        self._table, self._keys, self._options = table, keys, options

    def __getitem__(self, name: Any) -> Any:
        return self._table[name].groupby(self._keys, **self._options)

    def __getattr__(self, name: str) -> Any:
        if hasattr(pd.DataFrame, name):
            unsupported(f".{name} of a DataFrame's groups; take one column first")
        return self[name]


@composite("pandas.DataFrame", takes_data=True)
def data_frame(data: Any, index: Any = None) -> Table:
    if not isinstance(data, dict) or not is_varied(data):
        unsupported("a DataFrame made other than from a dict of columns")
    series = [column for column in data.values() if is_labelled(column)]
    vectors = [column for column in data.values() if np.ndim(column) == 1]
    if index is None:
        check_aligned(*series)
        index = series[0].index if series else pd.RangeIndex(len(vectors[0]))
    table = Table(pd.DataFrame(index=index), {})
    for name, column in data.items():
        table[name] = column
    return table

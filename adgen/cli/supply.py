"""A function's data arguments, from --data and --arg."""

import inspect
import itertools
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from adgen.cli.binding import name_of, origin_of
from adgen.cli.ranks import MATRIX, Uses
from adgen.errors import AdgenError

if TYPE_CHECKING:
    from adgen.tables import Table

_FRAME_ATTRIBUTES = frozenset(["columns", "groupby", "iloc", "iterrows", "itertuples", "loc"])


class Supply:
    """`own` has the arguments that the user's file offers, if any. They also show what form each should take."""

    def __init__(
        self,
        function: Callable,
        wrt: Sequence[str],
        table: "Table | None",
        assigned: Mapping[str, str],
        own: dict[str, Any],
    ) -> None:
        self.function, self.own, self._table = function, own, table
        self.values: dict[str, Any] = {}
        self.columns: dict[str, tuple[str, ...]] = {}
        self._sources: dict[str, str] = {}
        self._whole: list[str] = []  # columns that could be indices
        self._missing: dict[str, int] = {}
        self._remarks: list[str] = []
        parameters = inspect.signature(function).parameters
        self._data = {
            name: p
            for name, p in parameters.items()
            if name not in wrt and p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD)
        }
        self.uses = Uses(wrt)
        if table is not None:
            self.uses.read(inspect.unwrap(function), {name: name for name in parameters})
        for name, text in assigned.items():
            if name in wrt:
                raise AdgenError(f"--arg {name}: these are parameters", remedy="Give their values with --start.")
            if name not in self._data:
                problem = f"--arg {name}: {name_of(function)} has no positional argument of this name"
                raise AdgenError(problem, remedy=f"Its data arguments: {', '.join(self._data) or 'none'}.")
            self._assign(name, text)

    @property
    def table(self) -> "Table":
        if self._table is None:
            raise AdgenError("--arg takes columns from a table", remedy="Give it with --data TABLE.")
        return self._table

    def fill_in(self, own_source: str) -> None:
        """Give a value to each argument that --arg left out."""
        for name, parameter in self._data.items():
            if name in self.values:
                continue
            is_required = parameter.default is parameter.empty
            if self._is_frame(name) and (is_required or parameter.default is None):
                self._set(name, self._frame(name), "the whole table")
            elif self._has_column(name):
                self._take_column(name, name)
            elif not is_required:
                self._set(name, parameter.default, "its default")
            elif name in self.own:
                self.values[name] = self.own[name]
                self._remarks.append(f"{self.table.source} has no column {name}, so {name} comes from {own_source}.")
            else:
                raise self._unmatched(name)
        if not self._missing:
            if required := [name for name in self._data if name not in self._sources]:
                raise self._unmatched(required[0])
            problem = f"no argument of {name_of(self.function)} takes a column of {self.table.source}"
            remedy = "Make the data arguments, as in objective(theta, y), or name such a function as FILE:NAME."
            raise AdgenError(problem, origin_of(self.function), remedy)

    def readings(self) -> Iterator[dict[str, Any]]:
        """The values, with ever more columns as integers. Floats come first, since zeros_like(integers) truncates."""
        count = len(self._whole)
        for size in sorted({0, min(1, count), min(2, count), count}):
            for names in itertools.combinations(self._whole, size):
                yield self.values | {name: self.values[name].astype(np.int64) for name in names}

    def as_integers(self, arguments: dict[str, Any]) -> list[str]:
        return [name for name in self._whole if arguments[name].dtype.kind == "i"]

    def integer_notes(self, arguments: dict[str, Any]) -> list[str]:
        names = self.as_integers(arguments)
        return [f"Passed as integers, since the function needs them: {', '.join(names)}."] if names else []

    def notes(self) -> list[str]:
        sources = [f"{name} is {self._sources[name]}" for name in self._data if name in self._sources]
        remarks = [*(self._table.notes if self._table else []), *self._remarks]
        if counts := [f"{count} in {column}" for column, count in self._missing.items() if count]:
            remarks.append(f"missing values stay NaN: {', '.join(counts)}.")
        return [f"Arguments: {'; '.join(sources)}."] * bool(sources) + [f"Note: {remark}" for remark in remarks]

    def _set(self, name: str, value: Any, source: str) -> None:
        self.values[name], self._sources[name] = value, source

    def _has_column(self, name: str) -> bool:
        # Of the arguments X and x, only x takes the column x.
        return name in self.table and (name in self.table.names or self.table.resolve(name) not in self._data)

    def _is_matrix(self, name: str) -> bool:
        if self.own.get(name) is not None:
            return getattr(self.own[name], "ndim", None) == 2
        return self.uses.ranks.get(name) == MATRIX

    def _assign(self, name: str, text: str) -> None:
        is_one_name = self._table is not None and text in self._table
        words = [text] if is_one_name else [word.strip() for word in text.removesuffix(",").split(",")]
        if len(words) > 1 or text.endswith(",") or (self._table is not None and self._is_matrix(name)):
            self._take_matrix(name, words)
        elif (number := self._constant(text)) is not None:
            self._set(name, number, text)
        else:
            self._take_column(name, text)

    def _constant(self, word: str) -> float | None:
        """`word` as a number, unless it names a column, as a year may. 1 is always the intercept."""
        if word != "1" and self._table is not None and word in self._table:
            return None
        for kind in (int, float):
            try:
                return kind(word.replace("\N{MINUS SIGN}", "-"))
            except ValueError:
                continue
        return None

    def _take_matrix(self, name: str, words: list[str]) -> None:
        columns, labels = [], []
        for word in words:
            if (number := self._constant(word)) is not None:
                columns.append(np.full(len(self.table), float(number)))
                labels.append(word)
            else:
                columns.append(self.table.numbers(word))
                labels.append(self.table.resolve(word))
                self._missing[labels[-1]] = int(np.isnan(columns[-1]).sum())
        self.columns[name] = tuple(labels)
        self._set(name, np.column_stack(columns), f"the matrix [{', '.join(labels)}]")

    def _take_column(self, name: str, word: str) -> None:
        import pandas as pd

        if self._is_matrix(name):
            return self._take_matrix(name, [word])
        column, own = self.table.resolve(word), self.own.get(name)
        own_kind = getattr(getattr(own, "dtype", None), "kind", "O")
        values: Any = self.table.numbers(column) if own_kind in "fiu" else self.table.variable(column)
        self._missing[column] = int(pd.isna(values).sum())
        is_text = values.dtype == object
        if is_text:
            values = values if self._missing[column] else values.astype(str)
        elif own_kind == "b" and np.isin(values, (0, 1)).all():
            values = values.astype(bool)
        elif values.dtype != bool and np.abs(values).max() < 2**53:  # false for NaN, and longer integers stay exact
            values = values.astype(float)
            if (values == np.trunc(values)).all():
                self._whole.append(name)
        is_series = isinstance(own, pd.Series) or any(
            hasattr(pd.Series, used) and not hasattr(np.ndarray, used) for used in self.uses.attributes.get(name, [])
        )
        self._set(name, pd.Series(values) if is_series else values, f"the {'text ' * is_text}column {column}")

    def _fields(self, name: str) -> list[str]:
        """The columns that the function reads from this argument, as it spells them."""
        import pandas as pd

        attributes = [used for used in self.uses.attributes.get(name, []) if not hasattr(pd.DataFrame, used)]
        return [field for field in self.uses.keys.get(name, []) + attributes if field in self.table]

    def _is_frame(self, name: str) -> bool:
        import pandas as pd

        if self._fields(name):
            return True
        if name in self.own:
            return isinstance(self.own[name], pd.DataFrame) and len(self._data) == 1
        is_used_so = name in self.uses.keys or _FRAME_ATTRIBUTES.intersection(self.uses.attributes.get(name, []))
        return bool(is_used_so) and name not in self.table

    def _frame(self, name: str) -> Any:
        import pandas as pd

        fields = self._fields(name)
        used = {self.table.resolve(field) for field in fields}
        parts = []
        for column in dict.fromkeys(self.table.names):
            if column in used:
                part = self.table.frame(field for field in fields if self.table.resolve(field) == column)
            else:
                try:
                    part = self.table.frame([column])
                except AdgenError as error:
                    self._remarks.append(f"{name} is without the column {column}. {error.problem}.")
                    continue
            self._missing[column] = int(part.iloc[:, 0].isna().sum())
            parts.append(part)
        self._remarks += [
            f"{self.table.source} has no column {key}. Its columns: {', '.join(self.table.names)}."
            for key in dict.fromkeys(self.uses.keys.get(name, []))
            if key not in self.table
        ]
        return pd.concat(parts or [self.table.frame([])], axis=1)

    def _unmatched(self, name: str) -> AdgenError:
        absence = self.table.absence(name)
        example = f"{name}=1,A,B" if self._is_matrix(name) else f"{name}=COLUMN"
        remedy = f"{absence.remedy}\n--arg {example} gives the argument {name} other columns, or a number."
        return AdgenError(absence.problem, remedy=remedy)

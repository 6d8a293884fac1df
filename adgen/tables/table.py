"""A table's columns by name. A column is read, and can raise, only when it is asked for."""

import difflib
import itertools
import math
import re
from collections import Counter
from collections.abc import Collection, Iterable

import numpy as np
import pandas as pd

from adgen.errors import AdgenError
from adgen.tables import numerals
from adgen.tables.files import NAME_THE_ENCODING
from adgen.tables.grid import SAMPLE_ROWS, Grid, shown
from adgen.tables.layout import Layout, trimmed
from adgen.tables.numerals import MISSING_LABELS, MISSING_NUMBERS, TRUTH, NotANumber, looks_numeric

_GARBLED = "\N{REPLACEMENT CHARACTER}"
_LISTED_NAMES = 30


class Table:
    """`notes` says what was decided on the user's behalf. It grows as columns are read, so print it afterwards."""

    def __init__(self, grid: Grid, layout: Layout, decimal: str | None) -> None:
        self.source = grid.source
        self.names: list[str] = list(layout.cells.columns)
        self.rows: np.ndarray = layout.cells.index.to_numpy()  # as an editor or a spreadsheet numbers them
        self.notes = grid.notes
        self._cells, self._header_row, self._decimal = layout.cells, layout.header_row, decimal
        self._separator, self._is_garbled = grid.separator, grid.is_garbled

    def __len__(self) -> int:
        return len(self.rows)

    def __contains__(self, name: str) -> bool:
        return bool(self._matches(name))

    def resolve(self, name: str) -> str:
        """The column of this name, or else the one that differs only in letter case and surrounding spaces."""
        matches = self._matches(name)
        if not matches:
            raise self.absence(name)
        if len(matches) > 1:
            problem = f"{self.source}, row {self._header_row}: {len(matches)} columns match {name!r}"
            raise AdgenError(f"{problem}: {', '.join(matches)}", remedy="Give them different names.")
        return matches[0]

    def numbers(self, name: str) -> np.ndarray:
        """Floats, with NaN where missing. A column of TRUE and FALSE gives 1 and 0."""
        name = self.resolve(name)
        return self._numbers(name, self._texts(name))

    def column(self, name: str) -> np.ndarray:
        """Integers or booleans where all entries are written so; else floats; else text, with None where missing."""
        name = self.resolve(name)
        texts = self._texts(name)
        try:
            return _narrowed(self._numbers(name, texts), texts)
        except AdgenError:
            if all(looks_numeric(text) or text in MISSING_NUMBERS for text in texts):
                raise
            return self._labels(name, texts)

    def variable(self, name: str) -> np.ndarray:
        """As `column`, but a word among numbers is an error, since a model would take the column for categories."""
        name = self.resolve(name)
        return self._variable(name, self._texts(name))

    def frame(self, names: Iterable[str] | None = None, *, labels: Collection[str] = ()) -> pd.DataFrame:
        """Variables under the caller's spelling of their names. Identifiers, and the columns `labels`, stay text."""
        columns = {}
        for spelling in self.names if names is None else names:
            name = self.resolve(spelling)
            texts = self._texts(name)
            if spelling in labels:
                columns[spelling] = self._labels(name, texts)
            elif identifier := _identifier(texts):
                self._note(name, f"read as labels, since {identifier!r} looks like an identifier.")
                columns[spelling] = self._labels(name, texts)
            else:
                columns[spelling] = self._variable(name, texts)
        return pd.DataFrame(columns, index=pd.RangeIndex(len(self)))

    def _matches(self, name: str) -> list[str]:
        exact = [column for column in self.names if column == name]
        return exact or [column for column in self.names if _folded(column) == _folded(name)]

    def absence(self, name: str) -> AdgenError:
        """The error for a column that is not there."""
        listed = ", ".join(self.names[:_LISTED_NAMES]) + ", ..." * (len(self.names) > _LISTED_NAMES)
        top = self._cells.head(SAMPLE_ROWS)
        below = [row for row, cells in zip(top.index, top.to_numpy()) if _folded(name) in map(_folded, cells)]
        spellings = {_folded(column): column for column in self.names}
        if self._is_garbled and _GARBLED in "".join(self.names):
            remedy = f"The header is not UTF-8. {NAME_THE_ENCODING}"
        elif below:
            remedy = f"Row {below[0]} has that name. If it is the header, delete the rows above it."
        elif any(map(looks_numeric, self.names)):
            remedy = f"If row {self._header_row} is data, add a row of column names above it."
        elif nearest := difflib.get_close_matches(_folded(name), spellings, n=1):
            remedy = f"The nearest is {spellings[nearest[0]]!r}."
        else:
            remedy = "Use one of these names, or rename a column."
        return AdgenError(f"{self.source} has no column {name!r}. Its columns: {listed}", remedy=remedy)

    def _texts(self, name: str) -> list[str]:
        cells = self._cells[name].tolist()
        joined = "".join(cells)
        texts = list(map(str.strip if joined.isascii() and "\0" not in joined else trimmed, cells))
        if self._is_garbled and _GARBLED in joined:
            index = next(index for index, text in enumerate(texts) if _GARBLED in text)
            raise self._error(name, index, f"{shown(texts[index])} is not UTF-8", NAME_THE_ENCODING)
        if self._separator is None and "=" in joined:
            for index, text in enumerate(texts):
                if re.match(r"=[\w(+-]", text):
                    remedy = "Open the workbook in a spreadsheet program, recalculate it and save it."
                    raise self._error(name, index, f"the formula {shown(text)} has no saved result", remedy)
        return texts

    def _numbers(self, name: str, texts: list[str]) -> np.ndarray:
        is_given = [text not in MISSING_NUMBERS for text in texts]
        values = np.full(len(texts), np.nan)
        try:
            values[is_given] = numerals.parse(list(itertools.compress(texts, is_given)), self._decimal, self._mark)
        except NotANumber as error:
            raise self._error(name, texts.index(error.text), error.problem, error.remedy) from None
        if _ends_in_its_sum(values, has_empty_cell=not all(map(str.strip, self._cells.iloc[-1]))):
            problem = f"{texts[-1]} is the sum of the rows above, so this looks like a row of totals"
            raise self._error(name, -1, problem, "Delete the row, or move it up if it is an observation.")
        return values

    def _mark(self) -> str | None:
        """The decimal mark that the numeric columns show, or else the one that goes with the separator."""
        marks: set[str] = set()
        for cells in self._cells.head(SAMPLE_ROWS).to_numpy().T:
            texts = set(map(str.strip, cells)) - MISSING_NUMBERS
            if all(map(looks_numeric, texts)):
                marks |= numerals.decimal_marks(texts)
        if not marks and self._separator not in (";", None):
            return "."
        return marks.pop() if len(marks) == 1 else None

    def _variable(self, name: str, texts: list[str]) -> np.ndarray:
        try:
            return _narrowed(self._numbers(name, texts), texts)
        except AdgenError:
            counts = {text: count for text, count in Counter(texts).items() if text not in MISSING_NUMBERS}
            numeric = [count for text, count in counts.items() if looks_numeric(text)]
            if 2 * sum(numeric) > sum(counts.values()) or 2 * len(numeric) > len(counts):
                raise
            return self._labels(name, texts)

    def _labels(self, name: str, texts: list[str]) -> np.ndarray:
        distinct = set(texts)
        missing, words = distinct & MISSING_LABELS, distinct - MISSING_LABELS
        if "NA" in missing and words and all(re.fullmatch("[A-Z]{2,5}", word) for word in words):
            if any(len(word) == 2 for word in words) and not words & {"YES", "TRUE"}:  # North America, Namibia
                missing.remove("NA")
                self._note(name, "'NA' is read as a label, like the other codes. Empty the cell if it is missing.")
        if spellings := ", ".join(map(repr, sorted(missing - {""}))):
            self._note(name, f"{spellings} is read as missing. Rename it if it is a label.")
        return np.array([None if text in missing else text for text in texts], dtype=object)

    def _note(self, name: str, text: str) -> None:
        if (note := f"{self.source}, column {name}: {text}") not in self.notes:
            self.notes.append(note)

    def _error(self, name: str, index: int, problem: str, remedy: str) -> AdgenError:
        return AdgenError(f"{self.source}, row {self.rows[index]}, column {name}: {problem}", remedy=remedy)


def _folded(name: str) -> str:
    return " ".join(trimmed(name).casefold().split())


def _narrowed(values: np.ndarray, texts: list[str]) -> np.ndarray:
    if not (values == np.trunc(values)).all():
        return values
    if texts[0] in TRUTH:
        return values.astype(bool)
    try:
        # From the text, since floats lose the digits of long integers.
        return np.array([int(text.replace("\N{MINUS SIGN}", "-")) for text in texts], dtype=np.int64)
    except (ValueError, OverflowError):
        return values


def _identifier(texts: list[str]) -> str | None:
    """In a column of digits, an entry that would lose some of them as a number."""
    if not all(text.isdecimal() or text in MISSING_LABELS for text in texts):
        return None
    return next((text for text in texts if len(text) > 15 or (len(text) > 1 and text[0] == "0")), None)


def _ends_in_its_sum(values: np.ndarray, has_empty_cell: bool) -> bool:
    """Whether the last value is the sum of the others, and of too many for that to be chance."""
    above = values[:-1][np.isfinite(values[:-1]) & (values[:-1] != 0)]
    is_whole = bool((above == np.trunc(above)).all())
    if is_whole and above.min(initial=0) < 0:  # small changes of either sign often cancel
        return False
    enough = 8 if is_whole and not has_empty_cell else 3
    with np.errstate(over="ignore"):
        return len(above) >= enough and values[-1] != 0 and math.isclose(above.sum(), values[-1], rel_tol=1e-12)

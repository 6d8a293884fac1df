"""The values of a formula's variables in a table: floats with NaN where missing, or categories."""

import difflib
import numbers
from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from formulaic.transforms import poly

from adgen.errors import AdgenError
from adgen.models.multilevel.syntax import Node

Values: TypeAlias = np.ndarray | pd.Categorical

FACTORS = ("factor", "as.factor", "C")
CONSTANTS = {"pi": np.pi, "TRUE": 1.0, "FALSE": 0.0, "True": 1.0, "False": 0.0}
_ELEMENTWISE = {name: getattr(np, name) for name in "abs cos exp expm1 floor log log10 log1p log2 sin sqrt tan".split()}
_ELEMENTWISE |= {"offset": np.positive, "asin": np.arcsin, "acos": np.arccos, "atan": np.arctan}
_FUNCTIONS = sorted([*_ELEMENTWISE, *FACTORS, "I", "poly", "scale"], key=str.casefold)
_ARITHMETIC = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power, "%%": np.mod}
_TESTS: dict[str, Callable] = {
    "==": np.equal, "!=": np.not_equal, "<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal,
    "&": np.logical_and, "|": np.logical_or, "!": np.logical_not,
}  # fmt: skip
_NUMERIC = ("integer", "floating", "mixed-integer-float", "decimal", "empty")


def as_frame(data: Any, what: str) -> pd.DataFrame:
    if isinstance(data, pd.DataFrame):
        return data
    try:
        if hasattr(data, "columns") and not isinstance(data, Mapping):  # another library's frame
            data = {name: np.asarray(data[name]) for name in data.columns}
        return pd.DataFrame(data)
    except (ValueError, TypeError) as error:
        raise AdgenError(f"{what} must be a DataFrame, or a dict of equally long columns: {error}") from None


def label_text(label: Any) -> str:
    """Labels are matched by this, since a column of integers turns into floats when one is missing."""
    return str(int(label)) if isinstance(label, float | np.floating) and label.is_integer() else str(label)


def categories(column: Any) -> pd.Categorical:
    """With sorted levels, unless the column has an order of its own."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return pd.Categorical(column)
    codes, found = pd.factorize(column)
    labels = found.tolist()
    texts = [label_text(label) for label in labels]
    order = sorted(
        range(len(texts)), key=lambda i: (0, labels[i]) if isinstance(labels[i], numbers.Real) else (1, texts[i])
    )
    levels = {texts[i]: labels[i] for i in order}
    levels |= {text: int(text) for text, label in levels.items() if isinstance(label, float) and label.is_integer()}
    codes = np.append(pd.Index(list(levels)).get_indexer(texts), -1)[codes]
    return pd.Categorical.from_codes(codes, pd.Index(list(levels.values()), dtype=object, tupleize_cols=False))


def is_missing(values: Values) -> np.ndarray:
    return pd.isna(values) if values.ndim == 1 else np.isnan(values[:, 0])


def level_texts(values: pd.Categorical) -> list[str]:
    return [label_text(label) for label in values.categories]


def _polynomial_arguments(node: Node) -> tuple[Node, int, bool]:
    """The variable and the degree of poly(x, 2), and whether it has raw=TRUE."""
    variable, *rest = node.parts
    given = {part.word if part.kind == "keyword" else "degree": (part.parts or (part,))[0].word for part in rest}
    degree, raw = given.get("degree", "1"), given.get("raw", "FALSE").upper()
    is_known = len(given) == len(rest) and set(given) <= {"degree", "raw"} and raw in ("TRUE", "FALSE", "T", "F")
    if not (is_known and degree.isdecimal() and int(degree)):
        raise AdgenError(f"cannot read {node.text}", remedy="Write it like poly(x, 2) or poly(x, 2, raw = TRUE).")
    return variable, int(degree), raw[0] == "T"


class Variables:
    """`memory` keeps what scale() and poly() found in the fitted data, for new data."""

    def __init__(self, frame: pd.DataFrame, memory: dict[Node, Any]) -> None:
        self.frame, self.memory = frame, memory

    def column(self, name: str) -> pd.Series:
        names = [str(column) for column in self.frame.columns]
        if names.count(name) > 1:
            raise AdgenError(f"the data have {names.count(name)} columns named {name!r}", remedy="Rename them.")
        if name not in names:
            spellings = {column.casefold(): column for column in names}
            nearest = difflib.get_close_matches(name.casefold(), spellings, n=1)
            listed = ", ".join(names[:30]) + ", ..." * (len(names) > 30)
            remedy = f"The nearest is {spellings[nearest[0]]!r}." if nearest else None
            raise AdgenError(f"the data have no column {name!r}. Their columns: {listed}", remedy=remedy)
        return self.frame.iloc[:, names.index(name)]

    def predictor(self, node: Node) -> Values:
        """A matrix for poly(), and else a column."""
        if node.is_call("poly"):
            return self._polynomial(node)
        values = self._values(node)
        return values if isinstance(values, pd.Categorical) else self._finite(node, values)

    def labels(self, node: Node) -> pd.Categorical:
        return categories(self.column(node.word) if node.kind == "name" else self._values(node))

    def numbers(self, node: Node) -> np.ndarray:
        values = self._values(node)
        if isinstance(values, pd.Categorical):
            levels = list(values.categories)
            if not _is_truth(values):
                problem = f"{node.text} must be numbers, but holds labels such as {levels[-1]!r}"
                raise AdgenError(problem, remedy="Convert the column, with NaN where a value is missing.")
            values = np.array([*levels, np.nan], float)[values.codes]
        return self._finite(node, values)

    def _finite(self, node: Node, values: np.ndarray, is_given: np.ndarray | None = None) -> np.ndarray:
        is_bad = np.isinf(values) if is_given is None else is_given & ~np.isfinite(values)
        if is_bad.any():
            count, first = is_bad.sum(), self.frame.index[is_bad][0]
            problem = f"{node.text} is not finite in {count} row{'s' * int(count > 1)}, first in row {first}"
            raise AdgenError(problem, remedy="Correct the data there, or mark them as missing.")
        return values

    def _values(self, node: Node) -> Values:
        if node.kind == "number" or (node.kind == "name" and node.word in CONSTANTS and node.word not in self.frame):
            return np.full(len(self.frame), CONSTANTS[node.word] if node.kind == "name" else float(node.word))
        if node.kind == "string":
            return pd.Categorical.from_codes(np.zeros(len(self.frame), int), [node.word])
        if node.kind == "name":
            return self._of_column(node.word)
        if node.kind == "(":
            return self._values(node.parts[0])
        if node.kind == "call":
            return self._call(node)
        if node.kind in _TESTS:
            return self._test(node)
        if node.kind not in _ARITHMETIC:
            raise AdgenError(f"cannot compute {node.text}", remedy="Make a column of it.")
        operands = [np.zeros(len(self.frame))] * (2 - len(node.parts)) + [self.numbers(part) for part in node.parts]
        return self._computed(node, _ARITHMETIC[node.kind], *operands)

    def _computed(self, node: Node, function: Callable, *operands: np.ndarray) -> np.ndarray:
        is_given = np.asarray(~np.isnan(operands).any(axis=0))
        with np.errstate(all="ignore"):
            return self._finite(node, np.where(is_given, function(*operands), np.nan), is_given)

    def _polynomial(self, node: Node) -> np.ndarray:
        variable, degree, is_raw = _polynomial_arguments(node)
        x = self.numbers(variable)
        is_given = ~np.isnan(x)
        if node not in self.memory and degree >= len(np.unique(x[is_given])):
            raise AdgenError(f"{node.text} needs more distinct values than its degree")
        columns = np.full((len(x), degree), np.nan)
        columns[is_given] = poly(x[is_given], degree, raw=is_raw, _state=self.memory.setdefault(node, {}))
        return columns

    def _of_column(self, name: str) -> Values:
        column = self.column(name)
        kind = pd.api.types.infer_dtype(column.dropna() if column.dtype == object else column)
        if kind in _NUMERIC or column.isna().all():
            return column.to_numpy(float, na_value=np.nan)
        if kind.startswith(("date", "time", "period", "complex")):
            raise AdgenError(f"{name} holds {kind} values", remedy=f"Convert it to numbers, or write factor({name}).")
        if kind.startswith("mixed") and any(isinstance(entry, float) for entry in column.dropna()):
            word = next(entry for entry in column.dropna() if not isinstance(entry, float | int))
            raise AdgenError(f"{name} holds {word!r} among numbers", remedy=f"Correct it, or write factor({name}).")
        return categories(column)

    def _call(self, node: Node) -> Values:
        if node.word not in _FUNCTIONS:
            remedy = f"It has {', '.join(_FUNCTIONS)}. For anything else, make a column."
            raise AdgenError(f"a formula has no function {node.word}", remedy=remedy)
        argument, *others = node.parts
        if node.word == "log" and len(others) == 1:
            base = others[0].parts[0] if (others[0].kind, others[0].word) == ("keyword", "base") else others[0]
            return self._computed(node, lambda x, b: np.log(x) / np.log(b), *map(self.numbers, (argument, base)))
        if node.word == "poly":
            raise AdgenError(f"{node.text} has several columns, and can only be a term or part of an interaction")
        if others:
            raise AdgenError(f"{node.text}: {node.word} takes one argument here")
        if node.word in FACTORS:
            return self.labels(argument)
        if node.word == "I":
            return self._values(argument)
        x = self.numbers(argument)
        if node.word == "scale":
            centre, spread = self.memory.setdefault(node, (pd.Series(x).mean(), pd.Series(x).std()))
            return self._computed(node, lambda x: (x - centre) / spread, x)
        return self._computed(node, _ELEMENTWISE[node.word], x)

    def _test(self, node: Node) -> pd.Categorical:
        sides: list[Any] = [self._values(part) for part in node.parts]
        is_unknown = np.any([pd.isna(side) for side in sides], axis=0)
        has_text = any(isinstance(side, pd.Categorical) and not _is_truth(side) for side in sides)
        if node.kind in ("==", "!=") and has_text:
            sides = [np.array([*level_texts(side), ""], object)[side.codes] for side in map(categories, sides)]
        else:
            sides = [self.numbers(part) for part in node.parts]
        return pd.Categorical.from_codes(np.where(is_unknown, -1, _TESTS[node.kind](*sides)), [False, True])


def _is_truth(values: pd.Categorical) -> bool:
    return all(isinstance(level, bool | np.bool_) for level in values.categories)

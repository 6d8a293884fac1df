"""The values of a formula's variables in a table: floats with NaN where missing, or categories."""

import difflib
import numbers
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import scipy.linalg
from formulaic.transforms import basis_spline, poly

from adgen.errors import AdgenError
from adgen.models.mixed_model.syntax import Node

Values: TypeAlias = np.ndarray | pd.Categorical

FACTORS = ("factor", "as.factor", "C")
CONSTANTS = {"pi": np.pi, "TRUE": 1.0, "FALSE": 0.0, "True": 1.0, "False": 0.0}
_ELEMENTWISE = {name: getattr(np, name) for name in "abs cos exp expm1 floor log log10 log1p log2 sin sqrt tan".split()}
_ELEMENTWISE |= {"offset": np.positive, "asin": np.arcsin, "acos": np.arccos, "atan": np.arctan}
_SUMMARIES = {"mean": "mean", "median": "median", "sd": "std", "min": "min", "max": "max"}
_BASES = ("poly", "bs")
_FUNCTIONS = sorted(
    [*_ELEMENTWISE, *_SUMMARIES, *_BASES, *FACTORS, "I", "center", "relevel", "scale"], key=str.casefold
)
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


def _options(node: Node, **defaults: Any) -> list[Any]:
    """A call's arguments after the first, by position or name. Each is a constant of its default's type."""
    given: dict[str, Any] = {}
    for place, part in zip([*defaults, *[""] * len(node.parts)], node.parts[1:]):
        name, value = (part.word, part.parts[0]) if part.kind == "keyword" else (place, part)
        word, default = value.word, defaults.get(name)
        read = {
            bool: {"TRUE": True, "T": True, "FALSE": False, "F": False}.get(word.upper()),
            int: int(word) if word.isdecimal() and int(word) else None,
            str: word if value.kind in ("string", "number") else None,
        }.get(type(default))
        if read is None or name in given or value.parts:
            usage = ", ".join(["x", *(f"{key} = {str(one).upper() or '...'}" for key, one in defaults.items())])
            raise AdgenError(f"cannot read {node.text}", remedy=f"Write it like {node.word}({usage}).")
        given[name] = read
    return list((defaults | given).values())


class Variables:
    """`memory` keeps what scale(), poly() and the like found in the fitted data, for new data."""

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
        """A matrix for poly() and bs(), and else a column."""
        if node.is_call(*_BASES):
            return self._basis(node)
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

    def _basis(self, node: Node) -> np.ndarray:
        x = self.numbers(node.parts[0])
        is_given, state = ~np.isnan(x), self.memory.setdefault(node, {})
        if node.word == "poly":
            count, is_raw = _options(node, degree=1, raw=False)
            basis = partial(poly, degree=count, raw=is_raw)
        else:
            count, degree = _options(node, df=3, degree=3)
            count = max(count, degree)
            basis = partial(basis_spline, df=count, degree=degree, extrapolation="extend")
        if not state.get("is_fitted") and count >= len(np.unique(x[is_given])):
            raise AdgenError(f"{node.text} needs more distinct values than it has columns")
        columns, state["is_fitted"] = np.full((len(x), count), np.nan), True
        if is_given.any():
            found = basis(x[is_given], _state=state.setdefault("formulaic", {}))
            columns[is_given] = np.column_stack(list(found.values())) if isinstance(found, Mapping) else found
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
        if node.word in _BASES:
            raise AdgenError(f"{node.text} has several columns, and can only be a term or part of an interaction")
        if node.word in ("scale", "center"):
            return self._scaled(node)
        if node.word == "relevel":
            return self._releveled(node)
        if others:
            hint = 'For another reference level, write relevel(factor(x), "label").' if node.word in FACTORS else None
            raise AdgenError(f"{node.text}: {node.word} takes one argument here", remedy=hint)
        if node.word in FACTORS:
            return self.labels(argument)
        if node.word == "I":
            return self._values(argument)
        x = self.numbers(argument)
        if node.word in _SUMMARIES:
            return np.full(len(x), self.memory.setdefault(node, pd.Series(x).agg(_SUMMARIES[node.word])))
        return self._computed(node, _ELEMENTWISE[node.word], x)

    def _scaled(self, node: Node) -> np.ndarray:
        centres, scales = _options(node, center=True, scale=node.word == "scale")
        x = self.numbers(node.parts[0])
        if node not in self.memory:
            given = pd.Series(x).dropna()
            centre = given.mean() if centres else 0.0
            self.memory[node] = centre, scipy.linalg.norm(given - centre) / np.sqrt(max(len(given) - 1, 1))
        centre, spread = self.memory[node]
        return self._computed(node, lambda x: (x - centre) / (spread if scales else 1), x)

    def _releveled(self, node: Node) -> pd.Categorical:
        (reference,), labels = _options(node, ref=""), self.labels(node.parts[0])
        texts = level_texts(labels)
        if not self.memory.setdefault(node, reference in level_texts(labels.remove_unused_categories())):
            raise AdgenError(f"{node.text}: there is no level {reference!r}")
        return labels.reorder_categories(labels.categories[np.argsort(np.array(texts) != reference, kind="stable")])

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

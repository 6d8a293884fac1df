"""How numbers and missing values are spelled. Python's float does the conversion, and rounds correctly."""

import re
import unicodedata
from collections.abc import Callable, Iterable

import numpy as np

from adgen.tables.grid import shown

# Not "-", which is also how accountants write 0.
MISSING_LABELS = frozenset(["", ".", "NA", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "NULL", r"\N"])
MISSING_NUMBERS = MISSING_LABELS | {"na", "Na", "N/a", "n.a.", "N.A.", "#NA", "NAN", "null", "Null", "None", "missing"}
TRUTH = {"TRUE": 1.0, "True": 1.0, "true": 1.0, "FALSE": 0.0, "False": 0.0, "false": 0.0}

_OTHER = {".": ",", ",": "."}
_WORD = {".": "point", ",": "comma"}
_NUMERIC = re.compile(r"[-+\u2212\u2013(<>$€£¥ ]*[.,]?\d([\d.,'\u2019\u00a0\u202f ]*)([eE][-+]?\d+)?[-)%$€£¥\s]*")
_DATE = re.compile(r"\d+\.\d\d?\.\d+")
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_NUMBER = {
    mark: re.compile(
        rf"[-+]?(?:(?:\d+|[1-9]\d{{0,2}}(?P<group>[{other} '])\d{{3}}(?:(?P=group)\d{{3}})*)(?:[{mark}]\d*)?"
        rf"|[{mark}]\d+)(?:e[-+]?\d+)?|[-+]?(?:inf|infinity|nan)",
        re.IGNORECASE,
    )
    for mark, other in _OTHER.items()
}
_TYPOGRAPHY = str.maketrans({"\u2212": "-", "\u2013": "-", "\u2019": "'", "\u00a0": " ", "\u202f": " ", "\u2009": " "})


class NotANumber(Exception):
    def __init__(self, text: str, problem: str, remedy: str) -> None:
        self.text, self.problem, self.remedy = text, f"{shown(text)} {problem}", remedy


def is_missing(text: str) -> bool:
    return text in MISSING_NUMBERS


def looks_numeric(text: str) -> bool:
    """Whether a person would take it for a number, even if it cannot be read as one: 1.234,5 or $3 or 12%."""
    return bool(_NUMERIC.fullmatch(text)) and not _DATE.fullmatch(text)


def spelled(value: float, decimal: str) -> str:
    """`value` exactly, and so that its decimal mark cannot be taken for a thousands separator."""
    text = repr(value)
    return (text + "0" if _EITHER.fullmatch(text) else text).replace(".", decimal)


def decimal_marks(texts: Iterable[str]) -> set[str]:
    """The marks of those numbers that read only one way, as 0,125 and 1,234.5 do."""
    marks = ([mark for mark, number in _NUMBER.items() if number.fullmatch(text)] for text in map(_plain, texts))
    return {found[0] for found in marks if len(found) == 1}


def parse(texts: list[str], decimal: str | None, usual_mark: Callable[[], str | None]) -> np.ndarray:
    """Trimmed entries, none missing, as floats. `usual_mark` tells the rest of the table's decimal mark, if known."""
    if texts and all(text in TRUTH for text in texts):
        return np.array([TRUTH[text] for text in texts])
    joined = "\n".join(texts)
    present = [mark for mark in ".," if mark in joined]
    if len(present) < 2 and "_" not in joined:  # float reads 1_0 as 10
        mark = present[0] if present else decimal or "."
        try:
            swapped = (text.replace(",", ".") for text in texts) if mark == "," else texts
            values = np.fromiter(map(float, swapped), float, len(texts))
        except ValueError:
            pass
        else:
            is_clear = not present or any(mark in text and not _EITHER.fullmatch(text) for text in texts)
            if mark == decimal or (decimal is None and is_clear):
                return values
    return _parse_each(texts, decimal, usual_mark)


def _plain(text: str) -> str:
    if text.isascii():
        return text
    # Full-width forms only: NFKC would also turn 10² into 102.
    narrow = (unicodedata.normalize("NFKC", letter) if "\uff01" <= letter <= "\uff5e" else letter for letter in text)
    return "".join(narrow).translate(_TYPOGRAPHY)


def _parse_each(texts: list[str], decimal: str | None, usual_mark: Callable[[], str | None]) -> np.ndarray:
    plain = {text: _plain(text) for text in texts}
    only: dict[str, list[str]] = {".": [], ",": []}
    either = []
    for text, number in plain.items():
        marks = [mark for mark in ".," if _NUMBER[mark].fullmatch(number)]
        if not marks:
            raise NotANumber(text, "is not a number", _remedy(text))
        if len(marks) == 1:
            only[marks[0]].append(text)
        elif _EITHER.fullmatch(number):
            either.append(text)

    mark = decimal or (max(only, key=lambda mark: len(only[mark])) if any(only.values()) else None)
    if mark and (strays := only[_OTHER[mark]]):
        reason = f"--decimal {_WORD[mark]} is given" if decimal else f"{shown(only[mark][0])} has a {_WORD[mark]}"
        remedy = "Write the column one way, and give that as --decimal."
        raise NotANumber(strays[0], f"has a decimal {_WORD[_OTHER[mark]]}, but {reason}", remedy)
    mark = mark or (usual_mark() if either else ".")
    # 1,234 among decimal points may be a slip, unless the column shows that it separates thousands.
    if either and not decimal and not (mark and any(_OTHER[mark] in plain[text] for text in only[mark])):
        for text in either:
            if not mark or mark not in plain[text]:
                remedy = "Say which mark the file has before decimals: --decimal point or --decimal comma."
                raise NotANumber(text, "is ambiguous: its mark may set off decimals or thousands", remedy)
    assert mark
    digits = str.maketrans(mark, ".", _OTHER[mark] + " '")
    values = {text: float(number.translate(digits)) for text, number in plain.items()}
    return np.array([values[text] for text in texts], dtype=float)


def _remedy(text: str) -> str:
    if looks_numeric(text):
        return "Write it as a plain number, such as -1234.5, with no unit, bound or brackets."
    return "Correct it, or write NA if it is missing. Delete the row if it holds units, a note or a second header."

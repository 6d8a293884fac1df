"""Delimited text: finding the separator, and splitting.

The csv module splits, since pandas.read_csv pads a short row unseen and does not say which line a row was on.
"""

import csv
import io
import itertools
import re
from collections import Counter

import numpy as np

from adgen.errors import AdgenError
from adgen.tables.grid import SAMPLE_ROWS, Grid, rectangle
from adgen.tables.numerals import is_missing, looks_numeric

_ONE_COLUMN = "\x1f"  # a separator that text does not hold


def read(source: str, text: str, decimal: str | None) -> Grid:
    lines = io.StringIO(text, newline=None).readlines()
    declared = re.fullmatch(r'"?sep=([^"\n])"?[,;\s]*', lines[0], re.IGNORECASE) if lines else None
    if declared:
        lines[0] = "\n"
    _drop_comments(lines)
    sample = list(itertools.islice(filter(str.strip, lines), SAMPLE_ROWS))
    separator = declared[1] if declared else _separator(source, sample, decimal)
    if separator == " ":
        lines = list(map(_aligned, lines))

    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    cells: list[str] = []
    widths, ends = [], [0]
    try:
        for row in reader:
            cells += row
            widths.append(len(row))
            ends.append(reader.line_num)
    except csv.Error as error:
        raise _open_quote(source, ends[-1] + 1) from error
    rows = np.array(ends[:-1], dtype=int) + 1
    for index in np.flatnonzero(np.diff(ends) > 1):
        _check_quotes(source, lines[ends[index] : ends[index + 1]], rows[index], separator, max(widths[:SAMPLE_ROWS]))
    counts = np.array(widths, dtype=int)
    is_quoted = all(line.startswith('"') for line in sample)
    return Grid(source, rectangle(cells, counts), rows, counts, separator, is_quoted)


def _drop_comments(lines: list[str]) -> None:
    """Empty the # lines at the top, but the last: numpy.savetxt writes the header there."""
    count = sum(1 for _ in itertools.takewhile(lambda line: line.startswith("#"), lines))
    if 0 < count < len(lines):
        lines[: count - 1] = ["\n"] * (count - 1)
        if all(looks_numeric(word) or is_missing(word) for word in re.split(r"[,;\s]", lines[count])):
            lines[count - 1] = lines[count - 1].removeprefix("# ")


def _aligned(line: str) -> str:
    return line.replace("\t", " ").strip() + "\n"


def _separator(source: str, sample: list[str], decimal: str | None) -> str:
    """The one that cuts the most lines into equally many cells. Commas lose a tie, as they also occur in numbers."""
    if _is_one_column_with_commas(sample):
        if decimal is None:
            problem = f"{source} has one column name, and commas in the rows below it"
            raise AdgenError(
                problem, remedy="If these are decimal commas, give --decimal comma. Else name each column."
            )
        return _ONE_COLUMN
    scores = {separator: _agreement(sample, separator) for separator in "\t;|,"}
    words = [word for line in sample for word in line.split()]
    if not scores["\t"] and any(map(looks_numeric, words)) and not any(word[-1] in ",;|" for word in words):
        scores[" "] = _agreement(list(map(_aligned, sample)), " ")
    best = max(scores, key=scores.__getitem__)
    if scores[best]:
        return best
    return next((separator for separator in "\t;," if sample and separator in sample[0]), _ONE_COLUMN)


def _agreement(sample: list[str], separator: str) -> int:
    try:
        widths = Counter(map(len, csv.reader(sample, delimiter=separator, skipinitialspace=True)))
    except csv.Error:  # an open quote, which is reported with its row later
        return 0
    width, count = max(widths.items(), key=lambda item: item[::-1], default=(1, 0))
    return count if width > 1 else 0


def _is_one_column_with_commas(sample: list[str]) -> bool:
    body = [line.strip() for line in sample[1:]]
    return (
        any("," in line for line in body)
        and not re.search(r"[,;\t]", sample[0])
        and all(is_missing(line) or re.fullmatch(r"[-+\u2212]?[\d.]+(,\d+)?([eE][-+]?\d+)?", line) for line in body)
    )


def _check_quotes(source: str, lines: list[str], row: int, separator: str, width: int) -> None:
    """A row may span lines, but a stray quote also makes one, out of the rows that it swallows."""
    if "".join(lines).count('"') % 2 or (width > 1 and all(line.count(separator) >= width - 1 for line in lines)):
        raise _open_quote(source, row)


def _open_quote(source: str, row: int) -> AdgenError:
    problem = f"{source}, row {row}: a quote opens here and takes in the rows below"
    return AdgenError(problem, remedy='Close or remove the ".')

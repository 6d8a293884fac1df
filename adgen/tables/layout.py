"""Where the table lies in a grid: its header, and which rows are observations."""

import re
import statistics
import unicodedata
from dataclasses import dataclass

import numpy as np
import pandas as pd

from adgen.errors import AdgenError
from adgen.tables.grid import SAMPLE_ROWS, Grid, shown
from adgen.tables.numerals import is_missing, looks_numeric

_SUMMARY = re.compile(
    r"((grand|sub) ?)?(totals?|totale|totaal|sum|summe|suma|somme|gesamt|mean|average|mittelwert|итого|合计|合計)"
    r"\s*(\(.*\))?\s*:?",
    re.IGNORECASE,
)
_NOTE = re.compile(r"(notes?|sources?)\b|[*#©]|.*: ", re.IGNORECASE)
_FOOTER_ROWS = 5


@dataclass(frozen=True)
class Layout:
    header_row: int
    cells: pd.DataFrame  # untrimmed text of the named columns, indexed by row number


def trimmed(text: str) -> str:
    """Without surrounding spaces, visible or not, and with accents composed as Windows and Linux type them."""
    return unicodedata.normalize("NFC", text.strip().strip("\0\u200b\ufeff").strip())


def lay_out(grid: Grid) -> Layout:
    filled = _filled_rows(grid.cells)
    if not filled.size:
        raise AdgenError(f"{grid.source} is empty", remedy="Export the table again.")
    top = filled[:SAMPLE_ROWS]
    position = _header_position(grid, top)
    header, body = filled[position], filled[position + 1 :]
    header_row = int(grid.rows[header])
    if not body.size:
        raise grid.error(header_row, "there are no rows below this header", "Export the table again, with its data.")
    names = [trimmed(name) for name in grid.cells[header, : grid.widths[header]]]
    if _has_row_names(grid, len(names), body):
        names.insert(0, "")
    _check_widths(grid, names, body)
    named = [index for index, name in enumerate(names) if name]
    if position:
        grid.notes.append(f"{grid.source}: took row {header_row} as the header, and skipped what is above it.")
    if len(named) == 1:
        body = _with_empty_cells(grid, body)
    elif skipped := body[-1] - body[0] + 1 - len(body):
        grid.notes.append(f"{grid.source}: skipped {skipped} empty row{'s' * int(skipped > 1)} among the data.")
    _check_footer(grid, body)
    columns = pd.Index([names[index] for index in named], dtype=object)
    return Layout(header_row, pd.DataFrame(grid.cells[body[:, None], named], grid.rows[body], columns, dtype=object))


def _is_blank(cells: np.ndarray) -> np.ndarray:
    return ~np.fromiter(map(bool, map(str.strip, cells)), bool, len(cells))


def _filled_rows(cells: np.ndarray) -> np.ndarray:
    empty = np.arange(len(cells))
    for column in cells.T:
        empty = empty[_is_blank(column[empty])]
    return np.delete(np.arange(len(cells)), empty)


def _header_position(grid: Grid, top: np.ndarray) -> int:
    """Which of the rows `top` names the columns. Columns are asked for by name, so a wrong choice ends in an error."""
    rows = [[text for cell in grid.cells[index] if (text := cell.strip())] for index in top]
    numeric = [position for position, row in enumerate(rows) if any(map(looks_numeric, row))]
    usual = statistics.median_high(len(rows[position]) for position in numeric or range(len(rows)))
    first_data = next((position for position in numeric if len(rows[position]) >= usual), len(rows))
    worded = [position for position in range(first_data) if position not in numeric]
    # R and pandas leave the first column unnamed.
    if full := [p for p in worded if len(rows[p]) + (not grid.cells[top[p], 0].strip()) >= usual]:
        after_gap = [p for p in full[1:] if top[p] - top[p - 1] > 1 and not any(map(is_missing, rows[p]))]
        return after_gap[-1] if after_gap and numeric else full[0]
    if worded:
        widest = max(reversed(worded), key=lambda position: len(rows[position]))
        if len(rows[widest]) >= min(2, usual - 1) and top[first_data] - top[widest] == first_data - widest:
            return widest
    if all(looks_numeric(text) or is_missing(text) for text in rows[first_data]):
        problem = "the table starts with numbers, and has no header"
        raise grid.error(grid.rows[top[first_data]], problem, "Add a row of column names above them.")
    return first_data


def _has_row_names(grid: Grid, width: int, body: np.ndarray) -> bool:
    """R's write.table starts each row with a quoted name, and has no cell for that in the header."""
    return (
        grid.quotes_first_column
        and bool((grid.widths[body] == width + 1).all())
        and not _is_blank(grid.cells[body, width]).all()
        and len(set(grid.cells[body, 0])) == len(body)
    )


def _check_widths(grid: Grid, names: list[str], body: np.ndarray) -> None:
    widths = grid.widths[body]
    needed = max(index for index, name in enumerate(names, 1) if name or index == 1)
    is_ragged = (widths < needed) | ~np.isin(widths, [needed, len(names), int(np.bincount(widths).argmax())])
    for column in grid.cells.T[len(names) :]:
        is_ragged |= ~_is_blank(column[body])
    if not is_ragged.any():
        return
    index = body[is_ragged.argmax()]
    width = grid.widths[index]
    if width < len(names):
        remedy = "Write NA for each missing value. Delete the row if it is a note."
    elif is_ragged.all() and (widths == len(names) + 1).all():
        remedy = "Name every column in the header, row names too. Quote values that hold the separator."
    else:
        remedy = "Quote values that hold the separator, or remove the extra cells."
    text = shown(str(grid.separator).join(grid.cells[index, :width]))
    problem = f"{text} has {width} cell{'s' * int(width > 1)}, but the header has {len(names)}"
    raise grid.error(grid.rows[index], problem, remedy)


def _with_empty_cells(grid: Grid, body: np.ndarray) -> np.ndarray:
    """In a single column, an empty row may be a missing value, and skipping it would shift a time series."""
    span = np.arange(body[0], body[-1] + 1)
    for index in np.setdiff1d(span, body, assume_unique=True):
        if grid.separator is None or not grid.widths[index] or grid.cells[index, 0]:  # not pandas' ""
            problem = "in a table of one column, an empty row may or may not be a missing value"
            raise grid.error(grid.rows[index], problem, "Write NA there, or delete the row.")
    return span


def _check_footer(grid: Grid, body: np.ndarray) -> None:
    """Totals and notes would pass for observations where the column with their label is not used."""
    for position in range(max(1, len(body) - _FOOTER_ROWS), len(body)):
        index = body[position]
        entries = [(column, text) for column, cell in enumerate(grid.cells[index]) if (text := cell.strip())]
        if not entries or looks_numeric(entries[0][1]) or is_missing(entries[0][1]):
            continue
        column, label = entries[0]
        if _SUMMARY.fullmatch(label) and (grid.cells[body, column] == grid.cells[index, column]).sum() == 1:
            problem = f"{shown(label)} looks like a row of totals or averages"
            raise grid.error(grid.rows[index], problem, "Delete the row, or change this label if it is an observation.")
        if len(entries) == 1 and np.count_nonzero(grid.cells[body[0]]) > 1:
            if (
                index - body[position - 1] > 1
                or _NOTE.match(label)
                or looks_numeric(grid.cells[body[0], column].strip())
            ):
                problem = f"{shown(label)} looks like a note below the table"
                raise grid.error(grid.rows[index], problem, "Delete the row, or write NA in its other cells.")

"""An .xlsx workbook: choosing the sheet, and writing its cells as text."""

import io
import warnings
import zipfile
from typing import Any

import numpy as np

from adgen.errors import AdgenError
from adgen.tables.files import SAVE_AS
from adgen.tables.grid import SAMPLE_ROWS, Grid, rectangle
from adgen.tables.numerals import looks_numeric, spelled


def read(source: str, content: bytes, sheet: str | None, decimal: str | None) -> Grid:
    try:
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions, which hold no values
            return _read(source, content, sheet, decimal or ".")
    except AdgenError:
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML readers raise
        raise AdgenError(f"{source} is a damaged workbook or zip file: {error}", remedy=SAVE_AS) from error


def _read(source: str, content: bytes, wanted: str | None, decimal: str) -> Grid:
    archive = zipfile.ZipFile(io.BytesIO(content))
    if "content.xml" in archive.namelist():
        raise AdgenError(f"{source} is an OpenDocument (.ods) file, which adgen does not read", remedy=SAVE_AS)
    if "xl/workbook.xml" not in archive.namelist():
        problem = f"{source} is a zip archive, and no .xlsx workbook"
        raise AdgenError(problem, remedy=f"Unpack it and give the table inside. Or else: {SAVE_AS}")
    sheets = _sheets(content, computed=False)
    title = _only_table(source, sheets) if wanted is None else _named(source, list(sheets), wanted)
    values = [list(row) for row in sheets[title].iter_rows(values_only=True)]
    if any(map(_is_formula, (value for row in values for value in row))):
        is_uncomputed = b'fullCalcOnLoad="1"' in archive.read("xl/workbook.xml")
        _fill_in_results(values, _sheets(content, computed=True)[title], is_uncomputed)

    lengths = np.array([len(row) for row in values], dtype=int)
    cells = rectangle([_text(value, decimal) for row in values for value in row], lengths)
    grid = Grid(source, cells, np.arange(len(cells)) + 1, np.full(len(cells), cells.shape[1]), None)
    if len(sheets) > 1:
        grid.source = f"{source}, sheet {title!r}"
        if wanted is None:
            grid.notes.append(f"{source}: read sheet {title!r}, the only one with a table. --sheet chooses another.")
    return grid


def _sheets(content: bytes, computed: bool) -> dict[str, Any]:
    import openpyxl

    sheets = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=computed).worksheets
    for sheet in sheets:
        sheet.reset_dimensions()  # some programs record too small a size
    return {sheet.title: sheet for sheet in sheets}


def _only_table(source: str, sheets: dict[str, Any]) -> str:
    def has_numbers(sheet: Any) -> bool:
        rows = sheet.iter_rows(min_row=2, max_row=SAMPLE_ROWS, values_only=True)
        return any(_is_formula(value) or looks_numeric(str(value)) for row in rows for value in row)

    visible = [title for title, sheet in sheets.items() if sheet.sheet_state == "visible"]
    tables = [title for title in visible if has_numbers(sheets[title])] or visible
    if len(tables) > 1:
        problem = f"{source} has several sheets: {', '.join(tables)}"
        raise AdgenError(problem, remedy=f'Choose one, as in --sheet "{tables[0]}"')
    return tables[0]


def _named(source: str, titles: list[str], wanted: str) -> str:
    choices = {str(number): title for number, title in enumerate(titles, 1)}
    choices |= {title.strip().casefold(): title for title in titles}
    if (key := wanted.strip().casefold()) not in choices:
        raise AdgenError(f"{source} has no sheet {wanted!r}", remedy=f"Give --sheet one of: {', '.join(titles)}")
    return choices[key]


def _is_formula(value: Any) -> bool:
    return value.startswith("=") if isinstance(value, str) else type(value).__name__.endswith("Formula")


def _fill_in_results(values: list[list], computed: Any, is_uncomputed: bool) -> None:
    """Put saved results in place of formulas. One without a result stays, to be reported if its column is used."""
    # Libraries that cannot compute save nothing or 0, and ask the spreadsheet to compute on opening.
    unsaved = (None, 0) if is_uncomputed else (None,)
    for row, cells in zip(values, computed.iter_rows()):
        for index, (value, cell) in enumerate(zip(row, cells)):
            if _is_formula(value):
                is_saved = cell.value not in unsaved or cell.data_type == "str"
                row[index] = cell.value if is_saved else getattr(value, "text", str(value))


def _text(value: Any, decimal: str) -> str:
    if isinstance(value, float):
        return spelled(value, decimal)
    return "" if value is None else str(value).removesuffix(" 00:00:00")

"""Tables as people save them. Each gives the clean file's values, or an error that names the cause and a way out."""

from pathlib import Path

from adgen.errors import AdgenError
from adgen.tables import delimited, files, workbook
from adgen.tables.layout import lay_out
from adgen.tables.table import Table

__all__ = ["Table", "read_table"]

_DECIMAL_MARKS = {None: None, ".": ".", "point": ".", ",": ",", "comma": ","}


def read_table(
    path: str | Path, *, encoding: str | None = None, decimal: str | None = None, sheet: str | None = None
) -> Table:
    """Read delimited text or an .xlsx workbook, perhaps gzipped. The content tells which, not the file's name."""
    if decimal not in _DECIMAL_MARKS:
        raise AdgenError(f"--decimal {decimal}: give point or comma")
    mark = _DECIMAL_MARKS[decimal]
    content = files.read(path)
    if content.startswith(files.ZIP):
        grid = workbook.read(str(path), content, sheet, mark)
    elif sheet is not None:
        raise AdgenError(f"{path} is text, and has no sheets", remedy="Leave out --sheet.")
    else:
        text, is_garbled = files.decode(str(path), content, encoding)
        grid = delimited.read(str(path), text, mark)
        grid.is_garbled = is_garbled
    return Table(grid, lay_out(grid), mark)

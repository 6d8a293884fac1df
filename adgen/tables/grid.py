"""A file's cells as text, before anything is known of its header."""

from dataclasses import dataclass, field

import numpy as np

from adgen.errors import AdgenError

# How far down to look for the separator, the header and the decimal mark.
SAMPLE_ROWS = 200


@dataclass
class Grid:
    source: str  # the file and sheet, for messages
    cells: np.ndarray  # short rows are filled up with ""
    rows: np.ndarray  # each row's number in an editor or a spreadsheet
    widths: np.ndarray  # how many cells each row had
    separator: str | None  # None in a workbook
    quotes_first_column: bool = False
    is_garbled: bool = False
    notes: list[str] = field(default_factory=list)

    def error(self, row: int, problem: str, remedy: str) -> AdgenError:
        return AdgenError(f"{self.source}, row {row}: {problem}", remedy=remedy)


def rectangle(cells: list[str], widths: np.ndarray) -> np.ndarray:
    """`cells`, cut into rows of these widths."""
    is_present = np.arange(widths.max(initial=1)) < widths[:, None]
    result = np.full(is_present.shape, "", dtype=object)
    result[is_present] = np.array(cells, dtype=object)
    return result


def shown(text: str) -> str:
    return repr(text if len(text) <= 60 else text[:57] + "...")

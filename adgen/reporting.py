"""Estimates as text and as JSON, in one form for every kind of fit."""

import json
import math
import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri, stdtr, stdtrit

from adgen.errors import AdgenError
from adgen.notebooks import preformatted
from adgen.text import one_line
from adgen.version import __version__

JSON_FORMAT = 1
WIDTH = 100


class Text(str):
    """Shows as itself at a prompt and in a notebook, not in quotes."""

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return preformatted(self)


def quantile(level: float, degrees: int | None = None) -> float:
    """For a two-sided interval: of the normal distribution, or of Student's t."""
    if not 0 < level < 1:
        raise AdgenError(f"the level must lie between 0 and 1, such as 0.95, not {level!r}")
    return float(ndtri((1 + level) / 2) if degrees is None else stdtrit(degrees, (1 + level) / 2))


def p_values(statistics: np.ndarray, degrees: int | None = None) -> np.ndarray:
    return 2 * (ndtr(-np.abs(statistics)) if degrees is None else stdtr(degrees, -np.abs(statistics)))


def aic(loglik: float, parameters: int) -> float:
    return 2 * parameters - 2 * loglik


def bic(loglik: float, parameters: int, nobs: int) -> float:
    return float(np.log(nobs) * parameters - 2 * loglik)


def number(value: float, digits: int = 6) -> str:
    return "-" if math.isnan(value) else f"{value:.{digits}g}"


def columns(rows: Sequence[Sequence[str]], left: Sequence[int] = (0,)) -> str:
    """Aligned columns. Those in `left` hold words."""
    rows = [[one_line(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*rows)]
    cells = (
        [cell.ljust(width) if i in left else cell.rjust(width) for i, (cell, width) in enumerate(zip(row, widths))]
        for row in rows
    )
    return "\n".join("  ".join(row).rstrip() for row in cells)


def coefficient_table(
    names: Sequence[str],
    estimates: np.ndarray,
    stderr: np.ndarray,
    degrees: int | None = None,
    remarks: Sequence[str] | None = None,
    intervals: np.ndarray | None = None,
    level: float = 0.95,
) -> str:
    """With Wald's intervals, unless others are given."""
    errors = np.where(np.asarray(stderr) > 0, stderr, np.nan)
    statistics = np.asarray(estimates) / errors
    if intervals is None:
        intervals = np.asarray(estimates)[:, None] + np.outer(errors, [-1, 1]) * quantile(level, degrees)
    ends = [f"{50 + 50 * side * level:g}%" for side in (-1, 1)]
    rows = [["", "estimate", "std. error", "z" if degrees is None else "t", "p", *ends, ""]]
    for i, (name, p) in enumerate(zip(names, p_values(statistics, degrees))):
        # Enough digits to show the standard error's second one.
        digits = int(np.clip(np.log10(abs(statistics[i])) + 3, 6, 15)) if 1 < abs(statistics[i]) < np.inf else 6
        test = [number(statistics[i], 4), "<1e-16" if p < 1e-16 else number(p, 3)]
        limits = [number(end, digits - 1) for end in intervals[i]]
        rows.append(
            [name, number(estimates[i], digits), number(errors[i], 4), *test, *limits, remarks[i] if remarks else ""]
        )
    return columns(rows, (0, 7))


def parameter_remarks(is_fixed: np.ndarray, sides: np.ndarray, is_unidentified: np.ndarray) -> list[str]:
    """For a coefficient table. `sides` is -1 at a lower bound and 1 at an upper one."""
    cases = [is_fixed, sides < 0, sides > 0, is_unidentified]
    return np.select(cases, ["fixed", "at lower bound", "at upper bound", "not identified"], "").tolist()


def paragraph(text: str) -> str:
    return textwrap.fill(text, WIDTH, break_long_words=False, break_on_hyphens=False)


def verdict_line(result: Any) -> str:
    return paragraph(result.message if result.success else f"FAILED. {result.message}")


def criteria_line(result: Any) -> str:
    return f"Log-likelihood {number(result.loglik, 8)}, AIC {number(result.aic, 8)}, BIC {number(result.bic, 8)}."


def _plain(thing: Any) -> Any:
    if hasattr(thing, "tolist"):
        thing = thing.tolist()
    if isinstance(thing, Mapping):
        return {str(key): _plain(value) for key, value in thing.items()}
    if isinstance(thing, list | tuple):
        return [_plain(entry) for entry in thing]
    if isinstance(thing, complex):
        return _plain([thing.real, thing.imag])
    return None if isinstance(thing, float) and not math.isfinite(thing) else thing


def strict_json(fields: Mapping[str, Any]) -> str:
    """JSON has no NaN and no infinity, so they are null. A complex number is a pair."""
    return json.dumps({"format": JSON_FORMAT, "adgen": __version__, **_plain(fields)}, allow_nan=False)

"""A time series and its regressors, checked and converted, and the table of its forecast."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from adgen import reporting
from adgen.errors import AdgenError
from adgen.models.options import is_count

# A column that other columns give to within this share of its size is, but for rounding, a combination of them.
_ROUNDING = 1e-13


@dataclass(frozen=True)
class Observations:
    """Copies of the user's data as floats, with NaN where missing. `X` has a column for each of `columns`."""

    y: np.ndarray
    X: np.ndarray
    name: str
    columns: list[str]
    index: pd.Index
    has_labels: bool  # whether `columns` are the user's own names


def observations(y: Any, X: Any = None) -> Observations:
    values, labels = _matrix(y, "y")
    if values.shape[1] != 1:
        raise AdgenError(f"y has shape {values.shape}, but must be one series", remedy="Pass a single column.")
    regressors, columns = (np.empty((len(values), 0)), None) if X is None else _matrix(X, "X")
    if len(regressors) != len(values):
        problem = f"the lengths differ: y has {len(values)} observations, but X has {len(regressors)} rows"
        raise AdgenError(problem, remedy="Give X one row for each observation, and one column for each regressor.")
    indexes = [thing.index for thing in (y, X) if isinstance(thing, pd.Series | pd.DataFrame)]
    if len(indexes) == 2 and not indexes[0].equals(indexes[1]):
        remedy = "Align them, as with X.loc[y.index], or pass X.to_numpy() to match the rows by position."
        raise AdgenError("y and X have different indexes", remedy=remedy)
    names = columns or [f"x{i + 1}" for i in range(regressors.shape[1])]
    index = indexes[0] if indexes else pd.RangeIndex(len(values))
    return Observations(values[:, 0], regressors, labels[0] if labels else "y", names, index, bool(columns))


def _matrix(given: Any, name: str) -> tuple[np.ndarray, list[str] | None]:
    """A new array with a column for each variable, and their labels if they have any."""
    labels = None
    try:
        if isinstance(given, dict) or (isinstance(given, pd.Series) and given.name is not None):
            given = pd.DataFrame(given)
        if isinstance(given, pd.DataFrame):
            labels = None if isinstance(given.columns, pd.RangeIndex) else [str(label) for label in given.columns]
        elif np.ndim(given) not in (1, 2):
            raise ValueError(f"it has {np.ndim(given)} dimensions")
        elif np.shape(given) == (0,):  # of which pandas would make no column
            given = np.empty((0, 1))
        frame = pd.DataFrame(given.astype(float) if np.ma.isMaskedArray(given) else given)
    except (TypeError, ValueError) as error:
        raise AdgenError(f"{name} is not a series or a table of numbers: {error}") from None
    values = np.empty(frame.shape)
    for i in range(frame.shape[1]):
        place = f"{name} (column {labels[i] if labels else i + 1})" if labels or frame.shape[1] > 1 else name
        values[:, i] = _floats(frame.iloc[:, i], place)
    return values, labels


def _floats(column: pd.Series, place: str) -> np.ndarray:
    if column.dtype.kind not in "biuf":
        column = column.astype(object)
        for entry in column.dropna():
            if isinstance(entry, str | bytes | complex) or not hasattr(entry, "__float__"):
                remedy = "Give real numbers, with NaN where one is missing; turn categories into columns of 0 and 1."
                raise AdgenError(f"{place} holds {entry!r:.40}, which is not a real number", remedy=remedy)
    values = column.to_numpy(float, na_value=np.nan)
    for position in np.flatnonzero(np.isinf(values))[:1]:
        problem = f"{place} is infinite at observation {position + 1}"
        raise AdgenError(problem, remedy="Correct the value, or mark it as missing with NaN.")
    return values


def require_enough(count: int, needed: int, model: str) -> None:
    """`count` is that of the usable observations."""
    if count < needed:
        problem = f"too few observations: {model} needs at least {needed}, but {count} can be used"
        raise AdgenError(problem, remedy="Give a longer series, or fit a smaller model.")


def require_variation(values: np.ndarray, name: str) -> None:
    """`values` are the usable ones."""
    if np.ptp(values) <= 4 * np.spacing(np.max(np.abs(values))):
        raise AdgenError(
            f"{name} is constant: every value is {values[0]:g}", remedy="A model needs a series that varies."
        )


def require_independent(design: np.ndarray, names: Sequence[str]) -> None:
    """`design` has the usable rows, at least as many as columns, and the intercept's column if there is one."""
    sizes = np.max(np.abs(design), axis=0, initial=0.0)
    for position in np.flatnonzero(sizes == 0).tolist():
        raise AdgenError(f"the regressor {names[position]} is zero in every row that is used", remedy="Leave it out.")
    triangle = np.linalg.qr(design / sizes, mode="r")
    triangle /= np.linalg.norm(triangle, axis=0)
    for last in range(1, len(names)):
        weights = np.abs(np.linalg.solve(triangle[:last, :last], triangle[:last, last]))
        if abs(triangle[last, last]) <= _ROUNDING * weights.sum():
            others = ", ".join(names[i] for i in np.flatnonzero(weights > 1e-9 * weights.max()).tolist())
            problem = f"the regressors are collinear: {names[last]} is a linear combination of {others}"
            raise AdgenError(problem, remedy="Leave out one of them.")


def future_regressors(data: Observations, steps: Any, X: Any) -> np.ndarray:
    """A row for each step of a forecast. Without `steps`, there are as many as `X` has rows, or else one."""
    if steps is not None and not (is_count(steps) and steps > 0):
        raise AdgenError(f"steps must be a whole number from 1, not {steps!r:.40}", remedy="Pass regressors as X=.")
    if not data.columns:
        if X is not None:
            raise AdgenError("the model has no regressors", remedy="Leave out X.")
        return np.empty((steps or 1, 0))
    wanted = ", ".join(data.columns)
    if X is None:
        raise AdgenError(f"a forecast needs the future values of {wanted}", remedy="Pass X, with a row for each step.")
    if data.has_labels and isinstance(X, pd.DataFrame | dict) and list(map(str, X)) != data.columns:
        keys = {str(key): key for key in X}
        if absent := [name for name in data.columns if name not in keys]:
            raise AdgenError(f"X has no column {absent[0]!r}", remedy=f"The model's regressors are {wanted}.")
        X = {name: X[keys[name]] for name in data.columns}
    future = _matrix(X, "X")[0]
    if np.ndim(X) == 1 and len(data.columns) > 1:
        future = future.T
    if future.shape != (steps or len(future) or 1, len(data.columns)):
        remedy = f"Give a row for each {f'of the {steps} steps' if steps else 'step'}, with the columns {wanted}."
        raise AdgenError(f"X has shape {future.shape}, which does not fit the forecast", remedy=remedy)
    if np.isnan(future).any():
        raise AdgenError("X has missing values", remedy="A forecast needs every regressor at every step.")
    return future


def forecast_frame(data: Observations, mean: np.ndarray, se: np.ndarray, level: float) -> pd.DataFrame:
    """With normal intervals. The index continues that of the data where it is regular, and else their positions."""
    reach = reporting.quantile(level) * se
    columns = {"mean": mean, "se": se, "lower": mean - reach, "upper": mean + reach}
    return pd.DataFrame(columns, index=_continued(data.index, len(mean)))


def _continued(index: pd.Index, steps: int) -> pd.Index:
    if len(index) > 2 and index.is_monotonic_increasing and index.is_unique:
        if isinstance(index, pd.DatetimeIndex) and (frequency := index.freq or index.inferred_freq):
            return pd.date_range(index[-1], periods=steps + 1, freq=frequency, name=index.name)[1:]
        if isinstance(index, pd.PeriodIndex):
            return pd.period_range(index[-1], periods=steps + 1, name=index.name)[1:]
        if index.dtype.kind in "iu" and np.ptp(gaps := np.diff(index)) == 0:
            last, gap = int(index[-1]), int(gaps[0])
            return pd.RangeIndex(last + gap, last + gap * (steps + 1), gap, name=index.name)
    return pd.RangeIndex(len(index), len(index) + steps)

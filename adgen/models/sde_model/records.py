"""The user's observations, times, inputs and series, checked and put in order."""

import datetime
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from adgen.errors import AdgenError
from adgen.models.sde_model.likelihood import Array
from adgen.models.series import _matrix

_DAY = pd.Timedelta(days=1)


@dataclass(frozen=True)
class Records:
    """Rows in order of series and time. `u` has at least one column, so that no array of the filter is empty."""

    y: Array
    t: Array
    u: Array
    series: Array  # positions in `labels`
    order: Array  # each row's position in the user's data
    times: pd.Index  # as the user gave them
    epoch: pd.Timestamp | None  # where times are dates: that of t = 0
    labels: list[Any]
    outputs: list[str]
    inputs: list[str]

    def starts(self, origin: str) -> Array:
        """The rows at which the state is set. Where the first observation sets it, so are the empty rows before."""
        first = np.searchsorted(self.series, self.series)
        if origin != "observed":
            return first == np.arange(len(first))
        is_missing = np.isnan(self.y)
        earlier = np.r_[0, np.cumsum(~is_missing.all(axis=1))[:-1]]
        is_start = earlier == earlier[first]
        for row in np.flatnonzero(is_start & is_missing.any(axis=1) & ~is_missing.all(axis=1))[:1]:
            problem = f"observation {self.order[row] + 1} starts a series, but is partly missing"
            raise AdgenError(problem, remedy="It cannot be the initial state, so give initial.")
        return is_start

    def counted(self, origin: str) -> Array:
        """The values that enter the likelihood."""
        return ~np.isnan(self.y) & ~(self.starts(origin) & (origin == "observed"))[:, None]

    def as_given(self, values: Array) -> Array:
        """Rows in the user's order, and a single column as a vector."""
        values = values[np.argsort(self.order)]
        return values[:, 0] if values.shape[1] == 1 else values

    def continued(self, t: Any, inputs: Any, label: Any) -> tuple["Records", pd.Index]:
        """One series followed by empty rows at the times `t`, which alone have an `order` from 0; and those times."""
        if label is None and len(self.labels) > 1 or label is not None and label not in self.labels:
            known = ", ".join(map(repr, self.labels[:10]))
            raise AdgenError("a forecast continues one of the series", remedy=f"Give series=, such as {known}.")
        rows = self.series == (0 if label is None else self.labels.index(label))
        times, ahead, epoch = _times([t] if np.ndim(t) == 0 else t, self.epoch)
        if (epoch is None) != (self.epoch is None):
            raise AdgenError(f"t must be {'numbers' if self.epoch is None else 'dates'}, as in the fit")
        if not len(ahead) or ahead.min() < self.t[rows][-1]:
            remedy = "For a time within the data, add a row with NaN there, and read `fitted` or `states`."
            raise AdgenError(f"a forecast needs times from the last one, {self.times[rows][-1]}, on", remedy=remedy)
        order = np.argsort(ahead, kind="stable")
        extended = replace(
            self,
            y=np.vstack([self.y[rows], np.full((len(ahead), len(self.outputs)), np.nan)]),
            t=np.r_[self.t[rows], ahead[order]],
            u=np.vstack([self.u[rows], self._future_inputs(inputs, len(ahead))[order]]),
            series=np.zeros(rows.sum() + len(ahead), int),
            order=np.r_[np.arange(-rows.sum(), 0), order],
        )
        return extended, times

    def _future_inputs(self, given: Any, count: int) -> Array:
        wanted = ", ".join(self.inputs)
        if (given is None) == bool(self.inputs):
            problem = f"a forecast needs the future values of {wanted}" if wanted else "the model has no inputs"
            raise AdgenError(problem, remedy="Pass inputs, with a row for each time." if wanted else "Leave them out.")
        if isinstance(given, pd.DataFrame | dict) and set(self.inputs) <= set(keys := {str(key): key for key in given}):
            given = {name: given[keys[name]] for name in self.inputs}
        u, names = _inputs(given, count)
        is_unnamed = self.inputs == _default_names(len(self.inputs)) or not isinstance(given, pd.DataFrame | dict)
        if len(names) != len(self.inputs) or names != self.inputs and not is_unnamed:
            raise AdgenError(f"the inputs are {', '.join(names)}, but the model's are {wanted}")
        return u


def records(y: Any, t: Any, inputs: Any, series: Any) -> Records:
    values, outputs = _matrix(y, "y")
    if np.isnan(values).all():
        raise AdgenError("too few observations: y has no values")
    times, clock, epoch = _times(t, None)
    _require_length("t", len(clock), len(values))
    u, names = _inputs(inputs, len(values))
    codes, labels = np.zeros(len(values), int), [None]
    if series is not None:
        if np.ndim(series) != 1:
            raise AdgenError("series must have a label for each row of y")
        codes, distinct = pd.factorize(pd.Series(series))
        labels = distinct.tolist()
        _require_length("series", len(codes), len(values))
        _require_complete("series", codes < 0)
    indexes = [thing.index for thing in (y, t, inputs, series) if isinstance(thing, pd.Series | pd.DataFrame)]
    if not all(index.equals(indexes[0]) for index in indexes):
        remedy = "Align them, or pass arrays to match the rows by position."
        raise AdgenError("y, t, inputs and series have different indexes", remedy=remedy)
    order, width = np.lexsort((clock, codes)), values.shape[1]
    outputs = outputs or (["y"] if width == 1 else [f"y{j + 1}" for j in range(width)])
    return Records(
        values[order], clock[order], u[order], codes[order], order, times[order], epoch, labels, outputs, names
    )


def _require_length(name: str, length: int, wanted: int) -> None:
    if length != wanted:
        problem = f"the lengths differ: {name} has {length} rows, where {wanted} are needed"
        raise AdgenError(problem, remedy="Give y, t, inputs and series one row for each time.")


def _require_complete(name: str, is_missing: Any) -> None:
    for row in np.flatnonzero(is_missing)[:1]:
        raise AdgenError(f"{name} is missing at observation {row + 1}", remedy="Only y may have missing values.")


def _times(given: Any, epoch: pd.Timestamp | None) -> tuple[pd.Index, Array, pd.Timestamp | None]:
    """As an index and as numbers. Dates and durations count in days, and dates from the epoch."""
    if np.ndim(given) != 1:
        raise AdgenError("t must be a vector, with the time of each row")
    times = pd.Index(given)
    if isinstance(times, pd.PeriodIndex):
        times = times.to_timestamp()
    elif len(times) and times.dtype.kind == "O" and isinstance(times[0], str | datetime.date):
        try:
            times = pd.to_datetime(times, format="ISO8601")
        except (TypeError, ValueError):
            remedy = "Give numbers or dates, or write dates as 2024-03-31."
            raise AdgenError(
                f"t holds text such as {times[0]!r:.40}, and not all of it is dates", remedy=remedy
            ) from None
    if isinstance(times, pd.DatetimeIndex):
        epoch = times.min() if epoch is None else epoch
        if (epoch.tz is None) != (times.tz is None):
            raise AdgenError("t must have a time zone if, and only if, the fit's times had one")
        clock = np.asarray((times - epoch) / _DAY)
    else:
        epoch, clock = None, _matrix(np.asarray(times / _DAY if times.dtype.kind == "m" else times), "t")[0][:, 0]
    _require_complete("t", np.isnan(clock))
    return times, clock, epoch


def _default_names(count: int) -> list[str]:
    return ["u"] if count == 1 else [f"u{j + 1}" for j in range(count)]


def _inputs(given: Any, count: int) -> tuple[Array, list[str]]:
    u, names = (np.empty((count, 0)), None) if given is None else _matrix(given, "inputs")
    _require_length("inputs", len(u), count)
    _require_complete("an input", np.isnan(u).any(axis=1))
    return (u, names or _default_names(u.shape[1])) if u.shape[1] else (np.zeros((count, 1)), [])

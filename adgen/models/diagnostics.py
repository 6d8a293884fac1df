"""Whether a time series model's standardised residuals look like independent normal noise. NaN marks a missing one."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import chdtrc, ndtri

from adgen import plotting, reporting

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_LINE, _ACCENT, _FAINT = "#1f5f9f", "#c8501e", "0.55"
_MOST_POINTS = 4000


class LjungBox(NamedTuple):
    statistic: float
    lags: int
    df: int
    pvalue: float

    def __str__(self) -> str:
        if np.isnan(self.pvalue):
            return "Too few residuals for a Ljung-Box test."
        p = "< 1e-16" if self.pvalue < 1e-16 else f"= {self.pvalue:.3g}"
        return f"Ljung-Box test of the residuals to lag {self.lags}: Q = {self.statistic:.4g} on {self.df} df, p {p}."


def autocorrelations(residuals: np.ndarray, lags: int) -> tuple[np.ndarray, np.ndarray]:
    """At lags 1 to `lags`, with the number of complete pairs behind each."""
    is_seen = ~np.isnan(residuals)
    centred = np.where(is_seen, residuals - np.mean(residuals[is_seen]), 0.0)
    products = np.array([centred[lag:] @ centred[:-lag] for lag in range(1, lags + 1)])
    pairs = np.array([np.count_nonzero(is_seen[lag:] & is_seen[:-lag]) for lag in range(1, lags + 1)])
    return products / (centred @ centred or np.nan), pairs


def ljung_box(residuals: np.ndarray, estimated: int = 0, lags: int | None = None) -> LjungBox:
    """Each of the `estimated` coefficients of the dynamics takes a degree of freedom. With none left, p is NaN."""
    count = int(np.count_nonzero(~np.isnan(residuals)))
    lags = min(max(min(10, count // 5), estimated + 3) if lags is None else lags, count - 1)
    correlations, pairs = autocorrelations(residuals, lags)
    is_known = pairs > 0
    statistic = float(count * (count + 2) * np.sum(correlations[is_known] ** 2 / pairs[is_known]))
    df = int(is_known.sum()) - estimated
    return LjungBox(statistic, lags, df, float(chdtrc(df, statistic)) if df > 0 else np.nan)


def figure(
    y: np.ndarray,
    fitted: np.ndarray,
    standardised: np.ndarray,
    *,
    title: str,
    name: str = "y",
    index: Any = None,
    estimated: int = 0,
    path: plotting.PathLike | None = None,
) -> "Figure":
    """The series with its fit, and the residuals in time, by lag and against normal quantiles.

    The three arrays are equally long. `index` has their times, and `estimated` is as for `ljung_box`.
    """
    plotting.prepare(path)
    drawing = plotting.new_figure(11, 7)
    (series, residuals), (by_lag, quantiles) = drawing.subplots(2, 2)
    times, label = _times(index, len(y))
    _trace(series, times, y, color=_FAINT, label="observed")
    _trace(series, times, fitted, color=_LINE, label="fitted")
    series.set(title="Series and fit", xlabel=label, ylabel=plotting.literal(name))
    series.legend(fontsize="small", loc="upper left", ncols=2)
    series.margins(y=0.15)
    _trace(residuals, times, standardised, color=_LINE)
    residuals.axhline(0, color=_FAINT, linewidth=0.8)
    residuals.set(title="Standardised residuals", xlabel=label)
    _correlogram(by_lag, standardised, ljung_box(standardised, estimated))
    _normal_quantiles(quantiles, np.sort(standardised[~np.isnan(standardised)]))
    drawing.suptitle(plotting.literal(title))
    return plotting.saved(drawing, path)


def _times(index: Any, count: int) -> tuple[np.ndarray, str]:
    index = pd.Index(range(count) if index is None else index)
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    if index.dtype.kind not in "iufM" or not index.is_monotonic_increasing:
        return np.arange(count), "time"
    return index.to_numpy(), plotting.literal(str(index.name or "time"))


def _trace(axes: "Axes", times: np.ndarray, values: np.ndarray, **style: Any) -> None:
    # A line would not show a value between two missing ones.
    is_seen = np.pad(~np.isnan(values), 1)
    is_alone = is_seen[1:-1] & ~is_seen[:-2] & ~is_seen[2:]
    is_long = len(values) > _MOST_POINTS
    axes.plot(times, values, ".-", markevery=is_alone, markersize=3, linewidth=1, rasterized=is_long, **style)


def _correlogram(axes: "Axes", residuals: np.ndarray, test: LjungBox) -> None:
    count = int(np.count_nonzero(~np.isnan(residuals)))
    lags = np.arange(1, min(max(int(10 * np.log10(count)), test.lags), count - 1) + 1)
    correlations, pairs = autocorrelations(residuals, len(lags))
    band = reporting.quantile(0.95) * np.sqrt(pairs / (count * (count + 2.0)))
    axes.fill_between(lags, -band, band, color=_FAINT, alpha=0.25, linewidth=0)
    axes.vlines(lags, 0, correlations, color=_LINE, linewidth=2)
    axes.axhline(0, color=_FAINT, linewidth=0.8)
    verdict = "" if np.isnan(test.pvalue) else f" (Ljung-Box to lag {test.lags}: p = {test.pvalue:.2g})"
    axes.set(title=f"Autocorrelations{verdict}", xlabel="lag", ylabel="with the 95% band of white noise")
    axes.xaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]


def _normal_quantiles(axes: "Axes", ordered: np.ndarray) -> None:
    expected = ndtri((np.arange(len(ordered)) + 0.5) / len(ordered))
    # Points too close to tell apart are left out; the tails keep all of theirs.
    shown = np.unique(np.round(expected * _MOST_POINTS / 8), return_index=True)[1]
    axes.axline((0, 0), slope=1, color=_ACCENT, linewidth=0.8)
    axes.plot(expected[shown], ordered[shown], ".", color=_LINE, markersize=4)
    axes.set(title="Normal quantiles", xlabel="expected", ylabel="standardised residual")

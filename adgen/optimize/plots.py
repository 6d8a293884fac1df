"""A fit as a figure: its convergence, its profiles, and for two parameters its path over the contours."""

import contextlib
from typing import TYPE_CHECKING, Any

import numpy as np

from adgen import plotting
from adgen.errors import AdgenError
from adgen.optimize.functions import Array
from adgen.optimize.profiles import Profile
from adgen.reporting import quantile

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from adgen.optimize.results import Result

_MOST_PROFILES = 10
_LINE, _ACCENT, _FAINT = "#1f5f9f", "#c8501e", "0.55"


def figure_of(result: "Result", path: Any) -> "Figure":
    plotting.prepare(path)
    free = np.flatnonzero(~result.fixed)
    profiled = free[:_MOST_PROFILES] if result.success or result.verdict == "no-minimum" else free[:0]
    count = 1 + (len(free) == 2) + len(profiled)
    columns = 2 if count == 4 else min(count, 3)
    rows = -(-count // columns)
    figure = plotting.new_figure(max(4.2 * columns, 6), 3.3 * rows + 0.4)
    panels = (figure.add_subplot(rows, columns, number + 1) for number in range(count))
    _convergence(next(panels), result)
    if len(free) == 2:
        _contours(next(panels), result, free)
    for index in profiled:
        _profile(next(panels), result, index)
    shown = f"; profiles of the first {len(profiled)}" * (0 < len(profiled) < len(free))
    figure.suptitle(f"Method {result.method}: {result.verdict} after {result.nit} iterations{shown}")
    return plotting.saved(figure, path)


def _convergence(axes: "Axes", result: "Result") -> None:
    values = result.fun_path
    steps = np.linspace(0, result.nit, len(values))
    excess = np.abs(values - values[-1]) if np.isfinite(values[-1]) else 0 * steps
    shown = np.isfinite(excess) & (excess > 0)
    axes.plot(steps[shown], excess[shown], "o-" if len(values) < 60 else "-", color=_LINE, markersize=4)
    axes.set(yscale="log" if shown.any() else "linear", title="Convergence", xlabel="iteration")
    axes.set_ylabel("objective \N{MINUS SIGN} last value")
    axes.xaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]


def _errors(result: "Result") -> Array:
    with contextlib.suppress(AdgenError):
        return np.sqrt(np.diag(result._covariance.of_parameters()))
    return np.full(len(result.names), np.nan)


def _contours(axes: "Axes", result: "Result", free: Array) -> None:
    problem, x = result._source.inference.problem, np.ravel(result.x)
    path, errors = result.path[:, free], np.nan_to_num(_errors(result)[free])
    margin = np.maximum(0.2 * np.ptp(path, axis=0), np.minimum(3 * errors, 3 * np.abs(x[free]) + 1))
    margin = np.where(margin > 0, margin, 0.5 * np.abs(x[free]) + 0.5)
    lower = np.maximum(path.min(axis=0) - margin, problem.region.lower[free])
    upper = np.minimum(path.max(axis=0) + margin, problem.region.upper[free])
    across, up = np.linspace(lower, upper, 50).T

    def value(first: float, second: float) -> float:
        point = x.copy()
        point[free] = first, second
        return problem.objective.value(point)

    with np.errstate(all="ignore"):
        values = np.ma.masked_invalid([[value(first, second) for first in across] for second in up])
    if values.count() and np.ptp(values.compressed()) > 0:
        # Levels at quantiles show the valley, however steep its sides.
        levels = np.unique(np.quantile(values.compressed(), np.linspace(0.06, 0.97, 14) ** 2))
        axes.contour(across, up, values, levels, colors=_FAINT, linewidths=0.7, linestyles="solid")
    axes.plot(*path.T, "o-", color=_LINE, markersize=3, linewidth=1)
    axes.plot(*path[0], "s", color=_LINE, label="start")
    axes.plot(*path[-1], "*", color=_ACCENT, markersize=12, label="end")
    labels = [plotting.literal(result.names[index]) for index in free]
    axes.set(title="Path", xlabel=labels[0], ylabel=labels[1])
    axes.legend(fontsize="small")


def _end(profile: Profile, side: int, cut: float) -> float:
    """Past the limit of the interval, so that a skewed profile is seen to cross it; but not far into a plateau."""
    region, index, reach = profile.problem.region, profile.index, 1.5 * cut * profile.unit
    with contextlib.suppress(AdgenError):
        if 0 < (distance := 1.25 * abs(profile.limit(side, cut) - profile.centre)) < 10 * reach:
            reach = distance
    return float(np.clip(profile.centre + side * reach, region.lower[index], region.upper[index]))


def _profile(axes: "Axes", result: "Result", index: int) -> None:
    name, centre, error = plotting.literal(result.names[index]), np.ravel(result.x)[index], _errors(result)[index]
    axes.locator_params(axis="x", nbins=5)
    axes.set(title=f"Profile of {name}", xlabel=name, ylabel="2 \N{MULTIPLICATION SIGN} loss of log-likelihood")
    try:
        profile, cut = result._profile(index), quantile(0.95, result._degrees)
        values = np.linspace(_end(profile, -1, cut), _end(profile, 1, cut), 25)
        deviances = profile.curve(values)
    except AdgenError as failure:
        axes.text(0.5, 0.5, plotting.literal(failure.problem), transform=axes.transAxes, ha="center", wrap=True, size=8)
        return
    axes.plot(values, np.where(np.isfinite(deviances), deviances, np.nan), color=_LINE, label="profile")
    if error > 0:
        axes.plot(values, ((values - centre) / error) ** 2, "--", color=_FAINT, label="Wald")
    axes.axhline(cut**2, color=_ACCENT, linewidth=0.8, label="95%")
    axes.set_ylim(0, 2.5 * cut**2)
    axes.legend(fontsize="small", loc="upper center")

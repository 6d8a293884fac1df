"""A fitted mixed model in words, tables and pictures."""

from typing import TYPE_CHECKING

import numpy as np
from scipy.special import ndtri

from adgen import plotting, reporting
from adgen.models.mixed_model.coding import level_names
from adgen.models.mixed_model.search import Optimum
from adgen.reporting import number

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from adgen.models.mixed_model.results import MixedResult

_MOST_PANELS, _MOST_POINTS, _MOST_LABELS = 7, 5000, 30


def boundary(name: str, rank: int, width: int) -> str:
    if not rank:
        return f"the variance{'s' * (width > 1)} of {name} {'are' if width > 1 else 'is'} zero"
    if rank == 1:
        return f"the effects of {name} are perfectly correlated"
    return f"the {width} effects of {name} vary in only {rank} dimensions"


def message(optimum: Optimum, boundaries: list[str], flat: list[str]) -> str:
    sentences = ["Converged." if optimum.result.success else f"Not converged ({optimum.result.verdict})."]
    if optimum.is_beyond_reach:
        sentences = ["Not converged: the residual variance is zero, or too small beside the others to be computed."]
    if boundaries:
        sentences.append(f"The fit is singular: {'; '.join(boundaries)}.")
    if flat:
        sentences.append(
            f"The data do not identify the variances of {', '.join(flat)}, so other values fit as well."
            " A term may repeat another, or the fixed part."
        )
    return " ".join(sentences)


def summary(fit: "MixedResult") -> reporting.Text:
    rows = f"{fit.nobs} rows" + f" ({fit.dropped} dropped for a missing value or no weight)" * bool(fit.dropped)
    measures = {"REML criterion" if fit.reml else "deviance": fit.criterion, "AIC": fit.aic, "BIC": fit.bic}
    head = [
        f"Linear mixed model, fitted by {'REML' if fit.reml else 'maximum likelihood'}: {fit.formula}",
        f"{rows}; " + ", ".join(f"{name} {value:.4f}" for name, value in measures.items()),
        fit.message,
        *[f"Dropped, since earlier columns determine them: {', '.join(fit.aliased)}."] * bool(fit.aliased),
    ]
    parts = ["\n".join(map(reporting.paragraph, head)), _variances(fit), _correlations(fit)]
    if fit.names:
        table = reporting.coefficient_table(fit.names, np.array(list(fit.fixed.values())), fit.stderr)
        parts.append(f"Fixed effects\n{table}")
    return reporting.Text("\n\n".join(filter(None, parts)))


def _variances(fit: "MixedResult") -> str:
    rows = [["group", "levels", "effect", "variance", "std. error", "std. dev."]]
    heads = [
        [name * (i == 0), str(len(effects)) * (i == 0), effect]
        for name, effects in fit.blups.items()
        for i, effect in enumerate(effects.columns)
    ]
    estimates = zip([*fit.variances, fit.sigma2], [*fit.variances_se, fit.sigma2_se])
    for head, (variance, error) in zip([*heads, ["Residual", "", ""]], estimates):
        rows.append([*head, number(variance), number(error, 4), number(np.sqrt(variance))])
    return f"Random effects\n{reporting.columns(rows, (0, 2))}"


def _correlations(fit: "MixedResult") -> str:
    rows = [
        [name, f"{matrix.index[i]}, {matrix.index[j]}", number(matrix.iat[i, j], 4), number(errors.iat[i, j], 4)]
        for (name, matrix), errors in zip(fit.correlations.items(), fit.correlations_se.values())
        for i, j in zip(*np.triu_indices(len(matrix), 1))
    ]
    return reporting.columns([["group", "effects", "correlation", "std. error"], *rows], (0, 1)) if rows else ""


def figure(fit: "MixedResult", residuals: np.ndarray) -> "Figure":
    effects = [(name, effect) for name, table in fit.blups.items() for effect in table.columns][:_MOST_PANELS]
    count = 2 + len(effects)
    width = 2 if count == 4 else 3
    height = -(-count // width)
    picture = plotting.new_figure(4 * width, 3.6 * height)
    picture.suptitle(plotting.literal(reporting.paragraph(fit.formula)))
    spread, normal, *panels = (picture.add_subplot(height, width, i + 1) for i in range(count))
    shown, size = _thinned(fit.nobs), 4 if fit.nobs < 1000 else 1.5
    spread.plot(fit.fitted.to_numpy()[shown], residuals[shown], "o", markersize=size, alpha=0.6)
    spread.axhline(0, color="gray", linewidth=0.8)
    spread.set(xlabel="fitted", ylabel="scaled residual")
    normal.plot(ndtri((shown + 0.5) / fit.nobs), np.sort(residuals)[shown], "o", markersize=size, alpha=0.6)
    normal.axline((0, 0), slope=residuals.std(), color="gray", linewidth=0.8)
    normal.set(xlabel="normal quantile", ylabel="scaled residual")
    for axes, (name, effect) in zip(panels, effects):
        values, errors = fit.blups[name][effect], fit.blups_se[name][effect].to_numpy()
        places = _thinned(len(values), 300)
        order = np.argsort(values.to_numpy())[places]
        reach = reporting.quantile(0.95) * errors[order]
        axes.errorbar(values.iloc[order], places, xerr=reach, fmt="o", markersize=2.5, ecolor="lightsteelblue")
        axes.axvline(0, color="gray", linewidth=0.8)
        axes.set(xlabel=plotting.literal(f"{effect}, with 95% interval"), ylabel=plotting.literal(name))
        if len(values) <= _MOST_LABELS:
            labels = level_names(values.index[order])
            axes.set_yticks(places, [plotting.literal(label[:24]) for label in labels], fontsize=7)
    return picture


def _thinned(count: int, most: int = _MOST_POINTS) -> np.ndarray:
    return np.linspace(0, count - 1, min(count, most)).round().astype(int)

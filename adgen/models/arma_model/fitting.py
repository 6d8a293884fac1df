"""`arma`: from the user's data to the best optimum, and from there to estimates in the user's units."""

import itertools
import warnings
from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import block_diag

from adgen import reporting
from adgen.errors import AdgenError
from adgen.models import diagnostics, series
from adgen.models.arma_model import kernels
from adgen.models.arma_model.likelihood import Array
from adgen.models.arma_model.points import Point
from adgen.models.arma_model.problem import Problem, innovations
from adgen.models.arma_model.results import ArmaResult, with_intercept
from adgen.models.arma_model.search import best_optimum
from adgen.models.options import is_count, require_count, require_flag
from adgen.optimize.results import Result


def arma(
    y: Any, X: Any = None, *, order: Any, intercept: bool = True, select: str | None = None, starts: int = 0
) -> ArmaResult:
    """Fit y = X beta + u, where u is stationary ARMA(p, q) and `order` is (p, q), by exact maximum likelihood.

    NaN in `y` or `X` marks a missing observation. With `select`, "aic" or "bic", the result is the best by that
    criterion of all orders up to `order`. `starts` adds that many scattered starts to the search for the best optimum.
    """
    p, q = _checked(order, intercept, select, starts)
    data = series.observations(y, X)
    design, columns = with_intercept(data.X, intercept), ["Intercept"] * bool(intercept) + data.columns
    seen = ~np.isnan(data.y) & ~np.isnan(design).any(axis=1)
    model = f"ARMA({p},{q}) with {len(columns)} regression coefficient{'s' * (len(columns) != 1)}"
    series.require_enough(int(seen.sum()), p + q + len(columns) + 2, model)
    series.require_variation(data.y[seen], data.name)
    series.require_independent(design[seen], columns)
    problem = Problem(data.y, design, seen, intercept, data.name)

    if select:
        point, selection = _selected(problem, p, q, select, starts)
    else:
        point, selection = best_optimum(problem, p, q, [], starts), None
    result = _result(problem, point, data, bool(intercept), columns, select, selection)
    if result.ar_at_border:
        warnings.warn(result.notes[0], stacklevel=2)
    if not result.success:
        warnings.warn(f"the fit failed, so its estimates mean little: {result.message}", stacklevel=2)
    return result


def _checked(order: Any, intercept: Any, select: Any, starts: Any) -> tuple[int, int]:
    pair = tuple(order) if np.iterable(order) else ()
    if len(pair) != 2 or not all(map(is_count, pair)):
        remedy = "Give two whole numbers from 0, such as (2, 1). For an integrated series, difference it first."
        raise AdgenError(f"the order must be (p, q), not {order!r:.40}", remedy=remedy)
    require_flag("intercept", intercept)
    if select not in (None, "aic", "bic"):
        raise AdgenError(f"select must be 'aic', 'bic' or None, not {select!r:.40}")
    require_count("starts", starts)
    return int(pair[0]), int(pair[1])


def _scores(problem: Problem, point: Point) -> dict[str, Any]:
    loglik = float(-point.value - problem.nobs * np.log(problem.scale))
    count = len(point.vector) + 1
    return {"loglik": loglik, "aic": reporting.aic(loglik, count), "bic": reporting.bic(loglik, count, problem.nobs)}


def _selected(problem: Problem, most_p: int, most_q: int, select: str, starts: int) -> tuple[Point, pd.DataFrame]:
    optima: dict[tuple[int, int], Point] = {}
    for p, q in itertools.product(range(most_p + 1), range(most_q + 1)):
        # Starting from the models nested in it keeps a larger model's likelihood from falling below theirs.
        nested = [optima[order].padded(p, q) for order in ((p - 1, q), (p, q - 1)) if order in optima]
        optima[p, q] = best_optimum(problem, p, q, nested, starts)
    table = pd.DataFrame([{"p": p, "q": q, **_scores(problem, point)} for (p, q), point in optima.items()])
    table = table.sort_values(select, kind="stable", ignore_index=True)
    return optima[table["p"][0], table["q"][0]], table


def _estimates(problem: Problem, point: Point, found: Result) -> tuple[Array, Array, Array]:
    """Beta, ar, ma and sigma2, their standard errors and their covariance.

    At an optimum, the delta method gives just the inverse of the Hessian in these parameters.
    """
    (p, q), sigma2 = point.order, np.exp(found.x[-1]) * problem.scale**2
    slopes = kernels.ar_coefficients().jacobian(point.a) if p else np.eye(0)
    jacobian = np.roll(block_diag(slopes, np.eye(q), problem.to_user), len(point.beta), axis=0)
    jacobian = block_diag(jacobian, sigma2)
    # The squares of the user's units may overflow where the standard errors do not.
    units = np.max(np.abs(jacobian), axis=1)
    jacobian /= units[:, None]
    with warnings.catch_warnings(action="ignore"):
        inner = found.cov
    cov = jacobian @ np.nan_to_num(inner) @ jacobian.T
    is_unknown = (jacobian != 0) @ np.isnan(np.diag(inner))
    cov[is_unknown], cov[:, is_unknown] = np.nan, np.nan
    params = np.r_[problem.origin + problem.to_user @ point.beta, point.ar, point.ma, sigma2]
    with np.errstate(all="ignore"):
        return params, units * np.sqrt(np.diag(cov)), (cov + cov.T) / 2 * np.outer(units, units)


def _roots(point: Point, length: int) -> dict[str, Any]:
    """The roots, and what the user should know of them."""
    ar, ma = (roots[np.argsort(-np.abs(roots), kind="stable")] + 0j for roots in (point.ar_roots, point.ma_roots))
    ar_gap, ma_gap = (1 - np.max(np.abs(roots), initial=0.0) for roots in (ar, ma))
    # The likelihood itself keeps the estimate of a unit root some multiple of 1 / length from the circle.
    at_border, on_circle = bool(ar_gap < min(0.05, 15 / length)), bool(ma_gap < min(1e-4, 0.1 / length))
    notes = []
    if at_border:
        notes.append(
            f"The fit runs to the border of stationarity: an AR root of modulus {1 - ar_gap:.6g} is too near 1 for a "
            "series of this length. Look for another model: difference the series, or add a trend or seasonal terms."
        )
    if on_circle:
        notes.append(
            "An MA root lies on the unit circle, as it does where a series was differenced too often or the order is "
            "too high. The MA estimates are not normally distributed there, so their standard errors are a rough guide."
        )
    if np.min(np.abs(ar[:, None] - ma), initial=1.0) < 0.05:
        notes.append(
            "An AR root and an MA root nearly cancel. Unless the series has a sharp cycle or a slow drift, they fit "
            "noise, and a lower order will do."
        )
    return {"ar_roots": ar, "ma_roots": ma, "ar_at_border": at_border, "ma_on_circle": on_circle, "notes": notes}


def _result(
    problem: Problem,
    start: Point,
    data: series.Observations,
    intercept: bool,
    columns: list[str],
    select: str | None,
    selection: pd.DataFrame | None,
) -> ArmaResult:
    p, q = start.order
    lags = [f"ar{i + 1}" for i in range(p)] + [f"ma{i + 1}" for i in range(q)]
    point, found = problem.finish(start, [*lags, *columns, "sigma2"])
    params, stderr, cov = _estimates(problem, point, found)
    parts: dict[str, Any] = {"sigma2": float(params[-1]), "sigma2_se": float(stderr[-1])}
    for name, where in zip(
        ("beta", "ar", "ma"), np.split(np.arange(len(params) - 1), [len(columns), len(columns) + p])
    ):
        parts |= {name: params[where], f"{name}_se": stderr[where]}

    errors = np.full(len(data.y), np.nan)
    errors[problem.span] = problem.scale * problem.errors(point)
    predictions, variances = innovations(point, errors)
    residuals = errors - predictions
    standardized = residuals / np.sqrt(variances) / np.sqrt(parts["sigma2"])
    return ArmaResult(
        order=(p, q),
        intercept=intercept,
        success=bool(found.success),
        message=found.message.replace("a minimum", "a maximum") if found.success else found.message,
        nobs=problem.nobs,
        names=[*columns, *lags, "sigma2"],
        params=params,
        stderr=stderr,
        cov=cov,
        fitted=with_intercept(data.X, intercept) @ parts["beta"] + predictions,
        residuals=residuals,
        standardized_residuals=standardized,
        ljung_box=diagnostics.ljung_box(standardized, p + q),
        select=select,
        selection=selection,
        _data=data,
        _point=point,
        _errors=errors,
        **parts,
        **_scores(problem, point),
        **_roots(point, len(problem.y)),
    )

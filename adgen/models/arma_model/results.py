"""A fitted regression with ARMA errors."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from adgen import plotting, reporting
from adgen.models import diagnostics, series
from adgen.models.arma_model.likelihood import Array
from adgen.models.arma_model.points import Point
from adgen.models.arma_model.problem import innovations
from adgen.notebooks import summary_html

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(repr=False, eq=False)
class ArmaResult:
    """`params`, `stderr` and `cov` are in the order of `names`: beta, ar, ma, sigma2."""

    order: tuple[int, int]
    intercept: bool
    success: bool
    message: str
    nobs: int
    loglik: float
    aic: float
    bic: float
    names: list[str]
    params: Array
    stderr: Array
    cov: Array
    beta: Array
    beta_se: Array
    ar: Array
    ar_se: Array
    ma: Array
    ma_se: Array
    sigma2: float
    sigma2_se: float
    ar_roots: Array
    ma_roots: Array
    ar_at_border: bool
    ma_on_circle: bool
    notes: list[str]
    fitted: Array
    residuals: Array
    standardized_residuals: Array
    ljung_box: diagnostics.LjungBox
    select: str | None
    selection: pd.DataFrame | None
    _data: series.Observations
    _point: Point
    _errors: Array

    def predict(self, steps: int | None = None, X: Any = None, *, level: float = 0.95) -> pd.DataFrame:
        """The forecast after the last row of the data. Its intervals take the estimates as known."""
        future = series.future_regressors(self._data, steps, X)
        means, variances = innovations(self._point, np.append(self._errors, np.full(len(future), np.nan)))
        regression = with_intercept(future, self.intercept) @ self.beta
        se = np.sqrt(self.sigma2) * np.sqrt(variances[-len(future) :])
        return series.forecast_frame(self._data, regression + means[-len(future) :], se, level)

    @property
    def _title(self) -> str:
        model = "ARMA({},{})".format(*self.order)
        name = self._data.name
        return f"Regression of {name} with {model} errors" if self._data.columns else f"{model} model of {name}"

    def summary(self, level: float = 0.95) -> str:
        missing = len(self.fitted) - self.nobs
        counted = f"{self.nobs} observations" + f" and {missing} missing" * bool(missing)
        fit = f"{counted}; log-likelihood {self.loglik:.3f}, AIC {self.aic:.3f}, BIC {self.bic:.3f}."
        parts = [
            "\n".join(map(reporting.paragraph, [f"{self._title}, by exact maximum likelihood.", self.message, fit])),
            reporting.coefficient_table(self.names, self.params, self.stderr, level=level),
            str(self.ljung_box),
            *map(reporting.paragraph, self.notes),
        ]
        if self.selection is not None and self.select:
            grid = self.selection.pivot(index="p", columns="q", values=self.select)
            rows = [[f"p = {p}", *(f"{value:.2f}" for value in row)] for p, row in grid.iterrows()]
            table = reporting.columns([["", *(f"q = {q}" for q in grid.columns)], *rows])
            parts.append(f"The order has the lowest {self.select.upper()} of these:\n{table}")
        return reporting.Text("\n\n".join(parts))

    __repr__ = summary
    _repr_html_ = summary_html

    def plot(self, path: plotting.PathLike | None = None) -> "Figure":
        """The series with its fit, and three views of the residuals. It is saved if given a path."""
        data, residuals = self._data, self.standardized_residuals
        labels: dict[str, Any] = {"title": self._title, "name": data.name, "index": data.index}
        return diagnostics.figure(data.y, self.fitted, residuals, estimated=sum(self.order), path=path, **labels)


def with_intercept(X: Array, intercept: bool) -> Array:
    return np.column_stack([np.ones(len(X)), X]) if intercept else X

"""A fitted ARX model."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
import scipy.linalg
import scipy.signal

from adgen import plotting, reporting
from adgen.errors import AdgenError
from adgen.models import diagnostics
from adgen.models.arx_model.descent import Array
from adgen.models.arx_model.regression import Regression, design_of
from adgen.models.series import Observations, forecast_frame, future_regressors
from adgen.notebooks import summary_html
from adgen.reporting import number, paragraph

if TYPE_CHECKING:
    from matplotlib.figure import Figure


_ROUNDING = 1e-14  # of the series' size


class Solution(NamedTuple):
    polynomial: Array  # (1, -ar)
    poles: Array
    success: bool
    message: str
    path: Array  # of polynomials


class ArxResult:
    """`docs/arx.md` lists the attributes."""

    def __init__(
        self, data: Observations, regression: Regression, solution: Solution, binds: bool, radius: float, free: float
    ) -> None:
        self._data, self._radius, self._free_modulus = data, radius, free
        self.success, self.message, self.constrained = solution.success, solution.message, binds
        self.order, self.names, self.nobs = regression.order, regression.names, len(regression.rows)
        self.ar, self.path = -solution.polynomial[1:], -solution.path[:, 1:]
        self.intercept, self.beta = regression.intercept, regression.beta(self.ar)
        self.poles = solution.poles[np.lexsort((-solution.poles.imag, -np.abs(solution.poles)))]
        rows = regression.rows
        self.fitted = np.full(len(data.y), np.nan)
        lagged = scipy.signal.convolve(data.y[:-1], self.ar, "valid", "direct")
        self.fitted[self.order :] = lagged + design_of(data.X[self.order :], self.intercept) @ self.beta
        self.residuals = data.y - self.fitted
        with np.errstate(over="ignore", divide="ignore"):
            self._sigma = scipy.linalg.norm(self.residuals[rows]) / np.sqrt(self.nobs)
            self.sigma2 = float(self._sigma**2)
            self.loglik = float(-self.nobs * (np.log(self._sigma) + (np.log(2 * np.pi) + 1) / 2))
            root = regression.covariance_root(self._sigma)
            self.cov, self.stderr = root @ root.T, np.hypot.reduce(root, axis=1, initial=0.0)
        if self._sigma <= _ROUNDING * regression.unit:
            self.message += " The residuals are only rounding errors: is the series among the inputs, or free of noise?"
        self.rss, self.sigma2_se = self.sigma2 * self.nobs, self.sigma2 * (2 / self.nobs) ** 0.5
        self.ar_se, self.beta_se = self.stderr[: self.order], self.stderr[self.order :]
        self.aic = reporting.aic(self.loglik, len(self.names) + 1)
        self.bic = reporting.bic(self.loglik, len(self.names) + 1, self.nobs)
        self.ljung_box = diagnostics.ljung_box(self._standardised(), self.order)

    def __repr__(self) -> str:
        return self.summary()

    _repr_html_ = summary_html

    def _standardised(self) -> Array:
        return self.residuals / (self._sigma or 1.0)

    def _title(self) -> str:
        return f"ARX({self.order}) for {self._data.name}"

    def predict(self, steps: int | None = None, X: Any = None, *, level: float = 0.95) -> pd.DataFrame:
        """The next values, given a row of X for each. The intervals take the estimates as known."""
        future, recent = future_regressors(self._data, steps, X), self._data.y[::-1][: self.order]
        if np.isnan(recent).any():
            problem = f"a forecast starts from the last {self.order} values of {self._data.name}, but one is missing"
            raise AdgenError(problem, remedy="End the series earlier, or fill in the value.")
        polynomial = np.r_[1, -self.ar]
        state = scipy.signal.lfiltic([1.0], polynomial, recent)
        mean = scipy.signal.lfilter([1.0], polynomial, design_of(future, self.intercept) @ self.beta, zi=state)[0]
        response = scipy.signal.lfilter([1.0], polynomial, scipy.signal.unit_impulse(len(future)))
        return forecast_frame(self._data, mean, self._sigma * np.hypot.accumulate(response), level)

    def summary(self, level: float = 0.95) -> str:
        """The verdict, the estimates, the poles, and what the standard errors mean."""
        poles = [
            [
                number(pole.real, 5) + f" +- {number(pole.imag, 5)}i" * bool(pole.imag),
                number(abs(pole), 5),
                _period(pole),
            ]
            for pole in self.poles[self.poles.imag >= 0]
        ]
        lines = [
            f"{self._title()}: {self.nobs} observations, given the {self.order} before each",
            reporting.verdict_line(self),
            "",
            reporting.coefficient_table(self.names, np.r_[self.ar, self.beta], self.stderr, level=level),
            "",
            reporting.columns([["pole", "modulus", "period"], *poles]),
            "",
            f"Sum of squares {number(self.rss, 8)}, sigma2 {number(self.sigma2)}.",
            reporting.criteria_line(self),
            str(self.ljung_box),
        ]
        return reporting.Text("\n".join([*lines, "", paragraph(self._caution())] if self.constrained else lines))

    def _caution(self) -> str:
        errors = (
            "The lags are collinear to rounding, so there are no standard errors."
            if np.isnan(self.stderr).any()
            else "The standard errors are those of least squares at this fit's sigma2, and ignore the constraint. They "
            "show how well the data determine each coefficient, but the tests and intervals do not hold on a boundary."
        )
        digits = 6 if self._free_modulus > 1.0001 * self._radius else 17
        bound = f"least squares has a pole of modulus {number(self._free_modulus, digits)}, above {self._radius:g}"
        return f"The constraint binds: {bound}. {errors}"

    def plot(self, path: plotting.PathLike | None = None) -> "Figure":
        """The series with its one-step predictions, and their residuals. It is saved if given a path."""
        data = self._data
        details = {"title": self._title(), "name": data.name, "index": data.index, "estimated": self.order}
        return diagnostics.figure(data.y, self.fitted, self._standardised(), path=path, **details)


def _period(pole: complex) -> str:
    return number(2 * np.pi / abs(np.angle(pole)), 4) if pole.imag or pole.real < 0 else "-"

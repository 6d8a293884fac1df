"""A fitted stochastic differential equation."""

import warnings
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from adgen import plotting, reporting
from adgen.errors import AdgenError
from adgen.models import diagnostics
from adgen.models.sde_model.filtering import Filter, Filtered, change_of_terms
from adgen.models.sde_model.likelihood import Array
from adgen.models.sde_model.search import Optimum, Search
from adgen.notebooks import summary_html
from adgen.optimize import arguments
from adgen.reporting import paragraph

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_ORIGINS = {
    "given": "",
    "observed": "The likelihood is conditional on the first observation of each series.",
    "stationary": "Each series starts from the stationary distribution.",
}
_COLLAPSE = (
    "The likelihood has no maximum: initial matches a first observation, whose density grows without end as the noise "
    "goes to 0. Give initial_sd, or fix the noise."
)


def number_of(name: str, given: Any) -> float:
    value = arguments.real(f"the value of {name}", given)
    if value.size != 1 or not np.isfinite(value).all():
        raise AdgenError(f"the parameter {name} must be one finite number, not {given!r:.60}")
    return float(value.item())


def _root(variances: Array) -> Array:
    """Rounding can leave a variance of zero slightly negative."""
    return np.sqrt(np.maximum(variances, 0))


class SdeResult:
    """`docs/sde.md` lists the attributes."""

    def __init__(self, search: Search, optimum: Optimum, remark: str, has_collapsed: bool) -> None:
        kalman, tol, (result, steps, error) = search.kalman, search.tol, optimum
        self._filter, self._steps, self._tol, self._has_prior = kalman, steps, tol, bool(search.prior[1].any())
        self._is_fixed, self._sides = result.fixed, result.active_mask
        self.names: list[str] = result.names
        with warnings.catch_warnings(action="ignore"):  # `success` and the summary tell of a failure
            self.cov: Array = result.cov
        self.stderr = np.sqrt(np.diag(self.cov))
        self.params = dict(zip(self.names, result.x.tolist()))
        self.params_se = dict(zip(self.names, self.stderr.tolist()))
        self.integration_error = error
        self.success = bool(result.success and error <= tol and not has_collapsed)
        inaccuracy = "" if error <= tol else f"The likelihood is not reliable: {_too_rough(error, tol)}."
        self.message = " ".join(filter(None, [inaccuracy, _COLLAPSE if has_collapsed else result.message, remark]))

        filtered, data, free = kalman.run(result.x, steps), kalman.data, int(np.sum(~result.fixed))
        self.nobs = int(kalman.is_counted.sum())
        self.loglik = -float(filtered.terms.sum())
        self.aic = reporting.aic(self.loglik, free)
        self.bic = reporting.bic(self.loglik, free, max(self.nobs, 1))
        is_unpredicted = (kalman.is_start & (kalman.form.origin == "observed"))[:, None]
        is_unknown = is_unpredicted & np.isnan(data.y)
        self.fitted = data.as_given(np.where(is_unpredicted, np.nan, filtered.means))
        self.fitted_se = data.as_given(np.where(is_unpredicted, np.nan, _root(filtered.variances)))
        self.residuals = data.as_given(data.y) - self.fitted
        self.states, self.states_se = (
            data.as_given(np.where(is_unknown.any(axis=1, keepdims=True), np.nan, values))
            for values in (filtered.states, _root(filtered.state_variances))
        )

    def __repr__(self) -> str:
        return self.summary()

    _repr_html_ = summary_html

    def _theta(self, changes: Mapping[str, Any]) -> Array:
        theta = np.array(list(self.params.values()))
        for name, value in changes.items():
            theta[arguments.position(name, self.names)] = number_of(name, value)
        return theta

    def loglik_at(self, params: Any = (), /, **changes: float) -> float:
        """The log-likelihood, without the prior, where these parameters take the place of the estimates."""
        theta = self._theta(dict(params, **changes))
        steps, error = self._filter.refined(theta, self._steps, self._tol, change_of_terms)
        if error > self._tol:
            warnings.warn(_too_rough(error, self._tol), stacklevel=2)
        return -float(self._filter.run(theta, steps).terms.sum())

    def predict(self, t: Any, *, inputs: Any = None, series: Any = None, level: float = 0.95) -> pd.DataFrame:
        """New observations at the times `t`, given all of a series. Several outputs are the index's first level."""
        quantile, theta = reporting.quantile(level), self._theta({})
        data, times = self._filter.data.continued(t, inputs, series)
        kalman, ahead = Filter(self._filter.equations, data), np.argsort(data.order)[-len(times) :]
        if kalman.is_start[ahead].any():
            raise AdgenError(f"the series {series!r} has no observation to start from", remedy="Fit it with initial.")

        def change(one: Filtered, other: Filtered) -> float:
            """In standard errors, or where those are tiny in the mean's own digits."""
            se, other_se = _root(one.variances[ahead]), _root(other.variances[ahead])
            moved = np.abs(one.means - other.means)[ahead] + np.abs(se - other_se)
            return np.max(moved / (other_se + 1e-6 * np.abs(other.means[ahead]) + np.finfo(float).tiny))

        first = kalman.first_steps(self._filter.longest(self._steps))
        steps, error = kalman.refined(theta, first, self._tol / 10, change)
        if not error <= self._tol:
            warnings.warn(f"the forecast is not reliable: {_too_rough(error, self._tol)}", stacklevel=2)
        filtered = kalman.run(theta, steps)
        mean, se = filtered.means[ahead].T.ravel(), _root(filtered.variances[ahead]).T.ravel()
        index = pd.MultiIndex.from_product([data.outputs, times]) if len(data.outputs) > 1 else times
        columns = {"mean": mean, "se": se, "lower": mean - quantile * se, "upper": mean + quantile * se}
        return pd.DataFrame(columns, index=index)

    def _in_time(self, output: int) -> tuple[Array, Array]:
        """An output's predictions and standardised residuals, in order of series and time."""
        order = self._filter.data.order
        fitted, se, residuals = (
            values.reshape(len(order), -1)[order, output] for values in (self.fitted, self.fitted_se, self.residuals)
        )
        return fitted, residuals / np.where(se > 0, se, np.nan)

    def summary(self, level: float = 0.95) -> str:
        """Which filter ran, the verdict, the estimates, and tests of the residuals."""
        data, form = self._filter.data, self._filter.form
        remarks = reporting.parameter_remarks(self._is_fixed, self._sides, np.isnan(self.stderr) & self.success)
        tests = [
            f"{f'{name}: ' * (form.outputs > 1)}{diagnostics.ljung_box(standardised)}"
            for output, name in enumerate(data.outputs)
            if np.sum(~np.isnan(standardised := self._in_time(output)[1])) > 2
        ]
        lines = [
            f"Stochastic differential equation for {', '.join(data.outputs)}: {form.states} "
            f"state{'s' * (form.states > 1)}, {self.nobs} observations in {len(data.labels)} series",
            reporting.verdict_line(self),
            "",
            reporting.coefficient_table(self.names, self._theta({}), self.stderr, None, remarks, level=level),
            "",
            reporting.criteria_line(self),
            *tests,
            "",
            paragraph(" ".join(filter(None, self._notes()))),
        ]
        return reporting.Text("\n".join(lines))

    def _notes(self) -> list[str]:
        data, form = self._filter.data, self._filter.form
        integration = (
            f"Halving the Runge-Kutta steps, of about {self._filter.longest(self._steps):.3g}, changes the "
            f"log-likelihood by at most {self.integration_error:.1e}."
        )
        return [
            self._filter.equations.description,
            integration * (not form.is_exact),
            _ORIGINS[form.origin],
            f"Inputs are {'linear' if form.is_interpolated else 'held constant'} between times." * bool(data.inputs),
            "Time is in days." * (data.times.dtype.kind in "mM"),
            "The estimates are the posterior mode, and the standard errors are from its exact Hessian. The "
            "log-likelihood leaves out the prior."
            if self._has_prior
            else "Standard errors are from the exact Hessian.",
            "They take the active bounds as known to hold." * bool(self._sides.any()),
        ]

    def plot(self, path: plotting.PathLike | None = None, *, output: str | int = 0) -> "Figure":
        """One output with its one-step predictions and residuals. Several series follow one another."""
        data = self._filter.data
        if output not in data.outputs and output not in range(len(data.outputs)):
            raise AdgenError(f"there is no output {output!r}", remedy=f"The outputs are {', '.join(data.outputs)}.")
        column = data.outputs.index(output) if isinstance(output, str) else output
        name, is_single = data.outputs[column], len(data.labels) == 1
        return diagnostics.figure(
            data.y[:, column],
            *self._in_time(column),
            title=f"Stochastic differential equation for {name}",
            name=name,
            index=data.times if is_single else pd.RangeIndex(len(data.t), name="row, by series and time"),
            path=path,
        )


def _too_rough(error: float, tol: float) -> str:
    return (
        f"the integration error is {error:.2g} with the most steps allowed, above tol = {tol:g}; "
        "the dynamics are too stiff, explosive or not smooth"
    )

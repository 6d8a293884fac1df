"""What `mixed` returns."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from adgen import plotting, reporting
from adgen.models.mixed_model import presentation
from adgen.models.mixed_model.components import Components
from adgen.models.mixed_model.equations import Equations, Solution
from adgen.models.mixed_model.prediction import Predictor
from adgen.models.mixed_model.search import Optimum
from adgen.notebooks import summary_html

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class MixedResult:
    """A fitted linear mixed model. `docs/mixed.md` lists the attributes."""

    def __init__(self, equations: Equations, optimum: Optimum) -> None:
        model = equations.model
        solution = Solution(equations, optimum.chart.factors(optimum.theta))
        self.formula, self.reml = model.formula.text, equations.reml
        self.nobs, self.dropped, self.aliased = model.count, model.dropped, model.aliased
        self.criterion = float(optimum.value + equations.constant)
        count = len(model.names) + len(optimum.theta) + 1
        self.loglik = -self.criterion / 2
        self.aic, self.bic = reporting.aic(self.loglik, count), reporting.bic(self.loglik, count, self.nobs)
        self._add_variances(optimum, solution)
        self._add_effects(solution)
        residuals = solution.residuals * equations.unit
        self.residuals = pd.Series(residuals, model.index, name="residual")
        self.fitted = pd.Series(model.response - residuals, model.index, name=model.formula.response.text)
        self.inbreeding = {
            b.term.group_name: b.relation.inbreeding
            for b in model.blocks
            if b.relation and b.relation.inbreeding is not None
        }
        self._standardised = solution.residuals * np.sqrt(model.weights / solution.variance)
        self._predictor = Predictor(solution, np.array(list(self.fixed.values())), self.blups)

    def _add_variances(self, optimum: Optimum, solution: Solution) -> None:
        components, result = Components(optimum, solution), optimum.result
        terms, errors = components.terms, np.sqrt(np.abs(np.diag(components.cov)))
        self.sigma2, self.sigma2_se = components.sigma2, float(errors[-1])
        self.covariances = {name: term.covariance for name, term in terms.items()}
        self.correlations = {name: term.correlation for name, term in terms.items()}
        self.correlations_se = {name: term.correlation_se for name, term in terms.items()}
        self.variances = np.concatenate([np.diag(matrix) for matrix in self.covariances.values()])
        self.variances_se, self.variances_cov = errors[:-1], components.cov
        boundary = [
            presentation.boundary(name, term.rank, len(term.covariance))
            for name, term in terms.items()
            if term.rank < len(term.covariance)
        ] + ["the residual variance is zero, to a millionth of the others"] * optimum.lacks_residual
        is_flat = np.isin(result.names, result.unidentified)
        flat = [name for i, name in enumerate(terms) if is_flat[optimum.chart.terms == i].any()]
        self.success, self.singular = bool(result.success) and not optimum.is_beyond_reach, bool(boundary)
        self.message = presentation.message(optimum, boundary, flat)

    def _add_effects(self, solution: Solution) -> None:
        equations, model = solution.equations, solution.equations.model
        unit, deviation = equations.unit, solution.deviation
        transform = model.fixed.transform[model.fixed.kept]
        estimates = transform @ (model.least_squares + unit * solution.effects[equations.random_count :])
        self.names = model.names
        self.cov = (deviation * transform) @ solution.fixed_covariance() @ (deviation * transform).T
        self.stderr = np.sqrt(np.diag(self.cov))
        self.fixed = dict(zip(self.names, estimates.tolist()))
        self.fixed_se = dict(zip(self.names, self.stderr.tolist()))
        self.blups: dict[str, pd.DataFrame] = {}
        self.pev: dict[str, pd.DataFrame] = {}
        for block, span, factor, errors in zip(
            model.blocks, equations.spans, solution.factors, solution.error_covariances()
        ):
            effects = unit * solution.effects[span].reshape(-1, block.width) * equations.is_acting(block)
            root = deviation * block.transform @ factor
            self.blups[block.name] = pd.DataFrame(effects @ block.transform.T, block.levels, block.effects)
            self.pev[block.name] = pd.DataFrame(((root @ errors) * root).sum(axis=2), block.levels, block.effects)

    @property
    def blups_se(self) -> dict[str, pd.DataFrame]:
        return {name: variances**0.5 for name, variances in self.pev.items()}

    def predict(self, data: Any = None, *, random: bool = True, level: float = 0.95) -> pd.DataFrame:
        """The mean of the response, as the formula transforms it, for new rows or else for the fitted ones.

        The columns are mean, se, lower and upper. A level of a group that is new or missing has an effect of zero,
        and adds the term's variance to the error. With random=False, it is the mean over all levels.
        """
        return self._predictor(data, bool(random), level)

    def summary(self) -> reporting.Text:
        return presentation.summary(self)

    __repr__ = summary
    _repr_html_ = summary_html

    def plot(self, path: plotting.PathLike | None = None) -> "Figure":
        """The residuals, and each random effect's predictions in order."""
        return plotting.saved(presentation.figure(self, self._standardised), path)

"""Variances and correlations in the user's units, with standard errors by the delta method."""

import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd

from adgen.models.compiled import module_for
from adgen.models.mixed_model.criterion import spreads, spreads_example
from adgen.models.mixed_model.equations import Solution
from adgen.models.mixed_model.search import Optimum, rank_of


@dataclass
class Component:
    """Of one random term."""

    rank: int
    covariance: pd.DataFrame
    correlation: pd.DataFrame
    correlation_se: pd.DataFrame


class Components:
    """`cov` is that of all terms' variances and then the residual's. It is NaN for a variance of zero."""

    def __init__(self, optimum: Optimum, solution: Solution) -> None:
        equations, chart, result = solution.equations, optimum.chart, optimum.result
        model, count = equations.model, len(optimum.theta)
        variance = solution.variance * equations.unit**2
        self.sigma2 = float(variance * model.weight_unit)
        # The parameters are theta and, independent of it, the log of the residual variance less its profile.
        self._cov = np.zeros((count + 1, count + 1))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # that the fit failed, which the result says
            self._cov[:count, :count], self._cov[count, count] = result.cov, 2 / equations.degrees
        is_zero = np.array([not solution.factors[t][:, j].any() for t, j in zip(chart.terms, chart.columns)])
        self._cov[:count][is_zero] = self._cov[:, :count][:, is_zero] = 0
        residual_part = equations.bound(chart.matrix, solution.factors, determinant=False)
        slopes = residual_part.value_and_gradient(optimum.theta)[1] / equations.degrees
        log_variance = np.append(np.where(np.abs(slopes) > 1e-12, slopes, 0), 1)

        module = module_for(spreads, spreads_example, backend="numpy")
        maps = np.split(np.pad(chart.matrix, ((0, 0), (0, 1))), np.cumsum([f.size for f in solution.factors]))
        self.terms: dict[str, Component] = {}
        gradients = []
        for block, factor, entries in zip(model.blocks, solution.factors, maps):
            width, rank, labels = block.width, rank_of(factor), block.effects
            transform = block.transform * np.sqrt(block.relation.unit if block.relation else 1)
            values, jacobian = module.value_and_jacobian(np.append(np.log(variance), factor), transform)
            jacobian = jacobian @ np.vstack([log_variance, entries])
            gradients.append(np.where(values[:width, None] > 0, jacobian[:width], np.nan))
            correlation = np.clip(values[width:].reshape(width, width), -1, 1)
            errors = np.sqrt(np.abs(np.diag(self._of(jacobian[width:])))).reshape(width, width)
            is_whole = np.eye(width, dtype=bool) | (rank == 1)
            correlation[is_whole], errors[is_whole] = np.sign(correlation[is_whole]), np.nan
            root = transform @ factor
            matrices = variance * root @ root.T, correlation, errors
            self.terms[block.name] = Component(rank, *(pd.DataFrame(one, labels, labels) for one in matrices))
        self.cov = self._of(np.vstack([*gradients, self.sigma2 * log_variance]))

    def _of(self, jacobian: np.ndarray) -> np.ndarray:
        """NaN for what depends on a parameter without a standard error."""
        is_unknown = (jacobian[:, np.isnan(np.diag(self._cov))] != 0).any(axis=1)
        jacobian = np.where(is_unknown[:, None], np.nan, jacobian)
        return jacobian @ np.nan_to_num(self._cov) @ jacobian.T

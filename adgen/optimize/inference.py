"""The covariance of the estimates, from exact derivatives at the optimum."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from adgen.errors import AdgenError
from adgen.limits import DENSE_HESSIAN_PARAMETERS
from adgen.optimize.faces import Face
from adgen.optimize.functions import Array
from adgen.optimize.problems import Outcome, Problem
from adgen.optimize.quadratics import Spectrum, curvature_scale, finite
from adgen.optimize.verdicts import involved

KINDS = {
    "nll": "a summed negative log-likelihood",
    "mean-nll": "a mean negative log-likelihood",
    "deviance": "a deviance: minus twice the log-likelihood",
    "rss": "a sum of squared residuals of one unknown variance",
}
COVARIANCES = {
    "hessian": "the inverse of the Hessian",
    "gauss": "the inverse of J'J",
    "opg": "the outer product of the observations' gradients",
    "sandwich": "the sandwich",
}
NO_SHARDED_CLUSTERS = "a sharded objective takes no clusters: let the function return one term for each cluster"


@dataclass
class Covariance:
    """`matrix` is right for every function of the parameters that does not change along the columns of `blind`."""

    matrix: Array
    blind: Array
    is_undetermined: Array
    problem: str = ""

    def of_parameters(self) -> Array:
        return np.where(self.is_undetermined | self.is_undetermined[:, None], np.nan, self.matrix)

    def of(self, jacobian: Array) -> Array:
        """By the delta method."""
        is_lost = np.any(np.abs(jacobian @ self.blind) > 1e-6 * (np.abs(jacobian) @ np.abs(self.blind)), axis=1)
        return np.where(is_lost | is_lost[:, None], np.nan, jacobian @ self.matrix @ jacobian.T)


class Inference:
    def __init__(self, problem: Problem, outcome: Outcome, kind: str, nobs: int | None, may_differ: bool) -> None:
        self.problem, self.outcome, self.kind, self.nobs, self.may_differ = problem, outcome, kind, nobs, may_differ
        self.objective, self.region, self.embedding = problem.freed(outcome.x)
        self.free, self.x = ~problem.is_fixed, outcome.x[~problem.is_fixed]

    @functools.cached_property
    def face(self) -> Face:
        face = self.outcome.verdict.face
        if face and len(face.x) == len(self.x):
            return face
        with np.errstate(all="ignore"):
            self.objective.sharpen()
            return Face(self.objective, self.region, self.x, self.outcome.run.reach[self.free])

    def spread(self, entries: Array) -> Array:
        """Entries for the free parameters, with zeros for the fixed."""
        whole = np.zeros((len(self.free), *entries.shape[1:]), entries.dtype)
        whole[self.free] = entries
        return whole

    @functools.cached_property
    def count(self) -> int:
        """The number of parameters estimated, less the equalities and the directions that are not identified."""
        constraints = self.region.constraints
        with np.errstate(all="ignore"):
            rows = (
                finite(constraints.jacobian(self.x))[constraints.is_equality] / self.face.scale if constraints else []
            )
        rank = np.linalg.matrix_rank([row / (np.abs(row).max() or 1.0) for row in rows], 1e-10) if len(rows) else 0
        flat = self.outcome.flat if self.outcome.verdict.success else []
        return int(len(self.x) - rank - (np.linalg.matrix_rank(flat, 1e-6) if flat else 0))

    def observations(self, purpose: str) -> int:
        if self.nobs is None:
            raise AdgenError(f"{purpose} needs the number of observations", remedy="Pass nobs= (--nobs).")
        return self.nobs

    @property
    def degrees(self) -> int | None:
        """Of Student's t, where the variance is estimated."""
        return self.observations("inference from a sum of squares") - self.count if self.kind == "rss" else None

    @property
    def factor(self) -> float:
        """Turns a change in the objective into one in the negative log-likelihood."""
        if self.degrees is not None:
            return self.degrees / (2 * max(self.outcome.value, 1e-300)) if self.degrees > 0 else np.nan
        if self.kind == "mean-nll":
            return self.observations("inference from a mean")
        return 1.0 if self.kind == "nll" else 0.5

    @property
    def loglik(self) -> float:
        if self.kind != "rss":
            return -self.factor * self.outcome.value
        count = self.observations("the likelihood of a sum of squares")
        with np.errstate(all="ignore"):
            return float(-count / 2 * (np.log(2 * np.pi * self.outcome.value / count) + 1))

    def require_derivatives(self) -> None:
        if not (self.objective.is_exact or self.may_differ):
            remedy = "Pass derivatives='differences' (--differences) to have them from finite differences."
            raise AdgenError("the function cannot be traced, so it has no exact standard errors", remedy=remedy)

    def covariance(self, form: str, clusters: Any = None) -> Covariance:
        self.require_derivatives()
        if len(self.x) > DENSE_HESSIAN_PARAMETERS:
            raise AdgenError(f"a dense covariance of more than {DENSE_HESSIAN_PARAMETERS} parameters is too large")
        factor, count = self.factor, len(self.free)
        none = functools.partial(Covariance, np.zeros((count, count)), np.eye(count)[:, self.free], self.free)
        if not len(self.x):
            return none()
        if self.outcome.value == np.inf:
            return none("the objective is not finite")
        if self.outcome.verdict.is_kink:
            return none("the objective has a kink at the optimum; use a profile or the bootstrap")
        if np.isnan(factor):
            return none("there are no more observations than parameters")
        with np.errstate(all="ignore"):
            return self._covariance(form, clusters, factor, none)

    def _covariance(self, form: str, clusters: Any, factor: float, none: Callable[[str], Covariance]) -> Covariance:
        face = self.face
        if form in ("hessian", "sandwich") and not (form == "sandwich" and self.objective.is_squares):
            if not np.isfinite(self.objective.hessian(self.x)[np.ix_(~face.held, ~face.held)]).all():
                return none("the Hessian is not finite")
            spectrum, scale = self._hessian_spectrum()
        else:
            rows = self._scores(None) * np.sqrt(factor / 2) if form == "opg" else self._residual_rows()
            spectrum, scale = face.squares_spectrum(finite(rows), np.zeros(len(rows)))
        if np.any(spectrum.curvatures < -1e-8):
            return none("the Hessian is not positive definite")
        is_flat = spectrum.curvatures <= spectrum.flat
        axes = spectrum.axes[:, ~is_flat] / scale[:, None]
        inverse = axes / spectrum.curvatures[~is_flat] @ axes.T
        if form == "sandwich":
            influence = self._scores(clusters) @ inverse
            matrix = influence.T @ influence * (1 if clusters is None else len(influence) / (len(influence) - 1))
        else:
            matrix = inverse / factor
        blind = [*spectrum.axes.T[is_flat], *(z[self.free] for z in self.outcome.flat)]
        lost = involved(blind, len(self.x))
        columns = np.column_stack([*(z * (np.abs(z) > 1e-9) / scale for z in blind), np.eye(len(scale))[:, face.held]])
        whole = self.spread(self.spread((matrix + matrix.T) / 2).T)
        return Covariance(whole, self.spread(columns), self.spread(lost | face.held))

    def _hessian_spectrum(self) -> tuple[Spectrum, Array]:
        face = self.face
        if face.is_dense:
            return face.hessian_spectrum(), face.scale
        hessian = face.hessian(self.x)
        scale = face.scale_from(curvature_scale(hessian))
        return face.spectrum(hessian, scale), scale

    def _residual_rows(self) -> Array:
        if not self.objective.is_squares:
            raise AdgenError("the gauss covariance is for least squares", remedy="Choose hessian, opg or sandwich.")
        return self.objective.jacobian(self.x)

    def _scores(self, clusters: Any) -> Array:
        """The gradients of the observations' terms, or their sums in each cluster."""
        function = self.problem.objective.function
        if function.is_sharded and clusters is None and (rows := function.scores(self.outcome.x)) is not None:
            return rows[:, self.free]
        if function.is_sharded and clusters is not None:
            raise AdgenError(NO_SHARDED_CLUSTERS)
        if not function.is_vector:
            problem = "the outer product and the sandwich need each observation's term, but the objective is one number"
            raise AdgenError(problem, remedy="Return the terms as an array, without summing them.")
        scores = self.objective.jacobian(self.x)
        scores = scores * (2 * self.objective.terms(self.x)[:, None] if self.objective.is_squares else 1)
        if clusters is None:
            return scores
        codes = cluster_codes(clusters, len(scores))
        return np.column_stack([np.bincount(codes, column) for column in scores.T])


def cluster_codes(clusters: Any, count: int) -> Array:
    import pandas as pd

    labels = np.asarray(clusters, dtype=object)
    if labels.shape != (count,):
        raise AdgenError(f"clusters has shape {labels.shape}, but it needs one label for each of the {count} terms")
    codes = pd.factorize(labels)[0]
    if codes.min() < 0:
        raise AdgenError(f"the cluster of observation {codes.argmin()} is missing", remedy="Give it one, or drop it.")
    if codes.max() < 1:
        raise AdgenError("clustered standard errors need at least two clusters")
    return codes

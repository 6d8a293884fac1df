"""Maximising a filter's likelihood, with integration steps that are short enough at the optimum."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from adgen.errors import AdgenError
from adgen.models.sde_model.filtering import Filter, Filtered, change_of_terms
from adgen.models.sde_model.likelihood import Array
from adgen.optimize import minimize
from adgen.optimize.results import Result

_ROUGH = 0.01  # the relative integration error that will do far from the optimum
_TIE = 1e-3  # of two log-likelihoods
_STRETCH = 3.0  # the most by which the gaps grow between two fits


class Optimum(NamedTuple):
    result: Result
    steps: Array
    error: float  # of the integration


@dataclass(frozen=True)
class Search:
    kalman: Filter
    names: list[str]
    is_fixed: Array
    box: tuple[Array, Array]
    prior: tuple[Array, Array]
    tol: float
    maxiter: int

    def rough_steps(self, theta: Array) -> Array:
        return self.kalman.refined(theta, self.kalman.first_steps(), _ROUGH, _relative_change)[0]

    def require_slope(self, theta: Array, steps: Array) -> None:
        gradient = self.kalman.module(steps).gradient(theta, *self.prior, *self.kalman.rows(steps))
        if not np.isfinite(gradient).all():
            problem = "the likelihood has a value at the start, but no finite derivative"
            remedy = (
                "Is a root taken of a state that is 0? Keep it away from there, as in np.sqrt(np.maximum(x, 1e-12))."
            )
            raise AdgenError(problem, remedy=remedy)
        self.kalman.check(theta, self.prior, steps)

    def best(self, theta: Array, steps: Array, are_spreads: Array) -> Optimum:
        """Of the searches from `theta` and from what two common faults of a start suggest."""
        best = self._descent(theta, steps)
        if (are_spreads & ~self.is_fixed).any() and (~are_spreads & ~self.is_fixed).any():
            # Variances that start far too small drive the drift astray, so they are fitted first.
            best = self._better(best, self._descent(self._solved(theta, steps, ~are_spreads).x, steps))
        if self.kalman.form.is_exact and (best.result.unidentified or not best.result.success):
            if (speed := self.kalman.fastest_rate(theta) * self.kalman.usual_gap()) > _STRETCH:
                best = self._better(best, self._descent(self._slowed(theta, steps, speed), steps))
        mirrored = self._mirrored(best, theta)
        return best if np.array_equal(mirrored, best.result.x) else self._descent(mirrored, best.steps)

    def _slowed(self, theta: Array, steps: Array, speed: float) -> Array:
        """Dynamics that forget everything within a gap leave the likelihood flat.

        So the gaps are shrunk to suit the start, and the fit follows as they grow back.
        """
        for shrinkage in np.geomspace(speed, 1, int(np.log(speed) / np.log(_STRETCH)) + 1, endpoint=False):
            theta = self._solved(theta, steps, shrinkage=shrinkage).x
        return theta

    def _better(self, first: Optimum, second: Optimum) -> Optimum:
        return second if self._rank(second) < self._rank(first) - _TIE / 2 else first

    def _rank(self, optimum: Optimum) -> float:
        """A failed search wins only if it has reliably gone lower."""
        return optimum.result.fun + _TIE * (not optimum.result.success) if optimum.error <= self.tol else np.inf

    def _objective(self, theta: Array, steps: Array) -> float:
        return np.nan_to_num(self.kalman.module(steps).value(theta, *self.prior, *self.kalman.rows(steps)), nan=np.inf)

    def _solved(self, theta: Array, steps: Array, is_held: Array | bool = False, shrinkage: float = 1.0) -> Result:
        *rows, gaps = self.kalman.rows(steps)
        data, bounds = (*self.prior, *rows, gaps / shrinkage), list(zip(*self.box))
        fixed = self.is_fixed | is_held
        return minimize(
            self.kalman.module(steps),
            theta,
            data,
            names=self.names,
            fixed=fixed,
            bounds=bounds,
            maxiter=self.maxiter,
        )

    def _descent(self, theta: Array, steps: Array) -> Optimum:
        """Within one minimisation the steps stay as they are, so that the objective is smooth."""
        result = self._solved(theta, steps)
        while True:
            finer, error = self.kalman.refined(result.x, steps, self.tol, change_of_terms)
            if finer is steps:
                return Optimum(result, steps, error)
            steps, is_better = finer, self._objective(result.x, finer) <= self._objective(theta, finer)
            result = self._solved(result.x if is_better else theta, steps)

    def _mirrored(self, optimum: Optimum, start: Array) -> Array:
        """A standard deviation enters by its square, so a search may take it below zero. This undoes that."""
        theta = optimum.result.x
        for index in np.flatnonzero((start >= 0) & (theta < 0) & (-theta <= self.box[1])):
            flipped = np.where(np.arange(len(theta)) == index, -theta, theta)
            if self._objective(flipped, optimum.steps) == self._objective(theta, optimum.steps):
                theta = flipped
        return theta


def _relative_change(one: Filtered, other: Filtered) -> float:
    return change_of_terms(one, other) / (len(one.terms) + np.sum(np.abs(other.terms - np.median(other.terms))))

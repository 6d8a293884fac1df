"""The optimum over all covariance matrices, singular ones included.

The factors have no bounds: a column's sign does not matter, and a bound at zero would make false optima. A zero column
is then always stationary, and it is the exact Hessian that tells an optimum on the boundary from a saddle.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse

from adgen.models.mixed_model.equations import LARGE, Equations, Factors
from adgen.optimize import minimize
from adgen.optimize.results import Result

_ROUNDS, _STEPS = 4, 300
_CHEAP = 10_000  # cross-products, up to which further starts are tried
_OTHER_STARTS = (1.0, 0.1, 10.0)
_SATURATED = 1e3  # the ceiling of a term that can fit every row, and so leave a residual variance of zero
_WORST_CONDITION = 1e13
_MOST_TANGENTS = 5e6  # numbers in one array, for all of the Hessian's directions at once


class Chart:
    """Each factor is a rotation times a lower triangle, whose entries are parameters. At `theta` it is diagonal."""

    def __init__(self, factors: Factors) -> None:
        matrices, starts, owners, places = [], [], [], []
        for term, factor in enumerate(factors):
            # With the largest spread first, a singular factor has zeros at the end, and the rest stays regular.
            axes, spreads, _ = np.linalg.svd(factor)
            spreads[rank_of(factor) :] = 0
            i, j = np.tril_indices(len(factor))
            matrices.append(np.kron(axes, np.eye(len(factor)))[:, i * len(factor) + j])
            starts.append(np.diag(spreads)[i, j])
            owners.append(np.full(len(i), term))
            places.append((i + sum(map(len, factors[:term])), j))
        self.matrix, self.theta = scipy.linalg.block_diag(*matrices), np.concatenate(starts)
        self.terms, (self.rows, self.columns) = np.concatenate(owners), np.hstack(places)
        self._widths = [len(factor) for factor in factors]

    def factors(self, theta: np.ndarray) -> list[np.ndarray]:
        parts = np.split(self.matrix @ theta, np.cumsum(np.square(self._widths)))
        return [part.reshape(width, width) for part, width in zip(parts, self._widths)]


@dataclass
class Optimum:
    chart: Chart
    theta: np.ndarray
    value: float
    noise: float  # the value's rounding error
    result: Result
    lacks_residual: bool
    is_beyond_reach: bool


class _Objective:
    """The generated functions, with two exceptions for the Hessian."""

    def __init__(self, equations: Equations, chart: Chart, near: Factors) -> None:
        self._equations, self._chart, self._bound = equations, chart, equations.bound(chart.matrix, near)
        self.value, self.value_and_gradient = self._bound.value, self._bound.value_and_gradient
        self.hvp = self._bound.hvp
        self._last: tuple[np.ndarray, np.ndarray] | None = None

    def value_gradient_hessian(self, theta: np.ndarray) -> tuple:
        # It costs several gradients, and the last steps are too short to change one that is well conditioned.
        if self._last and np.all(np.abs(theta - self._last[0]) <= 1e-4 * np.abs(theta)):
            return *self.value_and_gradient(theta), self._last[1]
        # Its rounding error grows with the square of the condition number, and the gradient's does not.
        if self._equations.condition(self._chart.factors(theta)) > 3e7:
            return *self.value_and_gradient(theta), self._differences(theta)
        value, gradient, hessian = self._exact(theta)
        is_firm = np.isfinite(hessian).all() and np.linalg.eigvalsh(hessian - 0.01 * np.diag(np.diag(hessian)))[0] > 0
        self._last = (theta.copy(), hessian) if is_firm else None
        return value, gradient, hessian

    def _exact(self, theta: np.ndarray) -> tuple:
        width = max(block.width for block in self._equations.model.blocks)
        if len(theta) <= 3 or self._equations.WtW.nnz * width * len(theta) <= _MOST_TANGENTS:
            return self._bound.value_gradient_hessian(theta)
        hessian = np.array([self.hvp(theta, direction) for direction in np.eye(len(theta))])
        return *self.value_and_gradient(theta), (hessian + hessian.T) / 2

    def _differences(self, theta: np.ndarray) -> np.ndarray:
        rows = self._chart.rows
        steps = 0.01 * np.sqrt(np.bincount(rows, theta**2))[rows] + 1e-4
        ahead, behind = ([self.value_and_gradient(theta + s * step)[1] for step in np.diag(steps)] for s in (1, -1))
        hessian = np.subtract(ahead, behind) / (2 * steps[:, None])
        return (hessian + hessian.T) / 2


def optimum(equations: Equations, callback: Callable[..., Any] | None) -> Optimum:
    """Small samples can have several optima, and are cheap, so they get several starts."""
    first = _moments(equations)
    found = [_descent(equations, first, callback)]
    for size in _OTHER_STARTS if equations.WtW.nnz <= _CHEAP else ():
        if found[-1].result.verdict != "interrupted" and not found[0].is_beyond_reach:
            found.append(_descent(equations, [size * np.eye(len(factor)) for factor in first], callback))
    limit = min(one.value + 100 * one.noise for one in found)
    return min(found, key=lambda one: (one.value > limit, not one.result.success))


def _descent(equations: Equations, factors: Factors, callback: Callable[..., Any] | None) -> Optimum:
    """Newton's method, again in a new chart if it fails, meets the boundary or moves far from its anchor."""
    model = equations.model
    is_saturated = np.array([len(np.unique(block.codes)) * block.width >= model.count for block in model.blocks])
    reach = np.sqrt(_WORST_CONDITION / equations.level_weights)
    ceilings = np.where(is_saturated, np.minimum(_SATURATED, reach), reach)
    for attempt in range(_ROUNDS):
        factors = [np.clip(factor, -ceiling, ceiling) for factor, ceiling in zip(factors, ceilings)]
        chart = Chart(factors)
        objective, bounds = _Objective(equations, chart, factors), np.outer(ceilings[chart.terms], [-1, 1])
        result = minimize(objective, chart.theta, bounds=bounds, kind="deviance", maxiter=_STEPS, callback=callback)
        noise = 1e-10 + 1e-13 * model.count + 1e-15 * equations.condition(chart.factors(result.x))
        theta, value = _on_boundary(objective.value, chart, result.x, result.fun, noise)
        ranks, factors = list(map(rank_of, factors)), chart.factors(theta)
        is_settled = result.success and list(map(rank_of, factors)) == ranks
        if result.verdict == "interrupted" or (is_settled and (attempt or np.abs(theta).max() <= LARGE)):
            break
    is_at_ceiling = np.abs(theta) >= 0.999 * ceilings[chart.terms]
    is_beyond_reach = bool((is_at_ceiling & ~is_saturated[chart.terms]).any())
    lacks_residual = bool(is_at_ceiling.any()) and not is_beyond_reach
    return Optimum(chart, theta, value, noise, result, lacks_residual, is_beyond_reach)


def rank_of(factor: np.ndarray) -> int:
    """A singular factor has columns of exact zeros."""
    return int(factor.any(axis=0).sum())


def _on_boundary(
    criterion: Callable[[np.ndarray], float], chart: Chart, theta: np.ndarray, value: float, tolerance: float
) -> tuple[np.ndarray, float]:
    """Take out each term's smallest spreads, as long as the criterion does not notice."""
    limit = value + tolerance
    for term, factor in enumerate(chart.factors(theta)):
        is_own, rows = chart.terms == term, np.tril_indices(len(factor))
        triangle = np.zeros(factor.shape)
        triangle[rows] = theta[is_own]
        axes, spreads, _ = np.linalg.svd(triangle)
        for rank in reversed(range(len(factor))):
            triangle, trial = np.zeros(factor.shape), theta.copy()
            if rank:
                triangle[:, :rank] = np.linalg.qr((axes * spreads)[:, :rank].T).R.T
            trial[is_own] = triangle[rows]
            try:
                trial_value = criterion(trial)
            except np.linalg.LinAlgError:
                break
            if not trial_value <= limit:
                break
            theta, value = trial, trial_value
    return theta, value


def _moments(equations: Equations) -> list[np.ndarray]:
    """Diagonal factors, from equating the sum of squares that each effect explains with its expectation."""
    blocks, count, random = equations.model.blocks, equations.model.count, slice(equations.random_count)
    ends = np.cumsum([0, *(block.width for block in blocks)])
    effects = np.concatenate([end + np.arange(block.size) % block.width for block, end in zip(blocks, ends)])
    members = scipy.sparse.csr_array((np.ones(len(effects)), (effects, np.arange(len(effects)))))
    ZtZ = equations.WtW[random, random]
    squares = ZtZ.diagonal()
    means = members.multiply(1 / np.where(squares > 0, squares, np.inf)).tocsr()
    levels = means @ squares
    expectations = np.full((len(levels) + 1,) * 2, float(count))  # the last are the residual's and the total
    expectations[:-1] = np.column_stack([(means @ ZtZ.power(2) @ members.T).toarray(), levels])
    explained = np.append(means @ equations.Wty[random] ** 2, 1.0)
    *variances, noise = np.linalg.lstsq(expectations, explained, rcond=1e-10)[0]
    ratios = np.array(variances) / (noise if noise > 1e-13 / count else 0.1 / count)
    spreads = np.sqrt(np.maximum(ratios, np.sqrt(2 * levels) / count))  # zero is stationary, so a standard error off
    return [np.diag(part) for part in np.split(spreads, ends[1:-1])]

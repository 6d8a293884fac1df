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

from adgen.models.multilevel.equations import LARGE, Equations, Factors
from adgen.optimize import minimize
from adgen.optimize.results import Result

_ROUNDS = 4
_CHEAP = 200_000  # cross-products times parameters, up to which further starts are tried
_OTHER_STARTS = (1.0, 0.1, 10.0)
_CEILING = 1e3  # for a term that can fit every row, and so leave a residual variance of zero


class Chart:
    """Each factor is a rotation times a lower triangle, whose entries are parameters. At `theta` it is diagonal."""

    def __init__(self, factors: Factors) -> None:
        matrices, starts, owners, places = [], [], [], []
        for term, factor in enumerate(factors):
            # With the largest spread first, a singular factor has zeros at the end, and the rest stays regular.
            axes, spreads, _ = np.linalg.svd(factor)
            spreads[factor.any(axis=0).sum() :] = 0
            i, j = np.tril_indices(len(factor))
            matrices.append(np.kron(axes, np.eye(len(factor)))[:, i * len(factor) + j])
            starts.append(np.diag(spreads)[i, j])
            owners.append(np.full(len(i), term))
            places.append(j)
        self.matrix, self.theta = scipy.linalg.block_diag(*matrices), np.concatenate(starts)
        self.terms, self.columns = np.concatenate(owners), np.concatenate(places)
        self._widths = [len(factor) for factor in factors]

    def factors(self, theta: np.ndarray) -> list[np.ndarray]:
        parts = np.split(self.matrix @ theta, np.cumsum(np.square(self._widths)))
        return [part.reshape(width, width) for part, width in zip(parts, self._widths)]


@dataclass
class Optimum:
    chart: Chart
    theta: np.ndarray
    value: float
    result: Result


class _Thrifty:
    """A Hessian costs several gradients, and the last steps are too short to change it."""

    def __init__(self, bound: Any) -> None:
        self.value, self.value_and_gradient, self.hvp = bound.value, bound.value_and_gradient, bound.hvp
        self._exact = bound.value_gradient_hessian
        self._last: tuple[np.ndarray, np.ndarray] | None = None

    def value_gradient_hessian(self, theta: np.ndarray) -> tuple:
        if self._last and np.all(np.abs(theta - self._last[0]) <= 1e-4 * np.abs(theta)):
            return *self.value_and_gradient(theta), self._last[1]
        value, gradient, hessian = self._exact(theta)
        self._last = theta.copy(), hessian
        return value, gradient, hessian


def optimum(equations: Equations, callback: Callable[..., Any] | None) -> Optimum:
    """Small samples can have several optima, and are cheap, so they get several starts."""
    first = _moments(equations)
    found = [_descent(equations, first, callback)]
    for size in _OTHER_STARTS if equations.WtW.nnz * len(found[0].theta) <= _CHEAP else ():
        if found[-1].result.verdict != "interrupted":
            found.append(_descent(equations, [size * np.eye(len(factor)) for factor in first], callback))
    limit = min(one.value for one in found) + 1e4 * _tolerance(equations)
    return min(found, key=lambda one: (one.value > limit, not one.result.success))


def _tolerance(equations: Equations) -> float:
    """A change of the criterion that rounding can cause."""
    return 1e-10 + 1e-13 * equations.model.count


def _descent(equations: Equations, factors: Factors, callback: Callable[..., Any] | None) -> Optimum:
    """Newton's method, again in a new chart if it fails, meets the boundary or moves far from its anchor."""
    model = equations.model
    ceilings = [_CEILING if len(np.unique(b.codes)) * b.width >= model.count else np.inf for b in model.blocks]
    for attempt in range(_ROUNDS):
        chart = Chart(factors)
        objective = _Thrifty(equations.bound(chart.matrix, factors))
        bounds = [(-ceilings[term], ceilings[term]) for term in chart.terms]
        result = minimize(objective, chart.theta, bounds=bounds, kind="deviance", callback=callback)
        theta, value = _on_boundary(objective.value, chart, result.x, result.fun, _tolerance(equations))
        found, ranks = chart.factors(theta), [factor.any(axis=0).sum() for factor in factors]
        is_settled = result.success and [factor.any(axis=0).sum() for factor in found] == ranks
        if result.verdict == "interrupted" or (is_settled and (attempt or np.abs(theta).max() <= LARGE)):
            break
        factors = found
    return Optimum(chart, theta, value, result)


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
    ratios = np.array(variances) / (noise if noise > 1e-10 / count else 0.1 / count)
    spreads = np.sqrt(np.maximum(ratios, np.sqrt(2 * levels) / count))  # zero is stationary, so a standard error off
    return [np.diag(part) for part in np.split(spreads, ends[1:-1])]

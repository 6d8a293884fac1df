"""`arx`: least squares, with the poles kept in a disc."""

import itertools
import numbers
from typing import Any

import numpy as np

from adgen.errors import AdgenError
from adgen.models.arx_model import descent, search
from adgen.models.arx_model.descent import Array
from adgen.models.arx_model.levinson import projected_descent
from adgen.models.arx_model.regression import Regression
from adgen.models.arx_model.results import ArxResult, Solution
from adgen.models.options import is_count, require_count, require_flag
from adgen.models.series import observations
from adgen.optimize import arguments

METHODS = ("auto", "coordinate-descent", "projected-gradient")
# A single run has converged if it is within this share of the sum of squares at the minimum that it is heading for.
_NEAR = 1e-8
# Epochs without a change after which a descent ends. One may well miss a factor, or the pairing that frees it.
_IDLE_EPOCHS = 20
_DRIFT = 5e-5  # of the radius: how far beyond it rounding may put the roots of `ar`
_CLUSTER, _WIDEST_ANGLE = 0.02, 0.1


def arx(
    y: Any,
    X: Any = None,
    *,
    order: int,
    intercept: bool = False,
    stable: bool = True,
    max_modulus: float = 1.0,
    seed: int | None = 0,
    method: str = "auto",
    maxiter: int = 5000,
) -> ArxResult:
    """Fit y[t] = ar[0] y[t-1] + ... + ar[order-1] y[t-order] + X[t] @ beta + e[t], by least squares.

    If `stable`, no pole's modulus exceeds `max_modulus`. "auto" returns least squares where that holds, and else
    searches from many starts. The other methods make one run of at most `maxiter` epochs, and keep its `path`.
    """
    method = arguments.choice("method", method, METHODS)
    maxiter = arguments.positive("maxiter", maxiter, is_whole=True)
    _require_options(order, intercept, stable, max_modulus, seed, method)
    data = observations(y, X)
    regression, random = Regression(data, int(order), bool(intercept)), np.random.default_rng(seed)
    free = regression.least_squares()
    free_poles = np.roots(free).astype(complex)
    binds = bool(stable and np.max(np.abs(free_poles)) > max_modulus)
    if regression.collinearity and not binds:
        raise regression.collinearity
    if method == "auto" and not binds:
        message = "Least squares, which is stable." if stable else "Least squares, without the stability constraint."
        solution = Solution(free, free_poles, True, message, free[None])
    else:
        # Poles in units of the largest modulus lie in the unit disc.
        powers = float(max_modulus) ** np.arange(order + 1)
        T = regression.T * powers
        T /= np.max(np.abs(T)) or 1.0
        if method == "auto":
            solution = _searched(T, free_poles / max_modulus, random)
        else:
            solution = _one_run(T, free / powers, method, stable, maxiter, random)
        poles = _within(solution.poles * max_modulus, max_modulus) if stable else solution.poles
        solution = solution._replace(polynomial=solution.polynomial * powers, poles=poles, path=solution.path * powers)
        solution = _parted(solution, max_modulus) if stable else solution
    if regression.collinearity and _excess(regression.T, solution.polynomial, free) <= 0:
        raise regression.collinearity  # the constraint costs nothing, so it does not single out one of the many fits
    return ArxResult(data, regression, solution, binds, float(max_modulus), float(np.max(np.abs(free_poles))))


def _require_options(order: Any, intercept: Any, stable: Any, max_modulus: Any, seed: Any, method: str) -> None:
    if not (is_count(order) and order > 0):
        raise AdgenError(f"the order is the number of lags, a whole number from 1, not {order!r:.40}")
    require_flag("intercept", intercept)
    require_flag("stable", stable, "A radius goes in max_modulus.")
    if not (isinstance(max_modulus, numbers.Real) and 0 < float(max_modulus) <= 1):
        raise AdgenError(f"the largest modulus must be above 0 and at most 1, not {max_modulus!r:.40}")
    if seed is not None:
        require_count("the seed", seed)
    if not stable and (max_modulus != 1 or method == "projected-gradient"):
        option = "a largest modulus" if max_modulus != 1 else method
        raise AdgenError(f"{option} needs the stability constraint", remedy="Leave out one of the two options.")


def _within(poles: Array, radius: float) -> Array:
    """Rounding can leave a pole of the circle just outside it."""
    sizes = np.maximum(np.abs(poles), radius)
    return poles * np.where(sizes > radius, radius / sizes * (1 - 2 * np.finfo(float).eps), 1.0)


def _parted(solution: Solution, radius: float) -> Solution:
    """Rounding the coefficients throws a repeated root of the circle far outside it, so such poles are fanned out.

    Along the circle the sum of squares changes only with the square of the angle.
    """
    polynomial, poles, angle = solution.polynomial, solution.poles, _DRIFT
    near = np.abs(poles[:, None] - poles) < _CLUSTER * radius
    order = np.argsort(np.argsort(poles.imag, kind="stable"))
    places = np.sum(near * np.sign(order[:, None] - order), axis=1) / 2  # from the middle of its cluster
    turn = np.where(poles.real < 0, -1, 1)  # so that a pole and its conjugate move apart
    while np.max(np.abs(np.roots(polynomial))) > radius * (1 + _DRIFT):
        if angle > _WIDEST_ANGLE:
            remark = "Rounding leaves roots of ar beyond the limit: filter with the poles, or lower the order."
            return solution._replace(message=f"{solution.message} {remark}")
        poles = _within(solution.poles * np.exp(1j * angle * places * turn), radius)
        polynomial, angle = np.poly(poles).real, 1.2 * angle
    if poles is solution.poles:
        return solution
    message = f"{solution.message} Poles that coincide were set {angle / 1.2:.1g} radians apart, to keep ar stable."
    path = np.vstack([solution.path[:-1], polynomial])
    return solution._replace(polynomial=polynomial, poles=poles, message=message, path=path)


def _excess(T: Array, polynomial: Array, best: Array, share: float = 0.0) -> float:
    """Of one sum of squares over another, beyond rounding and a share of it."""
    value, least = np.sum((T @ polynomial) ** 2), np.sum((T @ best) ** 2)
    return value - least * (1 + share) - search.resolution(T, polynomial) - search.resolution(T, best)


def _searched(T: Array, free_poles: Array, random: np.random.Generator) -> Solution:
    optimum, order = search.best_stable(T, free_poles, random), len(free_poles)
    polynomial = descent.polynomials(optimum.factors)[0, : order + 1]
    message = (
        "Converged to the best stable fit that coordinate descent found from many starts."
        if optimum.is_settled
        else "The search for a stable fit was still gaining when it reached its limit. Try another seed."
    )
    return Solution(
        polynomial, descent.poles_of(optimum.factors, order)[0], optimum.is_settled, message, polynomial[None]
    )


def _one_run(T: Array, free: Array, method: str, stable: bool, maxiter: int, random: np.random.Generator) -> Solution:
    order = len(free) - 1
    if method == "projected-gradient":
        path = list(itertools.islice(projected_descent(T, random.uniform(-1, 1, order)), maxiter + 1))
        poles = _within(np.roots(path[-1]).astype(complex), 1.0)
        factors = descent.factors_of(poles)
    else:
        factors = descent.random_factors(random, 1, order)
        path = [descent.polynomials(factors)[0, : order + 1]]
        while len(path) <= maxiter and not _is_idle(path):
            factors = descent.epoch(T, factors, random, stable)
            path.append(descent.polynomials(factors)[0, : order + 1])
        poles = descent.poles_of(factors, order)[0]
    best = descent.polynomials(search.settled(T, factors, random).factors)[0, : order + 1] if stable else free
    success, run = bool(_excess(T, path[-1], best, _NEAR) <= 0), f"{method} after epoch {len(path) - 1}"
    message = (
        f"Converged to {'a local minimum' if stable else 'least squares'} by {run}."
        if success
        else f"Stopped short of a minimum by {run}. The method auto goes on to the best one."
    )
    return Solution(path[-1], poles, success, message, np.array(path))


def _is_idle(path: list[Array]) -> bool:
    recent = path[-_IDLE_EPOCHS:]
    return len(path) > _IDLE_EPOCHS and np.max(np.ptp(recent, axis=0)) <= 1e-13 * np.max(np.abs(recent))

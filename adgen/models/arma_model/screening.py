"""A rough descent, to rank many starts.

A likelihood here takes microseconds, far less than an iteration of `adgen.minimize` with its checks and its verdict.
That is kept for the winner.
"""

from collections.abc import Callable

import numpy as np

from adgen.models.arma_model.likelihood import Array

Objective = Callable[[Array], tuple[float, Array]]

_MOST_STEPS = 300
_TRIALS = 20
# A descent is given up if its pace over the last _WINDOW steps would not reach the goal in _PATIENCE times as many.
_WINDOW, _PATIENCE = 8, 20


def descended(
    objective: Objective, x: Array, curvature: float, tolerance: float, goal: float = np.inf
) -> tuple[Array, float]:
    """By BFGS from a Hessian of `curvature` times the identity, until two steps gain less than `tolerance`."""
    value, gradient = objective(x)
    if not np.isfinite(value):
        return x, np.inf
    inverse, values = np.eye(len(x)) / curvature, [value]
    while len(values) < _MOST_STEPS and (found := _step(objective, x, value, gradient, -inverse @ gradient)):
        step, value, new_gradient = found
        change, x, gradient = new_gradient - gradient, x + step, new_gradient
        values.append(value)
        if len(values) > 3 and values[-3] - value < tolerance:
            break
        if len(values) > _WINDOW and value - goal > _PATIENCE * (values[-1 - _WINDOW] - value):
            break
        if (product := step @ change) > 0:
            image = inverse @ change / product
            half = step[:, None] * (step * ((1 + change @ image) / product / 2) - image)
            inverse += half + half.T
    return x, float(value)


def _step(
    objective: Objective, x: Array, value: float, gradient: Array, direction: Array
) -> tuple[Array, float, Array] | None:
    """One that meets Wolfe's conditions, or else the longest tried that descends, with the value and gradient there."""
    slope = gradient @ direction
    if not -np.inf < slope < -1e-12:
        return None
    longest = 1 / np.abs(direction).max()
    length, found, has_shrunk = min(1.0, longest / 2), None, False
    for _ in range(_TRIALS):
        step = length * direction
        new_value, new_gradient = objective(x + step)
        excess = new_value - value - length * slope
        if new_value <= value + 1e-4 * length * slope:
            found = step, new_value, new_gradient
            if has_shrunk or new_gradient @ direction > 0.9 * slope or 4 * length > longest:
                break
            length *= 4
        elif found:
            break
        else:
            has_shrunk = True
            length *= max(0.1, -length * slope / (2 * excess)) if np.isfinite(excess) else 0.1
    return found

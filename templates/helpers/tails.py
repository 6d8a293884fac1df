"""Derivatives of erfcx and log_ndtr, whose textbook formulas cancel in the tail."""

import math
from typing import Any

import numpy as np
from scipy import special


def _erfcx_derivative(n: int, x: Any) -> Any:
    """The n-th derivative of erfcx."""
    x = np.asarray(x, dtype=np.float64)
    far = x > 2
    near = np.where(far, 0.0, x)
    term, y = -2 / math.sqrt(math.pi), special.erfcx(near)
    for k in range(1, n + 1):
        term, y = 2 * k * y, 2 * near * y + term
    y = np.asarray(y)
    if far.any():
        y[far] = special.erfcx(x[far]) * math.prod(_erfcx_ratios(n, x[far]))
    return y[()]


def _erfcx_ratios(n: int, x: np.ndarray) -> list[np.ndarray]:
    """Derivatives 1 to n of erfcx, each over the one before, for x > 2: their recurrence is stable backwards."""
    ratios, ratio = [], np.zeros(x.shape)
    for k in range(60 + 8 * n, 0, -1):
        ratio = k / (0.5 * ratio - x)
        if k <= n:
            ratios.append(ratio)
    return ratios[::-1]


def _mills(x: Any) -> Any:
    """The normal density over the distribution function: the derivative of log_ndtr."""
    return math.sqrt(2 / math.pi) / special.erfcx(x / -math.sqrt(2))


def _mills_excess(x: Any) -> Any:
    """_mills(x) + x, without cancellation in the left tail."""
    x = np.asarray(x, dtype=np.float64)
    far = x < -4
    excess = np.asarray(_mills(np.where(far, 0.0, x)) + x)
    if far.any():
        excess[far] = _erfcx_ratios(1, x[far] / -math.sqrt(2))[0] / -math.sqrt(2)
    return excess[()]

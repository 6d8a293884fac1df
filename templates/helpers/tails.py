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


def _voigt_derivative(n: int, x: Any, y: Any, sigma: Any) -> Any:
    """The n-th derivative in u = x + iy of wofz(u / (sigma sqrt(2))) / (sigma sqrt(2 pi))."""
    u, width = np.broadcast_arrays(x + 1j * np.asarray(y), math.sqrt(2) * np.asarray(sigma))
    with np.errstate(all="ignore"):
        z = u / width
        # Far out the recurrence cancels. It then carries the Gaussian term alone, and a series gives the rest.
        far = np.abs(u) > 8 * np.abs(width) if n else width == 0
        w = np.asarray(special.wofz(np.where(far, 0, z)))
        w[far] = np.where(z.imag[far] > 0, 0, (1 - np.sign(z.imag[far])) * np.exp(-(z[far] ** 2)))
        term = np.where(far, 0, 2j / math.sqrt(math.pi))
        for k in range(1, n + 1):
            term, w = -2 * k * w, term - 2 * z * w
        w = np.where(width == 0, 0, w / (math.sqrt(math.pi) * width ** (n + 1)))
        series = [math.factorial(2 * k + n) / (math.factorial(k) * 4**k) for k in range(20, -1, -1)]
        w[far] += 1j / math.pi * (-1) ** n * np.polyval(series, (width[far] / u[far]) ** 2) / u[far] ** (n + 1)
    return w[()]

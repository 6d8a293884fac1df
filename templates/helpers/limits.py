"""Functions whose textbook formulas cancel, near a removable singularity or in a tail."""

import math
from typing import Any

import numpy as np
from scipy import special


def _exprel_derivative(n: int, x: Any) -> Any:
    """The n-th derivative of expm1(x) / x."""
    near = np.abs(x) < 1
    small, large = np.where(near, x, 0.0), np.where(near, 1.0, x)
    series, y = 0.0, np.expm1(large) / large
    for k in range(19, -1, -1):
        series = 1 / (n + k + 1) + series * small / (k + 1)
    for k in range(1, n + 1):
        y = (np.exp(large) - k * y) / large
    return np.where(near, series, y)[()]


def _log1p_ratio(n: int, x: Any) -> Any:
    """The n-th derivative of log1p(x) / x."""
    near = np.abs(x) < (0.125 if n else 1e-300)
    small, large = np.where(near, x, 0.0), np.where(near, 1.0, x)
    series, y, of_log = 0.0, np.log1p(large) / large, 1 / (1 + large)
    for k in range(24 if n else 0, -1, -1):
        series = math.perm(n + k, n) / (n + k + 1) - series * small
    for k in range(1, n + 1):
        y, of_log = (of_log - k * y) / large, -k * of_log / (1 + large)
    return np.where(near, (-1) ** n * series, y)[()]


def _skew_ndtr(z: Any, a: Any) -> Any:
    """The skew-normal distribution function. In its thin tail Owen's formula cancels, so the density is integrated."""
    z, a = np.broadcast_arrays(np.asarray(z, dtype=np.float64), np.asarray(a, dtype=np.float64))
    result = np.asarray(special.ndtr(z) - 2 * special.owens_t(z, a))
    thin = (a > 0) & (a * z < -2) & np.isfinite(z)
    if thin.any():
        z, a, total = z[thin], a[thin], 0.0
        width = -1 / (z * (1 + a**2))
        for u in np.arange(-30, 33) / 8:
            t = np.exp(u - np.exp(-u))
            point = z - width * t
            total += t * (1 + np.exp(-u)) * np.exp(-0.5 * point**2) * special.erfc(a * point / -math.sqrt(2))
        result[thin] = total * width / (8 * math.sqrt(2 * math.pi))
    return result[()]

"""Combettes and Trussell's baseline: projected gradient descent on the partial autocorrelations, in a cube."""

from collections.abc import Iterator

import numpy as np

from adgen.models.arx_model.descent import Array
from adgen.models.compiled import module_for

_SHRINK = 0.55  # Kokten and Raich's choice


def levinson(partials: Array) -> Array:
    """The polynomial (1, -ar) that has these partial autocorrelations."""
    polynomial = np.zeros(len(partials) + 1)
    polynomial[0] = 1
    for order in range(1, len(partials) + 1):
        polynomial[: order + 1] = polynomial[: order + 1] - partials[order - 1] * polynomial[: order + 1][::-1]
    return polynomial


def _example() -> tuple[Array]:
    return (np.array([0.5, -0.3, 0.2]),)


def projected_descent(T: Array, partials: Array) -> Iterator[Array]:
    """The polynomial at the start and after each step, until no step lowers |T A|^2."""
    mapping, length = module_for(levinson, _example, backend="numpy"), 1.0
    while True:
        polynomial, jacobian = mapping.value_and_jacobian(partials)
        yield polynomial
        residuals = T @ polynomial
        gradient = 2 * residuals @ T @ jacobian
        length /= _SHRINK**2  # so that the steps can grow to the problem's own scale
        while True:
            trial = np.clip(partials - length * gradient, -1, 1)
            if np.array_equal(trial, partials):
                return
            change = T @ (levinson(trial) - polynomial)
            if change @ (2 * residuals + change) <= gradient @ (trial - partials) / 2:
                break
            length *= _SHRINK
        partials = trial

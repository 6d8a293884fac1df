"""The generated modules of the likelihoods. Their examples have long axes, so no kernel is built for one size."""

from types import ModuleType
from typing import Any

import numpy as np

from adgen.models.arma_model import likelihood
from adgen.models.compiled import module_for

_LONG = 30
_FIRST_ORDER = ("value", "value_and_gradient")


def _numbers(*shape: int) -> np.ndarray:
    return np.random.default_rng(shape).uniform(0.1, 0.3, shape)


def _exact_example() -> tuple:
    seen = np.arange(_LONG + 1) > 0
    return _numbers(_LONG + 3), _numbers(_LONG + 1), _numbers(_LONG + 1, _LONG), seen, float(_LONG), 2, 1


def _innovations_example() -> tuple:
    x, y, _, seen, _, p, q = _exact_example()
    return x, y, seen, p, q


def _whittle_example() -> tuple:
    return _numbers(_LONG), _numbers(3), _numbers(3), _numbers(3, _LONG), _numbers(3, _LONG), 2, 1


def _ar_example() -> tuple:
    return (_numbers(3),)


class ByColumns:
    """A bound likelihood whose Hessian comes a column at a time.

    The kernel for that builds in a quarter of the time of one for all columns, and its memory does not grow with them.
    """

    def __init__(self, bound: Any) -> None:
        self.value, self.value_and_gradient, self.hvp = bound.value, bound.value_and_gradient, bound.hvp

    def value_gradient_hessian(self, x: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        columns = np.array([self.hvp(x, unit) for unit in np.eye(len(x))])
        return *self.value_and_gradient(x), (columns + columns.T) / 2


def exact(mode: str) -> ModuleType:
    return module_for(likelihood.exact, _exact_example, mode=mode, only=(*_FIRST_ORDER, "hvp"))


def innovations() -> ModuleType:
    return module_for(
        likelihood.innovations, _innovations_example, mode="forward", only=("value", "value_and_jacobian")
    )


def whittle() -> ModuleType:
    return module_for(likelihood.whittle, _whittle_example, only=_FIRST_ORDER)


def ar_coefficients() -> ModuleType:
    return module_for(likelihood.ar_coefficients, _ar_example, backend="numpy")

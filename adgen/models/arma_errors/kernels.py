"""The generated modules of the likelihoods. Their examples have long axes, so no kernel is built for one size."""

from types import ModuleType

import numpy as np

from adgen.models.arma_errors import likelihood
from adgen.models.compiled import module_for

_LONG = 30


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


def exact(mode: str) -> ModuleType:
    return module_for(likelihood.exact, _exact_example, mode=mode)


def innovations() -> ModuleType:
    return module_for(likelihood.innovations, _innovations_example, mode="forward")


def whittle() -> ModuleType:
    return module_for(likelihood.whittle, _whittle_example)


def ar_coefficients() -> ModuleType:
    return module_for(likelihood.ar_coefficients, _ar_example, backend="numpy")

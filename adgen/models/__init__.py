"""Statistical models whose likelihoods are plain NumPy, differentiated by adgen and fitted by its optimizers."""

import importlib
from typing import Any

# Each is imported on first use, from `fitting.py` in its package: `arma` from `arma_model/`, and so on.
__all__ = ["arma", "arx", "mixed", "sde"]


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'adgen.models' has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{name}_model.fitting"), name)


def __dir__() -> list[str]:
    return __all__

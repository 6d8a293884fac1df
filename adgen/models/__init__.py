"""Statistical models whose likelihoods are plain NumPy, differentiated by adgen and fitted by its optimizers."""

import importlib
from typing import Any

# The module of each, which is imported on first use.
_HOMES: dict[str, str] = {
    "arma": "arma_errors.fitting",
    "arx": "arxs.fitting",
    "mixed": "multilevel.fitting",
    "sde": "sdes.fitting",
}

__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'adgen.models' has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__

"""Exact gradients and Hessians for plain NumPy code, as readable source with C kernels."""

import importlib
from typing import TYPE_CHECKING, Any

from adgen.api import compile, trace
from adgen.errors import AdgenError
from adgen.primitives import primitive
from adgen.version import __version__

if TYPE_CHECKING:
    from adgen.optimize import least_squares, minimize, sharded

__all__ = ["AdgenError", "__version__", "compile", "least_squares", "minimize", "primitive", "sharded", "trace"]


def __getattr__(name: str) -> Any:
    """SciPy is slow to import, so what needs it is loaded on first use."""
    if name in ("minimize", "least_squares", "sharded"):
        return getattr(importlib.import_module("adgen.optimize"), name)
    if name in ("models", "sparse"):
        return importlib.import_module(f"adgen.{name}")
    raise AttributeError(f"module 'adgen' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__, "models", "sparse"})

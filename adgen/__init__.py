"""Exact gradients and Hessians for plain NumPy code, as readable source with C kernels."""

import importlib

from adgen.api import compile, trace
from adgen.errors import AdgenError
from adgen.primitives import primitive
from adgen.version import __version__

__all__ = ["AdgenError", "__version__", "compile", "primitive", "trace"]


def __getattr__(name: str) -> object:
    if name == "sparse":  # it imports SciPy, which is slow
        return importlib.import_module("adgen.sparse")
    raise AttributeError(f"module 'adgen' has no attribute {name!r}")

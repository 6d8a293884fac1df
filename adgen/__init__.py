"""Exact gradients and Hessians for plain NumPy code, as readable source with C kernels."""

from adgen.api import compile, trace
from adgen.errors import AdgenError
from adgen.primitives import primitive
from adgen.version import __version__

__all__ = ["AdgenError", "__version__", "compile", "primitive", "trace"]

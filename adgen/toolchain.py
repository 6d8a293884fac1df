"""The code that generated modules carry for building and calling C, run here."""

import functools
import os
from pathlib import Path
from types import ModuleType
from typing import Any

from adgen import templates


@functools.cache
def _loader() -> dict[str, Any]:
    path = templates.FOLDER / "loader.py"
    namespace = {"__name__": __name__}
    exec(compile(path.read_bytes(), path, "exec"), namespace)
    return namespace


def cache_folder() -> Path:
    return _loader()["_cache_folder"]()


def has_compiler() -> bool:
    return _loader()["toolchain"]() is not None


@functools.cache
def _supernodal() -> dict[str, Any]:
    namespace = dict(_loader())
    for name in ("kernels.py", "supernodal.py"):
        imports, code = templates.imports_and_code(name)
        exec("\n".join([*imports, code]), namespace)
    namespace["_built"]["source"], namespace["_DRIVERS"] = templates.supernodal_source(), namespace["_SUPERNODAL"]
    return namespace


def run_supernodal(name: str, args: tuple, kwargs: dict) -> Any:
    """A sparse routine's result from its C form, or None where a module would run its Python form."""
    if os.environ.get("ADGEN_BACKEND", "").lower() == "numpy" or not has_compiler():
        return None
    return _supernodal()["_run"](name, args, kwargs)


def with_supernodal(module: ModuleType) -> ModuleType:
    """Let a module that is too light for kernels of its own use the sparse routines in C, which all modules share."""
    if hasattr(module, "_supernodal") and module.BACKEND == "numpy":
        vars(module)["_run_kernels"] = run_supernodal
    return module


def build_ahead(module: ModuleType, name: str) -> None:
    kernels = getattr(getattr(module, "_run_kernels", None), "__globals__", {})
    if "_build_ahead" in kernels:
        kernels["_build_ahead"](name)

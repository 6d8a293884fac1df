"""Whether C kernels can be built here, as judged by the loader that generated modules carry."""

import functools
from pathlib import Path
from typing import Any

from adgen.templates import FOLDER


@functools.cache
def _loader() -> dict[str, Any]:
    path = FOLDER / "loader.py"
    namespace = {"__name__": __name__}
    exec(compile(path.read_bytes(), path, "exec"), namespace)
    return namespace


def cache_folder() -> Path:
    return _loader()["_cache_folder"]()


def has_compiler() -> bool:
    return _loader()["toolchain"]() is not None

"""The generated modules of adgen's own likelihoods, kept in the cache folder beside their kernels."""

import contextlib
import functools
import hashlib
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any

from adgen import storage, templates, toolchain
from adgen.errors import AdgenError


@functools.cache
def module_for(
    function: Callable[..., Any], example: Callable[..., tuple], *variant: int | str, **options: Any
) -> ModuleType:
    """`function`, compiled on the arguments `example(*variant)` with the options of `adgen.compile`.

    Both must be part of adgen, and read nothing else that can change. Short axes of the example get kernels of their
    own, so `variant` has the sizes that are worth one, such as a model's order.
    """
    identity = (_installation(), function.__module__, function.__qualname__, example.__qualname__, variant, options)
    name = f"{function.__name__}_{hashlib.sha256(repr(identity).encode()).hexdigest()[:24]}.py"
    with contextlib.suppress(Exception):  # not there yet, or damaged
        return storage.imported(toolchain.cache_folder() / "models" / name)

    from adgen.building import require_agreement
    from adgen.compiler import generate

    arguments = example(*variant)
    generated = generate(function, arguments, is_read=False, **options)
    module = storage.load(generated.files)
    require_agreement(module, function, arguments, generated)
    with contextlib.suppress(AdgenError, OSError):  # a cache that cannot be written only costs time
        toolchain.cache_folder().mkdir(mode=0o700, parents=True, exist_ok=True)
        storage.save(generated.files, toolchain.cache_folder() / "models" / name)
    return module


@functools.cache
def _installation() -> str:
    """Changes with any file that takes part in generating a module."""
    paths = sorted({*Path(storage.__file__).parent.rglob("*.py"), *templates.FOLDER.rglob("*.*")})
    return hashlib.sha256(b"".join(path.read_bytes() for path in paths if path.suffix != ".pyc")).hexdigest()

"""Modules for use in this process: generated, imported, and checked against their function."""

import functools
import sys
from collections.abc import Callable
from types import ModuleType
from typing import Any

from adgen import storage, toolchain
from adgen.check import check, copied
from adgen.compiler import Generated, generate
from adgen.errors import AdgenError


def require_agreement(module: ModuleType, f: Callable[..., Any], example: tuple, generated: Generated) -> None:
    report = check(module, f, example, generated.wrt, generated.is_vector)
    if not report.passed:
        raise AdgenError(report.failure)


def compile_for_fit(f: Callable[..., Any], example: tuple, **options: Any) -> tuple[ModuleType, list[str]]:
    """The module and its notices. `f` is traced every time, since what it reads may have changed."""
    generated = generate(f, tuple(map(copied, example)), is_read=False, for_one_fit=True, **options)
    module = _imported(tuple(generated.files.items()))
    if options.get("backend") != "numpy":
        toolchain.with_supernodal(module)
    require_agreement(module, f, example, generated)
    return module, generated.notices


@functools.lru_cache(maxsize=16)
def _imported(files: tuple[tuple[str, bytes], ...]) -> ModuleType:
    module = storage.load(dict(files))
    del sys.modules[module.__name__]  # so that many fits do not keep all their frozen data
    return module

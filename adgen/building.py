"""Modules for use in this process: generated, imported, and checked against their function."""

from collections.abc import Callable
from types import ModuleType
from typing import Any

from adgen import portable, toolchain
from adgen.check import check
from adgen.compiler import Generated, generate
from adgen.errors import AdgenError
from adgen.isolation import copied


def require_agreement(module: ModuleType, f: Callable[..., Any], example: tuple, generated: Generated) -> None:
    toolchain.build_ahead(module, "value_gradient_hessian")  # while the check builds the gradient
    report = check(module, f, example, generated.wrt, generated.is_vector)
    if not report.passed:
        raise AdgenError(report.failure)


def compile_for_fit(f: Callable[..., Any], example: tuple, **options: Any) -> tuple[ModuleType, list[str]]:
    """The module and its notices. `f` is traced every time, since what it reads may have changed."""
    generated = generate(f, tuple(map(copied, example)), is_read=False, for_one_fit=True, **options)
    module = portable.shared(generated.files, has_supernodal=options.get("backend") != "numpy")
    require_agreement(module, f, example, generated)
    return module, generated.notices

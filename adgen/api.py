"""The functions that `import adgen` offers."""

import warnings
from collections.abc import Callable, Sequence
from types import ModuleType
from typing import Any


def _names(wrt: str | Sequence[str] | None) -> list[str] | None:
    return [name.strip() for name in wrt.split(",")] if isinstance(wrt, str) else None if wrt is None else list(wrt)


def compile(
    f: Callable[..., Any],
    *example: Any,
    mode: str = "auto",
    backend: str = "auto",
    wrt: str | Sequence[str] | None = None,
    cholesky: str = "blocked",
) -> ModuleType:
    """A module with the derivatives of `f`, checked against `f` on the example arguments.

    Beside its functions it has `source`, its text, and `save(path)`, which writes it with the files that it needs.
    It pickles, as do its functions and what `bind` returns.
    """
    from adgen import portable
    from adgen.building import require_agreement
    from adgen.compiler import generate

    generated = generate(f, example, mode=mode, backend=backend, wrt=_names(wrt), cholesky=cholesky)
    module = portable.load(generated.files)
    require_agreement(module, f, example, generated)
    for notice in generated.notices:
        warnings.warn(notice, stacklevel=2)
    return module


def trace(f: Callable[..., Any], *example: Any) -> object:
    """The characterizing sequence of `f`, to print."""
    from adgen.compiler import traced

    return traced(f, example)

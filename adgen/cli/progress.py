"""How a long fit is going, on a terminal."""

import contextlib
import sys
from collections.abc import Callable, Iterator
from typing import Any

from adgen.progress import status_line


@contextlib.contextmanager
def progress() -> Iterator[Callable[[Any], None] | None]:
    """A callback for a fit; None where standard error is no terminal."""

    def callback(intermediate_result: Any) -> None:
        show(f"iteration {intermediate_result.nit}, objective {intermediate_result.fun:.10g} (Ctrl-C keeps the best)")

    with status_line() as show:
        yield callback if sys.stderr.isatty() else None

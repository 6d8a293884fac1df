"""One line on a terminal that shows how a long fit is going."""

import contextlib
import sys
import time
from collections.abc import Callable, Iterator
from typing import Any

_DELAY, _PERIOD = 1.0, 0.1  # seconds


@contextlib.contextmanager
def progress() -> Iterator[Callable[[Any], None] | None]:
    """A callback for a fit; None where standard error is no terminal."""
    stream, began = sys.stderr, time.monotonic()
    due, width = began + _DELAY, 0

    def show(intermediate_result: Any) -> None:
        nonlocal due, width
        if (now := time.monotonic()) >= due:
            line = f"iteration {intermediate_result.nit}, objective {intermediate_result.fun:.10g}, {now - began:.0f} s"
            line += " (Ctrl-C keeps the best)"
            print(f"\r{line:<{width}}", end="", file=stream, flush=True)
            due, width = now + _PERIOD, len(line)

    try:
        yield show if stream.isatty() else None
    finally:
        if width:
            print(f"\r{'':<{width + 2}}\r", end="", file=stream, flush=True)

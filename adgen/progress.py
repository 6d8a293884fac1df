"""One line on standard error that shows how long work is going."""

import contextlib
import sys
import time
from collections.abc import Callable, Iterator
from typing import Any

_DELAY, _PERIOD = 1.0, 0.1  # seconds


@contextlib.contextmanager
def status_line() -> Iterator[Callable[[str], None]]:
    """Shows a text with the time taken, from the first second on, and is wiped at the end."""
    stream, began = sys.stderr, time.monotonic()
    due, width = began + _DELAY, 0

    def show(text: str) -> None:
        nonlocal due, width
        if (now := time.monotonic()) >= due:
            line = f"{now - began:.0f} s: {text}"
            due, width = now + _PERIOD, max(width, len(line))
            print(f"\r{line:<{width}}", end="", file=stream, flush=True)

    try:
        yield show
    finally:
        if width:
            print(f"\r{'':<{width + 2}}\r", end="", file=stream, flush=True)


@contextlib.contextmanager
def counter(progress: Any, noun: str) -> Iterator[Callable[[int, int], Any]]:
    """A function of the numbers done and in all. `progress` is one of the user's, or says whether to show them."""
    with status_line() as show:
        yield progress if callable(progress) else lambda done, total: progress and show(f"{done} of {total} {noun}")

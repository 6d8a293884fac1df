"""Sizes past which adgen refuses at once rather than run out of time or memory."""

import contextlib
import gc
import sys
from collections.abc import Iterator

CALL_DEPTH = 40
UNROLLED_TRIPS = 1000
TAPE_STEPS = 20_000  # the body of a loop counts once for each pass that its types take to settle
DENSE_HESSIAN_PARAMETERS = 20_000
_STACK_FRAMES = 20_000


@contextlib.contextmanager
def room_for_tapes() -> Iterator[None]:
    """Passes recurse on the nesting of the user's code, and searching tapes for garbage would double their time."""
    frames, collects = sys.getrecursionlimit(), gc.isenabled()
    sys.setrecursionlimit(max(frames, _STACK_FRAMES))
    gc.disable()
    try:
        yield
    finally:
        sys.setrecursionlimit(frames)
        if collects:
            gc.enable()

"""Running a user's function so that it leaves no trace: no output, no warnings, no change to its arguments."""

import contextlib
import copy
import io
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np


@contextlib.contextmanager
def quietly() -> Iterator[None]:
    sink = io.TextIOWrapper(io.BytesIO(), "utf-8", "replace")  # with a real stream's .buffer and .reconfigure()
    with contextlib.redirect_stdout(sink), warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        yield


def copied(argument: Any) -> Any:
    try:
        return copy.deepcopy(argument)
    except Exception:  # a module, a lock, an open file
        return argument

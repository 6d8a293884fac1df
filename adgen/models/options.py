"""Checks of the options that models share."""

import numbers
from typing import Any

import numpy as np

from adgen.errors import AdgenError


def is_count(thing: Any) -> bool:
    """Whether it is 0, 1, 2, ..."""
    return isinstance(thing, numbers.Integral) and not isinstance(thing, bool) and int(thing) >= 0


def require_count(name: str, given: Any) -> None:
    if not is_count(given):
        raise AdgenError(f"{name} must be a whole number from 0, not {given!r:.40}")


def require_flag(name: str, given: Any, remedy: str | None = None) -> None:
    if not isinstance(given, bool | np.bool_):
        raise AdgenError(f"{name} must be True or False, not {given!r:.40}", remedy=remedy)

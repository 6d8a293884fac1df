"""The budget for what a loop stores for the backward sweep."""

import os
import warnings


def _memory_budget() -> float:
    """The bytes that a loop may store for the backward sweep before it is cut into segments."""
    text = os.environ.get("ADGEN_MEMORY_MB") or "256"
    if not text.replace(".", "", 1).isdecimal():
        warnings.warn(f"ADGEN_MEMORY_MB must be a number of megabytes, not {text!r}; using 256", stacklevel=2)
        text = "256"
    return float(text) * 2**20


def _bytes_in(*stores: list) -> float:
    """About how much memory these lists hold, judged by their last items."""
    total = 0.0
    for items in filter(None, stores):
        for part in items[-1] if isinstance(items[-1], tuple) else items[-1:]:
            total += len(items) * (getattr(part, "nbytes", 8) + 32)
    return total

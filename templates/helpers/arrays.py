"""Small steps of the derivative sweeps that NumPy has no single call for."""

from typing import Any

import numpy as np


def _sum_to(x: np.ndarray, *sizes: int) -> np.ndarray:
    """Undo a broadcast: sum over the axes whose size is to be 1."""
    if x.shape == sizes:
        return x
    return x.sum(axis=tuple(axis for axis, size in enumerate(sizes) if size == 1), keepdims=True)


def _same_length(*arrays: np.ndarray) -> tuple[np.ndarray, ...]:
    """Arrays whose rows meet in arithmetic. A single row is repeated, as broadcasting would repeat it."""
    lengths = set(map(len, arrays))
    if len(lengths) == 1:
        return arrays
    if len(lengths - {1}) > 1:
        raise ValueError(f"operands could not be broadcast together with lengths {sorted(lengths - {1})}")
    (length,) = lengths - {1}
    return tuple(np.repeat(array, length, axis=0) if len(array) == 1 else array for array in arrays)


def _constant(x: Any) -> Any:
    """x itself, marked as a shift or scale that cancels in the result and so is not differentiated."""
    return x


def _times(g: Any, d: Any) -> Any:
    """g * d, but 0 where g is 0 even if d is not finite: that entry was discarded."""
    if isinstance(g, float) and g != 0:
        return g * d
    return g * np.where(g == 0, 0.0, d)


def _stacked(items: list[np.ndarray], *item_sizes: int) -> np.ndarray:
    """np.array(items), with the items' axes even if there are no items."""
    return np.array(items) if len(items) else np.zeros((0, *item_sizes))


def _assume(cond: Any) -> None:
    """Leave code that was specialised for sizes that these arguments do not have."""
    if not cond:
        raise AssertionError("the sizes of these arguments differ from those that this code was specialised for")

"""NumPy functions that hand a pandas object to its own method, which skips NaN and keeps the index."""

from collections.abc import Callable
from typing import Any

import numpy as np

from adgen.tape import TypeMismatch
from adgen.tracing import arrays, calls, labels
from adgen.tracing.held import Held
from adgen.tracing.library import entrywise, missing, native, rearranging, selection, statistics


def _series_cumprod(a: Any, axis: Any = None) -> Any:
    return np.where(np.isnan(a), np.nan, missing.nancumprod(a, axis))


def _register(names: str, for_arrays: Callable[..., Any], for_series: Callable[..., Any] | None = None) -> None:
    def apply(a: Held, *args: Held, **kwargs: Held) -> Held:
        index, array = labels.of(a), arrays.as_array(a)
        if index and (not for_series or arrays.value_of(array).rank > 1):
            raise TypeMismatch("adgen cannot apply this function to this pandas object: convert it with .to_numpy()")
        options = {name: calls.as_arrays(option) for name, option in kwargs.items()}
        result = calls.call(for_series if index else for_arrays, (array, *map(calls.as_arrays, args)), options)
        return arrays.hold(arrays.value_of(result), index) if index else result

    native(*(f"numpy.{name}" for name in names.split()), as_written=True)(apply)


_register("prod", statistics.prod, missing.nanprod)
_register("var", statistics.var, missing.nanvar)
_register("std", statistics.std, missing.nanstd)
_register("cumprod", statistics.cumprod, _series_cumprod)
_register("round around", entrywise.rounded, entrywise.rounded)
# These would reorder the index with the entries.
_register("take", selection.take)
_register("repeat", rearranging.repeat)
_register("flip", rearranging.flip)

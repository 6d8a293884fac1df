"""Reductions and scans that skip NaN."""

from typing import Any

import numpy as np

from adgen.tracing.library import composite
from adgen.tracing.library.arguments import ensure, kind
from adgen.tracing.library.statistics import as_floats, cumprod, prod


def _filled(a: Any, fill: Any) -> Any:
    return np.where(np.isnan(a), fill, a)


@composite("numpy.nansum", as_written=True)
def nansum(a: Any, axis: Any = None, dtype: Any = None, *, keepdims: Any = False) -> Any:
    return np.sum(_filled(a, 0), axis, dtype, keepdims=keepdims)


@composite("numpy.nanprod", as_written=True)
def nanprod(a: Any, axis: Any = None, dtype: Any = None, *, keepdims: Any = False) -> Any:
    return prod(_filled(a, 1), axis, dtype, keepdims=keepdims)


@composite("numpy.nancumsum", as_written=True)
def nancumsum(a: Any, axis: Any = None, dtype: Any = None) -> Any:
    return np.cumsum(_filled(a, 0), axis, dtype)


@composite("numpy.nancumprod", as_written=True)
def nancumprod(a: Any, axis: Any = None, dtype: Any = None) -> Any:
    return cumprod(_filled(a, 1), axis, dtype)


@composite("numpy.nanmean", as_written=True)
def nanmean(a: Any, axis: Any = None, dtype: Any = None, *, keepdims: Any = False) -> Any:
    return nansum(as_floats(a, dtype), axis, keepdims=keepdims) / np.sum(~np.isnan(a), axis, keepdims=keepdims)


@composite("numpy.nanvar", as_written=True)
def nanvar(a: Any, axis: Any = None, dtype: Any = None, *, ddof: Any = 0, keepdims: Any = False) -> Any:
    a = as_floats(a, dtype)
    deviations = np.where(np.isnan(a), 0.0, a - nanmean(a, axis, keepdims=axis is not None))
    count = np.sum(~np.isnan(a), axis, keepdims=keepdims) - ddof
    return np.sum(deviations**2, axis, keepdims=keepdims) / np.where(count > 0, count, np.nan)


@composite("numpy.nanstd", as_written=True)
def nanstd(a: Any, axis: Any = None, dtype: Any = None, *, ddof: Any = 0, keepdims: Any = False) -> Any:
    return np.sqrt(nanvar(a, axis, dtype, ddof=ddof, keepdims=keepdims))


def _extremes(name: str, extreme: Any, position: Any, worst: float) -> None:
    @composite(f"numpy.nan{name}", as_written=True)
    def value(a: Any, axis: Any = None, *, keepdims: Any = False) -> Any:
        if kind(a) != "float":
            return extreme(a, axis, keepdims=keepdims)
        best = extreme(_filled(a, worst), axis, keepdims=keepdims)
        return np.where(np.all(np.isnan(a), axis, keepdims=keepdims), np.nan, best)

    @composite(f"numpy.nanarg{name}", as_written=True)
    def place(a: Any, axis: Any = None, *, keepdims: Any = False) -> Any:
        ensure(not np.any(np.all(np.isnan(a), axis)), "All-NaN slice encountered")
        return position(_filled(a, worst), axis, keepdims=keepdims)


_extremes("max", np.max, np.argmax, -np.inf)
_extremes("min", np.min, np.argmin, np.inf)

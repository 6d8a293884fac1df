"""SciPy's descriptive statistics, which simulated moments are made of."""

import math
from typing import Any

import numpy as np
from scipy import special

from adgen.tracing.library import composite


def _central(a: Any, order: Any, axis: Any) -> Any:
    return np.mean((a - np.mean(a, axis, keepdims=True)) ** order, axis)


def _standardised(a: Any, order: Any, axis: Any) -> Any:
    """The moment and the size of the sample. As in SciPy, a spread that is only rounding gives NaN."""
    variance = _central(a, 2, axis)
    is_flat = variance <= (np.finfo(float).eps * np.mean(a, axis)) ** 2
    ratio = np.where(is_flat, np.nan, _central(a, order, axis) / variance ** (order / 2))
    return ratio, float(a.size if axis is None else a.shape[axis])


def _average(a: Any, axis: Any, weights: Any) -> Any:
    if weights is None:
        return np.mean(a, axis)
    a, weights = np.broadcast_arrays(a, weights)
    return np.sum(a * weights, axis) / np.sum(weights, axis)


@composite("scipy.stats.moment", as_written=True)
def moment(a: Any, order: Any = 1, axis: Any = 0, *, center: Any = None) -> Any:
    if center is not None:
        return np.mean((np.asarray(a) - float(center)) ** float(order), axis)
    return _central(np.asarray(a), float(order), axis)


@composite("scipy.stats.skew", as_written=True)
def skew(a: Any, axis: Any = 0, bias: Any = True) -> Any:
    ratio, n = _standardised(np.asarray(a), 3, axis)
    return ratio if bias or n <= 2 else np.sqrt((n - 1) * n) / (n - 2) * ratio


@composite("scipy.stats.kurtosis", as_written=True)
def kurtosis(a: Any, axis: Any = 0, fisher: Any = True, bias: Any = True) -> Any:
    ratio, n = _standardised(np.asarray(a), 4, axis)
    if not bias and n > 3:
        ratio = ((n**2 - 1) * ratio - 3 * (n - 1) ** 2) / ((n - 2) * (n - 3)) + 3
    return ratio - 3 if fisher else ratio


@composite("scipy.stats.zscore", as_written=True)
def zscore(a: Any, axis: Any = 0, ddof: Any = 0) -> Any:
    return (a - np.mean(a, axis, keepdims=True)) / np.std(a, axis, ddof=ddof, keepdims=True)


@composite("scipy.stats.gmean", as_written=True)
def gmean(a: Any, axis: Any = 0, *, weights: Any = None) -> Any:
    return np.exp(_average(np.log(a), axis, weights))


@composite("scipy.stats.hmean", as_written=True)
def hmean(a: Any, axis: Any = 0, *, weights: Any = None) -> Any:
    a = np.asarray(a)
    return 1 / _average(1 / np.where(a < 0, np.nan, a), axis, weights)


@composite("scipy.stats.entropy", as_written=True)
def entropy(pk: Any, qk: Any = None, base: Any = None, axis: Any = 0) -> Any:
    if qk is not None:
        pk, qk = np.broadcast_arrays(pk, qk)  # before they are normalised
    pk = pk / np.sum(pk, axis, keepdims=True)
    terms = special.entr(pk) if qk is None else special.rel_entr(pk, qk / np.sum(qk, axis, keepdims=True))
    return np.sum(terms, axis) if base is None else np.sum(terms, axis) / math.log(base)

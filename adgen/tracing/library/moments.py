"""SciPy's descriptive statistics, which simulated moments are made of."""

from typing import Any

import numpy as np
from scipy import special

from adgen.tracing.library import composite


def _central(a: Any, order: Any, axis: Any) -> Any:
    return np.mean((a - np.mean(a, axis, keepdims=True)) ** order, axis)


@composite("scipy.stats.moment", as_written=True)
def moment(a: Any, order: Any = 1, axis: Any = 0) -> Any:
    return _central(np.asarray(a), float(order), axis)


@composite("scipy.stats.skew", as_written=True)
def skew(a: Any, axis: Any = 0) -> Any:
    a = np.asarray(a)
    return _central(a, 3, axis) / _central(a, 2, axis) ** 1.5


@composite("scipy.stats.kurtosis", as_written=True)
def kurtosis(a: Any, axis: Any = 0, fisher: Any = True) -> Any:
    a = np.asarray(a)
    return _central(a, 4, axis) / _central(a, 2, axis) ** 2 - (3 if fisher else 0)


@composite("scipy.stats.zscore", as_written=True)
def zscore(a: Any, axis: Any = 0, ddof: Any = 0) -> Any:
    return (a - np.mean(a, axis, keepdims=True)) / np.std(a, axis, ddof=ddof, keepdims=True)


@composite("scipy.stats.gmean", as_written=True)
def gmean(a: Any, axis: Any = 0) -> Any:
    return np.exp(np.mean(np.log(a), axis))


@composite("scipy.stats.entropy", as_written=True)
def entropy(pk: Any, qk: Any = None, *, axis: Any = 0) -> Any:
    pk = pk / np.sum(pk, axis, keepdims=True)
    return np.sum(special.entr(pk) if qk is None else special.rel_entr(pk, qk / np.sum(qk, axis, keepdims=True)), axis)

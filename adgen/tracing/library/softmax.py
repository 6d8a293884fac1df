"""Sums of exponentials: scipy.special's logsumexp, softmax and their kin."""

from typing import Any

import numpy as np

from adgen.tracing.library import composite
from adgen.tracing.library.intrinsics import constant, is_varied, without_derivative
from adgen.tracing.library.reductions import log_sum_exp


@composite("scipy.special.logsumexp")
def logsumexp(a: Any, axis: Any = None, b: Any = None, keepdims: Any = False, return_sign: Any = False) -> Any:
    with_sign = constant(return_sign, "return_sign")
    a = np.asarray(a, dtype=float)
    if a.ndim == 0:
        a = np.reshape(a, 1)
    if b is None and not with_sign:
        return log_sum_exp(a, axis, keepdims=keepdims)
    b = np.asarray(1.0 if b is None else b, dtype=float)
    counted = np.where(b != 0, a, -np.inf)
    largest = without_derivative(np.max(counted, axis, keepdims=True))
    shift = np.where(np.isfinite(largest), largest, 0.0)
    if is_varied(b):
        # A weight of 0 still has a slope. The cap keeps its term at 0 where that slope overflows.
        terms = np.where(a > -np.inf, b * np.exp(np.minimum(a - shift, 700.0)), 0.0)
    else:
        terms = np.where(counted > -np.inf, b * np.exp(a - shift), 0.0)
    total = np.sum(terms, axis, keepdims=keepdims)
    largest = np.reshape(largest, np.shape(total))
    if with_sign:
        return np.log(np.abs(total)) + largest, np.sign(total)
    # A sum of no terms is constant, and must not spoil a sum that it enters in turn.
    return np.where(largest == -np.inf, -np.inf, np.log(total) + largest)


@composite("scipy.special.softmax")
def softmax(x: Any, axis: Any = None) -> Any:
    x = np.asarray(x, dtype=float)
    shift = without_derivative(np.max(x, axis, keepdims=True))
    terms = np.where(x == -np.inf, 0.0, np.exp(x - shift))
    return terms / np.sum(terms, axis, keepdims=True)


@composite("scipy.special.log_softmax")
def log_softmax(x: Any, axis: Any = None) -> Any:
    x = np.asarray(x, dtype=float)
    return x - log_sum_exp(x, axis, keepdims=True)


@composite("scipy.special.softplus")
def softplus(x: Any) -> Any:
    return np.logaddexp(0.0, x)

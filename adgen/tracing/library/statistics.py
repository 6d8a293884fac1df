"""Products, moments and order statistics."""

from typing import Any

import numpy as np

from adgen.tracing.library import composite
from adgen.tracing.library.arguments import (
    axis_number,
    axis_numbers,
    ensure,
    kind,
    leave_data_to_library,
    limit,
    not_negative,
    resized,
)
from adgen.tracing.library.intrinsics import constant, operation, unsupported


def _gathered(a: Any, axis: Any) -> Any:
    """The axes of a reduction as one, which comes first."""
    a = np.asarray(a)
    axes = axis_numbers(axis, a.ndim)
    moved = np.moveaxis(a, axes, axis_numbers(None, len(axes)))
    return moved if len(axes) == 1 else moved.reshape(np.size(a, axes), *moved.shape[len(axes) :])


def _kept(result: Any, a: Any, axis: Any, keepdims: Any, leading: Any = 0) -> Any:
    if not constant(keepdims, "keepdims"):
        return result
    return np.expand_dims(result, [leading + one for one in axis_numbers(axis, np.ndim(a))])


def prod(a: Any, axis: Any = None, dtype: Any = None, *, keepdims: Any = False, where: Any = None) -> Any:
    factors = np.asarray(a if where is None else np.where(where, a, 1), dtype)
    return _kept(operation("prod", _gathered(factors, axis), axes=(0,)), a, axis, keepdims)


def cumprod(a: Any, axis: Any = None, dtype: Any = None) -> Any:
    a = np.asarray(a, dtype)
    if axis is None:
        return operation("cumprod", np.ravel(a))
    return np.moveaxis(operation("cumprod", np.moveaxis(a, axis, 0)), 0, axis)


def _from_start(scan: Any, x: Any, axis: Any, initial: Any) -> Any:
    x = np.atleast_1d(x)
    if axis is None and x.ndim > 1:
        unsupported("a scan of several dimensions without an axis")
    axis = axis_number(0 if axis is None else axis, x.ndim)
    return (
        scan(x, axis)
        if initial is None
        else np.concatenate([np.full(resized(x, axis, 1), initial), scan(x, axis)], axis)
    )


@composite("numpy.cumulative_sum")
def cumulative_sum(x: Any, /, *, axis: Any = None, include_initial: Any = False) -> Any:
    return _from_start(np.cumsum, x, axis, 0 if constant(include_initial, "include_initial") else None)


@composite("numpy.cumulative_prod")
def cumulative_prod(x: Any, /, *, axis: Any = None, include_initial: Any = False) -> Any:
    return _from_start(cumprod, x, axis, 1 if constant(include_initial, "include_initial") else None)


def var(a: Any, axis: Any = None, dtype: Any = None, *, ddof: Any = 0, keepdims: Any = False) -> Any:
    a = as_floats(a, dtype)
    deviations = a - (np.mean(a) if axis is None else np.mean(a, axis, keepdims=True))
    return np.sum(deviations**2, axis, keepdims=keepdims) / not_negative(np.size(a, axis) - ddof)


def as_floats(a: Any, dtype: Any) -> Any:
    if dtype is not None and np.dtype(dtype).kind != "f":
        unsupported("a statistic in integers")
    return np.asarray(a, float if dtype is None else dtype)


def std(a: Any, axis: Any = None, dtype: Any = None, *, ddof: Any = 0, keepdims: Any = False) -> Any:
    return np.sqrt(var(a, axis, dtype, ddof=ddof, keepdims=keepdims))


@composite("numpy.average", as_written=True)
def average(a: Any, axis: Any = None, weights: Any = None, returned: Any = False, *, keepdims: Any = False) -> Any:
    a = np.asarray(a)
    if weights is None:
        mean, total = np.mean(a, axis, keepdims=keepdims), np.size(a, axis)
    else:
        weights = np.asarray(weights, float)
        if weights.ndim != a.ndim:
            if weights.ndim != 1 or axis is None:
                unsupported("an average with weights of this shape")
            axis = axis_number(axis, a.ndim)
            ensure(len(weights) == a.shape[axis], "the weights do not match the axis")
            weights = np.expand_dims(weights, [one for one in axis_numbers(None, a.ndim) if one != axis])
        else:
            ensure(a.shape == weights.shape, "the weights do not have the shape of the array", TypeError)
        total = np.sum(weights, axis, keepdims=keepdims)
        ensure(np.all(total != 0), "the weights sum to zero", ZeroDivisionError)
        mean = np.sum(a * weights, axis, keepdims=keepdims) / total
    return (mean, np.full(np.shape(mean), total, float)) if constant(returned, "returned") else mean


@composite("numpy.ptp", as_written=True)
def ptp(a: Any, axis: Any = None, *, keepdims: Any = False) -> Any:
    return np.max(a, axis, keepdims=keepdims) - np.min(a, axis, keepdims=keepdims)


@composite("numpy.count_nonzero", as_written=True)
def count_nonzero(a: Any, axis: Any = None, *, keepdims: Any = False) -> Any:
    return np.sum(np.asarray(a, bool), axis, keepdims=keepdims)


@composite("numpy.bincount")
def bincount(x: Any, /, weights: Any = None, minlength: Any = 0) -> Any:
    leave_data_to_library(x, weights)
    if np.ndim(x) != 1 or kind(x) == "float":
        unsupported("bincount of anything but a vector of integers")
    x = np.asarray(x, int)
    ensure(np.all(x >= 0), "bincount takes no negative numbers")
    totals = np.zeros(np.max(np.append(x + 1, minlength)), int if weights is None else float)
    if weights is not None:
        ensure(np.shape(weights) == x.shape, "the weights and the list do not have the same length")
    np.add.at(totals, x, 1 if weights is None else weights)
    return totals


def _variables(m: Any, rowvar: Any) -> Any:
    m = np.asarray(m, float)
    if m.ndim == 2 and not rowvar:
        # NumPy's versions disagree on whether a single row is one variable.
        limit(len(m) != 1, "adgen needs more than one observation for a covariance")
        return m.T
    return np.atleast_2d(m) if m.ndim <= 2 else unsupported("a covariance of more than two dimensions")


@composite("numpy.cov", as_written=True)
def cov(
    m: Any,
    y: Any = None,
    rowvar: Any = True,
    bias: Any = False,
    ddof: Any = None,
    fweights: Any = None,
    aweights: Any = None,
) -> Any:
    leave_data_to_library(m, y, fweights, aweights)
    rowvar = constant(rowvar, "rowvar")
    rows = _variables(m, rowvar) if y is None else np.concatenate([_variables(m, rowvar), _variables(y, rowvar)])
    if ddof is None:
        ddof = 0 if bias else 1
    if fweights is None and aweights is None:
        weighted = deviations = rows - np.mean(rows, 1, keepdims=True)
        count = rows.shape[1] - ddof
    else:
        weights = np.multiply(1.0 if fweights is None else fweights, 1.0 if aweights is None else aweights)
        ensure(not np.any(weights < 0), "weights cannot be negative")
        total = np.sum(weights)
        deviations = rows - (rows @ weights / total)[:, None]
        weighted = deviations * weights
        count = total - (ddof if aweights is None else ddof * (weights @ np.asarray(aweights)) / total)
    return np.squeeze(deviations @ weighted.T / not_negative(count))


@composite("numpy.corrcoef", as_written=True)
def corrcoef(x: Any, y: Any = None, rowvar: Any = True) -> Any:
    leave_data_to_library(x, y)
    covariance = cov(x, y, rowvar)
    if not np.ndim(covariance):
        return covariance / covariance
    scale = np.sqrt(np.diag(covariance))
    return np.clip(covariance / scale[:, None] / scale, -1, 1)


def _ranked(a: Any, axis: Any, skips_nan: Any) -> Any:
    """The entries in order along a first axis, and the last position that counts."""
    ordered = np.sort(_gathered(np.asarray(a, float), axis), 0)
    if skips_nan:
        return ordered, np.maximum(np.sum(~np.isnan(ordered), 0) - 1, 0)
    return np.where(np.isnan(ordered[-1]), np.nan, ordered), len(ordered) - 1


def _at(ordered: Any, positions: Any, leading: Any, skips_nan: Any) -> Any:
    positions = np.asarray(positions, int)
    if not skips_nan or ordered.ndim == 1:
        return np.take(ordered, positions[(..., *[0] * (ordered.ndim - 1))] if leading else positions, 0)
    return np.take_along_axis(ordered, positions, 0) if leading else np.take_along_axis(ordered, positions[None], 0)[0]


def _median(a: Any, axis: Any, keepdims: Any, skips_nan: Any) -> Any:
    leave_data_to_library(a)
    ordered, last = _ranked(a, axis, skips_nan)
    middle = (_at(ordered, last // 2, 0, skips_nan) + _at(ordered, (last + 1) // 2, 0, skips_nan)) / 2
    return _kept(middle, a, axis, keepdims)


def _quantile(a: Any, q: Any, axis: Any, method: Any, keepdims: Any, skips_nan: Any) -> Any:
    leave_data_to_library(a, q)
    q, method = np.asarray(q, float), constant(method, "the method")
    if q.ndim > 1 or method not in ("linear", "lower", "higher", "midpoint", "nearest"):
        unsupported("this kind of quantile")
    if method in ("lower", "higher", "nearest") and kind(a) != "float":
        unsupported("this quantile of integers")
    ensure(np.all((q >= 0) & (q <= 1)), "quantiles must be in the range [0, 1]")
    ordered, last = _ranked(a, axis, skips_nan)
    position = last * (q[(..., *[None] * (ordered.ndim - 1))] if q.ndim else q)
    if method == "linear":
        below = np.floor(position)
        low, high = _at(ordered, below, q.ndim, skips_nan), _at(ordered, np.minimum(below + 1, last), q.ndim, skips_nan)
        result = low + (position - below) * (high - low)
    elif method == "midpoint":
        low = _at(ordered, np.floor(position), q.ndim, skips_nan)
        result = (low + _at(ordered, np.ceil(position), q.ndim, skips_nan)) / 2
    else:
        rounding = np.floor if method == "lower" else np.ceil if method == "higher" else np.rint
        result = _at(ordered, rounding(position), q.ndim, skips_nan)
    return _kept(result, a, axis, keepdims, q.ndim)


def _order_statistics(prefix: str, skips_nan: bool) -> None:
    @composite(f"numpy.{prefix}median")
    def median(a: Any, axis: Any = None, *, keepdims: Any = False) -> Any:
        return _median(a, axis, keepdims, skips_nan)

    @composite(f"numpy.{prefix}quantile")
    def quantile(a: Any, q: Any, axis: Any = None, *, method: Any = "linear", keepdims: Any = False) -> Any:
        return _quantile(a, q, axis, method, keepdims, skips_nan)

    @composite(f"numpy.{prefix}percentile")
    def percentile(a: Any, q: Any, axis: Any = None, *, method: Any = "linear", keepdims: Any = False) -> Any:
        return _quantile(a, np.divide(q, 100), axis, method, keepdims, skips_nan)


_order_statistics("", False)
_order_statistics("nan", True)

"""Products of vectors and matrices, and norms."""

from typing import Any

import numpy as np

from adgen.tracing.library import composite
from adgen.tracing.library.arguments import (
    as_tuple,
    axis_numbers,
    ensure,
    kind,
    leave_data_to_library,
    limit,
    seems_shorter,
)
from adgen.tracing.library.intrinsics import constant, is_constant, is_varied, may_be_view, operation, unsupported


@composite("numpy.kron", as_written=True)
def kron(a: Any, b: Any) -> Any:
    if np.ndim(a) == 0 or np.ndim(b) == 0:
        return np.multiply(a, b)
    a, b = np.array(a, ndmin=np.ndim(b)), np.array(b, ndmin=np.ndim(a))
    axes = axis_numbers(None, a.ndim)
    blocks = np.expand_dims(a, [2 * axis + 1 for axis in axes]) * np.expand_dims(b, [2 * axis for axis in axes])
    return np.array(blocks.reshape([a.shape[axis] * b.shape[axis] for axis in axes]))


@composite("numpy.vdot")
def vdot(a: Any, b: Any, /) -> Any:
    return np.ravel(a) @ np.ravel(b)


@composite("numpy.vecdot", "numpy.linalg.vecdot")
def vecdot(x1: Any, x2: Any, /, *, axis: Any = -1) -> Any:
    x1, x2 = np.moveaxis(x1, axis, -1), np.moveaxis(x2, axis, -1)
    ensure(x1.shape[-1] == x2.shape[-1], "the vectors differ in length")
    return np.sum(x1 * x2, -1)


@composite("numpy.matvec")
def matvec(x1: Any, x2: Any, /) -> Any:
    return np.matmul(x1, np.asarray(x2)[..., None])[..., 0]


@composite("numpy.vecmat")
def vecmat(x1: Any, x2: Any, /) -> Any:
    return np.matmul(np.asarray(x1)[..., None, :], x2)[..., 0, :]


@composite("numpy.linalg.outer")
def outer(x1: Any, x2: Any, /) -> Any:
    ensure(np.ndim(x1) == 1 and np.ndim(x2) == 1, "Input arrays must be one-dimensional")
    return np.outer(x1, x2)


@composite("numpy.linalg.tensordot")
def tensordot(x1: Any, x2: Any, /, *, axes: Any = 2) -> Any:
    return np.tensordot(x1, x2, axes)


@composite("numpy.cross", "numpy.linalg.cross", as_written=True)
def cross(a: Any, b: Any, *, axis: Any = -1) -> Any:
    leave_data_to_library(a, b)
    a, b = np.moveaxis(a, axis, -1), np.moveaxis(b, axis, -1)
    limit(a.shape[-1] == 3 and b.shape[-1] == 3, "adgen takes cross products of vectors of length 3 only")
    parts = [a[..., i] * b[..., j] - a[..., j] * b[..., i] for i, j in ((1, 2), (2, 0), (0, 1))]
    return np.stack(parts, axis)


@composite("numpy.linalg.multi_dot")
def multi_dot(arrays: Any) -> Any:
    factors = [np.asarray(factor) for factor in as_tuple(arrays)]
    ensure(len(factors) > 1, "Expecting at least two arrays.")
    # Starting from the thinner end keeps every intermediate product thin.
    if factors[-1].ndim == 1 or (factors[0].ndim == 2 and seems_shorter(factors[-1].T, factors[0])):
        product = factors[-1]
        for factor in factors[-2::-1]:
            product = np.dot(factor, product)
        return product
    product = factors[0]
    for factor in factors[1:]:
        product = np.dot(product, factor)
    return product


def _fixed_power(a: Any, n: Any) -> Any:
    if n == 1:
        return a
    half = _fixed_power(a, n // 2)
    return half @ half @ a if n % 2 else half @ half


@composite("numpy.linalg.matrix_power", as_written=True)
def matrix_power(a: Any, n: Any) -> Any:
    a = np.asarray(a)
    ensure(a.ndim >= 2 and a.shape[-2] == a.shape[-1], "the matrix must be square", np.linalg.LinAlgError)
    ensure(kind(n) == "int", "exponent must be an integer", TypeError)
    if is_constant(n) and n != 0:
        return _fixed_power(np.linalg.inv(a) if n < 0 else a, abs(n))
    if kind(a) != "float":
        unsupported("this power of a matrix of integers")
    square, left = np.linalg.inv(a) if n < 0 else np.array(a), abs(n)
    power = np.array(np.broadcast_to(np.eye(a.shape[-1]), a.shape))
    while left > 0:
        if left % 2:
            power = power @ square
        left = left // 2
        if left > 0:
            square = square @ square
    return power if is_constant(n) else may_be_view(power, a)  # the first power is the matrix itself


def _length(x: Any, axes: Any, keepdims: Any) -> Any:
    if len(axes) not in (1, x.ndim):
        return np.sqrt(np.sum(x**2, axes, keepdims=keepdims))
    length = operation("norm", x, axes=axes if len(axes) == 1 else axis_numbers(None, x.ndim))
    return np.expand_dims(length, axes) if constant(keepdims, "keepdims") else length


def _vector_norm(x: Any, ord: Any, axes: Any, keepdims: Any) -> Any:
    if isinstance(ord, str):
        unsupported(f"the norm {ord} of a vector")
    if ord is None:
        return _length(x, axis_numbers(axes, x.ndim), keepdims)
    if is_varied(ord):
        limit(np.isfinite(ord) and ord != 0, "the order of a norm must be finite and not 0 to have a derivative")
    else:
        ord = constant(ord, "the order of the norm")
        if ord == 2:
            return _vector_norm(x, None, axes, keepdims)
        if abs(ord) == np.inf:
            return (np.max if ord > 0 else np.min)(np.abs(x), axes, keepdims=keepdims)
        if ord == 0:
            return np.sum(x != 0, axes, float, keepdims=keepdims)
    return np.sum(np.abs(x) ** ord, axes, keepdims=keepdims) ** (1 / ord)


def _matrix_norm(x: Any, ord: Any) -> Any:
    """Over the last two axes."""
    if isinstance(ord, str):
        return np.sum(np.linalg.svdvals(x), -1) if ord == "nuc" else unsupported(f"the norm {ord} of a matrix")
    if ord == 2:
        # Squaring loses nothing of the largest singular value, and needs no full rank.
        return np.sqrt(np.linalg.eigvalsh(x @ x.mT if seems_shorter(x.mT.T, x.T) else x.mT @ x)[..., -1])
    if ord == -2:
        return np.linalg.svdvals(x)[..., -1]
    if abs(ord) not in (1, np.inf):
        unsupported("a matrix norm of this order")
    return (np.max if ord > 0 else np.min)(np.sum(np.abs(x), -2 if abs(ord) == 1 else -1), -1)


@composite("numpy.linalg.norm", as_written=True)
def norm(x: Any, ord: Any = None, axis: Any = None, keepdims: Any = False) -> Any:
    x = np.asarray(x, float)
    axes = axis_numbers(axis, x.ndim)
    if len(axes) == 1 or (ord is None and axis is None):
        return _vector_norm(x, ord, axes, keepdims)
    ensure(len(axes) == 2, "Improper number of dimensions to norm.")
    ord = constant(ord, "the order of the norm")
    if ord is None or ord in ("fro", "f"):
        return _vector_norm(x, None, axes, keepdims)
    result = _matrix_norm(np.moveaxis(x, axes, (-2, -1)), ord)
    return np.expand_dims(result, axes) if constant(keepdims, "keepdims") else result


@composite("numpy.linalg.vector_norm", as_written=True)
def vector_norm(x: Any, /, *, axis: Any = None, keepdims: Any = False, ord: Any = 2) -> Any:
    return _vector_norm(np.asarray(x, float), ord, axis, keepdims)


@composite("numpy.linalg.matrix_norm", as_written=True)
def matrix_norm(x: Any, /, *, keepdims: Any = False, ord: Any = "fro") -> Any:
    return norm(x, ord, (-2, -1), keepdims)

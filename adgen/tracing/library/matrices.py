"""np.matrix, for which * is the matrix product and every result has two dimensions."""

from typing import Any

import numpy as np

from adgen.tape import literal
from adgen.tracing import attributes, iteration, operators
from adgen.tracing.library import composite, native
from adgen.tracing.library.intrinsics import unsupported

# What these return is a matrix again, and what the others return is not.
_KEEPING = (np.linalg.inv, np.linalg.pinv, np.linalg.cholesky, np.kron, np.dot, np.transpose, np.clip, abs)
_LEAVING = (np.asarray, np.array, np.linalg.det, np.linalg.slogdet, np.trace, np.diag, np.shape, np.size, len, float)
_REDUCING = (np.sum, np.mean, np.prod, np.max, np.min)


@native(takes_data=True)
def _is_matrix(operand: Any) -> Any:
    return literal(operators.is_matrix(operand))


def _plain(operand: Any) -> Any:
    return operand.A if _is_matrix(operand) else operand


@native()
def _rows(matrix: Any) -> Any:
    rows = iteration.items_of(attributes.attribute(matrix, "A"))
    return iteration.counted(iteration.length_of(rows), lambda i: attributes.get_item(matrix, i))


class Matrix:
    stands_for = np.matrix

    def __init__(self, entries: Any) -> None:
        self.A = np.atleast_2d(entries)

    def __array__(self) -> Any:
        return self.A

    def __array_function__(self, function: Any, args: tuple, kwargs: dict[str, Any]) -> Any:
        if not any([_is_matrix(operand) for operand in args]):
            unsupported("this use of an np.matrix in a list or as an option; use np.asarray of it")
        if function is np.matrix or function is np.asmatrix:
            return function(self.A, *args[1:], **kwargs)
        result = function(*[_plain(operand) for operand in args], **kwargs)
        if function is np.linalg.solve:
            return Matrix(result) if _is_matrix(args[1]) else result  # it takes the class of the right-hand side
        if isinstance(function, np.ufunc) or any([function is known for known in _KEEPING]):
            return Matrix(result)
        if any([function is known for known in _REDUCING]) and np.ndim(result) == 1:
            return Matrix(np.expand_dims(result, kwargs["axis"] if "axis" in kwargs else args[1]))
        if not any([function is known for known in (*_LEAVING, *_REDUCING)]):
            unsupported("this function of an np.matrix; use np.asarray of it")
        return result

    @property
    def T(self) -> Any:
        return Matrix(self.A.T)

    @property
    def I(self) -> Any:  # noqa: E743
        return Matrix(np.linalg.inv(self.A))

    @property
    def A1(self) -> Any:
        return self.A.ravel()

    @property
    def shape(self) -> Any:
        return self.A.shape

    def sum(self, axis: Any = None) -> Any:
        return np.sum(self, axis)

    def item(self) -> Any:
        return self.A.item()

    def __iter__(self) -> Any:
        return _rows(self)

    def __getitem__(self, index: Any) -> Any:
        part = self.A[index]
        is_column = isinstance(index, tuple) and not isinstance(index[1], slice) and np.ndim(index[1]) == 0
        return part if part.ndim == 0 else Matrix(part[:, None] if is_column else part)

    def __setitem__(self, index: Any, value: Any) -> None:
        if np.ndim(self.A[index]) == 0:
            self.A[index] = np.asarray(_plain(value)).item()
        elif all(
            [isinstance(part, slice) or np.ndim(part) == 0 for part in (index if isinstance(index, tuple) else [index])]
        ):
            self[index].A[...] = _plain(value)
        else:
            unsupported("an assignment to an np.matrix through an array of indices")

    def __mul__(self, other: Any) -> Any:
        return Matrix(self.A * other if np.isscalar(other) else self.A @ np.atleast_2d(_plain(other)))

    def __rmul__(self, other: Any) -> Any:
        return Matrix(other * self.A if np.isscalar(other) else other @ self.A)

    def __matmul__(self, other: Any) -> Any:
        return Matrix(self.A @ _plain(other))

    def __pow__(self, power: Any) -> Any:
        return Matrix(np.linalg.matrix_power(self.A, power))

    def __add__(self, other: Any) -> Any:
        return np.add(self, other)

    def __sub__(self, other: Any) -> Any:
        return np.subtract(self, other)

    def __truediv__(self, other: Any) -> Any:
        return np.divide(self, other)

    def __rmatmul__(self, other: Any) -> Any:
        return Matrix(other @ self.A)

    def __radd__(self, other: Any) -> Any:
        return np.add(other, self)

    def __rsub__(self, other: Any) -> Any:
        return np.subtract(other, self)

    def __rtruediv__(self, other: Any) -> Any:
        return np.divide(other, self)

    def __neg__(self) -> Any:
        return Matrix(-self.A)


@composite("numpy.matrix")
def matrix(data: Any) -> Matrix:
    return Matrix(np.array(data))


@composite("numpy.asmatrix")
def as_matrix(data: Any) -> Matrix:
    return Matrix(np.asarray(data))

"""A SciPy sparse matrix that meets the parameters: a pattern that depends on the data alone, and a vector of values.

The pattern is structural. An entry that happens to be zero stays in it, since it may still have a derivative.
"""

from typing import Any

import numpy as np
import scipy.sparse

from adgen.tape import literal
from adgen.tracing import arrays, errors, operators, sparse
from adgen.tracing.library import native
from adgen.tracing.library.intrinsics import constant, is_varied, operation, unsupported
from adgen.tracing.library.matrices import Matrix

is_sparse = native(takes_data=True)(lambda thing: literal(sparse.is_sparse(thing)))
traced = native(takes_data=True)(lambda thing: sparse.traced(thing))


@native(takes_data=True)
def dense(operand: Any) -> Any:
    if operators.is_matrix(operand):
        raise sparse.refused("adgen cannot combine a sparse matrix with an np.matrix; use np.asarray of that")
    return arrays.as_array(operand)


@native(takes_data=True)
def named(thing: Any, name: Any, rows: Any = None) -> Any:
    """For the generated code. A map from the entries of a matrix is named after that, as its `rows` are."""
    owner = (arrays.read(rows).name or "") if rows else ""
    arrays.read(thing).suggest(owner.removesuffix("rows") + name if owner.endswith("_rows") else name)
    return thing


@native(takes_data=True)
def require(condition: Any, message: str) -> None:
    errors.require(operators.truth(condition), ValueError, message)


def common_family(matrices: Any) -> tuple:
    """The family of what is made from several matrices. Where theirs differ, SciPy's choice depends on the formats."""
    name, is_as_in_example = None, True
    for matrix in matrices:
        if matrix._family[0] is not None:
            name = matrix._family[0] if name is None or name == matrix._family[0] else "mixed"
            is_as_in_example = is_as_in_example & matrix._family[1]
    return name, is_as_in_example


def from_data(matrix: Any, family: str, rows: Any, columns: Any, values: Any, height: Any, width: Any) -> Any:
    is_array = isinstance(matrix, scipy.sparse.sparray)
    return Sparse(rows, columns, values, (height, width), (family, is_array if family == "array" else not is_array))


def as_sparse(thing: Any) -> Any:
    """Of a dense matrix that depends on the parameters, every entry counts."""
    if is_sparse(thing):
        return traced(thing)
    entries = np.atleast_2d(np.array(dense(thing), dtype=float))
    if entries.ndim != 2:
        unsupported("a sparse array of more than two dimensions")
    if not is_varied(entries):
        stored = traced(scipy.sparse.coo_array(entries))
        return Sparse(stored._rows, stored._columns, stored._values, stored._shape, (None, True))
    places = np.arange(entries.size)
    return Sparse(places // entries.shape[1], places % entries.shape[1], entries.flatten(), entries.shape, (None, True))


def summed(size: Any, slots: Any, terms: Any, name: Any = None) -> Any:
    total = named(np.zeros(size), name) if name else np.zeros(size)
    np.add.at(total, slots, terms)
    return total


def assembled(rows: Any, columns: Any, terms: Any, shape: tuple, family: tuple) -> Any:
    """Terms in the same place are added."""
    all_rows, all_columns, slots = operation("distinct", rows, columns, shape[0], shape[1])
    return Sparse(all_rows, all_columns, summed(len(all_rows), named(slots, "slots"), terms, "values"), shape, family)


def _matches(left: Any, right: Any) -> tuple:
    i, j = operation("matches", left, right)
    return named(i, "left"), named(j, "right")


class Sparse:
    """`family` is "matrix" or "array", and whether the data of this call are of the example's families."""

    is_sparse, ndim, dtype = True, 2, np.dtype(float)
    names_of_parts = {"_values": "{}", "_rows": "{}_rows", "_columns": "{}_columns"}
    remedies = {
        "setdiag": "Write A = A + scipy.sparse.diags(values - A.diagonal()).",
        "__setitem__": sparse.ASSEMBLE,
        **dict.fromkeys(
            ("data", "indices", "indptr", "row", "col", "nnz"), "Read it from the data. " + sparse.ASSEMBLE
        ),
    }

    def __init__(self, rows: Any, columns: Any, values: Any, shape: tuple, family: tuple) -> None:
        self._rows, self._columns = named(rows, "rows"), named(columns, "columns")
        self._values, self._shape, self._family = values, shape, family

    def _with(self, values: Any) -> Any:
        return Sparse(self._rows, self._columns, values, self._shape, self._family)

    def _where(self, is_kept: Any) -> Any:
        kept = np.flatnonzero(is_kept)
        return Sparse(self._rows[kept], self._columns[kept], self._values[kept], self._shape, self._family)

    def _is_array(self) -> bool:
        """For what means one thing for a sparse array and another for a sparse matrix."""
        if self._family[0] is None or self._family[0] == "mixed":
            unsupported("this for a mixture of sparse matrices and sparse arrays; convert it with csr_array()")
        if not self._family[1]:
            raise TypeError("a sparse array was passed where the example had a sparse matrix, or the reverse")
        return self._family[0] == "array"

    def _dense_result(self, entries: Any) -> Any:
        return entries if self._is_array() else Matrix(entries)

    def _require_shape(self, shape: tuple) -> None:
        require((self._shape[0] == shape[0]) & (self._shape[1] == shape[1]), "the shapes of two matrices differ")

    def _keys(self) -> Any:
        return self._rows * self._shape[1] + self._columns

    @property
    def shape(self) -> tuple:
        return self._shape

    @property
    def T(self) -> Any:
        return Sparse(self._columns, self._rows, self._values, (self._shape[1], self._shape[0]), self._family)

    def transpose(self) -> Any:
        return self.T

    def copy(self) -> Any:
        return self._with(self._values.copy())

    def tocsr(self, copy: Any = False) -> Any:
        return self.copy() if copy else self

    tocsc = tocoo = tolil = todok = todia = tobsr = conj = conjugate = tocsr

    def asformat(self, format: Any, copy: Any = False) -> Any:
        return self.tocsr(copy)

    def astype(self, dtype: Any, copy: Any = True) -> Any:
        if np.dtype(dtype) != np.dtype(float):
            unsupported("a sparse matrix of another type than float64")
        return self.tocsr(copy)

    def sum_duplicates(self) -> None:
        """How the entries are stored cannot be seen."""

    sort_indices = eliminate_zeros = sum_duplicates

    def toarray(self) -> Any:
        return summed(self._shape, (self._rows, self._columns), self._values)

    def todense(self) -> Any:
        return self._dense_result(self.toarray())

    def diagonal(self, k: Any = 0) -> Any:
        part = self._where(self._columns - self._rows == k)
        length = max(min(self._shape[0] + min(k, 0), self._shape[1] - max(k, 0)), 0)
        return summed(length, np.minimum(part._rows, part._columns), part._values)

    def trace(self, offset: Any = 0) -> Any:
        return np.sum(self._where(self._columns - self._rows == offset)._values)

    def sum(self, axis: Any = None) -> Any:
        if axis is None:
            return np.sum(self._values)
        if constant(axis, "the axis") in (0, -2):
            return self._dense_result(summed(self._shape[1], self._columns, self._values))
        require(constant(axis, "the axis") in (1, -1), "a sparse matrix has two axes")
        sums = summed(self._shape[0], self._rows, self._values)
        return sums if self._is_array() else Matrix(sums[:, None])

    def __neg__(self) -> Any:
        return self._with(-self._values)

    def __abs__(self) -> Any:
        return self._with(np.abs(self._values))

    def __add__(self, other: Any) -> Any:
        if not is_sparse(other):
            other = dense(other)
            if other.ndim:
                return self._dense_result(self.toarray() + np.broadcast_to(other, self._shape))
            if is_varied(other):
                unsupported("the sum of a sparse matrix and a number")
            if other != 0:
                raise NotImplementedError("adding a nonzero number to a sparse matrix is not supported")
            return self.copy()
        self._require_shape(other._shape)
        places = self._rows, self._columns, other._rows, other._columns
        rows, columns, ours, theirs = operation("union", *places, *self._shape)
        values = summed(len(rows), named(ours, "slots", self._rows), self._values, "values")
        np.add.at(values, named(theirs, "slots", other._rows), other._values)
        return Sparse(rows, columns, values, self._shape, common_family((self, other)))

    __radd__ = __add__

    def __sub__(self, other: Any) -> Any:
        return self + -(other if is_sparse(other) else dense(other))

    def __rsub__(self, other: Any) -> Any:
        return -self + other

    def _at_entries(self, other: Any) -> Any:
        """A dense operand, broadcast to the stored entries alone."""
        if other.ndim == 0:
            return other
        if other.ndim > 2:
            unsupported("a sparse matrix with an array of more than two dimensions")
        index = []
        for axis in range(other.ndim):
            size, places = other.shape[axis], (self._rows, self._columns)[axis - other.ndim]
            require((size == 1) | (size == self._shape[axis - other.ndim]), "an array does not fit a sparse matrix")
            index.append(np.minimum(places, size - 1))
        return other[tuple(index)]

    def multiply(self, other: Any) -> Any:
        if not is_sparse(other):
            return self._with(self._values * self._at_entries(dense(other)))
        other = traced(other)
        self._require_shape(other._shape)
        i, j = _matches(self._keys(), other._keys())
        family = common_family((self, other))
        return Sparse(self._rows[i], self._columns[i], self._values[i] * other._values[j], self._shape, family)

    def __truediv__(self, other: Any) -> Any:
        if is_sparse(other):
            unsupported("a division by a sparse matrix")
        return self._with(self._values / self._at_entries(dense(other)))

    def __mul__(self, other: Any) -> Any:
        is_number = not is_sparse(other) and dense(other).ndim == 0
        return self.multiply(other) if is_number or self._is_array() else self @ other

    def __rmul__(self, other: Any) -> Any:
        return self.multiply(other) if dense(other).ndim == 0 or self._is_array() else other @ self

    def __matmul__(self, other: Any) -> Any:
        if is_sparse(other):
            require(self._shape[1] == other._shape[0], "the sizes do not match in a sparse product")
            i, j = _matches(self._columns, other._rows)
            shape, family = (self._shape[0], other._shape[1]), common_family((self, other))
            return assembled(self._rows[i], other._columns[j], self._values[i] * other._values[j], shape, family)
        x = dense(other)
        if x.ndim not in (1, 2):
            unsupported("a product of a sparse matrix with anything but a vector or a matrix")
        require(self._shape[1] == len(x), "the sizes do not match in a sparse product")
        if x.ndim == 1:
            return summed(self._shape[0], self._rows, self._values * x[self._columns])
        return summed((self._shape[0], x.shape[1]), self._rows, self._values[:, None] * x[self._columns])

    def __rmatmul__(self, other: Any) -> Any:
        return (self.T @ dense(other).T).T

    def dot(self, other: Any) -> Any:
        return self * other if not is_sparse(other) and dense(other).ndim == 0 else self @ other

    def power(self, n: Any) -> Any:
        if is_varied(n):
            unsupported("a power of a sparse matrix for its exponent")
        require(n > 0, "a power of a sparse matrix must be positive here")
        return self._with(self._values**n)

    def __pow__(self, n: Any) -> Any:
        if self._is_array():
            return self.power(n)
        require(n >= 1, "a power of a sparse matrix must be positive here")
        result = self.copy()
        for _ in range(constant(n, "the power") - 1):
            result = result @ self
        return result

    def _take_rows(self, chosen: Any) -> Any:
        i, j = _matches(chosen, self._rows)
        return Sparse(i, self._columns[j], self._values[j], (len(chosen), self._shape[1]), self._family)

    def __getitem__(self, index: Any) -> Any:
        first, second = index if isinstance(index, tuple) else (index, slice(None))
        rows, columns = np.arange(self._shape[0])[first], np.arange(self._shape[1])[second]
        if isinstance(first, slice) or isinstance(second, slice):
            if rows.ndim > 1 or columns.ndim > 1 or ((rows.ndim == 0 or columns.ndim == 0) and self._is_array()):
                unsupported("a selection from a sparse array that has not two dimensions")
            return self._take_rows(np.atleast_1d(rows)).T._take_rows(np.atleast_1d(columns)).T
        if rows.ndim == 2 and columns.ndim == 2:
            require((rows.shape[1] == 1) & (columns.shape[0] == 1), "two-dimensional indices must be those of np.ix_")
            return self._take_rows(rows[:, 0]).T._take_rows(columns[0]).T
        if rows.ndim != columns.ndim or rows.ndim > 1:
            unsupported("this selection from a sparse matrix; take the rows first, and then the columns")
        keys = np.atleast_1d(rows * self._shape[1] + columns)
        i, j = _matches(keys, self._keys())
        entries = summed(len(keys), i, self._values[j])
        return self._dense_result(entries) if rows.ndim else entries[0]

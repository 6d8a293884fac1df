"""A well-conditioned basis for the columns of a design, which keeps sparse ones sparse."""

from typing import Any

import numpy as np
import scipy.sparse

_NEARLY_DEPENDENT = 1e-2  # of a column's sum of squares. With less left, cross-products would lose its digits.
_ALIASED = 1e-7  # of a column's spread: R's tolerance, but whatever the column's mean
_ROUNDING = 2e-15


class Basis:
    """`columns` = X @ `transform` have a weighted norm of one. X's `aliased` columns depend on earlier ones.

    A column is only scaled, unless the earlier ones nearly span it. Then their large shares of it are subtracted.
    Sums over the rows avoid @, after which BLAS's threads would spin for longer than the sum takes.
    """

    def __init__(self, X: Any, weights: np.ndarray) -> None:
        self._weights, count = weights, X.shape[1]
        X = scipy.sparse.csc_array(X, copy=True)
        X.eliminate_zeros()
        self._given = [(X.indices[a:b], X.data[a:b]) for a, b in zip(X.indptr, X.indptr[1:])]
        self._norms = np.array([self._norm(*column) for column in self._given])
        scales = 1 / np.where(self._norms > 0, self._norms, 1)
        X = scipy.sparse.csc_array((X.data * np.repeat(scales, np.diff(X.indptr)), X.indices, X.indptr), X.shape)
        self._scaled, self._transform = X, np.diag(scales)
        self._gram = _cross_products(X, weights)
        self._whitener = np.zeros((count, count))  # upper triangular; it makes the columns so far orthonormal
        self._replaced: dict[int, tuple[np.ndarray, np.ndarray]] = {}
        is_kept = np.array([self._take(j) for j in range(count)], bool)
        self.aliased, self.kept = np.flatnonzero(~is_kept), np.flatnonzero(is_kept)
        self.dependencies = self._transform[:, ~is_kept]  # X times these is zero
        self.transform, self.whitener = self._transform[:, is_kept], self._whitener[np.ix_(is_kept, is_kept)]
        rows, entries = zip((X.indices[:0], X.data[:0]), *map(self._column, self.kept.tolist()))
        parts = np.concatenate(entries), np.concatenate(rows), np.cumsum([len(part) for part in rows])
        self.columns = scipy.sparse.csc_array(parts, shape=(X.shape[0], len(self.kept)))

    def regression(self, y: np.ndarray) -> tuple[np.ndarray, np.ndarray, bool]:
        """The least-squares coefficients of `columns`, the residual, and whether that is only rounding error."""
        coefficients, residual = self._regression(y, len(self._norms))
        size = self._norm(slice(None), residual)
        return coefficients[self.kept], residual, size <= self._rounding(coefficients, self._norm(slice(None), y))

    def _norm(self, rows: Any, entries: np.ndarray) -> float:
        largest = np.abs(entries).max(initial=0) or 1.0
        return float(largest * np.sqrt(np.sum(self._weights[rows] * (entries / largest) ** 2)))

    def _rounding(self, coefficients: np.ndarray, norm: float) -> float:
        return _ROUNDING * (norm + np.abs(self._transform @ coefficients) @ self._norms)

    def _column(self, j: int) -> tuple[np.ndarray, np.ndarray]:
        stored = slice(*self._scaled.indptr[j : j + 2])
        return self._replaced.get(j) or (self._scaled.indices[stored], self._scaled.data[stored])

    def _products(self, vector: np.ndarray) -> np.ndarray:
        weighted = self._weights * vector
        products = self._scaled.T @ weighted
        for j, (rows, entries) in self._replaced.items():
            products[j] = np.sum(entries * weighted[rows])
        return products

    def _minus(self, vector: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
        replaced, others = list(self._replaced), coefficients.copy()
        others[replaced] = 0
        vector = vector - self._scaled @ others
        for j, (rows, entries) in self._replaced.items():
            if coefficients[j]:
                vector[rows] -= coefficients[j] * entries
        return vector

    def _regression(self, vector: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
        """On the first `count` columns. Each pass mends the rounding error of the one before."""
        total, whitener = np.zeros(len(self._norms)), self._whitener[:, :count]
        for _ in range(3):
            step = whitener @ (self._products(vector) @ whitener)
            total, vector = total + step, self._minus(vector, step)
        return total, vector

    def _take(self, j: int) -> bool:
        earlier = self._whitener[:j, :j]
        if not self._norms[j]:
            return False
        shares = self._gram[j, :j] @ earlier
        if 1 - shares @ shares < _NEARLY_DEPENDENT:
            if not self._replace(j):
                return False
            shares = self._gram[j, :j] @ earlier
        self._whitener[: j + 1, j] = np.append(-earlier @ shares, 1) / np.sqrt(1 - shares @ shares)
        return True

    def _replace(self, j: int) -> bool:
        (rows, entries), column = self._given[j], np.zeros(len(self._weights))
        column[rows] = entries
        coefficients, residual = self._regression(column, j)
        left, spread = self._norm(slice(None), residual), self._norm(rows, entries - entries.mean())
        if left <= _ALIASED * spread + self._rounding(coefficients, self._norms[j]):
            own = np.arange(len(coefficients)) == j
            self._transform[:, j] = (own - self._transform @ coefficients) / self._norms[j]
            return False
        coefficients[np.abs(coefficients) < left] = 0
        column = self._minus(column, coefficients)
        norm, rows = self._norm(slice(None), column), np.flatnonzero(column)
        self._transform[:, j] = ((np.arange(len(coefficients)) == j) - self._transform @ coefficients) / norm
        self._replaced[j] = rows, column[rows] / norm
        self._gram[j] = self._gram[:, j] = self._products(column / norm)
        return True


def _cross_products(X: Any, weights: np.ndarray) -> np.ndarray:
    if X.nnz > 0.2 * X.shape[0] * X.shape[1]:
        dense = X.toarray()
        return dense.T @ (dense * weights[:, None])
    return (X.T @ X.multiply(weights[:, None])).toarray()

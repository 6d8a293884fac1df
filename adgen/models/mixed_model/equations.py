"""The mixed model equations of a model: its cross-products, formed once, and their solution."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse

import adgen.sparse
from adgen import toolchain
from adgen.models.compiled import module_for
from adgen.models.mixed_model.criterion import criterion, criterion_example
from adgen.models.mixed_model.model import Block, Model

Factors = Sequence[np.ndarray]  # a square relative covariance factor for each random term
LARGE = 30.0  # from this size of a factor on, y'Py would lose digits without an anchor
_MANY = 50_000  # cross-products, from which kernels for the whole criterion repay their build


class Equations:
    """The effects are those of each term, level by level, and then the fixed ones. y has a weighted norm of one."""

    def __init__(self, model: Model, reml: bool) -> None:
        self.model, self.reml, blocks, count = model, reml, model.blocks, len(model.names)
        self.degrees = model.count - count * reml
        ends = np.cumsum([0, *(block.size for block in blocks)])
        self.spans, self.random_count = [slice(a, b) for a, b in zip(ends, ends[1:])], int(ends[-1])
        self.W = scipy.sparse.hstack([*map(self._incidence, blocks), model.fixed.columns], format="csr")
        self.unit = float(scipy.linalg.norm(np.sqrt(model.weights) * model.y))
        self.y = model.y / self.unit
        self.WtW = (self.W.T @ self.W.multiply(model.weights[:, None]).tocsr()).tocsr()
        self.WtW.sort_indices()
        self.level_weights = np.array([max(self.WtW.diagonal()[span].max(), 1.0) for span in self.spans])
        self.Wty = self.W.T @ (model.weights * self.y)
        self.Q = scipy.sparse.block_diag([*map(_precision, blocks), scipy.sparse.csr_array((count, count))], "csr")
        # Each stored entry of the whole factor is an entry of a term's, or the 1 that follows those.
        parts, taken = [], 0
        for block, start in zip(blocks, ends):
            level, i, j = np.indices((len(block.levels), block.width, block.width)).reshape(3, -1)
            first = start + level * block.width
            parts.append((taken + i * block.width + j, first + i, first + j))
            taken += block.width**2
        fixed = self.random_count + np.arange(count)
        self.sources, self.rows, self.columns = map(np.concatenate, zip(*parts, (np.full(count, taken), fixed, fixed)))

    def is_acting(self, block: Block) -> np.ndarray:
        """Effects that the fixed part absorbs get zeros: rounding error would pass for information about them."""
        return ~(block.is_absorbed & (self.reml or block.is_absorbed.all()))

    def _incidence(self, block: Block) -> Any:
        columns = block.codes[:, None] * block.width + np.arange(block.width)
        parts = (block.Z * self.is_acting(block)).ravel(), columns.ravel(), np.arange(len(block.Z) + 1) * block.width
        return scipy.sparse.csr_array(parts, shape=(len(block.Z), block.size))

    def condition(self, factors: Factors) -> float:
        """Roughly that of the mixed model matrix."""
        return float(max(np.sum(factor**2) * weight for factor, weight in zip(factors, self.level_weights)))

    @property
    def constant(self) -> float:
        """What `criterion` lacks of -2 log-likelihood in the user's units."""
        model = self.model
        logdets = sum(block.width * block.relation.logdet for block in model.blocks if block.relation)
        basis = np.log(np.abs(np.diag(model.fixed.transform[model.fixed.kept]))).sum() * self.reml
        scale = 2 * np.log(self.unit) - np.log(self.degrees)
        return float(self.degrees * scale - np.log(model.weights).sum() - logdets - 2 * basis)

    def bound(self, chart: np.ndarray, near: Factors, *, determinant: bool = True) -> Any:
        """The generated functions of theta, for factors whose entries are chart @ theta."""
        is_large = max(np.abs(factor).max() for factor in near) > LARGE
        anchor = Solution(self, near).effects if is_large else np.zeros(len(self.Wty))
        e = self.y - self.W @ anchor
        weighted = self.model.weights * e
        if self.WtW.nnz < _MANY:
            module = toolchain.with_supernodal(module_for(criterion, criterion_example, backend="numpy"))
        else:
            module = module_for(criterion, criterion_example)
        return module.bind(
            *(chart, self.sources, self.rows, self.columns, self.WtW, self.Q, self.Wty),
            *(anchor, self.W.T @ weighted, float(np.sum(e * weighted)), float(self.degrees)),
            *(determinant and self.reml, self.random_count * (determinant and not self.reml)),
        )


class Solution:
    """At given factors. Covariances are relative to the residual variance."""

    def __init__(self, equations: Equations, factors: Factors) -> None:
        self.equations, self.factors, shape = equations, factors, equations.Q.shape
        entries = np.concatenate([*map(np.ravel, factors), [1.0]])[equations.sources]
        factor = scipy.sparse.csr_array((entries, (equations.rows, equations.columns)), shape=shape)
        C = (factor.T @ equations.WtW @ factor + equations.Q).tocoo()
        # Stored zeros put all pairs of a level's effects into the selected inverse.
        places = np.append(C.row, equations.rows), np.append(C.col, equations.columns)
        self.matrix = scipy.sparse.coo_array((np.append(C.data, 0 * entries), places), shape)
        self.cholesky = adgen.sparse.cholesky(self.matrix)
        u = self.cholesky.solve(factor.T @ equations.Wty)
        self.effects = factor @ u
        self.residuals = equations.y - equations.W @ self.effects
        squares = np.sum(equations.model.weights * self.residuals**2) + u @ (equations.Q @ u)
        self.variance = squares / equations.degrees
        self.deviation = equations.unit * np.sqrt(self.variance)  # in the user's units

    def fixed_covariance(self) -> np.ndarray:
        first, size = self.equations.random_count, len(self.effects)
        covariance = np.empty((size - first, size - first))
        for taken, columns in inverse_columns(self.cholesky, size, np.arange(first, size)):
            covariance[:, taken] = columns[first:]
        return (covariance + covariance.T) / 2

    def error_covariances(self) -> list[np.ndarray]:
        """For each term, the covariance of each level's u about its prediction."""
        equations = self.equations
        entries = self.cholesky.selected_inverse().tocsr()[equations.rows, equations.columns]
        blocks = equations.model.blocks
        parts = np.split(np.ravel(entries), np.cumsum([block.size * block.width for block in blocks]))
        return [part.reshape(-1, block.width, block.width) for part, block in zip(parts, blocks)]


def inverse_columns(cholesky: Any, size: int, wanted: np.ndarray) -> Iterator[tuple[slice, np.ndarray]]:
    """Slices of `wanted` with those columns of the inverse: a few at a time, which bounds the memory."""
    for start in range(0, len(wanted), 64):
        taken = slice(start, min(start + 64, len(wanted)))
        yield taken, cholesky.solve(1.0 * (np.arange(size)[:, None] == wanted[taken]))


def _precision(block: Block) -> Any:
    among_levels = block.relation.inverse if block.relation else scipy.sparse.eye_array(len(block.levels))
    return scipy.sparse.kron(among_levels, scipy.sparse.eye_array(block.width), format="csr")

"""Objectives in other parameters: some held fixed, bounds transformed away, linear ones concentrated out."""

import numpy as np
from scipy.special import expit

from adgen.errors import AdgenError
from adgen.optimize.functions import Array, Function
from adgen.optimize.objectives import Derived, Objective, guarded, remembered


class Mapping(Function):
    """From the parameters `u` that a method varies to those of a function."""

    def pull_back(self, u: Array, rows: Array) -> Array:
        """`rows` times the Jacobian."""
        return rows @ self.jacobian(u)

    def congruent(self, u: Array, matrix: Array) -> Array:
        return self.pull_back(u, self.pull_back(u, matrix).T)


class Embedding(Mapping):
    """The `free` entries of `point` vary."""

    def __init__(self, point: Array, free: Array) -> None:
        self.point, self.free = point, free

    def values(self, u: Array) -> Array:
        x = self.point.copy()
        x[self.free] = u
        return x

    def pull_back(self, u: Array, rows: Array) -> Array:
        return rows[..., self.free]

    def jvp(self, u: Array, v: Array) -> Array:
        direction = np.zeros(len(self.point))
        direction[self.free] = v
        return direction

    def hessian(self, u: Array, w: Array) -> Array:
        return np.zeros(2 * u.shape)

    def hvp(self, u: Array, w: Array, v: Array) -> Array:
        return np.zeros(len(u))


class Affine(Embedding):
    """`point` plus a combination of the columns of `basis`."""

    def __init__(self, point: Array, basis: Array) -> None:
        self.point, self.basis = point, basis

    def values(self, u: Array) -> Array:
        return self.point + self.basis @ u

    def pull_back(self, u: Array, rows: Array) -> Array:
        return rows @ self.basis

    def jvp(self, u: Array, v: Array) -> Array:
        return self.basis @ v


class Unbounded(Mapping):
    """CTSM's logit (1.154) between two bounds, and the logarithm of the distance to a single one."""

    def __init__(self, lower: Array, upper: Array) -> None:
        self.lower, self.upper = lower, upper
        has_lower, has_upper = np.isfinite(lower), np.isfinite(upper)
        self.cases = [has_lower & has_upper, has_lower, has_upper]

    def inverse(self, x: Array) -> Array:
        above, below = np.log(x - self.lower), np.log(self.upper - x)
        return np.select(self.cases, [above - below, above, -below], x)

    def distances(self, u: Array) -> tuple[Array, Array]:
        """To the lower and the upper bound. Subtraction would round them to zero."""
        width = self.upper - self.lower
        above = np.select(self.cases[:2], [width * expit(u), np.exp(u)], np.inf)
        return above, np.select(self.cases[::2], [width * expit(-u), np.exp(-u)], np.inf)

    def values(self, u: Array) -> Array:
        above, below = self.distances(u)
        return np.where(
            self.cases[1] | self.cases[2], np.where(above < below, self.lower + above, self.upper - below), u
        )

    def slopes(self, u: Array) -> Array:
        above, below = self.distances(u)
        return np.select(self.cases, [above * expit(-u), above, below], 1.0)

    def _bends(self, u: Array) -> Array:
        return self.slopes(u) * np.select(self.cases, [-np.tanh(u / 2), 1.0, -1.0], 0.0)

    def pull_back(self, u: Array, rows: Array) -> Array:
        return rows * self.slopes(u)

    def jvp(self, u: Array, v: Array) -> Array:
        return self.slopes(u) * v

    def hessian(self, u: Array, w: Array) -> Array:
        return np.diag(w * self._bends(u))

    def hvp(self, u: Array, w: Array, v: Array) -> Array:
        return w * self._bends(u) * v


class Composed(Function):
    """`outer` of `inner`, by the chain rule."""

    def __init__(self, outer: Function, inner: Function) -> None:
        self.outer, self.inner = outer, inner
        self.is_vector, self.is_exact = outer.is_vector, outer.is_exact and inner.is_exact
        self.is_sharded = outer.is_sharded

    @property
    def data(self) -> tuple:  # type: ignore[override]
        return self.outer.data

    def with_data(self, data: tuple) -> Function:
        return Composed(self.outer.with_data(data), self.inner)

    def observations(self, u: Array) -> int | None:
        return self.outer.observations(self.inner.values(u)) if self.is_sharded else None

    def scores(self, u: Array) -> Array | None:
        rows = self.outer.scores(self.inner.values(u))
        return None if rows is None else self._pull_back(u, rows)

    def _pull_back(self, u: Array, rows: Array) -> Array:
        return self.inner.pull_back(u, rows) if isinstance(self.inner, Mapping) else rows @ self.inner.jacobian(u)

    def values(self, u: Array) -> Array:
        return self.outer.values(self.inner.values(u))

    def jacobian(self, u: Array) -> Array:
        return self._pull_back(u, self.outer.jacobian(self.inner.values(u)))

    def gradient(self, u: Array, w: Array) -> Array:
        return self._pull_back(u, self.outer.gradient(self.inner.values(u), w))

    def jvp(self, u: Array, v: Array) -> Array:
        return self.outer.jvp(self.inner.values(u), self.inner.jvp(u, v))

    def hessian(self, u: Array, w: Array) -> Array:
        x = self.inner.values(u)
        inside = self._pull_back(u, self._pull_back(u, self.outer.hessian(x, w)).T)
        return inside + self.inner.hessian(u, self.outer.gradient(x, w))

    def hvp(self, u: Array, w: Array, v: Array) -> Array:
        x = self.inner.values(u)
        inside = self._pull_back(u, self.outer.hvp(x, w, self.inner.jvp(u, v)))
        return inside + self.inner.hvp(u, self.outer.gradient(x, w), v)

    def sharpen(self) -> bool:
        return self.outer.sharpen() | self.inner.sharpen()


class Mapped(Derived):
    """Judge's reparameterisation (B.3.2)."""

    def __init__(self, inner: Objective, mapping: Mapping) -> None:
        super().__init__(inner)
        self.mapping, self.is_squares = mapping, inner.is_squares

    def value(self, u: Array) -> float:
        return self.inner.value(self.mapping.values(u))

    def gradient(self, u: Array) -> Array:
        return self.mapping.pull_back(u, self.inner.gradient(self.mapping.values(u)))

    def hessian(self, u: Array) -> Array:
        x = self.mapping.values(u)
        return self.mapping.congruent(u, self.inner.hessian(x)) + self.mapping.hessian(u, self.inner.gradient(x))

    def hvp(self, u: Array, v: Array) -> Array:
        x = self.mapping.values(u)
        inside = self.mapping.pull_back(u, self.inner.hvp(x, self.mapping.jvp(u, v)))
        return inside + self.mapping.hvp(u, self.inner.gradient(x), v)

    def information(self, u: Array) -> Array:
        return self.mapping.congruent(u, self.inner.information(self.mapping.values(u)))

    def terms(self, u: Array) -> Array:
        return self.inner.terms(self.mapping.values(u))

    def jacobian(self, u: Array) -> Array:
        return self.mapping.pull_back(u, self.inner.jacobian(self.mapping.values(u)))

    def original(self, u: Array) -> tuple[Array, float]:
        return self.inner.original(self.mapping.values(u))


def regression(columns: Array, targets: Array) -> Array:
    """Least-squares coefficients, whatever the units of the columns."""
    norms = np.linalg.norm(columns, axis=0)
    norms[norms == 0] = 1.0
    if not np.isfinite(norms).all():
        return np.full((len(norms), *targets.shape[1:]), np.nan)
    return (np.linalg.lstsq(columns / norms, targets, rcond=1e-14)[0].T / norms).T


class Concentrated(Derived):
    """A sum of squares in its nonlinear parameters, with the linear ones at their best values (Judge B.2.11)."""

    is_squares = True

    def __init__(self, inner: Objective, start: Array, is_linear: Array) -> None:
        super().__init__(inner)
        self.is_linear, self.embedding = is_linear, Embedding(np.zeros(len(start)), ~is_linear)
        moved = start + is_linear * np.where(start == 0, 0.7, 0.37 * start)
        before, after = (inner.jacobian(x)[:, is_linear] for x in (start, moved))
        if not np.all(np.linalg.norm(after - before, axis=0) <= 1e-6 * np.linalg.norm(before, axis=0)):
            raise AdgenError(
                "the residuals are not jointly linear in the parameters given as linear",
                remedy="Name only those that enter as coefficients, and do not multiply one another.",
            )

    @remembered
    def whole(self, u: Array) -> Array:
        x = self.embedding.values(u)
        columns = self.inner.jacobian(x)[:, self.is_linear]
        for _ in range(2):  # the second pass removes the rounding error of the first
            x[self.is_linear] -= guarded((1,), regression, columns, self.inner.terms(x))
        return x

    def _eliminated(self, matrix: Array) -> Array:
        linear, others = self.is_linear, ~self.is_linear
        across = matrix[np.ix_(linear, others)]
        return matrix[np.ix_(others, others)] - across.T @ regression(matrix[np.ix_(linear, linear)], across)

    def value(self, u: Array) -> float:
        return self.inner.value(self.whole(u))

    def gradient(self, u: Array) -> Array:
        return 2 * self.terms(u) @ self.jacobian(u)

    @remembered
    def hessian(self, u: Array) -> Array:
        return self._eliminated(self.inner.hessian(self.whole(u)))

    def hvp(self, u: Array, v: Array) -> Array:
        return self.hessian(u) @ v

    def information(self, u: Array) -> Array:
        return 2 * self.jacobian(u).T @ self.jacobian(u)

    def terms(self, u: Array) -> Array:
        return self.inner.terms(self.whole(u))

    @remembered
    def jacobian(self, u: Array) -> Array:
        """Kaufman's: the part that the linear parameters cannot absorb. It gives the exact gradient."""
        jacobian = self.inner.jacobian(self.whole(u))
        columns, others = jacobian[:, self.is_linear], jacobian[:, ~self.is_linear]
        return others - columns @ regression(columns, others)

    def original(self, u: Array) -> tuple[Array, float]:
        return self.inner.original(self.whole(u))

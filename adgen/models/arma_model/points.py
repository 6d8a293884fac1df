"""A point of the parameter space, by its coefficients and by its roots.

A root here is that of z^p - ar[0] z^(p-1) - ... or z^q + ma[0] z^(q-1) + ..., so stationary ones lie inside the circle.
"""

from typing import NamedTuple

import numpy as np

from adgen.models.arma_model.likelihood import Array, ar_coefficients

# The bound on `a`, which keeps partial autocorrelations 3e-8 from 1.
BORDER = 9.0


class Point(NamedTuple):
    """As the likelihood takes it. `value` is minus the log-likelihood, once it is known."""

    a: Array
    ma: Array
    beta: Array
    value: float = np.inf

    @property
    def order(self) -> tuple[int, int]:
        return len(self.a), len(self.ma)

    @property
    def vector(self) -> Array:
        return np.concatenate([self.a, self.ma, self.beta])

    @property
    def ar(self) -> Array:
        return ar_coefficients(self.a)

    @property
    def ar_roots(self) -> Array:
        return np.roots(np.append(1.0, -self.ar))

    @property
    def ma_roots(self) -> Array:
        return np.roots(np.append(1.0, self.ma))

    def at(self, x: Array, value: float) -> "Point":
        p, q = self.order
        return Point(x[:p], x[p : p + q], x[p + q : p + q + len(self.beta)], value)

    def padded(self, p: int, q: int) -> "Point":
        """The same model as one of a higher order."""
        return self._replace(a=np.pad(self.a, (0, p - len(self.a))), ma=np.pad(self.ma, (0, q - len(self.ma))))

    def with_roots(self, ar_roots: Array, ma_roots: Array) -> "Point":
        return Point(_transformed(-_coefficients(ar_roots)), _coefficients(ma_roots), self.beta)

    def with_ma_roots(self, roots: Array) -> "Point":
        return Point(self.a, _coefficients(roots), self.beta)

    def invertible(self) -> "Point":
        """MA roots outside the circle are reflected in it. That changes sigma2, but not the likelihood."""
        roots = self.ma_roots
        sizes = np.maximum(np.abs(roots), 1.0)
        return self._replace(ma=_coefficients(roots / sizes**2)) if np.any(sizes > 1) else self


def _coefficients(roots: Array) -> Array:
    return np.atleast_1d(np.poly(roots)).real[1:]


def _transformed(ar: Array) -> Array:
    """The inverse of `ar_coefficients`, held within the bounds."""
    a = np.zeros(len(ar))
    for k in reversed(range(len(ar))):
        partial = np.clip(ar[k], -np.tanh(BORDER), np.tanh(BORDER))
        a[k], ar = np.arctanh(partial), (ar[:k] + partial * ar[:k][::-1]) / (1 - partial**2)
    return a

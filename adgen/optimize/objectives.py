"""What the methods minimise. Outside its domain an objective is infinite, and its derivatives are NaN."""

import functools
from collections import Counter
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np

from adgen.errors import AdgenError
from adgen.optimize.functions import DOMAIN_ERRORS, Array, Function

Method = TypeVar("Method", bound=Callable[..., Any])


def remembered(method: Method) -> Method:
    """Keep a method's results at the last two points: an iterate and a trial."""
    name = f"_remembered_{method.__name__}"

    @functools.wraps(method)
    def remembering(self: Any, x: Array) -> Any:
        known, key = vars(self).setdefault(name, {}), x.tobytes()
        result = known[key] = known.pop(key) if key in known else method(self, x)
        if len(known) > 2:
            del known[next(iter(known))]
        return result

    return cast(Method, remembering)


def guarded(shape: tuple[int, ...], function: Callable[..., Array], *args: Any) -> Array:
    try:
        return function(*args)
    except DOMAIN_ERRORS:
        return np.full(shape, np.nan)


class Objective:
    is_squares = False  # the value is the sum of the squares of `terms`
    is_exact = True

    def value(self, x: Array) -> float:
        raise NotImplementedError

    def gradient(self, x: Array) -> Array:
        raise NotImplementedError

    def hessian(self, x: Array) -> Array:
        raise NotImplementedError

    def hvp(self, x: Array, v: Array) -> Array:
        raise NotImplementedError

    def information(self, x: Array) -> Array:
        """What stands in for the Hessian in the methods of Gauss, of scoring and of BHHH."""
        raise NotImplementedError

    def terms(self, x: Array) -> Array:
        raise NotImplementedError

    def jacobian(self, x: Array) -> Array:
        raise NotImplementedError

    def original(self, x: Array) -> tuple[Array, float]:
        """The user's parameters and the user's objective that this point stands for."""
        return x, self.value(x)

    def sharpen(self) -> bool:
        """Make the derivatives more accurate, if they can be."""
        return False

    def forget(self) -> None:
        for name in [name for name in vars(self) if name.startswith("_remembered_")]:
            delattr(self, name)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if not name.startswith("_remembered_")}


class Sum(Objective):
    """The sum of a function's values. `expected` gives the user's expected information."""

    def __init__(self, function: Function, start: Array, expected: Callable[[Array], Any] | None = None) -> None:
        self.function, self.expected, self.is_exact = function, expected, function.is_exact
        self.calls: Counter[str] = Counter()
        self.has_met_minus_infinity = False
        self.count = len(function.values(start))  # unguarded: an error here is the user's to see
        self.ones = np.ones(self.count)

    @remembered
    def terms(self, x: Array) -> Array:
        self.calls["nfev"] += 1
        terms = guarded((self.count,), self.function.values, x) if np.isfinite(x).all() else self.ones * np.nan
        if len(terms) != self.count:
            raise AdgenError(f"the function returned {self.count} values at the start, and now {len(terms)}")
        return terms

    def value(self, x: Array) -> float:
        terms = self.terms(x)
        value = float(terms @ terms if self.is_squares else terms.sum())
        self.has_met_minus_infinity |= value == -np.inf
        return value if np.isfinite(value) else np.inf

    @remembered
    def jacobian(self, x: Array) -> Array:
        self.calls["njev"] += 1
        return guarded((self.count, len(x)), self.function.jacobian, x)

    def _weights(self, x: Array) -> Array:
        return self.ones

    @remembered
    def gradient(self, x: Array) -> Array:
        self.calls["njev"] += 1
        return guarded(x.shape, self.function.gradient, x, self._weights(x))

    @remembered
    def hessian(self, x: Array) -> Array:
        self.calls["nhev"] += 1
        return guarded(2 * x.shape, self.function.hessian, x, self._weights(x))

    def hvp(self, x: Array, v: Array) -> Array:
        self.calls["nhev"] += 1
        return guarded(x.shape, self.function.hvp, x, self._weights(x), v)

    def information(self, x: Array) -> Array:
        if self.expected is None:
            return (1 + self.is_squares) * self.jacobian(x).T @ self.jacobian(x)
        matrix = np.atleast_2d(np.asarray(self.expected(x), float))
        if matrix.shape != 2 * x.shape:
            raise AdgenError(f"information returned shape {matrix.shape}, but there are {len(x)} parameters")
        return matrix

    def sharpen(self) -> bool:
        if changed := self.function.sharpen():
            self.forget()
        return changed


class Squares(Sum):
    is_squares = True

    def _weights(self, x: Array) -> Array:
        return 2 * self.terms(x)

    def gradient(self, x: Array) -> Array:
        known = vars(self).get("_remembered_jacobian", {}).get(x.tobytes())
        return super().gradient(x) if known is None else self._weights(x) @ known

    def hessian(self, x: Array) -> Array:
        return 2 * self.jacobian(x).T @ self.jacobian(x) + super().hessian(x)

    def hvp(self, x: Array, v: Array) -> Array:
        along = guarded((self.count,), self.function.jvp, x, v)
        return 2 * guarded(x.shape, self.function.gradient, x, along) + super().hvp(x, v)


class Derived(Objective):
    """An objective made from another, to which it leaves whatever it does not change."""

    def __init__(self, inner: Objective) -> None:
        self.inner, self.is_exact = inner, inner.is_exact

    def value(self, x: Array) -> float:
        return self.inner.value(x)

    def gradient(self, x: Array) -> Array:
        return self.inner.gradient(x)

    def hessian(self, x: Array) -> Array:
        return self.inner.hessian(x)

    def hvp(self, x: Array, v: Array) -> Array:
        return self.inner.hvp(x, v)

    def information(self, x: Array) -> Array:
        return self.inner.information(x)

    def terms(self, x: Array) -> Array:
        return self.inner.terms(x)

    def jacobian(self, x: Array) -> Array:
        return self.inner.jacobian(x)

    def original(self, x: Array) -> tuple[Array, float]:
        return self.inner.original(x)

    def sharpen(self) -> bool:
        if changed := self.inner.sharpen():
            self.forget()
        return changed

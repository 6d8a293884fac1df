"""The user's objective or constraint as a function from one flat vector to another, with its derivatives."""

import inspect
import re
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse

from adgen.building import compile_for_fit
from adgen.check import copied, quietly
from adgen.errors import AdgenError

Array = np.ndarray
EPSILON = float(np.finfo(float).eps)
# What a function raises outside its domain. LinAlgError is a ValueError.
DOMAIN_ERRORS = (ValueError, ArithmeticError, AssertionError)


class Function:
    """`w` weighs the values, and `v` is a direction of the parameters."""

    is_vector = True
    is_exact = True

    def values(self, x: Array) -> Array:
        raise NotImplementedError

    def jacobian(self, x: Array) -> Array:
        raise NotImplementedError

    def hessian(self, x: Array, w: Array) -> Array:
        raise NotImplementedError

    def gradient(self, x: Array, w: Array) -> Array:
        return w @ self.jacobian(x)

    def jvp(self, x: Array, v: Array) -> Array:
        return self.jacobian(x) @ v

    def hvp(self, x: Array, w: Array, v: Array) -> Array:
        return self.hessian(x, w) @ v

    def sharpen(self) -> bool:
        """Make the derivatives more accurate, if they can be."""
        return False


class Linear(Function):
    def __init__(self, matrix: Any) -> None:
        self.matrix = matrix.toarray() if scipy.sparse.issparse(matrix) else np.atleast_2d(np.asarray(matrix, float))

    def values(self, x: Array) -> Array:
        return self.matrix @ x

    def jacobian(self, x: Array) -> Array:
        return self.matrix

    def hessian(self, x: Array, w: Array) -> Array:
        return np.zeros((len(x), len(x)))

    def hvp(self, x: Array, w: Array, v: Array) -> Array:
        return np.zeros(len(x))


class _Generated(Function):
    def __init__(self, module: Any, args: tuple, shape: tuple[int, ...]) -> None:
        self.module, self.args, self.shape = module, args, shape
        self.bound = module.bind(*args) if hasattr(module, "bind") else module

    def _call(self, name: str, x: Array, *direction: Any) -> Any:
        try:
            return getattr(self.bound, name)(x.reshape(self.shape), *direction)
        except NotImplementedError as error:
            raise AdgenError(str(error), remedy="To fit without them, pass derivatives='differences'.") from error

    def _direction(self, v: Array) -> Array:
        return v if self.shape else v[0]

    def values(self, x: Array) -> Array:
        return np.asarray(self._call("value", x), float).ravel()


class _Scalar(_Generated):
    is_vector = False
    _last: tuple[bytes, Any] = (b"", None)  # the gradient that came with the last Hessian

    def jacobian(self, x: Array) -> Array:
        gradient = self._last[1] if self._last[0] == x.tobytes() else self._call("value_and_gradient", x)[1]
        return np.asarray(gradient).reshape(1, -1)

    def hessian(self, x: Array, w: Array) -> Array:
        _, gradient, hessian = self._call("value_gradient_hessian", x)
        self._last = x.tobytes(), gradient
        return w[0] * np.asarray(hessian).reshape(len(x), len(x))

    def hvp(self, x: Array, w: Array, v: Array) -> Array:
        return w[0] * np.ravel(self._call("hvp", x, self._direction(v)))


class _Vector(_Generated):
    _value_shape: tuple[int, ...] | None = None
    _weighted: Any = None

    def _weights(self, x: Array, w: Array) -> Array:
        if self._value_shape is None:
            self._value_shape = np.shape(self._call("value", x))
        return w.reshape(self._value_shape)

    def jacobian(self, x: Array) -> Array:
        return np.asarray(self._call("value_and_jacobian", x)[1]).reshape(-1, len(x))

    def gradient(self, x: Array, w: Array) -> Array:
        return np.ravel(self._call("vjp", x, self._weights(x, w)))

    def jvp(self, x: Array, v: Array) -> Array:
        return np.ravel(self._call("jvp", x, self._direction(v)))

    def hessian(self, x: Array, w: Array) -> Array:
        return np.asarray(self._call("weighted_hessian", x, self._weights(x, w))).reshape(len(x), len(x))

    def hvp(self, x: Array, w: Array, v: Array) -> Array:
        if self.bound is self.module:
            return super().hvp(x, w, v)
        both = np.concatenate([x, w])
        if self._weighted is None:
            # A vector module has no such product, so it is differentiated again, with the weights as parameters.
            value, count, shape = self.module.value, len(x), self.shape

            def weighted(both: Array, *data: Any) -> Any:
                return both[count:] @ np.ravel(value(both[:count].reshape(shape), *data))

            self._weighted = compile_for_fit(weighted, (both, *self.args))[0].bind(*self.args)
        return self._weighted.hvp(both, np.concatenate([v, np.zeros(len(w))]))[: len(x)]


def is_module(f: Any) -> bool:
    return hasattr(f, "value") and (hasattr(f, "value_and_gradient") or hasattr(f, "value_and_jacobian"))


def plain(f: Any, args: tuple, start: Array) -> tuple[Callable[[Array], Any], tuple[int, ...]]:
    """`f` as a function of a flat vector, and the shape in which it takes its parameters."""
    function = f.value if is_module(f) else f
    if args and is_module(f) and not hasattr(f, "bind"):
        raise AdgenError("this objective has its data already, so it takes no args", remedy="Leave out args.")
    if not callable(function):
        raise AdgenError(f"a function or a generated module is needed, not a {type(f).__name__}")
    shape = start.shape
    if not shape:  # SciPy passes a vector of one entry, but the function may be written for a number
        try:
            with quietly():
                function(start.reshape(1), *map(copied, args))
            shape = (1,)
        except (TypeError, ValueError):
            pass
    return lambda x: function(x.reshape(shape).copy()[()], *map(copied, args)), shape


def exact(f: Any, args: tuple, start: Array) -> Function:
    """`f` with generated derivatives."""
    shape = plain(f, args, start)[1]
    if is_module(f):
        _require_first_argument(f)
    else:
        f, notices = compiled(_as_function(f), (start.reshape(shape)[()], *args))
        for notice in notices:
            warnings.warn(notice, stacklevel=7)
    return (_Scalar if hasattr(f, "value_and_gradient") else _Vector)(f, args, shape)


def _as_function(f: Any) -> Any:
    """NumPy's own functions and methods have options in their signatures, which are not data."""
    if inspect.isbuiltin(f) and isinstance(owner := f.__self__, np.ndarray) and f.__name__ == "dot":
        return lambda x: np.dot(owner, x)
    return (lambda x, *data: f(x, *data)) if isinstance(f, type(np.sum)) else f


def compiled(f: Callable[..., Any], example: tuple, **options: Any) -> tuple[Any, list[str]]:
    try:
        with quietly():
            f(*map(copied, example))
    except np.linalg.LinAlgError as error:
        remedy = "Choose a start at which it has a value."
        raise AdgenError(f"the function raises LinAlgError at the start: {error}", remedy=remedy) from error
    try:
        return compile_for_fit(f, example, **options)
    except AdgenError as error:
        way_out = "To use finite differences in its place, pass derivatives='differences' (--differences)."
        raise Untraceable(error.problem, error.origin, "\n".join(filter(None, [error.remedy, way_out]))) from None


class Untraceable(AdgenError):
    """The function runs, but adgen cannot differentiate it."""


def _require_first_argument(module: Any) -> None:
    if stated := re.match(r"Exact derivatives of .* with respect to (.*)\.$", module.__doc__ or ""):
        first = next(iter(inspect.signature(module.value).parameters))
        if stated[1] != first:
            problem = f"this module has derivatives for {stated[1]}, but an optimizer varies its first argument alone"
            raise AdgenError(problem, remedy="Compile a function that takes all its parameters as one vector.")

"""The user's objective or constraint as a function from one flat vector to another, with its derivatives."""

import copy
import inspect
import re
import threading
import warnings
import weakref
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse

from adgen import portable
from adgen.building import compile_for_fit
from adgen.errors import AdgenError
from adgen.isolation import copied, quietly

Array = np.ndarray
EPSILON = float(np.finfo(float).eps)
# What a function raises outside its domain. LinAlgError is a ValueError.
DOMAIN_ERRORS = (ValueError, ArithmeticError, AssertionError)
_weighted_modules: weakref.WeakKeyDictionary[Any, dict[tuple, Any]] = weakref.WeakKeyDictionary()
_compiling = threading.Lock()


class Function:
    """`w` weighs the values, and `v` is a direction of the parameters."""

    is_vector = True
    is_exact = True
    is_sharded = False
    data: tuple = ()  # its further arguments, where `with_data` can replace them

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

    def with_data(self, data: tuple) -> "Function":
        raise NotImplementedError

    def observations(self, x: Array) -> int | None:
        """Their number, where the function sums their terms itself and knows it."""
        return None

    def scores(self, x: Array) -> Array | None:
        """For such a function, rows with the same outer product as the observations' gradients."""
        return None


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
    def __init__(self, bound: Any, shape: tuple[int, ...]) -> None:
        self.bound, self.shape = bound, shape
        self.has_module = isinstance(bound, portable.Bound) and not bound.keywords
        self.data = bound.data if self.has_module else ()

    def __deepcopy__(self, memo: dict) -> "_Generated":
        return copy.copy(self)

    def with_data(self, data: tuple) -> Function:
        return type(self)(portable.Bound(self.bound.module, data, {}), self.shape)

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


class _Sharded(_Scalar):
    is_sharded = True

    def observations(self, x: Array) -> int | None:
        return self.bound._observations(x.reshape(self.shape))

    def scores(self, x: Array) -> Array | None:
        return self.bound._scores(x.reshape(self.shape))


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
        if not self.has_module:
            return super().hvp(x, w, v)
        both = np.concatenate([x, w])
        if self._weighted is None:
            self._weighted = portable.Bound(self._weighted_module(both, len(x)), self.data, {})
        return self._weighted.hvp(both, np.concatenate([v, np.zeros(len(w))]))[: len(x)]

    def _weighted_module(self, both: Array, count: int) -> Any:
        """A vector module has no such product, so it is differentiated again, with the weights as parameters."""
        value, shape = self.bound.module.value, self.shape

        def weighted(both: Array, *data: Any) -> Any:
            return both[count:] @ np.ravel(value(both[:count].reshape(shape), *data))

        # Sizes and types that are much alike share one, as the replicates of a bootstrap do.
        key = shape, len(both).bit_length(), *map(_kind_of, self.data)
        with _compiling:
            known = _weighted_modules.setdefault(self.bound.module, {})
            if key not in known:
                known[key] = compile_for_fit(weighted, (both, *self.data))[0]
            return known[key]


def _kind_of(argument: Any) -> Any:
    return argument if isinstance(argument, int | str) else (type(argument), str(getattr(argument, "dtype", "")))


def is_module(f: Any) -> bool:
    return hasattr(f, "value") and (hasattr(f, "value_and_gradient") or hasattr(f, "value_and_jacobian"))


@dataclass(frozen=True)
class Plain:
    """The user's function of a flat vector. It takes its parameters in this `shape`."""

    function: Callable[..., Any]
    data: tuple
    shape: tuple[int, ...]

    def __call__(self, x: Array) -> Any:
        return self.function(x.reshape(self.shape).copy()[()], *map(copied, self.data))

    def __deepcopy__(self, memo: dict) -> "Plain":
        return self


def plain(f: Any, args: tuple, start: Array) -> Plain:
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
        except (TypeError, ValueError, AdgenError):
            pass
    return Plain(function, args, shape)


def exact(f: Any, args: tuple, start: Array) -> Function:
    """`f` with generated derivatives."""
    shape = plain(f, args, start).shape
    return generated(bound(f, args, start.reshape(shape)), shape)


def generated(bound: Any, shape: tuple[int, ...]) -> Function:
    if getattr(bound, "is_sharded", False):
        return _Sharded(bound, shape)
    return (_Scalar if hasattr(bound, "value_and_gradient") else _Vector)(bound, shape)


def bound(f: Any, args: tuple, start: Array) -> Any:
    module = module_of(f, (start[()], *args))
    if portable.is_generated(module):
        return portable.bind(module, *args)
    return module.bind(*args) if hasattr(module, "bind") else module


def module_of(f: Any, example: tuple) -> Any:
    if is_module(f):
        require_first_argument(f)
        return f
    module, notices = compiled(_as_function(f), example)
    for notice in notices:
        warnings.warn(notice, stacklevel=9)
    return module


def _as_function(f: Any) -> Any:
    """A matrix's own `dot` is a function with data, which the tracer must see."""
    if inspect.isbuiltin(f) and isinstance(owner := f.__self__, np.ndarray) and f.__name__ == "dot":
        return lambda x: np.dot(owner, x)
    return f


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


def require_first_argument(module: Any) -> None:
    if stated := re.match(r"Exact derivatives of .* with respect to (.*)\.$", module.__doc__ or ""):
        first = next(iter(inspect.signature(module.value).parameters))
        if stated[1] != first:
            problem = f"this module has derivatives for {stated[1]}, but an optimizer varies its first argument alone"
            raise AdgenError(problem, remedy="Compile a function that takes all its parameters as one vector.")

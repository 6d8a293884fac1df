"""Exact first and second derivatives of any plain function, by running it on numbers that carry them.

It shares nothing with adgen: NumPy itself does the looping, the aliasing and the mutation, on arrays of objects.
"""

import math
import operator
import types

import numpy as np


class Jet:
    closest_call = math.inf  # how near any comparison has come to a tie, where the derivative jumps

    def __init__(self, value, gradient=0.0, hessian=0.0):
        self.value, self.gradient, self.hessian = float(value), gradient, hessian

    def _chain(self, value, slope, curvature):
        square = np.multiply.outer(self.gradient, self.gradient)
        return Jet(value, slope * self.gradient, slope * self.hessian + curvature * square)

    def __add__(self, other):
        if isinstance(other, np.ndarray):
            return NotImplemented
        other = lift(other)
        return Jet(self.value + other.value, self.gradient + other.gradient, self.hessian + other.hessian)

    def __mul__(self, other):
        if isinstance(other, np.ndarray):
            return NotImplemented
        other = lift(other)
        cross = np.multiply.outer(self.gradient, other.gradient)
        cross = cross + cross.T if np.ndim(cross) == 2 else 0.0
        gradient = self.gradient * other.value + self.value * other.gradient
        return Jet(self.value * other.value, gradient, self.hessian * other.value + self.value * other.hessian + cross)

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self):
        return self * -1.0

    def __sub__(self, other):
        return self + -other

    def __rsub__(self, other):
        return -self + other

    def __pow__(self, power):
        x = self.value
        return self._chain(x**power, power * x ** (power - 1), power * (power - 1) * x ** (power - 2))

    def __truediv__(self, other):
        return NotImplemented if isinstance(other, np.ndarray) else self * lift(other) ** -1

    def __rtruediv__(self, other):
        return self**-1 * other

    def __abs__(self):
        return self if self > 0 else -self

    def sin(self):
        return self._chain(math.sin(self.value), math.cos(self.value), -math.sin(self.value))

    def tanh(self):
        t = math.tanh(self.value)
        return self._chain(t, 1 - t * t, -2 * t * (1 - t * t))

    def log(self):
        return self._chain(math.log(self.value), 1 / self.value, -1 / self.value**2)

    def _compare(self, other, test):
        if isinstance(other, np.ndarray):
            return NotImplemented
        other = lift(other)
        if (
            np.any(self.gradient != other.gradient)
            or np.any(self.hessian != other.hessian)
            or self.value != other.value
        ):
            Jet.closest_call = min(Jet.closest_call, abs(self.value - other.value))
        return test(self.value, other.value)


for _test in (operator.lt, operator.le, operator.gt, operator.ge):
    setattr(Jet, f"__{_test.__name__}__", lambda self, other, test=_test: self._compare(other, test))


def lift(number):
    return number if isinstance(number, Jet) else Jet(number)


def _lifted(thing):
    return np.frompyfunc(lift, 1, 1)(thing)


def _numpy_for_jets():
    shim = types.SimpleNamespace(**vars(np))
    shim.zeros = lambda shape: _lifted(np.zeros(shape))
    shim.array = lambda items: _lifted(np.array(items, dtype=object))
    for name in ("sin", "tanh", "log"):
        setattr(shim, name, lambda x, name=name: np.frompyfunc(lambda item: getattr(lift(item), name)(), 1, 1)(x))
    return shim


def derivatives(source, theta, *data):
    """The value, gradient and Hessian of `objective` in the source, and how near the run came to a kink."""
    namespace = {"np": _numpy_for_jets()}
    exec(source.replace("import numpy as np", ""), namespace)
    count, Jet.closest_call = len(theta), math.inf
    seeds = np.array([Jet(x, unit, np.zeros((count, count))) for x, unit in zip(theta, np.eye(count))])
    data = [_lifted(part) if np.asarray(part).dtype == float else np.copy(part) for part in data]
    result = lift(namespace["objective"](seeds, *data))
    return result.value, result.gradient + np.zeros(count), result.hessian + np.zeros((count, count)), Jet.closest_call

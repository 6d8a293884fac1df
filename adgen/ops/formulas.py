"""Derivatives of elementwise functions from their SymPy formulas, as steps on the tape."""

import functools
import math
from collections.abc import Callable
from typing import Any

import sympy

from adgen.tape import REGISTRY, Value, literal

SYMBOLS = sympy.symbols("x y", real=True)
_RESULT = sympy.Symbol("result")
_NAMES = {"asin": "arcsin", "acos": "arccos", "atan": "arctan"}


def partials_of(formula: str, arity: int) -> tuple[Callable[..., Value], ...]:
    expression = sympy.sympify(formula, locals={symbol.name: symbol for symbol in SYMBOLS})
    symbols = SYMBOLS[:arity]

    def partial(symbol: Any) -> Callable[..., Value]:
        derivative = expression.diff(symbol).subs(expression, _RESULT)
        return lambda *values: _record(derivative, dict(zip([*symbols, _RESULT], values)))

    return tuple(map(partial, symbols))


def _record(expression: Any, values: dict[Any, Value]) -> Value:
    def record(part: Any) -> Value:
        return _record(part, values)

    if expression in values:
        return values[expression]
    if expression is sympy.pi:
        return literal(math.pi, "np.pi")
    if expression.is_Number:
        return literal(int(expression) if expression.is_Integer else float(expression))
    numerator, denominator = sympy.fraction(expression)
    if denominator != 1:
        return record(numerator) / record(denominator)
    if expression.is_Add:
        return functools.reduce(lambda a, b: a + b, map(record, expression.as_ordered_terms()))
    if expression.is_Mul:
        return functools.reduce(lambda a, b: a * b, map(record, expression.as_ordered_factors()))
    if expression.is_Pow:
        base, exponent = expression.args
        return REGISTRY["sqrt"](record(base)) if exponent == sympy.S.Half else record(base) ** record(exponent)
    name = expression.func.__name__
    return REGISTRY[_NAMES.get(name, name)](*map(record, expression.args))

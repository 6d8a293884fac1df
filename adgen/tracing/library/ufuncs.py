"""NumPy's elementwise functions, with their methods."""

import ast
from collections.abc import Callable
from typing import Any

import numpy as np

from adgen.ops import arithmetic, indexing, logic
from adgen.ops.elementwise import Elementwise
from adgen.ops.shaping import aligned
from adgen.tape import REGISTRY
from adgen.tape.control import as_kind
from adgen.tracing import arrays, calls, iteration, operators
from adgen.tracing.context import load, store
from adgen.tracing.held import Held, Native, Slot
from adgen.tracing.iteration import ONE, ZERO
from adgen.tracing.library import native
from adgen.tracing.library.reductions import log_sum_exp

_SAME_NAME = (
    "add subtract multiply divide negative power floor_divide remainder less less_equal greater greater_equal equal "
    "not_equal isnan isinf isfinite logical_and logical_or logical_not maximum minimum absolute"
).split()
# The ufuncs whose reductions and scans have functions of their own.
_REDUCTIONS = {
    "add": "sum",
    "multiply": "prod",
    "maximum": "max",
    "minimum": "min",
    "logical_and": "all",
    "logical_or": "any",
}
_SCANS = {"add": "cumsum", "multiply": "cumprod"}


def _register(name: str, op: Elementwise) -> None:
    if op.arity == 1:
        native(name)(lambda x, /: operators.elementwise(op, x))
    elif op.arity == 2:
        native(name)(lambda x, y, /: operators.elementwise(op, x, y))
    else:
        native(name)(lambda x, y, z, /: operators.elementwise(op, x, y, z))


for _op in list(REGISTRY.values()):
    if isinstance(_op, Elementwise) and (_op.library or _op.name in _SAME_NAME):
        _register(_op.library or f"numpy.{_op.name}", _op)
native("numpy.fabs")(lambda x, /: operators.elementwise(lambda value: logic.ABSOLUTE(as_kind(value, "float")), x))
native("numpy.positive", "numpy.conjugate", "numpy.real")(lambda x, /: operators.unary(ast.UAdd, x))
native("numpy.square")(lambda x, /: operators.elementwise(lambda value: value**2, x))
native("numpy.float_power")(
    lambda x, y, /: operators.elementwise(lambda a, b: arithmetic.POWER(as_kind(a, "float"), b), x, y)
)
native("numpy.logical_xor")(lambda x, y, /: operators.elementwise(lambda a, b: logic.NOT_EQUAL(~a, ~b), x, y))
native("numpy.invert")(lambda x, /: operators.unary(ast.Invert, x))
native("numpy.bitwise_and")(lambda x, y, /: operators.binary(ast.BitAnd, x, y))
native("numpy.bitwise_or")(lambda x, y, /: operators.binary(ast.BitOr, x, y))


@native("numpy.where")
def where(condition: Held, *sides: Held) -> Held:
    if not sides:
        return calls.call(np.nonzero, (condition,), {})
    x, y = sides
    return arrays.hold(logic.WHERE(*map(arrays.value_of, (condition, x, y))))


def _methods(name: str) -> None:
    function = getattr(np, name)

    def apply(x: Held, y: Held) -> Held:
        return calls.call(function, (x, y), {})

    def outer(x: Held, y: Held, /) -> Held:
        a, b = arrays.value_of(x), arrays.value_of(y)
        return apply(arrays.hold(aligned(a, range(a.rank, a.rank + b.rank))), arrays.hold(b))

    def at(target: Held, index: Held, values: Held, /) -> None:
        if name in ("add", "subtract"):
            return arrays.set_item(
                target, index, values if name == "add" else operators.unary(ast.USub, values), indexing.add_at
            )
        positions = calls.call(np.broadcast_arrays, (*(index if isinstance(index, tuple) else [index]), values), {})

        def one(row: tuple) -> None:
            arrays.set_item(target, row[:-1], apply(arrays.get_item(target, row[:-1]), row[-1]))

        columns = [iteration.items_of(arrays.reshaped(column, [-1])) for column in iteration.unpack(positions)]
        return iteration.for_each(iteration.zipped(columns), one)

    def scan(array: Held, axis: Held, each: Callable[[Any, Held], Any]) -> Held:
        rows = calls.call(np.moveaxis, (array, axis, ZERO), {})
        so_far = Slot(arrays.hold(arrays.value_of(arrays.get_item(rows, ZERO))), "so_far")

        def step(position: Any) -> None:
            store(so_far, apply(load(so_far), arrays.get_item(rows, position)))
            each(position, load(so_far))

        iteration.for_each(iteration.range_of(ONE, calls.call(len, (rows,), {})), step)
        return load(so_far)

    def reduce(array: Held, axis: Held = ZERO, **options: Held) -> Held:
        if name in _REDUCTIONS:
            return calls.call(getattr(np, _REDUCTIONS[name]), (arrays.as_array(array), axis), options)
        if name == "logaddexp":
            return calls.call(log_sum_exp, (array, axis), options)
        return calls.call(_reduce_without_options, (array, axis, Native(scan)), options)

    def accumulate(array: Held, axis: Held = ZERO) -> Held:
        if name in _SCANS:
            return calls.call(getattr(np, _SCANS[name]), (arrays.as_array(array), axis), {})
        result = arrays.hold(arrays.value_of(array))
        rows = calls.call(np.moveaxis, (result, axis, ZERO), {})
        scan(array, axis, lambda position, row: arrays.set_item(rows, position, row))
        return result

    for method in (outer, at, reduce, accumulate):
        native(f"numpy.{name}.{method.__name__}")(method)


@native()
def _reduce_without_options(array: Held, axis: Held, scan: Held) -> Held:
    if axis is None:
        array, axis = arrays.reshaped(array, [-1]), ZERO
    return scan.run(array, axis, lambda *_: None)


for _name in (
    "add subtract multiply divide power maximum minimum fmax fmin hypot logaddexp logaddexp2 arctan2 equal "
    "not_equal less less_equal greater greater_equal logical_and logical_or"
).split():
    _methods(_name)

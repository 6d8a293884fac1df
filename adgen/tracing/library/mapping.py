"""Applying a function of the user's to each entry or each row."""

import functools
import math
from typing import Any

import numpy as np

from adgen.tape import literal
from adgen.tracing import arrays, calls, operators, passive
from adgen.tracing.activity import is_varied
from adgen.tracing.context import refusal, tracer
from adgen.tracing.held import Held, Opaque, Partial
from adgen.tracing.library import composite, native, stands_in
from adgen.tracing.library.arguments import axis_number, ensure
from adgen.tracing.library.intrinsics import unsupported


@native(takes_data=True)
def _of_one_kind(function: Held, /, *args: Held, **kwargs: Held) -> Held:
    """A call whose first result gives NumPy the type of all: after an integer, it would truncate the rest."""
    before = tracer().mixed_kinds
    result = operators.plain(calls.call(function, args, kwargs))
    if tracer().mixed_kinds > before:
        remedy = "Write 0.0 for 0 and so on in the function, or give np.vectorize otypes=[float]."
        raise refusal("NumPy truncates all results if the first is an integer, which this one may be", remedy)
    tracer().kinds_matter |= not is_varied(result)
    return arrays.hold(arrays.value_of(result))


@native(takes_data=True)
def _is_numeric(held: Held) -> Held:
    thing = passive.example(held) if isinstance(held, Opaque) else held if isinstance(held, str) else 0
    return literal(np.asarray(thing).dtype.kind in "biuf")


def _vectorized(function: Any, gives_floats: Any, /, *args: Any) -> Any:
    shape = np.broadcast_arrays(*[arg if _is_numeric(arg) else np.zeros(np.shape(arg)) for arg in args])[0].shape
    arguments = [np.broadcast_to(arg, shape) for arg in args]
    ensure(gives_floats or math.prod(shape) > 0, "cannot call `vectorize` on size 0 inputs unless `otypes` is set")
    rows = zip(*[np.ravel(argument) for argument in arguments])
    results = np.array([float(function(*row)) if gives_floats else _of_one_kind(function, *row) for row in rows])
    if results.ndim != 1:
        unsupported("a vectorised function with several results")
    return results.reshape(shape)


@stands_in
def _vectorize_object(thing: Any) -> Any:
    if type(thing) is not np.vectorize or thing.signature or thing.excluded:
        return None
    if thing.otypes is not None and list(thing.otypes) not in (["d"], [np.dtype(float)]):
        return None
    return functools.partial(_vectorized, thing.pyfunc, thing.otypes is not None)


@native("numpy.vectorize")
def vectorize(pyfunc: Held, otypes: Held = None) -> Held:
    types = arrays.constant(otypes, "otypes")
    if types is not None and [np.dtype(one) for one in types] != [np.dtype(float)]:
        raise refusal("adgen takes np.vectorize with otypes=[float] or without otypes")
    return Partial(_vectorized, (pyfunc, arrays.value_of(types is not None)))


@composite("numpy.apply_along_axis", takes_data=True)
def apply_along_axis(func1d: Any, axis: Any, arr: Any, *args: Any, **kwargs: Any) -> Any:
    arr = np.asarray(arr)
    axis = axis_number(axis, arr.ndim)
    results = _each_row(lambda row: _of_one_kind(func1d, row, *args, **kwargs), np.moveaxis(arr, axis, -1))
    own = range(arr.ndim - 1, np.ndim(results))
    return np.moveaxis(results, tuple(own), tuple([axis + k for k in range(len(own))]))


def _each_row(function: Any, rows: Any) -> Any:
    if rows.ndim == 1:
        return function(rows)
    ensure(len(rows) > 0, "Cannot apply_along_axis when any iteration dimensions are 0")
    return np.array([_each_row(function, row) for row in rows])

"""Python's built-in functions, and their close kin such as `functools.reduce`."""

import ast
import numbers
import sys
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from adgen.ops import functions, logic
from adgen.ops.arithmetic import CAST
from adgen.tape import TypeMismatch, Value, literal
from adgen.tape.control import as_kind
from adgen.tracing import (
    arrays,
    attributes,
    calls,
    dicts,
    errors,
    flow,
    iteration,
    labels,
    lists,
    operators,
    outside,
    passive,
    sparse,
)
from adgen.tracing.context import load, refusal, store, tracer
from adgen.tracing.frames import FALSE, TRUE
from adgen.tracing.held import (
    UNDEFINED,
    Array,
    Closure,
    Generator,
    Held,
    Instance,
    Items,
    Native,
    Opaque,
    Partial,
    Slot,
    TracedDict,
    TracedList,
)
from adgen.tracing.iteration import ONE, ZERO, for_each, items_of
from adgen.tracing.library import native


@native("builtins.len", takes_data=True)
def length(held: Held) -> Held:
    if isinstance(held, Opaque):
        return passive.run("len({})", held, is_accessor=True)
    if isinstance(held, Instance):
        return calls.call(attributes.attribute(held, "__len__"), (), {})
    return iteration.length_of(items_of(arrays.as_array(held) if isinstance(held, Array) else held))


native("builtins.range", "numba.prange", takes_data=True)(iteration.range_of)


@native("builtins.enumerate", takes_data=True)
def enumerated(iterable: Held, start: Held = ZERO) -> Items:
    items = items_of(iterable)
    count = iteration.length_of(items)
    return iteration.iterator(
        iteration.counted(count, lambda i: (i + start, iteration.nth(items, i)), items.must_unroll)
    )


@native("builtins.zip", takes_data=True)
def zipped(*iterables: Held, strict: Held = FALSE) -> Items:
    return iteration.iterator(iteration.zipped([items_of(iterable) for iterable in iterables], arrays.constant(strict)))


@native("builtins.reversed", takes_data=True)
def backwards(iterable: Held) -> Items:
    items = items_of(iterable)
    return iteration.iterator(replace(items, backwards=not items.backwards))


@native("builtins.map", takes_data=True)
def mapped(function: Held, *iterables: Held) -> Generator:
    rows = zipped(*iterables)
    return Generator(lambda consume: for_each(rows, lambda row: consume(calls.call(function, row, {})), is_brief=True))


@native("builtins.filter", takes_data=True)
def filtered(function: Held, iterable: Held) -> Generator:
    def run(consume: Callable[[Held], None]) -> None:
        def body(item: Held) -> None:
            verdict = item if function is None else calls.call(function, (item,), {})
            flow.branch(operators.truth(verdict), lambda: consume(item), list)

        for_each(iterable, body, is_brief=True)

    return Generator(run)


@native("builtins.list")
def as_list(iterable: Held = ()) -> TracedList:
    return lists.copied(iterable)


@native("builtins.tuple")
def as_tuple(iterable: Held = ()) -> Held:
    items = lists.copied(iterable)
    content = lists.content_of(items)
    if isinstance(content, Value) and content.type.is_differentiable:
        return items  # only as an index does a tuple differ from a list that nothing changes
    return content if isinstance(content, tuple) else iteration.unpack(items)


@native("builtins.dict")
def as_dict(source: Held = (), /, **items: Held) -> Held:
    made = dicts.from_pairs(source)
    for key, item in items.items():
        attributes.set_item(made, key, item)
    return made


native("builtins.iter", takes_data=True)(lambda iterable: iteration.iterator(items_of(iterable)))
native("builtins.slice")(lambda *bounds: slice(*bounds))


def _folded(iterable: Held, start: Held, step: Callable[[Held, Held], Held], name: str | None = None) -> Held:
    result = Slot(start, name)
    for_each(iterable, lambda item: store(result, step(load(result), item)), is_brief=True)
    return load(result)


@native("builtins.sum", "math.fsum")
def summed(iterable: Held, start: Held = ZERO) -> Held:
    if isinstance(iterable, Array):
        return operators.binary(ast.Add, start, calls.call(np.sum, (arrays.as_array(iterable), ZERO), {}))
    return _folded(iterable, start, lambda total, item: operators.binary(ast.Add, _counted(total), item), "total")


def _counted(total: Held) -> Held:
    return as_kind(total, "int") if isinstance(total, Value) and total.kind == "bool" else total


@native("math.prod")
def product(iterable: Held, *, start: Held = ONE) -> Held:
    return _folded(iterable, start, lambda so_far, item: operators.binary(ast.Mult, so_far, item), "product")


@native("functools.reduce")
def reduced(function: Held, iterable: Held, initial: Held = UNDEFINED) -> Held:
    if initial is UNDEFINED:
        items = lists.copied(iterable)
        initial, iterable = lists.get_item(items, ZERO), lists.get_item(items, slice(ONE, None))
    return _folded(iterable, initial, lambda so_far, item: calls.call(function, (so_far, item), {}))


def _extreme(op: Any, beats: type) -> Callable[..., Held]:
    def extreme(*args: Held, key: Held = None, default: Held = UNDEFINED) -> Held:
        def better(best: Held, item: Held) -> Held:
            if key is None:
                first, second = calls.number_of(best), calls.number_of(item)
                tracer().mixed_kinds += first.kind != second.kind
                return op(first, second)
            wins = operators.binary(beats, calls.call(key, (item,), {}), calls.call(key, (best,), {}))
            return flow.choose(operators.truth(wins), lambda: item, lambda: best)

        iterable = args if len(args) > 1 else args[0] if isinstance(args[0], Array) else lists.copied(args[0])
        items = items_of(iterable)
        rest = replace(items, bounds=(ONE, items.bounds[1], ONE))

        def otherwise() -> Held:
            return errors.fail(ValueError, "the sequence is empty") if default is UNDEFINED else default

        return flow.choose(items.bounds[1] > 0, lambda: _folded(rest, items.at(ZERO), better, "best"), otherwise)

    return extreme


native("builtins.max")(_extreme(logic.LARGER, ast.Gt))
native("builtins.min")(_extreme(logic.SMALLER, ast.Lt))


def _quantifier(wanted: bool, numpy_version: Any) -> Callable[[Held], Held]:
    def quantify(iterable: Held) -> Held:
        if isinstance(iterable, Array):
            return calls.call(numpy_version, (iterable,), {})
        going = Slot(TRUE, "undecided")
        test = lambda item: store(going, ~operators.truth(item) if wanted else operators.truth(item))  # noqa: E731
        for_each(iterable, test, going, is_brief=True)
        return ~load(going) if wanted else load(going)

    return quantify


native("builtins.any")(_quantifier(True, np.any))
native("builtins.all")(_quantifier(False, np.all))
native("builtins.abs", "operator.abs")(lambda x: operators.elementwise(logic.ABSOLUTE, x))
native("builtins.bool", takes_data=True)(lambda x=FALSE: operators.truth(x))
native("builtins.pow", "operator.pow")(lambda x, y: operators.binary(ast.Pow, x, y))
native("builtins.divmod")(lambda x, y: (operators.binary(ast.FloorDiv, x, y), operators.binary(ast.Mod, x, y)))
native("operator.neg")(lambda x: operators.unary(ast.USub, x))
for _kind, (_symbol, _method, _op) in operators.OPERATORS.items():
    native(f"operator.__{_method}__", f"operator.{_method}")(lambda a, b, kind=_kind: operators.binary(kind, a, b))


@native("builtins.float")
def as_float(x: Held = ZERO) -> Value:
    return outside.number(float(x)) if isinstance(x, str) else as_kind(calls.number_of(x), "float")


@native("builtins.int", "math.trunc", "operator.index")
def as_int(x: Held = ZERO) -> Value:
    return CAST(calls.number_of(x), kind="int")


native("math.floor")(lambda x: as_int(functions.FLOOR(calls.number_of(x))))
native("math.ceil")(lambda x: as_int(functions.CEIL(calls.number_of(x))))


@native("builtins.round")
def rounded(number: Held, ndigits: Held = None) -> Held:
    if ndigits is None:
        return as_int(functions.RINT(calls.number_of(number)))
    return calls.call(np.round, (number, ndigits), {})


@native("builtins.sorted")
def in_order(iterable: Held, *, reverse: Held = FALSE) -> TracedList:
    array = arrays.as_array(lists.copied(iterable))
    if arrays.read(array).rank != 1:
        raise TypeMismatch("adgen sorts numbers only")
    result = arrays.get_item(array, calls.call(np.argsort, (array,), {}))
    return lists.copied(arrays.get_item(result, slice(None, None, literal(-1))) if arrays.constant(reverse) else result)


def _stands_for(held: Held) -> type | None:
    """The library's class that an object of ours takes the place of."""
    return getattr(held.type, "stands_for", None) if isinstance(held, Instance) else None


def _python_type(held: Held) -> tuple[type, ...]:
    if isinstance(held, Value):
        passive.keep_as_object(held)
        tracer().kinds_matter |= held.kind == "int" and not held.is_literal
        return {"float": (np.float64,), "int": (int, np.int64), "bool": (bool, np.bool_)}[held.kind]
    if isinstance(held, Array) and held.labels:
        return (getattr(sys.modules["pandas"], "Series" if arrays.read(held).rank == 1 else "DataFrame"),)
    if isinstance(held, Closure | Partial | Native):
        return (type(lambda: None),)
    if sparse.is_traced(held):
        raise refusal("adgen does not track the class of a sparse matrix", "Ask scipy.sparse.issparse.")
    if original := _stands_for(held):
        return (original,)
    known = {Array: np.ndarray, TracedList: list, TracedDict: dict, Items: range}
    return (held.type if isinstance(held, Instance) else known.get(type(held), type(held)),)


@native("builtins.isinstance")
def is_instance(held: Held, kinds: Held) -> Value:
    if sparse.is_traced(held) and (verdict := sparse.is_instance(held, kinds)):
        return verdict
    return literal(any(issubclass(kind, kinds) for kind in _python_type(held)))


native("builtins.type")(lambda held: _python_type(held)[0])
native("numpy.isscalar")(lambda held: is_instance(held, numbers.Number | str | np.generic))


@native("builtins.hasattr")
def has_attribute(held: Held, name: str) -> Value:
    is_labelled = labels.is_table(held) or (isinstance(held, Array) and held.labels)
    if is_labelled and not name.startswith("__") and not hasattr(_python_type(held)[0], name):
        raise refusal(f"adgen does not know whether this pandas object has the label {name}", "Read it directly.")
    if original := _stands_for(held):
        return literal(name in dir(original))
    if isinstance(held, Instance) and held.original is not None:
        return literal(hasattr(held.original, name))
    if isinstance(held, Instance | Value | Array | TracedList | TracedDict | Closure | Partial | Native):
        return literal(name in dir(_python_type(held)[0]) or (isinstance(held, Instance) and name in load(held.slot)))
    return literal(hasattr(held, name))


@native("builtins.getattr")
def get_attribute(held: Held, name: str, default: Held = UNDEFINED) -> Held:
    return attributes.attribute(held, name) if default is UNDEFINED or has_attribute(held, name).literal else default


native("builtins.callable")(lambda held: has_attribute(held, "__call__"))
native("builtins.setattr")(attributes.set_attribute)
native("functools.partial", takes_data=True)(lambda function, /, *args, **kwargs: Partial(function, args, kwargs))
native("functools.wraps")(lambda *_, **__: Native(lambda function: function))
native("typing.cast", takes_data=True)(lambda _, held: held)

"""The standard library's `copy`, `itertools` and `math`."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from adgen.ops import functions, logic
from adgen.tape import REGISTRY, TypeMismatch, Value, literal
from adgen.tape.control import as_kind
from adgen.tracing import (
    arrays,
    calls,
    dicts,
    iteration,
    lists,
    outside,
    passive,
)
from adgen.tracing.activity import is_varied
from adgen.tracing.context import load, refusal, tracer
from adgen.tracing.held import (
    Array,
    Generator,
    Held,
    Instance,
    Items,
    Opaque,
    Optional,
    TracedDict,
    TracedList,
)
from adgen.tracing.iteration import ONE, ZERO, for_each, items_of
from adgen.tracing.library import native
from adgen.tracing.library.python import as_float


def _copy(held: Held, part: Callable[[Held], Held]) -> Held:
    if isinstance(held, Array):
        return arrays.hold(arrays.read(held), held.labels)
    if isinstance(held, TracedList):
        content = lists.content_of(held)
        return lists.new_list(tuple(map(part, content))) if isinstance(content, tuple) else lists.copied(held)
    if isinstance(held, TracedDict):
        return dicts.new_dict({key: part(item) for key, item in load(held.slot).items()})
    if isinstance(held, Instance | Opaque | Optional):
        raise refusal(f"adgen cannot copy {passive.describe(held)}")
    return tuple(map(part, held)) if type(held) is tuple else held


@native("copy.deepcopy")
def deep_copy(held: Held) -> Held:
    return _copy(held, deep_copy)


native("copy.copy")(lambda held: _copy(held, lambda item: item))


@native("itertools.product", takes_data=True)
def cartesian(*iterables: Held, repeat: Held = ONE) -> Generator:
    factors = [items_of(iterable) for iterable in iterables] * arrays.constant(repeat)

    def run(consume: Callable[[Held], None], chosen: tuple = ()) -> None:
        if len(chosen) == len(factors):
            return consume(chosen)
        return for_each(factors[len(chosen)], lambda item: run(consume, (*chosen, item)))

    return Generator(run)


@native("itertools.combinations", takes_data=True)
def combinations(iterable: Held, r: Held) -> Generator:
    items, count = items_of(iterable), arrays.constant(r)

    def run(consume: Callable[[Held], None], start: Value = ZERO, chosen: tuple = ()) -> None:
        if len(chosen) == count:
            return consume(chosen)
        positions = replace(iteration.range_of(start, iteration.length_of(items)), must_unroll=items.must_unroll)
        return for_each(positions, lambda at: run(consume, at + 1, (*chosen, iteration.nth(items, at))))

    return Generator(run)


@native("itertools.pairwise", takes_data=True)
def pairwise(iterable: Held) -> Items:
    items = items_of(iterable)
    count = logic.LARGER(iteration.length_of(items) - 1, 0)
    return iteration.counted(count, lambda i: (iteration.nth(items, i), iteration.nth(items, i + 1)), items.must_unroll)


@native("itertools.chain", takes_data=True)
def chain(*iterables: Held) -> Generator:
    def run(consume: Callable[[Held], None]) -> None:
        for iterable in iterables:
            for_each(iterable, consume)

    return Generator(run)


native("itertools.count")(lambda start=ZERO: iteration.range_of(start, literal(2**62)))


def _math_function(name: str, op: str) -> None:
    def apply(*args: Held) -> Value:
        values = [calls.number_of(arg) for arg in args]
        if name == "log" and len(values) == 2:
            return apply(values[0]) / apply(values[1])
        if len(values) != getattr(REGISTRY[op], "arity", 0):
            raise TypeMismatch(f"adgen does not support math.{name} with {len(values)} arguments")
        # Unlike NumPy's functions, these raise outside their domain.
        return REGISTRY[op](*(as_kind(value, "float") for value in values), math=name)

    native(f"math.{name}")(apply)


for _name in "exp expm1 exp2 log log1p log2 log10 sqrt cbrt sin cos tan sinh cosh tanh hypot erf erfc gamma".split():
    _math_function(_name, _name)
for _name in "sin cos tan tan2 sinh cosh tanh".split():
    _math_function(f"a{_name}", f"arc{_name}")
_math_function("lgamma", "gammaln")
native("math.pow")(lambda x, y: as_float(x) ** calls.number_of(y))
native("math.fabs")(lambda x: logic.ABSOLUTE(as_float(x)))
native("math.radians")(lambda x: as_float(x) * (math.pi / 180))
native("math.degrees")(lambda x: as_float(x) * (180 / math.pi))
native("math.copysign")(lambda x, y: calls.call(np.copysign, (as_float(x), y), {}))
for _test in (logic.ISNAN, logic.ISINF, logic.ISFINITE):
    native(f"math.{_test.name}")(lambda x, test=_test: test(calls.number_of(x)))


@native("math.factorial")
def factorial(n: Held) -> Value:
    count = calls.number_of(n)
    if count.is_literal:
        return outside.number(math.factorial(count.literal))
    if not tracer().in_loop and not is_varied(count):
        raise refusal("the exact factorial is an integer of any size")
    return functions.RINT(REGISTRY["gamma"](count + 1))

"""Calls of functions whose derivative the user has given."""

import functools
import inspect
from collections.abc import Sequence
from typing import Any

import numpy as np

from adgen.ops.host import PRIMITIVE, Rule
from adgen.ops.shaping import BROADCAST
from adgen.ops.sizes import shape_of
from adgen.tape import Block, Type, Value
from adgen.tape.control import as_kind
from adgen.tracing import arrays, audit, calls, outside, passive, spelling
from adgen.tracing.activity import is_varied
from adgen.tracing.context import Hints, Restart, Tracer, refusal, tracer
from adgen.tracing.held import Array, Held, Opaque, Slot, TracedList


def call(function: Any, args: tuple, kwargs: dict[str, Held]) -> Held:
    try:
        bound = inspect.signature(function).bind(*args, **kwargs)
    except TypeError as error:
        raise refusal(f"{function.__name__} is called wrongly: {error}", "Mend the call.") from None
    for name, parameter in bound.signature.parameters.items():
        if name not in bound.arguments and parameter.default is not parameter.empty:
            bound.arguments[name] = outside.wrap(parameter.default)
    args, kwargs = tuple(map(_as_input, bound.args)), bound.kwargs
    if not is_varied((args, kwargs)):
        return passive.call(function, args, kwargs)
    if is_varied(kwargs) or any(is_varied(arg) and not isinstance(arg, Value | Array) for arg in args):
        problem = f"{function.__name__} takes what depends on the parameters only as numbers and arrays, by position"
        raise refusal(problem, "Pass them that way.")
    spelled = spelling.Spelling()
    # One input for each argument, even where two are the same value.
    places = [place for place, arg in enumerate(args) if isinstance(arg, Value | Array | Opaque)]
    spelled.inputs = [
        arrays.load(args[k].slot) if isinstance(args[k], Opaque) else arrays.value_of(args[k]) for k in places
    ]
    spelled.holders = [None] * len(places)
    texts = [f"_{places.index(place)}" if place in places else spelled.of(arg) for place, arg in enumerate(args)]
    source = f"{spelled.of(function)}({', '.join([*texts, spelled.arguments((), kwargs)]).rstrip(', ')})"
    trial = passive.Trial(source, spelled, 1, is_pure=False)
    if (
        trial.changed
        or not trial.is_repeatable
        or not outside.type_of(trial.results[0])
        or len(spelled.inputs) > len(places)
    ):
        problem = f"the primitive {function.__name__} must return one number or array, and change and remember nothing"
        raise refusal(problem, "Split it into primitives that each return one array.")
    examples = [trial.results[0], *trial.inputs]
    rule = Rule(function.__name__, functools.partial(_trace_rule, tracer(), function, args, places, examples))
    hints = np.shape(trial.results[0])
    return arrays.hold(PRIMITIVE(*spelled.inputs, source=source, names=trial.names, rule=rule, hints=hints))


def _as_input(held: Held) -> Held:
    return arrays.as_array(held) if isinstance(held, TracedList) else held


def _trace_rule(
    parent: Tracer, function: Any, args: tuple, places: list[int], examples: list[Any], types: Sequence[Type]
) -> Block:
    """A block from the result, the inputs and the float inputs' tangents to the result's tangent."""
    hints = Hints()
    while True:
        with Tracer(hints) as state:
            state.globals, state.origin = parent.globals, parent.origin
            try:
                return _rule_block(state, function, args, places, examples, types)
            except Restart:
                continue


def _rule_block(
    state: Tracer, function: Any, args: tuple, places: list[int], examples: list[Any], types: Sequence[Type]
) -> Block:
    def param(type: Type, example: Any, is_varied: bool) -> Held:
        value = state.param(type)
        state.examples.given[value] = example
        if is_varied:
            state.varied.add(value)
        return arrays.hold(value) if type.is_numeric else Opaque(Slot(value))

    varied = [True, *(args[place] is not None and type.kind == "float" for place, type in zip(places, types[1:]))]
    result, *inputs = (param(*triple) for triple in zip(types, examples, varied))
    given, tangents = list(args), [None] * len(args)
    for place, held, type, example in zip(places, inputs, types[1:], examples[1:]):
        given[place] = held
        if type.kind == "float":
            tangents[place] = param(type, np.ones(np.shape(example))[()], True)
        elif type.is_numeric:
            tangents[place] = calls.call(np.zeros, (tuple(shape_of(arrays.value_of(held))),), {})
    tangent = arrays.value_of(calls.call(outside.wrap(function.adgen_jvp), (result, tuple(given), tuple(tangents)), {}))
    state.block.results = [BROADCAST(as_kind(tangent, "float"), *shape_of(arrays.value_of(result)))]
    floats = sum(type.kind == "float" for type in types[1:])
    audit.audit(state, state.block.params[-floats:])
    return state.block

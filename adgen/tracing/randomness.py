"""Random numbers from a generator that the function seeds itself, as in a simulated likelihood."""

import ast
from typing import Any

import numpy as np

from adgen.tape import literal
from adgen.tracing import calls, operators, outside, passive
from adgen.tracing.activity import is_varied
from adgen.tracing.context import load, tracer
from adgen.tracing.held import Held, Slot

_KEY = "NumPy's global random generator"
# NumPy draws these as location + scale * a standard draw, so their parameters can be taken outside.
_LOCATION_SCALE = {
    **dict.fromkeys(("normal", "logistic", "gumbel", "laplace"), ("loc", "scale")),
    "lognormal": ("mean", "sigma"),
    "uniform": ("low", "high"),
    "exponential": ("scale",),
}


def uses_global_generator(function: Any) -> bool:
    name = getattr(function, "__name__", None)
    return isinstance(name, str) and hasattr(np.random.RandomState, name) and getattr(np.random, name, None) is function


def call(function: Any, args: tuple, kwargs: dict[str, Held]) -> Held:
    """Once the function has seeded NumPy's global generator, that is a generator of the function's own."""
    state = tracer()
    if _KEY not in state.outside:
        slot = state.outside[_KEY] = Slot(outside.volatile(np.random.RandomState(0), _KEY, None), "generator")
        slot.serial = slot.initial.slot.serial = -1  # it is there before the call
    if function.__name__ == "seed":
        state.heap[state.outside[_KEY]] = passive.call(np.random.RandomState, args, kwargs)
        return None
    return draw(load(state.outside[_KEY]), function.__name__, args, kwargs)


def draw(generator: Held, method: str, args: tuple, kwargs: dict[str, Held]) -> Held:
    if method not in _LOCATION_SCALE or not is_varied((args, kwargs)):
        return passive.call(generator, args, kwargs, method=method)
    names = _LOCATION_SCALE[method]
    given = {**dict(zip((*names, "size"), args)), **kwargs}
    location, scale = (
        given.get(names[0], literal(0.0)) if len(names) > 1 else literal(0.0),
        given.get(names[-1], literal(1.0)),
    )
    scale = operators.binary(ast.Sub, scale, location) if method == "uniform" else scale
    size = given.get("size") or calls.call(np.shape, (operators.binary(ast.Add, location, scale),), {}) or None
    standard = passive.call(generator, (), {"size": size}, method="normal" if method == "lognormal" else method)
    drawn = operators.binary(ast.Add, location, operators.binary(ast.Mult, scale, standard))
    return calls.call(np.exp, (drawn,), {}) if method == "lognormal" else drawn

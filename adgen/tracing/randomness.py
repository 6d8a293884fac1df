"""NumPy's global generator. Once the function has seeded it, it is a generator of the function's own."""

from typing import Any

import numpy as np

from adgen.tracing import outside, passive
from adgen.tracing.context import load, tracer
from adgen.tracing.held import Held, Slot

_KEY = "NumPy's global random generator"


def uses_global_generator(function: Any) -> bool:
    name = getattr(function, "__name__", None)
    return isinstance(name, str) and hasattr(np.random.RandomState, name) and getattr(np.random, name, None) is function


def call(function: Any, args: tuple, kwargs: dict[str, Held]) -> Held:
    state = tracer()
    if _KEY not in state.outside:
        slot = state.outside[_KEY] = Slot(outside.volatile(np.random.RandomState(0), _KEY, None), "generator")
        slot.serial = slot.initial.slot.serial = -1  # it is there before the call
    if function.__name__ == "seed":
        state.heap[state.outside[_KEY]] = passive.call(np.random.RandomState, args, kwargs)
        return None
    return passive.call(load(state.outside[_KEY]), args, kwargs, method=function.__name__)

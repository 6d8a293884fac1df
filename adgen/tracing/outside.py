"""Objects from outside the function: globals, closure variables and defaults, frozen by value."""

import copy
import dataclasses
import enum
import functools
import inspect
import math
import types
from collections.abc import Hashable
from typing import Any

import numpy as np

from adgen.ops.host import FROZEN, VOLATILE
from adgen.ops.lists import ARRAY_TO_LIST
from adgen.tape import OBJECT, Type, Value, literal
from adgen.tracing import library, spelling
from adgen.tracing.context import tracer
from adgen.tracing.held import UNDEFINED, Array, Held, Instance, Opaque, Partial, Slot, TracedDict, TracedList
from adgen.tracing.sources import is_ours, is_users

KINDS = {"f": "float", "i": "int", "u": "int", "b": "bool"}
_LONG_SEQUENCE = 32
_FAMOUS = {math.pi: "np.pi", math.e: "np.e", np.euler_gamma: "np.euler_gamma"}


def type_of(thing: Any) -> Type | None:
    """The type of a plain real number or array."""
    if isinstance(thing, bool | int | float):
        return Type("bool" if isinstance(thing, bool) else "int" if isinstance(thing, int) else "float")
    if type(thing) in (np.ndarray, np.memmap) or isinstance(thing, np.generic):
        return Type(KINDS[thing.dtype.kind], thing.shape) if thing.dtype.kind in KINDS else None
    return None


def number(thing: Any, name: str | None = None) -> Value:
    plain = thing.item() if isinstance(thing, np.generic | np.ndarray) else thing
    if isinstance(plain, bool) or (isinstance(plain, int) and abs(plain) < 2**63):
        return literal(plain if isinstance(plain, bool) else int(plain))
    plain = float(plain)
    return literal(plain, _FAMOUS.get(plain) or (name if name and math.isfinite(plain) and plain else None))


def variable(key: Hashable, thing: Any, name: str, is_listed: bool = True) -> Slot:
    """The slot of a global, a closure variable or an attribute of an outside object."""
    state = tracer()
    if key not in state.outside:
        if key in state.hints.volatile and thing is not UNDEFINED:
            content = volatile(thing, name, None)
        else:
            content = wrap(thing, name if is_listed else None)
        state.outside[key] = Slot(content, name.rpartition(".")[2], outside=key)
    return state.outside[key]


def volatile(thing: Any, name: str, key: Hashable) -> Held:
    """State that may differ from call to call, which the result must not depend on."""
    state, type = tracer(), type_of(thing) or OBJECT
    with state.at_top():
        value = VOLATILE(type=type, name=name)
    state.examples.given[value] = thing
    if type.is_scalar:
        return value
    return (Array if type.is_numeric else Opaque)(Slot(value, name, outside=key))


def is_static(thing: Any) -> bool:
    """Whether a thing stands for itself."""
    plain = (
        enum.Enum
        | str
        | bytes
        | type
        | types.ModuleType
        | types.EllipsisType
        | np.dtype
        | np.ufunc
        | np.finfo
        | np.iinfo
    )
    return thing is None or thing is UNDEFINED or isinstance(thing, plain) or inspect.isroutine(thing)


def wrap(thing: Any, name: str | None = None, is_shared: bool = True) -> Held:
    """What the tracer holds for a Python object. A write to one that `is_shared` outlives the call."""
    state, type = tracer(), type_of(thing)
    if (
        callable(thing)
        and hasattr(thing, "__wrapped__")
        and not inspect.isfunction(thing)
        and not inspect.ismethod(thing)
    ):
        if hasattr(thing, "py_func") or hasattr(thing, "cache_info"):  # numba.njit, functools.cache
            return wrap(thing.__wrapped__)
    if inspect.ismethod(thing) and (is_users(thing.__func__) or is_ours(thing.__func__)):
        return Partial(thing.__func__, (wrap(thing.__self__, "self"),))
    if hasattr(thing, "__self__") and callable(thing) and not library.find(thing) and not spelling.path_to(thing):
        if not is_static(thing.__self__) and not spelling.path_to(thing.__self__):
            from adgen.tracing.attributes import attribute

            return attribute(wrap(thing.__self__, name), thing.__name__)
    if is_static(thing) and not type:
        return thing
    if type and type.is_scalar:
        _list_as_frozen(name)
        return number(thing, name and name.rpartition(".")[2])
    if id(thing) not in state.outside:
        # The thing is kept, so that its id is not used again.
        state.outside[id(thing)] = thing, _wrap_object(thing, name, id(thing) if is_shared else None)
    return state.outside[id(thing)][1]


def _list_as_frozen(name: str | None) -> None:
    if name:
        tracer().frozen[name] = None


def _wrap_object(thing: Any, name: str | None, key: Hashable) -> Held:
    def part(item: Any, suffix: Any = None) -> Held:
        if (kind := type_of(item)) and kind.is_scalar:
            _list_as_frozen(name)
            return number(item)
        return wrap(item, f"{name}.{suffix}" if name and isinstance(suffix, str) else name, key is not None)

    if key in tracer().hints.volatile:
        return volatile(thing, name or "a global", key)
    if isinstance(thing, functools.partial):
        keywords = {keyword: wrap(item, keyword) for keyword, item in thing.keywords.items()}
        return Partial(wrap(thing.func), tuple(map(part, thing.args)), keywords)
    if isinstance(thing, slice):
        return slice(*map(part, (thing.start, thing.stop, thing.step)))
    if isinstance(thing, tuple) and hasattr(thing, "_fields"):
        return type(thing)(*map(part, thing, thing._fields))
    if type(thing) in (tuple, list) and len(thing) <= _LONG_SEQUENCE or type(thing).__name__ == "_Prepared":
        items = tuple(map(part, thing))
        return type(thing)(items) if isinstance(thing, tuple) else _new_list(items, name, key)
    if type(thing) is list and all(type_of(item) in (Type("float"), Type("int")) for item in thing):
        with tracer().at_top():
            return _new_list(ARRAY_TO_LIST(_frozen(np.array(thing), name)), name, key)
    if isinstance(thing, dict) and len(thing) <= _LONG_SEQUENCE and all(isinstance(k, str | int) for k in thing):
        if not hasattr(thing, "__missing__"):
            return TracedDict(Slot({k: part(item, k) for k, item in thing.items()}, name, outside=key))
    if stand_in := library.stand_in_for(thing):
        return wrap(stand_in, name)
    if is_users(type(thing)) or is_ours(type(thing)) or isinstance(thing, types.SimpleNamespace):
        return Instance(type(thing), Slot({}), thing, name or "self")
    if type_of(thing):
        return Array(Slot(_frozen(thing, name), name, outside=key))
    if isinstance(thing, range | np.vectorize) or library.find(thing) or spelling.path_to(thing):
        return thing
    if dataclasses.is_dataclass(thing):
        return Instance(type(thing), Slot({}), thing, name or "self")
    return Opaque(Slot(_frozen(thing, name), name, outside=key))


def _new_list(content: Held, name: str | None, key: Hashable) -> TracedList:
    slot = Slot(content, name, outside=key)
    slot.is_list = True
    return TracedList(slot)


def _frozen(thing: Any, name: str | None) -> Value:
    type = type_of(thing)
    try:
        snapshot = np.array(thing, dtype=type.kind, order="C") if type else copy.deepcopy(thing)
    except (TypeError, copy.Error):
        snapshot = thing  # an open file, say; it is refused if the result needs it
    _list_as_frozen(name)
    with tracer().at_top():
        entry = spelling.define(snapshot, (name or "constant").rpartition(".")[2], value=snapshot)
        return FROZEN(type=type or OBJECT, names=(entry,))

"""`thing.name` and `thing[index]`, for reading and for writing."""

import functools
import inspect
import sys
import types
from typing import Any

import numpy as np

from adgen.ops.sizes import count_of, shape_of
from adgen.tape import TypeMismatch, Value, literal
from adgen.tracing import (
    arrays,
    calls,
    dicts,
    errors,
    iteration,
    labels,
    library,
    lists,
    operators,
    outside,
    passive,
    randomness,
    sparse,
    spelling,
)
from adgen.tracing.activity import is_varied
from adgen.tracing.context import checked, load, overwrite, refusal, store, tracer
from adgen.tracing.held import (
    UNDEFINED,
    Array,
    Held,
    Indexer,
    Instance,
    Items,
    Native,
    Opaque,
    Partial,
    Slot,
    TracedDict,
    TracedList,
)
from adgen.tracing.library import complexes
from adgen.tracing.sources import is_ours, is_users

# Methods of an array that are NumPy's function of the same name.
ARRAY_METHODS = frozenset(
    "all any argmax argmin argsort clip copy cumprod cumsum diagonal dot max mean min nonzero prod ravel repeat round "
    "searchsorted squeeze std sum swapaxes take trace var".split()
)
_MISSING = object()
_CODE = types.FunctionType | property | functools.cached_property | staticmethod | classmethod


def attribute(held: Held, name: str) -> Held:
    held = operators.plain(held)
    if isinstance(held, Array) and held.labels:
        return _of_pandas(held, name)
    if isinstance(held, Value | Array):
        return _of_array(held, name)
    if isinstance(held, Opaque):
        return _of_data(held, name)
    if isinstance(held, Instance):
        return _of_instance(held, name)
    if isinstance(held, TracedList | TracedDict):
        methods = lists.METHODS if isinstance(held, TracedList) else dicts.METHODS
        return Partial(Native(methods[name]), (held,)) if name in methods else _as_written(held, name)
    if isinstance(held, tuple) and isinstance(member := inspect.getattr_static(held, name, None), _CODE):
        if name not in ("_replace", "_asdict"):
            return _bound(member, held, type(held))
        fields = dict(zip(held._fields, held))  # type: ignore[attr-defined]
        return Native(held._replace if name == "_replace" else lambda: dicts.new_dict(fields))  # type: ignore[attr-defined]
    if held is None or not hasattr(held, name):
        if type(held).__module__.startswith("adgen."):
            raise TypeMismatch(f"adgen does not know the attribute {name} of {passive.describe(held)}")
        errors.fail(AttributeError, f"{passive.describe(held)} has no attribute {name}")
    thing = getattr(held, name)
    if isinstance(held, slice) and name in ("start", "stop", "step"):
        return thing
    if isinstance(held, tuple):
        return checked(thing) if name in getattr(held, "_fields", ()) else _as_written(held, name)
    if isinstance(held, types.ModuleType | type | types.FunctionType) and is_users(held):
        return load(outside.variable((id(vars(held)) if inspect.ismodule(held) else id(held), name), thing, name))
    return outside.wrap(thing)


def _as_written(held: Held, name: str) -> Partial:
    def run(owner: Held, *args: Held, **kwargs: Held) -> Held:
        return passive.call(owner, args, kwargs, method=name)

    return Partial(Native(run), (held,))


def _of_array(held: Held, name: str) -> Held:
    value = arrays.value_of(held)
    if name == "dtype":
        tracer().kinds_matter |= value.kind != "float"
        return np.dtype(value.kind)
    properties: dict[str, Any] = {
        "T": lambda: arrays.transposed(held, range(value.rank)[::-1]),
        "mT": lambda: arrays.transposed(held, [*range(value.rank - 2), value.rank - 1, value.rank - 2]),
        "shape": lambda: tuple(shape_of(value)),
        "ndim": lambda: literal(value.rank),
        "size": lambda: count_of(value),
        "real": lambda: held,
        "flat": lambda: _flat(held),
    }
    if name in properties:
        return properties[name]()
    method = getattr(np.ndarray, name, None)
    if method and library.find(method):
        return Partial(method, (held,))
    if name in ARRAY_METHODS:
        return Partial(getattr(np, name), (held,))
    return _as_written(held, name) if callable(method) else passive.run(f"{{}}.{name}", held)


def _flat(held: Held) -> Indexer:
    def put(index: Held, item: Held) -> None:
        entries = arrays.hold(arrays.value_of(arrays.reshaped(held, [-1])))
        arrays.set_item(entries, index, item)
        arrays.assign(held, arrays.value_of(arrays.reshaped(entries, shape_of(arrays.read(held)))))

    def get(index: Held) -> Held:
        return arrays.hold(arrays.value_of(arrays.get_item(arrays.reshaped(held, [-1]), index)))

    return Indexer(get, put)


def _of_pandas(held: Held, name: str) -> Held:
    if name == "values":
        return arrays.as_array(held)
    if name == "index":
        return Opaque(Slot(labels.of(held)))
    if name == "iloc":
        return Indexer(lambda index: labels.by_position(held, index))
    if name == "loc":
        return Indexer(lambda key: labels.by_position(held, labels.positions_of(held, key)))
    if name in ("shape", "ndim", "size"):
        return _of_array(arrays.as_array(held), name)
    if method := library.pandas_method(name):
        return Partial(method, (held,))
    if not hasattr(sys.modules["pandas"].Series, name) and arrays.value_of(held).rank == 1:
        return labels.get_item(held, name)
    raise refusal(f"adgen cannot differentiate through pandas' .{name}", "Convert with .to_numpy() first.")


def _of_data(held: Opaque, name: str) -> Held:
    thing = passive.example(held)
    member = inspect.getattr_static(type(thing), name, None)
    if is_users(type(thing)) and isinstance(member, types.FunctionType | property):
        is_same_class = passive.run(f"type({{}}).__name__ == {type(thing).__name__!r}", held, is_accessor=True)
        errors.require(is_same_class, TypeError, f"this module was generated for data of class {type(thing).__name__}")
        return _bound(member, held, type(thing))
    if name == "iloc" and passive.is_pandas(thing):
        return Indexer(lambda index: _by_position(held, index))
    if name == "loc" and labels.is_frame(held):
        return _rows_by_label(held)
    if not inspect.isroutine(getattr(thing, name, None)):
        return passive.run(f"{{}}.{name}", held, is_accessor=True)

    def run(owner: Opaque, *args: Held, **kwargs: Held) -> Held:
        if sparse.is_data(owner) and (is_varied((args, kwargs)) or any(map(sparse.is_traced, args))):
            return calls.call(attribute(sparse.traced(owner), name), args, kwargs)
        if is_varied(owner) or not is_varied((args, kwargs)):
            return passive.call(owner, args, kwargs, method=name)
        if isinstance(thing, np.random.Generator | np.random.RandomState):
            return randomness.draw(owner, name, args, kwargs)
        if labels.is_frame(owner) and name in ("assign", "apply"):
            return calls.call(attribute(labels.as_table(owner), name), args, kwargs)
        if passive.is_pandas(thing):
            return calls.call(_of_pandas(owner, name), args, kwargs)
        return passive.call(owner, args, kwargs, method=name)

    return Partial(Native(run), (held,))


def _rows_by_label(frame: Opaque) -> Indexer:
    def loc() -> Held:
        return passive.run("{}.loc", frame, is_accessor=True)

    def put(key: Held, item: Held) -> None:
        if is_varied(item):
            return labels.set_column(frame, key, item, through_loc=True)
        spelled = spelling.Spelling()
        passive.statements(f"{spelled.of(frame)}.loc[{spelled.of(key)}] = {spelled.of(item)}", spelled, 0, [frame])
        return None

    return Indexer(lambda key: get_item(loc(), key), put)


def _by_position(held: Opaque, index: Held) -> Held:
    positions = index if isinstance(index, tuple) else (index,)
    if all(isinstance(at, Value) for at in positions) and len(positions) == passive.example(held).ndim == 1:
        return arrays.get_item(held, index)
    return passive.run("{}.iloc[{}]", held, index)


def _bound(member: Any, owner: Held, owner_type: type) -> Held:
    if isinstance(member, property | functools.cached_property):
        return calls.call(member.fget if isinstance(member, property) else member.func, (owner,), {})
    if isinstance(member, staticmethod | classmethod):
        return member.__func__ if isinstance(member, staticmethod) else Partial(member.__func__, (owner_type,))
    return Partial(member, (owner,))


def _outside_slot(held: Instance, name: str) -> Slot:
    thing = getattr(held.original, name, UNDEFINED)
    return outside.variable((id(held.original), name), thing, f"{held.name}.{name}")


def _of_instance(held: Instance, name: str, after: type | None = None) -> Held:
    """With `after`, the search begins behind that class, as super() makes it."""
    classes = held.type.__mro__[held.type.__mro__.index(after) + 1 if after else 0 :]
    member = next((vars(base)[name] for base in classes if name in vars(base)), _MISSING)
    is_code = isinstance(member, _CODE)
    if after and member is object.__init__:
        return Native(lambda *_, **__: None)
    if held.original is None:
        own = load(held.slot).get(name, UNDEFINED)
    elif is_code and name not in getattr(held.original, "__dict__", ()):
        own = UNDEFINED
    else:
        own = load(_outside_slot(held, name))
    if own is not UNDEFINED and not after:
        return checked(own)
    if member is _MISSING and hasattr(held.type, "__getattr__"):
        return calls.call(_of_instance(held, "__getattr__"), (name,), {})
    if member is _MISSING and is_ours(held.type):
        problem = f"adgen does not support .{name} of this {held.type.__name__.lower()} object"
        remedy = getattr(held.type, "remedies", {}).get(name)
        raise refusal(problem, remedy) if remedy else refusal(problem)
    if member is _MISSING:
        errors.fail(AttributeError, f"{held.type.__name__} has no attribute {name}")
    return _bound(member, held, held.type) if is_code else outside.wrap(member, name)


def inherited(held: Held, name: str, after: type) -> Held:
    if not isinstance(held, Instance):
        raise refusal("adgen cannot follow super() here")
    return _of_instance(held, name, after)


def set_attribute(held: Held, name: str, item: Held) -> None:
    held = operators.plain(held)
    if complexes.is_traced(held) and not (isinstance(item, Array) and attribute(held, name) is item):
        raise refusal(f"adgen cannot set .{name} of a complex value", "Make a new one, as in a + 1j * b.")
    if sparse.is_sparse(held) and not name.startswith("_"):
        raise refusal(f"adgen cannot set .{name} of a sparse matrix", sparse.ASSEMBLE)
    if labels.is_table(held) and name not in ("_data", "_own"):
        calls.call(attribute(held, "_set_attribute"), (name, item), {})
    elif isinstance(held, Instance):
        if isinstance(member := getattr(held.type, name, None), property):
            calls.call(member.fset, (held, item), {})
        elif held.original is None:
            overwrite(held.slot, {**load(held.slot), name: item})
        else:
            store(_outside_slot(held, name), item)
    elif isinstance(held, types.ModuleType | type | types.FunctionType):
        key = id(vars(held)) if inspect.ismodule(held) else id(held)
        store(outside.variable((key, name), getattr(held, name, UNDEFINED), name), item)
    else:
        raise refusal(f"adgen cannot set .{name} of {passive.describe(held)}")


def get_item(held: Held, index: Held) -> Held:
    held, index = operators.plain(held), operators.plain(index)
    if isinstance(held, Array) and held.labels:
        return labels.get_item(held, index)
    if isinstance(held, Array) and held.is_list and isinstance(index, slice):
        return lists.copied(arrays.get_item(held, index))
    if isinstance(held, Value | Array):
        return arrays.get_item(held, index)
    if isinstance(held, tuple | TracedList):
        return checked(lists.get_item(held, index))
    if isinstance(held, TracedDict):
        return checked(dicts.get_item(held, index))
    if isinstance(held, Indexer):
        return held.get(index)
    if isinstance(held, Instance):
        return calls.call(attribute(held, "__getitem__"), (index,), {})
    if isinstance(held, Items) and isinstance(index, Value):
        return arrays.get_item(held, index) if held.is_range else iteration.nth(held, index)
    if entry := library.find(held):
        return calls.call(entry.function if not entry.is_native else Native(entry.function), (index,), {})
    if isinstance(held, str) and not isinstance(index, slice) and index.is_literal:
        return held[index.literal]
    if isinstance(held, Opaque) and isinstance(index, Value) and tracer().changes_in_loop(index):
        if (item := _item_in_loop(held, index)) is not None:
            return item
    is_constant = isinstance(index, str) or (isinstance(index, Value) and index.is_literal)
    if is_constant:
        return passive.run(f"{{}}[{_escaped(index)}]", held, is_accessor=True)
    return passive.run("{}[{}]", held, index, is_accessor=not tracer().in_loop)


def _escaped(index: Held) -> str:
    return repr(getattr(index, "literal", index)).replace("{", "{{").replace("}", "}}")


def _item_in_loop(held: Opaque, index: Value) -> Held:
    """An entry of a list or a Series, read from an array so that the loop can run in C."""
    thing = passive.example(held)
    if type(thing) in (list, tuple) and index.kind == "int":
        return iteration.items_of(held).at(index)
    if passive.is_pandas(thing) and thing.ndim == 1 and thing.dtype.kind in outside.KINDS:
        if type(thing.index).__name__ == "RangeIndex" and (thing.index.start, thing.index.step) == (0, 1):
            return labels.get_item(held, index)
    return None


def set_item(held: Held, index: Held, item: Held) -> None:
    held, index = operators.plain(held), operators.plain(index)
    if isinstance(held, Array) and held.labels and isinstance(index, str):
        arrays.set_item(held, labels.positions_of(held, index), item)
    elif isinstance(held, Array):
        if held.labels:
            labels.get_item(held, index)
            if labels.of(item):
                labels.common([labels.get_item(held, index), item])
        arrays.set_item(held, index, item)
    elif isinstance(held, TracedList):
        lists.set_item(held, index, item)
    elif isinstance(held, TracedDict):
        dicts.set_item(held, index, item)
    elif isinstance(held, Indexer) and held.set:
        held.set(index, item)
    elif isinstance(held, Instance):
        calls.call(attribute(held, "__setitem__"), (index, item), {})
    elif isinstance(index, str) and labels.is_frame(held):
        labels.set_column(held, index, item)
    elif complexes.is_data(held) and complexes.meet(held, item):
        remedy = "Fill two real arrays with .real and .imag, and combine them afterwards as a + 1j * b."
        raise refusal("a value that depends on the parameters is stored in an array of complex data", remedy)
    elif (
        isinstance(held, Opaque) and is_varied(item) and not load(held.slot).made_by("volatile") and not is_varied(held)
    ):
        remedy = sparse.ASSEMBLE if sparse.is_data(held) else "Keep it in a variable or a NumPy array of its own."
        raise refusal(f"a value that depends on the parameters is stored in {passive.describe(held)}", remedy)
    elif isinstance(held, Opaque):
        passive.store_item(held, index, item)
    else:
        raise refusal(f"adgen cannot assign to an item of {passive.describe(held)}")

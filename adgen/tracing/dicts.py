"""Dicts with constant keys."""

from collections.abc import Callable, Hashable

from adgen.tape import Value, literal
from adgen.tracing import errors, iteration
from adgen.tracing.context import NeedsConstant, load, overwrite, refusal
from adgen.tracing.held import UNDEFINED, Held, Slot, TracedDict


def new_dict(content: dict) -> TracedDict:
    return TracedDict(Slot(content))


def key_of(held: Held) -> Hashable:
    if isinstance(held, tuple):
        return tuple(map(key_of, held))
    if isinstance(held, Value) and held.is_literal:
        return held.literal
    if isinstance(held, str | None):
        return held
    raise refusal("a key of this dict is not a constant", "Use an array indexed by integer codes.", NeedsConstant)


def held_key(key: Hashable) -> Held:
    return tuple(map(held_key, key)) if isinstance(key, tuple) else key if isinstance(key, str | None) else literal(key)


def keys(held: TracedDict) -> tuple:
    return tuple(map(held_key, load(held.slot)))


def get_item(held: TracedDict, key: Held, default: Held = UNDEFINED) -> Held:
    item = load(held.slot).get(key_of(key), default)
    if item is UNDEFINED:
        errors.fail(KeyError, str(key_of(key)))
    return item


def set_item(held: TracedDict, key: Held, item: Held) -> None:
    overwrite(held.slot, {**load(held.slot), key_of(key): item})


def content_of(source: Held) -> dict:
    """dict(source)."""
    if isinstance(source, TracedDict):
        return load(source.slot)
    pairs = [iteration.unpack(pair, 2) for pair in iteration.unpack(source)]
    return {key_of(key): item for key, item in pairs}


def _update(held: TracedDict, source: Held = (), /, **items: Held) -> None:
    overwrite(held.slot, {**load(held.slot), **content_of(source), **items})


def _pop(held: TracedDict, key: Held, default: Held = UNDEFINED) -> Held:
    item = get_item(held, key, default)
    overwrite(held.slot, {other: kept for other, kept in load(held.slot).items() if other != key_of(key)})
    return item


def _set_default(held: TracedDict, key: Held, default: Held = None) -> Held:
    set_item(held, key, get_item(held, key, default))
    return get_item(held, key)


METHODS: dict[str, Callable[..., Held]] = {
    "copy": lambda held: new_dict(load(held.slot)),
    "get": lambda held, key, default=None: get_item(held, key, default),
    "items": lambda held: tuple(zip(keys(held), load(held.slot).values())),
    "keys": keys,
    "pop": _pop,
    "setdefault": _set_default,
    "update": _update,
    "values": lambda held: tuple(load(held.slot).values()),
}

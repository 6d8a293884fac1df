"""Dicts with constant keys. One that is given a key from the data is made again, as a library.keyed.Keyed."""

from collections.abc import Callable, Hashable

from adgen.tape import TypeMismatch, Value, literal
from adgen.tracing import arrays, calls, errors, flow, iteration, lists, passive
from adgen.tracing.context import NeedsConstant, Restart, load, overwrite, refusal, tracer
from adgen.tracing.held import UNDEFINED, Held, Slot, TracedDict


def new_dict(content: dict) -> TracedDict:
    return TracedDict(Slot(content))


def from_pairs(pairs: Held, site: Hashable = None) -> Held:
    """A dict of the user's. `site` tells it from the others, from one attempt to the next."""
    state = tracer()
    site = site or state.origin
    if site in state.hints.keyed:
        from adgen.tracing.library.keyed import Keyed

        return calls.call(Keyed, (pairs,), {})
    made = TracedDict(Slot({}), site)
    _update(made, pairs)
    return made


def _is_constant(key: Held) -> bool:
    if isinstance(key, tuple):
        return all(map(_is_constant, key))
    return isinstance(key, str | None) or (isinstance(key, Value) and key.is_literal)


def key_of(held: Held, owner: TracedDict | None = None) -> Hashable:
    if _is_constant(held):
        return tuple(map(key_of, held)) if isinstance(held, tuple) else getattr(held, "literal", held)
    state = tracer()
    if owner and owner.site and not state.can_go_verbatim and not state.has_fixed_loop:
        state.hints.keyed.add(owner.site)
        raise Restart
    raise refusal("a key of this dict is not a constant", "Use an array indexed by integer codes.", NeedsConstant)


def held_key(key: Hashable) -> Held:
    return tuple(map(held_key, key)) if isinstance(key, tuple) else key if isinstance(key, str | None) else literal(key)


def keys(held: TracedDict) -> tuple:
    return tuple(map(held_key, load(held.slot)))


def contains(held: TracedDict, key: Held) -> Value:
    if _is_constant(key):
        return literal(key_of(key) in load(held.slot))
    return arrays.value_of(passive.run("{} in {}", key, keys(held)))


def _any_item(held: TracedDict, key: Held) -> Held:
    items = tuple(load(held.slot).values())
    try:
        lists.on_tape(items)
    except TypeMismatch:
        return get_item(held, held_key(arrays.constant(key, "this key")))
    positions = new_dict({known: literal(place) for place, known in enumerate(load(held.slot))})
    return lists.get_item(items, passive.run("{}[{}]", positions, key))


def get_item(held: TracedDict, key: Held, default: Held = UNDEFINED) -> Held:
    if not _is_constant(key) and load(held.slot) and not tracer().has_fixed_loop:
        if default is UNDEFINED:
            return _any_item(held, key)
        return flow.choose(contains(held, key), lambda: _any_item(held, key), lambda: default)
    item = load(held.slot).get(key_of(key, held), default)
    if item is UNDEFINED:
        errors.fail(KeyError, str(key_of(key)))
    return item


def set_item(held: TracedDict, key: Held, item: Held) -> None:
    overwrite(held.slot, {**load(held.slot), key_of(key, held): item})


def _update(held: TracedDict, source: Held = (), /, **items: Held) -> None:
    pairs = METHODS["items"](source) if isinstance(source, TracedDict) else source
    iteration.for_each(pairs, lambda pair: set_item(held, *iteration.unpack(pair, 2)), is_brief=True)
    overwrite(held.slot, {**load(held.slot), **items})


def _pop(held: TracedDict, key: Held, default: Held = UNDEFINED) -> Held:
    item = get_item(held, key, default)
    overwrite(held.slot, {other: kept for other, kept in load(held.slot).items() if other != key_of(key)})
    return item


def _set_default(held: TracedDict, key: Held, default: Held = None) -> Held:
    set_item(held, key, get_item(held, key, default))
    return get_item(held, key)


METHODS: dict[str, Callable[..., Held]] = {
    "copy": from_pairs,
    "get": lambda held, key, default=None: get_item(held, key, default),
    "items": lambda held: tuple(zip(keys(held), load(held.slot).values())),
    "keys": keys,
    "pop": _pop,
    "setdefault": _set_default,
    "update": _update,
    "values": lambda held: tuple(load(held.slot).values()),
}

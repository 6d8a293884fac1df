"""Whether something that the tracer holds depends on the parameters."""

from adgen.tape import Value
from adgen.tracing.context import peek, tracer
from adgen.tracing.frames import free_names
from adgen.tracing.held import (
    Array,
    Closure,
    Columns,
    Generator,
    Held,
    Indexer,
    Instance,
    Items,
    Native,
    Opaque,
    Optional,
    Partial,
    Poison,
    TracedDict,
    TracedList,
)  # fmt: skip


def is_varied(held: Held) -> bool:
    seen: set[int] = set()
    pending = [held]
    while pending:
        item = pending.pop()
        if isinstance(item, Value) and item in tracer().varied:
            return True
        if isinstance(item, Generator | Native | Indexer | Poison) or (isinstance(item, Items) and not item.is_range):
            return True  # it may, and cannot be written down in any case
        if id(item) not in seen:
            seen.add(id(item))
            pending += _parts(item)
    return False


def _parts(held: Held) -> list[Held]:
    if isinstance(held, Array | Opaque | TracedList | TracedDict):
        return [peek(held.slot)]
    if isinstance(held, Instance):
        outside = tracer().outside.items()
        set_here = [slot for key, slot in outside if isinstance(key, tuple) and key[0] == id(held.original)]
        return [peek(slot) for slot in (held.slot, *set_here)]
    if isinstance(held, Closure):
        slots = [held.frame.variable(name.id) for name in free_names(held.node)]
        return [*held.defaults.values(), *(peek(slot) for slot in slots if slot)]
    if isinstance(held, Partial):
        return [held.function, *held.args, *held.kwargs.values()]
    if isinstance(held, Optional | Columns):
        return [held.held] if isinstance(held, Optional) else list(held.lists)
    return list(held.values()) if isinstance(held, dict) else list(held) if isinstance(held, tuple) else []

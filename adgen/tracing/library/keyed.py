"""Dicts whose keys come from the data, such as a rating for each team.

Python's own dict, which is data, gives each key a position in a list on the tape.
"""

from typing import Any

from adgen.tracing import passive
from adgen.tracing.held import Held
from adgen.tracing.library import composite, native


@native()
def _no_positions() -> Held:
    return passive.run("dict()")


class Keyed:
    def __init__(self, pairs: Any = (), default: Any = None) -> None:
        self.positions, self.default = _no_positions(), default
        self.entries: list[Any] = []
        self.update(pairs)

    def update(self, pairs: Any) -> None:
        for key, value in pairs.items() if hasattr(pairs, "items") else pairs:
            self[key] = value

    def __setitem__(self, key: Any, value: Any) -> None:
        position = self.positions.setdefault(key, len(self.positions))
        if position == len(self.entries):
            self.entries.append(value)
        else:
            self.entries[position] = value

    def __getitem__(self, key: Any) -> Any:
        if self.default is not None and key not in self.positions:
            self[key] = self.default()
        return self.entries[self.positions[key]]

    def get(self, key: Any, default: Any = None) -> Any:
        return self.entries[self.positions.get(key, 0)] if key in self.positions else default

    def setdefault(self, key: Any, default: Any) -> Any:
        if key not in self.positions:
            self[key] = default
        return self[key]

    def __contains__(self, key: Any) -> bool:
        return key in self.positions

    def __len__(self) -> int:
        return len(self.entries)

    def __iter__(self) -> Any:
        return self.keys()

    def keys(self) -> Any:
        return list(self.positions)

    def values(self) -> Any:
        return self.entries

    def items(self) -> Any:
        return zip(self.keys(), self.entries)

    def copy(self) -> Any:
        return Keyed(self, self.default)


@composite("collections.defaultdict", takes_data=True)
def with_default(default_factory: Any = None, pairs: Any = ()) -> Keyed:
    return Keyed(pairs, default_factory)

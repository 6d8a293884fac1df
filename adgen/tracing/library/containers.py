"""Containers and iterators of the standard library, as lists."""

import operator
from typing import Any

from adgen.tracing.library import composite, of_starred
from adgen.tracing.library.python import zipped


class Deque:
    def __init__(self, iterable: Any, maxlen: Any) -> None:
        self.entries: list[Any] = []
        self.maxlen = maxlen
        self.extend(iterable)

    def append(self, item: Any) -> None:
        self.entries.append(item)
        if self.maxlen is not None and len(self.entries) > self.maxlen:
            self.entries.pop(0)

    def appendleft(self, item: Any) -> None:
        self.entries.insert(0, item)
        if self.maxlen is not None and len(self.entries) > self.maxlen:
            self.entries.pop()

    def extend(self, iterable: Any) -> None:
        for item in iterable:
            self.append(item)

    def pop(self) -> Any:
        return self.entries.pop()

    def popleft(self) -> Any:
        return self.entries.pop(0)

    def __getitem__(self, index: Any) -> Any:
        return self.entries[index]

    def __setitem__(self, index: Any, item: Any) -> None:
        self.entries[index] = item

    def __len__(self) -> int:
        return len(self.entries)

    def __iter__(self) -> Any:
        return self.entries

    def __array__(self) -> Any:
        return self.entries


@composite("collections.deque", takes_data=True)
def deque(iterable: Any = (), maxlen: Any = None) -> Deque:
    return Deque(iterable, maxlen)


@composite("itertools.accumulate", takes_data=True)
def accumulate(iterable: Any, func: Any = operator.add, *, initial: Any = None) -> Any:
    totals = [] if initial is None else [initial]
    for item in iterable:
        totals.append(func(totals[-1], item) if totals else item)
    return totals


@of_starred(zipped)
def unzipped(rows: Any) -> Any:
    return [[row[k] for row in rows] for k in range(len(rows[0]))]

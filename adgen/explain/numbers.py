"""The numbers of both sweeps at the example point, as many as a page can hold."""

import itertools
import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from adgen.errors import AdgenError
from adgen.explain import notes
from adgen.explain.sequence import Step
from adgen.isolation import copied
from adgen.tape import Block

Path = tuple[int, ...]
"""The trip of each loop around a step, from 0."""
Entries = dict[tuple[int, ...], Any]
"""Some entries of an array, by their subscripts. A number has the one entry ()."""

MOST_DIRECTIONS = 4
WHOLE_ARRAY = 4  # a longer one is shown by one entry
_MOST_NUMBERS = 40_000
_MOST_HESSIAN_ENTRIES = 4_000_000  # of one array
_ORDERS = ("gradients", "Hessians")
_MOST_STEPS_FOR = {"gradients": 1_000_000, "Hessians": 200_000}
_TRIPS_AT_EACH_END = (100, 50, 25, 10, 5, 3, 2, 1)


@dataclass
class Visit:
    """One step on one trip. A derivative that is missing is zero, whatever the numbers are."""

    step: Step
    path: Path
    extent: str = ""  # the size of an array or a list, or the class of an object
    value: Entries = field(default_factory=dict)
    gradient: Entries = field(default_factory=dict)
    hessian: Entries = field(default_factory=dict)
    adjoint: Entries = field(default_factory=dict)
    slope: dict[int, float] = field(default_factory=dict)  # by operand, for steps from numbers to a number
    before: dict[int, float] = field(default_factory=dict)  # for those too: each operand's adjoint as the step finds it
    sum: dict[int, Entries] = field(default_factory=dict)  # each operand's adjoint as the step leaves it


@dataclass
class Numbers:
    visits: dict[tuple[int, Path], Visit]  # by the step's place, in the order of the forward sweep
    trips: dict[tuple[int, Path], int]
    factorised: dict[int, dict[int, Any]]  # the operands and then the result of each factorisation's first visit
    executed: int
    value: np.ndarray
    gradient: np.ndarray  # by the backward sweep
    directions: int = 0  # the forward sweep is for this many of the first parameters
    forward: list[np.ndarray] = field(default_factory=list)  # its gradient and Hessian, as far as it has them
    notices: list[str] = field(default_factory=list)


def _entries(thing: Any, at: tuple[int, ...], trailing: int = 0) -> Entries:
    at = tuple(int(index) for index in at)
    for index in at:
        thing = thing[index]
    while isinstance(thing, list) and thing:
        thing, at = thing[0], (*at, 0)
    if not isinstance(thing, np.ndarray | np.generic | int | float) or np.asarray(thing).dtype.kind not in "biuf":
        return {}
    array = np.asarray(thing)
    shape = array.shape[: array.ndim - trailing]
    shown = np.ndindex(shape) if math.prod(shape) <= WHOLE_ARRAY else [(0,) * len(shape)]
    return {(*at, *index): array[index].tolist() for index in shown}


def _extent(thing: Any) -> str:
    if isinstance(thing, list):
        return f"list of {len(thing)}"
    if isinstance(thing, np.ndarray | np.generic | int | float):
        shape = np.shape(thing)
        return f"vector of {shape[0]}" if len(shape) == 1 else " by ".join(map(str, shape))
    return type(thing).__name__


class _Survey:
    """A first run, to learn how long the loops and how large the arrays are."""

    def __init__(self) -> None:
        self.trips: dict[tuple[int, Path], int] = {}
        self.factorised: dict[int, dict[int, Any]] = defaultdict(dict)
        self.executed = self.largest = 1

    def __call__(self, key: notes.Key, thing: Any, at: tuple[int, ...], path: Path) -> None:
        place, what, operand = key
        if what == "value":
            self.executed += 1
            if isinstance(thing, np.ndarray):
                self.largest = max(self.largest, thing.size)
        elif what == "trips":
            self.trips[place, path] = thing
        elif what == "matrix" and operand not in self.factorised[place]:
            self.factorised[place][operand] = thing.copy() if isinstance(thing, np.ndarray) else thing


class _Recorder:
    def __init__(self, steps: Sequence[Step], kept: set[tuple[int, Path]]) -> None:
        self.steps, self.kept = steps, kept
        self.visits: dict[tuple[int, Path], Visit] = {}

    def __call__(self, key: notes.Key, thing: Any, at: tuple[int, ...], path: Path) -> None:
        place, what, operand = key
        step = self.steps[place]
        if what == "value" and (not path or (step.loops[-1], path) in self.kept):
            self.visits[place, path] = Visit(step, path, _extent(thing), _entries(thing, at))
        elif what in ("value", "trips", "matrix", "operand") or not (visit := self.visits.get((place, path))):
            return
        elif what in ("slope", "before"):
            getattr(visit, what)[operand] = float(thing)
        elif what == "sum":
            visit.sum[operand] = _entries(thing, at)
        else:
            setattr(visit, what, _entries(thing, at, ("adjoint", "gradient", "hessian").index(what)))


def _kept_trips(steps: Sequence[Step], trips: dict[tuple[int, Path], int], most: int) -> set[tuple[int, Path]]:
    """The first and last trips of each loop: as many as make at most `most` visits, but at least one."""
    sizes = Counter(step.loops[-1] for step in steps if step.loops)
    loops_in = defaultdict(list)
    for step in steps:
        if step.kind == "loop":
            loops_in[step.loops[-1] if step.loops else None].append(step.place)

    def chosen(outer: int | None, path: Path, ends: int) -> Iterator[tuple[int, Path]]:
        for loop in loops_in[outer]:
            count = trips.get((loop, path), 0)
            for trip in itertools.chain(range(min(ends, count)), range(max(ends, count - ends), count)):
                yield loop, (*path, trip)
                yield from chosen(loop, (*path, trip), ends)

    for ends in _TRIPS_AT_EACH_END:
        if all(total <= most for total in itertools.accumulate(sizes[loop] for loop, _ in chosen(None, (), ends))):
            break
    return set(chosen(None, (), ends))


def numbers_of(block: Block, steps: Sequence[Step], arguments: Sequence[Any]) -> Numbers:
    """This leaves notes on the tape."""
    notes.annotate(steps)
    survey = _Survey()
    _, *inputs = notes.run(block, [*map(copied, arguments)], survey)
    sizes = [np.size(one) for one in inputs]
    affordable = max(1, math.isqrt(_MOST_HESSIAN_ENTRIES // survey.largest))
    directions = min(sum(sizes), MOST_DIRECTIONS, affordable)
    most_visits = _MOST_NUMBERS // (8 + directions + directions**2)
    recorder = _Recorder(steps, _kept_trips(steps, survey.trips, most_visits))
    value, *adjoints = notes.run(notes.with_adjoints(block), [*map(copied, arguments)], recorder)
    gradient = np.concatenate([np.ravel(one) for one in adjoints])
    numbers = Numbers(recorder.visits, survey.trips, survey.factorised, survey.executed, np.asarray(value), gradient)
    for wanted in (_ORDERS, _ORDERS[:1]) if directions else ():
        if survey.executed > _MOST_STEPS_FOR[wanted[-1]]:
            obstacle = f"the example takes {survey.executed:,} steps"
        else:
            try:
                numbers.forward = _forward(block, arguments, sizes, directions, len(wanted), recorder)
                numbers.directions = directions
                break
            except (AdgenError, ArithmeticError, ValueError) as error:  # no such derivative, here or anywhere
                obstacle = str(getattr(error, "problem", error))
        numbers.notices = [f"The steps' {' and '.join(_ORDERS[len(wanted) - 1 :])} are left out: {obstacle}."]
    return numbers


def _forward(
    block: Block, arguments: Sequence[Any], sizes: list[int], directions: int, orders: int, recorder: _Recorder
) -> list[np.ndarray]:
    for order in range(orders):
        block = notes.with_tangents(block, len(sizes), directions, is_second=order > 0)
    seeds = np.split(np.eye(sum(sizes), directions), np.cumsum(sizes)[:-1])
    results = notes.run(block, [*map(copied, arguments), *seeds], recorder)
    return [*map(np.asarray, results[1 : -len(sizes)])]

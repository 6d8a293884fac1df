"""Checkpoints: a loop whose stores would pass the memory budget runs in segments, and stores one at a time.

The forward sweep ends a segment when the stores are full, and keeps only the state that it began with. The backward
sweep fills the stores again from that state. This works on finished tapes, where only the stores that are read remain.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from math import prod

from adgen.derive import costs
from adgen.derive.reverse import Recaller
from adgen.derive.storage import settled_reads
from adgen.ops.arithmetic import FLOOR_DIVIDE
from adgen.ops.evaluate import evaluate_source
from adgen.ops.host import ASSUME
from adgen.ops.lists import APPEND, LENGTH, POP, empty_list
from adgen.ops.logic import LARGER
from adgen.ops.memory import BUDGET, BYTES_IN, CLEAR
from adgen.simplify.passes import prune, rebuilt
from adgen.tape import INT, Block, Node, Value, control, literal
from adgen.tape.control import BOUNDS, IF, LOOP, PROBE, carried
from adgen.tape.flow import dependencies, reachable
from adgen.tape.nodes import within
from adgen.tape.rewriter import Rewriter
from adgen.tape.types import hint_of

_LONG = 64  # trips, and entries of an array that each of them stores
_HEADROOM = 8  # an example that comes this near the budget is taken to be followed by data that passes it


@dataclass
class _Recording:
    """A loop of the forward sweep. Its carried values are given by position."""

    loop: Node
    stores: list[int]
    state: list[int]  # what the stores are computed from
    settled: dict[Node, Value]

    @property
    def items(self) -> list[Value]:
        return [node.inputs[1] for node in within(self.loop) if node.op is APPEND]


def _blocks_of_one_trip(block: Block) -> list[Block]:
    sides = [side for node in block.nodes if node.op is IF for side in node.blocks]
    return [block, *(inner for side in sides for inner in _blocks_of_one_trip(side))]


def _recordings(block: Block) -> dict[Node, _Recording]:
    """For the outermost loops of both sweeps, the loop of the forward sweep."""
    found: dict[Node, _Recording] = {}
    for position, node in enumerate(block.nodes):
        if node.op is LOOP and not node.backward:
            fresh = {end: k for k, (start, _, _, end) in enumerate(carried(node)) if start.made_by("empty_list")}
            rest = Block(nodes=block.nodes[position + 1 :])
            sweeps = [
                step
                for inner in _blocks_of_one_trip(rest)
                for step in inner.nodes
                if step.op is LOOP and step.backward and not fresh.keys().isdisjoint(step.inputs)
            ]
            stores = sorted({fresh[value] for sweep in sweeps for value in sweep.inputs if value in fresh})
            if stores and (recording := _recording(node, stores)):
                found |= dict.fromkeys([node, *sweeps], recording)
        for inner in node.blocks:
            found |= _recordings(inner)
    return found


def _recording(loop: Node, stores: list[int]) -> _Recording | None:
    """None if the state has a list or an object, which cannot be put aside at a fixed cost."""
    body = loop.blocks[0]
    probed = {step for node in body.walk() if node.op is PROBE for step in within(node)}
    settled = {read: array for read, array in settled_reads(loop).items() if read not in probed}
    graph = dependencies(Block(nodes=[loop]))
    graph |= {read: [*read.inputs[1:], *graph[read][:1]] for read in settled}
    graph[loop] = []
    needed = reachable(graph, [body.results[k] for k in stores])
    state = [k for k, param in enumerate(body.params[1:]) if param in needed and k not in stores]
    return _Recording(loop, stores, state, settled) if all(body.params[1 + k].type.is_numeric for k in state) else None


def _taken(values: Sequence[Value], positions: Sequence[int]) -> list[Value]:
    return [values[k] for k in positions]


def _replaced(values: Sequence[Value], positions: Sequence[int], others: Sequence[Value]) -> list[Value]:
    changes = dict(zip(positions, others, strict=True))
    return [changes.get(k, value) for k, value in enumerate(values)]


class _Budgeted(Rewriter):
    def __init__(self, recordings: dict[Node, _Recording]) -> None:
        super().__init__()
        self.recordings = recordings

    def copy_params(self, block: Block) -> list[Value]:
        params = super().copy_params(block)
        self.budget = BUDGET().suggest("budget")
        return params

    def trip(self, loop: Node, index: Value, values: Sequence[Value]) -> list[Value]:
        self.bind(loop.blocks[0].params, [index, *values])
        return self.block(loop.blocks[0])


class _Guard(_Budgeted):
    def loop(self, node: Node) -> Sequence[Value]:
        recording, inputs = self.recordings.get(node), self.new(node.inputs)
        if not recording or node.backward:
            return super().loop(node)
        sizes = [item.type.count for item in recording.items]
        if (
            None not in sizes
            and not node.attrs["guarded"]
            and all(step.op is not LOOP for step in node.blocks[0].walk())
        ):
            start, stop, step = inputs[:BOUNDS]
            ASSUME.all((stop - start) * (8.0 * sum(filter(None, sizes))) / step <= self.budget, True)
            return super().loop(node)

        def body(index: Value, values: list[Value]) -> list[Value]:
            ASSUME.all(BYTES_IN(*_taken(values, recording.stores)) <= self.budget, True)
            return self.trip(node, index, values)

        return control.loop(inputs[:BOUNDS], inputs[BOUNDS:], body, **node.attrs)


class _Segmenter(_Budgeted):
    def __init__(self, recordings: dict[Node, _Recording]) -> None:
        super().__init__(recordings)
        self.kept: dict[Node, list[Value]] = {}  # the number of trips, then lists of first trips and of each state

    def loop(self, node: Node) -> Sequence[Value]:
        if not (recording := self.recordings.get(node)):
            return super().loop(node)
        return self._backward(node, recording) if node.backward else self._forward(node, recording)

    def _length(self, loop: Node) -> Value:
        start, stop, step = self.new(loop.inputs[:BOUNDS])
        return stop - start if step.literal == 1 else -FLOOR_DIVIDE(start - stop, step)

    def _index(self, loop: Node, trip: Value) -> Value:
        start, _, step = self.new(loop.inputs[:BOUNDS])
        if loop.attrs["endless"]:
            return trip
        return start + step * (self._length(loop) - 1 - trip if loop.attrs["reverse"] else trip)

    def _forward(self, node: Node, recording: _Recording) -> Sequence[Value]:
        initial, count, is_endless = self.new(node.inputs[BOUNDS:]), len(node.outputs), node.attrs["endless"]
        length = literal(0) if is_endless else self._length(node)

        def goes_on(done: Value, values: Sequence[Value]) -> Value:
            return (values[0] if node.attrs["guarded"] else literal(True)) & (is_endless or done < length)

        def segment(_: Value, outer: list[Value]) -> list[Value]:
            first, values = outer[1].suggest("first_trip"), outer[2 : 2 + count]
            self.bind(node.blocks[0].params[1:], values)
            state = [first, *_taken(values, recording.state)]
            kept = [
                APPEND(items.suggest(f"{one.name or 'state'}_checkpoints"), one)
                for items, one in zip(outer[2 + count :], state)
            ]
            # If the checkpoints themselves pass the budget, longer segments need less memory.
            room = LARGER(self.budget, BYTES_IN(*kept)).suggest("room")
            values = _replaced(values, recording.stores, [CLEAR(store) for store in _taken(values, recording.stores)])

            def trip(_: Value, inner: list[Value]) -> list[Value]:
                done = inner[1].suggest("trip") + 1
                results = self.trip(node, self._index(node, inner[1]), inner[2:])
                inner[0].suggest("has_room")
                return [goes_on(done, results) & (BYTES_IN(*_taken(results, recording.stores)) <= room), done, *results]

            _, done, *values = _while([literal(True), first, *values], trip)
            outer[0].suggest("is_unfinished")
            return [goes_on(done, values), done, *values, *kept]

        lists = [empty_list(type) for type in (INT, *(value.type for value in _taken(initial, recording.state)))]
        _, trips, *outputs = _while([goes_on(literal(0), initial), literal(0), *initial, *lists], segment)
        self.kept[node] = [trips, *outputs[count:]]
        return outputs[:count]

    def _backward(self, node: Node, recording: _Recording) -> Sequence[Value]:
        loop, count = recording.loop, len(node.outputs)
        trips, *lists = self.kept[loop]
        # Where this loop has each store, and where the forward loop has it.
        places = {
            k: loop.outputs.index(one)
            for k, one in enumerate(node.inputs[BOUNDS:])
            if one in _taken(loop.outputs, recording.stores)
        }

        def refilled(first: Value, end: Value, state: list[Value], stores: list[Value]) -> list[Value]:
            values = _replaced(self.new(loop.outputs), [*recording.state, *places.values()], [*state, *stores])

            def again(trip: Value, inner: list[Value]) -> list[Value]:
                self.bind(loop.blocks[0].params, [self._index(loop, trip.suggest("trip")), *inner])
                return Recaller(self.copies, recording.settled).block(loop.blocks[0])

            outputs = control.loop([first, end, 1], values, again)
            return _taken(outputs, list(places.values()))

        def segment(_: Value, outer: list[Value]) -> list[Value]:
            end, values = outer[0].suggest("end"), outer[1 : 1 + count]
            rest, (first, *state) = zip(*(POP.all(items) for items in outer[1 + count :]))
            stores = _taken(values, list(places))
            # The last segment's stores are still there.
            stores = control.branch(end < trips, lambda: refilled(first, end, state, stores), lambda: stores)
            values = control.loop(
                [first.suggest("first_trip"), end, 1],
                _replaced(values, list(places), stores),
                lambda trip, inner: self.trip(node, self._index(loop, trip.suggest("trip")), inner),
                reverse=True,
            )
            return [first, *values, *rest]

        initial = [trips, *self.new(node.inputs[BOUNDS:]), *lists]
        return control.loop([0, LENGTH(lists[0]), 1], initial, segment)[1 : 1 + count]


def _while(initial: list[Value], body: control.LoopBody) -> list[Value]:
    return control.loop([0, 0, 1], initial, body, guarded=True, endless=True)


def _grows_twice(recording: _Recording) -> bool:
    """Whether the stores grow with two sizes of the data at once."""
    entries = max(prod(hint_of(dim) or 1 for dim in item.shape if not isinstance(dim, int)) for item in recording.items)
    return entries > _LONG and costs.trips(recording.loop) > _LONG and not _counts_a_list(recording.loop.inputs[1])


def _counts_a_list(stop: Value) -> bool:
    """A list of data, such as one design matrix for each term, grows with what its loop stores."""
    least = stop.made_by("smaller", "minimum")
    return any(map(_counts_a_list, least.inputs)) if least else bool(stop.made_by("length"))


def within_budget(readable: Block, for_c: dict[str, Block]) -> tuple[Block, dict[str, Block]]:
    """Segments make a loop longer to read and to compile, so most modules have them only in their last kernels.

    The kernels before those give way where the stores would not fit.
    """

    def rewritten(block: Block, way: type[_Budgeted], trusted: bool) -> Block:
        recordings = _recordings(block)
        return prune(rebuilt(block, way(recordings), trusted)) if recordings else block

    if not (recordings := _recordings(readable)):
        return readable, for_c
    is_near = _HEADROOM * 8 * costs.stored_values(readable) > evaluate_source(BUDGET.source, [])
    if is_near or any(map(_grows_twice, recordings.values())):
        readable = rewritten(readable, _Segmenter, False)
    if len(for_c) == 1 and not is_near:
        for_c = {**for_c, "segmented": next(iter(for_c.values()))}
    return readable, {
        name: rewritten(block, _Segmenter if is_near or position == len(for_c) else _Guard, True)
        for position, (name, block) in enumerate(for_c.items(), 1)
    }

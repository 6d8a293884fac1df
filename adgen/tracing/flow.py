"""Branches and loops on the tape, with the function's state merged where their paths meet."""

from collections.abc import Callable, Hashable, Sequence
from typing import Any

from adgen.errors import AdgenError
from adgen.ops.host import RAISE
from adgen.tape import BOOL, INT, Type, Value, control
from adgen.tape.builder import Scope
from adgen.tape.nodes import next_serial
from adgen.tracing.context import Heap, NeedsConstant, TooLarge, Unreachable, first_new, load, peek, store, tracer
from adgen.tracing.held import UNDEFINED, Held, Retry, Slot
from adgen.tracing.patterns import Leaf, Meeting, Pattern, Same, build, is_same, leaves, take_apart

Action = Callable[[], Any]


def _changed(meeting: Meeting, *heaps: Heap) -> list[Slot]:
    first, second = heaps
    slots = [slot for slot in {**first, **second} if meeting.is_old(slot)]
    differing = [slot for slot in slots if not is_same(first.get(slot, slot.initial), second.get(slot, slot.initial))]
    return sorted(differing, key=lambda slot: slot.serial)


def _take_apart(meeting: Meeting, patterns: dict[Slot, Pattern]) -> list[Value]:
    """The leaves of the current heap."""
    sources: list[tuple[Slot, Slot]] = []
    values = [leaf for slot, pattern in patterns.items() for leaf in take_apart(pattern, peek(slot), slot, sources)]
    meeting.note_aliases(sources)
    return values


def _build(patterns: dict[Slot, Pattern], values: Sequence[Value]) -> None:
    remaining = iter(values)
    for slot, pattern in patterns.items():
        tracer().heap[slot] = build(pattern, remaining)


def _is_for_other_data(condition: Value, side: bool) -> bool:
    """Whether the data alone decide a branch, once for the whole call, and the example's go the other way."""
    state = tracer()
    if (
        state.can_go_verbatim
        or state.changes_in_loop(condition)
        or not state.varied.isdisjoint(state.sources_of(condition))
    ):
        return False
    try:
        return bool(state.examples.of(condition)) != side
    except Exception:
        return False


def _run(action: Action, heap: Heap, condition: Value, side: bool) -> tuple[Scope, Heap | None]:
    """Trace one side of a branch. Its heap is None if it ends in an error."""
    state = tracer()
    scope, state.heap = state.new_scope("branch"), dict(heap)
    state.guards.append(condition)
    try:
        with state.inside(scope):
            action()
        return scope, state.heap
    except Unreachable:
        return scope, None
    except AdgenError as error:
        if isinstance(error, TooLarge | NeedsConstant) or not error.origin or not _is_for_other_data(condition, side):
            raise
        place = f"{error.origin.file}:{error.origin.line}"
    finally:
        state.guards.pop()
    state.notices[f"{place}: the example does not reach this line, and the module raises for data that do"] = None
    with state.inside(state.new_scope("branch")) as block:
        message = f"these data reach {place}, which the example did not; compile again with them"
        RAISE.all(source=f"ValueError({message!r})", error=ValueError)
    return Scope(block), None


def branch(condition: Value, if_true: Action, if_false: Action, retry: Retry | None = None) -> None:
    if condition.is_literal:
        (if_true if condition.literal else if_false)()
        return
    state = tracer()
    before, meeting = state.heap, Meeting(next_serial(), retry, retry)
    scopes: list[Scope] = []
    heaps: list[Heap] = []
    for action, other, fails_if in ((if_true, if_false, lambda: condition), (if_false, if_true, lambda: ~condition)):
        scope, heap = _run(action, before, condition, not scopes)
        if heap is None:
            # Only the other path goes on, so it needs no block.
            state.heap = before
            control.close_branches(fails_if(), [scope, state.new_scope("branch")])
            other()
            return
        scopes.append(scope)
        heaps.append(heap)

    def on_path(side: int, work: Action) -> Any:
        state.heap = heaps[side]
        with state.inside(scopes[side]):
            return work()

    patterns: dict[Slot, Pattern] = {}
    for slot in _changed(meeting, *heaps):
        first, second = (heap.get(slot, slot.initial) for heap in heaps)
        name, earlier = slot.name, before.get(slot, slot.initial)
        if any(one is UNDEFINED and other is earlier for one, other in ((first, second), (second, first))):
            patterns[slot] = Same(earlier)  # the path that dropped it does not read it again
            continue
        opened = on_path(0, lambda: meeting.opened(Same(first), first, second, name))  # noqa: B023
        patterns[slot] = on_path(1, lambda: meeting.widen(opened, second, name, slot.is_list))  # noqa: B023
    for side, scope in enumerate(scopes):
        scope.block.results = on_path(side, lambda: _take_apart(meeting, patterns))
    state.heap = {slot: content for slot, content in heaps[0].items() if meeting.is_old(slot) or slot in before}
    _build(patterns, control.close_branches(condition, scopes))


def choose(condition: Value, if_true: Action, if_false: Action) -> Held:
    """The value of a conditional expression."""
    if condition.is_literal:
        return (if_true if condition.literal else if_false)()
    result = Slot()
    branch(condition, lambda: store(result, if_true()), lambda: store(result, if_false()))
    return load(result)


def loop(bounds: Sequence[Value], trip: Callable[[Value], Any], going: Slot, site: Hashable, **attrs: bool) -> None:
    """Trace `trip(index)` until the state that it carries has settled. The loop ends early if `going` turns false."""
    state = tracer()
    ways = _other_ways(bounds, attrs.get("endless", False))
    # Only unrolling settles what shares memory.
    meeting = Meeting(
        next_serial(), first_new(site, *ways), first_new(site, *ways[:1] * (ways[0] is state.hints.unrolled))
    )
    before = state.heap
    patterns: dict[Slot, Pattern] = {} if peek(going).is_literal else {going: Leaf(BOOL, False, going.name)}
    after_one: Heap = {}  # the state after the first trip, as the first pass leaves it
    while True:
        state.heap = dict(before)
        initial = _take_apart(meeting, patterns)
        links = meeting.links(patterns)
        # A variable that is first set in the loop starts as a placeholder, which need not have its sizes.
        types = [_covering(leaf.type, start.type) for leaf, start in zip(_leaves(patterns), initial)]
        scope = state.new_scope("loop")
        with state.inside(scope):
            index = _index(bounds)
            later = [
                after_one.get(slot) if pattern is leaf else None
                for slot, pattern in patterns.items()
                for leaf in leaves(pattern)
            ]
            _build(patterns, list(map(_carried, types, initial, later)))
            entry, outer_start, state.loop_start = dict(state.heap), state.loop_start, meeting.start
            try:
                trip(index)
            except Unreachable:
                state.heap = entry
            finally:
                state.loop_start = outer_start
        after = state.heap
        after_one = after_one or after
        wider = dict(patterns)
        for slot in {**patterns, **dict.fromkeys(_changed(meeting, entry, after))}:
            first, last = before.get(slot, slot.initial), after.get(slot, slot.initial)
            state.heap = before
            opened = meeting.opened(wider.get(slot, Same(first)), first, last, slot.name)
            state.heap = after
            with state.inside(scope):
                state.hidden = scope.block
                wider[slot] = meeting.widen(opened, last, slot.name, slot.is_list)
                state.hidden = None
        state.heap = after
        if wider == patterns:
            with state.inside(scope) as block:
                block.results = _take_apart(meeting, patterns)
            if meeting.links(patterns) == links:
                break
        patterns = dict(sorted(wider.items(), key=lambda item: (item[0] is not going, item[0].serial)))
    state.heap = dict(before)
    _build(patterns, control.close_loop(bounds, initial, types, scope, guarded=going in patterns, **attrs))


def _other_ways(bounds: Sequence[Value], is_endless: bool) -> list[set]:
    """Unrolling fixes the number of trips. That is right for the parameters' own length, and never for the data's."""
    state = tracer()
    if all(bound.is_literal for bound in bounds) and not is_endless:
        return [state.hints.unrolled, state.hints.peeled]
    sizes = [
        source.node
        for bound in bounds
        for source in state.sources_of(bound)
        if source.made_by("size", "length", "python")
    ]
    is_own = sizes and all(node and node.op.name == "size" and node.inputs[0] in state.inputs for node in sizes)
    return [
        state.hints.peeled,
        *[state.hints.unrolled] * (bool(is_own) and not any(map(state.changes_in_loop, bounds))),
    ]


def _leaves(patterns: dict[Slot, Pattern]) -> list[Leaf]:
    return [leaf for pattern in patterns.values() for leaf in leaves(pattern)]


def _index(bounds: Sequence[Value]) -> Value:
    examples, index = tracer().examples, tracer().param(INT)

    def example(trial: float) -> int:
        trips = range(*(examples.of(bound, trial) for bound in bounds))
        return trips[round(trial * (len(trips) - 1))] if trips else trips.start

    examples.derived[index] = example
    return index


def _covering(later: Type, first: Type) -> Type:
    return control.join(later, first) if later.rank else later


def _carried(type: Type, initial: Value, after_one: Held) -> Value:
    examples, value = tracer().examples, tracer().param(control.instance(type))

    def example(trial: float) -> Any:
        # A container may be empty at first.
        is_later = trial and isinstance(after_one, Value) and not value.type.is_numeric
        start = examples.of(after_one if is_later else initial, trial)
        return start * 1.0 if value.kind == "float" else start

    examples.derived[value] = example
    return value

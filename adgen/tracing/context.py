"""The state of one attempt at tracing, and the lessons that earlier attempts left for it."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from adgen import limits
from adgen.errors import AdgenError, Origin
from adgen.ops.host import Global
from adgen.tape import Block, Builder, Dim, Node, Type, Value, current
from adgen.tape.nodes import reads
from adgen.tracing.examples import Examples
from adgen.tracing.held import Held, Poison, Retry, Slot

Heap = dict[Slot, Held]


class Restart(Exception):
    """Trace again from the top: the hints have changed."""


class Unreachable(Exception):
    """This path has raised an error of the user's, so nothing after it runs."""


class NeedsConstant(AdgenError):
    """A refusal that unrolling the loop around it would avoid."""


class TooLarge(AdgenError):
    """A limit was passed; no other way of tracing is tried."""


@dataclass
class Hints:
    """Loops and branches are identified by their syntax nodes, and outside state by `Slot.outside`."""

    peeled: set[Hashable] = field(default_factory=set)
    unrolled: set[Hashable] = field(default_factory=set)
    split: set[Hashable] = field(default_factory=set)
    volatile: set[Hashable] = field(default_factory=set)
    keyed: set[Hashable] = field(default_factory=set)  # dicts that get keys from the data
    mixed: set[Hashable] = field(default_factory=set)  # code whose result is a number at some times only
    fixed_options: tuple[type, ...] = ()  # the types of the arguments that are taken as constants
    signed_zeros: bool = False  # a complex value reaches a function with a branch cut


def first_new(site: Hashable, *choices: set[Hashable]) -> Retry:
    """A retry that adds the site to the first of the hints that lacks it."""

    def retry() -> bool:
        untried = next((choice for choice in choices if site not in choice), None)
        if untried is not None:
            untried.add(site)
        return untried is not None

    return retry


class Tracer(Builder):
    def __init__(self, hints: Hints) -> None:
        super().__init__()
        self.hints = hints
        self.heap: Heap = {}
        self.examples = Examples()
        self.varied: set[Value] = set()  # what depends on the parameters
        self.inputs: list[Value] = []  # the parameters themselves
        self.outside: dict[Hashable, Any] = {}  # what stands for each object from outside the function
        self.globals: dict[str, tuple[Any, Global]] = {}
        self.frozen: dict[str, None] = {}
        self.notices: dict[str, None] = {}
        self.last_error: tuple[str, Origin | None] | None = None
        self.depth = self.steps = 0
        self.loop_start = 0  # slots with a lower serial are older than the innermost loop
        self.unrolled_copies = 1
        self.can_go_verbatim = False  # a statement around this one could be carried as written
        self.has_fixed_loop = False  # the innermost loop has constant bounds
        self.guards: list[Value] = []  # the conditions of the open branches
        self.watcher: Callable[[Node], None] | None = None  # told of each new step
        self.catches = False  # inside a try statement
        self.raises_on_warnings = False
        self.kinds_matter = False  # the function treats integer data unlike floats
        self.mixed_kinds = 0  # how often paths have met with an integer on one and a float on another
        self.hidden: Block | None = None  # a loop whose own sizes mean nothing from one trip to the next
        self.refusals: dict[Node, AdgenError] = {}  # why code was carried as written, in case it needs a derivative

    def is_visible(self, dim: Dim) -> bool:
        return super().is_visible(dim) and (isinstance(dim, int) or not dim.scope or dim.scope is not self.hidden)

    def changes_in_loop(self, value: Value) -> bool:
        seen, pending = set(), [value]
        while pending:
            if (source := pending.pop()) not in seen and source.block and source.block.depth:
                seen.add(source)
                if not source.node:
                    return True
                pending += reads(source.node)
        return False

    def sources_of(self, value: Value) -> set[Value]:
        """All that a value is computed from."""
        seen, pending = set(), [value]
        while pending:
            if (source := pending.pop()) not in seen:
                seen.add(source)
                pending += reads(source.node) if source.node else []
        return seen

    def count_step(self) -> None:
        self.steps += 1
        if self.steps > limits.TAPE_STEPS:
            raise TooLarge(
                f"the function takes more than {limits.TAPE_STEPS} steps and calls to write down",
                self.origin,
                "Loop over an array rather than a long tuple or list, and turn recursion into a loop.",
            )

    def append(self, node: Node, types: Sequence[Type]) -> list[Value]:
        self.count_step()
        outputs = super().append(node, types)
        if self.watcher:
            self.watcher(node)
        if not node.blocks and not self.varied.isdisjoint(node.inputs):
            self.varied.update(value for value in outputs if value.kind not in ("int", "bool"))
        return outputs

    @contextmanager
    def at_top(self) -> Iterator[None]:
        """Record outside all loops and branches."""
        with self._only_up_to(self.scopes[0]):
            yield


def tracer() -> Tracer:
    active = current()
    assert isinstance(active, Tracer)
    return active


def refusal(problem: str, remedy: str = "", kind: type[AdgenError] = AdgenError) -> AdgenError:
    general = "Write it with the operations in docs/supported.md, or give its derivative with @adgen.primitive."
    return kind(problem, tracer().origin, remedy or general)


def notice(text: str) -> None:
    origin = tracer().origin
    tracer().notices[f"{origin.file}:{origin.line}: {text}" if origin else text] = None


def peek(slot: Slot) -> Held:
    return tracer().heap.get(slot, slot.initial)


def load(slot: Slot) -> Held:
    return checked(peek(slot))


def checked(held: Held) -> Held:
    if isinstance(held, Poison):
        if held.retry and held.retry():
            raise Restart
        raise refusal(held.reason, held.remedy)
    return held


def store(slot: Slot, content: Held) -> None:
    state = tracer()
    if slot.outside is not None and slot.outside not in state.hints.volatile:
        state.hints.volatile.add(slot.outside)
        raise Restart
    state.heap[slot] = content


def overwrite(slot: Slot, content: Held, spared: Slot | None = None) -> None:
    """Change memory in place. What may or may not share that memory can no longer be read."""
    origin = tracer().origin
    for alias in slot.aliases:
        if alias is not spared and (alias.is_list or not slot.is_list):
            reason = (
                f"{f'`{alias.name}`' if alias.name else 'this value'} may or may not share memory with what "
                f"line {origin.line if origin else '?'} changes in place"
            )
            store(alias, Poison(reason, "Make one of the two a .copy().", slot.retry or alias.retry))
    store(slot, content)

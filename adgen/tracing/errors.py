"""The user's own errors: raising them on the tape, and catching them."""

import ast
import contextlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import NoReturn

from adgen.ops.host import RAISE, error_name
from adgen.ops.host import require as require_on_tape
from adgen.tape import Node, Value, control
from adgen.tape.nodes import next_serial
from adgen.tracing import flow
from adgen.tracing.context import Unreachable, store, tracer
from adgen.tracing.held import Poison, Slot


@dataclass(frozen=True)
class Error:
    """An exception object. Only a message that is written out in the source is kept."""

    type: type[Exception]
    message: str


def fail(error: type[Exception], message: str) -> NoReturn:
    """On this path the original raises, and so does the module."""
    RAISE.all(source=f"{error_name(error)}({message!r})", error=error)
    tracer().last_error = f"{error.__name__}: {message}", tracer().origin
    raise Unreachable


def require(condition: Value, error: type[Exception], message: str) -> None:
    if condition.literal is False:
        fail(error, message)
    require_on_tape(condition, error, message)


def succeeds(action: Callable[[], object], errors: tuple[type[Exception], ...]) -> tuple[Value, list[Slot]]:
    """Whether an action runs without one of the errors, and the slots that it may have changed before one."""
    state, start = tracer(), next_serial()
    before, outer, touched = state.heap, state.watcher, {}
    state.heap = dict(before)

    def watch(node: Node) -> None:
        if control.may_raise(node, errors):
            changed = (slot for slot, content in state.heap.items() if before.get(slot, slot.initial) is not content)
            touched.update(dict.fromkeys(slot for slot in changed if slot.serial < start and not slot.is_control))

    def attempt() -> None:
        with contextlib.suppress(Unreachable):
            action()

    state.watcher = watch
    try:
        return control.probe(attempt, errors), list(touched)
    finally:
        state.heap, state.watcher = before, outer


def attempt(
    statement: ast.stmt,
    run: Callable[[], object],
    go_on: Callable[[], object],
    handle: Callable[[], object],
    errors: tuple[type[Exception], ...],
) -> None:
    """One statement of a try block: it and what follows if it raises none of the errors, else the handler."""
    verdict, changed = succeeds(run, errors)

    def on_success() -> None:
        run()
        go_on()

    def on_error() -> None:
        for slot in changed:
            name = f"`{slot.name}`" if slot.name else "this value"
            reason = f"adgen does not know how far line {statement.lineno} had changed {name} at the error"
            store(slot, Poison(reason, "Put the try around the one statement that can fail."))
        handle()

    flow.branch(verdict, on_success, on_error)

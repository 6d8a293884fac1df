"""Stepping through the function's statements."""

import ast
import contextlib
import importlib
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from adgen.errors import AdgenError
from adgen.tape import TypeMismatch, Value, literal
from adgen.tracing import (
    arrays,
    attributes,
    calls,
    errors,
    expressions,
    flow,
    iteration,
    labels,
    matching,
    operators,
    outside,
    raising,
    sparse,
    verbatim,
)
from adgen.tracing.context import Restart, Unreachable, first_new, load, notice, peek, refusal, store, tracer
from adgen.tracing.frames import FALSE, TRUE, Frame
from adgen.tracing.held import UNDEFINED, Array, Held, Instance, Opaque, Poison, Slot, TracedList

Statements = Sequence[ast.stmt]
_HARMLESS_CONTEXTS = (np.errstate, np.printoptions, warnings.catch_warnings, contextlib.nullcontext)


def run_body(frame: Frame, node: ast.FunctionDef | ast.Lambda) -> None:
    last = node.body if isinstance(node, ast.Lambda) else None
    end = ast.copy_location(ast.Return(last), last or node)
    run_block(frame, [end] if isinstance(node, ast.Lambda) else [*node.body, end])


def _exits(block: Statements) -> bool:
    """Whether control never runs off the end of a block, and leaves it other than by an error."""
    last = block[-1] if block else None
    if isinstance(last, ast.If):
        return _exits(last.body) and _exits(last.orelse)
    return isinstance(last, ast.Return | ast.Break | ast.Continue)


def _may_exit(statement: ast.If) -> bool:
    """Whether it is an if/elif chain of which just one arm goes on, so that what follows belongs there."""
    return _exits(statement.body) or _exits(statement.orelse)


def run_block(frame: Frame, block: Statements) -> None:
    for position, statement in enumerate(block):
        rest = block[position + 1 :]
        if isinstance(statement, ast.Match):
            return _located(frame, statement, lambda: run_block(frame, [*matching.as_branches(statement), *rest]))  # noqa: B023
        if isinstance(statement, ast.If) and (_may_exit(statement) or statement in tracer().hints.split):
            return _located(frame, statement, lambda: _if(frame, statement, rest))  # noqa: B023
        if isinstance(statement, ast.Try) and not statement.finalbody:
            if all(_exits(handler.body) for handler in statement.handlers):
                return _located(frame, statement, lambda: _try(frame, statement, rest))  # noqa: B023
        _run(frame, statement)
        if peek(frame.running) is not TRUE:
            return _if_running(frame, lambda: run_block(frame, rest))  # noqa: B023
    return None


def _if_running(frame: Frame, action: Callable[[], object]) -> None:
    def go_on() -> None:
        for slot, known in ((frame.running, TRUE), (frame.returned, FALSE), *((going, TRUE) for going in frame.loops)):
            store(slot, known)
        action()

    def stop() -> None:
        store(frame.running, FALSE)
        if not frame.loops:
            store(frame.returned, TRUE)
            _forget_variables(frame)

    flow.branch(load(frame.running), go_on, stop)


def _located(frame: Frame, statement: ast.stmt | ast.expr, action: Callable[[], object]) -> None:
    state = tracer()
    if not frame.source.is_library:
        state.origin = frame.source.origin(statement)
    try:
        action()
    except TypeMismatch as error:
        raise refusal(str(error)) from None
    except (AdgenError, Restart, Unreachable):
        raise
    except Exception as error:
        # Most often an operand of a type that nothing here expects.
        raise refusal(f"adgen cannot trace this line ({type(error).__name__}: {error})") from error


def _run(frame: Frame, statement: ast.stmt) -> None:
    """One statement; as written, if it cannot be traced and does not touch the parameters."""

    def trace() -> None:
        if type(statement) not in _RUNNERS:
            raise refusal(f"adgen cannot trace a {type(statement).__name__.lower().removesuffix('def')} statement")
        _RUNNERS[type(statement)](frame, statement)

    _located(frame, statement, lambda: verbatim.traced_or_carried(frame, statement, trace))


def _name(held: Held, name: str) -> None:
    if isinstance(held, Instance) and held.original is None:
        sparse.name_parts(held, name)
    if isinstance(held, Array | Opaque | TracedList):
        held.slot.name = held.slot.name or (None if getattr(held, "path", None) else name)
        if not isinstance(peek(held.slot), Poison):
            held = arrays.read(held) if isinstance(held, Array) else peek(held.slot)
    if isinstance(held, Value):
        held.suggest(name)


def assign(frame: Frame, target: ast.expr, held: Held) -> None:
    if isinstance(target, ast.Name):
        if not frame.source.is_library:
            _name(held, target.id)
        store(expressions.slot_of(frame, target.id), held)
    elif isinstance(target, ast.Subscript):
        attributes.set_item(expressions.evaluate(frame, target.value), expressions.evaluate(frame, target.slice), held)
    elif isinstance(target, ast.Attribute):
        if not frame.source.is_library:
            _name(held, target.attr)
        attributes.set_attribute(expressions.evaluate(frame, target.value), target.attr, held)
    else:
        assert isinstance(target, ast.Tuple | ast.List)
        star = next((k for k, part in enumerate(target.elts) if isinstance(part, ast.Starred)), None)
        held, count = operators.plain(held), len(target.elts)
        items = (
            iteration.unpack(held, count) if star is None else iteration.unpack_starred(held, star, count - star - 1)
        )
        for part, item in zip(target.elts, items):
            assign(frame, part.value if isinstance(part, ast.Starred) else part, item)


def _assign(frame: Frame, node: ast.Assign | ast.AnnAssign) -> None:
    if node.value:
        held = expressions.evaluate(frame, node.value)
        for target in node.targets if isinstance(node, ast.Assign) else [node.target]:
            assign(frame, target, held)


def _augmented(frame: Frame, node: ast.AugAssign) -> None:
    target, kind = node.target, type(node.op)
    if isinstance(target, ast.Name):
        old = expressions.look_up(frame, target.id)
        return assign(frame, target, operators.in_place(kind, old, expressions.evaluate(frame, node.value)))
    owner = operators.plain(expressions.evaluate(frame, target.value))
    if isinstance(target, ast.Attribute):
        new = operators.in_place(
            kind, attributes.attribute(owner, target.attr), expressions.evaluate(frame, node.value)
        )
        return attributes.set_attribute(owner, target.attr, new)
    index = expressions.evaluate(frame, target.slice)
    old, operand = attributes.get_item(owner, index), expressions.evaluate(frame, node.value)
    is_replaced = isinstance(owner, Array) or labels.is_frame(owner)
    update = operators.binary if is_replaced and not operators.is_matrix(operand) else operators.in_place
    new = update(kind, old, operand)
    return attributes.set_item(owner, index, new)


def _expression(frame: Frame, node: ast.Expr) -> None:
    if isinstance(node.value, ast.Call) and isinstance(node.value.func, ast.Name | ast.Attribute):
        is_plain_name = not any(isinstance(part, ast.Call | ast.Subscript) for part in ast.walk(node.value.func))
        if is_plain_name and calls.is_only_output(expressions.evaluate(frame, node.value.func)):
            _refuse_raising(node.value)
            _evaluate_for_effects(frame, node.value)
            return notice(f"{ast.unparse(node.value.func)} is left out")
    expressions.evaluate(frame, node.value)
    return None


def _evaluate_for_effects(frame: Frame, call: ast.Call) -> None:
    """`print(stack.pop())` pops. What cannot be traced here only made text."""
    state = tracer()
    for argument in call.args:
        if any(isinstance(part, ast.Call | ast.NamedExpr) for part in ast.walk(argument)):
            before = dict(state.heap)
            try:
                _located(frame, call, lambda: expressions.evaluate(frame, argument))  # noqa: B023
            except AdgenError:
                state.heap = before


def _refuse_raising(call: ast.Call) -> None:
    """A try statement would catch what the module does not raise."""
    words = [part.value for part in ast.walk(call) if isinstance(part, ast.Constant)]
    if ("raise" in words or "error" in words) and ast.unparse(call.func).endswith(
        ("errstate", "seterr", "filter", "filterwarnings")
    ):
        if tracer().catches:
            raise refusal("adgen cannot turn floating-point warnings into errors", "Test with np.isfinite instead.")
        tracer().raises_on_warnings = True


def _if(frame: Frame, node: ast.If, rest: Statements = ()) -> None:
    def side(block: Statements) -> Callable[[], None]:
        return lambda: run_block(frame, block if _exits(block) else [*block, *rest])

    retry = first_new(node, tracer().hints.split)
    flow.branch(expressions.condition(frame, node.test), side(node.body), side(node.orelse), retry)


def _forget_variables(frame: Frame) -> None:
    """Nothing reads them any more, so they need not be merged with those of other paths."""
    if not frame.is_captured:
        for slot in frame.variables.values():
            store(slot, UNDEFINED)


def _return(frame: Frame, node: ast.Return) -> None:
    store(frame.result, expressions.evaluate(frame, node.value))
    for slot, flag in ((frame.running, FALSE), (frame.returned, TRUE), *((going, FALSE) for going in frame.loops)):
        store(slot, flag)
    _forget_variables(frame)


def _leave_trip(frame: Frame, node: ast.Break | ast.Continue) -> None:
    store(frame.running, FALSE)
    if isinstance(node, ast.Break):
        store(frame.loops[-1], FALSE)


def _loop(frame: Frame, node: ast.For | ast.While, run: Callable[[Slot], None]) -> None:
    """`run` is given a flag that break and return clear."""
    unbroken = Slot(TRUE, "going")
    frame.loops.append(unbroken)
    try:
        run(unbroken)
    finally:
        frame.loops.pop()
    store(frame.running, ~load(frame.returned))
    if node.orelse:
        flow.branch(load(unbroken), lambda: _if_running(frame, lambda: run_block(frame, node.orelse)), list)


def _trip(frame: Frame, node: ast.For | ast.While) -> None:
    for slot, known in ((frame.running, TRUE), (frame.returned, FALSE), *((going, TRUE) for going in frame.loops)):
        store(slot, known)
    origin = tracer().origin
    run_block(frame, node.body)
    store(frame.running, TRUE)
    tracer().origin = origin


def _for(frame: Frame, node: ast.For) -> None:
    iterable = operators.plain(expressions.evaluate(frame, node.iter))

    def body(item: Held) -> None:
        assign(frame, node.target, item)
        _trip(frame, node)

    _loop(frame, node, lambda going: iteration.for_each(iterable, body, going, node))


def _while(frame: Frame, node: ast.While) -> None:
    def run(unbroken: Slot) -> None:
        going = Slot(expressions.condition(frame, node.test), "going")

        def trip(_: Held = None) -> None:
            _trip(frame, node)
            store(going, flow.choose(load(unbroken), lambda: expressions.condition(frame, node.test), lambda: FALSE))

        if node in tracer().hints.peeled:
            errors.require(load(going), ValueError, "this module was generated for a loop that makes at least one trip")
            trip()
        if load(going) is not FALSE:
            flow.loop([literal(0), literal(0), literal(1)], trip, going, node, endless=True)

    _loop(frame, node, run)


def _try(frame: Frame, node: ast.Try, rest: Statements = ()) -> None:
    state = tracer()
    if len({ast.dump(ast.Module(handler.body, [])) for handler in node.handlers}) > 1:
        raise refusal(
            "adgen traces one except clause to a try", "Catch the errors in one clause, or nest the statements."
        )
    if state.raises_on_warnings and node.handlers:
        raise refusal("adgen cannot turn floating-point warnings into errors", "Test with np.isfinite instead.")
    caught = tuple(kind for handler in node.handlers for kind in raising.caught_by(frame, handler))

    def handle() -> None:
        if name := node.handlers[0].name:
            store(expressions.slot_of(frame, name), errors.Error(caught[0], ""))
        run_block(frame, node.handlers[0].body)

    def guarded(statement: ast.stmt) -> None:
        catches, state.catches = state.catches, True
        try:
            run_block(frame, [statement])
        finally:
            state.catches = catches

    def step(position: int) -> None:
        if position == len(node.body):
            return run_block(frame, [*node.orelse, *rest])
        statement = node.body[position]
        go_on = lambda: _if_running(frame, lambda: step(position + 1))  # noqa: E731
        return errors.attempt(statement, lambda: guarded(statement), go_on, handle, caught)

    frame.is_captured |= bool(node.finalbody)  # it reads the variables after a return
    step(0) if caught else run_block(frame, node.body)
    if node.finalbody:
        if any(
            isinstance(part, ast.Return | ast.Break | ast.Continue)
            for last in node.finalbody
            for part in ast.walk(last)
        ):
            raise refusal("adgen cannot trace a jump inside a finally block", "Move it behind the try statement.")
        flags = {slot: load(slot) for slot in (frame.running, frame.returned, *frame.loops)}
        store(frame.running, TRUE)
        run_block(frame, node.finalbody)
        state.heap.update(flags)


def _with(frame: Frame, node: ast.With) -> None:
    for item in node.items:
        context = item.context_expr
        manager = expressions.evaluate(frame, context.func) if isinstance(context, ast.Call) else None
        if not isinstance(context, ast.Call) or not any(manager is known for known in _HARMLESS_CONTEXTS):
            raise refusal("adgen cannot trace this with statement", "Move it outside the function.")
        _refuse_raising(context)
    run_block(frame, node.body)


def _define(frame: Frame, node: ast.FunctionDef) -> None:
    function: Held = expressions.closure(frame, node)
    for decorator in reversed(node.decorator_list):
        function = calls.call(expressions.evaluate(frame, decorator), (function,), {})
    store(expressions.slot_of(frame, node.name), function)


def _import(frame: Frame, node: ast.Import | ast.ImportFrom) -> None:
    namespace = {name: frame.source.globals.get(name) for name in ("__name__", "__package__")}
    importlib.invalidate_caches()
    try:
        exec(compile(ast.Module([node], []), frame.source.file, "exec"), namespace)
    except ImportError as error:
        errors.fail(ImportError, str(error))
    for alias in node.names:
        name = alias.asname or alias.name.partition(".")[0]
        store(expressions.slot_of(frame, name), outside.wrap(namespace[name], name))


def _delete(frame: Frame, node: ast.Delete) -> None:
    for target in node.targets:
        if isinstance(target, ast.Subscript):
            owner, index = expressions.evaluate(frame, target.value), expressions.evaluate(frame, target.slice)
            calls.call(attributes.attribute(owner, "pop"), (index,), {})
        else:
            assign(frame, target, UNDEFINED)


def _nothing(frame: Frame, node: ast.stmt) -> None:
    pass


_RUNNERS: dict[type, Callable[[Frame, Any], None]] = {
    ast.AnnAssign: _assign, ast.Assign: _assign, ast.AugAssign: _augmented, ast.Break: _leave_trip,
    ast.Continue: _leave_trip, ast.Delete: _delete, ast.Expr: _expression, ast.For: _for, ast.FunctionDef: _define,
    ast.Global: _nothing, ast.If: _if, ast.Import: _import, ast.ImportFrom: _import, ast.Nonlocal: _nothing,
    ast.Pass: _nothing, ast.Return: _return, ast.Try: _try, ast.While: _while, ast.With: _with,
    ast.Assert: raising.run_assert, ast.Raise: raising.run_raise,
}  # fmt: skip

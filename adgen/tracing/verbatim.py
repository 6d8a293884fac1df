"""Whole statements and comprehensions of data-only code, carried as written where they cannot be traced."""

import ast
import copy
from collections.abc import Callable
from typing import Any

from adgen.errors import AdgenError
from adgen.tape import TypeMismatch
from adgen.tracing import expressions, operators, passive, spelling, statements
from adgen.tracing.activity import is_varied
from adgen.tracing.context import NeedsConstant, TooLarge, load, peek, refusal, store, tracer
from adgen.tracing.frames import Frame, bound_names, free_names, own_nodes
from adgen.tracing.held import UNDEFINED, Held, TracedDict, TracedList

_LEAVING = (ast.Return, ast.Yield, ast.YieldFrom, ast.Await, ast.Global, ast.Nonlocal, ast.FunctionDef, ast.ClassDef)


def _leaves_loop(node: ast.AST) -> bool:
    if isinstance(node, ast.For | ast.While):
        return any(map(_leaves_loop, node.orelse))
    return isinstance(node, ast.Break | ast.Continue) or any(map(_leaves_loop, ast.iter_child_nodes(node)))


def _read(statement: ast.stmt) -> list[str]:
    updated = {part.target for part in ast.walk(statement) if isinstance(part, ast.AugAssign)}
    names = [name.id for name in free_names(statement) if isinstance(name.ctx, ast.Load) or name in updated]
    return list(dict.fromkeys(names))


def _assigned(statement: ast.stmt) -> tuple[str, ...]:
    return bound_names(ast.Module([statement], []))


def _is_possible(frame: Frame, statement: Any) -> bool:
    if any(isinstance(part, _LEAVING) for part in (statement, *own_nodes(statement))) or _leaves_loop(statement):
        return False
    if not all(map(frame.variable, _assigned(statement))):
        return False
    return not is_varied(tuple(peek(slot) for name in _read(statement) if (slot := frame.variable(name))))


def _changed_in_place(statement: ast.stmt) -> set[str]:
    targets: list[ast.expr] = []
    for part in ast.walk(statement):
        if isinstance(part, ast.AugAssign):
            targets.append(part.target)
        elif isinstance(part, ast.Subscript | ast.Attribute):
            if not isinstance(part.ctx, ast.Load) or getattr(part, "attr", None) in passive.MUTATORS:
                targets.append(part.value)
    names = set()
    for target in targets:
        while isinstance(target, ast.Subscript | ast.Attribute | ast.Call):
            target = target.func if isinstance(target, ast.Call) else target.value
        names |= {target.id} if isinstance(target, ast.Name) else set()
    return names


def _as_data(held: Held) -> Held:
    """A list or dict as an object on the tape, so that code as written can change it."""
    if isinstance(held, TracedList | TracedDict) and operators.plain(held) is held:
        spelled = spelling.Spelling()
        trial = passive.Trial(spelled.of(held), spelled, 1, is_pure=True)
        for holder in filter(None, spelled.holders):
            held.slot.link(holder.slot)
        (value,) = passive.record(trial, spelled, [])
        held.slot.is_list = False
        store(held.slot, value.suggest(held.slot.name))
    return operators.plain(held)


def traced_or_carried(frame: Frame, node: ast.stmt | ast.expr, trace: Callable[[], Held]) -> Held:
    """The outermost piece that can be carried is, so that a whole loop over the data stays as it was written."""
    state = tracer()
    if state.can_go_verbatim or frame.source.is_library or not _is_possible(frame, node):
        return trace()
    before, origin, state.can_go_verbatim = dict(state.heap), state.origin, True
    try:
        return trace()
    except TooLarge:
        raise
    except (AdgenError, TypeMismatch) as error:
        reason = error if isinstance(error, AdgenError) else refusal(str(error))
    finally:
        state.can_go_verbatim = False
    if isinstance(reason, NeedsConstant) and state.has_fixed_loop:
        raise reason  # unrolling that loop keeps the code traced
    state.heap, state.origin, start = before, origin, len(state.block.nodes)
    try:
        result = (_carry if isinstance(node, ast.stmt) else _carry_expression)(frame, copy.deepcopy(node))
    except (AdgenError, TypeMismatch):
        raise reason from None
    state.refusals.update((step, reason) for step in state.block.nodes[start:])
    return result


def _carry_expression(frame: Frame, node: Any) -> Held:
    spelled = spelling.Spelling()
    spelled.rename(node, lambda name: spelled.of(expressions.look_up(frame, name)))
    return passive.expression(ast.unparse(node), spelled)


def _carry(frame: Frame, statement: Any) -> None:
    spelled, assigned, in_place = spelling.Spelling(), _assigned(statement), _changed_in_place(statement)
    lines, texts, changed = [], {name: name for name in assigned}, []
    is_compound = hasattr(statement, "body")
    for name in dict.fromkeys([*_read(statement), *(assigned if is_compound else ())]):
        slot = expressions.slot_of(frame, name)
        if peek(slot) is UNDEFINED or (name not in _read(statement) and is_varied(peek(slot))):
            lines += [f"{name} = None"] if name in assigned else []
            continue
        held = _as_data(load(slot)) if name in in_place else load(slot)
        changed += [held] if name in in_place else []
        if name in assigned:
            lines.append(f"{name} = {spelled.of(held)}")
        else:
            texts[name] = spelled.of(held)
    if spelled.copies_containers and any(isinstance(part, ast.Expr) for part in ast.walk(statement)):
        for name in _read(statement):  # a call may change them
            if name not in in_place and isinstance(operators.plain(peek(expressions.slot_of(frame, name))), TracedList):
                _as_data(expressions.look_up(frame, name))
                return _carry(frame, statement)
    spelled.rename(statement, lambda name: texts.get(name, name))
    lines += [ast.unparse(statement), *(f"_r{k} = {name}" for k, name in enumerate(assigned))]
    results = passive.statements("\n".join(lines), spelled, len(assigned), changed)
    for name, result in zip(assigned, results):
        statements.assign(frame, ast.Name(name), result)
    return None

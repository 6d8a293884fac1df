"""Branches and loops.

if:    inputs [condition]; two blocks, whose results become the outputs.
loop:  inputs [start, stop, step, *initial]; one block with params [index, *carried], whose results are carried to
       the next trip and at last become the outputs. With `guarded`, the first carried value is a flag, and the loop
       ends as soon as that is false. With `endless` only the flag ends it. With `reverse` the range runs backwards.
probe: one block, run only to see whether it raises one of `errors`; the output is true if it does not.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

from adgen.tape.builder import Scope, current
from adgen.tape.nodes import REGISTRY, Node, Value, literal
from adgen.tape.op import Op
from adgen.tape.types import BOOL, INT, RAGGED, UNSET, Dim, Type, TypeMismatch, hint_of, promote

IF, LOOP, PROBE = Op("if"), Op("loop"), Op("probe")
BOUNDS = 3

Body = Callable[[], Sequence[Value]]
LoopBody = Callable[[Value, list[Value]], Sequence[Value]]


def join(a: Type, b: Type) -> Type:
    """A type that covers both, with RAGGED for each size that differs or has no meaning in the current block."""
    if a.item and b.item:
        return replace(a, item=join(a.item, b.item))
    if a.kind == b.kind == "object":
        return a
    if a.rank != b.rank:
        raise TypeMismatch(f"a value has {a.rank} dimensions on one path and {b.rank} on another")
    return Type(promote(a.kind, b.kind), tuple(map(_join_size, a.shape, b.shape)))


def _join_size(a: Dim, b: Dim) -> Dim:
    a, b = (b if a == UNSET else a), (a if b == UNSET else b)
    if a == b and current().is_visible(a):
        return a
    return replace(RAGGED, hint=hint_of(a) if hint_of(a) == hint_of(b) else None)


def instance(type: Type) -> Type:
    """The type of one value, where `type` covers several."""
    fresh = current().fresh_size
    return type.with_shape(fresh(hint_of(dim)) if dim in (RAGGED, UNSET) else dim for dim in type.shape)


def as_kind(value: Value, kind: str) -> Value:
    return value if value.kind == kind else REGISTRY["cast"](value, kind=kind)


def close_branches(condition: Value, scopes: Sequence[Scope]) -> list[Value]:
    """Record an `if` whose two blocks have their results."""
    builder = current()
    types = [join(a.type, b.type) for a, b in zip(*(scope.block.results for scope in scopes))]
    for scope in scopes:
        with builder.inside(scope) as block:
            block.results = [as_kind(value, type.kind) for value, type in zip(block.results, types)]
    node = Node(IF, [condition], blocks=[scope.block for scope in scopes])
    return builder.append(node, [instance(type) for type in types])


def branch(condition: Value, if_true: Body, if_false: Body) -> list[Value]:
    if condition.is_literal:
        return list(if_true() if condition.literal else if_false())
    builder = current()
    scopes = [builder.new_scope("branch"), builder.new_scope("branch")]
    for scope, body in zip(scopes, (if_true, if_false)):
        with builder.inside(scope) as block:
            block.results = list(body())
    return close_branches(condition, scopes)


def close_loop(
    bounds: Sequence[Any], initial: Sequence[Value], types: Sequence[Type], scope: Scope, **attrs: bool
) -> list[Value]:
    """Record a loop whose block has its results; `types` covers each carried value on every trip."""
    builder = current()
    if any(literal(bound).type != INT for bound in bounds):
        raise TypeMismatch("the bounds of a range must be integers")
    with builder.inside(scope) as block:
        block.results = [as_kind(value, type.kind) for value, type in zip(block.results, types)]
    inputs = [*map(literal, bounds), *(as_kind(value, type.kind) for value, type in zip(initial, types))]
    node = Node(LOOP, inputs, {"reverse": False, "guarded": False, "endless": False, **attrs}, blocks=[block])
    outputs = builder.append(node, [instance(type) for type in types])
    return [output.suggest(param.name) for output, param in zip(outputs, block.params[1:])]


def loop(
    bounds: Sequence[Any],
    initial: Sequence[Value],
    body: LoopBody,
    **attrs: bool,
) -> list[Value]:
    """Record `body(index, carried)` as a loop, again and again until the carried types settle."""
    builder = current()
    types = [value.type for value in initial]
    while True:
        scope = builder.new_scope("loop")
        with builder.inside(scope) as block:
            index = builder.param(INT)
            block.results = list(body(index, [builder.param(instance(type)) for type in types]))
        wider = [join(type, result.type) for type, result in zip(types, block.results, strict=True)]
        if wider == types:
            return close_loop(bounds, initial, types, scope, **attrs)
        types = wider


def probe(body: Callable[[], object], errors: tuple[type[Exception], ...]) -> Value:
    builder = current()
    with builder.inside(builder.new_scope("probe")) as block:
        body()
    if not any(may_raise(node, errors) for node in block.walk()):
        return literal(True)
    return builder.append(Node(PROBE, [], {"errors": errors}, blocks=[block]), [BOOL])[0].suggest("succeeded")


def may_raise(node: Node, errors: tuple[type[Exception], ...]) -> bool:
    # Almost every line has a subscript, so those count only for a handler that is written for them.
    is_lookup = node.op.name in ("getitem", "setitem", "list_item") and not {IndexError, LookupError}.isdisjoint(errors)
    return is_lookup or any(issubclass(error, errors) or error is Exception for error in node.op.raises(node))


def carried(node: Node) -> list[tuple[Value, Value, Value, Value]]:
    """Each carried value of a loop: before it, at the start of a trip, at the end of a trip, and after it."""
    block = node.blocks[0]
    return list(zip(node.inputs[BOUNDS:], block.params[1:], block.results, node.outputs))

"""Evaluating the function's expressions."""

import ast
from collections.abc import Callable, Sequence
from typing import Any

from adgen.tape import Value
from adgen.tracing import (
    attributes,
    calls,
    dicts,
    errors,
    flow,
    iteration,
    library,
    lists,
    operators,
    outside,
    passive,
    statements,
    verbatim,
)
from adgen.tracing.context import checked, load, refusal, store
from adgen.tracing.frames import FALSE, TRUE, Frame, new_variables
from adgen.tracing.held import UNDEFINED, Closure, Generator, Held, Opaque, Optional, Slot, TracedDict


def slot_of(frame: Frame, name: str) -> Slot:
    if slot := frame.variable(name):
        return slot
    try:
        key, thing = frame.outer(name)
    except KeyError:
        key, thing = (id(frame.source.globals), name), UNDEFINED
    return outside.variable(key, thing, name, is_listed=not frame.source.is_library)


def look_up(frame: Frame, name: str) -> Held:
    held = load(slot_of(frame, name))
    if held is UNDEFINED:
        errors.fail(NameError, f"name '{name}' is not defined")
    return operators.plain(held) if isinstance(held, Opaque) else held


def evaluate(frame: Frame, node: ast.expr | None) -> Held:
    if node is None:
        return None
    if isinstance(node, ast.Set | ast.SetComp | ast.Dict | ast.DictComp | ast.ListComp):
        return verbatim.traced_or_carried(frame, node, lambda: _evaluate(frame, node))
    return _evaluate(frame, node)


def _evaluate(frame: Frame, node: ast.expr) -> Held:
    if type(node) not in _EVALUATORS:
        words = {ast.Yield: "yield", ast.YieldFrom: "yield", ast.Await: "await"}.get(type(node), "a set")
        raise refusal(f"adgen cannot trace {words} here", "Use a list instead.")
    return checked(_EVALUATORS[type(node)](frame, node))


def condition(frame: Frame, node: ast.expr) -> Value:
    """The truth of an expression."""
    if isinstance(node, ast.BoolOp):
        return _short_circuit([lambda part=part: condition(frame, part) for part in node.values], node.op)  # type: ignore[misc]
    if isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.Not):
        return ~condition(frame, node.operand)
    return operators.truth(evaluate(frame, node))


def _short_circuit(parts: Sequence[Callable[[], Held]], op: ast.boolop) -> Held:
    first = parts[0]()
    if len(parts) == 1:
        return first
    is_and = isinstance(op, ast.And)

    def decided() -> Held:
        if isinstance(first, Value) and first.kind == "bool":
            return FALSE if is_and else TRUE
        return first.held if isinstance(first, Optional) and not is_and else first

    sides = (lambda: _short_circuit(parts[1:], op), decided)
    return flow.choose(operators.truth(first), *(sides if is_and else sides[::-1]))


def _constant(frame: Frame, node: ast.Constant) -> Held:
    if isinstance(node.value, complex):
        return passive.run(repr(node.value))
    return outside.number(node.value) if isinstance(node.value, int | float) else node.value


def _comparison(kind: type, a: Held, b: Held) -> Held:
    if kind in (ast.Is, ast.IsNot, ast.In, ast.NotIn):
        verdict = operators.is_identical(a, b) if kind in (ast.Is, ast.IsNot) else operators.contains(b, a)
        return verdict if kind in (ast.Is, ast.In) else ~verdict
    return operators.binary(kind, a, b)


def _compare(frame: Frame, node: ast.Compare) -> Held:
    def chain(left: Held, position: int) -> Held:
        part = node.comparators[position]
        is_choice = isinstance(part, ast.Set) and isinstance(node.ops[position], ast.In | ast.NotIn)
        right = _items(frame, part.elts) if is_choice else evaluate(frame, part)  # type: ignore[attr-defined]
        verdict = _comparison(type(node.ops[position]), left, right)
        if position + 1 == len(node.ops):
            return verdict
        return flow.choose(operators.truth(verdict), lambda: chain(right, position + 1), lambda: FALSE)

    return chain(evaluate(frame, node.left), 0)


def _items(frame: Frame, nodes: Sequence[ast.expr]) -> tuple:
    items: list[Held] = []
    for node in nodes:
        is_starred = isinstance(node, ast.Starred)
        items += iteration.unpack(evaluate(frame, node.value)) if is_starred else [evaluate(frame, node)]  # type: ignore[attr-defined]
    return tuple(items)


def _list(frame: Frame, node: ast.List) -> Held:
    result = lists.new_list()
    for part in node.elts:
        if isinstance(part, ast.Starred):
            lists.extend(result, evaluate(frame, part.value))
        else:
            lists.append(result, evaluate(frame, part))
    return result


def _entries(source: Held) -> dict:
    """What ** unpacks."""
    source = operators.plain(source)
    if isinstance(source, Opaque):
        keys = passive.pinned(passive.run("tuple({})", source), "the keys of this dict")
        return {key: attributes.get_item(source, key) for key in keys}
    if not isinstance(source, TracedDict):
        raise refusal(f"adgen cannot unpack {passive.describe(source)} with **")
    return load(source.slot)


def _dict(frame: Frame, node: ast.Dict) -> Held:
    pairs: list[tuple] = []
    for key, item in zip(node.keys, node.values):
        if key:
            pairs.append((evaluate(frame, key), evaluate(frame, item)))
        else:
            pairs += [(dicts.held_key(known), entry) for known, entry in _entries(evaluate(frame, item)).items()]
    return dicts.from_pairs(tuple(pairs), node)


def _call(frame: Frame, node: ast.Call) -> Held:
    function = evaluate(frame, node.func)
    if len(node.args) == 1 and isinstance(star := node.args[0], ast.Starred) and (variant := library.starred(function)):
        items = operators.plain(evaluate(frame, star.value))
        items = items if isinstance(items, Opaque) else lists.copied(items)
        if not node.keywords and (isinstance(items, Opaque) or not lists.length(items).is_literal):
            return calls.call(variant, (items,), {})
        args = iteration.unpack(items)
    else:
        args = _items(frame, node.args)
    kwargs: dict[str, Held] = {}
    for keyword in node.keywords:
        item = evaluate(frame, keyword.value)
        kwargs |= {keyword.arg: item} if keyword.arg else _entries(item)
    return calls.call(function, args, kwargs)


def _attribute(frame: Frame, node: ast.Attribute) -> Held:
    owner = node.value
    if isinstance(owner, ast.Call) and isinstance(owner.func, ast.Name) and owner.func.id == "super":
        instance = look_up(frame, frame.source.node.args.args[0].arg)
        return attributes.inherited(instance, node.attr, frame.outer("__class__")[1])
    return attributes.attribute(evaluate(frame, owner), node.attr)


def closure(frame: Frame, node: ast.FunctionDef | ast.Lambda) -> Closure:
    parameters = node.args
    positional = [*parameters.posonlyargs, *parameters.args]
    pairs = [*zip(positional[len(positional) - len(parameters.defaults) :], parameters.defaults)]
    pairs += [
        (parameter, default) for parameter, default in zip(parameters.kwonlyargs, parameters.kw_defaults) if default
    ]
    frame.capture()
    return Closure(node, frame, {parameter.arg: evaluate(frame, default) for parameter, default in pairs})


def _generator(frame: Frame, node: Any) -> Generator:
    first = evaluate(frame, node.generators[0].iter)

    def run(consume: Callable[[Held], None]) -> None:
        targets = [
            name.id for clause in node.generators for name in ast.walk(clause.target) if isinstance(name, ast.Name)
        ]
        inner = Frame(frame.source, new_variables(targets), frame)

        def clause(position: int) -> None:
            if position == len(node.generators):
                is_dict = isinstance(node, ast.DictComp)
                consume(
                    (evaluate(inner, node.key), evaluate(inner, node.value)) if is_dict else evaluate(inner, node.elt)
                )
                return
            loop = node.generators[position]

            def body(item: Held) -> None:
                statements.assign(inner, loop.target, item)
                tests = [lambda test=test: condition(inner, test) for test in loop.ifs]
                flow.branch(_short_circuit(tests, ast.And()) if tests else TRUE, lambda: clause(position + 1), list)

            iteration.for_each(evaluate(inner, loop.iter) if position else first, body, site=loop, is_brief=True)

        clause(0)

    return Generator(run)


def _lazy_generator(frame: Frame, node: ast.GeneratorExp) -> Generator:
    frame.capture()
    return _generator(frame, node)


def _text(frame: Frame, node: ast.JoinedStr) -> Held:
    pieces = []
    for part in node.values:
        if isinstance(part, ast.FormattedValue):
            held, spec = evaluate(frame, part.value), evaluate(frame, part.format_spec) or ""
            held = held.literal if isinstance(held, Value) and held.is_literal else held
            is_known = isinstance(held, str | int | float) and isinstance(spec, str) and part.conversion == -1
            pieces.append(format(held, spec) if is_known else passive.run("format({}, {})", held, spec))
        else:
            pieces.append(evaluate(frame, part))
    return operators.fold(ast.Add, ["", *pieces])


def _named(frame: Frame, node: ast.NamedExpr) -> Held:
    held = evaluate(frame, node.value)
    store(slot_of(frame, node.target.id), held)
    return held


def _conditional(frame: Frame, node: ast.IfExp) -> Held:
    sides = lambda: evaluate(frame, node.body), lambda: evaluate(frame, node.orelse)  # noqa: E731
    return flow.choose(condition(frame, node.test), *sides)


_EVALUATORS: dict[type, Callable[[Frame, Any], Held]] = {
    ast.Attribute: _attribute,
    ast.BinOp: lambda f, node: operators.binary(type(node.op), evaluate(f, node.left), evaluate(f, node.right)),
    ast.BoolOp: lambda f, node: _short_circuit([lambda part=part: evaluate(f, part) for part in node.values], node.op),  # type: ignore[misc]
    ast.Call: _call,
    ast.Compare: _compare,
    ast.Constant: _constant,
    ast.Dict: _dict,
    ast.DictComp: lambda f, node: dicts.from_pairs(_generator(f, node), node),
    ast.GeneratorExp: _lazy_generator,
    ast.IfExp: _conditional,
    ast.JoinedStr: _text,
    ast.Lambda: closure,
    ast.List: _list,
    ast.ListComp: lambda f, node: lists.copied(_generator(f, node)),
    ast.Name: lambda f, node: look_up(f, node.id),
    ast.NamedExpr: _named,
    ast.Slice: lambda f, node: slice(*(evaluate(f, part) for part in (node.lower, node.upper, node.step))),
    ast.Subscript: lambda f, node: attributes.get_item(evaluate(f, node.value), evaluate(f, node.slice)),
    ast.Tuple: lambda f, node: _items(f, node.elts),
    ast.UnaryOp: lambda f, node: operators.unary(type(node.op), evaluate(f, node.operand)),
}

"""Python's operators, with the meaning that NumPy, pandas and the built-in types give them."""

import ast
import enum
import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from adgen.ops import arithmetic, logic
from adgen.ops.elementwise import broadcast_shapes
from adgen.ops.products import contract
from adgen.ops.shaping import BROADCAST, RESHAPE
from adgen.ops.sizes import shape_of, size_value
from adgen.tape import Op, TypeMismatch, Value, literal
from adgen.tape.control import as_kind
from adgen.tracing import arrays, attributes, calls, dicts, iteration, labels, lists, passive, sparse
from adgen.tracing.activity import is_varied
from adgen.tracing.context import load, refusal, tracer
from adgen.tracing.frames import FALSE
from adgen.tracing.held import Array, Held, Instance, Items, Opaque, Optional, TracedDict, TracedList
from adgen.tracing.library import complexes

# For each operator: its symbol, its special method, and its operation on numbers.
OPERATORS: dict[type, tuple[str, str, Op | None]] = {
    ast.Add: ("+", "add", arithmetic.ADD),
    ast.Sub: ("-", "sub", arithmetic.SUBTRACT),
    ast.Mult: ("*", "mul", arithmetic.MULTIPLY),
    ast.Div: ("/", "truediv", arithmetic.DIVIDE),
    ast.FloorDiv: ("//", "floordiv", arithmetic.FLOOR_DIVIDE),
    ast.Mod: ("%", "mod", arithmetic.REMAINDER),
    ast.Pow: ("**", "pow", arithmetic.POWER),
    ast.MatMult: ("@", "matmul", None),
    ast.BitAnd: ("&", "and", logic.AND),
    ast.BitOr: ("|", "or", logic.OR),
    ast.BitXor: ("^", "xor", logic.NOT_EQUAL),
    ast.LShift: ("<<", "lshift", None),
    ast.RShift: (">>", "rshift", None),
    ast.Lt: ("<", "lt", logic.LESS),
    ast.LtE: ("<=", "le", logic.LESS_EQUAL),
    ast.Gt: (">", "gt", logic.GREATER),
    ast.GtE: (">=", "ge", logic.GREATER_EQUAL),
    ast.Eq: ("==", "eq", logic.EQUAL),
    ast.NotEq: ("!=", "ne", logic.NOT_EQUAL),
}
_TRACED = (Value, Array, Opaque, TracedList, TracedDict, Instance, Optional, Items, tuple)


def plain(held: Held) -> Held:
    """What a variable holds where it is not None; a list or dict that has become data is that."""
    if isinstance(held, Optional):
        return plain(held.held)
    if isinstance(held, TracedList | TracedDict) and getattr(load(held.slot), "kind", None) == "object":
        return Opaque(held.slot)
    return table if isinstance(held, Opaque) and isinstance(table := load(held.slot), Instance) else held


def is_matrix(held: Held) -> bool:
    return isinstance(held, Instance) and getattr(held.type, "stands_for", None) is np.matrix


def elementwise(op: Callable[..., Value], *operands: Held) -> Held:
    index = labels.common(operands)
    return arrays.hold(_on_numbers(op, [arrays.value_of(operand) for operand in operands]), index)


def _on_numbers(op: Callable[..., Value], values: list[Value]) -> Value:
    if all(value.kind == "bool" for value in values) and getattr(op, "kind", None) == "number":
        if op is arithmetic.MULTIPLY:
            return logic.AND(*values)
        if op is arithmetic.ADD and any(value.rank for value in values):
            return logic.OR(*values)
        if op is arithmetic.ADD and not all(value.is_literal for value in values):
            raise refusal("the sum of two booleans is 2 in Python and True in NumPy", "Write int(a) + int(b).")
        values[0] = as_kind(values[0], "int")
    if op is arithmetic.POWER and values[0].kind != "float" and values[1].is_literal:
        is_huge = values[0].is_literal and abs(values[0].literal) ** abs(values[1].literal) >= 2**63
        if values[1].literal < 0 or is_huge:
            values[0] = as_kind(values[0], "float")
    return op(*values)


def matmul(a: Value, b: Value) -> Value:
    if not a.rank or not b.rank:
        raise TypeMismatch("@ needs arrays, not numbers")
    if a.rank > 2 and b.rank > 2:
        lead = [size_value(dim) for dim in broadcast_shapes([a.shape[:-2], b.shape[:-2]])]
        a, b = (BROADCAST(value, *lead, *shape_of(value)[-2:]) for value in (a, b))
    left, right = ("abcdefg"[: max(value.rank - 2, 0)] for value in (a, b))
    rows, columns = "i" * (a.rank > 1), "k" * (b.rank > 1)
    return contract(f"{left}{rows}j,{right}j{columns}->{left or right}{rows}{columns}", a, b)


def _is_data(*operands: Held) -> bool:
    """Whether an operation on these is left to the data's own types."""
    data = [operand for operand in operands if isinstance(operand, Opaque)]
    return bool(data) and (any(map(is_varied, data)) or not any(map(is_varied, operands)))


def _is_member(data: Held, member: Held) -> Value | None:
    """Whether data is this member of an enumeration, which the module knows by name only."""
    if not isinstance(data, Opaque) or not isinstance(member, enum.Enum) or isinstance(member, str):
        return None
    names = (type(member).__name__, member.name)
    return arrays.value_of(
        passive.run(f"(type({{0}}).__name__, getattr({{0}}, 'name', None)) == {names!r}", data, is_accessor=True)
    )


def binary(kind: type, a: Held, b: Held) -> Held:
    symbol, method, op = OPERATORS[kind]
    if kind in (ast.Eq, ast.NotEq) and (a is None or b is None):
        return is_identical(a, b) if kind is ast.Eq else ~is_identical(a, b)
    a, b = plain(a), plain(b)
    if kind in (ast.Eq, ast.NotEq) and (verdict := _is_member(a, b) or _is_member(b, a)):
        return verdict if kind is ast.Eq else ~verdict
    if sparse.meet(a, b):
        return sparse.binary(kind, a, b)
    for owner, other, name in ((a, b, f"__{method}__"), (b, a, f"__r{method}__")):
        if isinstance(owner, Instance) and hasattr(getattr(owner.type, name, None), "__code__"):
            return calls.call(attributes.attribute(owner, name), (other,), {})
    if is_matrix(a) or is_matrix(b):
        raise refusal(f"adgen has no {symbol} for this np.matrix", "Use np.asarray of it.")
    if complexes.meet(a, b):
        return complexes.binary(kind, a, b)
    if _is_data(a, b):
        is_safe = kind in (ast.Eq, ast.NotEq) and (isinstance(a, str) or isinstance(b, str))
        return passive.run(f"{{}} {symbol} {{}}", a, b, is_accessor=is_safe)
    if not isinstance(a, _TRACED) or not isinstance(b, _TRACED):
        return _on_constants(kind, a, b)
    if (result := _on_sequences(kind, a, b)) is not None:
        return result
    if kind is ast.MatMult:
        return labels.product(matmul, a, b)
    is_bitwise = kind in (ast.BitAnd, ast.BitOr, ast.BitXor)
    if op is None or (is_bitwise and any(arrays.value_of(operand).kind != "bool" for operand in (a, b))):
        return passive.run(f"{{}} {symbol} {{}}", a, b)
    return elementwise(op, *(labels.aligned(a, b) if op.kind != "bool" else (a, b)))  # type: ignore[attr-defined]


def _on_constants(kind: type, a: Held, b: Held) -> Held:
    symbol, method, _ = OPERATORS[kind]
    operands = [held.literal if isinstance(held, Value) and held.is_literal else held for held in (a, b)]
    if any(isinstance(operand, _TRACED) for operand in operands):
        return passive.run(f"{{}} {symbol} {{}}", a, b)
    result = getattr(operator, f"__{method}__")(*operands)
    return literal(result) if isinstance(result, bool | np.bool_) else result


def _on_sequences(kind: type, a: Held, b: Held) -> Held:
    if kind in (ast.Add, ast.Mult):
        a, b = (lists.copied(operand) if getattr(operand, "is_list", False) else operand for operand in (a, b))
    are_sequences = [isinstance(operand, tuple | TracedList) for operand in (a, b)]
    if all(are_sequences) and kind is ast.Add:
        return lists.joined(a, b)
    if all(are_sequences) and kind in (ast.Eq, ast.NotEq):
        first, second = iteration.unpack(a), iteration.unpack(b)
        equal = literal(len(first) == len(second) and isinstance(a, tuple) == isinstance(b, tuple))
        for pair in zip(first, second):
            equal = equal & truth(binary(ast.Eq, *pair))
        return equal if kind is ast.Eq else ~equal
    if all(are_sequences):
        raise TypeMismatch(f"adgen has no {OPERATORS[kind][0]} for two lists or tuples")
    if any(are_sequences) and kind is ast.Mult:
        sequence, times = (a, b) if are_sequences[0] else (b, a)
        if isinstance(times, Value) and times.kind != "float":
            return lists.repeated(sequence, times)
    return None


def unary(kind: type[ast.unaryop], operand: Held) -> Held:
    if kind is ast.Not:
        return ~truth(operand)
    operand, symbol = plain(operand), {ast.USub: "-", ast.UAdd: "+", ast.Invert: "~"}[kind]
    if isinstance(operand, Instance) and kind is ast.USub and hasattr(operand.type, "__neg__"):
        return calls.call(attributes.attribute(operand, "__neg__"), (), {})
    if is_matrix(operand):
        raise refusal(f"adgen has no unary {symbol} for an np.matrix", "Use np.asarray of it.")
    if complexes.is_traced(operand):
        return complexes.unary(kind, operand)
    if _is_data(operand) or (kind is ast.Invert and arrays.value_of(operand).kind != "bool"):
        return passive.run(symbol + "{}", operand)
    ops: dict[str, Any] = {"-": arithmetic.NEGATIVE, "~": logic.NOT, "+": lambda value: value}
    return elementwise(ops[symbol], operand)


def is_identical(a: Held, b: Held) -> Value:
    for one, other in ((a, b), (b, a)):
        if verdict := _is_member(one, other):
            return verdict
        if other is None and isinstance(one, Optional):
            return ~one.present
        if other is None and isinstance(one, Value | Array):
            passive.keep_as_object(one if isinstance(one, Value) else one.slot.initial)
        if isinstance(one, Opaque):
            return arrays.value_of(passive.run("{} is {}", a, b))
        if isinstance(one, Value) and one.kind == "bool" and isinstance(other, Value) and other.kind == "bool":
            return logic.EQUAL(one, other)
    if isinstance(a, _TRACED) and isinstance(b, _TRACED) and a is not b:
        if not (isinstance(a, Value) and isinstance(b, Value) and "bool" in (a.kind, b.kind)):
            raise refusal("adgen does not track whether two values are one object", "Compare them with ==.")
    return literal(a is b)


def contains(container: Held, item: Held) -> Value:
    container = plain(container)
    if isinstance(container, TracedDict):
        return dicts.contains(container, item)
    if isinstance(container, Instance):
        return truth(calls.call(attributes.attribute(container, "__contains__"), (item,), {}))
    if isinstance(container, str) and isinstance(item, str):
        return literal(item in container)
    if isinstance(container, tuple | TracedList) and isinstance(items := lists.content_of(container), tuple):
        found = FALSE
        for candidate in items:
            found = found | truth(binary(ast.Eq, item, candidate))
        return found
    if isinstance(container, Array | TracedList | Items) and isinstance(item, Value):
        return calls.call(np.any, (elementwise(logic.EQUAL, container, item),), {})
    return arrays.value_of(passive.run("{} in {}", item, container))


def truth(held: Held) -> Value:
    if isinstance(held, Optional):
        return held.present & truth(held.held)
    held = plain(held)
    if isinstance(held, Value | Array):
        return logic.truth(RESHAPE(arrays.value_of(held)))
    if isinstance(held, Opaque):
        return arrays.value_of(passive.run("bool({})", held))
    if isinstance(held, TracedList | TracedDict | Items):
        return iteration.length_of(iteration.items_of(held)) > 0
    if isinstance(held, Instance) and (hasattr(held.type, "__bool__") or hasattr(held.type, "__len__")):
        return truth(
            calls.call(attributes.attribute(held, "__bool__" if hasattr(held.type, "__bool__") else "__len__"), (), {})
        )
    return literal(bool(held))


def in_place(kind: type, target: Held, operand: Held) -> Held:
    """`target += operand` and the like: what the name is bound to afterwards."""
    target = plain(target)
    if isinstance(target, Array) and target.is_list:
        raise refusal("adgen cannot change the length of a list inside this list", "Use an array for each row.")
    if isinstance(target, TracedList) and kind is ast.Add and not isinstance(operand, Array):
        lists.extend(target, operand)
        return target
    if complexes.is_traced(target) or (complexes.is_data(target) and complexes.meet(target, plain(operand))):
        return complexes.in_place(kind, target, operand)
    if sparse.meet(target, plain(operand)) or (sparse.is_data(target) and kind in (ast.Add, ast.Sub)):
        return sparse.in_place(kind, target, operand)
    if isinstance(target, Opaque) and not isinstance(passive.example(target), str | tuple | complex):
        if not is_varied(operand):
            raise refusal("adgen cannot follow this change to the data")
        target = Array(arrays.as_array(target).slot, labels=labels.of(target))
    if isinstance(target, Instance) and hasattr(target.type, method := f"__i{OPERATORS[kind][1]}__"):
        return calls.call(attributes.attribute(target, method), (operand,), {})
    if isinstance(target, Array):
        # The target keeps its class and its index.
        operand = attributes.attribute(operand, "A") if is_matrix(operand) else labels.conformed(operand, target)
        labels.common([target, operand])
    result = binary(kind, target, operand)
    if isinstance(target, Instance) and hasattr(target.type, "__array_function__"):
        arrays.assign(attributes.attribute(target, "A"), arrays.value_of(result))
        return target
    if not isinstance(target, Array):
        return result
    old, new = arrays.read(target), arrays.value_of(result)
    if new.rank == old.rank and new.kind == old.kind:
        arrays.write(target, new)
    elif target.labels and not target.path:
        arrays.write(target, new)  # pandas widens the type
    else:
        tracer().kinds_matter |= old.kind != "float"
        arrays.assign(target, new)
    return target


def fold(kind: type, operands: Sequence[Held]) -> Held:
    result = operands[0]
    for operand in operands[1:]:
        result = binary(kind, result, operand)
    return result

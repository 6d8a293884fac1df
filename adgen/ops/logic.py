"""Comparisons, and operations that choose between their operands.

At a kink, the derivative is that of one side, the same side for every function of the same quantity. So a smooth
function written with kinks, such as max(x, 0) + log1p(exp(-abs(x))), gets its true derivatives of every order.
"""

from adgen.ops.elementwise import Elementwise
from adgen.ops.shaping import lifted
from adgen.tape import Lanes, Maybe, Node, Type, Value, literal
from adgen.tape.control import as_kind
from adgen.tape.types import promote

LESS = Elementwise("less", "_0 < _1", "(_0 < _1)", kind="bool")
LESS_EQUAL = Elementwise("less_equal", "_0 <= _1", "(_0 <= _1)", kind="bool")
GREATER = Elementwise("greater", "_0 > _1", "(_0 > _1)", kind="bool")
GREATER_EQUAL = Elementwise("greater_equal", "_0 >= _1", "(_0 >= _1)", kind="bool")
EQUAL = Elementwise("equal", "_0 == _1", "(_0 == _1)", kind="bool")
NOT_EQUAL = Elementwise("not_equal", "_0 != _1", "(_0 != _1)", kind="bool")
ISNAN = Elementwise("isnan", "np.isnan(_0)", "(_0 != _0)", kind="bool")
ISINF = Elementwise("isinf", "np.isinf(_0)", "(fabs((double)_0) == INFINITY)", kind="bool")
ISFINITE = Elementwise("isfinite", "np.isfinite(_0)", "(fabs((double)_0) < INFINITY)", kind="bool")


class Logical(Elementwise):
    def rewrite(self, node: Node, type: Type) -> Value | None:
        if any(value.kind != "bool" for value in node.inputs):
            return self(*(truth(value) for value in node.inputs))
        return super().rewrite(node, type)

    def simplify(self, *operands: Value) -> Value | None:
        if self is NOT:
            inner = operands[0].made_by("logical_not", "equal", "not_equal")
            if inner and not operands[0].name:
                return inner.inputs[0] if inner.op is NOT else (EQUAL, NOT_EQUAL)[inner.op is EQUAL](*inner.inputs)
            order = operands[0].made_by("less", "less_equal", "greater", "greater_equal")
            if order and not operands[0].name and all(value.kind == "int" for value in order.inputs):  # so no NaN
                opposite = {LESS: GREATER_EQUAL, LESS_EQUAL: GREATER, GREATER: LESS_EQUAL, GREATER_EQUAL: LESS}
                return opposite[order.op](*order.inputs)  # type: ignore[index]
            return None
        for one, other in (operands, operands[::-1]):
            if one.is_literal:
                return other if one.literal == (self is AND) else one
        return None


AND = Logical("logical_and", "_0 & _1", "(_0 & _1)", kind="bool", for_scalars="_0 and _1")
OR = Logical("logical_or", "_0 | _1", "(_0 | _1)", kind="bool", for_scalars="_0 or _1")
NOT = Logical("logical_not", "~_0", "(!_0)", kind="bool", for_scalars="not _0")


def truth(value: Value) -> Value:
    return value if value.kind == "bool" else NOT_EQUAL(value, 0)


class Choice(Elementwise):
    """Each entry of the result is an entry of one of the last two operands; the other contributes nothing."""

    def takes_first(self, node: Node) -> Value:
        raise NotImplementedError

    def simplify(self, *operands: Value) -> Value | None:
        return operands[0] if operands[0] is operands[1] and not operands[0].rank else None

    def differentiable_inputs(self, node: Node) -> list[Value]:
        return node.inputs[-2:]

    def chain(self, position: int, node: Node, factor: Value, lanes: Lanes, guarded: bool) -> Maybe:
        sides = (0.0, factor) if position == self.arity - 1 else (factor, 0.0)
        return WHERE(self.takes_first(node), *sides)

    def unstretched_tangent(self, node: Node, dots: list[Maybe], lanes: Lanes) -> Maybe:
        return WHERE(lifted(self.takes_first(node), lanes), dots[-2] or 0.0, dots[-1] or 0.0)


class Where(Choice):
    def infer(self, node: Node) -> Type:
        return Type(promote(*(value.kind for value in node.inputs[1:])), super().infer(node).shape)

    def rewrite(self, node: Node, type: Type) -> Value | None:
        condition, a, b = node.inputs
        if condition.kind != "bool":
            return self(truth(condition), a, b)
        if not type.rank and a.kind != b.kind:
            return self(condition, as_kind(a, type.kind), as_kind(b, type.kind))
        return super().rewrite(node, type)

    def simplify(self, *operands: Value) -> Value | None:
        condition, a, b = operands
        if condition.is_literal or a is b:
            return a if condition.literal else b
        if a.literal is True and b.literal is False:
            return condition
        if a.literal is False and b.literal is True:
            return ~condition
        if inner := condition.made_by("logical_not"):
            return self(inner.inputs[0], b, a)
        if a.kind == b.kind == "bool" and (b.literal is False or b is condition):
            return condition & a
        if a.kind == b.kind == "bool" and (a.literal is True or a is condition):
            return condition | b
        return None

    def takes_first(self, node: Node) -> Value:
        return node.inputs[0]


def _rises(value: Value) -> bool:
    """Whether a tie is broken as if the value were a little larger; the opposite for its negative."""
    node = value.node
    if node and node.op.name == "negative":
        return not _rises(node.inputs[0])
    if node and node.op.name == "subtract":
        return _wins_ties(*node.inputs)
    if node and node.op.name in ("multiply", "divide", "add"):
        for one, other in (node.inputs, node.inputs[::-1]):
            if one.is_literal and (node.op.name != "divide" or one is node.inputs[1]):
                return _rises(other) == (one.literal > 0 or node.op.name == "add")
    return True


def _wins_ties(a: Value, b: Value) -> bool:
    """Whether a counts as the larger where a == b."""
    if b.is_literal or (not a.is_literal and _root(a).serial >= _root(b).serial):
        return _rises(a)
    return not _rises(b)


def _root(value: Value) -> Value:
    node = value.made_by("negative")
    return _root(node.inputs[0]) if node else value


class Extreme(Choice):
    def takes_first(self, node: Node) -> Value:
        a, b = node.inputs
        if self is MAXIMUM:
            return a >= b if _wins_ties(a, b) else a > b
        return a < b if _wins_ties(a, b) else a <= b


class BuiltinExtreme(Choice):
    """Python's max and min, which keep the first operand where either is NaN."""

    def takes_first(self, node: Node) -> Value:
        a, b = node.inputs
        if self is LARGER:
            return ~(b > a if _wins_ties(a, b) else b >= a)
        return ~(b <= a if _wins_ties(a, b) else b < a)


def _sign_at_kink(x: Value, _: Value) -> Value:
    return WHERE(x >= 0 if _rises(x) else x > 0, literal(1.0), -1.0)


WHERE = Where("where", "np.where(_0, _1, _2)", "(_0 ? _1 : _2)", kind="same", for_scalars="_1 if _0 else _2")
MAXIMUM = Extreme("maximum", "np.maximum(_0, _1)", "maximum(_0, _1)", kind="same", for_integers="(_0 > _1 ? _0 : _1)")
MINIMUM = Extreme("minimum", "np.minimum(_0, _1)", "minimum(_0, _1)", kind="same", for_integers="(_0 < _1 ? _0 : _1)")
LARGER = BuiltinExtreme("larger", "max(_0, _1)", "(_1 > _0 ? _1 : _0)", kind="same")
SMALLER = BuiltinExtreme("smaller", "min(_0, _1)", "(_1 < _0 ? _1 : _0)", kind="same")
ABSOLUTE = Elementwise(
    "absolute", "np.abs(_0)", "fabs(_0)", _sign_at_kink, kind="same", for_scalars="abs(_0)",
    for_integers="(_0 < 0 ? -_0 : _0)",
)  # fmt: skip

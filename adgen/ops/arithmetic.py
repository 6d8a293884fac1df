"""The rational operations (Fischer's Table 1), powers and casts, with the identities that hold even at NaN."""

import math
from typing import Any

from adgen.ops.elementwise import Elementwise, total
from adgen.ops.kernel import Kernel, is_atom
from adgen.ops.shaping import lifted
from adgen.ops.sizes import is_zeros
from adgen.tape import INT, REGISTRY, Lanes, Maybe, Node, Type, Value, current, literal
from adgen.tape.control import as_kind


def is_number(value: Value, number: float) -> bool:
    return value.literal == number and value.name is None


def _plain(value: Value) -> bool:
    return value.is_literal and value.name is None


def negated(value: Value) -> Value | None:
    """x, if the value is -x and the sign can move without hiding a name of the user's."""
    if _plain(value):
        return literal(-value.literal) if value.literal < 0 else None
    node = value.made_by("negative")
    if not node or value.name:
        return None
    # A derivative may be given a name when it is printed, and a product then takes the sign at little cost.
    is_derivative = value.descent[1].endswith(("_G", "_dot", "_bar")) and not current().trusted
    (inner,) = node.inputs
    is_bare = not inner.name and not inner.descent[1]
    return None if is_derivative and is_bare and inner.made_by("multiply", "divide") else inner


def _scaled(value: Value) -> tuple[float, Value] | None:
    """(c, x), if the value is c * x."""
    node = value.made_by("multiply")
    return (node.inputs[0].literal, node.inputs[1]) if node and _plain(node.inputs[0]) and not value.name else None


def _reciprocal(value: Value, numerator: float = 1) -> Value | None:
    node = value.made_by("divide")
    return node.inputs[1] if node and is_number(node.inputs[0], numerator) and not value.name else None


def _whole(value: Value) -> Value | None:
    """n, if the value is float(n) for a size n."""
    node = value.made_by("cast")
    is_size = node and value.kind == "float" and node.inputs[0].size is not None
    return node.inputs[0] if node and is_size and not value.name else None


def _is_power_of_two(number: float) -> bool:
    return abs(math.frexp(number)[0]) == 0.5


class Growing(Elementwise):
    """Python's integers have no limit, so a kernel gives up where one would wrap around, as a factorial soon does."""

    def c_entry(self, node: Node, kernel: Kernel, operands: list[str]) -> str:
        is_step = self.name in ("add", "subtract") and any(value.is_literal for value in node.inputs)
        if node.output.type == INT and not is_step:
            assert self.c_text
            estimate = self.c_text.replace("_0", "(double){0}").replace("_1", "{1}").format(*operands)
            kernel.require(f"fabs({estimate}) < 9e18")
        return super().c_entry(node, kernel, operands)


class Add(Growing):
    def simplify(self, *operands: Value) -> Value | None:
        a, b = operands
        if is_zeros(a) or is_zeros(b):
            return b if is_zeros(a) else a
        if positive := negated(b):
            return a - positive
        if (positive := negated(a)) and not a.is_literal:
            return b - positive
        if a is b and a.kind == "float":
            return 2 * a
        return _shifted(a, b.literal) if _plain(b) else None


class Subtract(Growing):
    def simplify(self, *operands: Value) -> Value | None:
        a, b = operands
        if is_zeros(a) or is_zeros(b):
            return a if is_zeros(b) else -b
        if positive := negated(b):
            return a + positive
        return _shifted(a, -b.literal) if _plain(b) else None


def _shifted(value: Value, by: float) -> Value | None:
    """(t + 1) - 1 is t, for integers."""
    node = value.made_by("add", "subtract")
    if value.kind != "int" or not isinstance(by, int) or not node or not _plain(node.inputs[1]):
        return None
    return node.inputs[0] + (by + node.inputs[1].literal * (1 if node.op is ADD else -1))


class Multiply(Growing):
    def simplify(self, *operands: Value) -> Value | None:
        a, b = operands
        for one, other in ((a, b), (b, a)):
            if is_number(one, 1):
                return as_kind(other, "float") if one.kind == "float" else other
            if is_number(one, -1) and other.kind != "bool":
                return -(as_kind(other, "float") if one.kind == "float" else other)
            if not one.is_literal and (positive := negated(one)):
                return -(positive * other)
            if divisor := _reciprocal(one):
                return other / divisor
            if (count := _whole(one)) and other.kind == "float":
                return count * other if one is a else other * count
            # Only by a power of two, which rounds nothing.
            if _plain(one) and (scaled := _scaled(other)):
                if _is_power_of_two(one.literal) or _is_power_of_two(scaled[0]):
                    return (one.literal * scaled[0]) * scaled[1]
            if current().backward and (scaled := _scaled(other)) and _is_power_of_two(scaled[0]):
                if divisor := _reciprocal(one, 1 / scaled[0]):
                    return scaled[1] / divisor
        if _plain(b) and not a.is_literal:
            return b * a
        if _plain(a) and b.kind != "bool" and (positive := negated(a)):
            return -(positive * b)
        return None


class Divide(Elementwise):
    def simplify(self, *operands: Value) -> Value | None:
        a, b = operands
        if is_number(b, 1):
            return a
        if positive := negated(a):
            return -(positive / b)
        if (count := _whole(a)) and b.kind == "float":
            return count / b
        if (node := b.made_by("add")) and not a.made_by("exp"):
            # The logistic function, whose derivative as a quotient is inf / inf in the tail.
            for one, other in (node.inputs, node.inputs[::-1]):
                if is_number(one, 1) and (power := other.made_by("exp")) and not power.attrs:
                    return a * REGISTRY["expit"](-power.inputs[0]) if not node.output.name else None
        return None

    def unstretched_tangent(self, node: Node, dots: list[Maybe], lanes: Lanes) -> Maybe:
        numerator = total([dots[0], dots[1] and -(lifted(node.output, lanes) * dots[1])])
        return numerator and numerator / lifted(node.inputs[1], lanes)

    def adjoint_terms(self, node: Node, bar: Value, wanted: list[bool], guarded: bool) -> list[Maybe]:
        if guarded or not all(wanted):
            return super().adjoint_terms(node, bar, wanted, guarded)
        share = bar / node.inputs[1]
        return [share, -(share * node.output)]


class Negative(Elementwise):
    def simplify(self, *operands: Value) -> Value | None:
        return negated(operands[0])


class Power(Growing):
    def simplify(self, *operands: Value) -> Value | None:
        base, exponent = operands
        if is_number(exponent, 1):
            return base
        if is_number(exponent, 2) and (root := base.made_by("sqrt")) and _is_sum_of_squares(root.inputs[0]):
            return root.inputs[0]  # a squared norm is smooth at the origin, where the norm is not
        if is_number(exponent, 2) and (sides := base.made_by("hypot")):
            return as_kind(sides.inputs[0], "float") ** 2 + as_kind(sides.inputs[1], "float") ** 2
        if is_number(exponent, 2) and (norm := base.made_by("norm")):
            return REGISTRY["sum"](norm.inputs[0] ** 2, **norm.attrs)
        return None

    def slope(self, position: int, node: Node) -> Value | None:
        return None if position == 0 and node.inputs[1].literal == 0 else super().slope(position, node)

    def c_entry(self, node: Node, kernel: Kernel, operands: list[str]) -> str:
        base, exponent = operands[0], node.inputs[1].literal
        if exponent in (2, 3, 4) and node.inputs[0].kind == node.output.kind and node.output.type != INT:
            base = base if is_atom(base) else kernel.variable(node.output.kind, base)
            return f"({' * '.join([base] * int(exponent))})"
        if node.output.kind == "int":
            kernel.require(f"{operands[1]} >= 0")
        return super().c_entry(node, kernel, operands)


def _is_sum_of_squares(value: Value) -> bool:
    node = value.node
    if node and node.op.name in ("sum", "add"):
        return all(map(_is_sum_of_squares, node.inputs))
    if node and node.op.name == "power":
        return node.inputs[1].literal == 2
    if node and node.op.name == "einsum":
        return node.inputs[0] is node.inputs[1] and node.attrs["spec"] == "a,a->"
    return bool(node and node.op.name == "multiply" and node.inputs[0] is node.inputs[1])


def _power_by_base(x: Value, p: Value, _: Value) -> Value:
    if p.is_literal:
        return literal(p.literal) * x ** (p.literal - 1)
    # 0 ** 0 is constant in the base; without this its slope would be 0 * inf.
    equal = REGISTRY["equal"]
    return p * x ** REGISTRY["where"](equal(p, 0) & equal(x, 0), 0, p - 1)


def _power_by_exponent(x: Value, _: Value, result: Value) -> Value:
    # 0 ** p is constant in p.
    return result * REGISTRY["log"](REGISTRY["where"](REGISTRY["equal"](x, 0), 1, x))


class Times(Elementwise):
    """adjoint * slope, which is zero where the adjoint is, even if the slope is NaN: that entry was discarded."""

    def simplify(self, *operands: Value) -> Value | None:
        factor, slope = operands
        if (factor.is_literal and factor.literal != 0) or _is_finite(slope):
            return factor * slope
        if positive := negated(slope):
            return -self(factor, positive)
        return None

    def chain(self, position: int, node: Node, factor: Value, lanes: Lanes, guarded: bool) -> Maybe:
        if position == 0:
            return self(factor, lifted(node.inputs[1], lanes))
        return self(lifted(node.inputs[0], lanes), factor)


def _is_finite(value: Value) -> bool:
    return value.kind != "float" or (value.is_literal and math.isfinite(value.literal))


class IntegerDivision(Elementwise):
    def c_entry(self, node: Node, kernel: Kernel, operands: list[str]) -> str:
        if node.output.kind == "int":
            kernel.require(f"{operands[1]} != 0")
        return super().c_entry(node, kernel, operands)


class Cast(Elementwise):
    def infer(self, node: Node) -> Type:
        source = node.inputs[0].type
        if source.item:
            return source
        return Type(node.attrs["kind"], super().infer(node).shape)

    def rewrite(self, node: Node, type: Type) -> Value | None:
        # A cast to int stays: an argument that held integers in the example may hold fractions later.
        if node.inputs[0].type == type and (type.kind != "int" or node.inputs[0].size is not None):
            return node.inputs[0]
        return super().rewrite(node, type)

    def python(self, node: Node) -> str:
        return f"_0.astype({node.attrs['kind']})" if node.inputs[0].rank else f"{node.attrs['kind']}(_0)"

    def c_entry(self, node: Node, kernel: Kernel, operands: list[str]) -> str:
        if node.output.kind == "int" and node.inputs[0].kind == "float":
            operands[0] = kernel.variable("float", operands[0])
            kernel.require(f"fabs({operands[0]}) < 9e18")
        return {"float": "(double){}", "int": "(i64){}", "bool": "({} != 0)"}[node.output.kind].format(operands[0])


def _one(*_: Any) -> int:
    return 1


ADD = Add("add", "_0 + _1", "(_0 + _1)", _one, _one, kind="number")
SUBTRACT = Subtract("subtract", "_0 - _1", "(_0 - _1)", _one, lambda *_: -1, kind="number")
MULTIPLY = Multiply("multiply", "_0 * _1", "(_0 * _1)", lambda a, b, r: b, lambda a, b, r: a, kind="number")
DIVIDE = Divide(
    "divide", "_0 / _1", "(_0 / _1)", lambda a, b, r: 1 / b, lambda a, b, r: -(r / b), for_integers="((double)_0 / _1)"
)
NEGATIVE = Negative("negative", "-_0", "(-_0)", lambda *_: -1, kind="number")
POWER = Power(
    "power", "_0 ** _1", "pow(_0, _1)", _power_by_base, _power_by_exponent, kind="number",
    for_integers="integer_power(_0, _1)",
)  # fmt: skip
TIMES = Times("times", "_times(_0, _1)", "times(_0, _1)", lambda a, b, r: b, lambda a, b, r: a)
FLOOR_DIVIDE = IntegerDivision(
    "floor_divide", "_0 // _1", "float_quotient(_0, _1)", None, None, kind="number", for_integers="quotient(_0, _1)"
)
REMAINDER = IntegerDivision(
    "remainder", "_0 % _1", "float_modulo(_0, _1)", _one, lambda a, b, r: -FLOOR_DIVIDE(a, b), kind="number",
    for_integers="modulo(_0, _1)",
)  # fmt: skip
CAST = Cast("cast", "_0", "_0", _one)

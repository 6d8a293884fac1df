"""Sizes as integers on the tape, and arrays made from sizes alone."""

from collections.abc import Hashable, Sequence
from typing import Any

from adgen.ops.kernel import CArray, Kernel, scalar
from adgen.tape import INT, REGISTRY, Dim, Discrete, Node, Size, Type, TypeMismatch, Value, current, literal
from adgen.tape.types import combined, derived_size, hint_of, shortened

_FORMULA_DEPTH = 4


def slots(start: int, stop: int) -> list[str]:
    return [f"_{position}" for position in range(start, stop)]


def shape_text(start: int, stop: int) -> str:
    """Inputs as a shape argument."""
    return f"_{start}" if stop - start == 1 else f"({', '.join(slots(start, stop))})"


def dtype_text(kind: str) -> str:
    return "" if kind == "float" else f", dtype={kind}"


def identity_of(value: Value) -> Size:
    """A stand-in for a value in the rule of a size that depends on it."""
    block = value.block if value.block and value.block.depth else None
    key = value.identity if block else _formula_of(value, _FORMULA_DEPTH)
    return Size(key, hint_of(value.size) if value.size is not None else None, block)


def _formula_of(value: Value, depth: int) -> Hashable:
    """Equal for n * k + 1 wherever it is worked out: once with the data, say, and again with the parameters."""
    if value.size is not None:
        return "size", value.size
    if depth and value.type == INT and (node := value.made_by("add", "subtract", "multiply")):
        return node.op.name, tuple(_formula_of(operand, depth - 1) for operand in node.inputs)
    return value.identity


def dim_of(number: Value) -> Dim:
    """The size of an axis whose length is given as this integer."""
    if number.type != INT:
        raise TypeMismatch("a size must be an integer")
    if number.is_literal:
        if number.literal < 0:
            raise TypeMismatch("a size cannot be negative")
        return number.literal
    dim = number.size
    if dim is None:
        dim = identity_of(number)
        if node := number.made_by("subtract", "multiply"):
            a, b = node.inputs
            if node.op.name == "subtract" and a.size is not None and b.is_literal and b.literal >= 0:
                dim = shortened(a.size, b.literal)
            elif node.op.name == "multiply" and a.size is not None and b.size is not None:
                dim = combined("product", [a.size, b.size])
    if isinstance(dim, Size):
        current().declare_size(dim, number)
    return dim


class SizeOf(Discrete):
    def infer(self, node: Node) -> Type:
        return INT

    def rewrite(self, node: Node, type: Type) -> Value:
        return size_value(node.inputs[0].shape[node.attrs["axis"]])

    def python(self, node: Node) -> str:
        return f"_0.shape[{node.attrs['axis']}]" if node.attrs["axis"] else "len(_0)"

    def c(self, node: Node, kernel: Kernel) -> CArray:
        return scalar("int", kernel[node.inputs[0]].dims[node.attrs["axis"]])


SIZE = SizeOf("size")


def size_value(dim: Dim) -> Value:
    """A size as an integer, read from the first array in sight that has it."""
    if isinstance(dim, int):
        return literal(dim)
    found = current().witness_of(dim)
    assert found, "no array in sight has this size"
    scope, witness = found
    if not isinstance(witness, Value):
        array, axis = witness
        witness = scope.witnesses[dim] = current().insert_after(array, Node(SIZE, [array], {"axis": axis}), INT)
        witness.size = dim
    return witness


def shape_of(value: Value) -> list[Value]:
    return [size_value(dim) for dim in value.shape]


def count_of(value: Value, axes: Sequence[int] | None = None) -> Value:
    count = literal(1)
    for axis in range(value.rank) if axes is None else axes:
        count = count * size_value(value.shape[axis])
    return count


class Full(Discrete):
    """An array filled with one literal."""

    is_allocation = True

    def infer(self, node: Node) -> Type:
        return Type(node.inputs[0].kind, tuple(map(dim_of, node.inputs[1:])))

    def rewrite(self, node: Node, type: Type) -> Value | None:
        return None if type.rank else node.inputs[0]

    def python(self, node: Node) -> str:
        fill, shape = node.inputs[0], shape_text(1, len(node.inputs))
        if fill.literal in (0, 1):
            return f"np.{'ones' if fill.literal else 'zeros'}({shape}{dtype_text(fill.kind)})"
        return f"np.full({shape}, _0)"

    def c(self, node: Node, kernel: Kernel) -> CArray:
        fill = kernel[node.inputs[0]].at()
        return CArray(node.output.kind, kernel.sizes(node.inputs[1:]), lambda _: fill)


class Eye(Discrete):
    def infer(self, node: Node) -> Type:
        return Type("float", tuple(map(dim_of, node.inputs[:2])))

    def python(self, node: Node) -> str:
        rows, columns, offset = node.inputs
        return f"np.eye(_0{'' if rows is columns else ', _1'}{'' if offset.literal == 0 else ', k=_2'})"

    def c(self, node: Node, kernel: Kernel) -> CArray:
        offset = kernel.number(node.inputs[2])
        return CArray("float", kernel.sizes(node.inputs[:2]), lambda i: f"({i[0]} + {offset} == {i[1]} ? 1.0 : 0.0)")


class Arange(Discrete):
    """Integers from start to stop by step."""

    def infer(self, node: Node) -> Type:
        start, stop, step = node.inputs
        if any(value.type != INT for value in node.inputs):
            raise TypeMismatch("the bounds of a range must be integers")
        if all(value.is_literal for value in node.inputs):
            return Type("int", (len(range(start.literal, stop.literal, step.literal)),))
        if start.is_literal and start.literal >= 0 and step.literal == 1 and stop.size is not None:
            return Type("int", (shortened(stop.size, start.literal),))
        return Type("int", (derived_size("range", map(identity_of, node.inputs)),))

    def python(self, node: Node) -> str:
        return f"np.arange({range_text(node.inputs, slots(0, 3))})"

    def c(self, node: Node, kernel: Kernel) -> CArray:
        start, stop, step = map(kernel.number, node.inputs)
        kernel.require(f"{step} != 0")
        dim = node.output.shape[0]
        count = str(dim) if isinstance(dim, int) else kernel.integer(f"range_length({start}, {stop}, {step})")
        return CArray("int", [count], lambda i: f"({start} + {i[0]} * {step})")


def range_text(bounds: Sequence[Value], texts: Sequence[str]) -> str:
    """The arguments of range(), without those that have their default."""
    start, _, step = bounds
    return ", ".join(texts if step.literal != 1 else texts[:2] if start.literal != 0 else texts[1:2])


FULL, EYE, ARANGE = Full("full"), Eye("eye"), Arange("arange")


def zeros(shape: Sequence[Any]) -> Value:
    return FULL(0.0, *shape)


def eye(size: Any) -> Value:
    return EYE(size, size, 0)


def arange(stop: Any) -> Value:
    return ARANGE(0, stop, 1)


def is_zeros(value: Value) -> bool:
    node = value.made_by("full")
    return (node.inputs[0] if node else value).literal == 0


def placeholder(type: Type) -> Value:
    """A value for a variable that has none yet on this path, and so is not read."""
    if type.item:
        return REGISTRY["empty_list"](kind=type.item.kind, rank=type.item.rank)
    if not type.is_numeric:
        return REGISTRY["python"](source="None")
    known = current().witness_of
    shape = [size_value(dim) if isinstance(dim, int) or known(dim) else 0 for dim in type.shape]
    return FULL({"float": float("nan"), "int": 0, "bool": False}[type.kind], *shape)


def counted(positions: object) -> Value | None:
    """n, if these are np.arange(n)."""
    node = positions.made_by("arange") if isinstance(positions, Value) else None
    return node.inputs[1] if node and node.inputs[0].literal == 0 and node.inputs[2].literal == 1 else None

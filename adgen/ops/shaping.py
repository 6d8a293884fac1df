"""Broadcasting and its undoing, reshaping, transposing and copying."""

from collections.abc import Sequence
from typing import Any

from adgen.ops.kernel import CArray, CList, Kernel, product, row_major, scalar
from adgen.ops.sizes import FULL, dim_of, shape_of, shape_text, size_value, slots
from adgen.tape import REGISTRY, Discrete, Lanes, Maybe, Node, Op, Shape, Type, TypeMismatch, Value, current, literal
from adgen.tape.types import combined, derived_size, promote


class Reshaping(Op):
    """Linear in its first input; the other inputs are the sizes of its result."""

    def infer(self, node: Node) -> Type:
        return Type(promote(node.inputs[0].kind), tuple(map(dim_of, node.inputs[1:])))

    def rewrite(self, node: Node, type: Type) -> Value | None:
        return node.inputs[0] if node.inputs[0].type == type else None

    def tangent(self, node: Node, dots: list[Maybe], lanes: Lanes) -> Maybe:
        return self(dots[0], *node.inputs[1:], *lanes)


class Broadcast(Reshaping):
    is_view = True

    def infer(self, node: Node) -> Type:
        if node.inputs[0].rank > len(node.inputs) - 1:
            raise TypeMismatch("an array cannot be broadcast to fewer dimensions")
        return super().infer(node)

    def rewrite(self, node: Node, type: Type) -> Value | None:
        source = unstretched(node.inputs[0])
        return self(source, *node.inputs[1:]) if source is not node.inputs[0] else super().rewrite(node, type)

    def adjoint(self, node: Node, bars: list[Maybe], wanted: list[bool], guarded: bool) -> list[Maybe]:
        return [sum_to(bars[0], node.inputs[0].shape)]

    def python(self, node: Node) -> str:
        shape = shape_text(1, len(node.inputs))
        return f"np.broadcast_to(_0, {shape})" if node.inputs[0].rank else f"np.full({shape}, _0)"

    def c(self, node: Node, kernel: Kernel) -> CArray:
        source, dims = kernel[node.inputs[0]], kernel.sizes(node.inputs[1:])
        position = kernel.stretched(source, dims)
        return CArray(source.kind, dims, lambda index: source.at(position(index)))


def unstretched(value: Value) -> Value:
    """What a value is a broadcast of, if each size of that is 1 or certainly the value's own."""
    node = value.made_by("broadcast")
    if node and all(have in (1, want) for have, want in zip(node.inputs[0].shape[::-1], value.shape[::-1])):
        return node.inputs[0]
    return value


class SumTo(Reshaping):
    """The sum over each axis that has length 1 in the target, where only run time tells which those are."""

    is_view = True

    def adjoint(self, node: Node, bars: list[Maybe], wanted: list[bool], guarded: bool) -> list[Maybe]:
        return [BROADCAST(bars[0], *shape_of(node.inputs[0]))]

    def python(self, node: Node) -> str:
        return f"_sum_to({', '.join(slots(0, len(node.inputs)))})"

    def c(self, node: Node, kernel: Kernel) -> CArray:
        source = kernel[node.inputs[0]]
        total = kernel.zeros(kernel.sizes(node.inputs[1:]), node.output.name)
        position = kernel.stretched(total, source.dims)
        with kernel.each(source.dims) as index:
            term = source.at(index)
            kernel.line(f"{total.at(position(index))} += {term};")
        return total


class Reshape(Reshaping):
    """One of the sizes may be the literal -1. With `same`, they are known to be the array's own."""

    is_view = True

    def infer(self, node: Node) -> Type:
        source, sizes = node.inputs[0], node.inputs[1:]
        given = [dim_of(size) for size in sizes if size.literal != -1]
        if len(given) < len(sizes) - 1:
            raise TypeMismatch("only one size can be -1")
        rest, divisors = list(source.shape), []
        for dim in given:
            rest.remove(dim) if dim in rest else divisors.append(dim)
        unknown, divisor = combined("product", rest), combined("product", divisors)
        if isinstance(unknown, int) and isinstance(divisor, int) and divisor:
            if unknown % divisor or (len(given) == len(sizes) and unknown != divisor and len(divisors) == len(given)):
                raise TypeMismatch("the array does not have as many entries as its new shape")
            unknown //= divisor
        elif divisor != 1:
            unknown = derived_size("quotient", (unknown, divisor))
        return Type(promote(source.kind), tuple(unknown if size.literal == -1 else dim_of(size) for size in sizes))

    def rewrite(self, node: Node, type: Type) -> Value | None:
        if not type.rank and node.inputs[0].shape and set(node.inputs[0].shape) == {1}:
            return REGISTRY["getitem"](node.inputs[0], *[0] * node.inputs[0].rank, index=("int",) * node.inputs[0].rank)
        return super().rewrite(node, type)

    def tangent(self, node: Node, dots: list[Maybe], lanes: Lanes) -> Maybe:
        # -1 cannot be worked out for an empty array once there is another axis.
        return self(dots[0], *(shape_of(node.output) if lanes else node.inputs[1:]), *lanes)

    def adjoint(self, node: Node, bars: list[Maybe], wanted: list[bool], guarded: bool) -> list[Maybe]:
        return [self(bars[0], *shape_of(node.inputs[0]))]

    def python(self, node: Node) -> str:
        if node.attrs.get("same"):
            return "_0"
        if len(node.inputs) == 1:
            return "_0.reshape(())[()]"
        if not node.inputs[0].rank:
            return f"np.reshape(_0, {shape_text(1, len(node.inputs))})"
        if len(node.inputs) == 2 and node.inputs[1].literal == -1:
            return "_0.ravel()"
        return f"_0.reshape({', '.join(slots(1, len(node.inputs)))})"

    def c(self, node: Node, kernel: Kernel) -> CArray:
        source, sizes = kernel.contiguous(node.inputs[0]), node.inputs[1:]
        dims = kernel.sizes([size for size in sizes if size.literal != -1])
        for axis, (size, dim) in enumerate(zip(sizes, node.output.shape)):
            if size.literal == -1:
                kernel.require(f"{product(dims)} > 0")
                quotient = f"{product(source.dims)} / ({product(dims)})"
                dims.insert(axis, str(dim) if isinstance(dim, int) else kernel.integer(quotient))
        kernel.require(f"{' * '.join(['1.0', *dims])} == {product(source.dims)}")
        return source.view(dims, row_major(dims)) if dims else scalar(source.kind, f"{source.pointer}[0]")


class Transpose(Op):
    is_view = True

    def infer(self, node: Node) -> Type:
        source = node.inputs[0]
        if sorted(node.attrs["axes"]) != list(range(source.rank)):
            raise TypeMismatch("the axes do not match the array")
        return source.type.with_shape(source.shape[axis] for axis in node.attrs["axes"])

    def rewrite(self, node: Node, type: Type) -> Value | None:
        axes = node.attrs["axes"]
        if inner := node.inputs[0].made_by("transpose"):
            return transpose(inner.inputs[0], [inner.attrs["axes"][axis] for axis in axes])
        return node.inputs[0] if list(axes) == sorted(axes) else None

    def tangent(self, node: Node, dots: list[Maybe], lanes: Lanes) -> Maybe:
        axes = node.attrs["axes"]
        return self(dots[0], axes=(*axes, *range(len(axes), len(axes) + len(lanes))))

    def adjoint(self, node: Node, bars: list[Maybe], wanted: list[bool], guarded: bool) -> list[Maybe]:
        return [self(bars[0], axes=inverse_order(node.attrs["axes"]))]

    def python(self, node: Node) -> str:
        axes = node.attrs["axes"]
        return "_0.T" if list(axes) == sorted(axes, reverse=True) else f"_0.transpose{axes}"

    def c(self, node: Node, kernel: Kernel) -> CArray:
        source, axes = kernel.in_memory(node.inputs[0]), node.attrs["axes"]
        return source.view([source.dims[axis] for axis in axes], [source.strides[axis] for axis in axes])


class Copy(Op):
    """Only the emitters record it: on the tape nothing is overwritten, so nothing needs a copy."""

    is_allocation = True

    def infer(self, node: Node) -> Type:
        return node.inputs[0].type

    def python(self, node: Node) -> str:
        return "copy.deepcopy(_0)" if node.output.kind == "object" else "_0.copy()"

    def c(self, node: Node, kernel: Kernel) -> CArray | CList:
        if node.output.kind != "list":
            return kernel.copy(kernel[node.inputs[0]], node.output.name)
        copy = kernel.new_list()
        kernel.require(f"list_copy(&{copy.name}, &{kernel.list_name(node.inputs[0])})")
        return copy


class Constant(Discrete):
    """Its input, taken as constant: for shifts and scales that cancel in the result."""

    is_view = True

    def infer(self, node: Node) -> Type:
        return node.inputs[0].type

    def rewrite(self, node: Node, type: Type) -> Value | None:
        return node.inputs[0] if node.inputs[0].is_literal else None

    def python(self, node: Node) -> str:
        return "_constant(_0)"

    def c(self, node: Node, kernel: Kernel) -> CArray:
        source = kernel[node.inputs[0]]
        return CArray(source.kind, source.dims, source.at)


BROADCAST, SUM_TO, RESHAPE = Broadcast("broadcast"), SumTo("sum_to"), Reshape("reshape")
TRANSPOSE, COPY, CONSTANT = Transpose("transpose"), Copy("copy"), Constant("constant")


def inverse_order(axes: Sequence[int]) -> tuple[int, ...]:
    return tuple(list(axes).index(axis) for axis in range(len(axes)))


def transpose(value: Value, axes: Sequence[int] | None = None) -> Value:
    return TRANSPOSE(value, axes=tuple(reversed(range(value.rank))) if axes is None else tuple(axes))


def move_axis(value: Value, source: int, destination: int) -> Value:
    axes = [axis for axis in range(value.rank) if axis != source]
    return transpose(value, [*axes[:destination], source, *axes[destination:]])


def flipped(matrices: Value) -> Value:
    """The transpose over the first two axes, which leaves the lanes of a tangent where they are."""
    return move_axis(matrices, 0, 1)


def flatten(value: Value) -> Value:
    return RESHAPE(value, -1)


def insert_axes(value: Value, axes: Sequence[int]) -> Value:
    """Axes of length 1 at these positions of the result."""
    if not value.rank:
        return RESHAPE(value, *[1] * len(axes))
    index = tuple(None if axis in axes else (False, False, False) for axis in range(value.rank + len(axes)))
    return REGISTRY["getitem"](value, index=index[: max(axes, default=-1) + 1])


def aligned(value: Value, axes: Sequence[int]) -> Value:
    """Like insert_axes, without the leading axes that broadcasting supplies."""
    lead = 0
    while lead in axes:
        lead += 1
    return insert_axes(value, [axis - lead for axis in axes if axis > lead]) if value.rank else value


def lifted(value: Any, lanes: Lanes) -> Value:
    """A value made ready to meet a tangent."""
    value = literal(value)
    return aligned(value, [value.rank]) if lanes else value


def full(shape: Sequence[Any], fill: Value) -> Value:
    return FULL(fill, *shape) if fill.is_literal else BROADCAST(fill, *shape)


def sum_to(value: Maybe, shape: Shape, sizes_agree: bool = False) -> Value:
    """Undo a broadcast from `shape`. If `sizes_agree`, only the sizes fixed at 1 were stretched."""
    assert value is not None
    lead = value.rank - len(shape)
    ones = [axis for axis, dim in enumerate(shape) if dim == 1 and value.shape[lead + axis] != 1]
    value = insert_axes(REGISTRY["sum"](value, axes=(*range(lead), *(lead + axis for axis in ones))), ones)
    if sizes_agree or all(have == want or isinstance(want, int) for have, want in zip(value.shape, shape)):
        return value
    return SUM_TO(value, *map(size_value, shape))


def stretch_to(value: Value, shape: Shape) -> Value:
    """Broadcast an operand of an elementwise operation to the shape of its result."""
    if current().trusted and value.rank == len(shape):
        if all(have != 1 or want == 1 for have, want in zip(value.shape, shape)):
            return value
    return BROADCAST(value, *map(size_value, shape))

"""Putting arrays together, and taking one apart."""

import functools
from collections.abc import Sequence

from adgen.ops.indexing import along, getitem
from adgen.ops.kernel import CArray, Kernel, product, scalar
from adgen.ops.sizes import shape_of, size_value, slots, zeros
from adgen.tape import Dim, Lanes, Maybe, Node, Op, Type, TypeMismatch, Value, literal
from adgen.tape.types import combined, promote


def _agreed(dims: Sequence[Dim]) -> Dim:
    """The size of axes that must be equal, or else the operation raises."""
    fixed = {dim for dim in dims if isinstance(dim, int)}
    if len(fixed) > 1:
        raise TypeMismatch(f"arrays of sizes {' and '.join(map(str, sorted(fixed)))} cannot be joined")
    return fixed.pop() if fixed else dims[0]


def _columns(values: Sequence[Value]) -> list[tuple[Dim, ...]]:
    if len({value.rank for value in values}) != 1:
        raise TypeMismatch("arrays with different numbers of dimensions cannot be joined")
    return list(zip(*(value.shape for value in values)))


def _filled(values: Sequence[Value], dots: Sequence[Maybe], lanes: Lanes) -> list[Value]:
    return [dot or zeros([*shape_of(value), *lanes]) for value, dot in zip(values, dots)]


class Stack(Op):
    """Along a new first axis."""

    def infer(self, node: Node) -> Type:
        kind = promote(*(value.kind for value in node.inputs))
        return Type(kind, (len(node.inputs), *map(_agreed, _columns(node.inputs))))

    def rewrite(self, node: Node, type: Type) -> Value | None:
        whole = node.inputs[0].made_by("unpack")
        return whole.inputs[0] if whole and whole.outputs == node.inputs and whole.inputs[0].type == type else None

    def never_raises(self, node: Node) -> bool:
        return not node.inputs[0].rank

    def tangent(self, node: Node, dots: list[Maybe], lanes: Lanes) -> Maybe:
        return self(*_filled(node.inputs, dots, lanes))

    def adjoint(self, node: Node, bars: list[Maybe], wanted: list[bool], guarded: bool) -> list[Maybe]:
        assert bars[0]
        return [getitem(bars[0], [position]) if want else None for position, want in enumerate(wanted)]

    def python(self, node: Node) -> str:
        return f"np.array([{', '.join(slots(0, len(node.inputs)))}])"

    def c(self, node: Node, kernel: Kernel) -> CArray:
        parts = [kernel[value] for value in node.inputs]
        dims = [functools.reduce(kernel.same_size, column) for column in zip(*(part.dims for part in parts))]
        whole = kernel.allocate(node.output.kind, [str(len(parts)), *dims], node.output.name)
        for position, part in enumerate(parts):
            with kernel.each(dims, independent=True) as index:
                entry = part.at(index)
                kernel.line(f"{whole.at([str(position), *index])} = {entry};")
        return whole


class Unpack(Op):
    """`a, b, c = x`."""

    is_view = True

    def infer(self, node: Node) -> list[Type]:
        source, count = node.inputs[0], node.attrs["count"]
        if not source.rank or (isinstance(source.shape[0], int) and source.shape[0] != count):
            raise TypeMismatch(f"this value cannot be unpacked into {count} names")
        return [source.type.with_shape(source.shape[1:])] * count

    def rewrite(self, node: Node, type: Type) -> Sequence[Value] | None:
        stack = node.inputs[0].made_by("stack")
        return stack.inputs if stack and all(value.type == type for value in stack.inputs) else None

    def tangent(self, node: Node, dots: list[Maybe], lanes: Lanes) -> list[Value]:
        return self.all(dots[0], **node.attrs)

    def adjoint(self, node: Node, bars: list[Maybe], wanted: list[bool], guarded: bool) -> list[Maybe]:
        return [STACK(*_filled(node.outputs, bars, ()))]

    def python(self, node: Node) -> str:
        return "_0" if node.attrs["count"] > 1 else "(_r0,) = _0"

    def c(self, node: Node, kernel: Kernel) -> list[CArray]:
        source, count = kernel.in_memory(node.inputs[0]), node.attrs["count"]
        kernel.same_size(source.dims[0], str(count))
        if len(source.dims) == 1:
            return [scalar(source.kind, source.at([str(position)])) for position in range(count)]
        offsets = [product([str(position), source.strides[0]]) for position in range(count)]
        return [source.view(source.dims[1:], source.strides[1:], f"({source.pointer} + {at})") for at in offsets]


class Concatenate(Op):
    def infer(self, node: Node) -> Type:
        columns, along = _columns(node.inputs), node.attrs["axis"]
        if along >= len(columns):
            raise TypeMismatch("these arrays have no such axis to be joined along")
        shape = (combined("sum", dims) if axis == along else _agreed(dims) for axis, dims in enumerate(columns))
        return Type(promote(*(value.kind for value in node.inputs)), tuple(shape))

    def rewrite(self, node: Node, type: Type) -> Value | None:
        return node.inputs[0] if len(node.inputs) == 1 else None

    def tangent(self, node: Node, dots: list[Maybe], lanes: Lanes) -> Maybe:
        return self(*_filled(node.inputs, dots, lanes), **node.attrs)

    def adjoint(self, node: Node, bars: list[Maybe], wanted: list[bool], guarded: bool) -> list[Maybe]:
        assert bars[0]
        axis, start = node.attrs["axis"], literal(0)
        parts: list[Maybe] = []
        for position, value in enumerate(node.inputs):
            stop = start + size_value(value.shape[axis])
            part = slice(start if position else None, stop if position < len(node.inputs) - 1 else None)
            parts.append(getitem(bars[0], along(axis, part)) if wanted[position] else None)
            start = stop
        return parts

    def python(self, node: Node) -> str:
        axis = f", axis={node.attrs['axis']}" if node.attrs["axis"] else ""
        return f"np.concatenate([{', '.join(slots(0, len(node.inputs)))}]{axis})"

    def c(self, node: Node, kernel: Kernel) -> CArray:
        parts, along = [kernel[value] for value in node.inputs], node.attrs["axis"]
        length = node.output.shape[along]
        dims = [
            functools.reduce(kernel.same_size, column) if axis != along
            else str(length) if isinstance(length, int)
            else kernel.integer(" + ".join(column))
            for axis, column in enumerate(zip(*(part.dims for part in parts)))
        ]  # fmt: skip
        whole, start = kernel.allocate(node.output.kind, dims, node.output.name), "0"
        for part in parts:
            pointer = f"({whole.pointer} + {product([start, whole.strides[along]])})"
            kernel.fill(whole.view(part.dims, whole.strides, pointer), part.at)
            start = f"{start} + {part.dims[along]}"
        return whole


STACK, UNPACK, CONCATENATE = Stack("stack"), Unpack("unpack"), Concatenate("concatenate")

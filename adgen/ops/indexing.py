"""Reading, writing and adding into parts of an array, with NumPy's basic and advanced indexing.

The attribute `index` has an item for each subscript: "int", "array", "mask", None for a new axis, or for a slice
which of start, stop and step are given. The subscripts' values are the node's last inputs.
"""

from collections.abc import Callable, Sequence
from typing import Any

from adgen.ops.elementwise import broadcast_shapes
from adgen.ops.kernel import CArray, Kernel
from adgen.ops.logic import EQUAL, WHERE
from adgen.ops.shaping import BROADCAST, RESHAPE, sum_to, unstretched
from adgen.ops.sizes import FULL, arange, count_of, identity_of, is_zeros, shape_of, size_value, zeros
from adgen.ops.subscripts import ALL, Subscript, encode, is_basic, selected_shape, selection_in_c, true_positions
from adgen.tape import INT, Contribution, Discrete, Lanes, Maybe, Node, Op, Type, TypeMismatch, Value, current, literal
from adgen.tape.control import as_kind
from adgen.tape.types import derived_size, promote


def subscripts_of(node: Node) -> list[Subscript]:
    values = iter(node.inputs[1 if node.op is GETITEM else 2 :])
    return [
        slice(*(next(values) if given else None for given in item))
        if isinstance(item, tuple)
        else item and next(values)
        for item in node.attrs["index"]
    ]


def is_advanced(node: Node) -> bool:
    """Whether a step subscripts with an array or a mask. Such a read copies, where any other gives a view."""
    return not {"array", "mask"}.isdisjoint(node.attrs.get("index", ()))


def is_basic_read(node: Node) -> bool:
    return node.op is GETITEM and not is_advanced(node)


def offset_from(position: object, index: Value) -> int | None:
    """c, if a subscript is index + c."""
    if not isinstance(position, Value) or position is index:
        return 0 if position is index else None
    node = position.made_by("add", "subtract")
    if node and node.inputs[0] is index and node.inputs[1].is_literal:
        return node.inputs[1].literal * (1 if node.op.name == "add" else -1)
    return None


def _subscript_text(node: Node) -> str:
    slots = (f"_{position}" for position in range(1 if node.op is GETITEM else 2, len(node.inputs)))
    texts = []
    for item in node.attrs["index"]:
        if isinstance(item, tuple):
            texts.append(":".join(next(slots) if given else "" for given in item[: 3 if item[2] else 2]))
        else:
            texts.append(next(slots) if item else "None")
    return ", ".join(texts) or ":"


def _may_repeat(subscripts: Sequence[Subscript]) -> bool:
    arrays = [item for item in subscripts if isinstance(item, Value) and item.rank and item.kind == "int"]
    return bool(arrays) and not (
        all(a.rank == 1 for a in arrays) and any(a.made_by("arange") and _counts_up(a) for a in arrays)
    )


def _counts_up(numbers: Value) -> bool:
    assert numbers.node
    start, _, step = numbers.node.inputs
    return start.is_literal and start.literal >= 0 and step.is_literal and step.literal > 0


def _only_reverses(subscripts: Sequence[Subscript]) -> bool:
    return all(item in (ALL, slice(None, None, literal(-1))) for item in subscripts)


def _after_new_axes(first: list[Subscript], second: list[Subscript]) -> list[Subscript] | None:
    """x[first][second] as one subscript, where the first slices or adds axes, and the second adds or drops new ones."""
    if any(isinstance(item, Value) for item in first):
        return None
    merged: list[Subscript] = []
    rest = iter(first)
    for item in second:
        axis = None if item is None else next(rest, ALL)
        if item in (None, ALL):
            merged.append(axis)
        elif axis is not None or not isinstance(item, Value) or item.type != INT or item.literal != 0:
            return None
    return [*merged, *rest]


class GetItem(Op):
    is_view = True

    def infer(self, node: Node) -> Type:
        source = node.inputs[0]
        return Type(promote(source.kind), selected_shape(source.shape, subscripts_of(node)))

    def rewrite(self, node: Node, type: Type) -> Value | None:
        source, subscripts = node.inputs[0], subscripts_of(node)
        is_head = node.attrs["index"] == ((False, True, False),)
        if not subscripts or (is_head and node.inputs[1].size == source.shape[0]):  # x[: len(x)]
            return source
        if (stack := source.made_by("stack")) and isinstance(subscripts[0], Value) and subscripts[0].is_literal:
            if is_basic(subscripts) and -len(stack.inputs) <= subscripts[0].literal < len(stack.inputs):
                return getitem(as_kind(stack.inputs[subscripts[0].literal], type.kind), subscripts[1:])
        if (inner := source.made_by("getitem")) and set(inner.attrs["index"]) == {"int"} and is_basic(subscripts):
            if not source.name:
                return getitem(inner.inputs[0], [*subscripts_of(inner), *subscripts])
        if inner and _only_reverses(subscripts) and (inner.inputs[1:], inner.attrs) == (node.inputs[1:], node.attrs):
            return inner.inputs[0]
        if inner and not source.name and (merged := _after_new_axes(subscripts_of(inner), subscripts)) is not None:
            return getitem(inner.inputs[0], merged)
        if (stretch := source.made_by("broadcast")) and not stretch.inputs[0].rank and not type.rank:
            return stretch.inputs[0] if current().backward else None  # the forward sweep has checked the index
        if stretch and not stretch.inputs[0].rank and all(item in (None, ALL) for item in subscripts):
            return BROADCAST(stretch.inputs[0], *map(size_value, type.shape))
        return None

    def never_raises(self, node: Node) -> bool:
        return all(not isinstance(item, Value) and item is not None for item in subscripts_of(node))

    def tangent(self, node: Node, dots: list[Maybe], lanes: Lanes) -> Maybe:
        return self(dots[0], *node.inputs[1:], **node.attrs)

    def adjoint(self, node: Node, bars: list[Maybe], wanted: list[bool], guarded: bool) -> list[Contribution]:
        source, subscripts, bar = node.inputs[0], subscripts_of(node), bars[0]
        assert bar
        if all(item in (None, ALL) for item in subscripts):
            return [getitem(bar, [0 if item is None else ALL for item in subscripts])]
        if _only_reverses(subscripts):
            return [getitem(bar, subscripts)]
        return [lambda so_far: add_at(so_far or zeros(shape_of(source)), subscripts, bar)]

    def python(self, node: Node) -> str:
        return f"_0[{_subscript_text(node)}]"

    def c(self, node: Node, kernel: Kernel) -> CArray:
        return selection_in_c(kernel, kernel.in_memory(node.inputs[0]), subscripts_of(node))


class Update(Op):
    """A new version of the first input, with the second put into part of it."""

    operator = "="

    def infer(self, node: Node) -> Type:
        target, value = node.inputs[:2]
        shape = selected_shape(target.shape, subscripts_of(node))
        if value.rank > len(shape):
            raise TypeMismatch(f"a value of {value.rank} dimensions cannot be assigned to {len(shape)}")
        broadcast_shapes([value.shape, shape])
        return Type(promote(target.kind, value.kind), target.shape)

    def rewrite(self, node: Node, type: Type) -> Value | None:
        if node.inputs[0].kind != type.kind:
            raise TypeMismatch(f"a {type.kind} cannot be stored in an array of {node.inputs[0].kind}s")
        return None

    def overwrites(self, node: Node) -> dict[int, int]:
        return {0: 0}

    def tangent(self, node: Node, dots: list[Maybe], lanes: Lanes) -> Maybe:
        if dots[1] is None and self is ADD_AT:
            return dots[0]
        target = dots[0] or zeros([*shape_of(node.inputs[0]), *lanes])
        return self(target, dots[1] or 0.0, *node.inputs[2:], **node.attrs)

    def c(self, node: Node, kernel: Kernel) -> CArray:
        target, value = kernel[node.inputs[0]], kernel[node.inputs[1]]
        subscripts = subscripts_of(node)
        selection = selection_in_c(kernel, target, subscripts)
        position = kernel.stretched(value, selection.dims)
        with kernel.each(selection.dims, independent=is_basic(subscripts)) as index:
            entry = value.at(position(index))
            kernel.line(f"{selection.at(index)} {self.operator} {entry};")
        return target


class SetItem(Update):
    def rewrite(self, node: Node, type: Type) -> Value | None:
        target, value = node.inputs[:2]
        if is_zeros(target) and value.literal == 0 and current().backward:
            return target
        if (update := value.made_by("add")) and (read := update.inputs[0].made_by("getitem")):
            same_part = read.inputs == [target, *node.inputs[2:]] and read.attrs == node.attrs
            if same_part and not _may_repeat(subscripts_of(node)) and not value.name and value.kind == target.kind:
                return ADD_AT(target, update.inputs[1], *node.inputs[2:], **node.attrs)
        return super().rewrite(node, type)

    def adjoint(self, node: Node, bars: list[Maybe], wanted: list[bool], guarded: bool) -> list[Maybe]:
        bar, subscripts, for_value = bars[0], subscripts_of(node), None
        assert bar
        if wanted[1]:
            part = getitem(bar, subscripts)
            if _may_repeat(subscripts):
                # Of several assignments to one entry, only the last counts.
                order = RESHAPE(arange(count_of(part)), *shape_of(part))
                last = getitem(setitem(FULL(0, *shape_of(bar)), subscripts, order), subscripts)
                part = WHERE(EQUAL(last, order), part, 0.0)
            for_value = sum_to(part, node.inputs[1].shape)
        return [setitem(bar, subscripts, 0.0) if wanted[0] else None, for_value]

    def python(self, node: Node) -> str:
        return f"_0[{_subscript_text(node)}] = _1"


class AddAt(Update):
    operator = "+="

    def rewrite(self, node: Node, type: Type) -> Value | None:
        if current().backward and node.inputs[1].rank and not (number := unstretched(node.inputs[1])).rank:
            return self(node.inputs[0], number, *node.inputs[2:], **node.attrs)
        return super().rewrite(node, type)

    def adjoint(self, node: Node, bars: list[Maybe], wanted: list[bool], guarded: bool) -> list[Maybe]:
        assert bars[0]
        return [bars[0], sum_to(getitem(bars[0], subscripts_of(node)), node.inputs[1].shape) if wanted[1] else None]

    def python(self, node: Node) -> str:
        text = _subscript_text(node)
        if not _may_repeat(subscripts_of(node)):
            return f"_0[{text}] += _1"
        return f"np.add.at(_0, {text if node.attrs['index'] == ('array',) else f'np.s_[{text}]'}, _1)"


class Nonzero(Discrete):
    def infer(self, node: Node) -> list[Type]:
        return [Type("int", (derived_size("count", [identity_of(node.inputs[0])]),))] * node.inputs[0].rank

    def python(self, node: Node) -> str:
        return "np.flatnonzero(_0)" if node.inputs[0].rank == 1 else "np.nonzero(_0)"

    def c(self, node: Node, kernel: Kernel) -> list[CArray]:
        return [kernel.copy(positions) for positions in true_positions(kernel, kernel[node.inputs[0]])]


GETITEM, SETITEM, ADD_AT, NONZERO = GetItem("getitem"), SetItem("setitem"), AddAt("add_at"), Nonzero("nonzero")


def getitem(source: Value, subscripts: Sequence[Any]) -> Value:
    index, values = encode(subscripts)
    return GETITEM(source, *values, index=index)


def _updater(op: Op) -> Callable[[Value, Sequence[Any], Any], Value]:
    def update(target: Value, subscripts: Sequence[Any], value: Any) -> Value:
        index, values = encode(subscripts)
        return op(target, value, *values, index=index)

    return update


setitem, add_at = _updater(SETITEM), _updater(ADD_AT)


def along(axis: int, subscript: Any) -> list[Any]:
    return [*[ALL] * axis, subscript]

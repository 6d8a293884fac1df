"""Lists of numbers or arrays: those that users grow in loops, and the stores of a backward sweep."""

from collections.abc import Callable
from dataclasses import replace

from adgen.ops.indexing import getitem
from adgen.ops.kernel import C_TYPES, CArray, CList, Kernel, product, row_major, scalar
from adgen.ops.sizes import dim_of, dtype_text, shape_of, size_value, slots, zeros
from adgen.ops.subscripts import position_in_c
from adgen.tape import INT, Contribution, Discrete, Lanes, Maybe, Node, Op, Type, TypeMismatch, Value, control
from adgen.tape.builder import current
from adgen.tape.control import instance, join
from adgen.tape.types import RAGGED, UNSET


def item_type(items: Value) -> Type:
    if not items.type.item:
        raise TypeMismatch("a list is needed here")
    return items.type.item


def _rank_in_c(items: Value) -> int:
    return item_type(items).rank


def _item_in_c(kernel: Kernel, items: Value, position: str) -> CArray:
    """An item where it lies in the list."""
    name, item = kernel.list_name(items), item_type(items)
    if not item.rank:
        return scalar("float", f"list_data({name})[{position}]")
    header = f"list_headers({name})[{position} * {item.rank + 1} + {{}}]"
    dims = [
        str(dim) if isinstance(dim, int) else kernel.integer(header.format(axis + 1))
        for axis, dim in enumerate(item.shape)
    ]
    pointer = f"(list_data({name}) + {kernel.integer(header.format(0), 'at')})"
    return CArray("float", dims, None, pointer, row_major(dims))


def _copy_out(kernel: Kernel, item: CArray, output: Value) -> CArray:
    if not item.dims:
        return scalar(output.kind, kernel.variable(output.kind, f"({C_TYPES[output.kind]}){item.at()}", output.name))
    return kernel.fill(kernel.allocate(output.kind, item.dims, output.name), item.at)


def _append_in_c(kernel: Kernel, name: str, item: CArray) -> None:
    if not item.dims:
        kernel.require(f"list_append(&{name}, {item.at()})")
        return
    pointer = kernel.name("item")
    kernel.line(f"double *{pointer} = list_extend(&{name}, {len(item.dims)}, (i64[]){{{', '.join(item.dims)}}});")
    kernel.require(pointer)
    kernel.fill(CArray("float", item.dims, None, pointer, row_major(item.dims)), item.at)


def _emptied(kernel: Kernel) -> CList:
    items = kernel.new_list()
    kernel.line(f"list_clear(&{items.name});")
    return items


class EmptyList(Discrete):
    is_allocation = True

    def infer(self, node: Node) -> Type:
        return Type("list", item=Type(node.attrs["kind"], (UNSET,) * node.attrs["rank"]))

    def python(self, node: Node) -> str:
        return "[]"

    def c(self, node: Node, kernel: Kernel) -> CList:
        return _emptied(kernel)


class Length(Discrete):
    def infer(self, node: Node) -> Type:
        return INT

    def python(self, node: Node) -> str:
        return "len(_0)"

    def c(self, node: Node, kernel: Kernel) -> CArray:
        return scalar("int", kernel.variable("int", f"{kernel.list_name(node.inputs[0])}.length", "n"))


class ListUpdate(Op):
    """A new version of a list, which holds the second input too."""

    def infer(self, node: Node) -> Type:
        items, item = node.inputs[:2]
        if node.inputs[2:] and node.inputs[2].type != INT:
            raise TypeMismatch("a list's index must be an integer")
        return replace(items.type, item=join(item_type(items), item.type))

    def overwrites(self, node: Node) -> dict[int, int]:
        return {0: 0}

    def tangent(self, node: Node, dots: list[Maybe], lanes: Lanes) -> Maybe:
        items, item = (dot or zeros_like(value, lanes) for value, dot in zip(node.inputs[:2], dots))
        return self(items, item, *node.inputs[2:])


class Append(ListUpdate):
    def adjoint(self, node: Node, bars: list[Maybe], wanted: list[bool], guarded: bool) -> list[Value]:
        return POP.all(bars[0])

    def python(self, node: Node) -> str:
        return "_0.append(_1)"

    def c(self, node: Node, kernel: Kernel) -> CList:
        _append_in_c(kernel, kernel.list_name(node.inputs[0]), kernel[node.inputs[1]])
        return CList(kernel.list_name(node.inputs[0]))


class SetListItem(ListUpdate):
    def adjoint(self, node: Node, bars: list[Maybe], wanted: list[bool], guarded: bool) -> list[Maybe]:
        items, _, position = node.inputs
        for_item = LIST_ITEM(bars[0], position)
        # The item that was replaced may have had another size.
        is_ragged = RAGGED in item_type(node.output).shape
        return [self(bars[0], zeros_like(LIST_ITEM(items, position) if is_ragged else for_item), position), for_item]

    def python(self, node: Node) -> str:
        return "_0[_2] = _1"

    def c(self, node: Node, kernel: Kernel) -> CList:
        items, item, position = node.inputs
        name, source = kernel.list_name(items), kernel[item]
        target = _item_in_c(kernel, items, position_in_c(kernel, kernel.number(position), f"{name}.length"))
        for have, want in zip(target.dims, source.dims):
            kernel.same_size(have, want)
        kernel.fill(target, source.at)
        return CList(name)


class Pop(Op):
    """The list without its last item, and that item."""

    def infer(self, node: Node) -> list[Type]:
        return [node.inputs[0].type, instance(item_type(node.inputs[0]))]

    def overwrites(self, node: Node) -> dict[int, int]:
        return {0: 0}

    def tangent(self, node: Node, dots: list[Maybe], lanes: Lanes) -> list[Value]:
        return self.all(dots[0])

    def adjoint(self, node: Node, bars: list[Maybe], wanted: list[bool], guarded: bool) -> list[Maybe]:
        return [APPEND(*(bar or zeros_like(value) for value, bar in zip(node.outputs, bars)))]

    def python(self, node: Node) -> str:
        return "_r1 = _0.pop()"

    def c(self, node: Node, kernel: Kernel) -> list[CArray | CList]:
        name = kernel.list_name(node.inputs[0])
        kernel.require(f"list_drop(&{name}, {_rank_in_c(node.inputs[0])})")
        return [CList(name), _copy_out(kernel, _item_in_c(kernel, node.inputs[0], f"{name}.length"), node.outputs[1])]


class ListItem(Op):
    is_view = True

    def infer(self, node: Node) -> Type:
        if node.inputs[1].type != INT:
            raise TypeMismatch("a list's index must be an integer")
        return instance(item_type(node.inputs[0]))

    def tangent(self, node: Node, dots: list[Maybe], lanes: Lanes) -> Maybe:
        return self(dots[0], node.inputs[1])

    def adjoint(self, node: Node, bars: list[Maybe], wanted: list[bool], guarded: bool) -> list[Contribution]:
        items, position = node.inputs

        def add_to(so_far: Maybe) -> Value:
            so_far = so_far or zeros_like(items)
            return SET_LIST_ITEM(so_far, self(so_far, position) + bars[0], position)

        return [add_to]

    def python(self, node: Node) -> str:
        return "_0[_1]"

    def c(self, node: Node, kernel: Kernel) -> CArray:
        items, position = node.inputs
        at = position_in_c(kernel, kernel.number(position), f"{kernel.list_name(items)}.length")
        return _copy_out(kernel, _item_in_c(kernel, items, at), node.output)


class ListToArray(Op):
    """np.array(items), or with `joined` np.concatenate(items)."""

    def infer(self, node: Node) -> Type:
        item = instance(item_type(node.inputs[0]))
        if not item.is_numeric or (node.attrs["joined"] and not item.rank):
            raise TypeMismatch("this list cannot be made into an array")
        return item.with_shape([current().fresh_size(), *item.shape[node.attrs["joined"] :]])

    def tangent(self, node: Node, dots: list[Maybe], lanes: Lanes) -> Maybe:
        return self(dots[0], *node.inputs[1:], *lanes, **node.attrs)

    def adjoint(self, node: Node, bars: list[Maybe], wanted: list[bool], guarded: bool) -> list[Maybe]:
        items, bar = node.inputs[0], bars[0]
        assert bar
        if not node.attrs["joined"]:
            return [ARRAY_TO_LIST(bar)]

        def cut(position: Value, carried: list[Value]) -> list[Value]:
            parts, start = carried
            stop = start + size_value(LIST_ITEM(items, position).shape[0])
            return [APPEND(parts, getitem(bar, [slice(start, stop)])), stop]

        return [control.loop([0, LENGTH(items), 1], [empty_list(bar.type), size_value(0)], cut)[0]]

    def python(self, node: Node) -> str:
        """The other inputs are the items' last sizes, which an empty list does not tell."""
        if node.attrs["joined"]:
            return "np.concatenate(_0)"
        kind, rank = node.output.kind, node.output.rank
        if rank == 1:
            return f"np.array(_0{dtype_text(kind)})"
        sizes = ["0"] * (rank - len(node.inputs)) + slots(1, len(node.inputs))
        return f"_stacked(_0, {', '.join(sizes)})"

    def c(self, node: Node, kernel: Kernel) -> CArray:
        items, joined = node.inputs[0], node.attrs["joined"]
        name, rank = kernel.list_name(items), _rank_in_c(items)
        dims = [kernel.integer(f"{name}.length")]
        if rank:
            kernel.require(f"list_is_uniform(&{name}, {rank}, {int(joined)})")
            dims += _item_in_c(kernel, items, "0").dims[joined:]
        if joined:
            kernel.require(f"{product(dims[1:])} > 0")
            dims[0] = kernel.integer(f"{name}.used / ({product(dims[1:])})")
        return _copy_out(kernel, CArray("float", dims, None, f"list_data({name})", row_major(dims)), node.output)


class ArrayToList(Op):
    is_view = True

    def infer(self, node: Node) -> Type:
        source = node.inputs[0]
        return Type("list", item=source.type.with_shape(source.shape[1:]))

    def tangent(self, node: Node, dots: list[Maybe], lanes: Lanes) -> Maybe:
        return self(dots[0])

    def adjoint(self, node: Node, bars: list[Maybe], wanted: list[bool], guarded: bool) -> list[Maybe]:
        return [LIST_TO_ARRAY(bars[0], *shape_of(node.inputs[0])[1:], joined=False)]

    def python(self, node: Node) -> str:
        return "list(_0)" if node.inputs[0].rank == 1 else "list(_0.copy())"

    def c(self, node: Node, kernel: Kernel) -> CList:
        source, items = kernel[node.inputs[0]], _emptied(kernel)
        with kernel.each(source.dims[:1]) as (row,):
            _append_in_c(kernel, items.name, CArray(source.kind, source.dims[1:], lambda i: source.at([row, *i])))
        return items


EMPTY_LIST, LENGTH, APPEND, POP = EmptyList("empty_list"), Length("length"), Append("append"), Pop("pop")
LIST_ITEM, SET_LIST_ITEM = ListItem("list_item"), SetListItem("set_list_item")
LIST_TO_ARRAY, ARRAY_TO_LIST = ListToArray("list_to_array"), ArrayToList("array_to_list")


def empty_list(item: Type) -> Value:
    return EMPTY_LIST(kind=item.kind, rank=item.rank)


def _mapped(items: Value, item: Type, function: Callable[[Value], Value]) -> Value:
    def body(position: Value, carried: list[Value]) -> list[Value]:
        return [APPEND(carried[0], function(position))]

    return control.loop([0, LENGTH(items), 1], [empty_list(item)], body)[0]


def zeros_like(value: Value, lanes: Lanes = ()) -> Value:
    """The derivative of a constant array or list."""
    if not (item := value.type.item):
        return zeros([*shape_of(value), *lanes])
    like = Type("float", (*item.shape, *map(dim_of, lanes)))
    if value.made_by("empty_list"):
        return empty_list(like)
    if not item.rank:
        return ARRAY_TO_LIST(zeros([LENGTH(value), *lanes]))
    return _mapped(value, like, lambda position: zeros_like(LIST_ITEM(value, position), lanes))


def add(a: Value, b: Value) -> Value:
    """The sum of two derivatives of an array or list."""
    if not a.type.item:
        return a + b
    return _mapped(a, a.type.item, lambda position: LIST_ITEM(a, position) + LIST_ITEM(b, position))

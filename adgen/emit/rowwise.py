"""Which steps treat the rows of a long axis one by one, and where that axis lies in each of their operands."""

from collections.abc import Sequence
from dataclasses import dataclass

from adgen.ops.elementwise import Elementwise
from adgen.ops.indexing import subscripts_of
from adgen.ops.products import letters_of, sizes_by_letter
from adgen.ops.reductions import SUM, Reduction
from adgen.ops.sizes import counted
from adgen.ops.subscripts import ALL, Subscript, selected_shape
from adgen.tape import Dim, Node, Shape, Size, Value
from adgen.tape.types import estimated_count, hint_of

SHORT_AXIS = 128  # judged by the example
_UNKNOWN_LENGTH = 10_000
_MARK = Size("rows")

Axis = int | None


@dataclass(frozen=True)
class Rowwise:
    """An operand with no axis is the same for all rows. A result with none is summed over them."""

    dim: Dim
    inputs: Sequence[Axis]
    output: Axis
    counter: int | None = None  # the position of an input that numbers the rows, or that counts them


def length_of(dim: Dim) -> int:
    return estimated_count([dim], _UNKNOWN_LENGTH)


def is_long(dim: Dim) -> bool:
    return length_of(dim) > SHORT_AXIS


def _first_long(shape: Shape) -> Axis:
    return next((axis for axis, dim in enumerate(shape) if is_long(dim)), None)


def _aligned(value: Value, axis: int, rank: int) -> Axis:
    """The axis of an operand that meets this axis of a broadcast of this rank."""
    own = axis - rank + value.rank
    return own if own >= 0 and value.shape[own] != 1 else None


def rowwise(node: Node) -> Rowwise | None:
    if node.blocks or not node.outputs or not all(value.type.is_numeric for value in (*node.inputs, *node.outputs)):
        return None
    name, result, others = node.op.name, node.output, [None] * (len(node.inputs) - 1)
    if name == "einsum":
        return _product(node)
    if name in ("getitem", "setitem", "add_at"):
        return _subscripted(node)
    if isinstance(node.op, Reduction):
        source, axes = node.inputs[0], node.attrs["axes"]
        if (
            (axis := _first_long(source.shape)) is None
            or axis in axes
            and (node.op is not SUM or result.kind != "float")
        ):
            return None
        return Rowwise(source.shape[axis], [axis], None if axis in axes else axis - sum(one < axis for one in axes))
    if (axis := _first_long(result.shape)) is None:
        return None
    inputs: Sequence[Axis]
    if isinstance(node.op, Elementwise) and node.op.runs_in_c(node, True) or name == "constant":
        inputs = [_aligned(value, axis, result.rank) for value in node.inputs]
    elif name in ("broadcast", "full"):
        return Rowwise(result.shape[axis], [_aligned(node.inputs[0], axis, result.rank), *others], axis, axis + 1)
    elif name == "transpose":
        inputs = [node.attrs["axes"][axis]]
    elif name == "unpack" or name == "stack" and axis:
        inputs = [axis + (1 if name == "unpack" else -1)] * len(node.inputs)
    elif name == "cumsum" or name == "concatenate" and isinstance(result.shape[node.attrs["axis"]], int):
        if node.attrs["axis"] == axis:
            return None
        inputs = [axis] * len(node.inputs)
    else:
        return None
    return Rowwise(result.shape[axis], inputs, axis)


def _product(node: Node) -> Rowwise | None:
    terms, sizes = letters_of(node), sizes_by_letter(node)
    long = [letter for letter in max(terms, key=len) + "".join(terms) if is_long(sizes[letter])]
    if not long or node.output.kind != "float":
        return None
    # With two long axes BLAS is faster, unless each entry of an operand is read once and none of the result is long.
    is_entrywise = len(terms[2]) == len(sizes)
    is_total = max(map(len, terms[:2])) == len(sizes) and set(long).isdisjoint(terms[2])
    if len(set(long)) > 1 and not (is_entrywise or is_total):
        return None
    left, right, result = (term.index(long[0]) if long[0] in term else None for term in terms)
    return Rowwise(sizes[long[0]], [left, right], result)


def _subscripted(node: Node) -> Rowwise | None:
    source, subscripts, is_read = node.inputs[0], subscripts_of(node), node.op.name == "getitem"
    # A pass's results are allocated before it runs, so it cannot work out sizes of its own.
    sliced = [
        dim for item, dim in zip(filter(None, subscripts), source.shape) if isinstance(item, slice) and item != ALL
    ]
    is_fixed = all(isinstance(dim, int) for dim in sliced) and all(v.is_literal for v in node.inputs[1:] if not v.rank)
    if "mask" in node.attrs["index"] or (is_read and sliced and not is_fixed):
        return None
    first = 1 if is_read else 2
    arrays = [value for value in node.inputs[first:] if value.rank]
    inputs: list[Axis] = [None] * len(node.inputs)
    counter, axis = None, _first_long(source.shape)
    if any(is_long(dim) for array in arrays for dim in array.shape):
        if any(array.rank != 1 or array.shape == (1,) for array in arrays):
            return None
        inputs[first:] = [0 if value.rank else None for value in node.inputs[first:]]
        if _numbers_the_rows(subscripts[0], source.shape[0]):  # P[np.arange(n), y]
            inputs[0], counter = 0, first
        elif not is_read:
            return None
        marked = [Value(item.type.with_shape([_MARK])) if item in arrays else item for item in subscripts]
        dim, selected = arrays[0].shape[0], selected_shape(source.shape, marked)
    elif axis is not None and [*(item for item in subscripts if item is not None), *[ALL] * source.rank][axis] == ALL:
        inputs[0], dim = axis, source.shape[axis]
        selected = selected_shape((*source.shape[:axis], _MARK, *source.shape[axis + 1 :]), subscripts)
    else:
        return None
    if not is_read:
        inputs[1] = _aligned(node.inputs[1], selected.index(_MARK), len(selected))
    return Rowwise(dim, inputs, selected.index(_MARK) if is_read else inputs[0], counter)


def _numbers_the_rows(subscript: Subscript, dim: Dim) -> bool:
    """Whether it is np.arange(n) for all the rows, and not just the first."""
    if not isinstance(subscript, Value) or counted(subscript) is None or not is_long(dim):
        return False
    return subscript.shape[0] == dim or hint_of(dim) is not None and hint_of(subscript.shape[0]) == hint_of(dim)

"""NumPy's subscripts: the shape that they select, and the entries that they address in C."""

from collections.abc import Iterator, Sequence
from typing import Any

from adgen.ops.elementwise import broadcast_shapes
from adgen.ops.kernel import CArray, Index, Kernel, product, scalar
from adgen.ops.sizes import identity_of
from adgen.tape import INT, Dim, Shape, TypeMismatch, Value, literal
from adgen.tape.types import derived_size, hint_of, shortened

Subscript = Value | slice | None
ALL = slice(None)


def encode(subscripts: Sequence[Any]) -> tuple[tuple, list[Value]]:
    index: list[Any] = []
    values: list[Value] = []
    for item in subscripts:
        if item is None:
            index.append(None)
        elif isinstance(item, slice):
            parts = (item.start, item.stop, item.step)
            index.append(tuple(part is not None for part in parts))
            values += [literal(part) for part in parts if part is not None]
        else:
            values.append(literal(item))
            index.append("mask" if values[-1].kind == "bool" else "array" if values[-1].rank else "int")
    while index and index[-1] == (False, False, False):
        index.pop()
    return tuple(index), values


def is_basic(subscripts: Sequence[Subscript]) -> bool:
    return not any(isinstance(item, Value) and (item.rank or item.kind == "bool") for item in subscripts)


def axes_taken(item: Any) -> int:
    return 0 if item is None else item.rank if isinstance(item, Value) and item.kind == "bool" else 1


def _with_axes(subscripts: Sequence[Subscript], rank: int) -> Iterator[tuple[Subscript, int]]:
    """Each subscript with the first axis that it takes; then a whole slice for each axis left."""
    axis = 0
    for item in subscripts:
        if axis + axes_taken(item) > rank:
            raise TypeMismatch(f"too many indices for an array of {rank} dimensions")
        yield item, axis
        axis += axes_taken(item)
    yield from ((ALL, rest) for rest in range(axis, rank))


def _advanced_position(subscripts: Sequence[Subscript]) -> int:
    """Where NumPy puts the axes of the index arrays: in their place if they are adjacent, else first."""
    places = [place for place, item in enumerate(subscripts) if isinstance(item, Value)]
    return places[0] if places[-1] - places[0] == len(places) - 1 else 0


def _slice_size(dim: Dim, part: slice) -> Dim:
    bounds = (part.start, part.stop, part.step)
    if any(bound is not None and bound.type != INT for bound in bounds):
        raise TypeMismatch("the bounds of a slice must be integers")
    if not all(bound is None or bound.is_literal for bound in bounds):
        guesses = [bound and (bound.literal if bound.is_literal else identity_of(bound).hint) for bound in bounds]
        known = all(bound is None or guess is not None for bound, guess in zip(bounds, guesses))
        hint = len(range(hint_of(dim) or 0)[slice(*guesses)]) if known and hint_of(dim) is not None else None
        return derived_size("slice", (dim, *(bound and identity_of(bound) for bound in bounds)), hint)
    start, stop, step = (bound and bound.literal for bound in bounds)
    if isinstance(dim, int):
        return len(range(dim)[start:stop:step])
    if step in (None, 1) and (start or 0) >= 0 and (stop is None or stop < 0):
        return shortened(dim, (start or 0) - (stop or 0))
    if (start, stop, step) == (None, None, -1):
        return dim
    hint = None if dim.hint is None else len(range(dim.hint)[start:stop:step])
    return derived_size("slice", (dim, start or (0 if step in (None, 1) else start), stop, step), hint)


def selected_shape(shape: Shape, subscripts: Sequence[Subscript]) -> Shape:
    dims: list[Dim] = []
    arrays: list[Shape] = []
    for item, axis in _with_axes(subscripts, len(shape)):
        if not isinstance(item, Value):
            dims.append(1 if item is None else _slice_size(shape[axis], item))
        elif item.kind == "bool" and item.rank:
            arrays.append((derived_size("count", [identity_of(item)]),))
        elif item.kind == "int":
            arrays.append(item.shape)
        else:
            raise TypeMismatch("an index must be an integer, a slice, or an array of integers or booleans")
    if not is_basic(subscripts):
        position = _advanced_position(subscripts)
        dims[position:position] = broadcast_shapes(arrays, trusted=False)
    return tuple(dims)


def position_in_c(kernel: Kernel, position: str, size: str) -> str:
    if position.isdigit() and size.isdigit() and int(position) < int(size):
        return position
    position = kernel.variable("int", position if position.isdigit() else f"wrapped({position}, {size})", "at")
    kernel.require(f"inside({position}, {size})")
    return position


def _slice_in_c(kernel: Kernel, part: slice, size: str) -> tuple[str, str, str]:
    """The first position, the count and the step."""
    bounds = (part.start, part.stop, part.step)
    if part == ALL:
        return "0", size, "1"
    if size.isdigit() and all(bound is None or bound.is_literal for bound in bounds):
        taken = range(int(size))[slice(*(bound and bound.literal for bound in bounds))]
        return str(taken.start if taken else 0), str(len(taken)), str(taken.step)
    step = kernel.number(part.step) if part.step else "1"
    if part.step:
        kernel.require(f"{step} != 0")
    start, stop = (
        kernel.integer(f"clamped({kernel.number(bound)}, {size}, {step})" if bound else default, "at")
        for bound, default in ((part.start, f"{step} > 0 ? 0 : {size} - 1"), (part.stop, f"{step} > 0 ? {size} : -1"))
    )
    return start, kernel.integer(f"range_length({start}, {stop}, {step})"), step


def true_positions(kernel: Kernel, mask: CArray) -> list[CArray]:
    """np.nonzero."""
    found = [kernel.allocate("int", [product(mask.dims)], "where") for _ in mask.dims]
    count = kernel.variable("int", "0", "n")
    with kernel.each(mask.dims) as index, kernel.block(f"if ({mask.at(index)})"):
        for positions, at in zip(found, index):
            kernel.line(f"{positions.at([count])} = {at};")
        kernel.line(f"{count}++;")
    return [positions.view([count], ["1"]) for positions in found]


def selection_in_c(kernel: Kernel, source: CArray, subscripts: Sequence[Subscript]) -> CArray:
    """The selected entries, as a view or a formula; either can be assigned to."""
    first = ["0"] * len(source.dims)
    dims: list[str] = []
    strides: list[str] = []
    arrays: list[tuple[CArray, int]] = []
    for item, axis in _with_axes(subscripts, len(source.dims)):
        if not isinstance(item, Value):
            count, stride = "1", "0"
            if item is not None:
                first[axis], count, step = _slice_in_c(kernel, item, source.dims[axis])
                stride = product([source.strides[axis], step])
            dims.append(count)
            strides.append(stride)
        elif item.kind == "bool":
            for have, want in zip(kernel[item].dims, source.dims[axis:]):
                kernel.same_size(have, want)
            arrays += [(found, axis + k) for k, found in enumerate(true_positions(kernel, kernel[item]))]
        elif item.rank:
            arrays.append((kernel[item], axis))
        else:
            first[axis] = position_in_c(kernel, kernel.number(item), source.dims[axis])
    if not dims and not arrays:
        return scalar(source.kind, source.at(first))
    offset = kernel.integer(source.offset(first), "at")
    view = source.view(dims, strides, source.pointer if offset == "0" else f"({source.pointer} + {offset})")
    if not arrays:
        return view
    shape, positions = kernel.common([array for array, _ in arrays])
    start = _advanced_position(subscripts)
    stop = start + len(shape)

    def entry(index: Index) -> str:
        terms = [
            product([position_in_c(kernel, position, source.dims[axis]), source.strides[axis]])
            for position, (_, axis) in zip(positions(index[start:stop]), arrays)
        ]
        return f"{view.pointer}[{' + '.join([*terms, view.offset([*index[:start], *index[stop:]])])}]"

    return CArray(source.kind, [*dims[:start], *shape, *dims[start:]], entry)

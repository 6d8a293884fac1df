"""Products of two arrays, summed over shared axes: @, outer products and einsum alike."""

import math
import string
from collections.abc import Callable, Sequence

import numpy as np

from adgen.ops.arithmetic import TIMES
from adgen.ops.elementwise import total
from adgen.ops.kernel import CArray, Index, Kernel, interleaved, scalar
from adgen.ops.logic import ISFINITE, ISNAN, WHERE
from adgen.ops.reductions import ANY, sum_in_c
from adgen.ops.shaping import RESHAPE, aligned, transpose
from adgen.ops.sizes import size_value
from adgen.tape import Dim, Lanes, Maybe, Node, Op, Type, TypeMismatch, Value, control
from adgen.tape.types import hint_of, promote

# From this many multiplications on, BLAS repays the cost of leaving a kernel.
SMALL_PRODUCT = 20_000
_FEW_TERMS = 8  # of a sum that C spells out, so that it needs no array of partial sums


def letters_of(node: Node) -> tuple[str, str, str]:
    operands, result = node.attrs["spec"].split("->")
    left, right = operands.split(",")
    return left, right, result


def sizes_by_letter(node: Node) -> dict[str, Dim]:
    sizes: dict[str, Dim] = {}
    for letters, value in zip(letters_of(node), node.inputs):
        if len(letters) != value.rank:
            raise TypeMismatch(f"this product needs an operand of {len(letters)} dimensions, not {value.rank}")
        for letter, dim in zip(letters, value.shape):
            known = sizes.setdefault(letter, dim)
            if isinstance(dim, int):
                if isinstance(known, int) and known != dim:
                    raise TypeMismatch(f"the sizes {known} and {dim} do not match in this product")
                sizes[letter] = dim
    return sizes


def _as_matmul(left: str, right: str, result: str, names: Sequence[str]) -> str | None:
    """The spelling with @, if there is one."""
    shared = [letter for letter in left if letter in right]
    if len(shared) != 1 or shared[0] in result or len(left) > 2 or len(right) > 2:
        return None
    if result != (left + right).replace(shared[0], ""):
        return _as_matmul(right, left, result, names[::-1])
    return f"{names[0]}{'' if left[-1] == shared[0] else '.T'} @ {names[1]}{'' if right[0] == shared[0] else '.T'}"


def _without_identity(unit: str, other: str, result: str) -> str | None:
    """The other operand's letters, if a product with the identity matrix only renames one of its axes."""
    for summed, kept in ((unit[0], unit[1]), (unit[1], unit[0])):
        if summed in other and summed not in result and kept not in other:
            return other.replace(summed, kept)
    return None


class Einsum(Op):
    """No letter occurs twice in one term, and each occurs in at least two terms. Sizes must match exactly.

    A product `beside_lapack` uses SciPy's BLAS, whose threads the factorisations around it use.
    """

    def infer(self, node: Node) -> Type:
        sizes = sizes_by_letter(node)
        return Type(
            promote(*(value.kind for value in node.inputs), "int"), tuple(sizes[k] for k in letters_of(node)[2])
        )

    def rewrite(self, node: Node, type: Type) -> Value | None:
        terms = list(letters_of(node))
        for position, value in enumerate(node.inputs):
            operands = list(node.inputs)
            if (inner := value.made_by("negative")) and not value.name:
                operands[position] = inner.inputs[0]
                return -self(*operands, **node.attrs)
            if (unit := value.made_by("eye")) and unit.inputs[0] is unit.inputs[1] and unit.inputs[2].literal == 0:
                if renamed := _without_identity(terms[position], terms[1 - position], terms[2]):
                    other = node.inputs[1 - position]
                    simpler = transpose(other, [renamed.index(letter) for letter in terms[2]])
                    if simpler.kind == type.kind:
                        return RESHAPE(simpler, *map(size_value, type.shape), same="seed" in unit.attrs)
            if inner := value.made_by("transpose"):
                operands[position] = inner.inputs[0]
                terms[position] = "".join(terms[position][inner.attrs["axes"].index(k)] for k in range(value.rank))
                return contract("{},{}->{}".format(*terms), *operands)
        return None

    def tangent(self, node: Node, dots: list[Maybe], lanes: Lanes) -> Maybe:
        (left, right, result), (a, b), lane = letters_of(node), node.inputs, "Z" * len(lanes)
        return total([
            dots[0] and contract(f"{left}{lane},{right}->{result}{lane}", dots[0], b),
            dots[1] and contract(f"{left},{right}{lane}->{result}{lane}", a, dots[1]),
        ])  # fmt: skip

    def adjoint(self, node: Node, bars: list[Maybe], wanted: list[bool], guarded: bool) -> list[Maybe]:
        (left, right, result), (a, b), bar = letters_of(node), node.inputs, bars[0]
        assert bar

        def term(other: Value, letters: str, own: str, other_is_data: bool) -> Value:
            spec = f"{result},{letters}->{own}"
            if not guarded or other.kind != "float":
                return contract(spec, bar, other)
            if set(result) <= set(own):
                return TIMES(_laid_out(bar, result, own), _laid_out(other, letters, own))
            # Rows of missing data that were discarded. If they count, the objective is NaN itself.
            if not other_is_data:
                return contract(spec, bar, _finite_part(other))
            plain = contract(spec, bar, other)
            has_nan = ANY(ISNAN(plain), axes=tuple(range(plain.rank)))
            return control.branch(has_nan, lambda: [contract(spec, bar, _finite_part(other))], lambda: [plain])[0]

        return [
            term(b, right, left, not wanted[1]) if wanted[0] else None,
            term(a, left, right, not wanted[0]) if wanted[1] else None,
        ]

    def python(self, node: Node) -> str:
        left, right, result = letters_of(node)
        shared = [letter for letter in left if letter in right]
        is_beside_lapack = "beside_lapack" in node.attrs
        if not is_beside_lapack and (text := _as_matmul(left, right, result, ["_0", "_1"])):
            return text
        if len(left) == len(right) == 1 and not shared:
            return "np.outer(_0, _1)" if result == left + right else "np.outer(_1, _0)"
        if not shared or any(letter in result for letter in shared):
            return f"np.einsum('{node.attrs['spec']}', _0, _1)"
        # Unlike einsum, tensordot runs on BLAS.
        names = ["_0", "_1"]
        if result and result[0] in right:
            left, right, names = right, left, names[::-1]
        axes = [[term.index(letter) for letter in shared] for term in (left, right)]
        function = "_tensordot" if is_beside_lapack else "np.tensordot"
        text = f"{function}({names[0]}, {names[1]}, {tuple(a[0] if len(a) == 1 else a for a in axes)})"
        natural = [letter for letter in left + right if letter not in shared]
        order = tuple(natural.index(letter) for letter in result)
        return f"{text}[()]" if not result else text if list(result) == natural else f"{text}.transpose{order}"

    def runs_in_c(self, node: Node, in_loop: bool) -> bool:
        left, right, result = letters_of(node)
        shared = {letter for letter in left if letter in right}
        work = Type("float", tuple(sizes_by_letter(node).values())).count
        on_blas = shared and not shared & set(result) and min(len(left), len(right)) + len(result) > 1
        # In a loop, only a product of large matrices is worth leaving C for.
        in_loop &= sum((hint_of(dim) or 0) > 128 for dim in sizes_by_letter(node).values()) < 3
        return in_loop or not on_blas or (work is not None and work < SMALL_PRODUCT)

    def terms_in_c(self, node: Node, kernel: Kernel) -> tuple[list[str], Callable[[Index], str], list[int]]:
        """The sizes to loop over, the term at each position, and the axes that are kept."""
        left, right, result = letters_of(node)
        sizes: dict[str, str] = {}
        for letters, value in zip((left, right), node.inputs):
            for letter, dim in zip(letters, kernel[value].dims):
                sizes[letter] = kernel.same_size(sizes.get(letter, dim), dim)
        a, b = (
            kernel[value] if len(letters) == len(sizes) else kernel.in_memory(value)
            for letters, value in zip((left, right), node.inputs)
        )
        summed = [letter for letter in sizes if letter not in result]
        # The innermost loop runs along rows of the result and of an operand, if it can.
        is_along_rows = any(result[-1:] == letters[-1] for letters in (left, right))
        order = [*result[:-1], *summed, result[-1]] if is_along_rows else [*result, *summed]

        def term(index: Index) -> str:
            at = dict(zip(order, index))
            return f"({a.at([at[letter] for letter in left])} * {b.at([at[letter] for letter in right])})"

        return [sizes[letter] for letter in order], term, [order.index(letter) for letter in result]

    def c(self, node: Node, kernel: Kernel) -> CArray:
        dims, term, kept = self.terms_in_c(node, kernel)
        kind, shape, inner = node.output.kind, [dims[axis] for axis in kept], kernel.vector_axis(dims)
        if len(kept) == len(dims):
            return CArray(kind, shape, term)
        summed = [axis for axis in range(len(dims)) if axis not in kept]
        counts = [int(dims[axis]) if dims[axis].isdigit() else 0 for axis in summed]
        if kept and 0 < math.prod(counts) <= _FEW_TERMS and not any(kernel[value].formula for value in node.inputs):

            def written_out(outer: Index) -> str:
                terms = (term(interleaved(kept, outer, [*map(str, at)])) for at in np.ndindex(*counts))
                return f"({' + '.join(terms)})"

            return CArray(kind, shape, written_out)
        if len(dims) - 1 in kept or inner in kept:
            sums = kernel.zeros(shape, node.output.name, kind)
            return kernel.fold(sums, dims, kept, lambda so_far, index: f"{so_far} + {term(index)}")

        def entry(outer: Index) -> str:
            return sum_in_c(kernel, dims[len(kept) :], lambda index: term([*outer, *index]), kind)

        return kernel.fill(kernel.allocate(kind, shape, node.output.name), entry) if kept else scalar(kind, entry([]))


def _laid_out(value: Value, letters: str, result: str) -> Value:
    """An operand made ready to be broadcast to the result's axes."""
    ordered = transpose(value, [letters.index(letter) for letter in result if letter in letters])
    return aligned(ordered, [axis for axis, letter in enumerate(result) if letter not in letters])


def _finite_part(value: Value) -> Value:
    return WHERE(ISFINITE(value), value, 0.0)


EINSUM = Einsum("einsum")


def contract(spec: str, a: Value, b: Value) -> Value:
    if a.kind == b.kind == "bool":
        return contract(spec, control.as_kind(a, "int"), b) > 0  # NumPy's product of booleans is boolean
    operands, result = spec.split("->")
    for (scale, other), letters in zip(((a, b), (b, a)), operands.split(",")[::-1]):
        if not scale.rank:
            return scale * transpose(other, [letters.index(letter) for letter in result])
    # One spelling for each product, so that equal ones are merged.
    letters_in_order = dict.fromkeys(letter for letter in spec if letter.isalpha())
    renamed = spec.translate(str.maketrans(dict(zip(letters_in_order, string.ascii_lowercase))))
    return EINSUM(a, b, spec=renamed)


def _rest(value: Value, taken: int, letters: str) -> str:
    return letters[: value.rank - taken]


def matrix_times(matrix: Value, other: Value) -> Value:
    """matrix @ other over the first axis of `other`, which may have lanes."""
    rest = _rest(other, 1, "klmnop")
    return contract(f"ij,j{rest}->i{rest}", matrix, other)


def times_matrix(matrices: Value, other: Value) -> Value:
    """matrices @ other, where `matrices` may have lanes, which come last in the result."""
    lanes, rest = _rest(matrices, 2, "wxyz"), _rest(other, 1, "klmnop")
    return contract(f"ij{lanes},j{rest}->i{rest}{lanes}", matrices, other)


def outer_sum(a: Value, b: Value) -> Value:
    """a @ b.T, summed over all axes but the first of each."""
    rest = _rest(a, 1, "klmnop")
    return contract(f"i{rest},j{rest}->ij", a, b)


def inner(weights: Value, other: Value) -> Value:
    """sum(weights * other) over the axes of `weights`; `other` may have lanes."""
    axes, lanes = _rest(weights, 0, "ijklmn"), _rest(other, weights.rank, "wxyz")
    return contract(f"{axes},{axes}{lanes}->{lanes}", weights, other)

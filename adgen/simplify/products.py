"""Products with large matrices, in the order that forms no dense diagonal, no needless inverse and no unread entry."""

import functools
import math
from collections.abc import Sequence

from adgen.ops.factored import cholesky_inverse
from adgen.ops.host import require
from adgen.ops.indexing import add_at, getitem
from adgen.ops.linalg import INVERSE, SOLVE, SOLVE_TRIANGULAR
from adgen.ops.logic import EQUAL, LARGER
from adgen.ops.products import EINSUM, contract, inner, letters_of, matrix_times, outer_sum
from adgen.ops.reductions import sum_over
from adgen.ops.shaping import aligned, flipped, move_axis, transpose
from adgen.ops.sizes import arange, size_value
from adgen.simplify.matrices import (
    MatrixRewriter,
    diagonal_entries,
    diagonal_length,
    dim_given,
    is_whole,
    length,
    untransposed,
)
from adgen.tape import Block, Dim, Maybe, Node, Value
from adgen.tape.control import as_kind

_THIN = 4  # times fewer columns than rows
_MANY_ROWS = 64


def _matrix_product(node: Node | None) -> tuple[tuple[Value, int], tuple[Value, int]] | None:
    """For A @ B in any arrangement: each matrix with its summed axis. The first gives the result's rows."""
    if not node or node.op is not EINSUM or any(len(term) != 2 for term in letters_of(node)):
        return None
    *operands, result = letters_of(node)
    if len(shared := set(operands[0]) & set(operands[1])) != 1 or shared & set(result):
        return None
    one, other = ((value, term.index(min(shared))) for value, term in zip(node.inputs, operands))
    return (one, other) if result[0] in operands[0] else (other, one)


def _scaled(value: Value) -> tuple[Value, Value] | None:
    """The number and the array, if the value is their product."""
    node = value.made_by("multiply")
    number, array = sorted(node.inputs, key=lambda one: one.rank) if node else (value, value)
    return (number, array) if not number.rank and array.rank else None


def _require_equal(one: Dim, other: Dim) -> None:
    if one != other:
        require(EQUAL(size_value(one), size_value(other)), ValueError, "the sizes do not match in this product")


class Products(MatrixRewriter):
    def __init__(self, block: Block) -> None:
        super().__init__(block)
        self._is_only_applied = functools.cache(self._is_only_applied)  # type: ignore[method-assign]
        self._is_costly = functools.cache(self._is_costly)  # type: ignore[method-assign]

    def step(self, node: Node) -> Sequence[Value]:
        better = None
        if node.outputs and node.output in self.varied:
            if node.op is EINSUM:
                better = self._with_rows_summed(node.output) if not node.output.rank else None
                better = better or self._reordered(node) or self._scaled_last(node)
            elif node.op.name == "sum" and not node.output.rank:
                better = self.total(node.inputs[0], node, self._with_rows_summed)
            elif node.op.name == "add":
                better = self._added_to_diagonal(node)
            elif node.op.name == "getitem":
                better = self._diagonal_of_product(node)
        return [better] if better else super().step(node)

    def _diagonal(self, matrix: Value) -> Maybe:
        """The entries of a diagonal matrix, on the new tape."""
        if entries := diagonal_entries(matrix):
            return self.new([entries])[0]
        if (scaled := _scaled(matrix)) and (entries := self._diagonal(scaled[1])):
            return self.new(scaled[:1])[0] * entries
        return None

    def _added_to_diagonal(self, node: Node) -> Maybe:
        for matrix, other in (node.inputs, node.inputs[::-1]):
            if self.is_large(matrix, node) and matrix.type == other.type and (entries := self._diagonal(other)):
                target = self.copies[matrix]
                return add_at(target, [arange(size_value(target.shape[0])).suggest("positions")] * 2, entries)
        return None

    def _scaled_last(self, node: Node) -> Maybe:
        """(c * A) @ B as c * (A @ B), if A and B are data: their product is then made once and has no derivative."""
        for place, value in enumerate(node.inputs):
            scaled, other = _scaled(value), node.inputs[1 - place]
            if scaled and self.varied.isdisjoint([scaled[1], other]) and self.is_large(node.output, node):
                number, array, other = self.new([*scaled, other])
                if array.kind == "float":
                    return number * EINSUM(*((other, array) if place else (array, other)), **node.attrs)
        return None

    def _application(self, node: Node | None, matrix: Value) -> tuple[int, Value, int] | None:
        """If a step multiplies the matrix into another array: its summed axis, that array, and the array's."""
        if not node or node.op is not EINSUM or matrix.rank != 2 or node.inputs[0] is node.inputs[1]:
            return None
        place, terms = node.inputs.index(matrix), letters_of(node)
        shared = set(terms[0]) & set(terms[1])
        if len(shared) != 1 or shared & set(terms[2]) or node.inputs[1 - place].kind != "float":
            return None
        return terms[place].index(min(shared)), node.inputs[1 - place], terms[1 - place].index(min(shared))

    def _is_thin(self, node: Node | None, matrix: Value) -> bool:
        if not (found := self._application(node, matrix)):
            return False
        columns = math.prod(length(dim) for axis, dim in enumerate(found[1].shape) if axis != found[2])
        return _THIN * columns <= min(map(length, matrix.shape))

    def _parts(self, matrix: Value) -> list[Value] | None:
        """The matrices that `_applied` takes this one apart into, if it can."""
        node = matrix.node
        if not node or matrix not in self.varied or not self.is_large(matrix, node):
            return None
        if node.op.name in ("add", "subtract"):
            return node.inputs if node.inputs[0].type == node.inputs[1].type else None
        if scaled := _scaled(matrix):
            return [scaled[1]]
        if node.op.name in ("transpose", "negative") or _matrix_product(node):
            return node.inputs
        return node.inputs[1:] if node.op in (INVERSE, SOLVE, SOLVE_TRIANGULAR) else None

    def _is_only_applied(self, matrix: Value) -> bool:
        """Whether no step needs the matrix itself."""

        def applies(reader: Node | None) -> bool:
            if not reader or not matrix.node or reader.blocks or self.loops[reader] is not self.loops[matrix.node]:
                return False
            is_part = bool(reader.outputs) and matrix in (self._parts(reader.output) or ())
            return self._is_thin(reader, matrix) or (is_part and self._is_only_applied(reader.output))

        return self._parts(matrix) is not None and all(map(applies, self.readers[matrix]))

    def _is_costly(self, matrix: Value) -> bool:
        """Whether it is only applied, and forming it would take a product or a solve."""
        if not matrix.node or not self._is_only_applied(matrix):
            return False
        return matrix.node.op.is_costly or matrix.node.op is EINSUM or any(map(self._is_costly, matrix.node.inputs))

    def _reordered(self, node: Node) -> Maybe:
        *operands, result = letters_of(node)
        for place, matrix in enumerate(node.inputs):
            found = self._application(node, matrix) if self.is_large(matrix, node) else None
            if found and (self._diagonal(matrix) or (self._is_thin(node, matrix) and self._is_costly(matrix))):
                axis, other, other_axis = found
                product = self._applied(matrix, axis, move_axis(self.copies[other], other_axis, 0))
                letters = operands[place][1 - axis] + operands[1 - place].replace(operands[place][axis], "")
                return transpose(product, [letters.index(letter) for letter in result])
        return None

    def _applied(self, matrix: Value, axis: int, thin: Value) -> Value:
        """matrix @ thin if the summed axis is 1, and matrix.T @ thin if it is 0."""
        node, whole = matrix.node, self.copies[matrix]
        if entries := self._diagonal(matrix):
            _require_equal(whole.shape[0], thin.shape[0])
            return aligned(entries, range(1, thin.rank)) * thin
        if not node or not self._is_costly(matrix):
            return matrix_times(whole if axis else flipped(whole), thin)
        if product := _matrix_product(node):
            (last, last_axis), (first, first_axis) = product if axis else product[::-1]
            return self._applied(last, last_axis, self._applied(first, 1 - first_axis, thin))
        if scaled := _scaled(matrix):
            return self.new(scaled[:1])[0] * self._applied(scaled[1], axis, thin)
        if node.op.name == "transpose":
            return self._applied(node.inputs[0], 1 - axis, thin)
        if not node.op.is_costly:
            return node.op(*(self._applied(part, axis, thin) for part in node.inputs))
        system = self.copies[node.inputs[0]]
        if node.op is INVERSE:
            return SOLVE(system if axis else flipped(system), thin)
        if axis:
            return node.op(system, self._applied(node.inputs[1], 1, thin), **node.attrs)
        solved = node.op.transposed_solve(Node(node.op, [system], node.attrs), thin)  # type: ignore[attr-defined]
        return self._applied(node.inputs[1], 0, solved)

    def _as_product(self, value: Value, reader: Node) -> tuple[Value, Value] | None:
        """A and B on the new tape, if a matrix that only this step reads is A @ B. A solve gives an inverse."""
        node = value.node
        if not node or value.rank != 2 or not self.has_one_use(value, reader):
            return None
        if product := _matrix_product(node):
            (left, left_axis), (right, right_axis) = product
            return move_axis(self.copies[left], left_axis, 1), move_axis(self.copies[right], right_axis, 0)
        if node.op is SOLVE:
            return INVERSE(self.copies[node.inputs[0]]), self.copies[node.inputs[1]]
        if node.op is SOLVE_TRIANGULAR and not node.attrs["lower"] and self.has_one_use(node.inputs[1], node):
            whitening = _whitening(node.inputs[1])
            if whitening and untransposed(node.inputs[0]) == (whitening[0], True):
                return cholesky_inverse(self.copies[whitening[0]]), self.copies[whitening[1]]
        return None

    def _diagonal_of_product(self, node: Node) -> Maybe:
        matrix, count = node.inputs[0], diagonal_length(node)
        if not count or not self.is_large(matrix, node) or not is_whole(count, {*matrix.shape}):
            return None
        is_square, least = matrix.shape[0] == matrix.shape[1], count.made_by("smaller", "minimum")
        if not is_square and not (least and set(map(dim_given, least.inputs)) == {*matrix.shape}):
            return None
        if not (product := self._as_product(matrix, node)):
            return None
        left, right = product[0], flipped(product[1])
        if not is_square:
            left, right = (getitem(side, [slice(None, self.new([count])[0])]) for side in (left, right))
        _require_equal(left.shape[1], right.shape[1])
        return contract("ij,ij->i", left, right)

    def _with_rows_summed(self, value: Value) -> Maybe:
        """A sum of quadratic forms in many rows, from one matrix of the rows' products."""
        pair, reader = _entrywise_pair(value), value.node
        if not pair or not reader or any(matrix.rank != 2 for matrix, _ in pair):
            return None
        short, long = sorted(map(length, pair[0][0].shape))
        if long < max(_THIN * short, _MANY_ROWS):
            return None
        (one, is_flipped), (other, other_is_flipped) = pair
        is_crossed = is_flipped != other_is_flipped
        if one is not other:
            return self._weighted(one, other, is_crossed, reader) or self._weighted(other, one, is_crossed, reader)
        whitening = _whitening(one)
        if not whitening or is_crossed or length(one.shape[0]) != short or not self.has_one_use(one, reader):
            return None
        factor, sides = self.new(whitening)
        _require_equal(factor.shape[0], sides.shape[0])
        return inner(cholesky_inverse(factor), self._row_products(sides, sides))

    def _weighted(self, product: Value, weights: Value, is_crossed: bool, reader: Node) -> Maybe:
        """sum(W * (A @ B)) as sum(A * (W @ B.T)), for a square A and a wide B; or the same transposed."""
        if not (found := self._as_product(product, reader)):
            return None
        (matrix, sides), weights = found, flipped(self.copies[weights]) if is_crossed else self.copies[weights]
        if length(product.shape[0]) > length(product.shape[1]):
            matrix, sides, weights = flipped(sides), flipped(matrix), flipped(weights)
        # With these shapes nothing is broadcast.
        if weights.shape != sides.shape or matrix.shape[0] != matrix.shape[1]:
            return None
        _require_equal(matrix.shape[0], sides.shape[0])
        return inner(matrix, self._row_products(weights, sides))

    def _row_products(self, one: Value, other: Value) -> Value:
        """one @ other.T. For the deviations of data from one centre, the data is summed alone, about its own mean."""
        rows = flipped(one)
        difference = rows.made_by("subtract") if one is other else None
        data = {copy for original, copy in self.copies.items() if original not in self.varied}
        if not difference or difference.inputs[0] not in data or [v.rank for v in difference.inputs] != [2, 1]:
            return outer_sum(one, other)
        points, centre = difference.inputs
        count = size_value(points.shape[0])
        mean = (sum_over(as_kind(points, "float"), [0]) / LARGER(count, 1)).suggest("mean")
        centred, shift = flipped(points - mean), (mean - centre).suggest("shift")
        return outer_sum(centred, centred).suggest("scatter") + count * outer_sum(shift, shift)


def _whitening(value: Value) -> list[Value] | None:
    """The Cholesky factor L and B, if the value is inv(L) @ B."""
    node = value.made_by("solve_triangular")
    return node.inputs if node and node.attrs["lower"] and node.inputs[0].made_by("cholesky") else None


def _entrywise_pair(value: Value) -> list[tuple[Value, bool]] | None:
    """Two matrices, each perhaps transposed, such that the sum of the value is that of their entrywise product."""
    node = value.node
    if node and node.op.name == "power" and node.inputs[1].literal == 2:
        return [untransposed(node.inputs[0])] * 2
    if node and node.op.name == "multiply":
        return [untransposed(one) for one in node.inputs]
    if node and node.op is EINSUM and len((terms := letters_of(node))[0]) == 2 and set(terms[0]) == set(terms[1]):
        return [(node.inputs[0], False), (node.inputs[1], terms[0] != terms[1])]
    return None

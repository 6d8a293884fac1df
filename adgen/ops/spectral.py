"""Determinants and eigenvalues, whose usual derivative formulas fail at singular matrices and at ties."""

import numpy as np

from adgen.ops.elementwise import total
from adgen.ops.indexing import getitem
from adgen.ops.kernel import CArray, Kernel, scalar
from adgen.ops.linalg import INVERSE, MatrixOp, folded, mirrored, order_in_c, square, working_copy
from adgen.ops.products import contract, inner, matrix_times, times_matrix
from adgen.ops.shaping import aligned, flipped, lifted
from adgen.ops.sizes import arange, size_value
from adgen.tape import FLOAT, Lanes, Maybe, Node, Op, Type, Value


class Determinant(MatrixOp):
    def infer(self, node: Node) -> Type:
        square(node.inputs[0])
        return FLOAT

    def raises(self, node: Node) -> tuple[type[Exception], ...]:
        return ()

    def tangent(self, node: Node, dots: list[Maybe], lanes: Lanes) -> Maybe:
        assert dots[0]
        return inner(COFACTORS(node.inputs[0]), dots[0])

    def adjoint(self, node: Node, bars: list[Maybe], wanted: list[bool], guarded: bool) -> list[Maybe]:
        return [bars[0] * COFACTORS(node.inputs[0])]

    def python(self, node: Node) -> str:
        return "np.linalg.det(_0)"

    def c(self, node: Node, kernel: Kernel) -> CArray:
        order, matrix = order_in_c(kernel, node.inputs[0]), working_copy(kernel, node.inputs[0])
        return scalar("float", kernel.variable("float", f"det({order}, {matrix.pointer})"))


def _inverse_in_c(kernel: Kernel, matrix: Value) -> tuple[str, CArray, str]:
    """The order, inverse and determinant. Near a singular matrix the kernel gives way to NumPy's version."""
    order, copy = order_in_c(kernel, matrix), working_copy(kernel, matrix)
    inverse, determinant = kernel.allocate("float", [order, order]), kernel.variable("float", "0", "det")
    kernel.require(f"well_conditioned_inverse({order}, {copy.pointer}, {inverse.pointer}, &{determinant})")
    return order, inverse, determinant


class Cofactors(MatrixOp):
    """The derivative of the determinant."""

    def tangent(self, node: Node, dots: list[Maybe], lanes: Lanes) -> Maybe:
        return COFACTORS_TANGENT(node.inputs[0], dots[0])

    def adjoint(self, node: Node, bars: list[Maybe], wanted: list[bool], guarded: bool) -> list[Maybe]:
        return [COFACTORS_TANGENT(node.inputs[0], bars[0])]  # a Hessian is symmetric

    def python(self, node: Node) -> str:
        return "_cofactors(_0)"

    def c(self, node: Node, kernel: Kernel) -> CArray:
        order, inverse, determinant = _inverse_in_c(kernel, node.inputs[0])
        return CArray("float", [order, order], lambda index: f"({determinant} * {inverse.at(index[::-1])})")


class CofactorsTangent(MatrixOp):
    """The second derivative of the determinant, in the directions of the second input."""

    def infer(self, node: Node) -> Type:
        return node.inputs[1].type

    def expand(self, node: Node) -> list[Value]:
        # The third derivative goes through the inverse, and so raises at a singular matrix.
        matrix, directions = node.inputs
        inverse = flipped(INVERSE(matrix))
        along = aligned(inverse, range(2, directions.rank)) * inner(inverse, directions)
        return [DETERMINANT(matrix) * (along - matrix_times(inverse, times_matrix(flipped(directions), inverse)))]

    def python(self, node: Node) -> str:
        return "_cofactors_tangent(_0, _1)"

    def c(self, node: Node, kernel: Kernel) -> CArray:
        order, inverse, determinant = _inverse_in_c(kernel, node.inputs[0])
        result = working_copy(kernel, node.inputs[1], node.output.name)
        kernel.same_size(order, kernel.same_size(*result.dims[:2]))
        lanes, scratch = result.strides[1], kernel.allocate("float", [order, order])
        arguments = f"{order}, {lanes}, {determinant}, {inverse.pointer}, {result.pointer}, {scratch.pointer}"
        kernel.line(f"cofactors_tangent({arguments});")
        return result


class Eigh(MatrixOp):
    """Eigenvalues and eigenvectors, from the lower triangle."""

    def infer(self, node: Node) -> list[Type]:
        matrix = square(node.inputs[0])
        return [matrix.with_shape(matrix.shape[:1]), matrix]

    def tangent(self, node: Node, dots: list[Maybe], lanes: Lanes) -> list[Maybe]:
        assert dots[0]
        values, vectors = node.outputs
        rotated = matrix_times(flipped(vectors), times_matrix(mirrored(dots[0]), vectors))
        diagonal = arange(size_value(values.shape[0]))
        return [getitem(rotated, [diagonal, diagonal]), matrix_times(vectors, OVER_GAPS(values, rotated, strict=False))]

    def adjoint(self, node: Node, bars: list[Maybe], wanted: list[bool], guarded: bool) -> list[Maybe]:
        values, vectors = node.outputs
        scaled = total([
            bars[0] and vectors * bars[0],
            bars[1] and matrix_times(vectors, OVER_GAPS(values, matrix_times(flipped(vectors), bars[1]), strict=True)),
        ])  # fmt: skip
        assert scaled
        return [folded(contract("ik,jk->ij", scaled, vectors))]

    def python(self, node: Node) -> str:
        return node.attrs.get("call", "np.linalg.eigh(_0)")  # each of LAPACK's drivers has its own signs

    def runs_in_c(self, node: Node, in_loop: bool) -> bool:
        return False  # the signs of the vectors must be LAPACK's


class OverGaps(Op):
    """couplings[i, j] / (values[j] - values[i]), and zero on the diagonal.

    At a tie it raises, unless the coupling vanishes too: then the tie is not split in these directions. With
    `strict` the couplings are adjoints, which do not tell that, and it raises at any tie.
    """

    def infer(self, node: Node) -> Type:
        return node.inputs[1].type

    def raises(self, node: Node) -> tuple[type[Exception], ...]:
        return (np.linalg.LinAlgError,)

    def tangent(self, node: Node, dots: list[Maybe], lanes: Lanes) -> Maybe:
        shift = None
        if dots[0]:
            spare = node.output.rank - 2
            gaps = aligned(dots[0], range(1, spare + 1)) - aligned(dots[0], range(1, spare + 2))
            shift = -(lifted(node.output, lanes) * gaps)
        return self(node.inputs[0], total([dots[1], shift]), **node.attrs)

    def adjoint(self, node: Node, bars: list[Maybe], wanted: list[bool], guarded: bool) -> list[Maybe]:
        for_couplings = self(node.inputs[0], bars[0], strict=True)
        rest = "klmn"[: node.output.rank - 2]
        for_values = [contract(f"ij{rest},ij{rest}->{axis}", for_couplings, node.output) for axis in "ij"]
        return [for_values[0] - for_values[1], for_couplings]

    def python(self, node: Node) -> str:
        return f"_over_gaps(_0, _1, strict={node.attrs['strict']})"


DETERMINANT, COFACTORS = Determinant("det"), Cofactors("cofactors")
COFACTORS_TANGENT, EIGH, OVER_GAPS = CofactorsTangent("cofactors_tangent"), Eigh("eigh"), OverGaps("over_gaps")

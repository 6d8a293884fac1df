"""Factorisations and solves of one matrix. A right-hand side may have any rank: its first axis is solved for."""

from collections.abc import Sequence

import numpy as np

from adgen.ops.elementwise import total
from adgen.ops.kernel import CArray, Kernel, product, scalar
from adgen.ops.logic import WHERE
from adgen.ops.products import inner, matrix_times, outer_sum, times_matrix
from adgen.ops.shaping import aligned, flipped
from adgen.ops.sizes import arange, size_value
from adgen.tape import FLOAT, Lanes, Maybe, Node, Op, Type, TypeMismatch, Value, current
from adgen.tape.types import hint_of

# Outside loops, a matrix of up to this fixed order stays in the kernel; any other goes to LAPACK.
SMALL_ORDER = 16
# Past this order in the example, LAPACK repays running the loop around it in Python.
LOOP_ORDER = 64


def square(matrix: Value) -> Type:
    if matrix.rank != 2 or not matrix.type.is_numeric:
        raise TypeMismatch("a square matrix is needed here")
    rows, columns = matrix.shape
    if isinstance(rows, int) and isinstance(columns, int) and rows != columns:
        raise TypeMismatch(f"a square matrix is needed here, not one of {rows} by {columns}")
    order = columns if isinstance(columns, int) else rows
    return Type("float", (order, order))


def is_small(matrix: Value) -> bool:
    order = square(matrix).shape[0]
    return isinstance(order, int) and order <= SMALL_ORDER


def triangle(matrices: Value, lower: bool, offset: int = 0) -> Value:
    """np.tril or np.triu over the first two axes."""
    rows, columns = aligned(arange(size_value(matrices.shape[0])), [1]), arange(size_value(matrices.shape[1]))
    if (lower, offset) == (True, -1):
        inside = (columns < rows).suggest("strictly_lower")
    else:
        inside = (columns <= rows + offset if lower else columns >= rows + offset).suggest(
            "lower" if lower else "upper"
        )
    return WHERE(aligned(inside, range(2, matrices.rank)), matrices, 0.0)


def mirrored(matrices: Value) -> Value:
    """The symmetric matrix that a routine sees when it reads the lower triangle only."""
    return triangle(matrices, True) + flipped(triangle(matrices, True, -1))


def folded(matrix: Value) -> Value:
    """The adjoint of `mirrored`."""
    return triangle(matrix, True) + triangle(flipped(matrix), True, -1)


def _half_lower(matrices: Value) -> Value:
    """The lower triangle with half the diagonal."""
    return 0.5 * (triangle(matrices, True) + triangle(matrices, True, -1))


class MatrixOp(Op):
    is_costly = True

    def infer(self, node: Node) -> Type | Sequence[Type]:
        return square(node.inputs[0])

    def raises(self, node: Node) -> tuple[type[Exception], ...]:
        return (np.linalg.LinAlgError,)

    def runs_in_c(self, node: Node, in_loop: bool) -> bool:
        return is_small(node.inputs[0]) or (in_loop and (hint_of(node.inputs[0].shape[0]) or 0) <= LOOP_ORDER)


def working_copy(kernel: Kernel, value: Value, hint: str | None = None) -> CArray:
    return kernel.fill(kernel.allocate("float", kernel[value].dims, hint), kernel[value].at)


def order_in_c(kernel: Kernel, matrix: Value) -> str:
    return kernel.same_size(*kernel[matrix].dims)


class Cholesky(MatrixOp):
    """The lower factor, from the lower triangle. A second input is an attempt at it that was made before a `try`."""

    def rewrite(self, node: Node, type: Type) -> Value | None:
        return self(node.inputs[0]) if node.attrs and is_small(node.inputs[0]) else None

    def tangent(self, node: Node, dots: list[Maybe], lanes: Lanes) -> Maybe:
        assert dots[0]
        factor = node.output
        half = solve_lower(factor, mirrored(dots[0])).suggest("half_whitened")
        return matrix_times(factor, _half_lower(solve_lower(factor, flipped(half)).suggest("whitened")))

    def adjoint(self, node: Node, bars: list[Maybe], wanted: list[bool], guarded: bool) -> list[Maybe]:
        return [CHOLESKY_ADJOINT(node.output, bars[0])]

    def python(self, node: Node) -> str:
        return "_confirmed(_1)" if node.inputs[1:] else "_cholesky(_0)" if node.attrs else "np.linalg.cholesky(_0)"

    def c(self, node: Node, kernel: Kernel) -> CArray:
        order, factor = order_in_c(kernel, node.inputs[0]), working_copy(kernel, node.inputs[0], node.output.name)
        kernel.line(f"if (!cholesky({order}, {factor.pointer})) goto {kernel.on_linalg_error};")
        return factor


class CholeskyAdjoint(MatrixOp):
    """Smith's 4.2: from the factor and its adjoint, the adjoint of the matrix's lower triangle."""

    def expand(self, node: Node) -> list[Value]:
        factor, bar = node.inputs
        middle = _half_lower(matrix_times(flipped(factor), triangle(bar, True))).suggest("middle")
        half = SOLVE_TRIANGULAR(flipped(factor), middle, lower=False).suggest("half_solved")
        return [folded(flipped(SOLVE_TRIANGULAR(flipped(factor), flipped(half), lower=False).suggest("solved")))]

    def python(self, node: Node) -> str:
        return "_cholesky_adjoint(_0, _1)"

    def c(self, node: Node, kernel: Kernel) -> CArray:
        factor, bar = kernel.contiguous(node.inputs[0]), working_copy(kernel, node.inputs[1], node.output.name)
        order = kernel.same_size(order_in_c(kernel, node.inputs[0]), order_in_c(kernel, node.inputs[1]))
        kernel.line(f"cholesky_adjoint({order}, {factor.pointer}, {bar.pointer});")
        return bar


class Solve(MatrixOp):
    def infer(self, node: Node) -> Type:
        order, sides = square(node.inputs[0]).shape[0], node.inputs[1]
        if not sides.rank or (isinstance(order, int) and isinstance(sides.shape[0], int) and order != sides.shape[0]):
            raise TypeMismatch("the right-hand side does not match the matrix")
        return Type("float", (order if isinstance(order, int) else sides.shape[0], *sides.shape[1:]))

    def part_read(self, node: Node, matrices: Value) -> Value:
        return matrices

    def transposed_solve(self, node: Node, sides: Value) -> Value:
        return self(flipped(node.inputs[0]), sides)

    def tangent(self, node: Node, dots: list[Maybe], lanes: Lanes) -> Maybe:
        sides = total([dots[1], dots[0] and -times_matrix(self.part_read(node, dots[0]), node.output)])
        return self(node.inputs[0], sides, **node.attrs)

    def adjoint(self, node: Node, bars: list[Maybe], wanted: list[bool], guarded: bool) -> list[Maybe]:
        assert bars[0]
        for_sides = self.transposed_solve(node, bars[0])
        return [-self.part_read(node, outer_sum(for_sides, node.output)) if wanted[0] else None, for_sides]

    def python(self, node: Node) -> str:
        return "np.linalg.solve(_0, _1)" if node.inputs[1].rank <= 2 else "_solve(_0, _1)"

    def solve_in_c(self, node: Node, kernel: Kernel, order: str, columns: str, sides: str) -> str:
        return f"solve({order}, {columns}, {working_copy(kernel, node.inputs[0]).pointer}, {sides})"

    def c(self, node: Node, kernel: Kernel) -> CArray:
        sides = working_copy(kernel, node.inputs[1], node.output.name)
        order = kernel.same_size(order_in_c(kernel, node.inputs[0]), sides.dims[0])
        call = self.solve_in_c(node, kernel, order, product(sides.dims[1:]), sides.pointer)
        kernel.line(f"if (!{call}) goto {kernel.on_linalg_error};")
        return sides


class SolveTriangular(Solve):
    def runs_in_c(self, node: Node, in_loop: bool) -> bool:
        return (in_loop and node.inputs[1].rank == 1) or super().runs_in_c(node, in_loop)

    def part_read(self, node: Node, matrices: Value) -> Value:
        return triangle(matrices, node.attrs["lower"])

    def transposed_solve(self, node: Node, sides: Value) -> Value:
        return self(flipped(node.inputs[0]), sides, lower=not node.attrs["lower"])

    def python(self, node: Node) -> str:
        return f"_solve_triangular(_0, _1, lower={node.attrs['lower']})"

    def solve_in_c(self, node: Node, kernel: Kernel, order: str, columns: str, sides: str) -> str:
        matrix = working_copy(kernel, node.inputs[0]).pointer
        return f"solve_triangular({order}, {columns}, {matrix}, {sides}, {int(node.attrs['lower'])})"


class Inverse(MatrixOp):
    """With `quiet`, NaN for a singular matrix: slogdet takes one without raising, so its derivative must too."""

    def rewrite(self, node: Node, type: Type) -> list[Value] | None:
        return current().find(Node(self, node.inputs)) if node.attrs else None

    def tangent(self, node: Node, dots: list[Maybe], lanes: Lanes) -> Maybe:
        assert dots[0]
        return -matrix_times(node.output, times_matrix(dots[0], node.output))

    def adjoint(self, node: Node, bars: list[Maybe], wanted: list[bool], guarded: bool) -> list[Maybe]:
        assert bars[0]
        return [-matrix_times(flipped(node.output), times_matrix(bars[0], flipped(node.output)))]

    def python(self, node: Node) -> str:
        return "_inverse_or_nan(_0)" if node.attrs else "np.linalg.inv(_0)"

    def c(self, node: Node, kernel: Kernel) -> CArray:
        order, matrix = order_in_c(kernel, node.inputs[0]), working_copy(kernel, node.inputs[0])
        inverse = kernel.allocate("float", [order, order], node.output.name)
        kernel.fill(inverse, lambda index: f"{index[0]} == {index[1]}")
        way_out = "give_up" if node.attrs else kernel.on_linalg_error
        kernel.line(f"if (!solve({order}, {order}, {matrix.pointer}, {inverse.pointer})) goto {way_out};")
        return inverse


class LogDeterminant(MatrixOp):
    """The sign and the logarithm of the determinant's absolute value."""

    def infer(self, node: Node) -> list[Type]:
        square(node.inputs[0])
        return [FLOAT, FLOAT]

    def raises(self, node: Node) -> tuple[type[Exception], ...]:
        return ()

    def tangent(self, node: Node, dots: list[Maybe], lanes: Lanes) -> list[Maybe]:
        assert dots[0]
        return [None, inner(flipped(INVERSE(node.inputs[0], quiet=True)), dots[0])]

    def adjoint(self, node: Node, bars: list[Maybe], wanted: list[bool], guarded: bool) -> list[Maybe]:
        return [bars[1] and bars[1] * flipped(INVERSE(node.inputs[0], quiet=True))]

    def python(self, node: Node) -> str:
        return "np.linalg.slogdet(_0)"

    def c(self, node: Node, kernel: Kernel) -> list[CArray]:
        order, matrix = order_in_c(kernel, node.inputs[0]), working_copy(kernel, node.inputs[0])
        sign = kernel.variable("float", "0", "sign")
        return [
            scalar("float", sign),
            scalar("float", kernel.variable("float", f"slogdet({order}, {matrix.pointer}, &{sign})")),
        ]


CHOLESKY, CHOLESKY_ADJOINT = Cholesky("cholesky"), CholeskyAdjoint("cholesky_adjoint")
SOLVE, SOLVE_TRIANGULAR = Solve("solve"), SolveTriangular("solve_triangular")
INVERSE, SLOGDET = Inverse("inv"), LogDeterminant("slogdet")


def solve_lower(factor: Value, sides: Value) -> Value:
    return SOLVE_TRIANGULAR(factor, sides, lower=True)

"""Solves, log-determinants and inverses of a large matrix that share one factorisation of it.

The first input is the matrix and the second its factors: the Cholesky factor of its lower triangle, or the object
that FACTORS makes. The value is computed from the factors, and the derivatives go straight to the matrix.
"""

from collections.abc import Sequence

from adgen.ops.elementwise import total
from adgen.ops.functions import LOG
from adgen.ops.indexing import getitem
from adgen.ops.linalg import (
    INVERSE,
    SLOGDET,
    SOLVE,
    SOLVE_TRIANGULAR,
    MatrixOp,
    Solve,
    is_small,
    mirrored,
    solve_lower,
)
from adgen.ops.logic import WHERE
from adgen.ops.products import inner, matrix_times, outer_sum, times_matrix
from adgen.ops.reductions import sum_over
from adgen.ops.shaping import aligned, flipped, insert_axes, move_axis
from adgen.ops.sizes import arange, eye, size_value
from adgen.ops.subscripts import ALL
from adgen.tape import FLOAT, OBJECT, Block, Discrete, Lanes, Maybe, Node, Op, Type, Value, current


class Factors(Discrete):
    """Neither spelling raises, so a `try` and the code after it can share one factorisation."""

    is_costly = True

    def infer(self, node: Node) -> Type:
        return OBJECT

    def never_raises(self, node: Node) -> bool:
        return True

    def python(self, node: Node) -> str:
        return f"_{self.name}(_0)"


def _is_cholesky(node: Node) -> bool:
    return node.inputs[1].type.is_numeric


def _onto_lower(node: Node, symmetric: Value) -> Value:
    """The adjoint of a lower triangle from M + M', where M is that of the symmetric matrix that it stands for."""
    positions = arange(size_value(node.inputs[1].shape[0])).suggest("positions")
    rows = aligned(positions, [1])
    return symmetric * WHERE(positions < rows, 1.0, WHERE(positions > rows, 0.0, 0.5)).suggest("lower_weights")


def _by_lane(dot: Value) -> Value:
    return move_axis(dot, 2, 0) if dot.rank == 3 else insert_axes(dot, [0])


def _change_times(dot: Value, other: Value, part: str) -> Value:
    """A matrix's tangent, with or without lanes, times an array."""
    products = EACH_TIMES(_by_lane(dot), other, part=part)
    return products if dot.rank == 3 else getitem(products, [*[ALL] * other.rank, 0])


class EachTimes(Op):
    """Each matrix of a stack, or the `part` of it that counts, times an array. The stack's axis comes last."""

    def infer(self, node: Node) -> Type:
        return Type("float", (*node.inputs[1].shape, node.inputs[0].shape[0]))

    def expand(self, node: Node) -> list[Value]:
        matrices, part = move_axis(node.inputs[0], 0, 2), node.attrs["part"]
        seen = mirrored(matrices) if part == "lower" else flipped(matrices) if part == "transposed" else matrices
        return [times_matrix(seen, node.inputs[1])]

    def python(self, node: Node) -> str:
        return f"_each_times(_0, _1, part={node.attrs['part']!r})"


class Factored(MatrixOp):
    def plain(self, node: Node) -> Value | Sequence[Value]:
        """The same in ordinary operations."""
        raise NotImplementedError

    def rewrite(self, node: Node, type: Type) -> Value | Sequence[Value] | None:
        return self.plain(node) if is_small(node.inputs[0]) else None

    def differentiable_inputs(self, node: Node) -> Sequence[Value]:
        return [node.inputs[0], *node.inputs[2:]]


class FactoredSolve(Factored):
    def infer(self, node: Node) -> Type:
        return Solve.infer(SOLVE, Node(SOLVE, [node.inputs[0], node.inputs[2]]))

    def plain(self, node: Node) -> Value:
        matrix, _, sides = node.inputs
        return SOLVE(flipped(matrix) if node.attrs["transposed"] else matrix, sides)

    def tangent(self, node: Node, dots: list[Maybe], lanes: Lanes) -> Maybe:
        change = dots[0] and _change_times(dots[0], node.output, "transposed" if node.attrs["transposed"] else "whole")
        return self(*node.inputs[:2], total([dots[2], change and -change]), **node.attrs)

    def adjoint(self, node: Node, bars: list[Maybe], wanted: list[bool], guarded: bool) -> list[Maybe]:
        for_sides = self(*node.inputs[:2], bars[0], transposed=not node.attrs["transposed"]).suggest("solved")
        pair = (node.output, for_sides) if node.attrs["transposed"] else (for_sides, node.output)
        return [-outer_sum(*pair), None, for_sides]

    def python(self, node: Node) -> str:
        return f"_factored_solve(_1, _2{', transposed=True' if node.attrs['transposed'] else ''})"


class Whiten(FactoredSolve):
    """inv(L) @ B, or inv(L).T @ B, in an objective that would be the same for any other root of A = L L'.

    So L may be taken to move by dA inv(L)' / 2, which is not triangular but needs no work of order n**3.
    """

    def plain(self, node: Node) -> Value:
        _, factor, sides = node.inputs
        is_back = node.attrs["transposed"]
        return SOLVE_TRIANGULAR(flipped(factor) if is_back else factor, sides, lower=not is_back)

    def _forth(self, node: Node, sides: Maybe) -> Value:
        return self(*node.inputs[:2], sides, transposed=False).suggest("whitened")

    def _back(self, node: Node, sides: Maybe) -> Value:
        return self(*node.inputs[:2], sides, transposed=True).suggest("solved")

    def tangent(self, node: Node, dots: list[Maybe], lanes: Lanes) -> Maybe:
        is_back, change = node.attrs["transposed"], None
        if dots[0]:
            change = -0.5 * _change_times(dots[0], node.output if is_back else self._back(node, node.output), "lower")
            change = self._forth(node, change) if is_back else change
        return self(*node.inputs[:2], total([dots[2], change]), **node.attrs)

    def adjoint(self, node: Node, bars: list[Maybe], wanted: list[bool], guarded: bool) -> list[Maybe]:
        if node.attrs["transposed"]:
            for_sides = self._forth(node, bars[0])
            u, x = self._back(node, for_sides), node.output
        else:
            for_sides = self._back(node, bars[0])
            u, x = for_sides, self._back(node, node.output)
        return [_onto_lower(node, -0.5 * (outer_sum(u, x) + outer_sum(x, u))), None, for_sides]

    def python(self, node: Node) -> str:
        is_back = node.attrs["transposed"]
        return f"_solve_triangular(_1{'.T' if is_back else ''}, _2, lower={not is_back})"


class FactoredInverse(Factored):
    def plain(self, node: Node) -> Value:
        matrix, factor = node.inputs
        return cholesky_inverse(factor) if _is_cholesky(node) else INVERSE(matrix, **node.attrs)

    def rewrite(self, node: Node, type: Type) -> Value | Sequence[Value] | None:
        return (node.attrs and current().find(Node(self, node.inputs))) or super().rewrite(node, type)

    def tangent(self, node: Node, dots: list[Maybe], lanes: Lanes) -> Maybe:
        assert dots[0]
        return -matrix_times(
            node.output, _change_times(dots[0], node.output, "lower" if _is_cholesky(node) else "whole")
        )

    def adjoint(self, node: Node, bars: list[Maybe], wanted: list[bool], guarded: bool) -> list[Maybe]:
        (term,) = INVERSE.adjoint(node, bars, wanted, guarded)
        assert term
        return [_onto_lower(node, term + flipped(term)) if _is_cholesky(node) else term]

    def python(self, node: Node) -> str:
        if _is_cholesky(node):
            return "_cholesky_inverse(_1)"
        return f"_factored_inverse(_1{', quiet=True' if node.attrs else ''})"


class FactoredLogDeterminant(Factored):
    """The logarithm of the determinant's absolute value; with general factors, its sign comes first."""

    def infer(self, node: Node) -> list[Type]:
        return [FLOAT] * (1 if _is_cholesky(node) else 2)

    def raises(self, node: Node) -> tuple[type[Exception], ...]:
        return ()

    def plain(self, node: Node) -> Sequence[Value]:
        matrix, factor = node.inputs
        if not _is_cholesky(node):
            return SLOGDET.all(matrix)
        positions = arange(size_value(factor.shape[0])).suggest("positions")
        return [2 * sum_over(LOG(getitem(factor, [positions, positions])))]

    def _slope(self, node: Node, inverse: Value) -> Value:
        return _onto_lower(node, 2 * inverse) if _is_cholesky(node) else flipped(inverse)

    def _inverse(self, node: Node) -> Value:
        matrix = node.inputs[0]
        inverse = FACTORED_INVERSE(*node.inputs, **({} if _is_cholesky(node) else {"quiet": True}))
        return inverse.suggest(matrix.name and f"{matrix.name}_inverse")

    def tangent(self, node: Node, dots: list[Maybe], lanes: Lanes) -> list[Maybe]:
        assert dots[0]
        # The other triangle is not read, whatever it holds.
        dot = inner(self._inverse(node), mirrored(dots[0])) if _is_cholesky(node) else None
        return [dot] if dot else [None, inner(flipped(self._inverse(node)), dots[0])]

    def adjoint(self, node: Node, bars: list[Maybe], wanted: list[bool], guarded: bool) -> list[Maybe]:
        if not (bar := bars[-1]):
            return [None]
        return [self._slope(node, bar * LOGDET_SLOPE(self._inverse(node), bar, *node.inputs))]

    def python(self, node: Node) -> str:
        return "2 * np.sum(np.log(np.diag(_1)))" if _is_cholesky(node) else "_factored_slogdet(_1)"


class LogDeterminantSlope(Op):
    """The first input, an inverse, marked as the slope of a log-determinant: see `curvature`.

    The other inputs are the log-determinant's adjoint, the matrix and its factors.
    """

    is_view = True
    is_allocation = True  # each mark stands for one term of the gradient, so none is merged or moved

    def infer(self, node: Node) -> Type:
        return node.inputs[0].type

    def differentiable_inputs(self, node: Node) -> Sequence[Value]:
        return node.inputs[:1]

    def tangent(self, node: Node, dots: list[Maybe], lanes: Lanes) -> Maybe:
        return dots[0]

    def curvature(self, node: Node, matrix_dot: Value) -> Value:
        """What the inverse's tangent would add to the Hessian, in a quarter of the work."""
        _, weight, _, factors = node.inputs
        return -(weight * CURVATURE(factors, _by_lane(matrix_dot)))


class Curvature(Discrete):
    """trace(P D[i] P D[j]), from factors and a stack D. It is the last step of a Hessian, and has no derivative."""

    def infer(self, node: Node) -> Type:
        return Type("float", node.inputs[1].shape[:1] * 2)

    def python(self, node: Node) -> str:
        return f"_{'cholesky' if node.inputs[0].type.is_numeric else 'factored'}_curvature(_0, _1)"


def direct_slopes(gradient: Block) -> set[Node]:
    """The marks whose `curvature` saves work, since nothing else needs the tangent of their inverse."""
    marks = {node for node in gradient.walk() if node.op is LOGDET_SLOPE}
    read = {value for node in gradient.walk() if node not in marks for value in node.op.differentiable_inputs(node)}
    return {mark for mark in marks if mark.inputs[0] not in read}


def cholesky_inverse(factor: Value) -> Value:
    half = solve_lower(factor, eye(size_value(factor.shape[0])))
    return SOLVE_TRIANGULAR(flipped(factor), half, lower=False)


FACTORS, TRY_CHOLESKY, EACH_TIMES = Factors("factors"), Factors("try_cholesky"), EachTimes("each_times")
FACTORED_SOLVE, WHITEN = FactoredSolve("factored_solve"), Whiten("whiten")
FACTORED_INVERSE, FACTORED_LOGDET = FactoredInverse("factored_inverse"), FactoredLogDeterminant("factored_logdet")
LOGDET_SLOPE, CURVATURE = LogDeterminantSlope("logdet_slope"), Curvature("curvature")

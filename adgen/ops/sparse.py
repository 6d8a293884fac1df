"""Sparse matrices, each a shape and three vectors: rows, columns and values.

Their arithmetic is indexing, through maps that the pattern steps here find. A factor carries no derivative: a step
that reads one also takes the matrix's values, and is differentiated for those.
"""

from collections.abc import Sequence

import numpy as np

from adgen.errors import AdgenError
from adgen.ops.elementwise import total
from adgen.ops.indexing import add_at, getitem
from adgen.ops.products import inner
from adgen.ops.reductions import sum_over
from adgen.ops.shaping import aligned, lifted
from adgen.ops.sizes import shape_of, slots, zeros
from adgen.tape import FLOAT, INT, OBJECT, Discrete, Lanes, Maybe, Node, Op, Type, TypeMismatch, Value, current


def _new_vector(kind: str) -> Type:
    return Type(kind, (current().fresh_size(),))


class SparseOp(Op):
    """A call of the helper with the operation's name."""

    is_costly = True

    def python(self, node: Node) -> str:
        options = [f"{name}={option!r}" for name, option in node.attrs.items()]
        return f"_{self.name}({', '.join([*slots(0, len(node.inputs)), *options])})"


class Entries(SparseOp):
    """From a SciPy matrix. It is not Discrete, so that the audit sees an untraced matrix reach the result."""

    def infer(self, node: Node) -> list[Type]:
        indices = _new_vector("int")
        return [indices, indices, Type("float", indices.shape), INT, INT]


class PatternOp(SparseOp, Discrete):
    def infer(self, node: Node) -> Type | list[Type]:
        if any(value.kind != "int" for value in node.inputs):
            raise TypeMismatch("the indices and the shape of a sparse matrix must be integers")
        return self.outputs(node, _new_vector("int"))

    def outputs(self, node: Node, indices: Type) -> list[Type]:
        raise NotImplementedError

    def raises(self, node: Node) -> tuple[type[Exception], ...]:
        return (ValueError,)


class Distinct(PatternOp):
    def outputs(self, node: Node, indices: Type) -> list[Type]:
        return [indices, indices, node.inputs[0].type]


class Union(PatternOp):
    def outputs(self, node: Node, indices: Type) -> list[Type]:
        return [indices, indices, node.inputs[0].type, node.inputs[2].type]


class Matches(PatternOp):
    def outputs(self, node: Node, indices: Type) -> list[Type]:
        return [indices, indices]


class Analysis(PatternOp):
    def outputs(self, node: Node, indices: Type) -> list[Type]:
        return [indices]


class Cholesky(SparseOp, Discrete):
    """(plan, rows, columns, values): the factor of the matrix's symmetric part."""

    def infer(self, node: Node) -> Type:
        return _new_vector("float")

    def rewrite(self, node: Node, type: Type) -> Value | None:
        # A statement inside `try` runs twice. The first run leaves its factor for the second.
        is_trial = any(scope.block.role == "probe" for scope in current().scopes)
        return self(*node.inputs, keep=True) if is_trial and not node.attrs and not current().find(node) else None

    def raises(self, node: Node) -> tuple[type[Exception], ...]:
        return (np.linalg.LinAlgError, ValueError)


class Takahashi(SparseOp, Discrete):
    """(plan, factor): the inverse, laid out like the factor."""

    def infer(self, node: Node) -> Type:
        return node.inputs[1].type


def selected_inverse(plan: Value, factor: Value, values: Value) -> Value:
    inverse = SELECTED_INVERSE(plan, factor, TAKAHASHI(plan, factor).suggest("Z"), values)
    return inverse.suggest(f"{factor.name}_inverse" if factor.name else "inverse")


class LogDeterminant(SparseOp):
    """(plan, factor, values)"""

    def infer(self, node: Node) -> Type:
        return FLOAT

    def differentiable_inputs(self, node: Node) -> Sequence[Value]:
        return node.inputs[2:]

    def tangent(self, node: Node, dots: list[Maybe], lanes: Lanes) -> Maybe:
        assert dots[2]
        return inner(selected_inverse(*node.inputs), dots[2])

    def adjoint(self, node: Node, bars: list[Maybe], wanted: list[bool], guarded: bool) -> list[Maybe]:
        return [None, None, bars[0] * selected_inverse(*node.inputs)]


class SelectedInverse(SparseOp):
    """(plan, factor, Z, values): the inverse at the matrix's entries. Its Jacobian is a Hessian, so symmetric."""

    def infer(self, node: Node) -> Type:
        return Type("float", node.inputs[-1].shape)

    def differentiable_inputs(self, node: Node) -> Sequence[Value]:
        return node.inputs[3:]

    def tangent(self, node: Node, dots: list[Maybe], lanes: Lanes) -> Maybe:
        return SELECTED_INVERSE_TANGENT(*node.inputs, dots[3])

    def adjoint(self, node: Node, bars: list[Maybe], wanted: list[bool], guarded: bool) -> list[Maybe]:
        return [None, None, None, SELECTED_INVERSE_TANGENT(*node.inputs, bars[0])]


class SelectedInverseTangent(SelectedInverse):
    """(plan, factor, Z, values, directions)"""

    def _along(self, node: Node, directions: Maybe, for_matrix: object) -> Value:
        if for_matrix:
            raise AdgenError(
                "adgen differentiates a sparse log-determinant twice and a selected inverse once, and no further",
                current().origin,
                "Write it with logdet() and solve(), or with dense matrices.",
            )
        return self(*node.inputs[:4], directions)

    def tangent(self, node: Node, dots: list[Maybe], lanes: Lanes) -> Maybe:
        return self._along(node, dots[4], dots[3])

    def adjoint(self, node: Node, bars: list[Maybe], wanted: list[bool], guarded: bool) -> list[Maybe]:
        return [None, None, None, None, self._along(node, bars[0], wanted[3])]


class Solve(SparseOp):
    """(*factor, rows, columns, values, right-hand side), whose first axis is solved for."""

    def infer(self, node: Node) -> Type:
        if not node.inputs[-1].rank:
            raise TypeMismatch("the right-hand side must be an array")
        return Type("float", node.inputs[-1].shape)

    def differentiable_inputs(self, node: Node) -> Sequence[Value]:
        return node.inputs[-2:]

    def raises(self, node: Node) -> tuple[type[Exception], ...]:
        return (ValueError,)

    def places(self, node: Node) -> list[list[Value]]:
        """The rows and columns over which each value is shared out."""
        return [node.inputs[-4:-2], node.inputs[-3:-5:-1]]

    def transposed_solve(self, node: Node, sides: Value) -> Value:
        return self(*node.inputs[:-1], sides)

    def tangent(self, node: Node, dots: list[Maybe], lanes: Lanes) -> Maybe:
        x, places, sides = node.output, self.places(node), dots[-1]
        if dots[-2]:
            shares = aligned(dots[-2] * (-1 / len(places)), range(1, x.rank))
            sides = sides or zeros([*shape_of(x), *lanes])
            for rows, columns in places:
                sides = add_at(sides, [rows], shares * lifted(getitem(x, [columns]), lanes))
        return self(*node.inputs[:-1], sides, **node.attrs)

    def adjoint(self, node: Node, bars: list[Maybe], wanted: list[bool], guarded: bool) -> list[Maybe]:
        assert bars[0]
        x, places, for_sides, for_values = node.output, self.places(node), self.transposed_solve(node, bars[0]), None
        if wanted[-2]:
            products = total([getitem(for_sides, [rows]) * getitem(x, [columns]) for rows, columns in places])
            assert products
            for_values = sum_over(products, range(1, x.rank)) * (-1 / len(places))
        return [*[None] * (len(node.inputs) - 2), for_values, for_sides]


class LU(SparseOp, Discrete):
    """(rows, columns, values, height, width): SuperLU's object."""

    def infer(self, node: Node) -> Type:
        return OBJECT

    def raises(self, node: Node) -> tuple[type[Exception], ...]:
        return (ValueError,) if node.attrs["quiet"] else (ValueError, RuntimeError)


class LUSolve(Solve):
    def places(self, node: Node) -> list[list[Value]]:
        return [super().places(node)[node.attrs["transposed"]]]

    def transposed_solve(self, node: Node, sides: Value) -> Value:
        return self(*node.inputs[:-1], sides, transposed=not node.attrs["transposed"])


ENTRIES, DISTINCT, UNION, MATCHES = Entries("entries"), Distinct("distinct"), Union("union"), Matches("matches")
ANALYSIS, CHOLESKY, TAKAHASHI = Analysis("analysis"), Cholesky("sparse_cholesky"), Takahashi("takahashi")
LOGDET, SOLVE = LogDeterminant("sparse_logdet"), Solve("sparse_solve")
SELECTED_INVERSE = SelectedInverse("selected_inverse")
SELECTED_INVERSE_TANGENT = SelectedInverseTangent("selected_inverse_tangent")
SPARSE_LU, LU_SOLVE = LU("sparse_lu"), LUSolve("sparse_lu_solve")

"""Dense linear algebra: the identities in their order, and the forms that suit kernels."""

import math
from collections.abc import Sequence

from adgen.ops.factored import LOGDET_SLOPE, Factored
from adgen.ops.host import ASSUME
from adgen.ops.linalg import MatrixOp
from adgen.ops.logic import EQUAL, WHERE
from adgen.ops.products import EINSUM, SMALL_PRODUCT, sizes_by_letter
from adgen.ops.shaping import aligned
from adgen.ops.sizes import arange, is_zeros, shape_of
from adgen.simplify.factors import Factoring, Triangles
from adgen.simplify.matrices import MatrixRewriter, diagonal_entries, diagonal_length, dim_given, length
from adgen.simplify.passes import prune, rebuilt, simplify
from adgen.simplify.products import Products
from adgen.tape import Block, Node, Value
from adgen.tape.rewriter import Rewriter
from adgen.tape.types import hint_of


def _has_matrices(block: Block) -> bool:
    return any(isinstance(node.op, MatrixOp) or node.op is EINSUM for node in block.walk())


def with_matrix_identities(block: Block, keeps_factors: bool) -> Block:
    """With `keeps_factors`, each factorisation stays as it was written, and is differentiated."""
    if not _has_matrices(block):
        return block
    # One reordering of products can open another.
    for stage in (Products,) if keeps_factors else (Triangles, Products, Products, Factoring):
        block = prune(rebuilt(block, stage(block)))
    return simplify(block)


class _Entrywise(MatrixRewriter):
    def step(self, node: Node) -> Sequence[Value]:
        if not node.outputs or not self.is_large(node.output, node):
            return super().step(node)
        if node.op.name == "eye" and diagonal_entries(node.output):
            if all(reader and reader.op.broadcast_inputs(reader) for reader in self.readers[node.output]):
                return [_on_diagonal(self.new(node.inputs)[0], 1.0)]
        count = diagonal_length(node) if node.op.overwrites(node) and node.output.kind == "float" else None
        if count and (dim := dim_given(count)) is not None and (node.op.name == "add_at" or is_zeros(node.inputs[0])):
            hints = {hint_of(one) for one in (dim, *node.output.shape, *node.inputs[1].shape)}
            if len(hints) == 1 and (None not in hints or {dim} == {*node.output.shape, *node.inputs[1].shape}):
                target, entries, count = self.new([*node.inputs[:2], count])
                for size in (*shape_of(target), *shape_of(entries)):
                    ASSUME.all(size, count)
                return [target + _on_diagonal(count, entries)]
        return super().step(node)


def _on_diagonal(order: Value, entries: Value | float) -> Value:
    positions = arange(order)
    return WHERE(EQUAL(aligned(positions, [1]), positions), entries, 0.0)


def with_entrywise_diagonals(block: Block) -> Block:
    """For kernels: a diagonal as a test of each entry's position, which joins the pass that makes the matrix."""
    return prune(rebuilt(block, _Entrywise(block), trusted=True)) if _has_matrices(block) else block


class _Finisher(Rewriter):
    def __init__(self, trusted: bool) -> None:
        super().__init__()
        self.trusted = trusted

    def step(self, node: Node) -> Sequence[Value]:
        if node.op is LOGDET_SLOPE:
            return self.new(node.inputs[:1])
        if self.trusted and node.op is EINSUM and node.output.kind == "float":
            if math.prod(map(length, sizes_by_letter(node).values())) >= SMALL_PRODUCT:
                return EINSUM.all(*self.new(node.inputs), **{**node.attrs, "beside_lapack": True})
        return super().step(node)


def finished(block: Block, trusted: bool) -> Block:
    """A derived tape without the marks that only derivatives read, and with its products on the factors' BLAS."""
    has_factors = any(isinstance(node.op, Factored) for node in block.walk())
    return prune(rebuilt(block, _Finisher(trusted), trusted)) if has_factors else block

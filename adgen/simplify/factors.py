"""Solves, inverses and log-determinants of a large matrix share one factorisation, which is not differentiated."""

from collections.abc import Sequence

from adgen.ops.equations import CHECK_FINITE
from adgen.ops.factored import FACTORED_INVERSE, FACTORED_LOGDET, FACTORED_SOLVE, FACTORS, TRY_CHOLESKY, WHITEN
from adgen.ops.functions import LOG
from adgen.ops.indexing import getitem
from adgen.ops.linalg import CHOLESKY, INVERSE, SLOGDET, SOLVE, SOLVE_TRIANGULAR
from adgen.ops.shaping import flipped
from adgen.ops.sizes import arange, counted, eye, size_value, zeros
from adgen.ops.subscripts import ALL, encode
from adgen.simplify.matrices import (
    MatrixRewriter,
    diagonal_entries,
    diagonal_length,
    dim_given,
    is_whole,
    untransposed,
)
from adgen.simplify.rotations import ignores_rotations
from adgen.tape import Block, Dim, Maybe, Node, Value, current, literal

_AS_COLUMN = encode([ALL, None])[0]


def _orders(factor: Value) -> set[Dim]:
    """Sizes that equal the factor's order, since the factorisation succeeded."""
    assert factor.node
    return {*factor.shape, *factor.node.inputs[0].shape}


def _factor_in(matrix: Value) -> tuple[Value, bool] | None:
    """The Cholesky factor that a matrix is, and whether it is transposed."""
    source, is_flipped = untransposed(matrix)
    return (source, is_flipped) if source.made_by("cholesky") else None


def _packed_factor(matrix: Value) -> tuple[Value, bool] | None:
    """The same, for a matrix that may hold something else in the other triangle, as cho_factor's does."""
    source, is_flipped = untransposed(matrix)
    if not (choice := source.made_by("where")):
        return _factor_in(matrix)
    mask, chosen, other = choice.inputs
    found, test = _factor_in(chosen), mask.made_by("less_equal", "greater_equal")
    if not found or not test or found[1] != (test.op.name == "greater_equal"):
        return None
    rows = test.inputs[1].made_by("getitem")
    if not rows or rows.attrs["index"] != _AS_COLUMN or not set(other.shape) <= _orders(found[0]):
        return None
    counts = [counted(test.inputs[0]), counted(rows.inputs[0])]
    if not all(count and dim_given(count) in _orders(found[0]) for count in counts):
        return None
    return found[0], found[1] != is_flipped


class Triangles(MatrixRewriter):
    """Gives each use of a large Cholesky factor one spelling."""

    def step(self, node: Node) -> Sequence[Value]:
        if node.op.name in ("sum", "log") and not node.output.rank and not node.attrs.get("math"):
            if node.op is LOG:
                product = node.inputs[0].made_by("prod")
                known = product and self._log_total(product.inputs[0])
            else:
                known = self.total(node.inputs[0], node, self._sum_of_logs)
            return [known] if known else super().step(node)
        found = _packed_factor(node.inputs[0]) if node.inputs and node.inputs[0].rank == 2 else None
        if not found or not self._counts(found[0]):
            return super().step(node)
        return self._use(node, *found) or super().step(node) if node.outputs else self._check(node, found[0])

    def _counts(self, factor: Value) -> bool:
        return factor in self.varied and bool(factor.node) and self.is_large(factor, factor.node)  # type: ignore[arg-type]

    def _use(self, node: Node, original: Value, is_upper: bool) -> list[Value] | None:
        factor, is_alone = self.copies[original], _factor_in(node.inputs[0]) is not None
        if self._diagonal_of(node):
            return [getitem(factor, [arange(size_value(factor.shape[0]))] * 2)]
        if node.op is SLOGDET and is_alone:
            return [literal(1.0), 0.5 * _log_determinant(factor)]
        if (node.op is SOLVE_TRIANGULAR and node.attrs["lower"] != is_upper) or (node.op is SOLVE and is_alone):
            sides = self.copies[node.inputs[1]]
        elif node.op is INVERSE and is_alone:
            sides = eye(size_value(factor.shape[0]))
        else:
            return None
        if node.op is INVERSE and is_upper:
            return [flipped(SOLVE_TRIANGULAR(factor, sides, lower=True))]
        return [SOLVE_TRIANGULAR(flipped(factor) if is_upper else factor, sides, lower=not is_upper)]

    def _check(self, node: Node, factor: Value) -> Sequence[Value]:
        choice = untransposed(node.inputs[0])[0].made_by("where")
        assert factor.node
        if (
            node.op is CHECK_FINITE
            and choice
            and untransposed(choice.inputs[2])[0] is untransposed(factor.node.inputs[0])[0]
        ):
            CHECK_FINITE.all(self.copies[choice.inputs[2]])
            return CHECK_FINITE.all(self.copies[factor])
        return super().step(node)

    def _diagonal_of(self, read: Node) -> Maybe:
        count = diagonal_length(read) if read.op.name == "getitem" else None
        found = _packed_factor(read.inputs[0]) if count else None
        if count and found and self._counts(found[0]) and is_whole(count, _orders(found[0]) | {*read.inputs[0].shape}):
            return self.copies[found[0]]
        return None

    def _sum_of_logs(self, value: Value) -> Maybe:
        logarithm = value.made_by("log")
        return self._log_total(logarithm.inputs[0]) if logarithm else None

    def _log_total(self, value: Value) -> Maybe:
        """sum(log(value)), if the value is a power of a factor's diagonal."""
        if not (node := value.node) or value.rank != 1:
            return None
        if node.op.name in ("absolute", "power") and all(one.is_literal for one in node.inputs[1:]):
            part = self._log_total(node.inputs[0])
            return part and (node.inputs[1] * part if node.inputs[1:] else part)
        factor = self._diagonal_of(node)
        return factor and 0.5 * _log_determinant(factor)


def _log_determinant(factor: Value) -> Value:
    assert factor.node
    return FACTORED_LOGDET(factor.node.inputs[0], factor).suggest("log_det")


class Factoring(MatrixRewriter):
    def __init__(self, block: Block) -> None:
        super().__init__(block)
        factors = [node.output for node in block.walk() if node.op is CHOLESKY and self._counts(node)]
        self.roots = {
            factor for factor in factors if self._stays_in_its_loop(factor) and ignores_rotations(block, factor)
        }

    def _stays_in_its_loop(self, factor: Value) -> bool:
        """A loop that only uses a factor runs in C, which calls of LAPACK would prevent."""
        users = (node for node in self.loops if any(untransposed(value)[0] is factor for value in node.inputs))
        return all(self.loops[node] is self.loops[factor.node] for node in users)  # type: ignore[index]

    def _counts(self, node: Node) -> bool:
        return node.inputs[0] in self.varied and self.is_large(node.inputs[0], node)

    def step(self, node: Node) -> Sequence[Value]:
        inputs = self.new(node.inputs)
        if node.op is FACTORED_LOGDET and node.inputs[1] not in self.roots and len(node.outputs) == 1:
            return FACTORED_LOGDET.plain(Node(node.op, inputs))  # the factor has a derivative anyway
        if node.op is SOLVE_TRIANGULAR and (found := _factor_in(node.inputs[0])) and found[0] in self.roots:
            return [self._whitened(self.copies[found[0]], inputs[1], found[1])]
        if node.op not in (CHOLESKY, SOLVE, INVERSE, SLOGDET) or not self._counts(node):
            return super().step(node)
        matrix, is_flipped = untransposed(inputs[0])
        if node.op is CHOLESKY:
            tried = current().find(Node(TRY_CHOLESKY, inputs[:1]))
            return [CHOLESKY(inputs[0], *(tried or ()), large=True)]
        factors = _factors(matrix)
        if node.op is SLOGDET:
            return FACTORED_LOGDET.all(matrix, factors)
        if node.op is SOLVE:
            return [FACTORED_SOLVE(matrix, factors, inputs[1], transposed=is_flipped)]
        if not self.readers[node.output]:  # in a `try`, which asks only whether it raises
            FACTORED_SOLVE(matrix, factors, zeros([size_value(matrix.shape[0])]), transposed=False)
            return [matrix]
        inverse = FACTORED_INVERSE(matrix, factors, **node.attrs)
        return [flipped(inverse) if is_flipped else inverse]

    def _whitened(self, factor: Value, sides: Value, is_back: bool) -> Value:
        assert factor.node
        matrix, half = factor.node.inputs[0], sides.made_by("whiten")
        if is_back and half and half.inputs[1] is factor and not half.attrs["transposed"]:
            unit = half.inputs[2]
            if diagonal_entries(unit) is literal(1.0) and unit.shape[0] in _orders(factor):
                return FACTORED_INVERSE(matrix, factor)
        return WHITEN(matrix, factor, sides, transposed=is_back)

    def probe(self, node: Node) -> Sequence[Value]:
        """Factorise before the `try`, so that the code that follows it need not do so again."""
        for step in node.blocks[0].nodes:
            if step.op in (CHOLESKY, SOLVE, INVERSE) and self._counts(step) and self._moved_out(step.inputs[0], node):
                (matrix,) = self.new(step.inputs[:1])
                TRY_CHOLESKY(matrix).suggest("attempt") if step.op is CHOLESKY else _factors(untransposed(matrix)[0])
        return super().probe(node)

    def _moved_out(self, value: Value, probe: Node) -> bool:
        """Compute a value of the `try` before it too, if that raises nothing that it would catch."""
        node, errors = value.node, probe.attrs["errors"]
        if node is None or node not in probe.blocks[0].nodes:
            return True
        if node.blocks or node.op.raises(node):
            return False
        catches_misfits = issubclass(ValueError, errors) or issubclass(IndexError, errors)
        is_safe = not catches_misfits or node.op.name in ("transpose", "size") or node.op.never_raises(node)
        if not is_safe or not all(self._moved_out(one, probe) for one in node.inputs):
            return False
        self.node(node)
        return True


def _factors(matrix: Value) -> Value:
    return FACTORS(matrix).suggest(f"{matrix.name}_factors" if matrix.name else "factors")

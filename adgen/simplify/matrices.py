"""What the matrix identities share: who reads a value, which matrices are large, and how diagonals are spelled."""

from collections import defaultdict
from collections.abc import Callable

from adgen.ops.indexing import subscripts_of
from adgen.ops.linalg import LOOP_ORDER, SMALL_ORDER
from adgen.ops.sizes import count_of, counted, is_zeros
from adgen.tape import Block, Dim, Maybe, Node, Value, literal
from adgen.tape.control import LOOP
from adgen.tape.flow import varied_in
from adgen.tape.rewriter import Rewriter
from adgen.tape.types import estimated_count, hint_of

_UNKNOWN_LENGTH = 1000


def length(dim: Dim) -> int:
    return estimated_count([dim], _UNKNOWN_LENGTH)


class MatrixRewriter(Rewriter):
    """Knows the tape that it copies: a function's block, with its value and then its inputs as results."""

    def __init__(self, block: Block) -> None:
        super().__init__()
        self.varied = varied_in(block)
        self.readers: dict[Value, list[Node | None]] = defaultdict(list)  # None for the end of a block
        self.loops: dict[Node, Node | None] = {}  # the innermost around each step
        self._survey(block, None)

    def _survey(self, block: Block, loop: Node | None) -> None:
        for value in block.results:
            self.readers[value].append(None)
        for node in block.nodes:
            self.loops[node] = loop
            for value in dict.fromkeys(node.inputs) if node.op.name != "size" else ():
                self.readers[value].append(node)
            for inner in node.blocks:
                self._survey(inner, node if node.op is LOOP else loop)

    def is_large(self, matrix: Value, reader: Node) -> bool:
        """Judged by the example. In a loop, C is faster than calls of LAPACK up to a higher order."""
        if matrix.rank != 2:
            return False
        if self.loops[reader]:
            return all((hint_of(dim) or 0) > LOOP_ORDER for dim in matrix.shape)
        return all(length(dim) > SMALL_ORDER for dim in matrix.shape)

    def has_one_use(self, value: Value, reader: Node) -> bool:
        return len(self.readers[value]) == 1 and bool(value.node) and self.loops[value.node] is self.loops[reader]  # type: ignore[index]

    def total(self, value: Value, reader: Node, of_term: Callable[[Value], Maybe]) -> Maybe:
        """The sum of all entries, if they are an affine function of an array whose sum `of_term` knows."""
        if not (node := value.node) or node.blocks or not self.has_one_use(value, reader):
            return None
        if known := of_term(value):
            return known
        name = node.op.name
        if name in ("sum", "transpose", "reshape", "negative"):
            part = self.total(node.inputs[0], node, of_term)
            return -part if part and name == "negative" else part
        if name not in ("add", "subtract", "multiply", "divide") or sum(not one.rank for one in node.inputs) != 1:
            return None
        place = int(not node.inputs[0].rank)
        if (name == "divide" and place) or not (part := self.total(node.inputs[place], node, of_term)):
            return None
        (number,) = self.new([node.inputs[1 - place]])
        number = count_of(self.copies[value]) * number if name in ("add", "subtract") else number
        return node.op(*((number, part) if place else (part, number)))


def untransposed(matrix: Value) -> tuple[Value, bool]:
    node = matrix.made_by("transpose")
    return (node.inputs[0], True) if node and matrix.rank == 2 else (matrix, False)


def dim_given(number: Value) -> Dim | None:
    return number.literal if number.is_literal else number.size


def diagonal_length(node: Node) -> Value | None:
    """n, if a read or an update has the subscripts [np.arange(n), np.arange(n)] of a matrix."""
    if node.op.name not in ("getitem", "setitem", "add_at") or node.inputs[0].rank != 2:
        return None
    subscripts = subscripts_of(node)
    return counted(subscripts[0]) if len(subscripts) == 2 and subscripts[0] is subscripts[1] else None


def is_whole(count: Value, dims: set[Dim]) -> bool:
    """Whether a number is one of these sizes, or the smaller of two."""
    if node := count.made_by("smaller", "minimum"):
        return all(is_whole(one, dims) for one in node.inputs)
    return dim_given(count) in dims


def diagonal_entries(matrix: Value) -> Value | None:
    """The vector or number on the diagonal of np.diag(vector) or np.eye(n)."""
    node = matrix.node
    if not node or matrix.rank != 2 or matrix.shape[0] != matrix.shape[1] or matrix.kind != "float":
        return None
    if node.op.name == "eye":
        return literal(1.0) if node.inputs[2].literal == 0 else None
    count = diagonal_length(node) if node.op.name == "setitem" and is_zeros(node.inputs[0]) else None
    is_fitting = count and is_whole(count, {matrix.shape[0]}) and node.inputs[1].shape in ((), matrix.shape[:1])
    return node.inputs[1] if is_fitting and node.inputs[1].kind == "float" else None

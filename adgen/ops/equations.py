"""The discrete Lyapunov equation, and the test for infinities that SciPy makes before it solves anything."""

from adgen.ops.elementwise import total
from adgen.ops.kernel import CArray, Index, Kernel, product
from adgen.ops.linalg import MatrixOp, order_in_c, square, working_copy
from adgen.ops.products import contract
from adgen.ops.shaping import flipped
from adgen.tape import Discrete, Lanes, Maybe, Node, Type, Value

# The kernel solves for all entries at once, at a cost of the sixth power of the order.
SMALL_ORDER = 6


class Lyapunov(MatrixOp):
    """X = A X A' + Q, over the first two axes of Q."""

    def infer(self, node: Node) -> Type:
        return Type("float", (*square(node.inputs[0]).shape, *node.inputs[1].shape[2:]))

    def _halves(self, node: Node) -> tuple[str, Value, Value]:
        """Letters for the trailing axes, X A' and A X."""
        rest, matrix = "mnop"[: node.output.rank - 2], node.inputs[0]
        right = contract(f"ik{rest},jk->ij{rest}", node.output, matrix)
        return rest, right, contract(f"ik,kj{rest}->ij{rest}", matrix, node.output)

    def tangent(self, node: Node, dots: list[Maybe], lanes: Lanes) -> Maybe:
        terms = [dots[1]]
        if dots[0]:
            (rest, right, left), lane = self._halves(node), "z" * len(lanes)
            terms.append(contract(f"ik{lane},kj{rest}->ij{rest}{lane}", dots[0], right))
            terms.append(contract(f"ik{rest},jk{lane}->ij{rest}{lane}", left, dots[0]))
        return self(node.inputs[0], total(terms))

    def adjoint(self, node: Node, bars: list[Maybe], wanted: list[bool], guarded: bool) -> list[Maybe]:
        dual = self(flipped(node.inputs[0]), bars[0])
        if not wanted[0]:
            return [None, dual]
        rest, right, left = self._halves(node)
        return [contract(f"ij{rest},kj{rest}->ik", dual, right) + contract(f"ij{rest},ik{rest}->jk", dual, left), dual]

    def python(self, node: Node) -> str:
        return "_discrete_lyapunov(_0, _1)"

    def runs_in_c(self, node: Node, in_loop: bool) -> bool:
        order = node.output.shape[0]
        return order <= SMALL_ORDER if isinstance(order, int) else in_loop

    def c(self, node: Node, kernel: Kernel) -> CArray:
        matrix, result = kernel.in_memory(node.inputs[0]), working_copy(kernel, node.inputs[1], node.output.name)
        order = kernel.same_size(order_in_c(kernel, node.inputs[0]), kernel.same_size(*result.dims[:2]))
        kernel.require(f"{order} <= {2 * SMALL_ORDER}")

        def entry(index: Index) -> str:
            i, j, k, l = index
            return f"(({i} == {k} && {j} == {l}) - {matrix.at([i, k])} * {matrix.at([j, l])})"

        system = kernel.fill(kernel.allocate("float", [order] * 4), entry)
        call = f"solve({product([order, order])}, {product(result.dims[2:])}, {system.pointer}, {result.pointer})"
        kernel.line(f"if (!{call}) goto {kernel.on_linalg_error};")
        return result


class CheckFinite(Discrete):
    has_effect = True

    def infer(self, node: Node) -> list[Type]:
        return []

    def raises(self, node: Node) -> tuple[type[Exception], ...]:
        return (ValueError,)

    def python(self, node: Node) -> str:
        return "_check_finite(_0)"

    def runs_in_c(self, node: Node, in_loop: bool) -> bool:
        # A large matrix is on its way to LAPACK, or comes from there.
        return in_loop or node.inputs[0].rank != 2 or node.inputs[0].type.count is not None

    def c(self, node: Node, kernel: Kernel) -> list:
        source, verdict = kernel[node.inputs[0]], kernel.variable("bool", "1", "finite")
        with kernel.each(source.dims) as index:
            kernel.line(f"{verdict} &= fabs({source.at(index)}) < INFINITY;")
        kernel.require(verdict)
        return []


LYAPUNOV, CHECK_FINITE = Lyapunov("discrete_lyapunov"), CheckFinite("check_finite")

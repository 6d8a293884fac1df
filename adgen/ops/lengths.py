"""The Euclidean norm, with care at the origin."""

from collections.abc import Callable

from adgen.ops.arithmetic import TIMES
from adgen.ops.kernel import Index, Kernel
from adgen.ops.reductions import Weighted, sum_in_c
from adgen.ops.shaping import aligned, lifted
from adgen.tape import Lanes, Maybe, Node, Value


class Length(Weighted):
    """Over one axis or all.

    At the origin the slope is zero. The second derivative there is zero for a vector that stays at the origin, as
    on the diagonal of a matrix of distances, and is not finite for one that moves.
    """

    def direction(self, node: Node) -> Value:
        return TIMES(node.inputs[0], 1 / aligned(node.output, node.attrs["axes"])).suggest("direction")

    def weighted(self, node: Node, factor: Value, lanes: Lanes) -> Value:
        return lifted(self.direction(node), lanes) * factor

    def adjoint(self, node: Node, bars: list[Maybe], wanted: list[bool], guarded: bool) -> list[Maybe]:
        assert bars[0]
        bar = aligned(bars[0], node.attrs["axes"])
        return [TIMES(bar, self.direction(node)) if guarded else bar * self.direction(node)]

    def reduce_in_c(self, kernel: Kernel, dims: list[str], entry: Callable[[Index], str], kind: str) -> str:
        def square(index: Index) -> str:
            term = kernel.variable("float", entry(index))
            return f"{term} * {term}"

        return f"sqrt({sum_in_c(kernel, dims, square, 'float')})"


LENGTH = Length("norm", "np.linalg.norm", "float")

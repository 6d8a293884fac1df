"""Steps without a derivative: searching, the sign bit, and LAPACK's results where they only steer a computation."""

from adgen.ops.elementwise import Elementwise
from adgen.ops.kernel import CArray, Index, Kernel, scalar
from adgen.tape import Discrete, Node, Type, TypeMismatch
from adgen.tape.types import derived_size, hint_of, promote


class Searchsorted(Discrete):
    is_costly = True

    def infer(self, node: Node) -> Type:
        if node.inputs[0].rank != 1:
            raise TypeMismatch("searchsorted needs a vector to search in")
        return Type("int", node.inputs[1].shape)

    def python(self, node: Node) -> str:
        return "np.searchsorted(_0, _1)" if node.attrs["side"] == "left" else "np.searchsorted(_0, _1, side='right')"

    def c(self, node: Node, kernel: Kernel) -> CArray:
        table, keys = kernel.in_memory(node.inputs[0]), kernel[node.inputs[1]]
        kind = promote(table.kind, keys.kind, "int")

        def position(index: Index) -> str:
            key = kernel.variable(kind, keys.at(index), "key")
            low, high = kernel.variable("int", "0", "low"), kernel.variable("int", table.dims[0], "high")
            with kernel.block(f"while ({low} < {high})"):
                middle = kernel.variable("int", f"({low} + {high}) / 2", "middle")
                entry = kernel.variable(kind, table.at([middle]), "entry")
                # NaN sorts last.
                if node.attrs["side"] == "left":
                    is_before = f"{entry} < {key} || ({key} != {key} && {entry} == {entry})"
                else:
                    is_before = f"{entry} <= {key} || {key} != {key}"
                kernel.line(f"if ({is_before}) {low} = {middle} + 1; else {high} = {middle};")
            return low

        if not keys.dims:
            return scalar("int", position([]))
        return kernel.fill(kernel.allocate("int", keys.dims, node.output.name), position)


class Guess(Discrete):
    """A factor of one matrix, taken as constant: for a preconditioner that cancels, or a test of the rank."""

    is_costly = True


class QrGuess(Guess):
    """R, for a matrix with at least as many rows as columns."""

    def infer(self, node: Node) -> Type:
        return Type("float", (node.inputs[0].shape[1],) * 2)

    def python(self, node: Node) -> str:
        return "np.linalg.qr(_0, mode='r')"


class SingularValuesGuess(Guess):
    def infer(self, node: Node) -> Type:
        rows, columns = node.inputs[0].shape
        if isinstance(rows, int) and isinstance(columns, int):
            return Type("float", (min(rows, columns),))
        return Type("float", (derived_size("smaller", (rows, columns), hint_of(columns)),))

    def python(self, node: Node) -> str:
        return "np.linalg.svdvals(_0)"


SEARCHSORTED = Searchsorted("searchsorted")
QR_GUESS, SINGULAR_VALUES_GUESS = QrGuess("qr_guess"), SingularValuesGuess("singular_values_guess")
SIGNBIT = Elementwise("signbit", "np.signbit(_0)", "(copysign(1.0, _0) < 0)", kind="bool", library="numpy.signbit")

"""What a loop needs to keep its stores within a budget."""

from adgen.ops.kernel import CArray, CList, Kernel, scalar
from adgen.ops.sizes import slots
from adgen.tape import FLOAT, Discrete, Node, Type


class Budget(Discrete):
    source = "_memory_budget()"

    def infer(self, node: Node) -> Type:
        return FLOAT

    def python(self, node: Node) -> str:
        return self.source


class BytesIn(Discrete):
    """The memory that some lists hold."""

    def infer(self, node: Node) -> Type:
        return FLOAT

    def python(self, node: Node) -> str:
        return f"_bytes_in({', '.join(slots(0, len(node.inputs)))})"

    def c(self, node: Node, kernel: Kernel) -> CArray:
        words = [f"{name}.used + {name}.headers_used" for name in map(kernel.list_name, node.inputs)]
        return scalar("float", kernel.variable("float", f"8.0 * ({' + '.join(words) or 0})", "bytes"))


class Clear(Discrete):
    """A list emptied in place, so that its memory serves again."""

    def infer(self, node: Node) -> Type:
        return node.inputs[0].type

    def overwrites(self, node: Node) -> dict[int, int]:
        return {0: 0}

    def python(self, node: Node) -> str:
        return "_0.clear()"

    def c(self, node: Node, kernel: Kernel) -> CList:
        name = kernel.list_name(node.inputs[0])
        kernel.line(f"list_clear(&{name});")
        return CList(name)


BUDGET, BYTES_IN, CLEAR = Budget("memory_budget"), BytesIn("bytes_in"), Clear("clear")

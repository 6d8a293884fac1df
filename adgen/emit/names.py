"""Variable names: the user's wherever there is one, and reused as soon as the old value is no longer read."""

import keyword
import re
from collections.abc import Collection, Iterable

from adgen.tape import Value

_WORDS = {
    "add": "total", "subtract": "difference", "multiply": "product", "times": "product", "divide": "ratio",
    "negative": "negated", "einsum": "product", "where": "chosen", "stack": "stacked", "concatenate": "joined",
    "full": "zeros", "eye": "identity", "arange": "positions", "solve": "solution", "solve_triangular": "solution",
    "cholesky": "factor", "inv": "inverse", "python": "data", "if": "result", "loop": "carried", "sum": "total",
    "max": "largest", "min": "smallest", "larger": "larger", "empty_list": "items", "kernel": "part",
    "sparse_solve": "solution", "sparse_lu_solve": "solution", "sparse_lu": "factors", "sparse_logdet": "logdet",
}  # fmt: skip
_SAME_THING = (
    "getitem",
    "reshape",
    "transpose",
    "broadcast",
    "sum_to",
    "cast",
    "conform",
    "pop",
    "list_item",
    "unpack",
)


def describe(value: Value) -> str:
    """A name for a value that the user gave none."""
    if value.name:
        return value.name
    if value.kind == "bool" and not value.rank:
        return "condition"
    if not (node := value.node):
        return "i" if value.kind == "int" else "carried"
    name = node.op.name
    operand = node.inputs[0].name if node.inputs and not node.inputs[0].is_literal else None
    if name in ("size", "length"):
        return f"n_{operand}" if operand else "n"
    if name == "conform" and not operand:
        return describe(node.inputs[0])
    if name == "python" and (word := re.match(r"[\w.]*?(\w+)\(|_0\['(\w+)'\]|_0\.(\w+)$", node.attrs["source"])):
        return word[2] or (f"{word[1] or word[3]}_{operand}" if operand else f"{word[1] or word[3]}_value")
    if name in ("negative", "logical_not") and operand:
        return f"{'minus' if name == 'negative' else 'not'}_{operand}"
    if name in _SAME_THING:
        index = node.inputs[-1].name if len(node.inputs) > 1 and name == "getitem" else None
        return f"{operand}_{index or 'part'}" if operand else "part"
    if name == "power":
        power = "squared" if node.inputs[1].literal == 2 else "power"
        return f"{operand}_{power}" if operand else power
    if value.kind == "bool":
        return "mask"
    return _WORDS.get(name) or (f"{name}_{operand}" if operand else f"{name}_value")


class Names:
    def __init__(self, reserved: Iterable[str], users: Iterable[str | None]) -> None:
        self.reserved, self.users = set(reserved), set(users)
        self.of: dict[Value, str] = {}
        self.hints: dict[Value, str] = {}  # for values without a name of their own

    def taken(self, live: Iterable[Value]) -> set[str]:
        return {self.of[value] for value in live if value in self.of}

    def choose(self, value: Value, taken: Collection[str], preferred: str | None = None) -> str:
        if not preferred or preferred in taken:
            own = value.name or self.hints.get(value)
            stem = own or describe(value)
            stem = stem if stem.isidentifier() else "item"
            stem += "_" * (stem in self.reserved or keyword.iskeyword(stem))
            options = [stem, f"{stem}_next"] if preferred == stem else [stem]
            options += (f"{stem.rstrip('_')}_{number}" for number in range(2, len(taken) + len(self.users) + 9))
            # A name of the user's means what they meant by it, so nothing else takes it.
            preferred = next(
                option for option in options
                if option not in taken and option not in self.reserved and (option == own or option not in self.users)
            )  # fmt: skip
        self.of[value] = preferred
        return preferred

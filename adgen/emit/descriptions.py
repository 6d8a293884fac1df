"""What to call a value that the user gave no name: by what it is for, by its formula, or else by its line."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence

from adgen.tape import Node, Value

Speller = Callable[[Value], str | None]

_INFIXES = {
    "add": "plus", "subtract": "minus", "multiply": "times", "times": "times", "divide": "over", "power": "to_the",
    "less": "below", "less_equal": "at_most", "greater": "above", "greater_equal": "at_least", "equal": "is",
    "not_equal": "is_not", "logical_and": "and", "logical_or": "or",
}  # fmt: skip
_PREFIXES = {
    "negative": "minus", "logical_not": "not", "absolute": "abs", "size": "n", "length": "n", "inv": "inverse",
    "cholesky": "factor", "isnan": "nan_in", "isinf": "inf_in", "isfinite": "finite", "psi": "digamma",
    "normal_density": "pdf",
}  # fmt: skip
_NOUNS = {
    "add": "total", "subtract": "difference", "multiply": "product", "times": "product", "divide": "ratio",
    "negative": "negated", "einsum": "product", "where": "choice", "stack": "entries", "concatenate": "joined",
    "full": "array", "setitem": "array", "add_at": "array", "eye": "identity", "arange": "positions",
    "solve": "solution", "solve_triangular": "solution", "cholesky": "factor", "inv": "inverse", "python": "data",
    "if": "branch", "loop": "carried", "sum": "total", "max": "largest", "min": "smallest", "maximum": "floored",
    "minimum": "capped", "larger": "floored", "smaller": "capped", "empty_list": "items", "kernel": "part",
    "sparse_solve": "solution", "sparse_lu_solve": "solution", "sparse_lu": "factors", "sparse_logdet": "logdet",
    "size": "n", "length": "n", "getitem": "part", "absolute": "distance", "normal_density": "pdf",
    "expit": "probability", "exp": "exponential", "log": "logarithm", "sqrt": "root", "conform": "data",
    "cholesky_adjoint": "adjoint", "lfilter": "filtered", "slogdet": "logdet",
}  # fmt: skip
VAGUE = (
    "total", "difference", "product", "ratio", "negated", "choice", "entries", "joined", "vector", "matrix", "part",
    "term", "terms", "data", "branch", "numerator", "dividend", "denominator",
)  # fmt: skip
_STANDS_ALONE = ("eye", "arange", "cholesky", "empty_list", "kernel")
_SAME_THING = ("reshape", "broadcast", "sum_to", "cast", "conform", "constant", "copy", "pop", "list_item")
_NUMBERS = {0: "zero", 1: "one", 2: "two", 3: "three", 0.5: "half"}
# For the operand of a function: its name from the result's, and the name that it has otherwise.
_OPERANDS = {
    "exp": ("log_{}", "exponent"), "expit": ("logit_{}", "log_odds"), "sqrt": ("{}_squared", "radicand"),
    "sin": (None, "angle"), "cos": (None, "angle"), "tan": (None, "angle"), "sum": ("{}_terms", "terms"),
    "logsumexp": (None, "log_terms"), "cholesky": (None, "matrix"), "normal_density": (None, "score"),
    "ndtr": (None, "score"), "log_ndtr": (None, "score"),
}  # fmt: skip
_SECOND_OPERANDS = {
    "divide": "denominator",
    "power": "exponent",
    "solve": "right_side",
    "solve_triangular": "right_side",
}


def _word(value: Value, spell: Speller) -> str | None:
    if value.is_literal:
        return value.name.rpartition(".")[2] if value.name else _NUMBERS.get(value.literal)
    return spell(value)


def _position(index: Value, spell: Speller) -> str | None:
    if index.is_literal:
        return "last" if index.literal == -1 else str(index.literal)
    if not index.name and (step := index.made_by("add", "subtract")) and step.inputs[1].literal == 1:
        return "after" if step.op.name == "add" else "before"
    return spell(index)


def _subscripted(node: Node, spell: Speller) -> str | None:
    array, given, index = spell(node.inputs[0]), node.inputs[1:], node.attrs["index"]
    if not array or not given:
        return array
    if index == ((True, False, False),) and (given[0].name or (given[0].literal or 0) > 0):
        return f"{array}_from_{given[0].name}" if given[0].name else f"{array}_rest"
    if index == ((False, True, False),):
        return f"{array}_head"
    if any(isinstance(item, tuple) and any(item) for item in index):
        return (
            f"{array}_{'reversed' if index[0][2:] == (True,) and given[-1].literal == -1 else 'part'}"
            if index[0]
            else None
        )
    words = [_position(one, spell) for one in given]
    if len(given) == 2 and given[0] is given[1] and given[0].made_by("arange"):
        words = ["diagonal"]
    return "_".join([array, *filter(None, words)]) if all(words) else f"{array}_part"


def _as_written(node: Node, spell: Speller) -> str | None:
    source, operand = node.attrs["source"], spell(node.inputs[0]) if node.inputs else None
    if column := re.fullmatch(r"_0\['(\w+)'\]", source):
        return column[1]
    if attribute := re.fullmatch(r"_0\.(\w+)(?:\[(\d)\])?", source):
        return "_".join(filter(None, [operand, *attribute.groups()]))
    if item := re.fullmatch(r"_0\[(\d)\]", source):
        return _joined(operand, item[1])
    if call := re.match(r"[\w.]*?(\w+)\(", source):
        is_conversion = call[1] in ("to_numpy", "asarray", "array", "astype", "copy")
        return operand if is_conversion else f"{call[1]}_{operand or 'value'}"
    if re.fullmatch(r"_0 @ _1", source):
        return _joined(operand, spell(node.inputs[1]))
    return operand and f"{operand}_adjusted" if re.fullmatch(r"_0 [-+*/] \S+", source) else None


def _joined(*words: str | None) -> str | None:
    return "_".join(filter(None, words)) if all(words) else None


def formula(value: Value, spell: Speller) -> str | None:
    """Such as log_z and one_minus_p. `spell` gives the words for an operand."""
    node = value.node
    if node and node.op.name == "slogdet":
        return _joined("sign" if value is node.outputs[0] else "logdet", spell(node.inputs[0]))
    if not node or node.blocks or not node.inputs and node.op.name != "python" or len(node.outputs) > 1:
        return None
    name, inputs = node.op.name, node.inputs
    if name == "python":
        return _as_written(node, spell)
    if name == "getitem":
        return _subscripted(node, spell)
    if name in _SAME_THING and (value.kind == "bool") <= (inputs[0].kind == "bool"):
        return _word(inputs[0], spell)
    if name == "list_to_array":
        return _joined(spell(inputs[0]), "array")
    if name == "transpose":
        return _joined(spell(inputs[0]), "T")
    if name == "where":
        kept = [side for side in inputs[1:] if not side.is_literal]
        return _joined("masked", spell(kept[0])) if len(kept) == 1 else None
    if name == "power" and inputs[1].literal in (2, 3):
        return _joined(_word(inputs[0], spell), "squared" if inputs[1].literal == 2 else "cubed")
    is_scaled = name == "multiply" and all(one.is_literal for one in (inputs[0].node or node).inputs[:1])
    if name == "einsum" and (node.backward or inputs[0].descent == inputs[1].descent):
        return None if node.backward else _joined(spell(inputs[0]), "gram" if value.rank else "norm_squared")
    if name == "negative" and (operand := spell(inputs[0])) and operand.startswith("minus_"):
        return operand.removeprefix("minus_")
    if name == "einsum" or is_scaled:
        return _joined(*(_word(one, spell) for one in inputs))
    if name in _INFIXES:
        return _joined(_word(inputs[0], spell), _INFIXES[name], _word(inputs[1], spell))
    if len(inputs) == 1 and name not in (*_STANDS_ALONE, *_SAME_THING):
        return _joined(_PREFIXES.get(name, name), _word(inputs[0], spell))
    return None


def purposes(value: Value, readers: Sequence[Node]) -> Iterator[tuple[str, bool]]:
    """Names from the steps that read the value, and whether each says more than a formula would."""
    for reader in readers:
        name, target = reader.op.name, reader.outputs[0].name if reader.outputs else None
        if name in _OPERANDS and reader.inputs[0] is value:
            pattern, plain = _OPERANDS[name]
            yield (pattern.format(target), True) if pattern and target else (plain, plain == "angle")
        elif name in _SECOND_OPERANDS and reader.inputs[1] is value:
            yield _SECOND_OPERANDS[name], False
        elif name == "divide" and value.made_by("add", "subtract"):
            yield "numerator", False
            yield "dividend", False
        elif name == "setitem" and reader.inputs[1] is value and target:
            yield f"new_{target}", False


def noun(value: Value) -> str:
    if value.kind == "bool":
        return "mask" if value.rank else "condition"
    if not (node := value.node):
        return "i" if value.kind == "int" and not value.rank else "carried"
    if node.op.name in _SAME_THING and node.inputs[0].node:
        return noun(node.inputs[0])
    if node.op.name == "smaller" and value.kind == "int":
        return "count"
    if node.op.name in ("setitem", "add_at", "full") and value.rank < 3:
        return "matrix" if value.rank == 2 else "vector"
    return _NOUNS.get(node.op.name) or ("part" if node.op.name in _SAME_THING else node.op.name)


def destination(value: Value, readers: Mapping[Value, Sequence[Node]]) -> str | None:
    """The first variable that the value goes into."""
    while not value.name and (later := next((one for one in readers.get(value, ()) if len(one.outputs) == 1), None)):
        value = later.output
    return value.name and re.sub(r"(_G|_H|_dot)+$", "", value.name)


def line_target(value: Value) -> str | None:
    """The variable that the value's line assigns."""
    node = value.node
    if not node or not node.origin or node.op.name in _STANDS_ALONE:
        return None
    match = re.match(r"(\w+)(?:\[.*?\])? *[-+*/]?=(?!=)", node.origin.text)
    return match[1] if match else None

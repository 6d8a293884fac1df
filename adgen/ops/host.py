"""The edge of the tape: data-only Python carried as written, frozen data, checks of types, and errors."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

from adgen.ops.kernel import Kernel
from adgen.tape import OBJECT, Block, Discrete, Node, Op, Type, TypeMismatch, Value, control, current
from adgen.tape.types import RAGGED


@dataclass(frozen=True)
class Global:
    """A name that the generated module defines for a spelling: an import, frozen data, or copied source."""

    name: str
    import_line: str | None = None
    source: str | None = None
    value: Any = field(default=None, compare=False)
    needs: tuple["Global", ...] = ()

    @property
    def is_data(self) -> bool:
        return self.import_line is None and self.source is None


class Python(Discrete):
    """`source` as written, with the `names` that it needs.

    An expression has one output. Statements have `results` outputs, and then a new version of each input in
    `writes`. So an effect keeps its order by what it reads and writes, and is dropped if nothing reads that.
    """

    is_view = True
    is_costly = True

    def infer(self, node: Node) -> list[Type]:
        # What the code returns was seen for the example's kinds only.
        if node.attrs.get("kinds", ()) not in ((), tuple(value.kind for value in node.inputs)):
            raise TypeMismatch("data-only code was traced for other kinds of input")
        written = [node.inputs[position].type for position in node.attrs.get("writes", ())]
        return [OBJECT] * node.attrs.get("results", 1) + written

    def overwrites(self, node: Node) -> dict[int, int]:
        return dict(enumerate(node.attrs.get("writes", ()), node.attrs.get("results", 1)))

    def never_raises(self, node: Node) -> bool:
        return node.attrs.get("accessor", False)

    def raises(self, node: Node) -> tuple[type[Exception], ...]:
        return (Exception,)

    def python(self, node: Node) -> str:
        return node.attrs["source"]


class Frozen(Discrete):
    """A global array or object, as it was when the function was traced."""

    is_view = True

    def infer(self, node: Node) -> Type:
        return node.attrs["type"]

    def never_raises(self, node: Node) -> bool:
        return True

    def python(self, node: Node) -> str:
        return node.attrs["names"][0].name


class Conform(Discrete):
    """An object as a number, an array or a list of arrays, checked against what the trace assumed.

    `hints` has the example's size for each axis, and `fixed` the sizes that are part of the assumption.
    """

    is_view = True

    def infer(self, node: Node) -> Type:
        attrs = node.attrs
        if attrs.get("ragged"):
            return Type("list", item=Type(attrs["kind"], (RAGGED,) * len(attrs["hints"])))
        fixed = attrs.get("fixed") or [None] * len(attrs["hints"])
        shape = [current().fresh_size(hint) if size is None else size for hint, size in zip(attrs["hints"], fixed)]
        return Type(attrs["kind"], tuple(shape))

    def never_raises(self, node: Node) -> bool:
        source = node.inputs[0].node
        return source is None or source.op.never_raises(source)

    def python(self, node: Node) -> str:
        attrs = node.attrs
        if attrs.get("certain"):
            return "_0"
        helper = {"float": "_floats", "int": "_integers", "bool": "_booleans"}[attrs["kind"]]
        arguments = f"{attrs['label']!r}, ndim={len(attrs['hints'])}"
        if attrs.get("ragged"):
            return f"[{helper}(part, {arguments}) for part in _0]"
        length = (attrs.get("fixed") or [None])[0]
        return f"{helper}(_0, {arguments}{'' if length is None else f', length={length}'})"


class Volatile(Discrete):
    """Global state that the function itself changes. The tracer refuses a result that depends on it."""

    def infer(self, node: Node) -> Type:
        return node.attrs["type"]


class Raise(Discrete):
    """`source` is the exception, and `error` its class."""

    has_effect = True

    def infer(self, node: Node) -> list[Type]:
        return []

    def raises(self, node: Node) -> tuple[type[Exception], ...]:
        return (node.attrs["error"],)

    def python(self, node: Node) -> str:
        return f"raise {node.attrs['source']}"

    def c(self, node: Node, kernel: Kernel) -> list:
        kernel.line("goto give_up;")
        return []


class Assume(Discrete):
    """Two integers that a specialised tape takes to be equal."""

    has_effect = True

    def infer(self, node: Node) -> list[Type]:
        return []

    def python(self, node: Node) -> str:
        return "_assume(_0 == _1)"

    def c(self, node: Node, kernel: Kernel) -> list:
        kernel.line(f"if ({' != '.join(map(kernel.number, node.inputs))}) goto other_sizes;")
        return []


@dataclass(eq=False)
class Rule:
    """A user's derivative: `trace()` gives a block from (result, *arguments, *tangents) to the result's tangent."""

    name: str
    trace: Callable[[Sequence[Type]], Block]


class Primitive(Op):
    """A call whose body is not traced. The sweeps take its derivatives from its `rule`."""

    is_view = True
    is_costly = True

    def infer(self, node: Node) -> Type:
        return Type("float", tuple(map(current().fresh_size, node.attrs["hints"])))

    def raises(self, node: Node) -> tuple[type[Exception], ...]:
        return (Exception,)

    def python(self, node: Node) -> str:
        return f"_floats({node.attrs['source']}, {node.attrs['rule'].name!r}, ndim={node.output.rank})"


PYTHON, FROZEN, CONFORM, VOLATILE = Python("python"), Frozen("frozen"), Conform("conform"), Volatile("volatile")
RAISE, ASSUME, PRIMITIVE = Raise("raise"), Assume("assume"), Primitive("primitive")


def require(condition: Value, error: type[Exception], message: str) -> None:
    """Raise at run time unless the condition holds."""

    def fail() -> list[Value]:
        return RAISE.all(source=f"{error_name(error)}({message!r})", error=error)

    control.branch(~condition, fail, list)


def error_name(error: type[BaseException]) -> str:
    """How a module names this exception class, or the nearest base class that it can name."""
    for base in error.__mro__:
        if base.__module__ == "builtins":
            return base.__name__
        if base.__name__ == "LinAlgError" and base.__module__.startswith("numpy"):
            return "np.linalg.LinAlgError"
    raise AssertionError(error)


def field_read(value: Value) -> str | None:
    """The name, if carried code made this value as `row["name"]` or `row.name`."""
    node = value.made_by("python")
    found = node and re.fullmatch(r"_0\['(\w+)'\]|_0\.(\w+)", node.attrs["source"])
    return found[1] or found[2] if found else None


def is_length(value: Value) -> bool:
    """Whether carried code made this value with `len`."""
    node = value.made_by("python")
    return bool(node and node.attrs["source"].startswith("len("))

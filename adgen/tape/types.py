"""What is known about a value before it is computed: its kind, its rank and facts about its sizes."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field, replace
from math import prod
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from adgen.tape.nodes import Block

NUMERIC_KINDS = ("bool", "int", "float")


class TypeMismatch(Exception):
    """An operation was given operands of a kind or shape that it never takes."""


@dataclass(frozen=True)
class Size:
    """A size that is known only at run time. Equal keys prove equal sizes; unequal keys prove nothing."""

    key: Hashable
    hint: int | None = field(default=None, compare=False)  # its value in the example: a guess, never a proof
    scope: Block | None = field(default=None, compare=False)  # the innermost block that it may change with


Dim = int | Size
Shape = tuple[Dim, ...]

# The sizes of a list's items, where they are not the same for all, and where there is no item yet.
RAGGED = Size("ragged")
UNSET = Size("unset")


@dataclass(frozen=True)
class Type:
    kind: str  # one of NUMERIC_KINDS, "list" or "object"
    shape: Shape = ()
    item: Type | None = None

    @property
    def rank(self) -> int:
        return len(self.shape)

    @property
    def is_numeric(self) -> bool:
        return self.kind in NUMERIC_KINDS

    @property
    def is_scalar(self) -> bool:
        return self.is_numeric and not self.shape

    @property
    def is_differentiable(self) -> bool:
        return (self.item or self).kind == "float"

    @property
    def count(self) -> int | None:
        """The number of entries, if it is fixed."""
        fixed = [dim for dim in self.shape if isinstance(dim, int)]
        return prod(fixed) if self.is_numeric and len(fixed) == self.rank else None

    def with_shape(self, shape: Iterable[Dim]) -> Type:
        return replace(self, shape=tuple(shape))


FLOAT, INT, BOOL, OBJECT = Type("float"), Type("int"), Type("bool"), Type("object")


def promote(*kinds: str) -> str:
    if not all(kind in NUMERIC_KINDS for kind in kinds):
        raise TypeMismatch("a number or an array is needed here")
    return max(kinds, key=NUMERIC_KINDS.index)


def hint_of(dim: Dim) -> int | None:
    return dim if isinstance(dim, int) else dim.hint


def estimated_count(dims: Iterable[Dim], unknown: int) -> int:
    """The entries in the example, taking `unknown` for a size that its shapes do not tell, such as a mask's count."""
    return prod(unknown if (hint := hint_of(dim)) is None else hint for dim in dims)


def derived_size(rule: str, parts: Iterable[Any], hint: int | None = None) -> Size:
    """The size that `rule` gives for `parts`: two such sizes are equal if their rules and parts are."""
    parts = tuple(parts)
    scopes = [part.scope for part in parts if isinstance(part, Size) and part.scope]
    return Size((rule, parts), hint, max(scopes, key=lambda block: block.depth, default=None))


def _rule_of(dim: Dim) -> tuple[Any, Any]:
    return dim.key if isinstance(dim, Size) and isinstance(dim.key, tuple) else (None, ())


def shortened(dim: Dim, by: int) -> Dim:
    """max(dim - by, 0), in a form that proves x[1:] and x[:-1] equally long."""
    if isinstance(dim, int):
        return max(dim - by, 0)
    if by == 0:
        return dim
    rule, parts = _rule_of(dim)
    if rule == "shortened":
        return shortened(parts[0], parts[1] + by)
    return derived_size("shortened", (dim, by), None if dim.hint is None else max(dim.hint - by, 0))


def combined(rule: str, dims: Iterable[Dim]) -> Dim:
    """The "sum" or the "product" of sizes."""
    fold, neutral = (sum, 0) if rule == "sum" else (prod, 1)
    dims = list(dims)
    fixed = fold(dim for dim in dims if isinstance(dim, int))
    symbols = [dim for dim in dims if isinstance(dim, Size)]
    if not symbols:
        return fixed
    if len(symbols) == 1 and fixed == neutral:
        return symbols[0]
    hints = [dim.hint for dim in symbols if dim.hint is not None]
    return derived_size(rule, (*symbols, fixed), fold([*hints, fixed]) if len(hints) == len(symbols) else None)


def broadcast_size(a: Dim, b: Dim, trusted: bool) -> Dim:
    """The size of a and b broadcast together. If `trusted`, sizes not fixed at 1 are known to be equal."""
    if a == b or b == 1:
        return a
    if a == 1:
        return b
    if isinstance(a, int) and isinstance(b, int):
        raise TypeMismatch(f"operands of sizes {a} and {b} cannot be broadcast together")
    if isinstance(a, int) or isinstance(b, int):
        return a if isinstance(a, int) else b
    if trusted:
        return min(a, b, key=lambda size: size.scope.depth if size.scope else 0)
    return derived_size("broadcast", sorted(members(a) | members(b), key=hash), b.hint if a.hint == 1 else a.hint)


def members(dim: Dim) -> frozenset[Dim]:
    """The sizes that were broadcast together to give this one, or else itself."""
    rule, parts = _rule_of(dim)
    return frozenset(parts if rule == "broadcast" else [dim])

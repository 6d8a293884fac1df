"""What a formula means in lme4: a response, offsets, fixed terms and random terms."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from adgen.errors import AdgenError
from adgen.models.mixed_model.syntax import Node, parse

Term = tuple[Node, ...]  # a product of variables
_MOST_TERMS = 20_000


@dataclass(frozen=True)
class Terms:
    products: list[Term]
    intercept: bool

    @property
    def variables(self) -> list[Node]:
        return list(dict.fromkeys(variable for term in self.products for variable in term))


@dataclass(frozen=True)
class RandomTerm:
    effects: Terms
    group: Term

    @property
    def group_name(self) -> str:
        return ":".join(variable.text for variable in self.group)


class Formula:
    def __init__(self, text: str) -> None:
        if not isinstance(text, str):
            raise AdgenError(f"the formula must be text, such as 'y ~ x + (1 | g)', not a {type(text).__name__}")
        self.text = " ".join(text.split())
        try:
            tree = parse(text)
            if tree.kind != "~":
                raise AdgenError("the formula has no ~", remedy="Write it like y ~ x + (1 | group).")
            if tree.parts[1].kind in ("|", "||"):
                raise AdgenError("a random term needs parentheses", remedy="Write it like y ~ x + (1 | group).")
            self.response, (products, intercept) = tree.parts[0], _expanded(tree.parts[1])
        except RecursionError:
            raise AdgenError("the formula is nested too deeply") from None
        special = [term[0] for term in products if len(term) == 1 and _is_special(term[0])]
        self.fixed = _terms([term for term in products if term[0] not in special or len(term) > 1], intercept)
        self.offsets = [node for node in special if node.kind == "call"]
        self.random = [term for node in special if node.kind != "call" for term in _random_terms(node)]
        if not self.random:
            raise AdgenError("the formula has no random term", remedy="Add one, such as (1 | group).")
        if (self.response,) in self.fixed.products:
            raise AdgenError(f"{self.response.text} is both the response and a predictor")

    def predictors(self, *, random: bool = True) -> list[Node]:
        slopes = [variable for term in self.random for variable in term.effects.variables]
        return list(dict.fromkeys([*self.fixed.variables, *self.offsets, *slopes * random]))

    @property
    def groups(self) -> list[Node]:
        return list(dict.fromkeys(variable for term in self.random for variable in term.group))

    @property
    def single_groups(self) -> list[str]:
        return list(dict.fromkeys(term.group_name for term in self.random if len(term.group) == 1))


def names_in(nodes: Iterable[Node]) -> Iterator[str]:
    for node in nodes:
        yield from [node.word] if node.kind == "name" else names_in(node.parts)


def _is_special(node: Node) -> bool:
    return node.kind in ("|", "||") or node.is_call("offset")


def _terms(products: list[Term], intercept: bool | None) -> Terms:
    for node in (node for term in products for node in term if _is_special(node)):
        raise AdgenError(f"{node.text} cannot be part of another term", remedy="Add it to the formula on its own.")
    return Terms(sorted(products, key=len), intercept is not False)


def _random_terms(bar: Node) -> Iterator[RandomTerm]:
    effects, (groups, constant) = _terms(*_expanded(bar.parts[0])), _expanded(bar.parts[1])
    if constant is not None or not groups:
        raise AdgenError(f"({bar.text}) needs a grouping column after the bar")
    if not (effects.products or effects.intercept):
        raise AdgenError(f"({bar.text}) has no effect before the bar")
    pieces = [effects]
    if bar.kind == "||":
        pieces = [Terms([], True)] * effects.intercept + [Terms([term], False) for term in effects.products]
    return (RandomTerm(piece, group) for group in _terms(groups, None).products for piece in pieces)


def _distinct(terms: Iterable[Term]) -> list[Term]:
    kept: dict[frozenset, Term] = {}
    for term in terms:
        kept.setdefault(frozenset(term), tuple(dict.fromkeys(term)))
    return list(kept.values())


def _crossed(left: list[Term], right: list[Term]) -> list[Term]:
    if len(left) * len(right) > _MOST_TERMS:
        raise AdgenError("the formula expands to too many terms")
    return _distinct(one + other for one in left for other in right)


def _expanded(node: Node) -> tuple[list[Term], bool | None]:
    """The terms, and whether the intercept is asked for, if it is mentioned."""
    if node.kind == "(":
        return _expanded(node.parts[0])
    if node.kind in ("+", "-"):
        return _sum(node)
    if node.kind == "number" and float(node.word) in (0, 1):
        return [], float(node.word) == 1
    if node.kind == "name" and node.word == ".":
        raise AdgenError("a formula cannot have . for the other columns", remedy="Name them.")
    if node.kind in ("name", "call", "|", "||"):
        return [(node,)], None
    if node.kind == "^":
        return _power(node)
    if node.kind not in ("*", ":", "/", "%in%"):
        raise AdgenError(f"{node.text} is not a term of a formula", remedy="Put arithmetic inside I(), as in I(2 * x).")
    (left, first), (right, second) = map(_expanded, node.parts)
    if not (left and right):
        raise AdgenError(f"{node.text} needs a variable on each side", remedy="Put arithmetic inside I().")
    terms = {
        ":": lambda: _crossed(left, right),
        "*": lambda: left + right + _crossed(left, right),
        "/": lambda: left + _crossed([sum(left, ())], right),
        "%in%": lambda: _crossed(left, [sum(right, ())]),
    }[node.kind]()
    return _distinct(terms), first if second is None else second


def _sum(node: Node) -> tuple[list[Term], bool | None]:
    summands = []  # in a loop, since a long sum is a deep tree
    while node.kind in ("+", "-") and len(node.parts) == 2:
        summands.append((node.kind, node.parts[1]))
        node = node.parts[0]
    summands.append((node.kind, node.parts[0]) if node.kind in ("+", "-") else ("+", node))
    terms: list[Term] = []
    intercept = None
    for sign, summand in reversed(summands):
        more, constant = _expanded(summand)
        terms = terms + more if sign == "+" else [term for term in terms if set(term) not in map(set, more)]
        intercept = intercept if constant is None else constant == (sign == "+")
    return _distinct(terms), intercept


def _power(node: Node) -> tuple[list[Term], bool | None]:
    (base, intercept), exponent = _expanded(node.parts[0]), node.parts[1]
    if exponent.kind != "number" or not float(exponent.word).is_integer() or float(exponent.word) < 1:
        raise AdgenError(f"{node.text}: in a formula, ^ crosses terms", remedy="For a power, write I(x^2).")
    terms = base
    for _ in range(min(int(float(exponent.word)), len(base)) - 1):
        terms = _distinct(terms + _crossed(terms, base))
    return terms, intercept

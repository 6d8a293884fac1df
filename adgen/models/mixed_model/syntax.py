"""R's grammar for formulas. The text is parsed into a tree, and never run."""

import re
from dataclasses import dataclass, field

from adgen.errors import AdgenError

_TOKEN = re.compile(
    r"""\s*(?:(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)
    |(?P<name>`[^`]+`|(?:[^\W\d]|\.)[\w.]*)
    |(?P<string>"[^"]*"|'[^']*')
    |(?P<symbol>%in%|%%|\|\||\*\*|[=!<>]=|\S))""",
    re.VERBOSE,
)
_LEVELS = ["~", "| ||", "&", "== != < <= > >=", "+ -", "* /", "%in% %%", ":", "^"]
_BINDING = {symbol: 2 * level + 2 for level, symbols in enumerate(_LEVELS) for symbol in symbols.split()}
_PREFIXES = {"!": _BINDING["&"], "+": _BINDING[":"], "-": _BINDING[":"]}


@dataclass(frozen=True)
class Node:
    """`kind` is number, name, string, call, keyword, "(" or an operator. `text` is the spelling without backticks."""

    kind: str
    word: str = ""
    parts: tuple["Node", ...] = ()
    text: str = field(default="", compare=False)

    def is_call(self, *functions: str) -> bool:
        return self.kind == "call" and self.word in functions


def parse(formula: str) -> Node:
    parser = _Parser(formula)
    tree = parser.expression(0)
    parser.expect("")
    return tree


class _Parser:
    def __init__(self, formula: str) -> None:
        self.formula, self.tokens, self.position = formula, list(_TOKEN.finditer(formula)), 0

    def peek(self, ahead: int = 0) -> str:
        at = self.position + ahead
        return self.tokens[at][0].strip() if at < len(self.tokens) else ""

    def expect(self, symbol: str) -> None:
        if self.peek() != symbol:
            raise self.error(repr(symbol) if symbol else "an operator")
        self.position += 1

    def error(self, wanted: str) -> AdgenError:
        found = repr(self.peek()) if self.peek() else "nothing"
        before = self.formula[: self.tokens[self.position - 1].end()].strip() if self.position else ""
        place = f"after {before[-40:]!r}" if before else "at its start"
        remedy = "Write it like y ~ x + (1 | group), with backticks around a name that has spaces or signs."
        return AdgenError(f"the formula needs {wanted} {place}, but has {found}", remedy=remedy)

    def node(self, start: int, kind: str, word: str = "", *parts: Node) -> Node:
        text = self.formula[self.tokens[start].start() : self.tokens[self.position - 1].end()]
        return Node(kind, word, parts, text.strip().replace("`", ""))

    def expression(self, binding: int) -> Node:
        start, left = self.position, self.operand()
        while _BINDING.get(symbol := self.peek().replace("**", "^"), 0) > binding:
            self.position += 1
            right = self.expression(_BINDING[symbol] - (symbol == "^"))  # which groups from the right
            left = self.node(start, symbol, "", left, right)
        return left

    def operand(self) -> Node:
        start, word = self.position, self.peek()
        kind = str(self.tokens[start].lastgroup) if word else "symbol"
        if kind == "symbol" and word not in ("(", *_PREFIXES):
            raise self.error("a name or a number")
        self.position += 1
        if kind == "symbol":
            inner = self.expression(_PREFIXES.get(word, 0))
            if word == "(":
                self.expect(")")
            return self.node(start, word, "", inner)
        if kind != "name" or self.peek() != "(":
            return self.node(start, kind, word[1:-1] if word[0] in "`'\"" else word)
        self.position += 1
        arguments = [self.argument()]
        while self.peek() == ",":
            self.position += 1
            arguments.append(self.argument())
        self.expect(")")
        return self.node(start, "call", word.removeprefix("np."), *arguments)

    def argument(self) -> Node:
        if self.peek(1) != "=":
            return self.expression(0)
        start, keyword = self.position, self.peek()
        self.position += 2
        return self.node(start, "keyword", keyword, self.expression(0))

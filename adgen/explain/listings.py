"""The user's source and the generated code, each line with the source lines that it belongs to."""

import ast
import linecache
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from adgen.compiler import Generated
from adgen.emit.interface import Interface
from adgen.emit.program import Function
from adgen.emit.python import Printer
from adgen.errors import Origin
from adgen.tape import Block, Node, Value

Place = tuple[str, int]
"""A file's name, and the line on which a statement begins."""
_MARK = "# from "


@dataclass
class Listing:
    title: str
    lines: list[str]
    numbers: list[int]
    places: list[set[Place]]


def place_of(origin: Origin | None) -> Place | None:
    return (origin.file, origin.line) if origin and origin.line else None


def _own_lines(statement: ast.stmt) -> range:
    """Those of a compound statement end where its body begins."""
    last = statement.end_lineno or statement.lineno
    if isinstance(body := getattr(statement, "body", None), list):
        headers = [one for one in ast.iter_child_nodes(statement) if isinstance(one, ast.expr)]
        last = max([statement.lineno, *(one.end_lineno or 0 for one in headers if one.lineno <= body[0].lineno)])
    return range(statement.lineno, last + 1)


def _statements(tree: ast.AST) -> list[ast.stmt]:
    return [node for node in ast.walk(tree) if isinstance(node, ast.stmt)]


def _file_of(origins: Sequence[Origin]) -> list[str] | None:
    """An origin has only its file's name. Tracing has left the text with linecache."""
    for path in list(linecache.cache):
        if Path(path).name == origins[0].file:
            lines = [line.rstrip("\r\n") for line in linecache.getlines(path)]
            pairs = [(one.text, lines[one.line - 1].strip()) for one in origins if one.line <= len(lines)]
            if len(pairs) == len(origins) and all(
                text.startswith(line) or line.startswith(text) for text, line in pairs
            ):
                return lines
    return None


def source_listings(origins: Iterable[Origin]) -> Iterator[Listing]:
    """Each function that has steps in the sequence, and nothing else of the user's files."""
    by_file: dict[str, dict[int, Origin]] = {}
    for origin in origins:
        by_file.setdefault(origin.file, {})[origin.line] = origin
    for file, used in by_file.items():
        if (lines := _file_of([*used.values()])) is None:
            numbers = sorted(used)
            yield Listing(file, [used[k].text for k in numbers], numbers, [{(file, k)} for k in numbers])
            continue
        statements = _statements(ast.parse("\n".join(lines)))
        begins = {k: one.lineno for one in statements if one.lineno in used for k in _own_lines(one)} | {
            k: k for k in used
        }
        spans = [range(one.lineno, (one.end_lineno or 0) + 1) for one in statements if isinstance(one, ast.FunctionDef)]
        shown = {k for line in used for k in min((span for span in spans if line in span), key=len, default=())}
        numbers = sorted(shown | begins.keys())
        places = [{(file, begins[k])} if k in begins else set() for k in numbers]
        yield Listing(file, [lines[k - 1] for k in numbers], numbers, places)


class _Tracker(Printer):
    """Heads each statement with a comment that says which steps it has, those written inside its expression too."""

    def __init__(self, *args: Any) -> None:
        super().__init__(*args)
        self.marks: list[set[Origin | None]] = []
        self._own: Origin | None = None
        self._inside: set[Origin | None] = set()

    def expression(self, value: Value) -> ast.expr:
        if (node := self.inlining.nodes.get(value)) and node.output.kind == "float":
            self._inside.add(node.origin)
        return super().expression(value)

    def _mark(self, origins: set[Origin | None]) -> None:
        super().line(f"{_MARK}{len(self.marks)}")
        self.marks.append(origins)

    def _comment(self, node: Node) -> None:
        self._own, self._inside = node.origin, set()
        self._mark({node.origin})

    def line(self, text: str) -> None:
        if not text.endswith(":"):  # a header is printed after its body, and has the mark of its step
            self._mark(self._inside if text.startswith("return") else {self._own, *self._inside})
            self._inside = set()
        super().line(text)


class _TrackedInterface(Interface):
    def printer(self, tape: Block, comments: str | None) -> Printer:
        self.tracker = _Tracker(tape, self.environment, comments, self.program.main_file)
        return self.tracker

    def tracked(self, function: Function) -> str:
        return self._function(function)["body"]


def code_listing(generated: Generated, name: str) -> Listing | None:
    """A function of the module, as `adgen compile` writes it."""
    text = generated.files[".py"].decode()
    function = next((one for one in generated.program.functions if one.name == name and one.tape), None)
    found = re.search(rf"^def {name}\(.*?(?=\n\n\n)", text, re.MULTILINE | re.DOTALL)
    if function is None or not found:
        return None
    interface = _TrackedInterface(generated.program)
    tracked = f"def {name}():\n    'docstring'\n{interface.tracked(function)}"
    origins: set[Origin | None] = set()
    by_line = {}
    for number, line in enumerate(tracked.split("\n"), 1):
        if mark := re.fullmatch(rf" *{_MARK}(\d+)", line):
            origins = interface.tracker.marks[int(mark[1])]
        by_line[number] = {place for origin in origins if (place := place_of(origin))}
    # Layout aside the two are one function, so their statements pair off.
    lines = found[0].split("\n")
    places: list[set[Place]] = [set() for _ in lines]
    for shown, marked in zip(_statements(ast.parse(found[0])), _statements(ast.parse(tracked))):
        for number in _own_lines(shown):
            places[number - 1] = by_line[marked.lineno]
    return Listing(name, lines, [*range(1, len(lines) + 1)], places)

"""From a function object to its syntax tree, and from a syntax node to a line of the user's file."""

import ast
import functools
import inspect
import linecache
import sys
import sysconfig
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from types import CellType, CodeType, FunctionType
from typing import Any

from adgen.errors import Origin

LIBRARY_FOLDER = Path(__file__).resolve().parent / "library"
GENERATED_MARK = "_ADGEN_FORMAT"


@dataclass(eq=False)
class Source:
    node: ast.FunctionDef | ast.Lambda
    file: str
    lines: list[str]
    globals: dict[str, Any]
    cells: dict[str, CellType]
    is_library: bool  # not the user's own, so its lines and names mean nothing to them

    def origin(self, node: ast.stmt | ast.expr) -> Origin:
        body = getattr(node, "body", getattr(node, "cases", None))
        last = node.lineno if isinstance(body, list) else node.end_lineno or node.lineno
        lines = self.lines[node.lineno - 1 : last]
        if not isinstance(body, list):
            lines[-1] = lines[-1].encode()[: node.end_col_offset].decode()  # without a comment behind it
        text = " ".join(line.strip() for line in lines)
        return Origin(self.file, node.lineno, text)


@functools.lru_cache(maxsize=64)
def _parsed(text: str) -> ast.Module:
    return ast.parse(text)


def _first_line(node: ast.FunctionDef | ast.Lambda) -> int:
    return min([node.lineno, *(decorator.lineno for decorator in getattr(node, "decorator_list", ()))])


def _candidates(tree: ast.Module, code: CodeType) -> Iterator[ast.FunctionDef | ast.Lambda]:
    for node in _functions(tree).get(code.co_firstlineno, ()):
        if getattr(node, "name", "<lambda>") == code.co_name:
            yield node


@functools.lru_cache(maxsize=64)
def _functions(tree: ast.Module) -> dict[int, list[ast.FunctionDef | ast.Lambda]]:
    by_line: dict[int, list[ast.FunctionDef | ast.Lambda]] = {}
    for node in ast.walk(tree):
        if isinstance(node, ast.FunctionDef | ast.Lambda):
            by_line.setdefault(_first_line(node), []).append(node)
    return by_line


def _covers(node: ast.FunctionDef | ast.Lambda, code: CodeType) -> bool:
    """Whether the code's instructions lie in this lambda: several may share a line."""
    body = node.body if isinstance(node, ast.Lambda) else node
    start, stop = (body.lineno, body.col_offset), (body.end_lineno, body.end_col_offset)
    spans = [span for span in code.co_positions() if None not in span and (span[2], span[3]) != (0, 0)]
    return all(start <= (line, column) and (end_line, end) <= stop for line, end_line, column, end in spans)  # type: ignore[operator]


def source_of(function: FunctionType) -> Source | None:
    code = function.__code__
    linecache.checkcache(code.co_filename)
    lines = linecache.getlines(code.co_filename, function.__globals__)
    try:
        nodes = list(_candidates(_parsed("".join(lines)), code))
    except SyntaxError:
        return None
    if len(nodes) > 1:
        nodes = [node for node in nodes if _covers(node, code)][-1:]
    if not nodes:
        return None
    cells = dict(zip(code.co_freevars, function.__closure__ or ()))
    is_library = not is_users(function) or GENERATED_MARK in function.__globals__
    return Source(nodes[0], Path(code.co_filename).name, lines, function.__globals__, cells, is_library)


@functools.cache
def _is_installed(file: str) -> bool:
    path = Path(file).resolve()
    folders = [Path(sysconfig.get_path("stdlib")).resolve(), LIBRARY_FOLDER.parent.parent]
    in_packages = not {"site-packages", "dist-packages"}.isdisjoint(path.parts)
    return in_packages or file.startswith("<frozen") or any(path.is_relative_to(folder) for folder in folders)


def is_ours(thing: Any) -> bool:
    """Whether a function or class belongs to the tracer's library."""
    return (getattr(thing, "__module__", None) or "").startswith("adgen.tracing.library")


def is_users(thing: Any) -> bool:
    """Whether a function, class or module is the user's own, which a generated module must not import."""
    if isinstance(thing, FunctionType):
        return not _is_installed(thing.__code__.co_filename)
    name = thing.__name__ if inspect.ismodule(thing) else getattr(thing, "__module__", None)
    if name is None:
        return False
    module = thing if inspect.ismodule(thing) else sys.modules.get(name)
    file = getattr(module, "__file__", None)
    return not _is_installed(file) if file else module is None or name == "__main__"

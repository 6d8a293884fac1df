"""Operations' spellings as syntax trees, so that operands go in with just the parentheses that they need."""

import ast
import functools
import math
import re
from collections.abc import Callable
from typing import Any

PLACEHOLDER = re.compile(r"_r?\d+")


@functools.lru_cache(maxsize=8192)
def parsed(source: str) -> tuple[list[ast.stmt], frozenset[str], frozenset[str]]:
    """A spelling's statements, the names that it binds itself, and the globals that it reads."""
    body = ast.parse(source).body
    bound: set[str] = set()
    read: set[str] = set()
    for node in (part for statement in body for part in ast.walk(statement)):
        if isinstance(node, ast.Name) and not PLACEHOLDER.fullmatch(node.id):
            (read if isinstance(node.ctx, ast.Load) else bound).add(node.id)
        elif isinstance(node, ast.arg):
            bound.add(node.arg)
        elif isinstance(node, ast.FunctionDef | ast.ExceptHandler) and node.name:
            bound.add(node.name)
        elif isinstance(node, ast.alias):
            bound.add(node.asname or node.name)
    return body, frozenset(bound), frozenset(read - bound)


def substituted(node: Any, replace: Callable[[str], ast.expr]) -> Any:
    """A copy of a tree, with each name replaced."""
    if isinstance(node, ast.Name):
        return replace(node.id)
    if isinstance(node, list):
        return [substituted(item, replace) for item in node]
    if not isinstance(node, ast.AST) or isinstance(node, ast.Constant) or not node._fields:
        return node
    fields = {name: substituted(getattr(node, name, None), replace) for name in node._fields}
    for kind, field in ((ast.arg, "arg"), (ast.FunctionDef, "name"), (ast.ExceptHandler, "name")):
        if isinstance(node, kind) and fields[field]:
            fields[field] = ast.unparse(replace(fields[field]))
    if isinstance(node, ast.alias) and "." not in node.name:
        renamed = ast.unparse(replace(node.asname or node.name))
        fields["asname"] = renamed if renamed != node.name else None
    if isinstance(node, ast.Call) and _items_of_array(made := ast.Call(**fields)):
        fields["args"] = [ast.List([_items_of_array(row) or row for row in made.args[0].elts])]  # type: ignore[attr-defined]
    return ast.copy_location(type(node)(**fields), node)


def _items_of_array(node: ast.expr) -> ast.List | None:
    """The list in np.array([...]), which inside another such list needs no call."""
    is_array = isinstance(node, ast.Call) and getattr(node.func, "attr", None) == "array" and not node.keywords
    items = node.args[0] if is_array and isinstance(node, ast.Call) and len(node.args) == 1 else None
    is_numpy = items and getattr(node.func.value, "id", None) == "np"  # type: ignore[attr-defined]
    return items if is_numpy and isinstance(items, ast.List) else None


def number(value: float, numpy: str) -> ast.expr:
    if isinstance(value, float) and math.isnan(value):
        return ast.Attribute(ast.Name(numpy), "nan")
    if value < 0 or (isinstance(value, float) and math.copysign(1, value) < 0):
        return ast.UnaryOp(ast.USub(), number(-value, numpy))
    if isinstance(value, float) and 1e6 <= value < 1e16 and float(f"{value:.0e}") == value:
        return ast.Name(f"{value:.0e}".replace("e+0", "e").replace("e+", "e"))
    return ast.Attribute(ast.Name(numpy), "inf") if value == math.inf else ast.Constant(value)


def negation(test: ast.expr) -> ast.expr:
    is_negative = isinstance(test, ast.UnaryOp) and isinstance(test.op, ast.Not)
    return test.operand if is_negative else ast.UnaryOp(ast.Not(), test)  # type: ignore[attr-defined]

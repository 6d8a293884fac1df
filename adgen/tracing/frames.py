"""The variables of a call, and Python's rules for finding a name."""

from __future__ import annotations

import ast
import builtins
import functools
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from adgen.tape import literal
from adgen.tracing.held import Slot
from adgen.tracing.sources import Source

TRUE, FALSE = literal(True), literal(False)
_SCOPES = (ast.FunctionDef, ast.Lambda, ast.ClassDef)
_COMPREHENSIONS = (ast.ListComp, ast.SetComp, ast.DictComp, ast.GeneratorExp)


def own_nodes(node: ast.AST) -> Iterator[ast.AST]:
    """The syntax under a node, without the bodies of the functions that it defines."""
    for child in ast.iter_child_nodes(node):
        yield child
        if not isinstance(child, _SCOPES):
            yield from own_nodes(child)


@functools.lru_cache(maxsize=2048)
def bound_names(node: ast.AST) -> tuple[str, ...]:
    """The names that a function or a statement binds in its own scope."""
    names: dict[str, None] = {}
    outer: set[str] = set()
    private: set[ast.AST] = set()
    for child in own_nodes(node):
        if isinstance(child, ast.comprehension):
            private.update(ast.walk(child.target))
        elif isinstance(child, ast.Name) and not isinstance(child.ctx, ast.Load) and child not in private:
            names[child.id] = None
        elif isinstance(child, ast.arg):
            names[child.arg] = None
        elif isinstance(child, ast.FunctionDef | ast.ClassDef | ast.ExceptHandler) and child.name:
            names[child.name] = None
        elif isinstance(child, ast.alias):
            names[child.asname or child.name.partition(".")[0]] = None
        elif isinstance(child, ast.Global | ast.Nonlocal):
            outer.update(child.names)
    return tuple(name for name in names if name not in outer)


def free_names(node: ast.AST) -> list[ast.Name]:
    """Where a piece of syntax uses names of the scopes around it."""
    names: dict[ast.Name, None] = {}

    def visit(node: ast.AST, bound: frozenset[str]) -> None:
        if isinstance(node, ast.FunctionDef | ast.Lambda):
            for default in (*node.args.defaults, *filter(None, node.args.kw_defaults)):
                visit(default, bound)
            bound |= set(bound_names(node))
        elif isinstance(node, _COMPREHENSIONS):
            visit(node.generators[0].iter, bound)
            targets = (name for clause in node.generators for name in ast.walk(clause.target))
            bound |= {name.id for name in targets if isinstance(name, ast.Name)}
        elif isinstance(node, ast.Name) and node.id not in bound:
            names[node] = None
        for child in ast.iter_child_nodes(node):
            visit(child, bound)

    visit(node, frozenset())
    return list(names)


@dataclass(eq=False)
class Frame:
    source: Source
    variables: dict[str, Slot]
    parent: Frame | None = None
    is_captured: bool = False  # a closure may read its variables after it returns
    # `running` is false from a return, break or continue until control arrives where that leads.
    running: Slot = field(default_factory=lambda: Slot(TRUE, "running"))
    returned: Slot = field(default_factory=lambda: Slot(FALSE, "returned"))
    result: Slot = field(default_factory=Slot)
    loops: list[Slot] = field(default_factory=list)  # for each open loop: whether it goes on

    def capture(self) -> None:
        self.is_captured = True
        if self.parent:
            self.parent.capture()

    def variable(self, name: str) -> Slot | None:
        return self.variables.get(name) or (self.parent.variable(name) if self.parent else None)

    def outer(self, name: str) -> tuple[Any, Any]:
        """What identifies a closure variable or a global, and its value. Raises KeyError if there is none."""
        if cell := self.source.cells.get(name):
            try:
                return id(cell), cell.cell_contents
            except ValueError:
                raise KeyError(name) from None
        namespace = self.source.globals
        return (id(namespace), name), namespace[name] if name in namespace else vars(builtins)[name]


def new_variables(names: tuple[str, ...] | list[str]) -> dict[str, Slot]:
    return {name: Slot(name=name) for name in names}

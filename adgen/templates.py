"""Access to templates/: Jinja frames, and the helper functions that generated modules carry."""

import ast
import functools
import re
import symtable
from collections.abc import Iterable
from pathlib import Path
from typing import Any

_PACKAGE = Path(__file__).resolve().parent
# A wheel holds the folder inside the package; a checkout holds it beside the package.
FOLDER = next(path for path in (_PACKAGE / "_templates", _PACKAGE.parent / "templates") if path.is_dir())


@functools.cache
def _environment() -> Any:
    import jinja2

    environment = jinja2.Environment(
        autoescape=jinja2.select_autoescape(["html.jinja"]),
        loader=jinja2.FileSystemLoader(FOLDER),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "ensure_ascii": False}
    return environment


def render(template: str, /, **context: Any) -> str:
    return _environment().get_template(template).render(**context)


@functools.cache
def helpers() -> dict[str, str]:
    """The source of each function and class in templates/helpers/, by name."""
    sources = {}
    for path in sorted((FOLDER / "helpers").glob("*.py")):
        text = path.read_text(encoding="utf-8")
        lines = text.splitlines()
        for statement in ast.parse(text).body:
            if isinstance(statement, ast.FunctionDef | ast.ClassDef):
                sources[statement.name] = "\n".join(lines[statement.lineno - 1 : statement.end_lineno])
    return sources


@functools.lru_cache(maxsize=4096)
def names_in(source: str) -> frozenset[str]:
    return frozenset(node.id for node in ast.walk(ast.parse(source)) if isinstance(node, ast.Name))


def helpers_for(names: Iterable[str]) -> list[str]:
    """The sources of the helpers among `names`, and of those that they call."""
    known = helpers()
    needed: set[str] = set()
    pending = [name for name in names if name in known]
    while pending:
        if (name := pending.pop()) not in needed:
            needed.add(name)
            pending.extend(names_in(known[name]) & known.keys())
    return [source for name, source in known.items() if name in needed]


def imports_and_code(name: str) -> tuple[list[str], str]:
    """A Python file of templates/ as its imports, one name each, and what follows them."""
    text = (FOLDER / name).read_text(encoding="utf-8")
    imports = [node for node in ast.parse(text).body if isinstance(node, ast.Import | ast.ImportFrom)]
    lines = [
        f"{f'from {node.module} ' if isinstance(node, ast.ImportFrom) else ''}import {ast.unparse(alias)}"
        for node in imports
        for alias in node.names
        if getattr(node, "module", None) not in ("__future__", "loader", "kernels")
    ]
    return lines, "\n".join(text.splitlines()[imports[-1].end_lineno :]).strip("\n") + "\n"


@functools.cache
def defined_names() -> frozenset[str]:
    """The globals of the helpers and of the code that calls kernels."""
    tables = [
        symtable.symtable((FOLDER / name).read_text(encoding="utf-8"), name, "exec")
        for name in ("loader.py", "kernels.py", "supernodal.py")
    ]
    return frozenset([*helpers(), *(name for table in tables for name in table.get_identifiers())])


def runtime_for(code: str) -> list[str]:
    """The files of templates/runtime/ that C code needs. Each may use those before it."""
    needed: list[str] = []
    used = set(re.findall(r"\w+", code))
    for path in sorted((FOLDER / "runtime").glob("*.h"), reverse=True):
        text = path.read_text(encoding="utf-8")
        defined = re.findall(r"^(?:static (?:inline|ONCE) [\w *]*?|#define )(\w+)\(", text, re.MULTILINE)
        if not used.isdisjoint(defined):
            needed.insert(0, text)
            used.update(re.findall(r"\w+", re.sub(r"/\*.*?\*/", "", text, flags=re.DOTALL)))
    return needed


def supernodal_source() -> str:
    """The C form of the sparse routines, as the last section of a module's C file."""
    parts = [path.read_text(encoding="utf-8") for path in sorted((FOLDER / "supernodal").glob("*.c"))]
    return "\n".join(["\n#ifdef SUPERNODAL", *parts, "#endif\n"])

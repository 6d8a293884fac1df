"""The import lines of a generated file, from the names that it reads."""

import re
import symtable
import sys
from collections.abc import Iterable

from adgen.ops.evaluate import MODULES

_KNOWN = {
    "Any": "from typing import Any",
    "ArrayLike": "from numpy.typing import ArrayLike",
    "Callable": "from collections.abc import Callable",
    "Iterator": "from collections.abc import Iterator",
    "Path": "from pathlib import Path",
    "SimpleNamespace": "from types import SimpleNamespace",
    "np": "import numpy as np",
    **{name: f"import {name}" for name in ("copy", "ctypes", "functools", "math", "os", "runpy", "warnings")},
    **{name: f"from scipy import {name}" for name, module in MODULES.items() if module.startswith("scipy.")},
}


def globals_read(source: str) -> set[str]:
    def visit(table: symtable.SymbolTable) -> set[str]:
        own = {symbol.get_name() for symbol in table.get_symbols() if symbol.is_referenced() and symbol.is_global()}
        return own.union(*map(visit, table.get_children()))

    return visit(symtable.symtable(source, "<module>", "exec"))


def import_blocks(source: str, others: Iterable[str]) -> list[list[str]]:
    """What the source needs, with the other lines: the standard library's and then the rest, in isort's order."""
    lines: set[str] = set()
    merged: dict[str, set[str]] = {}
    for line in (*others, *(_KNOWN[name] for name in globals_read(source) & _KNOWN.keys())):
        if match := re.fullmatch(r"from (\S+) import (\w+)", line):
            merged.setdefault(match[1], set()).add(match[2])
        else:
            lines.add(line)
    lines |= {f"from {module} import {', '.join(sorted(names))}" for module, names in merged.items()}
    ordered = sorted(lines, key=lambda line: (line.startswith("from"), line.split()[1].lower(), line))
    standard = [line for line in ordered if line.split()[1].partition(".")[0] in sys.stdlib_module_names]
    return [standard, [line for line in ordered if line not in standard]]

"""The lines that open a generated module: where it came from, and how to make it again."""

import hashlib
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Any

from adgen.text import one_line


def header_lines(function: Callable[..., Any], name: str, source: Path | None, command: str | None) -> list[str]:
    if source:
        where, content = source.name, source.read_bytes()
    else:
        try:
            plain = getattr(function, "func", function)
            where, content = Path(inspect.getsourcefile(plain) or "").name, inspect.getsource(plain).encode()
        except (OSError, TypeError):
            where, content = "", b""
    origin = (
        f"Source: {name} in {where}, SHA-256 {hashlib.sha256(content).hexdigest()}" if content else f"Source: {name}"
    )
    return [
        one_line(origin),
        one_line(f"To generate it again: {command or f'adgen.compile({name}, *example).save(path)'}"),
    ]

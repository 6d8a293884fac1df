"""Write docs/supported.md from the tracer's registry."""

import importlib
import textwrap
from collections import defaultdict
from pathlib import Path

from adgen.tracing import library
from adgen.tracing.attributes import ARRAY_METHODS

PAGE = Path(__file__).with_name("supported.md")
INTRODUCTION = """# Supported functions

These may be given values that depend on the parameters. On data alone, any function may be called: see
[What adgen takes](language.md), which also has the limits of some that are listed here. An option that adgen does not
implement is refused, never ignored. `make generated` writes this page from the registry.
"""
_OWN_SECTION = (
    "adgen.sparse",
    "scipy.sparse.linalg",
    "numpy.linalg",
    "numpy.ndarray",
    "numpy.polynomial",
    "numpy.lib",
    "scipy.spatial.distance",
)


def _section_of(name: str) -> str:
    known = next((section for section in _OWN_SECTION if name.startswith(section + ".")), None)
    return known or ".".join(name.split(".")[: 2 if name.startswith("scipy.") else 1])


def _listed(names: set[str]) -> str:
    """`add.outer` and `add.at` as `add` (`at`, `outer`)."""
    members: dict[str, list[str]] = defaultdict(list)
    for name in sorted(names, key=lambda name: (name.lower(), name)):
        owner, _, method = name.partition(".")
        members[owner] += [method] if method else []
    by_methods: dict[tuple[str, ...], list[str]] = defaultdict(list)
    for owner, methods in members.items():
        by_methods[tuple(methods)].append(f"`{owner}`")
    paragraphs = [
        (f"With {', '.join(f'`.{method}`' for method in methods)}: " if methods else "") + ", ".join(owners) + "."
        for methods, owners in sorted(by_methods.items())
    ]
    return "\n\n".join(textwrap.fill(paragraph, 120) for paragraph in paragraphs)


def page() -> str:
    for package in library.FAMILIES:
        importlib.import_module(package)
    library.load()
    sections: dict[str, set[str]] = defaultdict(set)
    for name in library.ENTRIES:
        if "__" not in name:
            sections[_section_of(name)].add(name.removeprefix(_section_of(name) + "."))
    sections["numpy.ndarray"] |= ARRAY_METHODS
    sections["pandas.Series"] = set(library.PANDAS_METHODS)
    return "\n".join(
        [INTRODUCTION, *(f"## {title}\n\n{_listed(names)}\n" for title, names in sorted(sections.items()))]
    )


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")

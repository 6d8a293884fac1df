"""What the commands that fit have in common when they report."""

from collections.abc import Iterable
from typing import Any

import click


def print_notes(notes: Iterable[str]) -> None:
    """On standard error, which leaves standard output to the result."""
    for note in notes:
        click.echo(f"Note: {note}", err=True)


def public_fields(fit: Any) -> dict[str, Any]:
    return {name: value for name, value in vars(fit).items() if not name.startswith("_")}


def draw(fit: Any, path: str | None) -> None:
    if path:
        fit.plot(path)
        click.echo(f"Wrote {path}", err=True)

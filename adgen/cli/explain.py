"""`adgen explain`."""

import contextlib
import sys
from pathlib import Path
from typing import Any

import click

from adgen.cli.options import example_options
from adgen.errors import AdgenError


@click.command("explain")
@example_options
@click.option("--html", metavar="PATH", help="Write one page that steps through it all, in place of the text.")
def explain_command(html: str | None, **options: Any) -> None:
    """Show how the derivatives are computed, step by step.

    This runs FILE. The numbers are those at its example, or at --start.
    """
    from adgen import storage
    from adgen.cli.commands import Request
    from adgen.explain.lesson import FailedCheck, lesson_of

    if html is not None:
        if Path(html).suffix.lower() not in (".html", ".htm"):
            raise AdgenError(f"--html {html}: give a file name that ends in .html")
        storage.require_ours(Path(html))
    with contextlib.chdir(Path.cwd()):  # the user's file may change folder
        found = Request(**options).find()
        for note in found.notes:
            click.echo(note)
        try:
            lesson = lesson_of(found.function, found.example, found.wrt, found.source, is_read=html is not None)
        except FailedCheck as error:
            click.echo(f"Error: {error}\n`adgen check` shows the details.", err=True)
            sys.exit(1)
    if html is None:
        from adgen.explain.terminal import text_of

        click.echo(text_of(lesson))
    else:
        from adgen.explain.page import page_of

        storage.write(Path(html), {Path(html): page_of(lesson, found.notes).encode(errors="xmlcharrefreplace")})
        click.echo(f"Wrote {html}")

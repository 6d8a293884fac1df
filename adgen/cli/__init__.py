"""The command line. Commands import what they need when they run, so that --help is instant."""

import dataclasses
import io
import sys
from pathlib import Path
from typing import Any

import click

from adgen.cli.arma import arma_command
from adgen.cli.arx import arx_command
from adgen.cli.explain import explain_command
from adgen.cli.fit import fit_command
from adgen.cli.mixed import mixed_command
from adgen.cli.options import function_options
from adgen.errors import AdgenError
from adgen.version import __version__

__all__ = ["main"]


class _Group(click.Group):
    def invoke(self, ctx: click.Context) -> Any:
        for stream in (sys.stdout, sys.stderr):
            if isinstance(stream, io.TextIOWrapper):  # the user's names need not fit the terminal's encoding
                stream.reconfigure(errors="backslashreplace")
        try:
            return super().invoke(ctx)
        except AdgenError as error:
            if error.origin and Path(error.origin.file).is_relative_to(Path.cwd()):
                file = Path(error.origin.file).relative_to(Path.cwd())
                error.origin = dataclasses.replace(error.origin, file=str(file))
            # Not through Rich, which would wrap file.py:LINE.
            click.echo(str(error) if error.origin else f"Error: {error}", err=True)
            ctx.exit(2)


@click.group(cls=_Group, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, message="adgen %(version)s")
def main() -> None:
    """Exact gradients and Hessians for plain NumPy likelihoods, as readable source code."""


@main.command("compile")
@function_options
@click.option("-o", "--output", metavar="PATH", help="The module to write.  [default: generated/<stem>_ad.py]")
def compile_command(output: str | None, **options: Any) -> None:
    """Write a module with a function's derivatives.

    This runs FILE. The module is checked against the original before anything is written.
    """
    from adgen.cli import commands

    sys.exit(commands.compile_file(commands.Request(**options), output))


@main.command("check")
@function_options
def check_command(**options: Any) -> None:
    """Compare generated derivatives with finite differences.

    This runs FILE, and writes nothing.
    """
    from adgen.cli import commands

    sys.exit(commands.check_file(commands.Request(**options)))


main.add_command(explain_command)
main.add_command(fit_command)
main.add_command(mixed_command)
main.add_command(arma_command)
main.add_command(arx_command)

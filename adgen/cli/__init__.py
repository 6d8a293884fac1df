"""The command line. Commands import what they need when they run, so that --help is instant."""

import dataclasses
import io
import math
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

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


def _names(ctx: click.Context, option: click.Parameter, text: str | None) -> tuple[str, ...] | None:
    if text is None:
        return None
    names = tuple(name.strip() for name in text.split(","))
    if not all(name.isidentifier() for name in names) or len(set(names)) < len(names):
        raise click.BadParameter(f"{text!r} is not a list of different argument names, such as beta,sigma")
    return names


def _numbers(ctx: click.Context, option: click.Parameter, text: str | None) -> tuple[float, ...] | None:
    if text is None:
        return None
    try:
        numbers = tuple(float(word) for word in text.strip("[]() ").replace("\N{MINUS SIGN}", "-").split(","))
        if all(map(math.isfinite, numbers)):
            return numbers
    except ValueError:
        pass
    raise click.BadParameter(f"{text!r} is not a list of finite numbers, such as 1,0.5")


def _assignments(ctx: click.Context, option: click.Parameter, texts: tuple[str, ...]) -> tuple[tuple[str, str], ...]:
    values: dict[str, str] = {}
    for text in texts:
        name, _, value = map(str.strip, text.partition("="))
        if not name.isidentifier() or not value.strip(", "):
            raise click.BadParameter(f"{text!r} is not an argument and its columns, such as y=flow or X=1,age,dose")
        if name in values:
            raise click.BadParameter(f"{name} is given twice. List its columns together, as in {name}=age,dose")
        values[name] = value
    return tuple(values.items())


def _choice(name: str, choices: list[str], text: str) -> Callable:
    return click.option(name, type=click.Choice(choices), default=choices[0], show_default=True, help=text)


def _table_options(command: Callable) -> Callable:
    """The keywords of `read_table`."""
    options = [
        click.option("--encoding", metavar="NAME", help="The table's encoding, such as cp1252, if it is not Unicode."),
        click.option("--decimal", metavar="point|comma", help="The table's decimal mark, if it is ambiguous."),
        click.option("--sheet", metavar="NAME", help="The workbook's sheet, by name or by number from 1."),
    ]
    for option in reversed(options):
        command = option(command)
    return command


def _function_options(command: Callable) -> Callable:
    options: list[Callable] = [
        click.argument("target", metavar="FILE[:NAME]"),
        _choice("--mode", ["auto", "reverse", "forward"], "How to differentiate."),
        _choice("--backend", ["auto", "numpy", "c"], "auto is C where a compiler is found."),
        click.option("--wrt", metavar="A,B", callback=_names, help="Arguments to differentiate by, if not the first."),
        click.option("--start", metavar="1,0.5", callback=_numbers, help="Parameter values to trace and check at."),
        click.option("--data", metavar="TABLE", help="CSV, TSV or .xlsx. Columns go to arguments of the same name."),
        click.option(
            "--arg",
            metavar="X=1,age,dose",
            multiple=True,
            callback=_assignments,
            help="An argument from a column, a number, or several as a matrix. Repeatable.",
        ),
        _table_options,
        _choice("--cholesky", ["blocked", "smith"], "The form of the Cholesky adjoint."),
    ]
    for option in reversed(options):
        command = option(command)
    return command


@click.group(cls=_Group, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, message="adgen %(version)s")
def main() -> None:
    """Exact gradients and Hessians for plain NumPy likelihoods, as readable source code."""


@main.command("compile")
@_function_options
@click.option("-o", "--output", metavar="PATH", help="The module to write.  [default: generated/<stem>_ad.py]")
def compile_command(output: str | None, **options: Any) -> None:
    """Write a module with a function's derivatives.

    This runs FILE. The module is checked against the original before anything is written.
    """
    from adgen.cli import commands

    sys.exit(commands.compile_file(commands.Request(**options), output))


@main.command("check")
@_function_options
def check_command(**options: Any) -> None:
    """Compare generated derivatives with finite differences.

    This runs FILE, and writes nothing.
    """
    from adgen.cli import commands

    sys.exit(commands.check_file(commands.Request(**options)))

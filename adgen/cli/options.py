"""Options that several commands share."""

import math
from collections.abc import Callable, Sequence

import click


def argument_names(ctx: click.Context, option: click.Parameter, text: str | None) -> tuple[str, ...] | None:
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


def choice(name: str, choices: list[str], text: str) -> Callable:
    return click.option(name, type=click.Choice(choices), default=choices[0], show_default=True, help=text)


def with_options(options: Sequence[Callable], command: Callable) -> Callable:
    for option in reversed(options):
        command = option(command)
    return command


def table_options(command: Callable) -> Callable:
    """The keywords of `read_table`."""
    options = [
        click.option("--encoding", metavar="NAME", help="The table's encoding, such as cp1252, if it is not Unicode."),
        click.option("--decimal", metavar="point|comma", help="The table's decimal mark, if it is ambiguous."),
        click.option("--sheet", metavar="NAME", help="The workbook's sheet, by name or by number from 1."),
    ]
    return with_options(options, command)


def example_options(command: Callable) -> Callable:
    """Which function, and which arguments."""
    options: list[Callable] = [
        click.argument("target", metavar="FILE[:NAME]"),
        click.option(
            "--wrt", metavar="A,B", callback=argument_names, help="Arguments to differentiate by, if not the first."
        ),
        click.option("--start", metavar="1,0.5", callback=_numbers, help="Parameter values to trace and check at."),
        click.option("--data", metavar="TABLE", help="CSV, TSV or .xlsx. Columns go to arguments of the same name."),
        click.option(
            "--arg",
            metavar="X=1,age,dose",
            multiple=True,
            callback=_assignments,
            help="An argument from a column, a number, or several as a matrix. Repeatable.",
        ),
        table_options,
    ]
    return with_options(options, command)


def function_options(command: Callable) -> Callable:
    options: list[Callable] = [
        choice("--mode", ["auto", "reverse", "forward"], "How to differentiate."),
        choice("--backend", ["auto", "numpy", "c"], "auto is C where a compiler is found."),
        example_options,
        choice("--cholesky", ["blocked", "smith"], "The form of the Cholesky adjoint."),
    ]
    return with_options(options, command)


json_option = click.option("--json", "as_json", is_flag=True, help="Print one JSON object in place of the table.")
plot_option = click.option("--plot", metavar="PATH", help="Draw the fit to a .png, .svg or .pdf file.")

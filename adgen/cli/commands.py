"""What `compile` and `check` do and print. Each returns its exit status."""

import contextlib
import dataclasses
import keyword
import os
import re
import shlex
from pathlib import Path
from typing import TYPE_CHECKING

import click

from adgen import storage
from adgen.check import FAILED, INCONCLUSIVE, OK, Report, check
from adgen.cli.finding import Found, find, split_target
from adgen.errors import AdgenError
from adgen.isolation import copied, quietly

if TYPE_CHECKING:
    from adgen.compiler import Generated


@dataclasses.dataclass(frozen=True)
class Request:
    target: str
    mode: str = "auto"
    backend: str = "auto"
    wrt: tuple[str, ...] | None = None
    start: tuple[float, ...] | None = None
    cholesky: str = "blocked"
    data: str | None = None
    arg: tuple[tuple[str, str], ...] = ()
    encoding: str | None = None
    decimal: str | None = None
    sheet: str | None = None

    def find(self) -> Found:
        """The function and its arguments. This runs the user's file, which may change folder."""
        table = None
        if self.data is not None:
            from adgen.tables import read_table

            table = read_table(self.data, encoding=self.encoding, decimal=self.decimal, sheet=self.sheet)
        elif self.encoding or self.decimal or self.sheet:
            raise AdgenError("--encoding, --decimal and --sheet describe a table", remedy="Give it with --data TABLE.")
        return find(self.target, self.wrt, self.start, table, dict(self.arg))

    def command(self, output: Path | None = None) -> str:
        """The command to regenerate. It has no absolute path, so that equal input gives equal bytes on any machine."""
        path, name = split_target(self.target)
        words = ["adgen", "compile", _portable(path) + (f":{name}" if name else "")]
        for field in dataclasses.fields(self)[1:]:
            if (value := getattr(self, field.name)) == field.default:
                continue
            if field.name == "arg":
                words += [word for pair in value for word in ("--arg", "=".join(pair))]
            elif field.name == "data":
                words += ["--data", _portable(Path(value))]
            else:
                words += [f"--{field.name}", ",".join(map(str, value)) if isinstance(value, tuple) else value]
        if output and Path(_portable(output)) != _output_path(path, None):
            words += ["-o", _portable(output)]
        return shlex.join(words)


def _portable(path: Path) -> str:
    if path.is_absolute():
        path = path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else Path(path.name)
    return ("./" if path.as_posix().startswith("-") else "") + path.as_posix()


def compile_file(request: Request, output: str | None) -> int:
    path = _output_path(split_target(request.target)[0], output)
    generated, report = _generate_and_check(request, thorough=False, output=path)
    if not report.passed:
        click.echo(f"Error: {report.failure}\nNothing was written. `adgen check` shows the details.", err=True)
        return 1
    storage.save(generated.files, path)
    _print_notices(generated)
    for row in report.rows:
        if row.status == INCONCLUSIVE:
            click.echo(f"Note: the check of {row.name} is inconclusive: {row.note}.")
    sides = [path.with_suffix(suffix).name for suffix in sorted(generated.files) if suffix != ".py"]
    click.echo(f"Wrote {path}" + (f" (with {', '.join(sides)})" if sides else ""))
    click.echo(_how_to_import(path))
    return 0


def check_file(request: Request) -> int:
    generated, report = _generate_and_check(request, thorough=True)
    _print_notices(generated)
    _print_table(report)
    if not report.passed:
        click.echo(f"Error: {report.failure}", err=True)
        return 1
    unsettled = any(row.status == INCONCLUSIVE for row in report.rows)
    click.echo("No check failed. Other values (--start) may settle the rest." if unsettled else "All checks passed.")
    return 0


def _generate_and_check(request: Request, thorough: bool, output: Path | None = None) -> tuple["Generated", Report]:
    command = request.command(output)
    with contextlib.chdir(Path.cwd()):  # the user's file may change folder
        found = request.find()
        for note in found.notes:
            click.echo(note)

        from adgen.compiler import generate

        with quietly():
            generated = generate(
                found.function,
                tuple(map(copied, found.example)),
                mode=request.mode,
                backend=request.backend,
                wrt=found.wrt,
                cholesky=request.cholesky,
                source=found.source,
                command=command,
            )
            module = storage.load(generated.files)
        return generated, check(module, found.function, found.example, generated.wrt, generated.is_vector, thorough)


def _output_path(source: Path, output: str | None) -> Path:
    stem = "".join(letter if f"_{letter}".isidentifier() else "_" for letter in source.stem)
    name = re.sub(r"^(?=\d)", "_", stem) + "_ad.py"
    if output is None:
        return Path("generated", name)
    if output.endswith(("/", os.sep)) or os.path.isdir(output):
        return Path(output, name)
    if Path(output).suffix != ".py":
        raise AdgenError(f"-o {output}: give a file name that ends in .py, or a folder that ends in /")
    return Path(output)


def _how_to_import(path: Path) -> str:
    def importable(name: str) -> bool:
        return name.isidentifier() and not keyword.iskeyword(name)

    if path.is_relative_to(Path.cwd()):
        path = path.relative_to(Path.cwd())
    if not importable(path.stem):
        return f"Python cannot import the name {path.stem}: choose one of letters, digits and _ with -o."
    if all(map(importable, path.parent.parts)):
        package = f"from {'.'.join(path.parent.parts)} " if path.parent.parts else ""
        return f"Import it with:\n    {package}import {path.stem}"
    return f"Import it with:\n    import sys; sys.path.append({str(path.parent)!r})\n    import {path.stem}"


def _print_notices(generated: "Generated") -> None:
    for notice in generated.notices:
        click.echo(f"Note: {notice}")
    if generated.frozen:
        click.echo(f"Frozen at their present values: {', '.join(generated.frozen)}")


def _print_table(report: Report) -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Column, Table
    from rich.text import Text

    columns = [Column("Function", overflow="fold"), Column("Relative error", justify="right"), Column("Result")]
    table = Table(*columns, box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    colours = {OK: "green", INCONCLUSIVE: "yellow", FAILED: "bold red"}
    for row in report.rows:
        # Text, since Rich would read the brackets in a plain string as markup.
        result = Text.assemble((row.status, colours[row.status]), f": {row.note}" if row.note else "")
        table.add_row(Text(row.name), "" if row.error is None else f"{row.error:.1e}", result)
    Console().print(table)

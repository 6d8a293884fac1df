"""`adgen arma`."""

import re
import sys
import warnings
from typing import Any

import click

from adgen.cli.options import json_option, plot_option, table_options
from adgen.errors import AdgenError


def _order(ctx: click.Context, option: click.Parameter, text: str) -> tuple[int, int]:
    if not (match := re.fullmatch(r"\s*(\d{1,9})\s*,\s*(\d{1,9})\s*", text.strip("()[] "))):
        raise click.BadParameter(f"{text!r} is not two whole numbers from 0, such as 2,1")
    return int(match[1]), int(match[2])


@click.command("arma")
@click.argument("path", metavar="TABLE")
@click.option("--y", metavar="COLUMN", required=True, help="The series, in the order of the rows.")
@click.option("--x", metavar="A,B", multiple=True, help="The regressors.")
@click.option("--order", metavar="P,Q", required=True, callback=_order, help="The AR and MA orders.")
@click.option("--no-intercept", is_flag=True, help="Leave out the constant.")
@click.option("--select", type=click.Choice(["aic", "bic"]), help="Choose among all orders up to --order.")
@click.option("--starts", type=click.IntRange(0), default=0, help="Add this many starts to the search.")
@click.option("--forecast", metavar="STEPS", type=click.IntRange(1), help="With --x, these are the table's last rows.")
@table_options
@json_option
@plot_option
def arma_command(**options: Any) -> None:
    """Fit a regression with ARMA errors by exact maximum likelihood.

    TABLE is CSV, TSV or .xlsx. An empty cell is a missing value.
    """
    from adgen import models, plotting, reporting

    if options["plot"]:
        plotting.prepare(options["plot"])
    y, X, future = _data(options)
    settings = {name: options[name] for name in ("order", "select", "starts")}
    with warnings.catch_warnings(record=True, action="always") as caught:
        fit = models.arma(y, X, intercept=not options["no_intercept"], **settings)
    for warning in caught or ():
        click.echo(f"Warning: {warning.message}", err=True)
    forecast = fit.predict(options["forecast"], future) if options["forecast"] else None
    click.echo(reporting.strict_json(_fields(fit, forecast)) if options["as_json"] else _text(fit, forecast))
    if options["plot"]:
        fit.plot(options["plot"])
        click.echo(f"Wrote {options['plot']}", err=True)
    sys.exit(0 if fit.success else 1)


def _data(options: dict[str, Any]) -> tuple[Any, Any, Any]:
    """The series, its regressors, and those of the forecast."""
    import pandas as pd

    from adgen.tables import read_table

    table = read_table(options["path"], **{name: options[name] for name in ("encoding", "decimal", "sheet")})
    words = [word for text in options["x"] for word in ([text] if text in table else text.split(","))]
    columns = [pd.Series(table.numbers(word), name=table.resolve(word)) for word in (options["y"], *words)]
    for note in table.notes:
        click.echo(f"Note: {note}", err=True)
    y, X = columns[0], pd.concat(columns[1:], axis=1) if words else None
    if X is None or not (steps := options["forecast"]):
        return y, X, None
    if y.iloc[-steps:].notna().any():
        remedy = f"End the table with {steps} rows that have the regressors, and leave {y.name} empty in them."
        raise AdgenError("a forecast needs the future values of the regressors", remedy=remedy)
    return y.iloc[:-steps], X.iloc[:-steps], X.iloc[-steps:]


def _fields(fit: Any, forecast: Any) -> dict[str, Any]:
    fields = {name: value for name, value in vars(fit).items() if not name.startswith("_")}
    tables = {"selection": fit.selection, "forecast": forecast}
    fields |= {name: None if table is None else table.to_dict("list") for name, table in tables.items()}
    return fields | {"ljung_box": fit.ljung_box._asdict()}


def _text(fit: Any, forecast: Any) -> str:
    from adgen import reporting

    if forecast is None:
        return fit.summary()
    rows = [[str(step), *map(reporting.number, row)] for step, row in enumerate(forecast.to_numpy(), 1)]
    return f"{fit.summary()}\n\nForecast, with 95% intervals:\n{reporting.columns([['step', *forecast], *rows])}"

"""What the commands for time series share: their options, their table and their output."""

import sys
import warnings
from collections.abc import Callable
from typing import Any

import click

from adgen.cli.options import json_option, plot_option, table_options, with_options
from adgen.cli.output import draw, print_notes, public_fields
from adgen.errors import AdgenError


def series_options(command: Callable) -> Callable:
    """Those that `fit_series` reads."""
    ahead = "Forecast this far. With --x, the table ends in as many rows that leave the series empty."
    options: list[Callable] = [
        click.argument("path", metavar="TABLE"),
        click.option("--y", metavar="COLUMN", required=True, help="The series, in the order of the rows."),
        click.option("--x", metavar="A,B", multiple=True, help="The regressors."),
        click.option("--forecast", metavar="STEPS", type=click.IntRange(1), help=ahead),
        table_options,
        json_option,
        plot_option,
    ]
    return with_options(options, command)


def fit_series(model: Callable[[Any, Any], Any], options: dict[str, Any]) -> None:
    """Print the result of `model(y, X)`, and exit with its verdict."""
    from adgen import plotting, reporting

    if options["plot"]:
        plotting.prepare(options["plot"])
    y, X, future = _data(options)
    with warnings.catch_warnings(record=True, action="always") as caught:
        fit = model(y, X)
    for warning in caught or ():
        click.echo(f"Warning: {warning.message}", err=True)
    forecast = fit.predict(options["forecast"], future) if options["forecast"] else None
    click.echo(reporting.strict_json(_fields(fit, forecast)) if options["as_json"] else _text(fit, forecast))
    draw(fit, options["plot"])
    sys.exit(0 if fit.success else 1)


def _data(options: dict[str, Any]) -> tuple[Any, Any, Any]:
    """The series, its regressors, and those of the forecast."""
    import pandas as pd

    from adgen.tables import read_table

    table = read_table(options["path"], **{name: options[name] for name in ("encoding", "decimal", "sheet")})
    words = [word for text in options["x"] for word in ([text] if text in table else text.split(","))]
    columns = [pd.Series(table.numbers(word), name=table.resolve(word)) for word in (options["y"], *words)]
    print_notes(table.notes)
    y, X = columns[0], pd.concat(columns[1:], axis=1) if words else None
    if X is None or not (steps := options["forecast"]):
        return y, X, None
    if y.iloc[-steps:].notna().any():
        remedy = f"End the table with {steps} rows that have the regressors, and leave {y.name} empty in them."
        raise AdgenError("a forecast needs the future values of the regressors", remedy=remedy)
    return y.iloc[:-steps], X.iloc[:-steps], X.iloc[-steps:]


def _fields(fit: Any, forecast: Any) -> dict[str, Any]:
    """The public attributes. A table becomes an object with a list for each column."""
    import pandas as pd

    fields = public_fields(fit)
    fields |= {"ljung_box": fit.ljung_box._asdict(), "forecast": forecast}
    return {name: value.to_dict("list") if isinstance(value, pd.DataFrame) else value for name, value in fields.items()}


def _text(fit: Any, forecast: Any) -> str:
    from adgen import reporting

    if forecast is None:
        return fit.summary()
    rows = [[str(step), *map(reporting.number, row)] for step, row in enumerate(forecast.to_numpy(), 1)]
    return f"{fit.summary()}\n\nForecast, with 95% intervals:\n{reporting.columns([['step', *forecast], *rows])}"

"""`adgen arma`."""

import functools
import re
from typing import Any

import click

from adgen.cli.series import fit_series, series_options


def _order(ctx: click.Context, option: click.Parameter, text: str) -> tuple[int, int]:
    if not (match := re.fullmatch(r"\s*(\d{1,9})\s*,\s*(\d{1,9})\s*", text.strip("()[] "))):
        raise click.BadParameter(f"{text!r} is not two whole numbers from 0, such as 2,1")
    return int(match[1]), int(match[2])


@click.command("arma")
@click.option("--order", metavar="P,Q", required=True, callback=_order, help="The AR and MA orders.")
@click.option("--no-intercept", is_flag=True, help="Leave out the constant.")
@click.option("--select", type=click.Choice(["aic", "bic"]), help="Choose among all orders up to --order.")
@click.option("--starts", type=click.IntRange(0), default=0, help="Add this many starts to the search.")
@series_options
def arma_command(**options: Any) -> None:
    """Fit a regression with ARMA errors by exact maximum likelihood.

    TABLE is CSV, TSV or .xlsx. An empty cell is a missing value.
    """
    from adgen import models

    settings = {name: options[name] for name in ("order", "select", "starts")}
    fit_series(functools.partial(models.arma, intercept=not options["no_intercept"], **settings), options)

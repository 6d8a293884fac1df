"""`adgen arx`."""

from typing import Any

import click

from adgen.cli.series import fit_series, series_options


@click.command("arx")
@click.option("--order", metavar="P", required=True, type=click.IntRange(1), help="The number of lags.")
@click.option("--intercept", is_flag=True, help="Add a constant.")
@click.option("--no-stable", is_flag=True, help="Plain least squares, wherever its poles lie.")
@click.option("--max-modulus", metavar="R", type=float, default=1.0, help="The poles' largest modulus, if below 1.")
@click.option("--seed", metavar="S", type=click.IntRange(0), default=0, help="For the search's random starts.")
@series_options
def arx_command(**options: Any) -> None:
    """Fit an autoregression with inputs, and keep it stable.

    TABLE is CSV, TSV or .xlsx. A row is left out if a value or a lag is missing.
    """
    from adgen import models

    settings = {name: options[name] for name in ("order", "intercept", "max_modulus", "seed")}
    fit_series(lambda y, X: models.arx(y, X, stable=not options["no_stable"], **settings), options)

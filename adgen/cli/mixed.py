"""The options of `adgen mixed`."""

import sys
from typing import Any

import click

from adgen.cli.options import json_option, plot_option, table_options


@click.command("mixed")
@click.argument("table", metavar="TABLE")
@click.argument("formula", metavar="FORMULA")
@click.option("--ml", is_flag=True, help="Maximum likelihood, in place of REML.")
@click.option("--weights", metavar="COLUMN", help="Weights, which divide the residual variance.")
@click.option("--pedigree", metavar="[GROUP=]TABLE", multiple=True, help="Animal, sire and dam, for a group's levels.")
@table_options
@json_option
@plot_option
def mixed_command(**options: Any) -> None:
    """Fit a linear mixed model, such as "y ~ x + (x | g)".

    The formula is lme4's. Rows with a missing value are dropped.
    """
    from adgen.cli.mixed_fitting import fit_table

    sys.exit(fit_table(**options))

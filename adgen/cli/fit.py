"""The options of `adgen fit`."""

import sys
from typing import Any

import click

from adgen.cli.options import choice, function_options, json_option, plot_option

_KINDS = ["nll", "mean-nll", "deviance", "rss"]


@click.command("fit")
@function_options
@click.option("--method", metavar="M", default="auto", show_default=True, help="Such as newton, bfgs or scipy:SLSQP.")
@choice("--line-search", ["auto", "none", "halving", "exact", "soft"], "The step rule.")
@click.option("--least-squares", is_flag=True, help="The function returns residuals, whose squares are summed.")
@click.option("--bounds", metavar="0:1,:,0:", multiple=True, help="LOW:HIGH for each parameter, or NAME=LOW:HIGH.")
@click.option("--fix", metavar="NAME[=VALUE]", multiple=True, help="Parameters to hold, by name or position from 0.")
@click.option("--names", metavar="A,B", help="The parameters' names.  [default: those in the function]")
@click.option("--linear", metavar="A,B", help="Parameters to concentrate out of least squares.")
@click.option("--kind", type=click.Choice(_KINDS), help="What the objective is.  [default: nll; for residuals, rss]")
@click.option("--nobs", type=click.IntRange(1), help="The number of observations, if the function returns one number.")
@click.option("--cov-type", type=click.Choice(["hessian", "gauss", "opg", "sandwich"]), help="The standard errors.")
@click.option("--cluster", metavar="COLUMN", help="A column of --data, for clustered standard errors.")
@choice("--intervals", ["wald", "profile"], "The kind of confidence interval.")
@click.option("--starts", type=click.IntRange(1), default=1, help="Fit from this many starts, and list the optima.")
@click.option("--bootstrap", metavar="N", type=click.IntRange(2), help="Add standard errors from N resamples.")
@click.option("--seed", type=click.IntRange(0), default=0, help="For --starts, --bootstrap and the random search.")
@click.option("--jobs", metavar="N", type=click.IntRange(1), help="Processes for starts, profiles and the bootstrap.")
@click.option("--scheduler", metavar="ADDRESS", help="A Dask scheduler, or its file, in place of --jobs.")
@click.option("--maxiter", type=click.IntRange(0), help="Stop after this many iterations.")
@click.option("--max-time", metavar="SECONDS", type=click.FloatRange(0), help="Stop after this time.")
@click.option("--differences", is_flag=True, help="Use finite differences, for a function that cannot be traced.")
@json_option
@plot_option
def fit_command(**options: Any) -> None:
    """Minimise a function, and print its estimates with standard errors.

    This runs FILE. Ctrl-C stops the fit, and prints the best point so far.
    """
    from adgen.cli.fitting import fit_file

    sys.exit(fit_file(options))

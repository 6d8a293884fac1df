"""The optimizer suite. `docs/fitting.md` describes the arguments, and `docs/methods.md` the methods."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from adgen.optimize.fitting import Fit, Request
from adgen.optimize.results import Result
from adgen.optimize.shards import sharded

__all__ = ["least_squares", "minimize", "sharded"]


def minimize(
    f: Any,
    x0: Any,
    args: Any = (),
    *,
    method: str = "auto",
    bounds: Any = None,
    constraints: Any = (),
    line_search: str = "auto",
    kind: str = "nll",
    nobs: int | None = None,
    names: Sequence[str] | None = None,
    fixed: Any = None,
    cov_type: str | None = None,
    clusters: Any = None,
    constraint_method: str = "auto",
    transform: Callable[..., Any] | None = None,
    information: Callable[..., Any] | None = None,
    derivatives: str = "exact",
    starts: Any = 1,
    seed: int | None = 0,
    executor: Any = None,
    progress: bool | Callable[[int, int], Any] = False,
    maxiter: int | None = None,
    max_time: float | None = None,
    tol: float | None = None,
    callback: Callable[..., Any] | None = None,
    options: Mapping[str, Any] | None = None,
) -> Result:
    """Minimise `f(x, *args)`, a plain function or a generated module, with exact derivatives.

    If `f` returns an array, its entries are the observations' terms, and their sum is minimised. `bounds`,
    `constraints` and `callback` are SciPy's. `kind` says what the objective is: "nll", "mean-nll", "deviance" or "rss".
    The result is SciPy's, with `path`, `verdict`, `stderr`, `cov`, `summary()`, `conf_int()`, `delta()`,
    `lr_test()` and `bootstrap()`. An `executor` or a Dask client shares out the `starts`.
    """
    return Fit(Request(**locals(), is_squares=False)).result()


def least_squares(
    f: Any,
    x0: Any,
    args: Any = (),
    *,
    method: str = "auto",
    bounds: Any = None,
    constraints: Any = (),
    line_search: str = "auto",
    kind: str = "rss",
    nobs: int | None = None,
    names: Sequence[str] | None = None,
    fixed: Any = None,
    linear: Any = None,
    cov_type: str | None = None,
    clusters: Any = None,
    constraint_method: str = "auto",
    transform: Callable[..., Any] | None = None,
    derivatives: str = "exact",
    starts: Any = 1,
    seed: int | None = 0,
    executor: Any = None,
    progress: bool | Callable[[int, int], Any] = False,
    maxiter: int | None = None,
    max_time: float | None = None,
    tol: float | None = None,
    callback: Callable[..., Any] | None = None,
    options: Mapping[str, Any] | None = None,
) -> Result:
    """Minimise the sum of the squares of the residuals `f(x, *args)`. The rest is as for `minimize`.

    `linear` names parameters to concentrate out. For residuals that are divided by their known standard deviations,
    pass kind="deviance".
    """
    return Fit(Request(**locals(), is_squares=True)).result()

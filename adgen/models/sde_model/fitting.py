"""`sde`: from the user's model and data to a result."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy.linalg

from adgen.errors import AdgenError
from adgen.models.options import is_count
from adgen.models.sde_model.equations import Names, equations
from adgen.models.sde_model.filtering import Filter, Filtered
from adgen.models.sde_model.likelihood import Array
from adgen.models.sde_model.records import Records, records
from adgen.models.sde_model.results import SdeResult, number_of
from adgen.models.sde_model.search import Optimum, Search
from adgen.models.series import require_enough, require_independent, require_variation
from adgen.optimize import arguments

_VANISHED = 1e-10  # a variance, as a share of the usual one and of its start


def sde(
    y: Any,
    t: Any,
    *,
    drift: Any,
    diffusion: Any,
    start: Any = None,
    observe: Any = None,
    noise: Any = None,
    initial: Any = None,
    initial_sd: Any = None,
    states: int | None = None,
    inputs: Any = None,
    hold: str = "constant",
    series: Any = None,
    fixed: Any = None,
    bounds: Any = None,
    prior: Any = None,
    tol: float = 1e-3,
    maxiter: int = 300,
) -> SdeResult:
    """Fit dx = drift dt + diffusion dW, observed at the times `t` as y = observe + noise e, by its Kalman filter.

        sde(y, t, drift=lambda x, rate, mean: rate * (mean - x), diffusion="sigma",
            start={"rate": 1, "mean": 0, "sigma": 1})

    Each part of the model is a function, a parameter's name, numbers, or a list of these. A function's arguments are
    found by name: the state `x`, the time `t`, the inputs `u` or one of their columns, and the parameters in `start`
    and `fixed`. `diffusion`, `noise` and `initial_sd` are standard deviations, or a matrix G of the covariance G G'.
    With every parameter fixed, this evaluates the likelihood. `docs/sde.md` has the rest.
    """
    data, tol = records(y, t, inputs, series), arguments.positive("tol", tol)
    maxiter = arguments.positive("maxiter", maxiter, is_whole=True)
    names, theta, is_fixed = _parameters(start, fixed)
    box = arguments.bounds_of(bounds, names, False)
    theta = np.where(is_fixed, theta, np.clip(theta, *box))
    if states is not None and not (is_count(states) and states > 0):
        raise AdgenError(f"states must be the number of states, not {states!r:.40}")
    hold, row = arguments.choice("hold", hold, ("constant", "linear")), np.argmin(np.isnan(data.y).all(axis=1))
    parts = dict(drift=drift, diffusion=diffusion, observe=observe, noise=noise, initial=initial, initial_sd=initial_sd)
    known = Names(names, data.inputs)
    kalman = Filter(equations(parts, known, theta, (data.t[row], data.u[row], data.y[row]), states, hold), data)
    search = Search(kalman, names, is_fixed, box, _prior(prior, names), tol, maxiter)
    if not is_fixed.all():
        _require_information(data, kalman.is_counted, int(np.sum(~is_fixed)))
    steps = search.rough_steps(theta)
    at_start = kalman.run(theta, steps)
    _require_finite(kalman, at_start)
    if not is_fixed.all():
        search.require_slope(theta, steps)
    optimum = search.best(theta, steps, known.are_spreads)
    remark = _collinear_inputs(data) if optimum.result.unidentified else ""
    return SdeResult(search, optimum, remark, _has_collapsed(kalman, optimum, at_start))


def _by_name(what: str, given: Any) -> dict[Any, Any]:
    if given is not None and not hasattr(given, "items"):
        raise AdgenError(f"{what} must be a dict by the parameters' names, not {given!r:.60}")
    return {} if given is None else dict(given.items())


def _parameters(start: Any, fixed: Any) -> tuple[list[str], Array, Array]:
    """Their names, their first values and which are fixed. `fixed` has values, or names from `start`."""
    held = _by_name("fixed", fixed) if hasattr(fixed, "items") else {}
    values = _by_name("start", start) | held
    if not values or not all(isinstance(name, str) for name in values):
        raise AdgenError("the parameters need names and first values", remedy='Give start={"rate": 1.0, ...}.')
    theta = np.array([number_of(name, value) for name, value in values.items()])
    return list(values), theta, arguments.selection(list(held) or fixed, list(values))


def _prior(prior: Mapping[Any, Any] | None, names: list[str]) -> tuple[Array, Array]:
    """Its mean, and a root of its precision, with zeros for the parameters that have none."""
    mean, root = np.zeros(len(names)), np.zeros((len(names), len(names)))
    for key, given in _by_name("prior", prior).items():
        is_joint = isinstance(key, tuple)
        at = [arguments.position(name, names) for name in (key if is_joint else [key])]
        if root[at].any() or len(set(at)) < len(at):
            raise AdgenError(f"the prior of {key} names a parameter that has one already")
        try:
            centre, spread = (np.asarray_chkfinite(part, float) for part in given)
            covariance = spread if is_joint else np.reshape(spread * abs(spread), (1, 1))
            if covariance.shape != (len(at), len(at)) or not np.allclose(covariance, covariance.T, atol=0):
                raise ValueError
            mean[at] = centre
            root[np.ix_(at, at)] = scipy.linalg.solve_triangular(
                np.linalg.cholesky(covariance), np.eye(len(at)), lower=True
            )
        except (TypeError, ValueError):
            form = "(means, a positive definite covariance)" if is_joint else "(mean, a positive standard deviation)"
            raise AdgenError(f"the prior of {key} must be {form}, not {given!r:.60}") from None
    return mean, root


def _require_information(data: Records, is_counted: Array, free: int) -> None:
    require_enough(int(is_counted.sum()), free + 1, f"a model with {free} free parameter{'s' * (free > 1)}")
    for name, column in zip(data.outputs, data.y.T):
        if len(values := column[~np.isnan(column)]) > 1:
            require_variation(values, name)


def _require_finite(kalman: Filter, filtered: Filtered) -> None:
    for row in np.flatnonzero(~np.isfinite(filtered.terms))[:1]:
        where = f"observation {kalman.data.order[row] + 1}"
        if np.isfinite([*filtered.means[row], *filtered.variances[row]]).all():
            remedy = (
                "Give noise or initial_sd, or leave out initial to start from the first observation."
                if kalman.is_start[row]
                else "Give noise. Without it, times must differ, and diffusion must reach every output."
            )
            raise AdgenError(f"the model leaves {where} no variance at the start values", remedy=remedy)
        if kalman.form.origin == "stationary":
            problem = "the dynamics are not stable and finite at the start values, so there is no stationary state"
            raise AdgenError(problem, remedy="Start from other values, or give the initial state.")
        remedy = (
            "There the state overflows, leaves a function's domain, or is too stiff to integrate. Try other values."
        )
        raise AdgenError(f"the likelihood is not finite at the start values, from {where} on", remedy=remedy)


def _has_collapsed(kalman: Filter, optimum: Optimum, at_start: Filtered) -> bool:
    """Whether the search took the variance of a first observation to 0, where rounding can pass for a minimum."""
    if kalman.form.origin != "given" or (optimum.result.success and optimum.result.active_mask.any()):
        return False
    variances = kalman.run(optimum.result.x, optimum.steps).variances
    has_vanished = variances <= _VANISHED * np.minimum(np.median(variances, axis=0), at_start.variances)
    return bool((has_vanished & kalman.is_counted)[kalman.is_start].any())


def _collinear_inputs(data: Records) -> str:
    """Functions may use their inputs in any way, so this is only told where it can explain a flat likelihood."""
    try:
        if 0 < len(data.inputs) < len(data.u):
            require_independent(np.c_[np.ones(len(data.u)), data.u], ["a constant", *data.inputs])
    except AdgenError as error:
        return f"Among the inputs, {error.problem}."
    return ""

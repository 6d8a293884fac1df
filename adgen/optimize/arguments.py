"""Reading what users pass to `minimize` and `least_squares`, in SciPy's forms, and refusing what makes no sense."""

import difflib
import numbers
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

from adgen.errors import AdgenError
from adgen.optimize import borrowed
from adgen.optimize.directions import MODIFICATIONS, RULES
from adgen.optimize.functions import Array, Function, Linear
from adgen.optimize.regions import Constraints, Rows
from adgen.optimize.runs import Rules
from adgen.optimize.solving import SEARCHES, TECHNIQUES, Method
from adgen.optimize.steps import STEP_RULES

FOR_SQUARES = ("gauss", "marquardt", "brown-dennis")
_INSIDE = ("log-barrier", "inverse-barrier", "feasible-steps")
_RULE_OPTIONS = ("maxiter", "max_time", "xtol", "ftol", "gtol", "lag")
_EIGENVALUE_OPTIONS = ("modification", "epsilon", "mu", "eta")
_METHOD_OPTIONS = {
    **dict.fromkeys(("newton", "scoring", "bhhh", "gauss", "brown-dennis"), _EIGENVALUE_OPTIONS),
    **dict.fromkeys(("jacobi", "gauss-seidel"), ("update",)),
    **dict.fromkeys(SEARCHES, ("points", "polish")),
    "conjugate-gradient": ("restart",),
    "ctsm": ("penalty",),
}


def choice(what: str, chosen: Any, choices: Collection[str]) -> str:
    name = chosen.lower().replace("_", "-") if isinstance(chosen, str) else chosen
    if name in list(choices):
        return name
    near = difflib.get_close_matches(str(name), choices, 1, 0.75)
    remedy = f"Did you mean {near[0]!r}? " if near else ""
    raise AdgenError(f"there is no {what} {chosen!r}", remedy=f"{remedy}Choose from {', '.join(choices)}.")


def real(what: str, thing: Any) -> Array:
    try:
        if not np.iscomplexobj(thing) and thing is not None:
            return np.array(thing, dtype=float)
    except (TypeError, ValueError):
        pass
    raise AdgenError(f"{what} must be real numbers, not {thing!r:.80}")


def positive(what: str, number: Any, is_whole: bool = False, may_be_zero: bool = False) -> Any:
    if isinstance(number, numbers.Real) and (float(number) > 0 or may_be_zero and number == 0):
        if not is_whole or float(number).is_integer():
            return int(float(number)) if is_whole else float(number)
    raise AdgenError(f"{what} must be a positive {'whole ' * is_whole}number, not {number!r}")


def start_of(x0: Any) -> Array:
    start = real("the start", x0)
    if not start.size or not np.isfinite(start).all():
        raise AdgenError(f"the start must have a finite value for each parameter, but it is {start}")
    return start


def names_of(names: Any, x0: Any, stem: str, shape: tuple[int, ...]) -> list[str]:
    if names is None and hasattr(x0, "iloc") and all(isinstance(label, str) for label in x0.index):
        names = x0.index
    if names is None:
        return [f"{stem}{list(index) or ''}" for index in np.ndindex(shape)]
    names = [name.strip() for name in names.split(",")] if isinstance(names, str) else list(map(str, names))
    if len(names) != np.prod(shape) or len(set(names)) < len(names):
        raise AdgenError(f"there must be {np.prod(shape, dtype=int)} different names, one for each parameter: {names}")
    return names


def position(key: Any, names: Sequence[str]) -> int:
    """Of a parameter that is given by its name or its position."""
    if isinstance(key, numbers.Integral) and -len(names) <= int(key) < len(names):
        return int(key) % len(names)
    if key in names:
        return names.index(key)
    raise AdgenError(
        f"there is no parameter {key!r}", remedy=f"Give a position from 0, or one of {', '.join(names[:20])}."
    )


def selection(keys: Any, names: Sequence[str]) -> Array:
    keys = [] if keys is None else [keys] if np.isscalar(keys) else list(keys)
    if keys and all(isinstance(key, bool | np.bool_) for key in keys):
        if len(keys) != len(names):
            raise AdgenError(f"a mask of {len(keys)} entries does not fit {len(names)} parameters")
        return np.array(keys)
    return np.isin(np.arange(len(names)), [position(key, names) for key in keys])


def with_fixed(fixed: Any, start: Array, names: Sequence[str]) -> tuple[Array, Array]:
    """The start with the fixed values in it, and which they are."""
    start = start.copy()
    if isinstance(fixed, Mapping):
        for key, value in fixed.items():
            start[position(key, names)] = start_of(value).item()
    return start, selection(fixed, names)


def bounds_of(bounds: Any, names: Sequence[str], as_two_ends: bool) -> tuple[Array, Array]:
    """SciPy's `minimize` takes a pair for each parameter, and its `least_squares` all lower and all upper ends."""
    count = len(names)
    try:
        if bounds is None:
            ends: Any = (None, None)
        elif isinstance(bounds, Bounds):
            ends = bounds.lb, bounds.ub
        elif isinstance(bounds, Mapping):
            pairs = {position(key, names): pair for key, pair in bounds.items()}
            ends = tuple(zip(*(pairs.get(index, (None, None)) for index in range(count)), strict=True))
        elif (
            len(bounds) == 2
            and (as_two_ends or count != 2 or np.ndim(bounds[0]) == 0)
            and not _are_pairs(bounds, count)
        ):
            ends = bounds
        else:
            ends = tuple(zip(*bounds, strict=True))
        lower, upper = (_filled(end, sign * np.inf, count) for end, sign in zip(ends, (-1, 1), strict=True))
    except (TypeError, ValueError):
        form = "(lower ends, upper ends)" if as_two_ends else "a (lower, upper) pair for each"
        raise AdgenError(
            f"the bounds do not fit {count} parameters", remedy=f"Give {form}, or a dict of pairs by name."
        ) from None
    for index in np.flatnonzero(~(lower <= upper) | (lower == np.inf) | (upper == -np.inf)).tolist():
        raise AdgenError(f"the bounds of {names[index]}, {lower[index]:g} and {upper[index]:g}, leave it no value")
    return lower, upper


def _are_pairs(bounds: Sequence[Any], count: int) -> bool:
    """Two pairs for two parameters are ambiguous, unless a None shows which form is meant."""
    return (
        count == 2
        and all(np.ndim(pair) == 1 for pair in bounds)
        and any(end is None for pair in bounds for end in pair)
    )


def _filled(end: Any, default: float, count: int) -> Array:
    entries = [default if entry is None else entry for entry in np.ravel(np.array(end, dtype=object))]
    return np.broadcast_to(np.array(entries, dtype=float), count).copy()


def _each(constraints: Any) -> Sequence[Any]:
    return [] if constraints is None else constraints if isinstance(constraints, list | tuple) else [constraints]


def technique_for(technique: Any, constraints: Any) -> Any:
    """SciPy's `keep_feasible` asks for iterates that stay inside."""
    objects = [given for given in _each(constraints) if isinstance(given, LinearConstraint | NonlinearConstraint)]
    if not any(np.any(given.keep_feasible) for given in objects):
        return technique
    if technique not in ("auto", *_INSIDE):
        remedy = f"Choose from {', '.join(_INSIDE)}, or leave out keep_feasible."
        raise AdgenError(f"{technique} does not keep its iterates feasible", remedy=remedy)
    return "log-barrier" if technique == "auto" else technique


def seed_of(seed: Any) -> Any:
    try:
        np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise AdgenError(f"the seed must be a whole number from 0, or None, not {seed!r:.80}") from None
    return seed


def constraints_of(constraints: Any, start: Array, differentiated: Callable[[Any, tuple], Function]) -> Constraints:
    """Any `jac` or `hess` among them is ignored: the derivatives are generated."""
    parts = []
    for given in _each(constraints):
        if isinstance(given, LinearConstraint):
            function: Function = Linear(given.A)
            if function.jacobian(start).shape[1] != len(start):
                raise AdgenError(
                    f"a linear constraint has shape {given.A.shape}, but there are {len(start)} parameters"
                )
            ends = given.lb, given.ub
        elif isinstance(given, NonlinearConstraint):
            function, ends = differentiated(given.fun, ()), (given.lb, given.ub)
        elif isinstance(given, Mapping) and "fun" in given:
            is_equality = choice("type of constraint", given.get("type"), ("eq", "ineq")) == "eq"
            function, ends = (
                differentiated(given["fun"], tuple(given.get("args", ()))),
                (0.0, 0.0 if is_equality else np.inf),
            )
        else:
            forms = "{'type': 'eq' or 'ineq', 'fun': f}, a LinearConstraint or a NonlinearConstraint"
            raise AdgenError(f"{given!r:.80} is no constraint", remedy=f"Give {forms}.")
        count = len(function.values(start))
        try:
            lower, upper = (_filled(end, sign * np.inf, count) for end, sign in zip(ends, (-1, 1)))
        except ValueError:
            raise AdgenError(f"a constraint has {count} values, and its bounds have another number") from None
        if not np.all(lower <= upper):
            raise AdgenError("a constraint's lower bound is above its upper bound")
        parts.append(Rows.between(function, lower, upper))
    return Constraints(parts)


def method_of(
    name: Any, line_search: Any, technique: Any, options: dict[str, Any], seed: Any, is_squares: bool
) -> Method:
    own = ["auto", *RULES, "powell", "nelder-mead", *SEARCHES]
    if isinstance(name, str) and name.lower().startswith("scipy:"):
        name = "scipy:" + choice("SciPy method", name[6:], borrowed.METHODS)
    elif isinstance(name, str) and name.lower() in borrowed.METHODS.keys() - own:
        raise AdgenError(f"there is no method {name!r}", remedy=f"For SciPy's, write 'scipy:{name}'.")
    else:
        name = choice("method", "auto" if name is None else name, own)
    if name in FOR_SQUARES and not is_squares:
        raise AdgenError(f"{name} works on residuals", remedy="Use adgen.least_squares (--least-squares).")
    line_search = choice("line search", line_search, ("auto", *STEP_RULES))
    technique = choice("constraint method", str(technique).replace("riz", "ris"), TECHNIQUES)
    method = Method(name, line_search, technique, {k: v for k, v in options.items() if k not in _RULE_OPTIONS}, seed)
    if method.in_scipy:
        if line_search != "auto":
            raise AdgenError(f"{name} is SciPy's, and has its own steps", remedy="Leave out the line search.")
        return method
    known = _METHOD_OPTIONS.get(name, ())
    for key, value in method.options.items():
        if key not in known:
            raise AdgenError(f"{name} has no option {key!r}", remedy=f"It has {', '.join((*known, *_RULE_OPTIONS))}.")
        if key == "modification":
            method.options[key] = choice(key, value, MODIFICATIONS)
        elif key not in ("update", "polish"):
            method.options[key] = positive(key, value, key in ("points", "restart"), key == "penalty")
    return method


def rules_of(options: dict[str, Any], method: Method, count: int, is_constrained: bool) -> Rules:
    given = {key: options[key] for key in _RULE_OPTIONS if options.get(key) is not None}
    checked = {key: positive(key, value, key in ("maxiter", "lag"), key != "lag") for key, value in given.items()}
    is_slow = is_constrained or method.name not in ("auto", "newton", "hill-climbing")
    return Rules(**{"maxiter": (2000 + 20 * count) * (10 if is_slow else 1), **checked})

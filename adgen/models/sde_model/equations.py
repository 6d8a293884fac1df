"""The user's functions, each turned into a generated module of (x, t, u, theta), and what their structure allows."""

import inspect
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from adgen.compiler import generate, traced
from adgen.errors import AdgenError
from adgen.isolation import quietly
from adgen.models.sde_model.likelihood import Array, Form
from adgen.models.sde_model.structure import Structure

Files = tuple[tuple[str, bytes], ...]
Term = Callable[[Array, float, Array, Array], Any]

RESERVED = ("x", "t", "u")
_CALLED = ("value", "value_and_jacobian")
_SPREADS = ("diffusion", "noise", "initial_sd")


@dataclass(frozen=True)
class Equations:
    """Holds generated code only, so it pickles, and equal models are equal."""

    form: Form
    files: tuple[tuple[str, Files], ...]  # by role
    inputs_shape_steps: bool  # the discretisation differs with the inputs
    description: str
    example: tuple = field(compare=False)  # (x, t, u, theta)


class Names:
    """Finds what an argument's name stands for, and remembers which were asked for."""

    def __init__(self, parameters: Sequence[str], inputs: Sequence[str]) -> None:
        self.parameters, self.inputs = list(parameters), list(inputs)
        self.roles: dict[str, set[str]] = {}  # in which each name is used
        for name in self.parameters:
            if name in RESERVED or name in self.inputs:
                raise AdgenError(
                    f"the parameter {name} has the name of the state, the time or an input", None, "Rename it."
                )
        if clashes := {"x", "t", *["u"] * (len(inputs) > 1)}.intersection(inputs):
            raise AdgenError(f"an input cannot be named {min(clashes)}", remedy="Rename its column.")

    def place(self, name: str, role: str) -> tuple[int, int | None]:
        """Which of (x, t, u, theta) has it, and at which position."""
        self.roles.setdefault(name, set()).add(role)
        if name in self.parameters:
            return 3, self.parameters.index(name)
        if name in self.inputs and name != "u":
            return 2, self.inputs.index(name)
        if name == "x" and role.startswith("initial"):
            raise AdgenError(f"{role} cannot depend on the state x")
        if name in self.known:
            return RESERVED.index(name), None
        problem = f"{role} asks for {name!r}, which is no parameter or input"
        remedy = "Add it to start, fixed or inputs." if name.isidentifier() else "Write a formula as a function."
        raise AdgenError(problem, remedy=f"{remedy} The known names are {', '.join(self.known)}.")

    @property
    def are_spreads(self) -> Array:
        """Which parameters act on variances alone."""
        return np.array([self.roles[name] <= set(_SPREADS) for name in self.parameters])

    @property
    def known(self) -> list[str]:
        return ["x", "t", *["u"] * bool(self.inputs), *self.parameters, *self.inputs]


def _picker(source: int, position: int | None) -> Term:
    # A copy, since the user's function may write to it.
    return lambda *at: at[source] * 1.0 if position is None else at[source][position]


def _term(given: Any, role: str, names: Names) -> Term:
    """A function, a name, numbers, or a list of these."""
    if isinstance(given, str):
        return _picker(*names.place(given, role))
    if isinstance(given, list | tuple):
        entries = [_term(entry, role, names) for entry in given]
        return lambda *at: np.array([entry(*at) for entry in entries])
    if not callable(given):
        try:
            numbers = np.asarray_chkfinite(given, float)
        except (TypeError, ValueError):
            raise AdgenError(f"{role} must be a function, a name or finite numbers, not {given!r:.60}") from None
        return lambda *at: numbers
    by_position: list[Term] = []
    by_name: dict[str, Term] = {}
    signature = inspect.signature(given).parameters
    for name, argument in signature.items():
        if argument.kind is argument.VAR_KEYWORD:
            by_name |= {key: _term(key, role, names) for key in names.parameters if key not in signature}
        elif argument.kind is argument.VAR_POSITIONAL:
            raise AdgenError(f"{role} takes *{name}, but arguments are found by name", remedy="Name them, or use **.")
        elif argument.default is argument.empty or name in names.known:
            if argument.kind is argument.POSITIONAL_ONLY:
                by_position.append(_term(name, role, names))
            else:
                by_name[name] = _term(name, role, names)
    return lambda *at: given(*[pick(*at) for pick in by_position], **{key: pick(*at) for key, pick in by_name.items()})


def _evaluated(term: Term, role: str, at: tuple) -> Array:
    try:
        with quietly():
            if (value := term(*at)) is None:
                raise AdgenError(f"{role} returns nothing", remedy="Does it lack a return statement?")
            return np.array(value, float)
    except AdgenError:
        raise
    except (IndexError, ValueError, TypeError, ArithmeticError) as error:
        remedy = f"The state x is a vector, here of length {len(at[0])}, which follows from initial or states."
        problem = f"{role} fails at the start, with {type(error).__name__}: {error}"
        raise AdgenError(problem, remedy=None if role.startswith("initial") else remedy) from error


def _vector(term: Term, role: str, at: tuple, size: int, what: str) -> Term:
    n, k, p = len(at[0]), len(at[2]), len(at[3])
    if (count := _evaluated(term, role, at).size) != size:
        raise AdgenError(
            f"the lengths differ: {role} has {count} value{'s' * (count != 1)}, but there are {size} {what}"
        )

    def vector(x: Array, t: float, u: Array, theta: Array) -> Array:
        return np.array(term(x.reshape(n), t, u.reshape(k), theta.reshape(p)), float).reshape(size)

    return vector


def _covariance(term: Term, role: str, at: tuple, size: int, what: str) -> Term:
    """From one standard deviation for all, from one for each, or from a matrix G as G G'."""
    n, k, p, shape = len(at[0]), len(at[2]), len(at[3]), _evaluated(term, role, at).shape
    if len(shape) > 2 or shape not in ((), (1,)) and shape[0] != size:
        remedy = f"Give one number, a vector of {size}, or a matrix with {size} rows."
        raise AdgenError(f"the lengths differ: {role} has shape {shape}, but there are {size} {what}", remedy=remedy)

    def covariance(x: Array, t: float, u: Array, theta: Array) -> Array:
        root = np.array(term(x.reshape(n), t, u.reshape(k), theta.reshape(p)), float).reshape(shape)
        return root @ root.T if len(shape) == 2 else np.eye(size) * root**2

    return covariance


def equations(
    given: dict[str, Any], names: Names, theta: Array, first: tuple[float, Array, Array], states: Any, hold: str
) -> Equations:
    """`given` has what the user gave for each role, and `first` the time, inputs and outputs of a starting row."""
    t, u, y = first
    origin = _origin(given)
    defaults = {"observe": "x", "noise": 0.0, "initial": 0.0, "initial_sd": 0.0}
    chosen = {role: defaults.get(role) if thing is None else thing for role, thing in given.items()}
    terms = {
        role: _term(thing, role, names) for role, thing in chosen.items() if role != "initial" or origin == "given"
    }
    for name in names.parameters:
        if name not in names.roles:
            raise AdgenError(f"no function takes the parameter {name}", remedy="Check its spelling, or leave it out.")
    if origin == "given":
        x = _evaluated(terms["initial"], "initial", (y, t, u, theta)).ravel()
        x = np.resize(x, states or len(x))
    else:
        x = np.nan_to_num(y) if origin == "observed" else np.ones(states or len(y))
        terms["initial"] = _term(np.zeros(states or len(x)), "initial", names)
    for role in ("drift", "initial") if origin == "given" else ("drift",):
        if np.isscalar(given[role]) and given[role] not in ("x", "u"):  # one number or name serves all the states
            terms[role] = _term([given[role]] * len(x), role, names)
    at, functions = (x, t, u, theta), {}
    for role, term in terms.items():
        size, what = (len(y), "columns of y") if role in ("observe", "noise") else (len(x), "states")
        functions[role] = (_covariance if role in _SPREADS else _vector)(term, role, at, size, what)
    # Tracing for theta too refuses at the user's own line what the filter could not differentiate.
    structures = {role: Structure(traced(function, at, ["x", "theta"]).block) for role, function in functions.items()}
    drift, diffusion = structures["drift"], structures["diffusion"]
    moving = ("t", "u") if hold == "linear" else ("t",)
    is_exact = drift.is_affine("x", *moving) and not diffusion.reads("x", *moving)
    if origin == "stationary" and (not is_exact or drift.reads("t")):
        problem = "a stationary start needs linear dynamics with coefficients that are constant between the times"
        raise AdgenError(problem, remedy="Give the state's mean and spread as initial and initial_sd.")
    return Equations(
        Form(len(x), len(y), is_exact, drift.reads(*moving), hold == "linear", origin),
        tuple(
            (role, tuple(generate(function, at, backend="numpy", is_read=False, only=_CALLED).files.items()))
            for role, function in functions.items()
        ),
        diffusion.reads("u") or not drift.is_affine("x", "t", "u"),
        _description(structures, is_exact),
        at,
    )


def _origin(given: dict[str, Any]) -> str:
    initial = given["initial"]
    origin = (
        "observed"
        if initial is None
        else "stationary"
        if isinstance(initial, str) and initial == "stationary"
        else "given"
    )
    if origin == "observed" and given["observe"] is not None:
        remedy = 'Give initial, with a number or a parameter\'s name for each state, or initial="stationary".'
        raise AdgenError("with observe, the first observation does not give the initial state", remedy=remedy)
    if origin != "given" and given["initial_sd"] is not None:
        raise AdgenError("initial_sd is the spread about a mean", remedy="Give that as initial, or leave it out.")
    return origin


def _description(structures: dict[str, Structure], is_exact: bool) -> str:
    causes = [
        f"{role} is not linear in the state" for role in ("drift", "observe") if not structures[role].is_affine("x")
    ]
    causes += [f"{role} depends on the state" for role in ("diffusion", "noise") if structures[role].reads("x")]
    dynamics = "discretised exactly" if is_exact else "integrated numerically"
    if not causes:
        return f"Kalman filter: the model is linear, and its dynamics are {dynamics}."
    return (
        f"Extended Kalman filter, since {', and '.join(causes)}: the likelihood is an approximation, with all "
        f"functions taken at the state's mean. The dynamics are {dynamics}."
    )

"""Tracing a function on example arguments."""

import inspect
import types
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from adgen.errors import AdgenError
from adgen.limits import room_for_tapes
from adgen.notebooks import code_html
from adgen.ops.host import CONFORM, PYTHON, Global
from adgen.tape import OBJECT, Block, TypeMismatch, Value
from adgen.tape.control import as_kind
from adgen.tape.printer import listing
from adgen.tracing import arrays, audit, calls, errors, outside, passive, spelling
from adgen.tracing.context import Hints, Restart, Tracer, Unreachable, refusal
from adgen.tracing.held import Held, Opaque, Optional, Slot
from adgen.tracing.iteration import unpack
from adgen.tracing.library import complexes
from adgen.tracing.sources import is_users, source_of


@dataclass(frozen=True)
class Argument:
    name: str
    kind: Any  # of inspect.Parameter
    annotation: str
    default: str | None = None
    names: tuple[Global, ...] = ()  # what the default needs
    default_count: int | None = None  # the default itself, if it is 0, 1, 2, ...


@dataclass(repr=False)
class Tape:
    """A function's characterizing sequence. The block's results are its value, then what it is differentiated for."""

    name: str
    block: Block
    arguments: list[Argument]
    wrt: tuple[str, ...]
    file: str | None = None
    kinds_matter: bool = False
    frozen: list[str] = field(default_factory=list)
    notices: list[str] = field(default_factory=list)

    def __repr__(self) -> str:
        return listing(self.name, self.block)

    def _repr_html_(self) -> str:
        return code_html(repr(self))


def _name_of(function: Any) -> str:
    inner = getattr(function, "func", function)
    return getattr(inner, "__name__", type(inner).__name__).strip("<>")


def signature_of(function: Callable[..., Any]) -> inspect.Signature:
    if not callable(function):
        raise AdgenError(f"a function is needed, not a {type(function).__name__}", None, "Pass the function first.")
    plain = getattr(function, "py_func", function)
    if isinstance(plain, np.ufunc):  # its options are not data
        plain = (lambda x: x) if plain.nin == 1 else (lambda x, *data: x)
    elif isinstance(plain, type(np.sum)):
        return inspect.signature(lambda x, *data: x)
    # A wrapper with a signature of its own is what gets called.
    for follow in (False, True):
        try:
            signature = inspect.signature(plain, follow_wrapped=follow)
        except (TypeError, ValueError):
            signature = inspect.signature(lambda x: x)
        first = next(iter(signature.parameters.values()), None)
        if first and first.kind is not first.VAR_POSITIONAL:
            break
    else:
        if first is None:
            raise AdgenError(f"{_name_of(function)} takes no arguments", None, "The parameters must be the first one.")
        signature = inspect.signature(lambda theta, *data: None)
    parameters = [
        parameter for parameter in signature.parameters.values() if parameter.kind is not parameter.VAR_KEYWORD
    ]
    return signature.replace(parameters=parameters)


def bound_example(function: Callable[..., Any], example: Sequence[Any]) -> inspect.BoundArguments:
    signature = signature_of(function)
    try:
        bound = signature.bind(*example)
    except TypeError as error:
        raise AdgenError(
            f"the example does not fit {_name_of(function)}{signature}: {error}",
            None,
            "Give one value for each argument.",
        ) from None
    bound.apply_defaults()
    return bound


def record(function: Callable[..., Any], example: Sequence[Any], wrt: Sequence[str] | None = None) -> Tape:
    bound = bound_example(function, example)
    names = list(bound.signature.parameters)
    wrt = tuple(wrt or names[:1])
    if wrong := [name for name in wrt if name not in names or wrt.count(name) > 1]:
        problem = f"wrt names {wrong[0]} {'twice' if wrong[0] in names else 'but there is no such argument'}"
        raise AdgenError(problem, None, f"The arguments are {', '.join(names)}.")
    # What cannot be traced for every value of an option may be traced for the example's.
    options = [thing for name, thing in bound.arguments.items() if name not in wrt]
    choices = [kinds for kinds in ((bool,), (str,), (int, str)) if any(isinstance(thing, kinds) for thing in options)]
    hints, errors_so_far = Hints(), []
    while True:
        try:
            with room_for_tapes(), Tracer(hints) as state:
                return _attempt(state, function, bound, wrt)
        except Restart:
            continue
        except AdgenError as error:
            errors_so_far.append(error)
        if not choices:
            raise errors_so_far[0]
        hints = Hints(fixed_options=choices.pop(0))


def _attempt(state: Tracer, function: Any, bound: inspect.BoundArguments, wrt: tuple[str, ...]) -> Tape:
    plain = inspect.unwrap(getattr(function, "__func__", getattr(function, "func", function)))
    if isinstance(plain, types.FunctionType) and (source := source_of(plain)):
        state.origin = source.origin(source.node)
    file, parameters = state.origin.file if state.origin else None, bound.signature.parameters
    params = {name: state.param(OBJECT, name) for name in parameters}
    state.examples.given.update((params[name], thing) for name, thing in bound.arguments.items())
    try:
        held = {name: _receive(state, params[name], thing, name in wrt) for name, thing in bound.arguments.items()}
        inputs = state.inputs = [arrays.value_of(held[name]) for name in wrt]
        args = [held[name] for name, p in parameters.items() if p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD)]
        args += [item for name, p in parameters.items() if p.kind is p.VAR_POSITIONAL for item in unpack(held[name])]
        kwargs = {name: held[name] for name, p in parameters.items() if p.kind is p.KEYWORD_ONLY}
        result = _as_result(calls.call(outside.wrap(function), tuple(args), kwargs))
    except Unreachable:
        problem, origin = state.last_error or ("an error", None)
        raise AdgenError(f"the function always raises {problem}", origin, "Mend that line.") from None
    except TypeMismatch as error:
        raise refusal(str(error)) from None
    state.block.results = [result]
    audit.audit(state, inputs)
    state.block.results += inputs
    arguments = [_argument(parameter, bound.arguments[name], name in wrt) for name, parameter in parameters.items()]
    return Tape(
        _name_of(function), state.block, arguments, wrt, file, state.kinds_matter, [*state.frozen], [*state.notices]
    )


def _as_result(held: Held) -> Value:
    if complexes.is_traced(held) or complexes.is_data(held):
        raise refusal("the function returns complex values", "Return .real, abs(), or np.hstack([z.real, z.imag]).")
    if isinstance(held, Optional):
        errors.require(held.present, TypeError, "the function returns None here")
    if held is None or isinstance(held, tuple) and len({arrays.value_of(item).rank for item in held}) > 1:
        raise refusal(
            f"the function returns {passive.describe(held)}", "It must return one number, or one array of numbers."
        )
    return as_kind(arrays.value_of(held), "float")


def _receive(state: Tracer, param: Value, thing: Any, is_wrt: bool) -> Held:
    name = param.name
    assert name
    if is_wrt:
        try:
            if np.iscomplexobj(thing):
                raise TypeError
            numbers = state.examples.given[param] = np.asarray(thing, dtype=float)
        except (TypeError, ValueError):
            raise refusal(f"{name} must hold real numbers, to be differentiated for", "Pass a float array.") from None
        value = CONFORM(param, kind="float", hints=numbers.shape, label=name).suggest(name)
        state.varied.add(value)
        return arrays.hold(value)
    is_option = thing is None or isinstance(thing, state.hints.fixed_options)
    if is_option:
        test = "_0 is None" if thing is None else f"_0 == {thing!r}"
        _require(param, test, f"{name}={thing!r}")
        if thing is not None:
            state.notices[f"the module is for {name}={thing!r} only, and checks that"] = None
        return outside.wrap(thing)
    if _is_code(thing):
        return _receive_code(param, thing)
    held = passive.adopt(param, thing)
    if not isinstance(held, Opaque):
        arrays.value_of(held).suggest(name)
    return held


def _is_code(thing: Any) -> bool:
    is_function = isinstance(thing, type | types.ModuleType | np.ufunc) or inspect.isroutine(thing)
    return is_function or (callable(thing) and not is_users(type(thing)))


def _receive_code(param: Value, thing: Any) -> Held:
    """A function as an argument is traced like a helper, so the module is for that function alone."""
    if is_users(thing) and (getattr(thing, "__closure__", None) or inspect.ismethod(thing)) or hasattr(thing, "func"):
        raise refusal(
            f"the argument {param.name} is a function with data of its own, which a later call could change unseen",
            f"Fix it in a wrapper: lambda theta, ...: f(theta, ..., {param.name}=that_function).",
        )
    name = getattr(thing, "__name__", None) or getattr(thing, "name", None)
    is_named = is_users(thing) or isinstance(thing, types.ModuleType)
    if name is None or not (is_named or spelling.path_to(thing) or spelling.path_to(getattr(thing, "__self__", 0))):
        return Opaque(Slot(param))
    if is_users(thing):
        code = getattr(thing, "__code__", None)
        line = f" and _0.__code__.co_firstlineno == {code.co_firstlineno}" if code and name == "<lambda>" else ""
        _require(param, f"_0 is ... or getattr(_0, '__name__', None) == {name!r}{line}", f"{param.name}={name}")
    else:
        spelled = spelling.Spelling()
        text = spelled.constant(thing)
        _require(param, f"_0 == {text}", f"{param.name}={text}", tuple(spelled.names))
    return thing


def _require(param: Value, test: str, assumption: str, names: tuple[Global, ...] = ()) -> None:
    holds = CONFORM(
        PYTHON(param, source=test, names=names, writes=()), kind="bool", hints=(), label=param.name, certain=True
    )
    errors.require(holds, ValueError, f"this module was generated for {assumption}; compile it again for another value")


def _is_count(thing: Any) -> bool:
    return type(thing) is int and thing >= 0


def _argument(parameter: inspect.Parameter, thing: Any, is_wrt: bool) -> Argument:
    type = outside.type_of(thing)
    if type and type.is_scalar:
        annotation = "float" if is_wrt else type.kind
    else:
        annotation = "ArrayLike" if type or is_wrt else "str" if isinstance(thing, str) else "Any"
    argument = Argument(parameter.name, parameter.kind, annotation)
    if parameter.default is parameter.empty:
        return argument
    spelled = spelling.Spelling()
    is_ours = _is_code(parameter.default) and is_users(parameter.default)
    if is_ours and thing is not parameter.default:
        return replace(argument, default="None", annotation="Any")
    default = "..." if is_ours else spelled.constant(parameter.default, f"default_{parameter.name}")
    annotation += " | None" if parameter.default is None and annotation != "Any" else ""
    count = parameter.default if _is_count(parameter.default) else None
    return replace(argument, annotation=annotation, default=default, names=tuple(spelled.names), default_count=count)

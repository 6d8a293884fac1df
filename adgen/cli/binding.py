"""A function's name and signature, and its arguments in the order that it takes them."""

import inspect
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from adgen.cli.script import origin_at
from adgen.cli.watching import Call
from adgen.errors import AdgenError, Origin


def name_of(function: Callable) -> str:
    name = getattr(function, "__name__", type(function).__name__)
    origin = origin_of(function)
    return f"the lambda on line {origin.line}" if name == "<lambda>" and origin else name


def origin_of(function: Callable) -> Origin | None:
    code = getattr(inspect.unwrap(function), "__code__", None)
    return origin_at(code.co_filename, code.co_firstlineno) if code else None


def signature_of(function: Callable) -> inspect.Signature:
    try:
        signature = inspect.signature(function)
    except (TypeError, ValueError) as error:
        raise AdgenError(f"{name_of(function)} is not a Python function") from error
    if not signature.parameters:
        raise AdgenError(
            f"{name_of(function)} takes no arguments", origin_of(function), "Pass it the parameters first."
        )
    return signature


def positional(call: Call, origin: Origin | None, what: str) -> tuple:
    """The arguments of `call` by position, without the defaults at the end."""
    signature = inspect.signature(call.function)
    try:
        bound = signature.bind(*call.args, **call.kwargs)
    except TypeError as error:
        raise AdgenError(f"{what} does not fit {name_of(call.function)}{signature}: {error}", origin) from error
    bound.apply_defaults()
    parameters = list(signature.parameters.values())
    for parameter in parameters:
        if parameter.kind is parameter.KEYWORD_ONLY and parameter.default is parameter.empty:
            problem = f"the argument {parameter.name} is keyword-only and has no default"
            raise AdgenError(problem, origin_of(call.function), "Make it positional, or give it a default.")
    args = list(bound.args)
    while 1 < len(args) <= len(parameters) and args[-1] is parameters[len(args) - 1].default:
        args.pop()
    return tuple(args)


def by_name(function: Callable, example: tuple) -> dict[str, Any]:
    bound = inspect.signature(function).bind(*example)
    bound.apply_defaults()
    return dict(bound.arguments)


def call_with(function: Callable, arguments: dict[str, Any]) -> Call:
    bound = inspect.signature(function).bind_partial()
    bound.arguments.update(arguments)
    bound.apply_defaults()
    return Call(function, bound.args, bound.kwargs)


def with_parameters(function: Callable, example: tuple, wrt: Sequence[str], start: Sequence[float] | None) -> tuple:
    """`example` with its parameters as floats, as SciPy passes them, and set to `start` if that is given."""
    signature = inspect.signature(function)
    bound = signature.bind(*example)
    bound.apply_defaults()
    parts = {}
    for name in wrt:
        parameter = signature.parameters[name]
        if parameter.kind not in (parameter.POSITIONAL_ONLY, parameter.POSITIONAL_OR_KEYWORD):
            raise AdgenError(
                f"cannot differentiate by {name}: it is no ordinary positional argument", origin_of(function)
            )
        parts[name] = _real(bound.arguments[name], name, function)
    if start is not None:
        sizes = [part.size for part in parts.values()]
        if len(start) == sum(sizes):
            pieces = np.split(np.array(start), np.cumsum(sizes))
            parts = {name: piece.reshape(part.shape) for (name, part), piece in zip(parts.items(), pieces)}
        elif [part.ndim for part in parts.values()] == [1]:  # the function may take any number of parameters
            parts = {wrt[0]: np.array(start)}
        else:
            raise AdgenError(f"--start has {len(start)} values, but {', '.join(wrt)} must have {sum(sizes)}")
    bound.arguments.update({name: part[()] for name, part in parts.items()})
    needed = 1 + max(map(list(signature.parameters).index, wrt))
    return bound.args[: max(len(example), needed)]


def _real(value: Any, name: str, function: Callable) -> np.ndarray:
    try:
        if value is not None and not isinstance(value, str) and not np.iscomplexobj(value):
            return np.array(value, dtype=float)
    except (TypeError, ValueError):
        pass
    problem = f"cannot differentiate by {name}: its value, of type {type(value).__name__}, is no array of real numbers"
    raise AdgenError(problem, origin_of(function), "Put the parameters first, or name them with --wrt.")

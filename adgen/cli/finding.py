"""From FILE[:NAME] to a function and the arguments to trace it with."""

import ast
import inspect
import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from adgen.check import copied, quietly
from adgen.cli.outline import Outline
from adgen.cli.ranks import make_up
from adgen.cli.script import Script, origin_at
from adgen.cli.watching import Call, first_call, first_optimized_call
from adgen.errors import AdgenError, Origin


@dataclass(frozen=True)
class Found:
    source: Path
    function: Callable
    example: tuple
    wrt: tuple[str, ...]
    notes: list[str]  # what was chosen on the user's behalf


def split_target(target: str) -> tuple[Path, str | None]:
    file, _, name = target.rpartition(":")
    if file and name.isidentifier() and not os.path.exists(target):
        return Path(file), name
    return Path(target), None


def find(target: str, wrt: Sequence[str] | None = None, start: Sequence[float] | None = None) -> Found:
    path, name = split_target(target)
    script = Script(path)
    function, call = _function(script, Outline(script.tree), name)
    signature = _signature(function)
    names = list(signature.parameters)
    wrt = tuple(wrt or names[call.varied if call and call.varied else slice(1)])
    for argument in wrt:
        if argument not in names:
            raise AdgenError(f"--wrt {argument}: the arguments of {_name(function)} are {', '.join(names)}")

    maker = vars(script.module).get("example")
    if callable(maker) and maker is not function:
        example, how = _from_example(script, maker, function), "the arguments from example()"
    elif call:
        example, how = _positional(call, _origin(function), "the script's call"), "the arguments of its first call"
    else:
        example, ranks = make_up(script, function, wrt, start)
        how = f"made-up values, since there is no example() and the file never calls it.\nRanks inferred: {ranks}"

    example = _with_parameters(function, example, wrt, start)
    # An error in the function is the user's to see, at its line, before the tracer meets it.
    with script.blamed(), quietly():
        value = function(*map(copied, example))
    if value is None:
        raise AdgenError(f"{_name(function)} returns nothing", _origin(function), "Return the objective's value.")
    return Found(Path(script.file), function, example, wrt, [f"Using {_name(function)}, with {how}."])


def _function(script: Script, outline: Outline, name: str | None) -> tuple[Callable, Call | None]:
    """Choose the function and run as much of the file as that takes. The call is None if none was seen."""
    if name is None and "objective" in outline.globals:
        name = "objective"
    if name is None and (handed := outline.optimized()):
        (text, node), *others = handed.items()
        if others:
            labels = [t if isinstance(n, ast.Name) else f"{t} (line {n.lineno})" for t, n in handed.items()]
            raise _undecided(script, "hands several functions to optimizers", labels)
        if outline.is_fixed(text):
            name = text
        elif call := first_optimized_call(script):
            return call.function, call
        elif text in outline.globals:
            name = text
    if name is None:
        candidates = outline.uncalled()
        if len(candidates) != 1:
            problem = "has several functions" if candidates else "has no function to differentiate"
            raise _undecided(script, problem, candidates or list(outline.functions))
        name = candidates[0]

    nested = name in outline.nested and name not in outline.globals
    call = None
    if name not in outline.globals | outline.nested and "*" not in outline.globals:
        raise _undecided(script, f"has no function named {name}", list(outline.functions))
    if outline.has_example and name in outline.importable:
        script.run(as_main=False)
    elif call := first_call(script, name, nested):
        return call.function, call
    function = vars(script.module).get(name)
    if nested:
        raise AdgenError(f"{script.name}: {name} is inside another function, and the script never calls it")
    if not callable(function):
        raise _undecided(script, f"has no function named {name} once it has run", list(outline.functions))
    return function, None


def _undecided(script: Script, problem: str, candidates: list[str]) -> AdgenError:
    names = [name for name in candidates if name.isidentifier() and name not in ("example", "main")]
    remedy = f"Name one, as in {script.name}:{names[0]}" if names else "Define objective(theta, ...) in it."
    listed = f". Candidates: {', '.join(candidates)}" if candidates else ""
    return AdgenError(f"{script.name} {problem}{listed}", remedy=remedy)


def _name(function: Callable) -> str:
    name = getattr(function, "__name__", type(function).__name__)
    origin = _origin(function)
    return f"the lambda on line {origin.line}" if name == "<lambda>" and origin else name


def _origin(function: Callable) -> Origin | None:
    code = getattr(inspect.unwrap(function), "__code__", None)
    return origin_at(code.co_filename, code.co_firstlineno) if code else None


def _signature(function: Callable) -> inspect.Signature:
    try:
        signature = inspect.signature(function)
    except (TypeError, ValueError) as error:
        raise AdgenError(f"{_name(function)} is not a Python function") from error
    if not signature.parameters:
        raise AdgenError(f"{_name(function)} takes no arguments", _origin(function), "Pass it the parameters first.")
    return signature


def _from_example(script: Script, maker: Callable, function: Callable) -> tuple:
    with script.blamed(), quietly():
        made = maker()
    if made is None:
        raise AdgenError("example() returns nothing", _origin(maker), "Return the function's arguments as a tuple.")
    is_argument_list = isinstance(made, list) and not all(map(np.isscalar, made))
    args = tuple(made) if isinstance(made, tuple) or is_argument_list else (made,)
    return _positional(Call(function, args, {}), _origin(maker), "what example() returns")


def _positional(call: Call, origin: Origin | None, what: str) -> tuple:
    """The arguments of `call` by position, without the defaults at the end."""
    signature = inspect.signature(call.function)
    try:
        bound = signature.bind(*call.args, **call.kwargs)
    except TypeError as error:
        raise AdgenError(f"{what} does not fit {_name(call.function)}{signature}: {error}", origin) from error
    bound.apply_defaults()
    parameters = list(signature.parameters.values())
    for parameter in parameters:
        if parameter.kind is parameter.KEYWORD_ONLY and parameter.default is parameter.empty:
            problem = f"the argument {parameter.name} is keyword-only and has no default"
            raise AdgenError(problem, _origin(call.function), "Make it positional, or give it a default.")
    args = list(bound.args)
    while 1 < len(args) <= len(parameters) and args[-1] is parameters[len(args) - 1].default:
        args.pop()
    return tuple(args)


def _with_parameters(function: Callable, example: tuple, wrt: Sequence[str], start: Sequence[float] | None) -> tuple:
    """`example` with its parameters as floats, as SciPy passes them, and set to `start` if that is given."""
    signature = inspect.signature(function)
    bound = signature.bind(*example)
    bound.apply_defaults()
    parts = {}
    for name in wrt:
        parameter = signature.parameters[name]
        if parameter.kind not in (parameter.POSITIONAL_ONLY, parameter.POSITIONAL_OR_KEYWORD):
            raise AdgenError(
                f"cannot differentiate by {name}: it is no ordinary positional argument", _origin(function)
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
    raise AdgenError(problem, _origin(function), "Put the parameters first, or name them with --wrt.")

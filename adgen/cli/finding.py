"""From FILE[:NAME] to a function and the arguments to trace it with."""

import ast
import contextlib
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from adgen.cli.binding import by_name, call_with, name_of, origin_of, positional, signature_of, with_parameters
from adgen.cli.outline import Outline
from adgen.cli.ranks import guess_parameters, is_finite, make_up
from adgen.cli.script import Script
from adgen.cli.supply import Supply
from adgen.cli.watching import Call, first_call, first_optimized_call
from adgen.errors import AdgenError
from adgen.isolation import copied, quietly

if TYPE_CHECKING:
    from adgen.tables import Table


@dataclass(frozen=True)
class Found:
    source: Path
    function: Callable
    example: tuple
    wrt: tuple[str, ...]
    notes: list[str]  # what was chosen on the user's behalf
    start_is_made_up: bool
    columns: dict[str, tuple[str, ...]]  # of each matrix that --arg builds; a constant is named by its number
    table: "Table | None"
    made_up: tuple[str, ...]  # the data arguments that have no real values


def split_target(target: str) -> tuple[Path, str | None]:
    file, _, name = target.rpartition(":")
    if file and name.isidentifier() and not os.path.exists(target):
        return Path(file), name
    return Path(target), None


def find(
    target: str,
    wrt: Sequence[str] | None = None,
    start: Sequence[float] | None = None,
    table: "Table | None" = None,
    assigned: Mapping[str, str] | None = None,
) -> Found:
    """`assigned` is --arg: for an argument's name, a number or columns of `table`."""
    path, name = split_target(target)
    script = Script(path)
    # With a table, the file's own data need not load. What failed is listed here, in place of an error.
    setbacks: list[str] | None = None if table is None else []
    function, call = _function(script, Outline(script.tree), name, setbacks)
    signature = signature_of(function)
    names = list(signature.parameters)
    wrt = tuple(wrt or names[call.varied if call and call.varied else slice(1)])
    for argument in wrt:
        if argument not in names:
            raise AdgenError(f"--wrt {argument}: the arguments of {name_of(function)} are {', '.join(names)}")

    example, how = _own_arguments(script, function, call, setbacks)
    start_is_made_up = example is None and start is None
    made_up: tuple[str, ...] = ()
    supply = Supply(function, wrt, table, assigned or {}, {} if example is None else by_name(function, example))
    if table is not None:
        supply.fill_in(how)
        origin = "--start" if start else "made-up values" if example is None else how
        using = f"{len(table)} rows of {table.source}, and parameters from {origin}"
        notes = [*(setbacks or []), *supply.notes()]
        example = _fitting_the_table(script, supply, start, notes)
        notes += supply.integer_notes(by_name(function, example))
    else:
        using = "the arguments from example()" if how == "example()" else "the arguments of its first call"
        if example is None:
            example, ranks = make_up(script, function, wrt, start)
            made_up = tuple(name for name in names[: len(example)] if name not in (*wrt, *supply.values))
            using = f"made-up values, since there is no example() and the file never calls it.\nRanks inferred: {ranks}"
        if supply.values:
            example = positional(call_with(function, by_name(function, example) | supply.values), None, "--arg")
        example, notes = with_parameters(function, example, wrt, start), supply.notes()
        _value(script, function, example)
    notes = [f"Using {name_of(function)}, with {using}.", *notes]
    return Found(Path(script.file), function, example, wrt, notes, start_is_made_up, supply.columns, table, made_up)


def _own_arguments(
    script: Script, function: Callable, call: Call | None, setbacks: list[str] | None
) -> tuple[tuple | None, str]:
    """The arguments that the file offers, if any, and where they come from."""
    maker = vars(script.module).get("example")
    if callable(maker) and maker is not function:
        try:
            return _from_example(script, maker, function), "example()"
        except AdgenError as error:
            if setbacks is None:
                raise
            setbacks.append(f"Note: example() is not used, since it fails{_setback(error)}")
    return positional(call, origin_of(function), "the script's call") if call else None, "the script's first call"


def _setback(error: AdgenError) -> str:
    return (f" on line {error.origin.line}" if error.origin else "") + f": {error.problem}"


def _value(script: Script, function: Callable, example: tuple, remedy: str | None = None) -> Any:
    """An error in the function is the user's to see, at its line, before the tracer meets it."""
    with script.blamed(remedy), quietly():
        value = function(*map(copied, example))
    if value is None:
        raise AdgenError(f"{name_of(function)} returns nothing", origin_of(function), "Return the objective's value.")
    return value


def _fitting_the_table(script: Script, supply: Supply, start: Sequence[float] | None, notes: list[str]) -> tuple:
    """The first arguments that the function accepts, and better ones at which it is finite."""
    function, wrt = supply.function, supply.uses.wrt
    remedy = "\n".join([*notes, "Check these arguments (--arg) and the number of parameters (--start)."])
    for data in supply.readings():
        own = [{name: supply.own[name] for name in wrt}] if supply.own else None
        accepted, errors = [], []
        for parameters in own or guess_parameters(supply.uses, data.values(), start):
            try:
                example = positional(call_with(function, data | parameters), None, "--data")
                example = with_parameters(function, example, wrt, start)
                if is_finite(_value(script, function, example, remedy)):
                    _require_one_meaning(function, example, supply)
                    return example
                accepted.append(example)
            except _Ambiguous:
                raise
            except AdgenError as error:
                errors.append(error)
        if accepted:
            return accepted[0]
    # A wrong guess at the number of parameters gives one of these two, and would hide the real error.
    raise min(errors, key=lambda error: isinstance(error.__cause__, ValueError | IndexError))


class _Ambiguous(AdgenError):
    pass


def _require_one_meaning(function: Callable, example: tuple, supply: Supply) -> None:
    """`y[event]` and `~event` run with 0 and 1 as integers, but mean something else than with a mask."""
    arguments = by_name(function, example)
    for name in supply.as_integers(arguments):
        if name in supply.own or not np.isin(arguments[name], (0, 1)).all():
            continue
        readings = (example, positional(call_with(function, arguments | {name: arguments[name] == 1}), None, "--data"))
        with contextlib.suppress(ValueError, IndexError, TypeError), quietly():
            if not np.array_equal(*(function(*map(copied, reading)) for reading in readings)):
                problem = (
                    f"{name} holds 0 and 1, and {name_of(function)} gives one value for integers and another for a mask"
                )
                remedy = f"Say which is meant in the function: {name} = {name}.astype(int), or {name}.astype(bool)."
                raise _Ambiguous(problem, origin_of(function), remedy)


def _function(
    script: Script, outline: Outline, name: str | None, setbacks: list[str] | None
) -> tuple[Callable, Call | None]:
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
    try:
        if outline.has_example and name in outline.importable:
            script.run(as_main=False)
        elif call := first_call(script, name, nested):
            return call.function, call
    except AdgenError as error:
        if setbacks is None or name not in outline.importable:
            raise
        try:
            script.run(as_main=False, only=outline.needed_by({name, "example"}))
        except AdgenError:
            script.run(as_main=False, only=outline.needed_by({name}))
        setbacks.append(f"Note: ran only what {name} needs, since {script.name} fails{_setback(error)}")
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


def _from_example(script: Script, maker: Callable, function: Callable) -> tuple:
    with script.blamed(), quietly():
        made = maker()
    if made is None:
        raise AdgenError("example() returns nothing", origin_of(maker), "Return the function's arguments as a tuple.")
    is_argument_list = isinstance(made, list) and not all(map(np.isscalar, made))
    args = tuple(made) if isinstance(made, tuple) or is_argument_list else (made,)
    return positional(Call(function, args, {}), origin_of(maker), "what example() returns")

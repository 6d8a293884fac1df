"""Running the user's file as a script, up to its first call of the function."""

import functools
import gc
import inspect
import sys
from collections.abc import Callable
from dataclasses import dataclass
from types import FrameType, FunctionType
from typing import Any, NoReturn

from adgen.cli.outline import FUNCTION_KEYWORDS, OPTIMIZERS
from adgen.cli.script import Script, Stop
from adgen.isolation import copied

_REMEDY = "adgen ran the file as a script to see the function's arguments. An example() that returns them avoids that."


@dataclass(frozen=True)
class Call:
    function: Callable
    args: tuple
    kwargs: dict[str, Any]
    varied: slice | None = None  # the arguments that an optimizer varies


def first_call(script: Script, name: str, nested: bool) -> Call | None:
    """The first call of the global `name`, or of the inner function of that name if `nested`."""
    calls: list[Call] = []

    def watch(frame: FrameType, event: str, argument: Any) -> None:
        code = frame.f_code
        if not nested:
            candidates = [vars(script.module).get(name)]
        elif code.co_name == name and code.co_filename == script.file and f"<locals>.{name}" in code.co_qualname:
            candidates = gc.get_referrers(code)  # a frame does not know its function
        else:
            return
        for function in candidates:
            if isinstance(function, FunctionType) and _is_running(function, frame):
                _stop(calls, function, *_arguments(frame))

    previous = sys.gettrace()
    sys.settrace(watch)
    try:
        script.run(as_main=True, remedy=_REMEDY)
    finally:
        sys.settrace(previous)
    return calls[0] if calls else None


def first_optimized_call(script: Script) -> Call | None:
    """The first call that an optimizer, started by the script, makes to the function that it was handed."""
    import scipy.optimize

    calls: list[Call] = []
    running = True

    def watched(name: str, optimizer: Callable) -> Callable:
        @functools.wraps(optimizer)
        def start(*args: Any, **kwargs: Any) -> Any:
            if not running or sys._getframe(1).f_code.co_filename != script.file:
                return optimizer(*args, **kwargs)
            kwargs.pop("workers", None)  # the call must happen in this process
            if args:
                return optimizer(_spy(calls, args[0], name), *args[1:], **kwargs)
            return optimizer(**{k: _spy(calls, v, name) if k in FUNCTION_KEYWORDS else v for k, v in kwargs.items()})

        return start

    originals = {name: getattr(scipy.optimize, name) for name in OPTIMIZERS if hasattr(scipy.optimize, name)}
    vars(scipy.optimize).update({name: watched(name, optimizer) for name, optimizer in originals.items()})
    try:
        script.run(as_main=True, remedy=_REMEDY)
    finally:
        running = False
        vars(scipy.optimize).update(originals)
    return calls[0] if calls else None


def _spy(calls: list[Call], function: Callable, optimizer: str) -> Callable:
    @functools.wraps(function)  # curve_fit counts the parameters in the signature
    def spy(*args: Any, **kwargs: Any) -> NoReturn:
        varied = slice(1, len(args)) if optimizer == "curve_fit" else slice(0, 1)
        if isinstance(function, functools.partial):
            varied = slice(varied.start + len(function.args), varied.stop + len(function.args))
            _stop(calls, function.func, function.args + args, function.keywords | kwargs, varied)
        _stop(calls, function, args, kwargs, varied)

    return spy


def _stop(calls: list[Call], function: Callable, args: tuple, kwargs: dict, varied: slice | None = None) -> NoReturn:
    # Copies, since a bare `except:` lets the script go on and change them.
    calls.append(Call(function, tuple(map(copied, args)), {k: copied(v) for k, v in kwargs.items()}, varied))
    raise Stop


def _is_running(function: FunctionType, frame: FrameType) -> bool:
    """Closures, and wrappers made by one decorator, share their code and differ in their cells."""
    if function.__code__ is not frame.f_code:
        return False
    for name, cell in zip(frame.f_code.co_freevars, function.__closure__ or ()):
        try:
            if cell.cell_contents is not frame.f_locals.get(name):
                return False
        except ValueError:  # not assigned yet
            continue
    return True


def _arguments(frame: FrameType) -> tuple[tuple, dict[str, Any]]:
    names, star, stars, values = inspect.getargvalues(frame)
    count = frame.f_code.co_argcount
    args = (*(values[name] for name in names[:count]), *(values[star] if star else ()))
    return args, {name: values[name] for name in names[count:]} | (values[stars] if stars else {})

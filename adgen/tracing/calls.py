"""Calls: the user's functions are inlined, the library's are recorded, and any other is carried as written."""

import ast
import dataclasses
import inspect
import logging
import types
import warnings
from typing import Any

import numpy as np

from adgen import limits
from adgen.errors import AdgenError
from adgen.tape import TypeMismatch, Value, literal
from adgen.tracing import (
    arrays,
    attributes,
    dicts,
    errors,
    labels,
    library,
    lists,
    operators,
    outside,
    passive,
    randomness,
    rules,
    sparse,
    statements,
)
from adgen.tracing.activity import is_varied
from adgen.tracing.context import NeedsConstant, TooLarge, load, notice, refusal, store, tracer
from adgen.tracing.frames import Frame, bound_names, new_variables
from adgen.tracing.held import Array, Closure, Held, Instance, Native, Opaque, Partial, Slot
from adgen.tracing.library import complexes
from adgen.tracing.sources import GENERATED_MARK, Source, is_ours, is_users, source_of

# Their Python source is machinery around compiled code.
_NEVER_INLINED = ("numpy", "scipy", "pandas", "sklearn", "statsmodels", "numba", "matplotlib")
_ON_ANY_OBJECT = (isinstance, hasattr, np.isscalar, list, tuple, zip, enumerate, sum)


def is_only_output(function: Held) -> bool:
    """Whether a call just tells the user something."""
    owner = getattr(function, "__self__", None)
    if isinstance(function, Partial) and function.args and isinstance(function.args[0], Opaque):
        owner = passive.example(function.args[0])
    is_logging = isinstance(owner, logging.Logger) or getattr(function, "__module__", None) == "logging"
    is_filter = any(function is thing for thing in (warnings.simplefilter, warnings.filterwarnings, np.seterr))
    return function is print or function is warnings.warn or is_logging or is_filter


def call(function: Held, args: tuple, kwargs: dict[str, Held]) -> Held:
    function = operators.plain(function)
    if isinstance(function, Native):
        return _native(function.run, args, kwargs)
    if isinstance(function, Partial):
        return call(function.function, (*function.args, *args), {**function.kwargs, **kwargs})
    if isinstance(function, Closure):
        return _inline(function.node, function.frame.source, function.frame, function.defaults, args, kwargs)
    if isinstance(function, Instance):
        return call(attributes.attribute(function, "__call__"), args, kwargs)
    if function is print:
        return notice("print is left out")
    if rule := complexes.rule_for(function, args, kwargs):
        return _native(rule, args, kwargs)
    if args and sparse.is_traced(args[0]) and (method := sparse.method_for(function)):
        return call(attributes.attribute(args[0], method), args[1:], kwargs)
    if entry := library.find(function):
        return _library(function, entry, args, kwargs)
    if isinstance(function, types.FunctionType):
        return _python_function(function, args, kwargs)
    if isinstance(function, type) and (made := _construct(function, args, kwargs)) is not None:
        return made
    if randomness.uses_global_generator(function):
        return randomness.call(function, args, kwargs)
    if isinstance(getattr(function, "__self__", None), str) and all(isinstance(arg, str) for arg in args):
        return outside.wrap(function(*args))
    return passive.call(function, args, kwargs)


def _native(run: Any, args: tuple, kwargs: dict[str, Held]) -> Held:
    try:
        inspect.signature(run).bind(*args, **kwargs)
    except TypeError as error:
        raise refusal(f"adgen does not support this form of the call: {error}") from None
    return run(*args, **kwargs)


def _library(function: Any, entry: library.Entry, args: tuple, kwargs: dict[str, Held]) -> Held:
    state = tracer()
    args, kwargs = tuple(map(operators.plain, args)), {name: operators.plain(arg) for name, arg in kwargs.items()}
    operands = (*args, *kwargs.values())
    listed = [item for operand in operands if isinstance(items := lists.content_of(operand), tuple) for item in items]
    owners = [held for held in (*operands, *listed) if hasattr(getattr(held, "type", None), "__array_function__")]
    takes_any = function in _ON_ANY_OBJECT or entry is library.ENTRIES.get("scipy.sparse.issparse")
    if owners and getattr(function, "__module__", "").partition(".")[0] != "adgen" and not takes_any:
        return call(attributes.attribute(owners[0], "__array_function__"), (function, args, dicts.new_dict(kwargs)), {})
    data = [operand for operand in operands if isinstance(operand, Opaque)]
    is_passive = not is_varied(operands)
    if function is isinstance and data and getattr(args[-1], "__name__", None) == "_Prepared":
        return literal(False)  # a module that is called here asks whether its data come from `bind`
    if not entry.takes_data and data and (is_passive or any(map(is_varied, data))):
        return passive.call(function, args, kwargs)
    if entry.as_written and is_passive and not state.in_loop and _are_float_data(operands):
        return passive.call(function, args, kwargs)
    before = dict(state.heap)
    try:
        return _with_out(function, entry, args, dict(kwargs))
    except (AdgenError, TypeMismatch) as error:
        if isinstance(error, TooLarge) or (isinstance(error, NeedsConstant) and state.in_loop and not is_passive):
            raise
        reason = error if isinstance(error, AdgenError) else refusal(str(error))
        state.heap = before
        return _as_written(reason, function, args, kwargs)


def _are_float_data(operands: tuple) -> bool:
    values = [arrays.read(operand) for operand in operands if isinstance(operand, Array)]
    return bool(values) and all(value.kind == "float" and value.type.count is None for value in values)


def _as_written(reason: AdgenError, function: Held, args: tuple, kwargs: dict[str, Held]) -> Held:
    """The call as it stands. If a derivative turns out to be needed through it, `reason` is the error."""
    state = tracer()
    start = len(state.block.nodes)
    try:
        result = passive.call(function, args, kwargs)
    except (AdgenError, TypeMismatch):
        raise reason from None
    state.refusals.update((node, reason) for node in state.block.nodes[start:])
    return result


def _with_out(function: Any, entry: library.Entry, args: tuple, kwargs: dict[str, Held]) -> Held:
    is_ufunc = isinstance(function, np.ufunc)
    if is_ufunc and len(args) == function.nin + 1:
        *inputs, kwargs["out"] = args
        args = tuple(inputs)
    out = kwargs.pop("out", None)
    mask = kwargs.pop("where", None) if is_ufunc and out is not None else None
    kind = kwargs.pop("dtype", None) if is_ufunc else None
    if entry.is_native:
        result = _native(entry.function, args, kwargs)
    else:
        index = labels.common(args) if is_ufunc or function is np.clip else None
        plain = as_arrays if not entry.takes_data else lambda held: held
        result = _python_function(entry.function, tuple(map(plain, args)), {k: plain(v) for k, v in kwargs.items()})
        result = arrays.hold(arrays.value_of(result), index) if index else result
    if kind is not None:
        result = call(np.asarray, (result, kind), {})
    if out is None:
        return result
    arrays.assign(out, arrays.value_of(result if mask is None else call(np.where, (mask, result, out), {})))
    return out


def as_arrays(held: Held) -> Held:
    is_numeric_data = isinstance(held, Opaque) and not isinstance(passive.example(held), str)
    return arrays.as_array(held) if is_numeric_data or (isinstance(held, Array) and held.labels) else held


def _python_function(function: Any, args: tuple, kwargs: dict[str, Held]) -> Held:
    if hasattr(function, "adgen_jvp") and function.adgen_wrapper is function:
        return rules.call(function, args, kwargs)
    if GENERATED_MARK in function.__globals__:
        if helper := library.generated_helper(function.__name__):
            return call(helper, args, kwargs)
        function = inspect.unwrap(function)
    elif not is_users(function) and not is_ours(function):
        is_machinery = (function.__module__ or "").partition(".")[0] in _NEVER_INLINED
        # A module cannot import adgen, so the helpers of its models are traced even on data alone.
        is_model = (function.__module__ or "").startswith("adgen.models.")
        if is_machinery or not (is_model or is_varied((args, kwargs))):
            return passive.call(function, args, kwargs)
    source = source_of(function)
    if not source:
        problem = f"the source of {function.__name__} is not available"
        raise refusal(problem, "Define it in a file or a notebook cell. If its file has changed, import it again.")
    code = function.__code__
    names = code.co_varnames[: code.co_argcount]
    given = {**dict(zip(names[::-1], (function.__defaults__ or ())[::-1])), **(function.__kwdefaults__ or {})}
    defaults = {
        name: outside.wrap(thing, None if outside.type_of(thing) and np.ndim(thing) == 0 else name)
        for name, thing in given.items()
    }
    return _inline(source.node, source, None, defaults, args, kwargs)


def _bind(
    parameters: ast.arguments, defaults: dict[str, Held], args: tuple, kwargs: dict[str, Held]
) -> dict[str, Held]:
    positional = [parameter.arg for parameter in (*parameters.posonlyargs, *parameters.args)]
    named = [parameter.arg for parameter in (*parameters.args, *parameters.kwonlyargs)]
    bound = dict(zip(positional, args))
    extra = {name: arg for name, arg in kwargs.items() if name not in named}
    if len(args) > len(positional) and not parameters.vararg:
        raise TypeMismatch(f"the function takes {len(positional)} arguments by position, not {len(args)}")
    if wrong := [*(name for name in kwargs if name in bound and name in named), *(() if parameters.kwarg else extra)]:
        raise TypeMismatch(f"the argument {wrong[0]} is not supported in this call")
    bound = {**defaults, **bound, **{name: arg for name, arg in kwargs.items() if name in named}}
    if missing := [name for name in (*positional, *named) if name not in bound]:
        raise TypeMismatch(f"the argument {missing[0]} is missing in this call")
    if parameters.vararg:
        bound[parameters.vararg.arg] = args[len(positional) :]
    if parameters.kwarg:
        bound[parameters.kwarg.arg] = dicts.new_dict(extra)
    return bound


def _inline(
    node: ast.FunctionDef | ast.Lambda,
    source: Source,
    parent: Frame | None,
    defaults: dict[str, Held],
    args: tuple,
    kwargs: dict[str, Held],
) -> Held:
    state = tracer()
    state.count_step()
    if state.depth >= limits.CALL_DEPTH:
        problem = f"calls are nested more than {limits.CALL_DEPTH} deep"
        raise refusal(problem, "adgen inlines every call: write the recursion as a loop.", TooLarge)
    frame = Frame(source, new_variables(bound_names(node)), parent)
    for name, held in _bind(node.args, defaults, args, kwargs).items():
        store(frame.variables[name], held)
    origin, state.depth = state.origin, state.depth + 1
    try:
        statements.run_body(frame, node)
    finally:
        state.origin, state.depth = origin, state.depth - 1
    return load(frame.result)


def _construct(kind: type, args: tuple, kwargs: dict[str, Held]) -> Held:
    if issubclass(kind, Exception):
        return errors.Error(kind, args[0] if args and isinstance(args[0], str) else "")
    if issubclass(kind, tuple) and hasattr(kind, "_fields"):
        defaults = {name: outside.wrap(thing) for name, thing in kind._field_defaults.items()}  # type: ignore[attr-defined]
        return kind(**{**defaults, **dict(zip(kind._fields, args)), **kwargs})
    if kind is types.SimpleNamespace:
        return Instance(kind, Slot(kwargs))
    if not is_users(kind) and not is_ours(kind):
        return None
    made = Instance(kind, Slot({}))
    initialise = inspect.getattr_static(kind, "__init__")
    if dataclasses.is_dataclass(kind) and not source_of(initialise):
        _fill_dataclass(made, args, kwargs)
    elif initialise is not object.__init__:
        call(initialise, (made, *args), kwargs)
    return made


def _fill_dataclass(made: Instance, args: tuple, kwargs: dict[str, Held]) -> None:
    fields = dataclasses.fields(made.type)
    content = {**dict(zip((field.name for field in fields if field.init), args)), **kwargs}
    for field in fields:
        if field.name not in content and field.default is not dataclasses.MISSING:
            content[field.name] = outside.wrap(field.default)
        elif field.name not in content and field.default_factory is not dataclasses.MISSING:
            content[field.name] = call(field.default_factory, (), {})
    store(made.slot, content)
    if hasattr(made.type, "__post_init__"):
        call(attributes.attribute(made, "__post_init__"), (), {})


def number_of(held: Held) -> Value:
    """A single number, from whatever holds just one."""
    value = arrays.value_of(held)
    return arrays.value_of(arrays.reshaped(held, [])) if value.rank else value

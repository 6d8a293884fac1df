"""Held values as Python source, for code that is carried into the module as written."""

import ast
import builtins
import copy
import inspect
import keyword
import re
import sys
import types
from collections.abc import Callable
from typing import Any

from adgen import templates
from adgen.ops.evaluate import MODULES
from adgen.ops.host import Global
from adgen.tape import Value
from adgen.tracing import arrays, sparse
from adgen.tracing.context import checked, load, refusal, tracer
from adgen.tracing.frames import Frame, free_names
from adgen.tracing.held import (
    Array,
    Closure,
    Columns,
    Held,
    Instance,
    Items,
    Opaque,
    Optional,
    Partial,
    TracedDict,
    TracedList,
)
from adgen.tracing.library import complexes
from adgen.tracing.sources import is_users, source_of

# What a generated module defines, and so no global of the user's can be called there.
INTERFACE = (
    "value",
    "gradient",
    "value_and_gradient",
    "hessian",
    "value_gradient_hessian",
    "hvp",
    "jacobian",
    "value_and_jacobian",
    "weighted_hessian",
    "jvp",
    "vjp",
    "bind",
    "BACKEND",
)
_FRAME = ("SimpleNamespace", "ArrayLike", "annotations", "pickle", "runpy")
_NICKNAMES = {"pandas": "pd", **{module: name for name, module in MODULES.items()}}


def is_reserved(name: str) -> bool:
    taken = name in INTERFACE or name in _FRAME or name in MODULES or name in templates.defined_names()
    return taken or keyword.iskeyword(name) or hasattr(builtins, name)


def _free_name(wanted: str) -> str:
    name = re.sub(r"\W", "_", wanted).lstrip("_0123456789") or "constant"
    while is_reserved(name) or name in tracer().globals or not name.isidentifier():
        name = f"{name}_" if name.isidentifier() else "constant"
    return name


def _defined(thing: Any) -> Global | None:
    return next((entry for known, entry in tracer().globals.values() if known is thing), None)


def define(thing: Any, wanted: str, **how: Any) -> Global:
    entry = _defined(thing) or Global(_free_name(wanted), **how)
    tracer().globals[entry.name] = thing, entry
    return entry


def path_to(thing: Any) -> tuple[str, str] | None:
    """The installed module that has this thing, and its name there."""
    home = getattr(thing, "__module__", None) or type(thing).__module__
    parts = home.split(".") if isinstance(home, str) else []
    for name in [
        *(".".join(parts[: k + 1]) for k in range(len(parts))),
        "numpy",
        "scipy.special",
        "numpy.random",
        "math",
    ]:
        if (module := sys.modules.get(name)) and not is_users(module):
            own = getattr(thing, "__name__", None)
            if isinstance(own, str) and vars(module).get(own) is thing:
                return name, own
            if found := [attribute for attribute, item in vars(module).items() if item is thing]:
                return name, found[0]
    return None


class Spelling:
    """Collects the inputs, the globals and the local definitions of one piece of source."""

    def __init__(self) -> None:
        self.inputs: list[Value] = []
        self.holders: list[Held] = []
        self.names: dict[Global, None] = {}
        self.prelude: list[str] = []
        self.copies_containers = False

    def _input(self, value: Value, holder: Held = None) -> str:
        if value not in self.inputs:
            self.inputs.append(value)
            self.holders.append(holder)
        return f"_{self.inputs.index(value)}"

    def of(self, held: Held) -> str:
        """An expression that needs no further parentheses."""
        held = checked(held)
        if isinstance(held, Value):
            return self._input(held)
        if isinstance(held, Array):
            text = self._input(arrays.read(held), held)
            if not held.labels:
                return text
            kind = "Series" if arrays.read(held).rank == 1 else "DataFrame"
            return f"{self._module('pandas')}.{kind}({text}, index={self._input(held.labels)})"
        if isinstance(held, Opaque):
            return self._input(load(held.slot), held)
        if isinstance(held, TracedList | TracedDict):
            return self._container(held)
        if isinstance(held, tuple):
            return f"({''.join(f'{self.of(item)}, ' for item in held)})"
        if isinstance(held, slice):
            return f"slice({self.of(held.start)}, {self.of(held.stop)}, {self.of(held.step)})"
        if isinstance(held, Optional):
            return f"({self.of(held.held)} if {self.of(held.present)} else None)"
        if isinstance(held, Items) and held.is_range:
            return f"range({', '.join(map(self.of, held.bounds))}){'[::-1]' if held.backwards else ''}"
        if isinstance(held, Partial):
            return f"{self._module('functools')}.partial({self.arguments((held.function, *held.args), held.kwargs)})"
        if isinstance(held, Closure):
            return self._closure(held)
        if complexes.is_traced(held):
            raise complexes.refused("adgen cannot differentiate this use of a complex value")
        if sparse.is_traced(held):
            raise sparse.refused("adgen cannot differentiate this use of a sparse matrix")
        if isinstance(held, Instance) and held.original is not None and not is_users(held.type):
            return self._frozen(held.original, held.name)
        return self.constant(held)

    def arguments(self, args: tuple, kwargs: dict[str, Held]) -> str:
        named = [
            f"{name}={self.of(item)}" if name.isidentifier() else f"**{{{name!r}: {self.of(item)}}}"
            for name, item in kwargs.items()
        ]
        return ", ".join([*map(self.of, args), *named])

    def _container(self, held: TracedList | TracedDict) -> str:
        content = load(held.slot)
        if isinstance(content, Value) and content.kind == "object":
            return self._input(content, Opaque(held.slot))
        self.copies_containers = True
        if isinstance(content, dict):
            return f"{{{', '.join(f'{key!r}: {self.of(item)}' for key, item in content.items())}}}"
        if isinstance(content, Columns):
            return f"list(zip({', '.join(map(self._input, content.lists))}))"
        return f"list({self._input(content)})" if isinstance(content, Value) else f"[{self.arguments(content, {})}]"

    def _closure(self, closure: Closure) -> str:
        from adgen.tracing.expressions import look_up

        node, name = copy.deepcopy(closure.node), getattr(closure.node, "name", None)
        # The defaults were evaluated when the function was defined.
        defaults = [ast.Name(f"({self.of(default)})") for default in closure.defaults.values()]
        node.args.defaults = [defaults.pop(0) for _ in node.args.defaults]
        node.args.kw_defaults = [default and defaults.pop(0) for default in node.args.kw_defaults]
        _strip_annotations(node)
        self.rename(node, lambda free: free if free == name else self.of(look_up(closure.frame, free)))
        if name is None:
            return f"({ast.unparse(node)})"
        self.prelude.append(ast.unparse(node))
        return name

    def rename(self, node: ast.AST, spell: Callable[[str], str]) -> None:
        for name in free_names(node):
            name.id = spell(name.id) if name.id.isidentifier() else name.id  # any other is spelled already

    def _module(self, name: str) -> str:
        if name.partition(".")[0] == "numpy":
            return "np" + name[len("numpy") :]
        if name.partition(".")[0] == "adgen":
            raise refusal("this code would be carried into the module as written, which must not import adgen")
        if name in MODULES.values():
            return _NICKNAMES[name]
        module, (package, _, last) = sys.modules.get(name) or __import__(name), name.rpartition(".")
        entry = _defined(module)
        if not entry:
            short = "functools" if name == "functools" else _free_name(_NICKNAMES.get(name, last))
            line = f"from {package} import {last}" if package else f"import {last}"
            entry = Global(short, line if short == last else f"{line} as {short}")
            tracer().globals[short] = module, entry
        self.names[entry] = None
        return entry.name

    def _frozen(self, thing: Any, name: str) -> str:
        tracer().frozen[name] = None
        entry = define(thing, name, value=copy.deepcopy(thing))
        self.names[entry] = None
        return entry.name

    def constant(self, thing: Any, name: str | None = None) -> str:
        """A Python object. Data needs a `name`, under which it is frozen."""
        if thing is None or thing is Ellipsis or type(thing) in (str, bytes, bool, range):
            return repr(thing)
        if type(thing) in (int, float):
            return f"({thing!r})" if thing - thing == 0 else f"float('{thing}')"
        if isinstance(thing, types.UnionType):
            return f"({' | '.join(map(self.constant, thing.__args__))})"
        if isinstance(thing, types.ModuleType) and not is_users(thing):
            return self._module(thing.__name__)
        thing = getattr(thing, "py_func", thing)
        if isinstance(thing, types.FunctionType) and (is_users(thing) or hasattr(thing, "adgen_jvp")):
            return self._copied(getattr(thing, "adgen_body", thing))
        if path := path_to(thing):
            return path[1] if path[0] == "builtins" else f"{self._module(path[0])}.{path[1]}"
        if inspect.isroutine(thing) and hasattr(thing, "__self__") and not is_users(type(thing.__self__)):
            return f"{self.constant(thing.__self__, name)}.{thing.__name__}"
        if type(thing).__module__.startswith("numpy") and type(thing).__name__.endswith("DType"):
            return f"np.dtype({thing.str!r})"
        if name and not isinstance(thing, type | types.ModuleType) and not is_users(type(thing)):
            return self._frozen(thing, name)
        raise refusal(
            f"{name or getattr(thing, '__name__', None) or 'this object'} cannot be carried into a standalone module",
            "Compute what it gives beforehand, and pass that as an argument.",
        )

    def _copied(self, function: Any) -> str:
        """A function of the user's, as source."""
        if not isinstance(function, types.FunctionType) or not is_users(function):
            return self.constant(function)
        if not (entry := _defined(function)):
            source = source_of(function)
            if not source:
                raise refusal(f"the source of {function.__name__} is not available", "Define it in a file.")
            # Defined at once, so that a recursive function finds itself.
            name = define(function, function.__name__.strip("<>"), source="").name
            inner, node, frame = Spelling(), copy.deepcopy(source.node), Frame(source, {})
            try:
                _strip_annotations(node)
                inner._copy_modules_attributes(node, frame)
                inner.rename(node, lambda free: inner._outer(frame, free))
            except BaseException:
                del tracer().globals[name]
                raise
            if isinstance(node, ast.FunctionDef):
                node.name = name
            text = ast.unparse(node) if isinstance(node, ast.FunctionDef) else f"{name} = {ast.unparse(node)}"
            entry = Global(name, source=text, needs=tuple(need for need in inner.names if need.name != name))
            tracer().globals[name] = function, entry
        self.names[entry] = None
        return entry.name

    def _copy_modules_attributes(self, node: ast.AST, frame: Frame) -> None:
        """`helpers.f`, for a module of the user's, becomes a copy of f."""
        free = set(free_names(node))
        for parent in list(ast.walk(node)):
            if isinstance(parent, ast.Attribute) and isinstance(parent.value, ast.Name) and parent.value in free:
                module = frame.source.globals.get(parent.value.id)
                if isinstance(module, types.ModuleType) and is_users(module):
                    text = self.constant(getattr(module, parent.attr), parent.attr)
                    parent.__class__ = ast.Name  # type: ignore[assignment]
                    vars(parent).update(id=f"({text})")

    def _outer(self, frame: Frame, name: str) -> str:
        try:
            return self.constant(frame.outer(name)[1], name)
        except KeyError:
            return name


def _strip_annotations(function: ast.AST) -> None:
    """They may name what the module lacks. Decorators were applied before the function reached us."""
    if isinstance(function, ast.FunctionDef):
        function.decorator_list = []
    for node in ast.walk(function):
        if isinstance(node, ast.Global):
            raise refusal(f"a function that sets the global {node.names[0]} cannot be carried into the module")
        if isinstance(node, ast.arg):
            node.annotation = None
        elif isinstance(node, ast.FunctionDef):
            node.returns = None

"""Generated modules, their functions and their bound data, in forms that pickle.

A module travels as its files, so whoever receives it needs neither the user's source nor the sender's kernels.
"""

import functools
import os
import sys
import threading
import weakref
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType, SimpleNamespace
from typing import Any

from adgen import notebooks, storage, toolchain
from adgen.isolation import copied

_FUNCTIONS = (
    "value gradient value_and_gradient hessian value_gradient_hessian hvp "
    "jacobian value_and_jacobian weighted_hessian jvp vjp"
).split()
_files: weakref.WeakKeyDictionary[ModuleType, Mapping[str, bytes]] = weakref.WeakKeyDictionary()
_lock = threading.Lock()


class Function(functools.partial):
    """Pickles as an attribute of its owner. The tracer reads `py_func` in its place, as it does for Numba's."""

    owner: Any
    py_func: Callable[..., Any]
    __name__: str

    @classmethod
    def of(cls, owner: Any, name: str, plain: Callable[..., Any], call: Callable[..., Any] | None = None) -> "Function":
        function = cls(call or plain)
        functools.update_wrapper(function, plain, updated=())
        function.owner, function.py_func, function.__name__ = owner, plain, name
        return function

    def __reduce__(self) -> tuple:
        return getattr, (self.owner, self.__name__)

    def __deepcopy__(self, memo: dict) -> "Function":
        return self

    def __repr__(self) -> str:
        return f"<generated function {self.__name__}>"


class Module(ModuleType):
    """Its additions are properties, since the module's own globals may have the same names."""

    @property
    def source(self) -> str:
        return _files[self][".py"].decode()

    @property
    def save(self) -> Callable[[str | os.PathLike[str]], None]:
        return functools.partial(storage.save, _files[self])

    def __dir__(self) -> list[str]:
        return [*vars(self), "save", "source"]

    def _repr_html_(self) -> str:
        return notebooks.module_html(self, [*_FUNCTIONS, "bind"])

    def __reduce__(self) -> tuple:
        return shared, recipe(self)

    def __deepcopy__(self, memo: dict) -> "Module":
        return self


class _Copied:
    """Passes through the copying of a module's `bind`, so that the data are held once."""

    def __init__(self, thing: Any) -> None:
        self.thing = thing

    def __deepcopy__(self, memo: dict) -> Any:
        return self.thing


@dataclass(frozen=True)
class _Binding:
    """Unpickles as a `Bound`. Its functions hold this in its place, since a cycle would keep the data alive."""

    module: ModuleType
    data: tuple
    keywords: dict[str, Any]

    def __reduce__(self) -> tuple:
        return _rebound, (recipe(self.module), self.data, self.keywords)


class Bound(SimpleNamespace):
    """What `bind` returns for any generated module. It travels as the data, and is bound again on arrival."""

    __slots__ = ("module", "data", "keywords")

    def __init__(self, module: ModuleType, data: tuple, keywords: dict[str, Any]) -> None:
        """Nothing else may change the data."""
        self.module, self.data, self.keywords = module, data, keywords
        files_of(module)  # before they can be generated again
        plain = getattr(module.bind, "py_func", module.bind)
        functions = plain(*map(_Copied, data), **{key: _Copied(thing) for key, thing in keywords.items()})
        owner = _Binding(module, data, keywords)
        vars(self).update({name: Function.of(owner, name, function) for name, function in vars(functions).items()})

    def __reduce__(self) -> tuple:
        return _Binding(self.module, self.data, self.keywords).__reduce__()

    def __deepcopy__(self, memo: dict) -> "Bound":
        return self


def bind(module: ModuleType, /, *data: Any, **keywords: Any) -> Bound:
    return Bound(module, tuple(map(copied, data)), {key: copied(thing) for key, thing in keywords.items()})


def _rebound(module: tuple, data: tuple, keywords: dict[str, Any]) -> Bound:
    return Bound(shared(*module), data, keywords)


def is_generated(thing: Any) -> bool:
    return isinstance(thing, ModuleType) and "_ADGEN_FORMAT" in vars(thing)


def files_of(module: ModuleType) -> Mapping[str, bytes]:
    """By suffix. Those of a module that the user imported are read once."""
    if module not in _files:
        paths = {suffix: Path(module.__file__ or "_").with_suffix(suffix) for suffix in (".py", *storage.SIDE_SUFFIXES)}
        _files[module] = {suffix: path.read_bytes() for suffix, path in paths.items() if path.is_file()}
    return _files[module]


def recipe(module: ModuleType) -> tuple:
    """The arguments of `shared` that give this module again."""
    return files_of(module), vars(module).get("_run_kernels") is toolchain.run_supernodal


def load(files: Mapping[str, bytes]) -> ModuleType:
    module = storage.load(files)
    module.__class__, _files[module], namespace = Module, files, vars(module)
    names = [name for name in _FUNCTIONS if getattr(namespace.get(name), "__module__", None) == module.__name__]
    namespace.update({name: Function.of(module, name, namespace[name]) for name in names})
    namespace["bind"] = Function.of(module, "bind", namespace["bind"], functools.partial(bind, module))
    return module


def shared(files: Mapping[str, bytes], has_supernodal: bool) -> ModuleType:
    """Imported once in each process. A fork imports it anew, and so reads its own settings for threads."""
    with _lock:
        return _shared(tuple(files.items()), has_supernodal, os.getpid())


@functools.lru_cache(maxsize=16)
def _shared(files: tuple[tuple[str, bytes], ...], has_supernodal: bool, process: int) -> ModuleType:
    module = load(dict(files))
    del sys.modules[module.__name__]  # so that many fits do not keep all their frozen data
    return toolchain.with_supernodal(module) if has_supernodal else module

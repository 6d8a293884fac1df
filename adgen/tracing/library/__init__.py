"""Library functions in terms of the tape's operations.

A *native* takes held values and records operations. A *composite* is written in plain NumPy, and is traced like a
helper of the user's, so it has derivatives of every order and a C version at once.
"""

import importlib
import inspect
import sys
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any, TypeVar

Function = TypeVar("Function", bound=Callable[..., Any])

# A family is loaded once the user's program has imported its library, so that compiling imports nothing needless.
FAMILIES = {
    "numpy": [
        "intrinsics", "python", "standard", "ufuncs", "creation", "shapes", "reductions", "products", "generated",
        "entrywise", "statistics", "missing", "delegated", "joining", "rearranging", "triangles", "selection",
        "calculus", "algebra", "linalg", "keyed", "matrices", "containers", "grids", "polynomials", "mapping",
    ],
    "scipy.linalg": ["scipy_linalg", "matrix_functions"],
    "scipy.signal": ["filters"],
    "scipy.integrate": ["quadrature"],
    "scipy.sparse": ["sparse_building", "sparse_factors"],
    "scipy.optimize": ["optimization"],
    "scipy.spatial": ["distances"],
    "scipy.special": ["softmax", "special"],
    "scipy.stats": ["stats_real", "stats_positive", "stats_extreme", "stats_discrete", "stats_multivariate", "moments"],
    "pandas": ["series", "groups", "tables"],
}  # fmt: skip


@dataclass(frozen=True)
class Entry:
    function: Callable[..., Any]
    is_native: bool
    takes_data: bool = False  # also takes lists, dicts and pandas objects from the data, unconverted
    as_written: bool = False  # on data alone, the library's own call reads better than its expansion


ENTRIES: dict[str, Entry] = {}
_by_object: dict[Hashable, tuple[Any, Entry]] = {}
_unresolved: list[str] = []
_loaded: set[str] = set()
_stand_ins: list[Callable[[Any], Any]] = []
_starred: dict[Callable[..., Any], Callable[..., Any]] = {}
PANDAS_METHODS: dict[str, Callable[..., Any]] = {}
_generated_helpers: dict[str, Callable[..., Any]] = {}


def _registrar(is_native: bool) -> Callable[..., Callable[[Function], Function]]:
    def register(*names: str, takes_data: bool = False, as_written: bool = False) -> Callable[[Function], Function]:
        def decorate(function: Function) -> Function:
            entry = Entry(function, is_native, takes_data, as_written)
            ENTRIES.update(dict.fromkeys(names, entry))
            _unresolved.extend(names)
            if is_native and not names:
                _by_object[id(function)] = function, entry
            return function

        return decorate

    return register


native, composite = _registrar(True), _registrar(False)


def stands_in(converter: Function) -> Function:
    """Register a function from a library's object, such as a frozen distribution, to ours or None."""
    _stand_ins.append(converter)
    return converter


def of_pandas(*names: str) -> Callable[[Function], Function]:
    """Register a method of a Series or a DataFrame that depends on the parameters."""
    return lambda function: PANDAS_METHODS.update(dict.fromkeys(names, function)) or function


def of_generated(name: str) -> Callable[[Function], Function]:
    """Register what a helper of a generated module means, so that such a module can be differentiated again."""
    return lambda function: _generated_helpers.update({name: function}) or function


def of_starred(usual: Callable[..., Any]) -> Callable[[Function], Function]:
    """Register `f(items)` for `usual(*items)`, where the number of items is known only at run time."""
    return lambda function: _starred.update({usual: function}) or function


def starred(thing: Any) -> Callable[..., Any] | None:
    entry = find(thing)
    return _starred.get(entry.function) if entry else None


def _key(thing: Any) -> Hashable:
    # A bound method is made anew each time that it is looked up.
    owner = getattr(thing, "__self__", None) if inspect.isroutine(thing) else None
    return id(thing) if owner is None or inspect.ismodule(owner) else (id(owner), thing.__name__)


def resolve(name: str) -> Any:
    """The object of a dotted name, or None while its module is not imported or if this version lacks it."""
    parts = name.split(".")
    cut = max((k for k in range(1, len(parts)) if ".".join(parts[:k]) in sys.modules), default=0)
    if not cut or (parts[0] == "scipy" and cut == 1):
        return None
    thing: Any = sys.modules[".".join(parts[:cut])]
    for part in parts[cut:]:
        thing = getattr(thing, part, None)
    return thing


def load() -> None:
    for package, families in FAMILIES.items():
        if package in sys.modules and package not in _loaded:
            _loaded.add(package)
            for family in families:
                importlib.import_module(f"{__name__}.{family}")
    if (state := (len(sys.modules), len(_unresolved))) != _progress.get("state"):
        for name in list(_unresolved):
            if (thing := resolve(name)) is not None:
                _by_object[_key(thing)] = thing, ENTRIES[name]
                _unresolved.remove(name)
        _progress["state"] = (state[0], len(_unresolved))


_progress: dict[str, tuple[int, int]] = {}


def find(thing: Any) -> Entry | None:
    load()
    return _by_object.get(_key(thing), (None, None))[1]


def stand_in_for(thing: Any) -> Any:
    load()
    return next((ours for converter in _stand_ins if (ours := converter(thing)) is not None), None)


def pandas_method(name: str) -> Callable[..., Any] | None:
    load()
    return PANDAS_METHODS.get(name)


def generated_helper(name: str) -> Callable[..., Any] | None:
    load()
    return _generated_helpers.get(name)

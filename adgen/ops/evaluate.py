"""Running an operation's NumPy spelling on numbers: for constant folding and for the example's values."""

import ctypes
import functools
import importlib
import re
import warnings
from collections.abc import Sequence
from types import CodeType, SimpleNamespace
from typing import Any

import numpy as np

from adgen import templates, toolchain

# The modules that spellings and helpers may name.
MODULES = {
    "copy": "copy",
    "math": "math",
    "np": "numpy",
    "linalg": "scipy.linalg",
    "os": "os",
    "signal": "scipy.signal",
    "sparse": "scipy.sparse",
    "special": "scipy.special",
    "warnings": "warnings",
}


@functools.cache
def is_expression(source: str) -> bool:
    try:
        compile(source, "<spelling>", "eval")
    except SyntaxError:
        return False
    return True


def modules_for(names: frozenset[str]) -> dict[str, Any]:
    return {name: importlib.import_module(MODULES[name]) for name in names & MODULES.keys()}


@functools.cache
def _compiled(source: str) -> tuple[CodeType, dict[str, Any]]:
    helpers = "\n".join(templates.helpers_for(templates.names_in(source)))
    names = templates.names_in(source) | templates.names_in(helpers)
    namespace = modules_for(names)
    namespace |= {"ctypes": ctypes, "SimpleNamespace": SimpleNamespace, "_run_kernels": toolchain.run_supernodal}
    exec("from __future__ import annotations\n" + helpers, namespace)
    return compile(source, "<spelling>", "eval" if is_expression(source) else "exec"), namespace


def helper(name: str) -> Any:
    """A function of templates/helpers/, ready to call."""
    return _compiled(name)[1][name]


def evaluate_source(source: str, inputs: Sequence[Any], names: dict[str, Any] | None = None) -> Any:
    """The value of an expression; for statements, the variables _0, _1, ..., _r0, ... as they leave them."""
    code, namespace = _compiled(source)
    variables = {**namespace, **(names or {}), **{f"_{position}": value for position, value in enumerate(inputs)}}
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        result = eval(code, variables)
    if is_expression(source):
        return result
    return {name: value for name, value in variables.items() if re.fullmatch(r"_r?\d+", name)}

"""The globals of a generated module: imports, frozen data, and source copied from the user."""

import io
import math
import pickle
import zipfile
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from adgen.errors import AdgenError
from adgen.ops.host import Global
from adgen.tracing.sources import is_users

_WRITTEN_OUT = 64  # entries; a larger array goes into the .npz file


@dataclass
class Definitions:
    imports: list[str] = field(default_factory=list)
    data: list[str] = field(default_factory=list)
    sources: list[str] = field(default_factory=list)
    stored: dict[str, np.ndarray] = field(default_factory=dict)


def closure(names: Iterable[Global], found: dict[str, Global] | None = None) -> dict[str, Global]:
    """Each after those that it needs."""
    found = {} if found is None else found
    for name in names:
        if name.name not in found:
            closure(name.needs, found)
            found[name.name] = name
    return found


def _written(thing: Any) -> str | None:
    """Source for a small object of plain types."""
    if type(thing) is float and not math.isfinite(thing):
        return {"nan": "np.nan", "inf": "np.inf", "-inf": "-np.inf"}[repr(thing)]
    if thing is None or type(thing) in (bool, int, float, str):
        return repr(thing)
    if type(thing) is np.ndarray and thing.dtype in (float, int, bool) and 0 < thing.size <= _WRITTEN_OUT:
        return f"np.array({_written(thing.tolist())})"
    if (
        type(thing) in (list, tuple)
        and len(thing) <= _WRITTEN_OUT
        and None not in (parts := list(map(_written, thing)))
    ):
        text = ", ".join(filter(None, parts))
        return f"[{text}]" if type(thing) is list else f"({text}{',' * (len(parts) == 1)})"
    return None


def define(names: Iterable[Global]) -> Definitions:
    found = Definitions()
    for name in closure(names).values():
        if not name.is_data:
            (found.imports if name.import_line else found.sources).append(name.import_line or name.source or "")
        elif text := _written(name.value):
            found.data.append(f"{name.name} = {text}")
        elif type(name.value) is np.ndarray and not name.value.dtype.hasobject:
            found.stored[name.name] = name.value
            found.data.append(f"{name.name} = _STORED[{name.name!r}]")
        else:
            found.stored[name.name] = np.frombuffer(_pickled(name), np.uint8)
            found.imports.append("import pickle")
            found.data.append(f"{name.name} = pickle.loads(_STORED[{name.name!r}].tobytes())")
    return found


class _LibraryPickler(pickle.Pickler):
    """Refuses what could only be loaded by importing the user's file."""

    def reducer_override(self, thing: Any) -> Any:
        if (isinstance(thing, type) or callable(thing) and hasattr(thing, "__code__")) and is_users(thing):
            raise pickle.PicklingError(f"it holds your own {thing.__name__}")
        return NotImplemented


def _pickled(name: Global) -> bytes:
    stream = io.BytesIO()
    try:
        _LibraryPickler(stream, protocol=4).dump(name.value)
    except Exception as error:
        raise AdgenError(f"the global {name.name} cannot be frozen: {error}", None, "Pass it as an argument.") from None
    return stream.getvalue()


def archive(arrays: dict[str, np.ndarray]) -> bytes:
    """An .npz file without time stamps, so that the same arrays give the same bytes."""
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w") as bundle:
        for name, array in arrays.items():
            with bundle.open(zipfile.ZipInfo(f"{name}.npy"), "w", force_zip64=True) as member:
                np.lib.format.write_array(member, array, allow_pickle=False)
    return stream.getvalue()

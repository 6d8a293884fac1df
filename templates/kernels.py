"""Calling C kernels. Pasted into each generated .kernels.py, behind loader.py."""

import contextlib
import ctypes
import functools
import os
import struct
import threading
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from loader import BuildError, library, toolchain

_DTYPES = {"float": np.dtype(np.float64), "int": np.dtype(np.int64), "bool": np.dtype(np.bool_)}
_DONE, _OTHER_SIZES = 0, 1
_KEPT_BYTES = 256 << 20  # a larger workspace is freed after each call
_LONG_SECTION = 2000  # lines of C; on more, -O3 can take minutes
_BUFFER_WORDS, _LIST_WORDS = 2, 7
_built: dict[str, Any] = {}


class _Items(NamedTuple):
    """A list on its way from one kernel to the next: see List in the C source."""

    length: int
    data: np.ndarray
    headers: np.ndarray


def _packed(items: Any, rank: int) -> _Items:
    if isinstance(items, _Items):
        return items
    if not rank or not items:
        return _Items(len(items), np.array(items, dtype=float), np.zeros(0, np.int64))
    shapes = np.array([item.shape for item in items], np.int64).reshape(len(items), rank)
    counts = shapes.prod(axis=1)
    data = np.concatenate(items, axis=None, dtype=float)
    return _Items(len(items), data, np.column_stack([np.cumsum(counts) - counts, shapes]).ravel())


def _unpacked(items: _Items, kind: str, rank: int) -> list:
    data = items.data.astype(_DTYPES[kind])
    if not rank:
        return list(data)
    return [
        data[start : start + np.prod(shape)].reshape(shape) for start, *shape in items.headers.reshape(-1, rank + 1)
    ]


def _address(array: np.ndarray) -> int:
    try:
        return ctypes.addressof(ctypes.c_char.from_buffer(array))  # a third of the time of the line below
    except (TypeError, ValueError):  # read-only or empty
        return array.ctypes.data


def _fetched(address: int, shape: Any, kind: str) -> np.ndarray:
    array = np.empty(shape, _DTYPES[kind])
    if array.size:
        ctypes.memmove(_address(array), address, array.nbytes)
    return array


def _capsule_name(capsule: Any) -> bytes:
    return ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", ctypes.pythonapi))(capsule)


def _capsule_address(capsule: Any) -> int:
    prototype = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
    return prototype(("PyCapsule_GetPointer", ctypes.pythonapi))(capsule, _capsule_name(capsule))


def _special_address(name: str, arity: int) -> int:
    """SciPy's own C function for a special function of doubles."""
    from scipy.special import cython_special

    signature = f"double ({'double, ' * arity}int __pyx_skip_dispatch)".encode()
    for key, capsule in cython_special.__pyx_capi__.items():
        if key.removeprefix("__pyx_fuse_").lstrip("0123456789_") == name and _capsule_name(capsule) == signature:
            return _capsule_address(capsule)
    raise BuildError(f"this SciPy has no C entry for special.{name}")


def _threads() -> int:
    for name in ("ADGEN_THREADS", "OMP_NUM_THREADS"):
        if os.environ.get(name, "").isdecimal():
            return int(os.environ[name])
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _lines(section: str) -> int:
    return _built["source"].partition(f"#ifdef {section}\n")[2].partition("#endif")[0].count("\n")


def _build_ahead(name: str) -> None:
    """Start to build a function's first version on a spare core, unless that would take long."""

    def build(section: str) -> None:
        with contextlib.suppress(BuildError):  # the first call meets it again, and reports it
            library(_built["source"], section)

    for driver in _DRIVERS.get(name, ())[:1]:  # noqa: F821
        section = driver.__name__[1:].upper()
        if _threads() > 1 and _lines(section) <= _LONG_SECTION:
            # No daemon, so that Python's exit leaves no compiler behind.
            threading.Thread(target=build, args=(section,)).start()


class _Kernel:
    """`inputs` and `outputs` give each value's form, kind and rank or shape; an output also has its first word."""

    def __init__(
        self, name: str, section: str, inputs: list, outputs: list, sizes: tuple, special: dict, unpacked: list
    ) -> None:
        self.name, self.section, self.inputs, self.outputs = name, section, inputs, outputs
        self.words, self.buffers, self.lists = sizes
        self.special, self.unpacked = special, unpacked
        codes = [
            "5q" if form == "list" else f"{1 + rank}q" if rank else "d" if kind == "float" else "q"
            for form, kind, rank in inputs
        ]
        self.pack = struct.Struct("".join(codes)).pack
        self.code: tuple[Any, Any, Any] | None = None
        self.workspaces: list[tuple] = []  # those not in use, so that each thread has its own

    def _load(self) -> tuple[Any, Any, Any]:
        built = library(_built["source"], self.section, ("-O2",) if _lines(self.section) > _LONG_SECTION else ())
        with contextlib.suppress(ValueError):  # it has no pass over the data
            ctypes.c_int64.in_dll(built, "thread_limit").value = _threads()
        run, release = built[self.name], built["release_workspace"]
        run.argtypes, release.argtypes = [ctypes.c_void_p] * 3, [ctypes.c_void_p, ctypes.c_int64, ctypes.c_int64]
        addresses = [_special_address(name, arity) for name, arity in self.special.items()]
        self.code = run, release, (ctypes.c_void_p * len(addresses))(*addresses)
        return self.code

    def _workspace(self) -> tuple:
        """The frame that a kernel writes to, its address, and a function that reads each output from it."""
        frame = np.zeros(self.words + _BUFFER_WORDS * self.buffers + _LIST_WORDS * self.lists, np.int64)
        readers = [self._reader(position, frame) for position in range(len(self.outputs))]
        return frame.data, frame.ctypes.data, readers

    def __call__(self, *values: Any) -> list:
        run, release, special = self.code or self._load()
        words, alive = [], []
        for value, (form, kind, rank) in zip(values, self.inputs):
            if form == "array":
                array = np.ascontiguousarray(value, _DTYPES[kind])
                if array.ndim != rank or (kind != "float" and array.dtype.kind != value.dtype.kind):
                    raise TypeError("an array is not of the kind that the kernel was built for")
                if (address := _address(array)) % array.itemsize:
                    address = _address(array := array.copy())
                alive.append(array)
                words += (address, *array.shape)
            elif form == "number":
                words.append(bool(value) if kind == "bool" else value)
            else:
                alive.append(items := _packed(value, rank))
                words += (items.length, _address(items.data), items.data.size)
                words += (_address(items.headers), items.headers.size)
        packed = self.pack(*words)
        try:
            workspace = self.workspaces.pop()
        except IndexError:
            workspace = self._workspace()
        frame, address, readers = workspace
        try:
            status = run(packed, address, special)
            if status != _DONE:
                raise (AssertionError if status == _OTHER_SIZES else ArithmeticError)("the kernel gave up")
            return [read() for read in readers]
        finally:
            if frame[0] > _KEPT_BYTES:
                release(address + 8 * self.words, self.buffers, self.lists)
            self.workspaces.append(workspace)

    def _reader(self, position: int, frame: np.ndarray) -> Callable[[], Any]:
        form, kind, shape, at = self.outputs[position]
        if form == "fixed":
            return np.ndarray(shape, np.float64, frame, 8 * at).copy
        if form == "number" and kind == "float":
            return functools.partial(frame.view(np.float64).__getitem__, at)
        return functools.partial(self._output, position, frame)

    def _output(self, position: int, integers: np.ndarray) -> Any:
        form, kind, shape, at = self.outputs[position]
        if form == "number":
            return int(integers[at]) if kind == "int" else bool(integers[at])
        if form == "array":
            address, *sizes = integers[at : at + 1 + shape].tolist()
            return _fetched(address, sizes, kind)
        length, data, used, headers, headers_used = integers[at : at + 5].tolist()
        items = _Items(length, _fetched(data, used, "float"), _fetched(headers, headers_used, "int"))
        return _unpacked(items, kind, shape) if position in self.unpacked else items


def _run(name: str, args: tuple, kwargs: dict) -> Any:
    """The result of the first version that fits these sizes, or None to leave the call to NumPy."""
    for driver in _DRIVERS.get(name, ()):  # noqa: F821
        try:
            return driver(*args, **kwargs)
        except (AssertionError, ValueError):  # NumPy may meet the other sizes before a kernel does
            continue
        except BuildError as error:
            del _DRIVERS[name]  # noqa: F821
            warnings.warn(f"{name} runs as NumPy, which is slower: {error}", stacklevel=3)
        except Exception:
            pass
        break
    return None


def start(fingerprint: str) -> Callable[[str, tuple, dict], Any]:
    path = Path(__file__.removesuffix(".kernels.py") + ".c")
    _built["source"] = path.read_text(encoding="utf-8")
    if fingerprint != _OWN_FINGERPRINT or fingerprint not in _built["source"][:400]:  # noqa: F821
        raise BuildError("the files beside it belong to another module; generate it again")
    if toolchain() is None:
        raise BuildError("no C compiler was found; install one, or `pip install ziglang`")
    return _run

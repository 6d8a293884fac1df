"""Calling the supernodal routines. Pasted behind kernels.py, where a module factorises a sparse matrix."""

import contextlib
import ctypes
import functools
import threading
from collections.abc import Iterator
from types import SimpleNamespace
from typing import Any

import numpy as np
from kernels import _built, _capsule_address
from loader import library


@functools.cache
def _supernodal_library() -> ctypes.CDLL:
    from scipy.linalg import cython_blas, cython_lapack

    # This section is the same in every module, so it is built once for them all.
    built = library(_built["source"].partition("#ifdef SUPERNODAL\n")[2].rpartition("#endif")[0], "SUPERNODAL")
    capsules = cython_blas.__pyx_capi__ | cython_lapack.__pyx_capi__
    names = ("dgemm", "dsymm", "dsyr2k", "dsyrk", "dtrsm", "dpotrf", "dtrtri")
    built.connect_library((ctypes.c_void_p * len(names))(*(_capsule_address(capsules[name]) for name in names)))
    built.cut.restype = built.factorise.restype = ctypes.c_int64
    return built


@functools.cache
def _blas_threads() -> SimpleNamespace | None:
    """The thread count of SciPy's BLAS, if that is OpenBLAS."""
    from scipy.linalg import cython_blas

    for prefix in ("scipy_openblas", "openblas"):
        with contextlib.suppress(OSError, AttributeError):
            blas = ctypes.CDLL(cython_blas.__file__)
            read, write = (getattr(blas, f"{prefix}_{verb}_num_threads") for verb in ("get", "set"))
            return SimpleNamespace(read=read, write=write, lock=threading.Lock())
    return None


@contextlib.contextmanager
def _one_blas_thread() -> Iterator[None]:
    """Whichever of several callers finds more than one thread gives them back."""
    if (threads := _blas_threads()) is None:
        yield
        return
    with threads.lock:
        count = threads.read()
        threads.write(1)
    try:
        yield
    finally:
        if count > 1:
            with threads.lock:
                threads.write(count)


def _call(routine: str, *arguments: Any) -> int:
    words = [ctypes.c_int64(item) if isinstance(item, int) else getattr(item, "ctypes", None) for item in arguments]
    return getattr(_supernodal_library(), routine)(*words)


def _supernodal_fill(graph: Any, order: np.ndarray) -> tuple:
    n, starts, neighbours = len(order), graph.indptr.astype(np.int64), graph.indices.astype(np.int64)
    parent, place, first, *spare = np.zeros((6, n + 1), np.int64)

    def reach(owner: np.ndarray, ends: np.ndarray, rows: np.ndarray | None = None) -> np.ndarray:
        _call("reach", n, starts, neighbours, order, np.argsort(order), owner, parent, spare[0], ends, rows)
        return ends

    heights = reach(np.arange(n), np.zeros(n, np.int64))
    _call("postorder", n, parent, heights, *spare, place)
    place[n], old = -1, np.argsort(place[:n])  # a root's parent stays -1
    order = order[old]
    count = _call("cut", n, place[parent[old]], np.cumsum(np.append(0, heights[old])), spare[0], first)
    owner = np.repeat(np.arange(count), np.diff(first[: count + 1]))
    row_starts = np.cumsum(np.append(0, reach(owner, np.zeros(count, np.int64))))
    rows = np.empty(row_starts[-1], np.int64)
    reach(owner, row_starts.copy(), rows)
    return order, first[: count + 1], row_starts, rows


def _on_panels(routine: str, parts: SimpleNamespace, *arguments: Any) -> int:
    """Call a routine with its Plan. The room to work in is its own, so that threads may share a factor."""
    heights = np.diff(parts.row_starts)
    pairs = np.empty((heights - np.diff(parts.first)).max(initial=0) ** 2)
    positions, spare = np.empty(heights.max(initial=0), np.int64), np.empty((4, np.diff(parts.starts).max(initial=0)))
    arrays = [parts.first, parts.owner, parts.row_starts, parts.rows, parts.starts, positions, pairs, *spare]
    plan = np.array([len(heights), *(array.ctypes.data for array in arrays)], np.int64)
    # Only huge panels repay BLAS's threads. On the many others they wait for each other, for long if cores are busy.
    is_huge = (np.diff(parts.first) * heights**2.0).max(initial=0) > 1e10
    with contextlib.nullcontext() if is_huge else _one_blas_thread():
        return _call(routine, plan, *arguments)


def _supernodal_solve(parts: SimpleNamespace, L: np.ndarray, x: np.ndarray) -> bool:
    _on_panels("solve", parts, L, x, np.empty(np.diff(parts.row_starts).max(initial=0) * x.shape[1]), x.shape[1])
    return True


def _supernodal_sweep(routine: str, parts: SimpleNamespace, *storage: np.ndarray) -> bool:
    _on_panels(routine, parts, *storage)
    return True


_SUPERNODAL = {
    "supernodal fill": [_supernodal_fill],
    "supernodal factorise": [functools.partial(_on_panels, "factorise")],
    "supernodal solve": [_supernodal_solve],
    "supernodal takahashi": [functools.partial(_supernodal_sweep, "takahashi")],
    "supernodal takahashi_tangent": [functools.partial(_supernodal_sweep, "takahashi_tangent")],
}

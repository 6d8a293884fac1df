"""One function summed over pieces of data, which may stay on the workers of a Dask cluster."""

import functools
import sys
import threading
import uuid
from collections.abc import Callable, Sequence
from types import ModuleType
from typing import Any

import numpy as np

from adgen import parallel, portable
from adgen.errors import AdgenError
from adgen.optimize import functions
from adgen.optimize.functions import Array, Function


class _Piece:
    """A module bound to one piece. Its methods give that piece's share of the sum."""

    def __init__(self, bound: Any, sender: str) -> None:
        self.bound, self.sender = bound, sender
        self.functions: dict[tuple[int, ...], tuple[Function, Array]] = {}

    def __reduce__(self) -> tuple:
        """Dask may copy a piece to an idle worker, or move it to disk."""
        return _moved, (parallel.Parcel(self.bound), self.sender)

    def __sizeof__(self) -> int:
        from dask.sizeof import sizeof

        return sizeof(self.bound.data)

    def share(self, what: str, theta: Array, *v: Array) -> Any:
        x = theta.ravel()
        function, ones = self.functions.get(theta.shape) or (functions.generated(self.bound, theta.shape), None)
        if ones is None:
            ones = np.ones(len(function.values(x)))
            self.functions[theta.shape] = function, ones
        if what == "count":
            return len(ones)
        if what == "scores":  # as few rows as parameters, with the same outer product
            return np.linalg.qr(function.jacobian(x), mode="r")
        if what == "value":
            return (function.values(x).sum(),)
        if what == "hvp":
            return (function.hvp(x, ones, *v),)
        if not function.is_vector:
            return getattr(self.bound, what)(theta)
        second = [function.hessian(x, ones)] if what == "value_gradient_hessian" else []
        return function.values(x).sum(), function.gradient(x, ones), *second


def _moved(parcel: parallel.Parcel, sender: str) -> _Piece:
    parallel.as_worker_of(sender)
    return _Piece(parcel.thing, sender)


def _opened(*entries: Any) -> tuple:
    return tuple(entry.thing if isinstance(entry, parallel.Parcel) else entry for entry in entries)


def _require_equal_lengths(partitions: Sequence[Any]) -> None:
    if len(lengths := {len(partition) for partition in partitions}) > 1:
        raise AdgenError(f"partitions of {sorted(lengths)} rows meet", remedy="Partition the collections alike.")


def _placed(module: parallel.Parcel, aligned: int, *entries: Any) -> _Piece:
    """On a worker. The first entries are partitions that must be `aligned`."""
    _require_equal_lengths(entries[:aligned])
    return _Piece(portable.Bound(module.thing, _opened(*entries), {}), module.sender)


def _share(request: tuple, piece: _Piece) -> Any:
    """An error is returned, since a point outside the domain is no failure of the cluster's."""
    try:
        with np.errstate(all="ignore"):
            return piece.share(*request)
    except Exception as error:
        return error


def _is_lazy(thing: Any) -> bool:
    return "dask" in sys.modules and sys.modules["dask"].is_dask_collection(thing) and not _is_future(thing)


def _is_future(thing: Any) -> bool:
    return "distributed" in sys.modules and isinstance(thing, sys.modules["distributed"].Future)


def _split(pieces: Any) -> tuple[list[tuple], int]:
    """Each piece's arguments, and how many of them are partitions of collections."""
    if isinstance(pieces, list) and pieces:
        return [piece if isinstance(piece, tuple) else (piece,) for piece in pieces], 0
    collections = pieces if isinstance(pieces, tuple) else (pieces,)
    if not collections or not all(_is_lazy(one) and hasattr(one, "to_delayed") for one in collections):
        remedy = "Give a list with a tuple of arguments for each piece, or Dask arrays or data frames."
        raise AdgenError(f"there are no pieces in {pieces!r:.80}", remedy=remedy)
    columns, rows = [], None
    for one in collections:
        if hasattr(one, "rechunk"):
            layout: dict[int, Any] = dict.fromkeys(range(1, one.ndim), -1)
            if not np.isnan(one.shape[0]):
                rows = rows or one.chunks[0]
                if sum(rows) != one.shape[0]:
                    raise AdgenError(f"the arrays have {sum(rows)} and {one.shape[0]} rows")
                layout[0] = rows
            columns.append(list(one.rechunk(layout).to_delayed().ravel()))
        else:
            columns.append(one.to_delayed())
    if len(counts := {len(column) for column in columns}) > 1:
        raise AdgenError(f"the collections have {sorted(counts)} partitions", remedy="Partition them alike.")
    return list(zip(*columns)), len(columns)


def _default_client() -> Any:
    try:
        return sys.modules["distributed"].default_client()
    except (KeyError, ValueError):
        return None


class Sharded:
    """The functions of a scalar module, for a sum over pieces. The sum is taken in the order of the pieces."""

    is_sharded = True

    def __init__(self, f: Any, pieces: Any, args: tuple, once: Any, client: Any) -> None:
        if not (portable.is_generated(f) or callable(f)):
            raise AdgenError(f"a function or a generated module is needed, not a {type(f).__name__}")
        if client is not None and not parallel.is_client(client):
            raise AdgenError(f"client must be a Dask client, not {client!r:.80}")
        data, self._aligned = _split(pieces)
        self._f, self._once, self._client = f, once, client or _default_client()
        self._data: list[tuple] = [(*piece, *args) for piece in data]
        self._pieces: list[Any] = []
        self._own: list[_Piece] | None = None
        self._lock = threading.Lock()
        if portable.is_generated(f):
            self._place(f)

    def __getstate__(self) -> dict[str, Any]:
        if self._client:
            remedy = "It uses the cluster already: leave out executor=, or give a ThreadPoolExecutor."
            raise AdgenError("an objective that is sharded over a cluster cannot be sent elsewhere", remedy=remedy)
        is_ready = self._own is not None
        return vars(self) | {"_lock": None} | ({"_f": None, "_once": None} if is_ready else {})

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _lock=threading.Lock())

    def _fetched(self, piece: tuple) -> tuple:
        def fetch(entry: Any) -> Any:
            if _is_future(entry):
                return entry.result()
            return entry.compute(scheduler=self._client) if _is_lazy(entry) else entry

        entries = tuple(map(fetch, piece))
        _require_equal_lengths(entries[: self._aligned])
        return entries

    def _place(self, module: ModuleType) -> None:
        functions.require_first_argument(module)
        self._has_terms = hasattr(module, "value_and_jacobian")
        if self._client:
            with parallel.through_the_scheduler():
                self._pieces = self._submitted(parallel.Parcel(module))
        else:
            here = parallel.this_process()
            self._pieces = [_Piece(portable.bind(module, *self._fetched(piece)), here) for piece in self._data]
        self._data = []

    def _submitted(self, module: parallel.Parcel) -> list[Any]:
        """As tasks, which the scheduler can run again if their worker is lost."""
        client, pieces = self._client, []
        futures = iter(client.compute([entry for piece in self._data for entry in piece if _is_lazy(entry)]))
        workers = sorted(client.nthreads())
        for position, piece in enumerate(self._data):
            entries = [
                next(futures) if _is_lazy(one) else one if _is_future(one) else parallel.Parcel(one) for one in piece
            ]
            is_free = workers and not any(map(_is_future, entries))
            where = {"workers": [workers[position % len(workers)]], "allow_other_workers": True} if is_free else {}
            pieces.append(client.submit(_placed, module, self._aligned, *entries, pure=False, **where))
        return pieces

    def _prepare(self, theta: Array) -> list[_Piece]:
        """Plain functions are compiled now, since that takes parameters. Gives the term that is counted once."""
        with self._lock:
            if not self._pieces:
                self._place(functions.module_of(self._f, (theta[()], *self._fetched(self._data[0]))))
            if self._own is None:
                terms = [] if self._once is None else [functions.bound(self._once, (), theta)]
                self._own = [_Piece(term, parallel.this_process()) for term in terms]
        return self._own

    def _shares(self, what: str, theta: Any, *v: Any, with_once: bool = True) -> list[Any]:
        theta, directions = np.array(theta, float), [np.ravel(np.array(one, float)) for one in v]
        own, task = self._prepare(theta), functools.partial(_share, (what, theta, *directions))
        shares = self._gathered(task) if self._client else list(map(task, self._pieces))
        shares += map(task, own * with_once)
        for error in (share for share in shares if isinstance(share, Exception)):
            raise error
        return shares

    def _gathered(self, task: Callable[[_Piece], Any]) -> list[Any]:
        # A new name makes a new group of tasks; Dask would spread a large group without regard to where its data are.
        name = f"share-{uuid.uuid4().hex}"
        try:
            keys = [(name, position) for position in range(len(self._pieces))]
            return self._client.gather(self._client.map(task, self._pieces, key=keys))
        except AdgenError:
            raise
        except Exception as error:  # a ValueError would pass for a rejected step
            raise AdgenError(f"the cluster could not evaluate the pieces: {type(error).__name__}: {error}") from error

    def _sums(self, what: str, theta: Any, *v: Any) -> tuple:
        with np.errstate(all="ignore"):
            totals = [functools.reduce(np.add, shares) for shares in zip(*self._shares(what, theta, *v))]
        return tuple(totals if np.ndim(theta) else (float(np.ravel(total)[0]) for total in totals))

    def value(self, theta: Any) -> float:
        return self._sums("value", theta)[0]

    def value_and_gradient(self, theta: Any) -> tuple[float, Array]:
        return self._sums("value_and_gradient", theta)

    def value_gradient_hessian(self, theta: Any) -> tuple[float, Array, Array]:
        return self._sums("value_gradient_hessian", theta)

    def gradient(self, theta: Any) -> Array:
        return self.value_and_gradient(theta)[1]

    def hessian(self, theta: Any) -> Array:
        return self.value_gradient_hessian(theta)[2]

    def hvp(self, theta: Any, v: Any, /) -> Array:
        return self._sums("hvp", theta, v)[0]

    def _observations(self, theta: Array) -> int | None:
        self._prepare(theta)
        return sum(self._shares("count", theta, with_once=False)) if self._has_terms else None

    def _scores(self, theta: Array) -> Array | None:
        self._prepare(theta)
        return np.vstack(self._shares("scores", theta, with_once=False)) if self._has_terms else None


def sharded(f: Any, pieces: Any, *, args: Any = (), once: Any = None, client: Any = None) -> Sharded:
    """The sum of `f(theta, *piece, *args)` over the pieces, plus `once(theta)`, as an objective for `minimize`.

    `pieces` is a list of tuples of arguments, or a Dask array or data frame, or a tuple of those that is split by rows.
    They are bound once on the workers of `client` (default: the current one), or in this process if there is none.
    """
    return Sharded(f, pieces, args if isinstance(args, tuple) else (args,), once, client)

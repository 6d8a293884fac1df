"""Independent tasks, run here, on a `concurrent.futures` executor, or on a Dask client."""

import concurrent.futures
import contextlib
import functools
import inspect
import io
import os
import pickle
import sys
import threading
import uuid
import warnings
from collections.abc import Callable, Generator, Iterator, Sequence
from typing import Any

import cloudpickle

from adgen import portable
from adgen.errors import AdgenError
from adgen.progress import counter
from adgen.tracing.sources import is_users

Task = Callable[[Any, Any], Any]
Batch = list[tuple[int, Any]]
_MOST_BATCHES = 200  # a pool of processes is sent the data with each
_HERE = uuid.uuid4().hex
_lock = threading.RLock()
_last_opened: dict[str, "Parcel"] = {}


class _Pickler(cloudpickle.Pickler):
    def reducer_override(self, thing: Any) -> Any:
        if portable.is_generated(thing):
            return portable.shared, portable.recipe(thing)
        return super().reducer_override(thing)


def _users_files() -> list[Any]:
    """The imported modules that are single files of the user's. A package is taken to be installed everywhere."""
    known = cloudpickle.list_registry_pickle_by_value()
    return [
        module
        for name, module in list(sys.modules.items())
        if inspect.ismodule(module) and "." not in name and name not in known and name == vars(module).get("__name__")
        if "__path__" not in vars(module) and str(vars(module).get("__file__")).endswith(".py")
        if is_users(module) and not portable.is_generated(module)
    ]


def packed(thing: Any) -> bytes:
    """A pickle that holds the user's own functions and classes, since whoever reads it may lack their files."""
    with _lock, contextlib.ExitStack() as stack, io.BytesIO() as file:
        for module in _users_files():
            cloudpickle.register_pickle_by_value(module)
            stack.callback(cloudpickle.unregister_pickle_by_value, module)
        try:
            _Pickler(file).dump(thing)
        except (TypeError, AttributeError, ValueError, pickle.PicklingError) as error:
            remedy = "Keep open files, locks and the like out of the function's arguments and globals."
            raise AdgenError(f"the problem cannot be sent to another process: {error}", remedy=remedy) from error
        return file.getvalue()


def this_process() -> str:
    return f"{_HERE}-{os.getpid()}"


def as_worker_of(sender: str) -> None:
    """Workers fill the cores between them, so their kernels keep to one thread unless they are told otherwise."""
    if sender != this_process():
        os.environ.setdefault("ADGEN_THREADS", "1")


class Parcel:
    """Packed once, if it has to travel, and opened only by a task, whose errors are reported."""

    def __init__(self, thing: Any) -> None:
        vars(self)["thing"], self.label, self.sender = thing, uuid.uuid4().hex, this_process()

    @functools.cached_property
    def content(self) -> bytes:
        return packed(self.thing)

    @functools.cached_property
    def thing(self) -> Any:
        as_worker_of(self.sender)
        return pickle.loads(self.content)

    def __getstate__(self) -> dict[str, Any]:
        return {"label": self.label, "sender": self.sender, "content": self.content}

    def __sizeof__(self) -> int:
        return len(vars(self).get("content", b""))


def is_client(thing: Any) -> bool:
    return "distributed" in sys.modules and isinstance(thing, sys.modules["distributed"].Client)


@contextlib.contextmanager
def through_the_scheduler() -> Iterator[None]:
    """Dask warns of large tasks and advises scattering, but scattered data are lost with their worker."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        yield


def require_executor(executor: Any) -> None:
    if not (executor is None or isinstance(executor, concurrent.futures.Executor) or is_client(executor)):
        raise AdgenError(f"executor must be a concurrent.futures executor or a Dask client, not {executor!r:.80}")


def each(
    task: Task, common: Any, items: Sequence[Any], executor: Any, progress: Any, noun: str
) -> Generator[tuple[int, Any], None, None]:
    """Each item's position and `task(common, item)`, as they finish. Closing this cancels what has not begun.

    A task must not change `common`. What an executor loses is done here, with a warning.
    """
    require_executor(executor)
    left = dict(enumerate(items))
    with counter(progress, noun) as report:
        if executor is not None and left:
            with contextlib.closing(_elsewhere(task, Parcel(common), list(left.items()), executor)) as results:
                for position, result in results:
                    del left[position]
                    report(len(items) - len(left), len(items))
                    yield position, result
            if left:
                warnings.warn(f"workers were lost, so {len(left)} {noun} are done in this process", stacklevel=2)
        for done, (position, item) in enumerate(left.items(), len(items) - len(left) + 1):
            result = task(common, item)
            report(done, len(items))
            yield position, result


def in_order(task: Task, common: Any, items: Sequence[Any], executor: Any, progress: Any, noun: str) -> list[Any]:
    results = dict(each(task, common, items, executor, progress, noun))
    return [results[position] for position in range(len(items))]


def _elsewhere(task: Task, parcel: Parcel, items: Batch, executor: Any) -> Generator[tuple[int, Any], None, None]:
    size = -(-len(items) // _MOST_BATCHES)
    batches = [items[first : first + size] for first in range(0, len(items), size)]
    futures: list[Any] = []
    lost: tuple[type[Exception], ...] = (concurrent.futures.BrokenExecutor,)
    if "distributed" in sys.modules:
        lost += (sys.modules["distributed"].KilledWorker,)
    try:
        if is_client(executor):
            parcel.content  # noqa: B018  (Dask would bury a refusal)
            with through_the_scheduler():
                held = executor.submit(_itself, parcel, pure=False)
            futures = [executor.submit(functools.partial(_run, task, batch), held, pure=False) for batch in batches]
            finished = sys.modules["distributed"].as_completed(futures, loop=executor.loop)
        else:
            with contextlib.suppress(*lost):
                for batch in batches:
                    futures.append(executor.submit(_run_in_pool, task, batch, parcel))
            finished = concurrent.futures.as_completed(futures)
        for future in finished:
            with contextlib.suppress(*lost):
                yield from future.result()
    except concurrent.futures.CancelledError as error:
        raise AdgenError(f"the executor was closed, or it cancelled the work: {error}") from error
    finally:
        if futures and is_client(executor):
            with contextlib.suppress(Exception):  # the scheduler may be gone
                executor.cancel([*futures, held])
        else:
            for future in futures:
                future.cancel()


def _itself(parcel: Parcel) -> Parcel:
    return parcel


def _run(task: Task, batch: Batch, parcel: Parcel) -> Batch:
    return [(position, task(parcel.thing, item)) for position, item in batch]


def _run_in_pool(task: Task, batch: Batch, parcel: Parcel) -> Batch:
    """A pool sends the parcel with every batch, so a process keeps the one that it has opened."""
    if "thing" not in vars(parcel):
        with _lock:
            if parcel.label not in _last_opened:
                _last_opened.clear()
            parcel = _last_opened.setdefault(parcel.label, parcel)
    return _run(task, batch, parcel)

"""The executor that `--jobs` or `--scheduler` asks for."""

import contextlib
import multiprocessing
import os
import signal
import tempfile
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from typing import Any

from adgen.errors import AdgenError

_THREAD_SETTINGS = ("ADGEN_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


def executor_for(jobs: int | None, scheduler: str | None) -> contextlib.AbstractContextManager[Any]:
    if jobs and scheduler:
        raise AdgenError("--jobs starts processes here, and --scheduler uses a cluster's", remedy="Give one of them.")
    return _client(scheduler) if scheduler else _pool(jobs) if jobs and jobs > 1 else contextlib.nullcontext()


def _client(scheduler: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise AdgenError(
            "--scheduler needs Dask", remedy="Install it with `pip install distributed`, or adgen's dask extra."
        ) from None
    where = {"scheduler_file" if os.path.isfile(scheduler) else "address": scheduler}
    try:
        return Client(**where, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        remedy = "Give its address, such as tcp://HOST:8786, or its scheduler file."
        raise AdgenError(f"cannot reach a Dask scheduler at {scheduler}: {error}", remedy=remedy) from error


@contextlib.contextmanager
def _pool(jobs: int) -> Iterator[ProcessPoolExecutor]:
    """Libraries read their number of threads as they load, so the processes are new ones, and inherit the setting."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    added = {name: str(max(cores // jobs, 1)) for name in _THREAD_SETTINGS if name not in os.environ}
    others = set(multiprocessing.active_children())
    with tempfile.TemporaryDirectory(prefix="adgen-", ignore_cleanup_errors=True) as folder:
        pool = ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn"), _begin, (folder,))
        os.environ.update(added)
        try:
            yield pool
        finally:
            for name in added:
                del os.environ[name]
            for process in set(multiprocessing.active_children()) - others:
                process.terminate()  # not to wait for fits whose results nobody will read
            pool.shutdown(cancel_futures=True)


def _begin(folder: str) -> None:
    """Ctrl-C is for the parent, which reports what it has, ends the workers, and removes their files."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    tempfile.tempdir = folder

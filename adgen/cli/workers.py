"""The executor that `--jobs` or `--scheduler` asks for."""

import contextlib
import multiprocessing
import os
import signal
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from typing import Any

from adgen.errors import AdgenError
from adgen.parallel import require_dask

_THREAD_SETTINGS = ("ADGEN_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


def executor_for(jobs: int | None, scheduler: str | None) -> contextlib.AbstractContextManager[Any]:
    if jobs and scheduler:
        raise AdgenError("--jobs starts processes here, and --scheduler uses a cluster's", remedy="Give one of them.")
    return _client(scheduler) if scheduler else _pool(jobs) if jobs and jobs > 1 else contextlib.nullcontext()


def _client(scheduler: str) -> Any:
    where = {"scheduler_file" if os.path.isfile(scheduler) else "address": scheduler}
    try:
        return require_dask().Client(**where, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        remedy = "Give its address, such as tcp://HOST:8786, or its scheduler file."
        raise AdgenError(f"cannot reach a Dask scheduler at {scheduler}: {error}", remedy=remedy) from error


@contextlib.contextmanager
def _pool(jobs: int) -> Iterator[ProcessPoolExecutor]:
    """Libraries read their number of threads as they load, so the processes are new ones, and inherit the setting."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    added = {name: str(max(cores // jobs, 1)) for name in _THREAD_SETTINGS if name not in os.environ}
    others = set(multiprocessing.active_children())
    # Ctrl-C is for this process, which then reports what it has.
    pool = ProcessPoolExecutor(
        jobs, multiprocessing.get_context("spawn"), signal.signal, (signal.SIGINT, signal.SIG_IGN)
    )
    os.environ.update(added)
    try:
        yield pool
    finally:
        for name in added:
            del os.environ[name]
        for process in set(multiprocessing.active_children()) - others:
            process.terminate()  # not to wait for fits whose results nobody will read
        pool.shutdown(cancel_futures=True)

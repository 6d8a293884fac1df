"""Sparse factorisations and their derivatives on grids, against CHOLMOD. Needs Linux and scikit-sparse below 0.5."""

import ctypes
import multiprocessing
import os
import resource
import subprocess
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import scipy.sparse
from scipy.linalg import cython_blas, cython_lapack
from timing import best_times

import adgen

THETA = np.array([0.3, -0.5])


def objective(theta, K, y):
    factor = adgen.sparse.cholesky(np.exp(theta[0]) * K + np.exp(theta[1]) * scipy.sparse.identity(len(y)))
    return factor.logdet() + y @ factor.solve(y)


def grid(side: int) -> tuple:
    path = scipy.sparse.diags([-1.0, 2.0, -1.0], [-1, 0, 1], (side, side))
    return scipy.sparse.kronsum(path, path, format="csc"), np.sin(np.arange(side**2))


def share_scipys_blas() -> None:
    """Define BLAS's names as jumps to SciPy's routines, so that a CHOLMOD that is loaded later finds these first."""
    capsules, api = cython_blas.__pyx_capi__ | cython_lapack.__pyx_capi__, ctypes.pythonapi
    name_of = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", api))
    address_of = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(("PyCapsule_GetPointer", api))
    lines = []
    for name in ("dgemm", "dgemv", "dsyrk", "dtrsm", "dtrsv", "dpotrf"):
        signature = name_of(capsules[name])
        passed = [f"a{k}" for k in range(signature.count(b",") + 1)]
        declared, address = ", ".join(f"void *{a}" for a in passed), address_of(capsules[name], signature)
        lines.append(f"void {name}_({declared}) {{ ((void (*)({declared})){address})({', '.join(passed)}); }}")
    with tempfile.TemporaryDirectory() as folder:
        library = str(Path(folder, "blas.so"))
        command = ["cc", "-O2", "-shared", "-fPIC", "-o", library, "-xc", "-"]
        subprocess.run(command, input="\n".join(lines), text=True, check=True)
        ctypes.CDLL(library, ctypes.RTLD_GLOBAL)


def against_cholmod(side: int) -> None:
    os.environ["OMP_THREAD_LIMIT"] = "1"  # CHOLMOD's own four threads slow it on a small machine
    share_scipys_blas()
    from sksparse.cholmod import analyze

    K, y = grid(side)
    A = scipy.sparse.csc_matrix(K + scipy.sparse.identity(len(y)))
    theirs = {order: analyze(A, mode="supernodal", ordering_method=order) for order in ("amd", "metis")}
    bound = adgen.compile(objective, THETA, *grid(3)).bind(K, y)
    calls = {
        **{f"CHOLMOD, {order.upper()} order": partial(one.cholesky_inplace, A) for order, one in theirs.items()},
        "adgen.sparse.cholesky": partial(adgen.sparse.cholesky, A),
        **{name: partial(getattr(bound, name), THETA) for name in ("value", "value_and_gradient", "hessian")},
    }
    seconds = dict(zip(calls, best_times(*calls.values(), rounds=15)))
    assert np.isclose(adgen.sparse.cholesky(A).logdet(), theirs["amd"].logdet(), rtol=1e-12)
    print(f"{side} x {side} grid, with the analysis done and SciPy's BLAS for both")
    for name, best in seconds.items():
        print(f"  {name:<28}{1000 * best:8.1f} ms")
    fastest = min(best for name, best in seconds.items() if name.startswith("CHOLMOD"))
    print(f"  factorisation over CHOLMOD's faster: {seconds['adgen.sparse.cholesky'] / fastest:.2f}")
    print(f"  value with gradient over value: {seconds['value_and_gradient'] / seconds['value']:.2f}")


def memory(side: int) -> None:
    module = adgen.compile(objective, THETA, *grid(3))
    module.value_gradient_hessian(THETA, *grid(3))
    module.value_and_gradient(THETA, *grid(3))

    def report(name: str, call: partial) -> object:
        start, result = time.perf_counter(), call()
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9
        print(f"  {name:<28}{time.perf_counter() - start:8.1f} s{peak:8.2f} GB", flush=True)
        return result

    print(f"{side} x {side} grid, with the peak of the whole process so far")
    bound = report("bind", partial(module.bind, *grid(side)))
    for name in ("value", "value_and_gradient", "value_gradient_hessian"):
        report(name, partial(getattr(bound, name), THETA))


if __name__ == "__main__":
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1) as pool:
        pool.submit(against_cholmod, 300).result()
        pool.submit(memory, 1000).result()

"""Gradients and Hessians beside JAX, CasADi and finite differences; first calls, memory and growth."""

import importlib.util
import multiprocessing
import os
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
from contenders import CONTENDERS
from timing import best_times, figure, print_table
from workloads import WORKLOADS

Times = dict[str, tuple[float, float]]  # by tool: seconds for the gradient and the Hessian
TOOLS = [tool for tool in CONTENDERS if tool == "differences" or importlib.util.find_spec(tool.lower())]


def side_by_side(name: str) -> Times:
    workload = WORKLOADS[name]
    arguments = workload.example(workload.size)
    calls = {tool: CONTENDERS[tool](workload, arguments) for tool in TOOLS}
    gradient, hessian = calls["adgen"].gradients[0]()[-1], calls["adgen"].hessians[0]()
    for tool, own in calls.items():
        pairs = [(call()[-1], gradient) for call in own.gradients[:1]] + [(call(), hessian) for call in own.hessians]
        for got, want in pairs:
            tolerance = (1e-4 if tool == "differences" else 1e-9) * np.abs(want).max()
            np.testing.assert_allclose(got, want, rtol=0, atol=tolerance, err_msg=f"{name} by {tool}")

    def fastest(kind: int) -> list[float]:
        seconds = iter(best_times(*(call for own in calls.values() for call in own[kind]), rounds=5))
        return [min((next(seconds) for _ in own[kind]), default=np.nan) for own in calls.values()]

    return dict(zip(calls, zip(fastest(0), fastest(1))))


def _peak_megabytes() -> float:
    """Not getrusage's, which starts from the parent's."""
    return int(Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0]) / 1024


def alone(name: str, tool: str, scale: int = 1) -> tuple[float, float, float, float]:
    """Seconds to the first gradient and Hessian, imports included; the peak in MB; seconds for later calls."""
    workload = WORKLOADS[name]
    arguments = workload.example(scale * workload.size)
    with tempfile.TemporaryDirectory() as os.environ["ADGEN_CACHE"]:
        start = time.perf_counter()
        gradients, hessians = CONTENDERS[tool](workload, arguments)
        if not hessians:
            return np.nan, np.nan, np.nan, np.nan
        gradients[0](), hessians[0]()
        first, peak = time.perf_counter() - start, _peak_megabytes()
        gradient, hessian = best_times(gradients[0], hessians[0], rounds=3 if tool == "adgen" else 0)
    return first, peak, gradient, hessian


def _in_new_process(function: Callable[..., Any], *arguments: Any) -> Any:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def main() -> dict[str, Times]:
    times = {name: _in_new_process(side_by_side, name) for name in WORKLOADS}
    for kind, title in enumerate(("Value and gradient", "Hessian")):
        others = [tool for tool in TOOLS[1:] if not (kind and tool == "differences")]
        rows = [
            [name, f"{WORKLOADS[name].size:,}", figure(1000 * own["adgen"][kind])]
            + [figure(own[tool][kind] / own["adgen"][kind]) for tool in others]
            for name, own in times.items()
        ]
        print_table(f"{title}: each other tool's time over adgen's", ["workload", "size", "adgen, ms", *others], rows)
    compilers, rows = [tool for tool in TOOLS if tool != "differences"], []
    for name, workload in WORKLOADS.items():
        runs = [_in_new_process(alone, name, tool) for tool in compilers]
        large = _in_new_process(alone, name, "adgen", 10) if workload.is_linear else [np.nan] * 4
        growth = [large[2] / runs[0][2], large[3] / runs[0][3], large[1]]
        rows.append([name, *map(figure, [*(run[kind] for kind in (0, 1) for run in runs), *growth])])
    heads = [f"{tool}, {unit}" for unit in ("s", "MB") for tool in compilers]
    title = "The first gradient and Hessian, the peak of the process, and adgen at ten times the size"
    print_table(title, ["workload", *heads, "gradient, x", "Hessian, x", "MB"], rows)
    return times


if __name__ == "__main__":
    main()

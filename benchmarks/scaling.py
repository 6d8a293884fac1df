"""How time and memory grow from 100,000 steps to 1,000,000. Linear growth is a ratio of 10."""

import multiprocessing
import resource
from concurrent.futures import ProcessPoolExecutor

from timing import best_times
from workloads import WORKLOADS

import adgen


def _resident_pages() -> int:
    with open("/proc/self/statm") as statistics:
        return int(statistics.read().split()[1])


def cost(name: str, function: str, size: int) -> tuple[float, float]:
    """Seconds, and the bytes by which the process grows at its peak."""
    workload = WORKLOADS[name]
    call = getattr(adgen.compile(workload.objective, *workload.example(100)), function)
    call(*workload.example(100))
    arguments, before = workload.example(size), _resident_pages() * resource.getpagesize()
    (seconds,) = best_times(lambda: call(*arguments), rounds=4)
    return seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 - before


if __name__ == "__main__":
    print(f"{'workload':<26}{'function':<10}{'time ratio':>12}{'memory ratio':>14}{'bytes a step':>14}")
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1) as pool:
        for name in list(WORKLOADS)[:2]:
            for function in ("gradient", "hessian"):
                small, large = (pool.submit(cost, name, function, size).result() for size in (100_000, 1_000_000))
                ratios = f"{large[0] / small[0]:>12.1f}{large[1] / small[1]:>14.1f}"
                print(f"{name:<26}{function:<10}{ratios}{large[1] / 1e6:>14.0f}")

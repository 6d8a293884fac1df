"""The overhead of one evaluation of a sharded objective, and the size at which a cluster pays.

    python benchmarks/cluster.py [WORKERS]

The objective is a logistic regression on 10 columns. Every process runs one thread.
"""

import os
import sys
import time

os.environ.update(dict.fromkeys(("ADGEN_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1"))

import numpy as np
from distributed import Client, LocalCluster
from timing import best_times

import adgen

ROWS, COLUMNS = 2_000_000, 10
THETA = np.full(COLUMNS, 0.1)
FUNCTIONS = ("value", "value_and_gradient", "value_gradient_hessian")


def logit(beta, X, y):
    eta = X @ beta
    return np.sum(np.logaddexp(0, eta) - y * eta)


def data(rows, seed=0):
    random = np.random.default_rng(seed)
    return random.normal(size=(rows, COLUMNS)), 1.0 * (random.random(rows) < 0.5)


def call(objective, name):
    function = getattr(objective, name)
    function(THETA)  # builds its kernels
    return lambda: function(THETA)


def cpu_time(function, client=None):
    """For one call, over this process, which has the scheduler, and the workers. A busy machine hardly changes it."""

    def clock():
        return time.process_time() + (sum(client.run(time.process_time).values()) if client else 0)

    start = clock()
    for _ in range(20):
        function()
    return (clock() - start) / 20


def main(workers):
    module = adgen.compile(logit, THETA, *data(100_000))
    cluster = LocalCluster(n_workers=workers, threads_per_worker=1, host="127.0.0.1", dashboard_address=None)
    with cluster, Client(cluster) as client:
        print(f"{workers} workers, backend {module.BACKEND}\n")
        print("| pieces | overhead, ms | CPU time in all processes, ms |\n| --- | --- | --- |")
        overheads = []
        for count in (workers, 8 * workers, 32 * workers):
            tiny = call(adgen.sharded(module, [data(50, seed) for seed in range(count)]), FUNCTIONS[-1])
            overheads.append((*best_times(tiny), cpu_time(tiny, client)))
            print(f"| {count} | {1e3 * overheads[-1][0]:.1f} | {1e3 * overheads[-1][1]:.1f} |")

        X, y = data(ROWS)
        here = module.bind(X, y)
        there = adgen.sharded(module, list(zip(np.array_split(X, workers), np.array_split(y, workers))))
        print(f"\n| {ROWS:,} rows | here, ms | CPU, ms | sharded, ms | pays from rows | the same, by CPU time |")
        print("| --- " * 6 + "|")
        for name in FUNCTIONS:
            (alone, shared), cpu = best_times(call(here, name), call(there, name)), cpu_time(call(here, name))
            sizes = [ROWS * overhead / (cost * (1 - 1 / workers)) for overhead, cost in zip(overheads[0], (alone, cpu))]
            cells = [f"{1e3 * one:.0f}" for one in (alone, cpu, shared)] + [f"{round(size, -4):,.0f}" for size in sizes]
            print(f"| `{name}` | {' | '.join(cells)} |")


if __name__ == "__main__":
    main(max(int(sys.argv[1]), 2) if sys.argv[1:] else 2)

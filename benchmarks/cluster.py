"""The overhead of one evaluation of a sharded objective, and the size at which a cluster pays.

    python benchmarks/cluster.py [WORKERS]

The objective is a logistic regression on 10 columns. Every process runs one thread.
"""

import os
import sys

os.environ.update(dict.fromkeys(("ADGEN_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1"))

import numpy as np
from distributed import Client, LocalCluster
from timing import best_times

import adgen

COLUMNS = 10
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


def main(workers):
    module = adgen.compile(logit, THETA, *data(100_000))
    cluster = LocalCluster(n_workers=workers, threads_per_worker=1, host="127.0.0.1", dashboard_address=None)
    with cluster, Client(cluster):
        print(f"{workers} workers, backend {module.BACKEND}\n\n| pieces | overhead, ms |\n| --- | --- |")
        overheads = []
        for count in (workers, 8 * workers, 64 * workers):
            tiny = adgen.sharded(module, [data(50, seed) for seed in range(count)])
            overheads += best_times(call(tiny, FUNCTIONS[-1]), seconds=0.3)
            print(f"| {count} | {1e3 * overheads[-1]:.1f} |")

        rows = 4_000_000
        X, y = data(rows)
        here = module.bind(X, y)
        there = adgen.sharded(module, list(zip(np.array_split(X, workers), np.array_split(y, workers))))
        print(f"\n| function | here, ms for {rows:,} rows | sharded, ms | rows at which it pays |")
        print("| --- | --- | --- | --- |")
        for name in FUNCTIONS:
            alone, shared = best_times(call(here, name), call(there, name))
            even = rows * overheads[0] / (alone * (1 - 1 / workers))
            print(f"| `{name}` | {1e3 * alone:.0f} | {1e3 * shared:.0f} | {float(f'{even:.2g}'):,.0f} |")


if __name__ == "__main__":
    main(max(int(sys.argv[1]), 2) if sys.argv[1:] else 2)

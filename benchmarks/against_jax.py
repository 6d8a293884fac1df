"""JAX's time over adgen's, in one run. JAX gets scan, jit, data on its device and the faster of its modes."""

import os
import tempfile
import time
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from timing import best_times
from workloads import WORKLOADS, Workload

import adgen

jax.config.update("jax_enable_x64", True)


def measure(workload: Workload) -> list[float]:
    theta, *data = workload.example(workload.size)
    f, on_device = workload.for_jax, [jax.numpy.asarray(array) for array in data]

    def jitted(function: Callable[..., Any]) -> Callable[[], Any]:
        compiled = jax.jit(function)
        return lambda: jax.tree.map(np.asarray, compiled(theta, *on_device))

    gradients = [jitted(jax.value_and_grad(f)), jitted(jax.jacfwd(f))]
    hessians = [jitted(jax.hessian(f)), jitted(jax.jacfwd(jax.jacfwd(f)))]
    start = time.perf_counter()
    theirs = gradients[0]()[1], hessians[0]()
    middle = time.perf_counter()
    module = adgen.compile(workload.objective, theta, *data)
    ours = module.gradient(theta, *data), module.hessian(theta, *data)
    first = (middle - start) / (time.perf_counter() - middle)
    for got, want in zip(ours, theirs):
        np.testing.assert_allclose(got, want, rtol=0, atol=1e-9 * np.abs(want).max())
    times = [
        best_times(lambda: module.value_and_gradient(theta, *data), *gradients),
        best_times(lambda: module.hessian(theta, *data), *hessians),
    ]
    return [*(min(others) / own for own, *others in times), first]


print(f"{'workload':<26}{'size':>8}{'gradient':>10}{'Hessian':>10}{'first call':>12}")
for name, workload in WORKLOADS.items():
    with tempfile.TemporaryDirectory() as os.environ["ADGEN_CACHE"]:
        print("{:<26}{:>8}{:>10.1f}{:>10.1f}{:>12.2f}".format(name, workload.size, *measure(workload)))

"""A loop whose stores pass the memory budget gives the same derivatives from less memory."""

import tracemalloc

import numpy as np
import pytest
from support import THETA, assert_close, build, check_module, in_c

Y = np.sin(np.arange(23.0))


def diffusion(theta, start, y):
    u, total = start * theta[0], 0.0
    for entry in y:
        u = u + 0.1 * np.tanh(theta[1] * u + theta[2] * entry) - 0.1 * u
        total += np.mean(u**2)
    return total


def filled_in_place(theta, y):
    if theta[0] > 5:
        return np.inf
    h, level, terms = np.ones(len(y)), 0.0, []
    for t in range(1, len(y)):
        level = theta[0] * level * np.cos(h[t - 1]) + y[t]
        h[t] = 1 + theta[1] ** 2 * level**2 / h[t - 1]
        terms.append(level**2 / h[t])
    return np.sum(terms) * theta[2]


def ends_early(theta, y):
    x, count = theta * 1.0, 0
    while count < 99:
        for k in range(count % 3):
            x[k] = np.cos(x[k] * x[2] + y[count])
        count += 1
        if count == len(y) - 2:
            break
    for t in reversed(range(1, len(y), 2)):
        x = np.cos(x * y[t]) * theta if y[t] > 0 else x**2
    return x


@pytest.mark.parametrize("function", [filled_in_place, ends_early])
@pytest.mark.parametrize("backend", ["numpy", "c"])
def test_segments_of_any_length_give_the_same_derivatives(function, backend, monkeypatch, quick_builds):
    monkeypatch.setenv("ADGEN_MEMORY_MB", "0")
    module = build(function, THETA, Y, build=f"reverse/{backend}")
    assert hasattr(module, "_memory_budget")
    name, extra = ("weighted_hessian", [THETA]) if function is ends_early else ("value_gradient_hessian", [])
    if backend == "numpy":
        check_module(module, function, THETA, Y)
    for y in (Y, Y[:3]):
        monkeypatch.setenv("ADGEN_MEMORY_MB", "100")
        want = getattr(module, name)(THETA, *extra, y)
        for budget in ("0", "0.001"):
            monkeypatch.setenv("ADGEN_MEMORY_MB", budget)
            np.testing.assert_equal(in_c(module, name, THETA, *extra, y), want)


def test_numpy_stays_near_the_budget(monkeypatch):
    start, y = np.linspace(0, 1, 1000), np.sin(np.arange(400.0))
    module, peaks, results = build(diffusion, THETA, start[:70], y[:70], build="reverse/numpy"), [], []
    for budget in ("100", "0.25"):
        monkeypatch.setenv("ADGEN_MEMORY_MB", budget)
        tracemalloc.start()
        results.append(module.gradient(THETA, start, y))
        peaks.append(tracemalloc.get_traced_memory()[1] / 2**20)
        tracemalloc.stop()
    np.testing.assert_array_equal(*results)
    assert peaks[0] > 3 and peaks[1] < 0.6


def test_kernels_stay_near_the_budget_whatever_the_example(monkeypatch, quick_builds):
    start, y = np.linspace(0, 1, 500), np.sin(np.arange(2000.0))
    module = build(diffusion, THETA, start[:30], y[:5], build="reverse/c")
    assert not hasattr(module, "_memory_budget")  # the readable code is as plain as ever
    kernels = [one for one in module._run_kernels.__globals__.values() if getattr(one, "workspaces", None) is not None]

    def run(budget):
        monkeypatch.setenv("ADGEN_MEMORY_MB", budget)
        gradient = in_c(module, "value_and_gradient", THETA, start, y)[1]
        return gradient, sum(workspace[0][0] for kernel in kernels for workspace in kernel.workspaces) / 2**20

    (segmented, little), (whole, much) = run("0.25"), run("100")
    assert_close(segmented, whole, 1e-13, "gradient")
    assert little < 1.5 and much > 7


def test_a_module_with_segments_can_be_differentiated_again(monkeypatch):
    monkeypatch.setenv("ADGEN_MEMORY_MB", "0")
    inner = build(diffusion, THETA, Y[:4], Y, build="reverse/numpy")
    outer = build(lambda theta, y: inner.gradient(theta, y[:4], y), THETA, Y, build="forward/numpy")
    assert_close(outer.jacobian(THETA, Y), inner.hessian(THETA, Y[:4], Y), 1e-12, "hessian")


def test_a_budget_that_is_no_number_is_reported(monkeypatch):
    module = build(diffusion, THETA, np.ones(70), np.ones(70), build="reverse/numpy")
    monkeypatch.setenv("ADGEN_MEMORY_MB", "1 GB")
    with pytest.warns(UserWarning, match="ADGEN_MEMORY_MB must be a number"):
        module.gradient(THETA, Y, Y)

"""Checking a compiled function against the original, whose derivatives come from extrapolated differences."""

import copy
import hashlib
import linecache
import warnings

import numpy as np

from adgen import storage
from adgen.compiler import generate

NUMPY_BUILDS = ("reverse/numpy", "forward/numpy")
BUILDS = (*NUMPY_BUILDS, "reverse/c", "forward/c")
THETA, Y = np.array([0.3, -0.7, 1.1]), np.array([0.4, -1.2, 0.9, 2.0, -0.3])
TRIALS = [(np.array([-0.9, 0.45, 0.6]), np.array([1.3, 0.2, -0.8, 0.5, -1.9, 0.7, 1.1])), (THETA[::-1], Y[:4])]


def build(function, *example, build="auto/auto", **options):
    mode, backend = build.split("/")
    return storage.load(generate(function, example, mode=mode, backend=backend, is_read=False, **options).files)


def function_from(source):
    name = f"<program {hashlib.sha256(source.encode()).hexdigest()[:8]}>"
    linecache.cache[name] = (len(source), None, source.splitlines(keepends=True), name)
    namespace = {}
    exec(compile(source, name, "exec"), namespace)
    return namespace["objective"]


def slopes(function, theta, step=2e-3):
    """Central differences of sixth order, along a new last axis."""
    theta = np.array(theta, dtype=float)

    def along(unit):
        differences = [
            np.asarray(function(theta + k * step * unit)) - function(theta - k * step * unit) for k in (1, 2, 3)
        ]
        return (45 * differences[0] - 9 * differences[1] + differences[2]) / (60 * step)

    columns = [along(unit.reshape(theta.shape)) for unit in np.eye(theta.size)]
    return np.stack(columns, axis=-1) if theta.ndim else columns[0]


def assert_close(got, want, tolerance, what):
    assert np.shape(got) == np.shape(want), f"{what}: shape {np.shape(got)}, not {np.shape(want)}"
    finite = np.asarray(want, dtype=float)[np.isfinite(want)]
    scale = max(1.0, np.max(np.abs(finite), initial=0))
    np.testing.assert_allclose(got, want, rtol=0, atol=tolerance * scale, err_msg=what)


def in_c(module, name, *args):
    """A function's result from its kernels, so that a silent fall back to NumPy fails the test."""
    drivers = module._run_kernels.__globals__["_DRIVERS"].get(name) if module.BACKEND == "c" else None
    if not drivers:
        return getattr(module, name)(*args)
    with np.errstate(all="ignore"):
        try:
            return drivers[0](*args)
        except (AssertionError, ValueError):
            return drivers[-1](*args)


def check_module(module, function, theta, *data, tolerance=1e-7, step=2e-3, may_give_up=False, label=""):
    def original(point):
        with np.errstate(all="ignore"), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return np.asarray(function(point.copy()[()], *copy.deepcopy(data)), dtype=float)

    def run(name, *args):
        return getattr(module, name)(*args, *data) if may_give_up else in_c(module, name, *args, *data)

    theta = np.array(theta, dtype=float)
    value, first = original(theta), slopes(original, theta, step)
    v = np.cos(np.arange(theta.size))[() if theta.ndim else 0]
    assert_close(run("value", theta), value, 1e-11, f"{label} value")
    if value.ndim:
        w = np.sin(1 + np.arange(value.size)).reshape(value.shape)
        second = slopes(lambda point: np.tensordot(w, run("value_and_jacobian", point)[1], w.ndim), theta, step)
        assert_close(run("value_and_jacobian", theta)[1], first, tolerance, f"{label} jacobian")
        assert_close(run("jvp", theta, v), np.dot(first, v), tolerance, f"{label} jvp")
        assert_close(run("vjp", theta, w), np.tensordot(w, first, w.ndim), tolerance, f"{label} vjp")
        assert_close(run("weighted_hessian", theta, w), second, tolerance, f"{label} weighted_hessian")
        return
    assert_close(run("value_and_gradient", theta)[1], first, tolerance, f"{label} gradient")
    second = slopes(lambda point: run("value_and_gradient", point)[1], theta, step)
    for got, want, what in zip(
        run("value_gradient_hessian", theta), (value, first, second), ("value", "gradient", "hessian")
    ):
        assert_close(got, want, tolerance, f"{label} {what} of the triple")
    assert_close(run("hvp", theta, v), np.dot(second, v), tolerance, f"{label} hvp")


def check(function, theta, *data, builds=NUMPY_BUILDS, trials=(), **options):
    """Compile with these arguments; compare every function at them, and at each tuple of arguments in `trials`."""
    for name in builds:
        module = build(function, theta, *data, build=name)
        for arguments in ((theta, *data), *trials):
            check_module(module, function, *arguments, label=name, **options)
    return module

"""C kernels at their edges: odd inputs, errors, threads, and machines without a compiler."""

import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from support import assert_close, build, check, in_c

from adgen import storage
from adgen.compiler import generate

THETA = np.array([0.3, -0.7, 0.5])
X, GROUP = np.cos(np.arange(12.0)).reshape(6, 2), np.array([0, 2, 1, 1, 0, -1])


def objective(theta, X, group):
    path = [theta[0]]
    for t in range(len(X)):
        path.append(np.tanh(path[-1] * theta[group[t]] + X[t] @ theta[:2]))
    return np.sum(np.array(path[1:]) * group)


@pytest.fixture(scope="module")
def modules():
    return [build(objective, THETA, X, GROUP, build=f"auto/{backend}") for backend in ("c", "numpy")]


def unaligned(array):
    return np.frombuffer(b"\0" + array.tobytes(), array.dtype, offset=1).reshape(array.shape)


@pytest.mark.parametrize(
    "convert",
    [
        np.asfortranarray, np.ndarray.tolist, unaligned, lambda a: np.repeat(a, 2, axis=0)[::2], lambda a: a[::-1],
        lambda a: a.astype(a.dtype.newbyteorder()), lambda a: a.astype(np.float32 if a.dtype == float else np.int8),
        lambda a: np.broadcast_to(a[:1], a.shape), lambda a: a[:0], lambda a: a[:1],
    ],
)  # fmt: skip
def test_any_layout(modules, convert):
    data = convert(X), convert(GROUP)
    assert_close(
        in_c(modules[0], "value_and_gradient", THETA, *data)[1], modules[1].gradient(THETA, *data), 1e-14, "gradient"
    )


def test_other_sizes_run_in_the_general_kernel(modules):
    theta = np.linspace(-1, 1, 5)
    assert_close(
        in_c(modules[0], "value_and_gradient", theta, X, GROUP)[1],
        modules[1].gradient(theta, X, GROUP),
        1e-14,
        "gradient",
    )


@pytest.mark.parametrize(
    ("data", "error"),
    [
        ((X, GROUP + 1), IndexError), ((X, GROUP - 10**15), IndexError), ((X, GROUP[:3]), IndexError),
        ((X[:3], GROUP), ValueError), ((X[:, :1], GROUP), ValueError), ((X[0], GROUP), ValueError),
        ((X, GROUP * 1.0), TypeError), ((X * 1j, GROUP), TypeError),
    ],
)  # fmt: skip
def test_errors_are_numpys(modules, data, error):
    with pytest.raises(error):
        modules[0].gradient(THETA, *data)


def test_threads(modules):
    def gradient(seed):
        rng = np.random.default_rng(seed)
        return modules[0].gradient(
            rng.normal(size=3), rng.normal(size=(3000 + seed, 2)), rng.integers(0, 3, 3000 + seed)
        )

    with ThreadPoolExecutor(8) as pool:
        np.testing.assert_array_equal(list(pool.map(gradient, range(200))), [gradient(seed) for seed in range(200)])


def run_saved(folder, **environment):
    script = "import m; [m.value([0.3, 0.1], [[1, 2]], [1]) for _ in range(3)]; print(m.BACKEND)"
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=folder, env=os.environ | environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.strip(), done.stderr.count("runs as NumPy")


def test_falling_back_to_numpy_is_said_once(tmp_path):
    storage.save(generate(objective, (THETA, X, GROUP)).files, tmp_path / "m.py")
    assert run_saved(tmp_path, ADGEN_BACKEND="numpy") == ("numpy", 0)
    assert run_saved(tmp_path, CC=str(tmp_path / "no-compiler")) == ("numpy", 1)
    (tmp_path / "m.c").write_bytes(generate(objective, (THETA, X, GROUP), mode="forward").files[".c"])
    assert run_saved(tmp_path) == ("numpy", 1)
    (tmp_path / "m.kernels.py").unlink()
    assert run_saved(tmp_path) == ("numpy", 1)


def test_a_line_that_keeps_a_loop_in_python_is_named():
    def slow(theta, y):
        total = 0.0
        for t in range(1, len(y)):
            total += np.linalg.eigvalsh(np.outer(theta, theta) * y[t])[-1]
        return total

    (notice,) = generate(slow, (THETA, GROUP)).notices
    assert notice == f"test_kernels.py:{slow.__code__.co_firstlineno + 3}: this line keeps its loop in Python"


def test_an_array_that_grows_in_a_loop():
    def growing(theta, y):
        path = theta[:1]
        for value in y:
            path = np.concatenate([path, [np.sin(np.sum(path) * value)]])
        return path @ path

    fast, plain = (build(growing, THETA, X[:, 0], build=f"auto/{backend}") for backend in ("c", "numpy"))
    assert_close(
        in_c(fast, "value_gradient_hessian", THETA, X[:, 1])[2], plain.hessian(THETA, X[:, 1]), 1e-13, "hessian"
    )


def test_integers_do_not_wrap_around():
    def series(theta, terms):
        total, factorial = 0.0, 1
        for k in range(1, terms):
            factorial *= k
            total += (9 * theta[2]) ** k / factorial + theta[0] / 3**k
        return total

    module = build(series, THETA, 5, build="auto/c")
    assert_close(module.value(THETA, 60), series(THETA, 60), 1e-14, "value")


def test_products_of_booleans_are_boolean():
    check(lambda theta, X: np.sum(((X > 0).T @ (X > 0)) * theta[:2] ** 2), THETA, X, builds=["auto/c"])

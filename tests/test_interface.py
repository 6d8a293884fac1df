"""The functions of a generated module, and `adgen.compile`."""

import inspect
import subprocess
import sys
import traceback

import black
import numpy as np
import pytest
from scipy import optimize
from support import BUILDS, assert_close, build, check, slopes

import adgen
from adgen.compiler import generate

X, Y = np.linspace(0, 2, 6), np.array([2.1, 1.4, 1.1, 0.7, 0.6, 0.35])
THETA = np.array([2.0, -0.8])
LARGE = np.cos(np.arange(500.0))


def residuals(theta, x, y):
    out = np.empty(len(x))
    for i in range(len(x)):
        out[i] = y[i] - theta[0] * np.exp(theta[1] * x[i])
    return out


def squares(theta, x, y):
    return np.sum(residuals(theta, x, y) ** 2)


def test_vector_objective():
    check(residuals, THETA, X, Y, builds=BUILDS, trials=[(THETA, X[:0], Y[:0])])


def test_matrix_of_values():
    check(lambda theta, x: np.sin(x[:, None] * theta), THETA, X)


@pytest.mark.parametrize("function", [lambda rate, x: np.sum(np.exp(rate * x)), lambda rate, x: np.exp(rate * x)])
def test_scalar_parameter(function):
    check(function, 0.3, X)


def test_parameters_that_are_not_used():
    check(lambda theta, x: np.sum(x), THETA, X, builds=BUILDS[:3])


def test_scipy_takes_the_functions_as_they_are():
    d, r = adgen.compile(squares, THETA, X, Y), adgen.compile(residuals, THETA, X, Y, backend="numpy")
    expected = optimize.least_squares(r.value, THETA, r.jacobian, args=(X, Y), xtol=1e-14, ftol=1e-14).x
    for options in ({"hess": d.hessian}, {"hessp": d.hvp}):
        fit = optimize.minimize(d.value, THETA, (X, Y), "trust-ncg", d.gradient, tol=1e-8, **options)
        assert_close(fit.x, expected, 1e-7, "estimates")


@pytest.mark.parametrize("name", BUILDS[:3])
def test_wrt_joins_arguments_in_the_order_given(name):
    def objective(W, x, scale):
        return np.sum(np.tanh(W @ x)) * scale**3

    def flat(z):
        return objective(z[1:].reshape(2, 2), THETA, z[0])

    W, z = np.array([[0.1, 0.2], [0.3, -0.4]]), np.array([1.5, 0.1, 0.2, 0.3, -0.4])
    module = build(objective, W, THETA, 1.5, build=name, wrt=["scale", "W"])
    _, gradient, hessian = module.bind(THETA, 1.5).value_gradient_hessian(W)
    assert_close(gradient, slopes(flat, z), 1e-9, "gradient")
    assert_close(hessian, slopes(lambda point: slopes(flat, point), z), 1e-7, "hessian")
    assert_close(module.hvp(W, z, THETA, 1.5), hessian @ z, 1e-12, "hvp")


def test_bind_copies_the_data_and_prepares_it_once():
    def objective(theta, y):
        if theta[0] <= 0:
            return np.inf
        return theta[0] ** 2 * np.sum(np.unique(y))

    y = np.array([1.0, 1.0, 2.0])
    module = build(objective, THETA, y, build="auto/numpy")
    bound = module.bind(y)
    y[:] = 7
    assert bound.value(THETA) == 12
    assert "np.unique(y)" in inspect.getsource(module._prepare)


def test_results_belong_to_the_caller():
    module = build(lambda theta, x: theta[::-1], THETA, X, build="auto/numpy")
    for result in (module.value(THETA, X), module.jvp(THETA, THETA, X), module.vjp(THETA, THETA, X)):
        assert result.flags.writeable and not np.shares_memory(result, THETA)


def test_the_direction_gives_way_to_the_users_names():
    def objective(v, w, len=2.0, copy=1.0, value_and_gradient=1.0):
        return np.sum(v**3 * w) * len * copy * value_and_gradient * v.shape[0]

    module = check(objective, THETA, THETA, builds=BUILDS[:3])
    assert_close(module.bind(THETA).gradient(THETA), module.gradient(v=THETA, w=THETA), 0, "gradient")
    with pytest.raises(ValueError, match="one entry for each"):
        module.hvp(THETA, np.ones(3), THETA)


@pytest.mark.parametrize("inner", BUILDS[:3])
def test_derivatives_nest(inner):
    d = build(squares, THETA, X, Y, build=inner)
    bound = d.bind(X, Y)

    def laplace(theta, x, y):
        value, gradient, hessian = d.value_gradient_hessian(theta, x, y)
        return value + gradient @ bound.gradient(theta) + np.log(hessian[0, 0] * hessian[1, 1])

    check(laplace, THETA, X, Y, trials=[(THETA, X[:4], Y[:4])])


def with_large_constant(theta):
    total = 0.0
    for value in LARGE:
        total = np.sin(total + value * theta[0])
    return total * theta[1]


def test_a_saved_module_stands_alone(tmp_path):
    d = adgen.compile(with_large_constant, THETA)
    d.save(tmp_path / "model_ad.py")
    assert sorted(path.name for path in tmp_path.iterdir()) == [
        "model_ad.c",
        "model_ad.kernels.py",
        "model_ad.npz",
        "model_ad.py",
    ]
    script = "import sys; sys.modules['adgen'] = None; import model_ad as m; print(m.BACKEND, m.gradient([2, -0.8])[0])"
    backend, slope = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, text=True).split()
    assert (backend, float(slope)) == ("c", d.gradient(THETA)[0])


@pytest.mark.parametrize("function", [with_large_constant, lambda theta: np.sin(theta)])
def test_output_is_repeatable_and_formatted(function):
    files = generate(function, (THETA,)).files
    assert generate(function, (THETA,)).files == files
    source = files[".py"].decode()
    assert black.format_str(source, mode=black.Mode(line_length=120)) == source


def test_tracebacks_show_generated_lines():
    d = adgen.compile(squares, THETA, X, Y)
    with pytest.raises(IndexError) as caught:
        d.gradient(THETA, X, Y[:3])
    assert "y[i]" in traceback.extract_tb(caught.tb)[-1].line


def test_trace_lists_steps_with_their_lines():
    listing = str(adgen.trace(squares, THETA, X, Y))
    assert "out[i] = y[i] - theta[0] * np.exp(theta[1] * x[i])" in listing
    assert listing.count("np.exp(v") == 1 and "for v" in listing


def test_unknown_options_are_named():
    with pytest.raises(adgen.AdgenError, match="no mode 'backward'"):
        adgen.compile(squares, THETA, X, Y, mode="backward")
    with pytest.raises(adgen.AdgenError, match="theta, x, y"):
        adgen.compile(squares, THETA, X, Y, wrt="beta")
    with pytest.raises(adgen.AdgenError, match="does not fit"):
        adgen.compile(squares, THETA, X)

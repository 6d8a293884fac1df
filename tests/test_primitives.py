"""Functions whose derivative the user gives."""

import numpy as np
import pytest
from scipy import optimize, special
from support import BUILDS, assert_close, check

import adgen

THETA, Y = np.array([0.8, 1.7]), np.array([0.4, 1.2, 0.9])
UPPER_END = 50.0


def residual(x, a, b):
    return x**3 + a * x - b


@adgen.primitive(jvp=lambda x, args, dots: (dots[1] - x * dots[0]) / (3 * x**2 + args[0]))
def root(a, b):
    return optimize.brentq(residual, 0, UPPER_END, args=(a, b), xtol=1e-15)


def test_an_implicit_function_in_a_loop():
    def objective(theta, y):
        return sum(root(theta[0], theta[1] * value) ** 2 for value in y) + root(theta[0], theta[0]) * root(1, y[0])

    module = check(objective, THETA, Y, builds=BUILDS, trials=[(THETA, Y[:2])])
    assert "optimize.brentq(residual, 0, " in open(module.__file__).read()


def lambert_rule(w, args, tangents):
    (x, branch), (x_dot, _) = args, tangents
    return x_dot * lambert(x, branch) / (x * (1 + w))


@adgen.primitive(jvp=lambert_rule)
def lambert(x, branch=0):
    return special.lambertw(x, branch).real


def test_a_rule_that_calls_its_own_primitive():
    check(lambda theta, y: np.sum(lambert(theta[0] * y) ** theta[1]), THETA, Y, trials=[(THETA, Y[:2])])


@adgen.primitive(jvp=lambda _, args, tangents: smoothed(tangents[0]))
def smoothed(x):
    return np.fft.irfft(np.fft.rfft(x) / (1 + np.arange(len(x) // 2 + 1)), len(x))


def test_a_linear_primitive_that_is_its_own_rule():
    check(lambda theta, y: np.sum(smoothed(np.exp(theta[0] * y)) ** 3) * theta[1], THETA, Y)


@adgen.primitive(jvp=lambda _, args, tangents: special.airy(args[0])[1] * tangents[0])
def airy(x):
    return special.airy(x)[0]


@pytest.mark.parametrize("mode", ["reverse", "forward"])
def test_a_rule_that_cannot_be_differentiated_gives_first_order_only(mode):
    with pytest.warns(UserWarning, match="no second derivatives"):
        d = adgen.compile(lambda theta: np.sum(airy(theta)), THETA, mode=mode, backend="numpy")
    assert_close(d.gradient(THETA), special.airy(THETA)[1], 1e-15, "gradient")
    with pytest.raises(NotImplementedError, match="special.airy"):
        d.hessian(THETA)


def test_a_wrong_rule_is_caught():
    @adgen.primitive(jvp=lambda result, args, tangents: 2 * tangents[0])
    def cube(x):
        return x**3

    with pytest.raises(adgen.AdgenError, match="gradient"):
        adgen.compile(lambda theta: np.sum(cube(theta)), THETA, backend="numpy")

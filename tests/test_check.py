"""The check must fail wrong derivatives and never right ones. The modules here are written by hand."""

import math
import warnings
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.special import expit

from adgen.check import check

Y = np.array([0.3, -1.2, 2.0, 0.7])


def by_hand(value, **slopes):
    both = {f"value_and_{name}": lambda *a, f=f: (value(*a), f(*a)) for name, f in slopes.items()}
    return SimpleNamespace(value=value, **slopes, **both)


def quick(function, gradient, theta, value=None):
    module = by_hand(value or function, gradient=gradient)
    return check(module, function, (theta,), list(function.__code__.co_varnames[:1]), False)


def statuses(report):
    return {row.name: row.status for row in report.rows}


def noisy(x):
    return np.sum(x**2) + 1e-9 * np.random.default_rng(np.frombuffer(x.tobytes(), np.uint8)).normal()


# Each is a function, the gradient that a correct tool gives, and an awkward point.
HARD = {
    "plain": (lambda x: np.sum(np.exp(x)), np.exp, [0.1, -2.0]),
    "integers": (lambda x: np.sum(x**-2), lambda x: -2 * x**-3, [2, 3]),
    "zero": (lambda x: np.sum(np.sin(x)), np.cos, [0.0, 0.0]),
    "optimum": (lambda x: 7 + np.sum(np.cosh(x - 1)), lambda x: np.sinh(x - 1), [1.0, 1.0]),
    "tiny": (lambda x: np.sum(np.log(x)), lambda x: 1 / x, [1e-30, 2.0]),
    "huge": (lambda x: np.sum(np.log(x)), lambda x: 1 / x, [1e30, 2.0]),
    "far location": (lambda x: np.sum(np.cos(x - 1e6)), lambda x: -np.sin(x - 1e6), [1e6 + 1, 1e6 + 2]),
    "steep at zero": (lambda x: np.sum(np.tanh(1e7 * x)), lambda x: 1e7 / np.cosh(1e7 * x) ** 2, [0.0]),
    "tiny value": (lambda x: 1e-80 * np.sum(x**3), lambda x: 3e-80 * x**2, [1.0, 2.0]),
    "offset": (lambda x: 1e7 + np.sum(x**2), lambda x: 2 * x, [1.0, 2.0]),
    "noise": (noisy, lambda x: 2 * x, [1.0, 2.0]),
    "kink": (lambda x: np.sum(np.abs(x)), lambda x: np.where(x >= 0, 1.0, -1.0), [0.0, 1.0]),
    "near a kink": (lambda x: np.sum(np.abs(x - 1)), lambda x: np.sign(x - 1), [1 + 1e-11, 3.0]),
    "jump": (lambda x: np.sum(x + (x > 1)), np.ones_like, [1.0, 3.0]),
    "edge": (lambda x: np.sum(np.sqrt(x)), lambda x: 0.5 / np.sqrt(x), [0.0] * 20),
    "raising edge": (lambda x: math.sqrt(x[0]) ** 3, lambda x: 1.5 * np.sqrt(x), [0.0]),
    "infinite": (lambda x: np.sum(np.log(x)), lambda x: 1 / x, [0.0, 1.0]),
    "special case": (lambda x: np.sin(x[0]) if x[0] else 0.0, lambda x: np.cos(x) * (x != 0), [0.0]),
    "ripple": (lambda x: np.sum(x + 1e-6 * np.sin(1e6 * x)), lambda x: 1 + np.cos(1e6 * x), [0.3]),
}
# Finite differences can say little or nothing about these.
HOPELESS = {
    "NaN": (lambda x: np.sum(np.log(x)), lambda x: 1 / x, [-1.0]),
    "absorbed": (lambda x: np.log(1 + np.exp(x[0])), expit, [-45.0]),
    "large offset": (lambda x: 1e17 + np.sum(x), np.ones_like, [1.0]),
    "cancellation": (lambda x: (1e13 + np.sum(x)) - 1e13, np.ones_like, [1.0]),
    "single precision": (lambda x: np.sum(np.float32(x) ** 2), lambda x: 2 * x, [1.1, 2.3]),
    "stairs": (lambda x: np.sum(np.round(x, 7)), np.zeros_like, [1.1, 2.3]),
    "constant": (lambda x: 3.0, np.zeros_like, [1.0]),
}


@pytest.mark.parametrize("name", [*HARD, *HOPELESS])
def test_right_derivatives_pass(name):
    function, gradient, theta = (HARD | HOPELESS)[name]
    report = quick(function, gradient, np.array(theta))
    assert report.passed and not report.failure, report.failure


@pytest.mark.parametrize("factor", [1.01, -1.0, 0.0, np.nan])
@pytest.mark.parametrize("name", [name for name in HARD if name != "optimum"])
def test_wrong_derivatives_fail(name, factor):
    function, gradient, theta = HARD[name]
    report = quick(function, lambda x: factor * gradient(x), np.array(theta))
    assert not report.passed
    assert "gradient" in report.failure


@pytest.mark.parametrize("name", ["plain", "integers", "zero", "optimum", "tiny", "huge", "far location", "offset"])
def test_smooth_functions_are_conclusive(name):
    assert set(statuses(quick(*HARD[name])).values()) == {"ok"}


@pytest.mark.parametrize("name", ["kink", "jump", "edge", "infinite", "special case"])
def test_kinks_and_edges_are_inconclusive(name):
    assert statuses(quick(*HARD[name]))["gradient"] == "inconclusive"


def test_an_error_at_an_optimum_or_in_a_parameter_near_zero_is_found():
    function, gradient, theta = HARD["optimum"]
    assert not quick(function, lambda x: gradient(x) + 0.01, theta).passed
    assert not quick(lambda x: np.sum(np.exp(x)), lambda x: np.exp(x) * [0, 1], [1e-8, 1.0]).passed


def test_wrong_values_shapes_and_exceptions_fail():
    function, gradient, theta = HARD["plain"]
    assert "original" in quick(function, gradient, theta, value=lambda x: function(x) + 1e-4).failure
    assert not quick(function, gradient, theta, value=lambda x: np.nan).passed
    assert "shape (1, 2)" in quick(function, lambda x: gradient(x)[None], theta).failure
    assert "IndexError" in quick(function, lambda x: x[5], theta).failure


def test_rounding_in_a_value_near_zero_passes():
    assert quick(lambda x: (x[0] + 0.2) - 0.3, np.ones_like, [0.1], value=lambda x: x[0] - 0.1).passed


def test_the_quick_check_is_cheap_and_finds_one_wrong_entry_in_many():
    calls = []

    def function(x):
        calls.append(x)
        return np.sum(x**2)

    theta = np.linspace(1, 2, 5000)
    assert quick(function, lambda x: 2 * x, theta, value=lambda x: x @ x).passed
    assert len(calls) <= 25
    assert not quick(function, lambda x: 2 * x * (np.arange(5000) != 77), theta).passed


def test_the_original_may_print_warn_and_change_its_arguments(capsys):
    def function(theta, y):
        print("called")
        warnings.warn("careful", stacklevel=1)
        y -= theta[0]
        theta[0] = 0
        return y @ y

    module = by_hand(lambda t, y: np.sum((y - t) ** 2), gradient=lambda t, y: [-2 * np.sum(y - t)])
    theta, y = np.array([0.5]), Y.copy()
    with warnings.catch_warnings(action="error"):
        assert set(statuses(check(module, function, (theta, y), ["theta"], False)).values()) == {"ok"}
    assert theta == 0.5 and np.array_equal(y, Y)
    assert capsys.readouterr().out == ""


def test_several_arguments_are_joined_in_wrt_order():
    def function(y, a, B, c=2.0):
        return a * np.sum(B**2) + c * y[0]

    def gradient(y, a, B, c=2.0):
        return np.array([*(2 * a * B).ravel(), y[0], np.sum(B**2)])

    module = by_hand(function, gradient=gradient)
    example = (Y, 3, Y.reshape(2, 2))
    assert check(module, function, example, ["B", "c", "a"], False).passed
    assert not check(module, function, example, ["a", "c", "B"], False).passed


def with_bind(functions):
    def bind(*data):
        return SimpleNamespace(**{name: lambda *own, f=f: f(*own, *data) for name, f in functions.items()})

    return SimpleNamespace(**functions, bind=bind)


def terms(theta, y):
    return np.exp(theta[0] * y + theta[1])


def total(theta, y):
    return terms(theta, y).sum()


def jacobian(theta, y):
    return terms(theta, y)[:, None] * np.column_stack([y, y**0])


def gradient(theta, y):
    return jacobian(theta, y).sum(axis=0)


def hessian(theta, y, w=1.0):
    return (w * jacobian(theta, y).T) @ np.column_stack([y, y**0])


MODULES = {
    total: {
        "value": total,
        "gradient": gradient,
        "value_and_gradient": lambda *a: (total(*a), gradient(*a)),
        "hvp": lambda theta, v, y: hessian(theta, y) @ v,
        "hessian": hessian,
        "value_gradient_hessian": lambda *a: (total(*a), gradient(*a), hessian(*a)),
    },
    terms: {
        "value": terms,
        "jacobian": jacobian,
        "value_and_jacobian": lambda *a: (terms(*a), jacobian(*a)),
        "jvp": lambda theta, v, y: jacobian(theta, y) @ v,
        "vjp": lambda theta, w, y: w @ jacobian(theta, y),
        "weighted_hessian": lambda theta, w, y: hessian(theta, y, w),
    },
}


def thorough(module, function):
    return statuses(check(module, function, (np.array([0.4, 0.0]), Y), ["theta"], function is terms, thorough=True))


@pytest.mark.parametrize("function", MODULES)
def test_the_thorough_check_covers_the_interface(function):
    found = thorough(with_bind(MODULES[function]), function)
    assert set(found.values()) == {"ok"}
    assert {*MODULES[function], "bind"} < found.keys()
    assert any(name.endswith("theta[1]") for name in found)


@pytest.mark.parametrize("function, name", [(function, name) for function in MODULES for name in MODULES[function]])
def test_the_thorough_check_names_the_wrong_function(function, name):
    def wrong(*arguments):
        result = MODULES[function][name](*arguments)
        return (*result[:-1], 1.001 * result[-1]) if isinstance(result, tuple) else 1.001 * result

    found = thorough(with_bind(MODULES[function] | {name: wrong}), function)
    assert found[name] == found["bind"] == "failed"


def test_a_scalar_argument_has_scalar_derivatives():
    functions = {
        "value": np.sin,
        "gradient": np.cos,
        "value_and_gradient": lambda x: (np.sin(x), np.cos(x)),
        "hvp": lambda x, v: -np.sin(x) * v,
        "hessian": lambda x: -np.sin(x),
        "value_gradient_hessian": lambda x: (np.sin(x), np.cos(x), -np.sin(x)),
    }
    report = check(with_bind(functions), lambda x: math.sin(x), (1,), ["x"], False, thorough=True)
    assert set(statuses(report).values()) == {"ok"}


def test_missing_terms_do_not_hide_the_others():
    example = (np.array([0.4, 0.1]), np.array([1.0, np.nan, 2.0]))
    for factor, status in (1, "ok"), (2, "failed"):
        module = by_hand(terms, jacobian=lambda *a, factor=factor: factor * jacobian(*a))
        assert statuses(check(module, terms, example, ["theta"], True)) == {"value": "ok", "jacobian": status}

"""What adgen cannot follow is an error with the file, the line, the source and a way out."""

import inspect
import math
import random
import time

import numpy as np
import pytest
from scipy import integrate, optimize

import adgen

THETA, Y = np.array([0.3, 0.7]), np.array([0.4, -1.2, 0.9])
STATE, WORK, CACHE = 1.0, np.zeros(3), {}
RNG = np.random.default_rng(0)
REFUSED = []


def refused(words):
    return lambda function: REFUSED.append(pytest.param(function, words, id=function.__name__)) or function


@refused("integrate.quad")
def quadrature(theta, y):
    return integrate.quad(lambda x: np.exp(theta[0] * x), 0, 1)[0]  # here


@refused("optimize.brentq")
def root_finding(theta, y):
    def gap(x):
        return x**3 - theta[0]

    return optimize.brentq(gap, 0, 1)  # here


@refused("np.fft.fft")
def complex_numbers(theta, y):
    spectrum = np.fft.fft(theta[0] * y)  # here
    return np.sum(np.abs(spectrum))


@refused("cannot differentiate")
def through_text(theta, y):
    return float(f"{theta[0]:.20f}")  # here


@refused("chance")
def unseeded(theta, y):
    return theta[0] * np.random.normal()  # here


@refused("chance")
def unseeded_generator(theta, y):
    return theta[0] * np.random.default_rng().normal()  # here


@refused("chance")
def standard_random(theta, y):
    return theta[0] * random.random()  # here


@refused("differs from call to call")
def clock(theta, y):
    return theta[0] * time.perf_counter()  # here


@refused("RNG")
def global_generator(theta, y):
    return theta[0] * RNG.normal()  # here


@refused("STATE")
def global_state(theta, y):
    global STATE
    STATE = STATE * theta[0]  # here
    return STATE


@refused("WORK")
def global_array(theta, y):
    WORK[0] = theta[0]  # here
    return np.sum(WORK * y)


@refused("array of ints")
def truncated(theta, y):
    counts = np.array([0, 0])
    counts[0] = theta[0]  # here
    return np.sum(counts)


@refused("may or may not share memory")
def doubtful_alias(theta, y):
    a, b = theta * 2, theta * 3
    chosen = a if theta[0] > 0 else b
    chosen *= theta[1]
    return np.sum(a)  # here


@refused("may or may not share memory")
def one_array_appended_many_times(theta, y):
    state, path = theta * 1, []
    for value in y:
        state *= value
        path.append(state)  # here
    return np.sum(path)


@refused("may or may not share memory")
def one_row_repeated(theta, y):
    rows = [[0.0] * len(y)] * len(y)
    for i in range(len(y)):
        rows[i][i] = theta[0]  # here
    return sum(rows[0])


@refused("read twice")
def exhausted_iterator(theta, y):
    pairs = zip(y, y)
    first = sum(a * theta[0] for a, _ in pairs)
    return first + sum(b * theta[1] for _, b in pairs)  # here


@refused("how far line")
def changed_before_the_error(theta, y):
    def shifted_root(x):
        x -= 1
        return math.sqrt(x[0])

    with_shift = theta * 1
    try:
        root = shifted_root(with_shift)
    except ValueError:
        root = 0.0
    return root + np.sum(with_shift)  # here


@refused("nested more than")
def unbounded_recursion(theta, y):
    return theta[0] if len(y) == 0 else y[0] * unbounded_recursion(theta, y[1:])  # here


@refused("more than 1000 trips")
def long_unrolling(theta, y):
    total = 0.0
    for k in range(5000):  # here
        total += (np.sin, np.cos)[k % 2](theta[0])
    return total


@refused("yield")
def generator_function(theta, y):
    def terms():
        yield theta[0]  # here

    return sum(terms())


@refused("warnings into errors")
def errors_from_warnings(theta, y):
    try:
        with np.errstate(over="raise"):  # here
            return np.exp(theta[0])
    except FloatingPointError:
        return 1e10


@refused("always raises NameError")
def misspelt(theta, y):
    return np.sum(thata * y)  # noqa: F821  # here


@refused("returns None")
def forgets_to_return(theta, y):  # here
    np.sum(theta[0] * y)


@pytest.mark.parametrize(("function", "words"), REFUSED)
def test_refusal(function, words):
    lines, first = inspect.getsourcelines(function)
    ((number, text),) = [(first + k, line) for k, line in enumerate(lines) if line.endswith("# here\n")]
    with pytest.raises(adgen.AdgenError) as caught:
        adgen.compile(function, THETA, Y, backend="numpy")
    place, source, remedy = str(caught.value).splitlines()
    assert place.startswith(f"test_refusals.py:{number}: ") and words in place
    assert source.strip().startswith(text.partition("  # ")[0].strip()) and remedy


def test_the_tape_has_a_limit(monkeypatch):
    def fibonacci(x, n):
        return x if n < 2 else fibonacci(x, n - 1) + fibonacci(x, n - 2)

    monkeypatch.setattr("adgen.limits.TAPE_STEPS", 2000)
    with pytest.raises(adgen.AdgenError, match="more than 2000 steps"):
        adgen.compile(lambda theta: fibonacci(theta[0], 35), THETA)


def test_a_dense_hessian_has_a_limit():
    d = adgen.compile(lambda x: np.sum(x**4), THETA, backend="numpy")
    x = np.ones(100_000)
    with pytest.raises(MemoryError, match="use hvp"):
        d.hessian(x)
    assert np.all(
        d.hvp(
            x,
            x,
        )
        == 12
    )


def test_an_argument_of_another_rank_is_named():
    d = adgen.compile(lambda theta, weights: np.sum(theta[0] * weights), THETA, Y, backend="numpy")
    with pytest.raises(ValueError, match="weights has shape"):
        d.value(THETA, Y[:, None])

"""Control flow and sequences as people write them. Each is compiled for one size of data and checked at others."""

import functools
import math

import numpy as np
import pytest
from scipy import linalg
from support import BUILDS, THETA, TRIALS, Y, check

FEATURES = []


def feature(function):
    FEATURES.append(function)
    return function


@feature
def star_unpacking(theta, y):
    first, *rest = theta
    *_, last = y
    (a, b), c = rest, last
    return first * a**2 + b * c + sum(r**3 for r in rest)


@feature
def star_arguments(theta, y):
    def model(x, a, b, c, *, power=1, **unused):
        return (a + b * x + c * x**2) ** power

    return np.sum(model(y, *theta, **{"power": 2, "label": "x"}))


@feature
def comprehensions(theta, y):
    squares = [(value - theta[0]) ** 2 for value in y if value > theta[1]]
    grid = np.array([[a * b for a in theta] for b in y])
    named = {name: np.exp(value) for name, value in zip("abc", theta)}
    pairs = sum(a * b * theta[2] for i, a in enumerate(y) for b in y[:i])
    return sum(squares) + np.sum(grid**2) + named["a"] * named["c"] + pairs**2


@feature
def enumerate_zip_reversed(theta, y):
    state = theta[0]
    for k, (now, later) in enumerate(zip(y, y[1:]), start=1):
        state = np.tanh(state * now + later * theta[1] / k)
    for k, value in reversed(list(enumerate(y))):
        state = np.sin(state + k * value * theta[2])
    for value in reversed(theta):
        state *= 1 + value
    return state


@feature
def boolean_operators(theta, y):
    total = 0
    for value in y:
        if -1 < value * theta[0] < 0.3 and not value > theta[2] or value == 2.0:
            total += value * theta[1] ** 2
    fallback = None or theta[0]
    return total * (fallback if total > 0 else theta[1]) + (len(y) > 4 and theta[2] ** 2)


@feature
def builtins(theta, y):
    a, b, c = map(float, theta)
    most = max(abs(value - a) for value in y)
    nearest = min(y, key=lambda value: abs(value - b))
    return (
        most * min(a, b, c) + max(theta) ** 2 + nearest * c**2 + round(c * 10) * a + pow(a, 3) + divmod(c, 0.4)[1] * b
    )


@feature
def math_module(theta, y):
    a, b, c = theta
    terms = math.exp(a) * math.log(c + 2, 3) + math.lgamma(2 + b) + math.erf(a * b) + math.atan2(a, c)
    return (
        terms * math.sqrt(math.pi) + math.fsum(math.tanh(a * value) for value in y) + math.floor(c) * math.hypot(a, b)
    )


@feature
def loop_exits(theta, y):
    total = theta[0]
    for value in y:
        if value < -1.5:
            break
        if value < 0:
            continue
        for other in y:
            if other * value > 3 * abs(theta[2]):
                return total**3
            total = np.sin(total + other * theta[1])
    else:
        total = total * theta[2]
    return total


@feature
def an_alias_on_a_path_that_returns(theta, y):
    kept, state = theta**2, np.ones(3)
    for value in y:
        if value < -1.5:
            state = kept
            return np.sum(state)
        state *= np.cos(kept * value)
    return state @ kept


@feature
def newton_iteration(theta, y):
    x = 1.0
    while True:
        step = (x**3 + theta[0] ** 2 * x - np.exp(theta[1]) - y[0] ** 2) / (3 * x**2 + theta[0] ** 2)
        x -= step
        if abs(step) < 1e-15:
            return x * theta[2]


@feature
def none_until_set(theta, y):
    best, previous, total = None, None, 0.0
    for value in y:
        score = (value - theta[0]) ** 2
        if best is None or score < best:
            best = score
        if previous is not None:
            total += previous * score
        previous = value * theta[1]
    return best * total


@feature
def set_on_the_first_trip(theta, y):
    total = 0
    for t in range(len(y)):
        if t > 0:
            total += last * theta[1]  # noqa: F821
        last = np.sin(y[t] * theta[0])  # noqa: F841
    return total**2


@feature
def number_becomes_vector(theta, y):
    total = 0
    for value in y:
        total = total + np.sin(theta * value)
    return total @ total


@feature
def kinds_differ_between_branches(theta, y):
    if len(y) > 4:
        link, scale = np.exp, theta[0]
    else:
        link, scale = np.tanh, theta[1] * y
    return np.sum(link(scale + y) * theta[2])


@feature
def lists_of_tuples(theta, y):
    path = []
    for value in y:
        path.append((value * theta[0], np.tanh(theta * value)))
    return sum(weight * np.sum(row**2) for weight, row in path) + path[-1][0] ** 2


@feature
def list_methods(theta, y):
    window = [0.0] * 2
    history = [theta[0]]
    for value in y:
        window.append(np.tanh(value * theta[1] + window[-1] * window[-2]))
        window.pop(0)
        history += [history[-1] * theta[2] + window[0]]
    history.reverse()
    return np.dot(history[1:], y) + sum(history[:2] + window) ** 2


@feature
def starred_lists_of_any_length(theta, y):
    firsts, seconds = zip(*[(value * theta[0], np.sin(value * theta[1])) for value in y])
    blocks = linalg.block_diag(*[np.outer(y[:k], y[:k]) * theta[2] for k in range(1, len(y))])
    return np.dot(firsts, seconds) * np.sum(np.sin(blocks)) + np.max(y[y > 1.5] * theta[2], initial=0.1)


@feature
def lists_of_lists(theta, y):
    table, total = [], 0.0
    for value in y:
        row = []
        for other in y:
            row.append(np.sin(value * other * theta[0]))
        table.append(row)
        total += row[-1] * theta[1]
    return np.sum(np.array(table) ** 2) * total + table[1][2]


@feature
def preallocated_lists(theta, y):
    state = [None] * len(y)
    sums = [np.zeros(3) for _ in range(2)]
    state[0] = theta[0]
    for t in range(1, len(y)):
        state[t] = np.sin(state[t - 1] * y[t])
        sums[t % 2] += state[t] * theta
    return sums[0] @ sums[1] + np.sum(state)


@feature
def closures_and_nonlocal(theta, y):
    total = 0.0

    def add(term, weight=theta[0]):
        nonlocal total
        total += weight * term

    for value in y:
        add(np.sin(value * theta[1]))
    scalers = [lambda x, k=k: x * theta[k] for k in range(3)]
    return functools.reduce(lambda x, scale: scale(x), scalers, total)


@feature
def catching_linalg_errors(theta, y):
    total = 0.0
    for value in y:
        try:
            factor = np.linalg.cholesky(np.array([[2.0, theta[0]], [theta[0], value + theta[2] ** 2]]))
        except np.linalg.LinAlgError:
            total += theta[1] ** 2
            continue
        total += np.sum(factor)
    return total


@feature
def catching_index_errors_and_finally(theta, y):
    def sixth():
        try:
            return y[5] * theta[0]
        except IndexError:
            return theta[1]
        finally:
            theta[2] **= 2

    return sixth() ** 2 * theta[2]


@feature
def writes_through_a_slice_in_a_loop(theta, y):
    table, recent = np.zeros((len(y), 2)), [theta[2]]
    column, shifted = table[:, 0], table[:0:-1, 1]
    for t in range(len(y) - 1):
        column[t] = np.sin(column[t - 1] * theta[0] + y[t])
        shifted[t] += shifted[t - 1] * theta[1] + column[t] * np.mean(recent[-3:])
        recent.append(np.tanh(shifted[t] + sum(recent[1 : t - 1])))
    return np.sum(table**2 * y[:, None])


@feature
def rows_stay_lists(theta, y):
    rows = [[value * theta[0], theta[1]] for value in y]
    print(rows.pop())
    return np.sum(np.array(rows[0] + rows[-1] * 2) ** 3) + sum(tuple(row[0] for row in rows)) ** 2


@feature
def catching_math_errors(theta, y):
    try:
        root = math.sqrt(theta[0])
    except (ValueError, OverflowError):
        return theta[1] ** 2
    return root * y[0]


@pytest.mark.parametrize("function", FEATURES, ids=lambda function: function.__name__)
def test_feature(function):
    check(function, THETA, Y, trials=TRIALS)


@pytest.mark.parametrize("build", BUILDS[2:])
@pytest.mark.parametrize(
    "function",
    [loop_exits, lists_of_tuples, preallocated_lists, catching_linalg_errors],
    ids=lambda function: function.__name__,
)
def test_feature_in_c(function, build):
    assert check(function, THETA, Y, trials=TRIALS[:1], builds=[build]).BACKEND == "c"


def test_a_size_that_first_arises_in_a_loop_is_not_read_from_the_last_trip():
    def objective(theta, y):
        total = 0.0
        for entry in y:
            L = np.linalg.cholesky(np.exp(theta[0]) * np.eye(len(theta)) + np.diag(theta**2 + entry**2 + y[:3] ** 2))
            total += np.log(np.diag(L)).sum()
        return total

    check(objective, THETA, Y)

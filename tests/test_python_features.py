"""Objects, globals, effects and the standard library. Each function is checked at other sizes of data too."""

import collections
import copy
import dataclasses
import functools
import itertools
import logging
import operator
import types
import typing
import warnings

import numpy as np
import pytest
from support import THETA, TRIALS, Y, check

SCALE = 1.7
TABLE = {"weights": np.array([0.5, 1.5, 2.5]), "power": 2}
Pair = collections.namedtuple("Pair", "mean sd", defaults=[1.0])
log = logging.getLogger(__name__)
FEATURES = []


def feature(function):
    FEATURES.append(function)
    return function


def negated(function):
    @functools.wraps(function)
    def wrapper(*args, **kwargs):
        return -2 * function(*args, **kwargs)

    return wrapper


@feature
@negated
def decorated(theta, y):
    return np.sum(np.sin(theta[0] * y) * theta[1] ** 2)


def scaled(theta, y, by, power=1):
    return by * np.sum(np.exp(theta[0] * y)) ** power


feature(functools.partial(scaled, by=np.float64(0.1), power=2))
feature(lambda theta, y: theta @ theta * y[0])


class Base:
    offset = 0.25

    def __init__(self, weights):
        self.weights = weights

    def mean(self, theta):
        return self.weights @ theta + self.offset


class Model(Base):
    def __init__(self, weights):
        super().__init__(weights)
        self.calls = 0

    @property
    def count(self):
        return len(self.weights)

    @staticmethod
    def loss(error):
        return np.sum(error**2)

    def __call__(self, theta, y):
        self.calls += 1
        self.latest = super().mean(theta)
        return self.loss(y - self.latest) / self.count


feature(Model(np.array([1.0, 2.0, -1.0])))
feature(Model(np.array([0.5, 2.0, -1.0])).__call__)


@dataclasses.dataclass
class State:
    level: float
    gain: float = 0.5

    def update(self, value):
        self.level += self.gain * (value - self.level)


@feature
def objects_made_inside(theta, y):
    state, pair, space = State(theta[0], gain=theta[1] ** 2), Pair(theta[2]), types.SimpleNamespace(a=theta[0])
    for value in y:
        state.update(value)
    return state.level * pair.mean / pair.sd + Model(theta)(theta, y) * space.a


@feature
def globals_and_dicts(theta, y):
    named = dict(zip(["a", "b", "c"], theta))
    named["d"] = named.get("e", SCALE) * named["a"]
    return sum(value ** TABLE["power"] for value in named.values()) + TABLE["weights"] @ theta**3 * len(y)


@feature
def raising_and_asserting(theta, y):
    assert len(theta) == 3, "three parameters"
    if not np.all(np.isfinite(y)):
        raise ValueError(f"bad data: {y}")
    with np.errstate(divide="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        print("theta is", theta)
        log.debug("y is %s", y)
        return np.sum(np.log(1 + (theta[0] * y) ** 2))


@feature
def recursion_of_fixed_depth(theta, y):
    def chebyshev(order, x):
        return x**order if order < 2 else 2 * x * chebyshev(order - 1, x) - chebyshev(order - 2, x)

    return np.sum(chebyshev(4, np.tanh(theta[0] * y)))


@feature
def standard_library(theta, y):
    pairs = sum(np.cos(a * b * theta[0]) for a, b in itertools.combinations(y, 2))
    grid = sum(theta[i] * theta[j] ** 2 for i, j in itertools.product(range(3), repeat=2))
    kept = copy.deepcopy(theta)
    theta[0] = 5.0
    return pairs + grid + functools.reduce(operator.mul, kept) + sorted(kept)[1] ** 2


@feature
def data_only_code(theta, y):
    groups = {}
    for position, value in enumerate(y):
        groups.setdefault(bool(value > 0), []).append(position)
    ranks = np.unique(np.round(y), return_inverse=True)[1]
    y.sort()
    total = np.sum(theta[0] ** 2 * ranks * y) + len({int(value) for value in y}) * theta[2] ** 3
    for members in groups.values():
        total += np.sum(np.exp(theta[1] * y[members]))
    return total


def pairwise_gaps(values):
    for before, after in zip(values, values[1:]):
        yield after - before


@feature
def data_only_helper(theta, y):
    gaps = np.array(list(pairwise_gaps(y)))
    return np.sum(np.sin(gaps * theta[0]))


@feature
def seeded_generators(theta, y):
    rng = np.random.default_rng(7)
    first, second = rng.normal(size=len(y)), rng.normal(size=len(y))
    np.random.seed(3)
    total = np.sum(np.tanh(theta[0] * first + theta[1] * second + np.random.randn(len(y))))
    for _ in y:
        total += np.sin(theta[2] * rng.random())
    return total


HISTORY, CALLS = [], 0


@feature
def counts_its_calls(theta, y):
    global CALLS
    CALLS += 1
    value = np.sum((y - theta[0]) ** 4)
    HISTORY.append((theta.copy(), value))
    if CALLS % 100 == 0:
        print(CALLS, value)
    return value


@feature
def untraced_code_in_a_test(theta, y):
    matrix = np.array([[theta[0], 1.0], [theta[1], 0.2]])
    if np.max(np.abs(np.linalg.eigvals(matrix))) > 0.95 or np.linalg.matrix_rank(matrix) < 2:
        return theta[0] ** 2
    return theta[1] ** 3 * y[0]


@feature
def imports_inside(theta, y):
    from math import tau

    import numpy
    from numpy import exp as power_of_e

    if (total := numpy.sum(y * theta[0])) > 0:
        return power_of_e(total) * tau
    return total**2


@feature
def dicts_with_keys_from_the_data(theta, y):
    teams = ["up" if value > 0 else "down" for value in y.tolist()]
    fixed, rating = {"up": theta[0], "down": theta[1]}, collections.defaultdict(lambda: theta[2])
    seen = {}
    for team, value in zip(teams, y):
        rating[team] += np.tanh(fixed[team] * value - rating[team])
        seen[int(value)] = seen.get(int(value), 0.0) + rating[team]
    return sum(value**2 for value in rating.values()) + sum(key * np.sin(total) for key, total in seen.items())


@feature
def deques_and_accumulate(theta, y):
    window = collections.deque([theta[0]], maxlen=3)
    for value in y:
        window.append(np.tanh(np.mean(window) * value + theta[1]))
    return list(itertools.accumulate(window, lambda a, b: a * b + theta[2]))[-1]


class Camera(typing.NamedTuple):
    focus: float
    tilt: float

    @property
    def slope(self):
        return np.tan(self.tilt)

    def project(self, x):
        return self.focus * x / (3 + self.slope * x)


@feature
def named_tuples_with_methods(theta, y):
    return np.sum(Camera(*theta[:2])._replace(tilt=theta[0] / 2).project(y))


@feature
def match_statement(theta, y):
    total = 0.0
    for t in range(len(y)):
        match t % 4:
            case 0 | 2:
                total += theta[0] ** 2
            case 1 if y[t] > 0:
                continue
            case _:
                total *= theta[1]
    return total


@feature
def records_for_each_parameter(theta, y):
    items = [{"slope": theta[i], "power": i} for i in range(len(theta))]
    return sum(np.sum(np.sin(item["slope"] * y)) ** item["power"] for item in items)


@feature
def draws_that_depend_on_the_parameters(theta, y):
    rng = np.random.default_rng(1)
    draws = rng.normal(theta[0] * y, np.exp(theta[1])) + rng.uniform(theta[2], 2.0) * rng.exponential(theta[2], len(y))
    return np.sum(np.tanh(draws + rng.lognormal(sigma=theta[2] ** 2)))


@feature
def returns_a_list(theta, y):
    return [theta[0] * value - np.exp(theta[1]) for value in y]


def _name(function):
    return getattr(function, "__name__", type(function).__name__)


@pytest.mark.parametrize("function", FEATURES, ids=_name)
def test_feature(function):
    check(function, THETA, Y, trials=TRIALS)

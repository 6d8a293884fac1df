"""Problems with known optima, for the tests of the optimizers."""

import functools
import json
from pathlib import Path

import numpy as np
from support import build

JUDGE = json.loads(Path(__file__).with_name("judge_tables.json").read_text())
JUDGE_DATA = tuple(np.array(JUDGE["data"][name]) for name in ("y", "x2", "x3"))
JUDGE_MINIMUM, JUDGE_LOCAL, JUDGE_SADDLE = [0.8647873, 1.2357485], [2.4985764, -0.9826041], [2.3544707, -0.3191863]

_random = np.random.default_rng(0)
X = np.c_[np.ones(120), _random.normal(size=(120, 2))]
Y = X @ [1.0, 2.0, -0.5] + _random.normal(size=120) * (1 + X[:, 1] ** 2) ** 0.5
EVENTS = 1.0 * (X @ [0.2, 1.0, -1.0] + _random.logistic(size=120) > 0)
OLS = np.linalg.lstsq(X, Y, rcond=None)[0]


def judge_residuals(theta, y, x2, x3):
    return y - theta[0] - theta[1] * x2 - theta[1] ** 2 * x3


def judge(theta, y, x2, x3):
    return np.sum(judge_residuals(theta, y, x2, x3) ** 2)


def rosenbrock(x):
    return np.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2)


def linear_residuals(b, X, y):
    return y - X @ b


def logit_terms(b, X, y):
    return np.logaddexp(0, X @ b) - y * (X @ b)


def normal(theta, y):
    mu, sigma = theta
    return np.log(sigma * np.sqrt(2 * np.pi)) + 0.5 * ((y - mu) / sigma) ** 2


_EXAMPLES = {
    judge: ([3.0, 2.0], *JUDGE_DATA),
    judge_residuals: ([3.0, 2.0], *JUDGE_DATA),
    rosenbrock: ([-1.2, 1.0],),
    linear_residuals: (OLS, X, Y),
    logit_terms: (OLS, X, EVENTS),
    normal: ([0.0, 1.0], Y),
}


@functools.cache
def module(function, size=2):
    """Compiled once, since many tests fit the same function."""
    start, *data = _EXAMPLES.get(function, [np.full(size, 0.3)])
    return build(function, np.array(start), *data, build="auto/numpy")

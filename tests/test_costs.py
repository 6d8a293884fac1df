import numpy as np
import pytest

from adgen.compiler import staged, traced
from adgen.derive import Derivatives, costs, modes_for


def core(function, *example):
    return staged(traced(function, example))[1]


def recursion(theta, y):
    level, total = 0.0, 0.0
    for t in range(1, len(y)):
        level = theta[0] * level + y[t]
        total += level * level
    return total


def test_counts_follow_the_trips():
    block = core(recursion, np.ones(2), np.ones(101))
    assert costs.operations(block) == 4 * 100
    for mode, stored in (("forward", 0), ("reverse", 100)):
        assert costs.stored_values(Derivatives(block, modes_for(block, mode)).tape("value_and_gradient")) == stored


@pytest.mark.parametrize(
    ("function", "start", "expected"),
    [
        (lambda x, y: np.sum(np.exp(x * y)), 1.0, ("forward", "forward")),
        (lambda x, y: np.sum(np.exp(x[0] * y)), np.ones(1), ("reverse", "reverse")),
        (lambda x, y: np.exp(x[0] * y), np.ones(50), ("reverse", "forward")),
        (lambda x, y: np.array([x @ x, np.sum(np.exp(x))]), np.ones(50), ("reverse", "reverse")),
        (lambda x, y: np.array([x[0] * x[1], x[0] ** 2, x[1] ** 3]), np.ones(2), ("reverse", "forward")),
    ],
)
def test_auto_takes_the_cheaper_mode_at_any_size(function, start, expected):
    assert modes_for(core(function, start, np.ones(3)), "auto")[:2] == expected

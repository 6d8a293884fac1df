"""Where an np.matrix stays one and where it does not, which decides what the next * means."""

import numpy as np
import pytest
from support import THETA, TRIALS, Y, build, check

from adgen import AdgenError

pytestmark = pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")


def in_place(A, y):
    B, C = np.full((2, 2), y[0]), np.full((3, 2), y[1])
    B *= A
    C[1:] *= A
    return np.sum(B**2) + np.sum(C**2)


def solved(A, y):
    B = np.outer(y[:2], y[1:3])
    return (np.linalg.solve(A, B) * B).sum() + (np.linalg.solve(B + np.eye(2), A) * B).sum()


def rows(A, y):
    return sum((row * abs(A) * row.T)[0, 0] for row in A)


def asked_for_its_class(A, y):
    return A.sum() * (2 if isinstance(A, np.matrix) and isinstance(A, np.ndarray) and hasattr(A, "ndim") else 3)


def objective_of(case):
    return lambda theta, y: case(np.matrix([[theta[0], 2.0], [theta[2] + 1, theta[1]]]), y)


@pytest.mark.parametrize("case", [in_place, solved, rows, asked_for_its_class])
def test_results(case):
    check(objective_of(case), THETA, Y, trials=TRIALS, builds=["reverse/numpy"])


@pytest.mark.parametrize(
    "case",
    [
        lambda A, y: np.sum((A % 0.45) * np.eye(2)),
        lambda A, y: np.sum((A > 0) * A.A),
        lambda A, y: np.sum(+A * np.eye(2)),
        lambda A, y: np.sum(np.matrix([A[0, :1], A[1, :1]])),
    ],
)
def test_what_would_lose_the_class_is_refused(case):
    with pytest.raises(AdgenError, match="matrix"):
        build(objective_of(case), THETA, Y, build="reverse/numpy")

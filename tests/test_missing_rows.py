"""Rows of missing data that an objective discards must not spoil its derivatives."""

import numpy as np
import pytest
from scipy import special
from support import THETA, check

X = np.random.default_rng(0).normal(size=(6, 3))
X[[1, 4]] = np.nan


def hidden_layer(theta, X):
    return np.nansum(np.tanh(X * theta) @ theta)


def outer_product(theta, X):
    return np.nansum(np.outer(X[:, 0], theta) ** 2)


def quadratic_forms(theta, X):
    deviations = X - theta
    return np.nansum(np.einsum("ij,ij->i", deviations @ np.diag(np.exp(theta)), deviations))


def mixture(theta, X):
    return np.nansum(special.logsumexp(-((X - theta) ** 2), axis=1))


def predictor_before_the_test(theta, X):
    total = 0.0
    for row in X:
        eta = row @ theta
        if not np.isnan(row[0]):
            total += np.exp(eta)
    return total


def term_before_the_test(theta, X):
    total = 0.0
    for row in X:
        term = np.sum(np.exp(row * theta))
        total += 0.0 if np.isnan(row[0]) else term
    return total


@pytest.mark.parametrize(
    "function",
    [hidden_layer, outer_product, quadratic_forms, mixture, predictor_before_the_test, term_before_the_test],
)
def test_discarded_rows_leave_the_derivatives_finite(function):
    check(function, THETA, X, builds=["reverse/numpy"])

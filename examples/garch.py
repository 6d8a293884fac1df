"""GARCH(1,1), as in the README."""

import numpy as np


def objective(theta, y):
    omega, alpha, beta = theta
    h = np.ones(len(y))
    for t in range(1, len(y)):
        h[t] = omega + alpha * y[t - 1] ** 2 + beta * h[t - 1]
    return 0.5 * np.sum(np.log(h) + y**2 / h)


def example():
    y, h = np.random.default_rng(0).normal(size=2000), 1.0
    for t in range(len(y)):
        y[t] *= np.sqrt(h)
        h = 0.1 + 0.1 * y[t] ** 2 + 0.8 * h
    return np.array([0.2, 0.2, 0.5]), y

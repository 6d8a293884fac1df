"""Fischer's example of a rational function."""

import numpy as np


def objective(x):
    x1, x2, x3 = x
    return x1 * x2 / x3


def example():
    return (np.array([1.0, 2.0, 3.0]),)

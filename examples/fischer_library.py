"""Fischer's example of a function made with library functions."""

import numpy as np


def objective(x):
    x1, x2 = x
    return np.sin(x1 + np.log(x2))


def example():
    return (np.array([1.0, 2.0]),)

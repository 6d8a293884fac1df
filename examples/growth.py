"""Logistic growth of the population of the United States, fitted with SciPy alone."""

from pathlib import Path

import numpy as np
from scipy.optimize import minimize


def nll(theta, population):
    first, rate, capacity, sigma = theta
    expected = np.empty(len(population))
    expected[0] = first
    for t in range(1, len(population)):
        expected[t] = expected[t - 1] * np.exp(rate * (1 - expected[t - 1] / capacity))
    errors = np.log(population / expected)
    return np.sum(0.5 * np.log(2 * np.pi * sigma**2) + 0.5 * (errors / sigma) ** 2)


if __name__ == "__main__":
    population = np.loadtxt(Path(__file__).parent / "data" / "uspop.csv", delimiter=",", skiprows=1, usecols=1)
    result = minimize(nll, [4, 0.3, 200, 0.1], args=(population,))
    print(result.message)
    print("estimates      ", *(f"{value:10.4g}" for value in result.x))
    print("standard errors", *(f"{value:10.4g}" for value in np.sqrt(np.diag(result.hess_inv))))

"""Regression with ARMA errors by the route of Fischer, Schäffler and Warsitz, on the levels of Lake Huron.

The parameters are x = (beta, Phi, Theta, sigma). Phi stands on the left of their equation, so it is minus R's `ar`.
The cost is cubic in the number of observations; `adgen.models.arma` finds the same optimum in linear time.
"""

from pathlib import Path

import numpy as np
from scipy.linalg import solve_triangular, toeplitz

import adgen


def autocovariances(Phi, Theta, count):
    """For shocks of unit variance. Both polynomials start with their 1."""
    p, q = len(Phi) - 1, len(Theta) - 1
    psi = np.zeros(q + 1)
    for j in range(q + 1):
        psi[j] = Theta[j]
        for i in range(1, min(j, p) + 1):
            psi[j] -= Phi[i] * psi[j - i]
    v = np.zeros(count)
    for k in range(q + 1):
        v[k] = Theta[k:] @ psi[: q + 1 - k]
    equations = np.zeros((p + 1, p + 1))
    for k in range(p + 1):
        for i in range(p + 1):
            equations[k, abs(k - i)] += Phi[i]
    v[: p + 1] = np.linalg.solve(equations, v[: p + 1])
    for k in range(p + 1, count):
        v[k] -= Phi[:0:-1] @ v[k - p : k]
    return v


def objective(x, y, X, p):
    """Their (4.11), with the constant that makes it minus twice the log-likelihood."""
    T, r = X.shape
    beta, Phi, Theta, sigma = x[:r], np.append(1.0, x[r : r + p]), np.append(1.0, x[r + p : -1]), x[-1]
    factor = np.linalg.cholesky(toeplitz(autocovariances(Phi, Theta, T)))
    s = solve_triangular(factor, y - X @ beta, lower=True)
    return T * np.log(2 * np.pi * sigma**2) + 2 * np.sum(np.log(np.diag(factor))) + s @ s / sigma**2


def feasibility(x, r, p):
    """Sigma, and Pagano's minors (2.4), which are all positive just where the errors are stationary."""
    Phi = np.append(1.0, x[r : r + p])
    lower, upper = np.tril(toeplitz(Phi[:p])), np.tril(toeplitz(Phi[:0:-1]))
    Q = lower @ lower.T - upper @ upper.T
    h = np.full(p + 1, x[-1])
    for i in range(p):
        h[i] = np.linalg.det(Q[: i + 1, : i + 1])
    return h


def example():
    """A trend with ARMA(2,1) errors, from least squares and a little autocorrelation."""
    table = np.genfromtxt(Path(__file__).parent / "data" / "LakeHuron.csv", delimiter=",", names=True)
    y, X = table["level"], np.column_stack([np.ones(len(table)), table["trend"]])
    return np.array([*np.linalg.lstsq(X, y)[0], -0.5, 0.1, 0.1, 1.0]), y, X, 2


def fits(forward):
    """By their Newton method and by their BFGS. `forward` is the objective's generated module."""
    start, y, X, p = example()
    minors = adgen.compile(feasibility, start, X.shape[1], p, mode="forward", backend="numpy")
    for method, line_search in (("newton", "halving"), ("bfgs", "soft")):
        yield adgen.minimize(
            forward,
            start,
            args=(y, X, p),
            method=method,
            line_search=line_search,
            constraints={"type": "ineq", "fun": minors, "args": (X.shape[1], p)},
            constraint_method="feasible-steps",
            kind="deviance",
            names=["Intercept", "trend", "Phi1", "Phi2", "Theta1", "sigma"],
        )


if __name__ == "__main__":
    for fit in fits(adgen.compile(objective, *example(), mode="forward", backend="numpy")):
        print(fit.summary(), end="\n\n")

"""A Gaussian Markov random field on a grid, observed with noise. The field is integrated out exactly."""

import numpy as np
import scipy.sparse

import adgen


def objective(theta, laplacian, y):
    """The negative log-likelihood of y = field + noise, up to a constant."""
    smoothness, shrinkage, precision = np.exp(theta)
    identity = scipy.sparse.identity(len(y))
    Q = smoothness * laplacian + shrinkage * identity
    prior = adgen.sparse.cholesky(Q)
    posterior = adgen.sparse.cholesky(Q + precision * identity)
    field = posterior.solve(precision * y)
    return 0.5 * (posterior.logdet() - prior.logdet() - len(y) * theta[2] + precision * y @ (y - field))


def example(side=12):
    steps = scipy.sparse.diags([-1.0, 1.0], [0, 1], (side - 1, side))
    path = steps.T @ steps
    wave = np.sin(np.arange(side) / 2)
    y = np.outer(wave, wave).ravel() + 0.3 * np.random.default_rng(0).standard_normal(side**2)
    return np.array([1.0, -1.0, 2.0]), scipy.sparse.kronsum(path, path, format="csc"), y

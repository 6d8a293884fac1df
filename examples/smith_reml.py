"""Smith's REML (2000, section 4.1): the likelihood is a function of the mixed model matrix's Cholesky factor."""

import numpy as np


def objective(theta, X, Z, y):
    """The negative restricted log-likelihood, up to a constant. theta has the logs of var(u) and var(e)."""
    group, residual = np.exp(theta)
    n, q = Z.shape
    y = y - X @ np.linalg.lstsq(X, y)[0]  # y'Py stays, and no longer cancels
    W = np.column_stack([Z, X, y])
    is_random = np.arange(W.shape[1]) < q
    pivots = np.diag(np.linalg.cholesky(W.T @ W / residual + np.diag(is_random / group)))
    return 0.5 * (q * theta[0] + n * theta[1] + pivots[-1] ** 2) + np.sum(np.log(pivots[:-1]))


def example(groups=8, size=5):
    random = np.random.default_rng(0)
    Z = np.repeat(np.eye(groups), size, axis=0)
    y = 10 + Z @ random.normal(0, 2, groups) + random.standard_normal(len(Z))
    return np.zeros(2), np.ones((len(Z), 1)), Z, y

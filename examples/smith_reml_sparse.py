"""Smith's REML (2000, equation 4.4) with sparse mixed model equations. Its gradient is the selected inverse."""

import numpy as np
import scipy.sparse

import adgen


def objective(theta, X, Z, y):
    """The negative restricted log-likelihood, up to a constant. theta has the logs of var(u) and var(e)."""
    group, residual = np.exp(theta)
    n, q = Z.shape
    y = y - X @ np.linalg.lstsq(X, y)[0]  # y'Py stays, and no longer cancels
    W = scipy.sparse.hstack([Z, scipy.sparse.csr_array(X)])
    is_random = np.arange(W.shape[1]) < q
    C = adgen.sparse.cholesky(W.T @ W / residual + scipy.sparse.diags_array(is_random / group))
    right = W.T @ y / residual
    yPy = y @ y / residual - right @ C.solve(right)
    return 0.5 * (q * theta[0] + n * theta[1] + C.logdet() + yPy)


def example(groups=8, size=5):
    random = np.random.default_rng(0)
    Z = scipy.sparse.kron(scipy.sparse.eye_array(groups), np.ones((size, 1)), format="csr")
    y = 10 + Z @ random.normal(0, 2, groups) + random.standard_normal(groups * size)
    return np.zeros(2), np.ones((len(y), 1)), Z, y

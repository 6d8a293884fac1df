"""Rank regression with log gamma residuals, which Smith (2000, section 5) names as a likelihood that needs AD.

The model is log T = X @ beta + log E, with E gamma distributed, and only the order of the T is seen. The likelihood is
the probability of that order: an integral of as many dimensions as there are rows. Smith's tutorial gives no formula.
The recursion here is exact for a whole shape. With a shape of 1, it is Cox's partial likelihood.
"""

import numpy as np
from scipy.special import gammaln


def objective(beta, X, shape):
    """The negative log-probability that the responses rise from the first row of X to the last.

    P(t < T[i] < T[i + 1] < ...) is proportional to a sum of Poisson probabilities of j, with the mean total_rate * t
    and these weights. Each trip integrates over one more T.
    """
    rates = np.exp(-X @ beta)
    j = np.arange(len(X) * (shape - 1) + 1)
    ways = np.exp(gammaln(j + shape) - gammaln(j + 1) - gammaln(shape))
    source = np.maximum(j - shape + 1, 0)
    weights = np.where(j < shape, 1.0, 0.0)
    total_rate = rates[-1]
    loglik = 0.0
    for i in reversed(range(len(X) - 1)):
        later_rate = total_rate
        total_rate += rates[i]
        share = rates[i] / total_rate
        rest = later_rate / total_rate
        terms = weights * ways * rest**j
        tails = np.cumsum(terms[::-1])[::-1]
        loglik += shape * np.log(share) + np.log(tails[0])
        weights = tails[source] / tails[0]
    return -loglik


def example(size=25, shape=2):
    random = np.random.default_rng(0)
    X = random.standard_normal((size, 2))
    log_times = X @ [0.8, -0.4] + np.log(random.gamma(shape, size=size))
    return np.array([0.5, -0.2]), X[np.argsort(log_times)], shape

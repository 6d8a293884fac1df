"""Densities of the multivariate distributions."""

from typing import Any

import numpy as np

from adgen.tracing.library import composite
from adgen.tracing.library.distributions import real
from adgen.tracing.library.intrinsics import operation


@composite("scipy.stats.multivariate_normal.logpdf")
def logpdf(x: Any, mean: Any, cov: Any) -> Any:
    factor = operation("cholesky", cov)
    white = operation("solve_triangular", factor, (real(x) - real(mean)).T, lower=True)
    k = np.arange(len(factor))
    return -0.5 * np.sum(white**2, axis=0) - np.sum(np.log(factor[k, k])) - 0.5 * len(factor) * np.log(2 * np.pi)

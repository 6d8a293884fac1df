"""The test function of scipy.optimize, which is often the first that a user tries."""

from typing import Any

import numpy as np

from adgen.tracing.library import composite


@composite("scipy.optimize.rosen", as_written=True)
def rosen(x: Any) -> Any:
    x = np.asarray(x, float)
    return np.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2, axis=0)

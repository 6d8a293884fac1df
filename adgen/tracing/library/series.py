"""Methods of a Series or a DataFrame that depends on the parameters."""

from typing import Any

import numpy as np

from adgen.tracing.library import of_pandas


@of_pandas("sum")
def total(self: Any, axis: Any = 0) -> Any:
    return np.sum(self, axis)

"""The derivatives of running products."""

import numpy as np


def _recurrence(factors: np.ndarray, terms: np.ndarray) -> np.ndarray:
    """y[t] = factors[t] * y[t - 1] + terms[t] along the first axis, from y[0] = terms[0]."""
    factors = factors.reshape(factors.shape + (1,) * (terms.ndim - factors.ndim))
    y = np.array(terms, dtype=float)
    if len(y) <= 16:
        for t in range(1, len(y)):
            y[t] += factors[t] * y[t - 1]
        return y
    # Two steps at a time make a recurrence of half the length, so the work stays linear and vectorised.
    y[1::2] = _recurrence(factors[1::2] * factors[:-1:2], factors[1::2] * y[:-1:2] + y[1::2])
    y[2::2] += factors[2::2] * y[1:-1:2]
    return y

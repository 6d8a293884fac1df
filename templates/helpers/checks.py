"""Entry checks: an argument as the kind and rank of array that the code was compiled for."""

from typing import Any

import numpy as np


def _floats(x: Any, label: str, ndim: int, length: int | None = None) -> Any:
    """x as float64, with `ndim` axes."""
    if not ndim:
        return np.float64(x if isinstance(x, float) else _real_array(x, label, 0, None)[()])
    if type(x) is np.ndarray and x.dtype == float and x.ndim == ndim and (length is None or len(x) == length):
        return x
    array = _real_array(x, label, ndim, length)
    if array.dtype.kind in "iu" and array.size and max(int(array.max()), -int(array.min())) > 2**53:
        raise ValueError(f"{label} has integers that floats would round. Compile again with such an example.")
    return array.astype(np.float64, copy=False)


def _integers(x: Any, label: str, ndim: int, length: int | None = None) -> Any:
    """x as int64, with `ndim` axes."""
    if not ndim:
        if isinstance(x, int) and -(2**63) <= x < 2**63:
            return int(x)
    elif type(x) is np.ndarray and x.dtype == np.int64 and x.ndim == ndim and (length is None or len(x) == length):
        return x
    array = _real_array(x, label, ndim, length)
    # As an index, an array of booleans means something else than its zeros and ones.
    if array.size and array.dtype.kind not in ("iu" if ndim else "iub"):
        raise TypeError(
            f"{label} holds {array.dtype}, but the code was compiled for 64-bit integers there. "
            f"Pass integers, or compile again with an example that holds {array.dtype}."
        )
    if array.size and array.dtype.kind == "u" and int(array.max()) >= 2**63:
        raise ValueError(f"{label} is too large for int64. Compile again with an example that holds floats.")
    return array.astype(np.int64, copy=False) if ndim else int(array)


def _booleans(x: Any, label: str, ndim: int, length: int | None = None) -> Any:
    """x as booleans, with `ndim` axes."""
    if not ndim:
        if type(x) is bool:
            return x
    elif type(x) is np.ndarray and x.dtype == bool and x.ndim == ndim and (length is None or len(x) == length):
        return x
    array = _real_array(x, label, ndim, length)
    if array.size and array.dtype.kind != "b":
        raise TypeError(
            f"{label} holds {array.dtype}, but the code was compiled for booleans there. "
            f"Pass booleans, or compile again with an example that holds {array.dtype}."
        )
    return array.astype(bool, copy=False) if ndim else bool(array)


def _real_array(x: Any, label: str, ndim: int, length: int | None) -> np.ndarray:
    """x as a plain array of real numbers, of this rank and length."""
    array = _plain_array(x, label)
    if array.dtype.kind == "c":
        raise TypeError(f"{label} is complex. Pass its real and imaginary parts as separate real arguments.")
    if array.dtype.kind not in "biuf":
        found = "text" if array.dtype.kind in "SUT" else f"{array.dtype} values"
        raise TypeError(f"{label} holds {found}. Convert it to real numbers, with np.nan for missing ones.")
    if array.ndim != ndim:
        raise ValueError(
            f"{label} has shape {array.shape}, but the code was compiled for "
            f"{f'a {ndim}-dimensional array' if ndim else 'a single number'} there. "
            "Reshape it, or compile again with such an example."
        )
    if length is not None and len(array) != length:
        raise ValueError(
            f"{label} has length {len(array)}, but the code was compiled for length {length}. "
            "Pass that many entries, or compile again with such an example."
        )
    return array


def _plain_array(x: Any, label: str) -> np.ndarray:
    """np.asarray(x), unless that would change what arithmetic on x means."""
    if isinstance(x, np.matrix):
        raise TypeError(f"{label} is an np.matrix, whose * is a matrix product. Pass np.asarray of it, and use @.")
    if isinstance(x, np.ndarray) and hasattr(x, "mask"):
        raise TypeError(f"{label} is a masked array. Pass its .filled(np.nan) and test with np.isnan.")
    if hasattr(type(x), "tocsr"):
        raise TypeError(f"{label} is a sparse matrix. Pass its .toarray().")
    try:
        array = np.asarray(x)
        if array.dtype == object:  # such as a data frame with columns of several types
            array = np.array(array.tolist()) if array.size else np.zeros(array.shape)
    except ValueError as error:
        raise ValueError(f"{label} is not a rectangular array. Give its rows the same length.") from error
    if array.dtype == object and all(hasattr(entry, "__float__") for entry in array.flat):
        return array.astype(np.float64)
    return array

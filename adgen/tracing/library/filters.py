"""scipy.signal's linear filters and convolutions."""

from typing import Any

import numpy as np

from adgen.tracing.library import calculus, composite
from adgen.tracing.library.arguments import ensure, limit
from adgen.tracing.library.intrinsics import constant, operation, unsupported


def _lengthened(rows: Any, count: Any) -> Any:
    longer = np.zeros((max(count, len(rows)), *rows.shape[1:]))
    longer[: len(rows)] = rows
    return longer


def _with_state(b: Any, a: Any, x: Any, state: Any) -> Any:
    """The state is what earlier samples have yet to add to a * y, divided by a[0]."""
    count, delay = len(x), max(len(a), len(b)) - 1
    ensure(len(state) == delay, "Unexpected shape for zi")
    pending = _lengthened(np.broadcast_to(state, (delay, *x.shape[1:])), count + delay)
    y = operation("lfilter", b, a, x) + operation("lfilter", a[:1], a, pending[:count])
    # Only the last samples reach past the end.
    start, one = max(count - delay, 0), np.ones(1)
    fed = operation("lfilter", b, one, _lengthened(x[start:], count - start + delay))
    fed_back = operation("lfilter", a, one, _lengthened(y[start:], count - start + delay))
    return y, pending[count:] + (fed - fed_back)[count - start :] / a[0]


@composite("scipy.signal.lfilter", as_written=True)
def lfilter(b: Any, a: Any, x: Any, axis: Any = -1, zi: Any = None) -> Any:
    b, a = np.atleast_1d(np.asarray(b, float), np.asarray(a, float))
    x = np.moveaxis(np.asarray(x, float), axis, 0)
    if zi is None:
        return np.moveaxis(operation("lfilter", b, a, x), 0, axis)
    ensure(np.ndim(zi) == x.ndim, "zi must have as many dimensions as x")
    y, state = _with_state(b, a, x, np.moveaxis(np.asarray(zi, float), axis, 0))
    return np.moveaxis(y, 0, axis), np.moveaxis(state, 0, axis)


@composite("scipy.signal.lfilter_zi", as_written=True)
def lfilter_zi(b: Any, a: Any) -> Any:
    b, a = np.atleast_1d(np.asarray(b, float), np.asarray(a, float))
    limit(a[0] != 0, "adgen needs a first coefficient a[0] that is not zero")
    # In the steady state of a unit step, the output is the gain.
    terms = _lengthened(b, len(a)) - np.sum(b) / np.sum(a) * _lengthened(a, len(b))
    return np.cumsum(terms[:0:-1])[::-1] / a[0]


@composite("scipy.signal.convolve", as_written=True)
def convolve(in1: Any, in2: Any, mode: Any = "full", method: Any = "auto") -> Any:
    # The methods differ in rounding only.
    if constant(method, "the method") not in ("auto", "direct", "fft") or np.ndim(in1) != 1 or np.ndim(in2) != 1:
        unsupported("a convolution of anything but two vectors")
    if constant(mode, "the mode") != "same":
        return calculus.convolve(in1, in2, mode)
    start = (len(in2) - 1) // 2
    return calculus.convolve(in1, in2)[start : start + len(in1)]


@composite("scipy.signal.fftconvolve", "scipy.signal.oaconvolve", as_written=True)
def fftconvolve(in1: Any, in2: Any, mode: Any = "full") -> Any:
    return convolve(np.asarray(in1, float), np.asarray(in2, float), mode)


@composite("scipy.signal.correlate", as_written=True)
def correlate(in1: Any, in2: Any, mode: Any = "full", method: Any = "auto") -> Any:
    return convolve(in1, np.flip(in2), mode, method)

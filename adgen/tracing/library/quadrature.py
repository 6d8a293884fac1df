"""scipy.integrate's rules for sampled functions."""

from typing import Any

import numpy as np

from adgen.tracing.library import calculus, composite
from adgen.tracing.library.arguments import axis_number, ensure, limit, resized
from adgen.tracing.library.intrinsics import constant, unsupported

composite("scipy.integrate.trapezoid", as_written=True)(calculus.trapezoid)


@composite("scipy.integrate.cumulative_trapezoid", as_written=True)
def cumulative_trapezoid(y: Any, x: Any = None, dx: Any = 1.0, axis: Any = -1, initial: Any = None) -> Any:
    y = np.asarray(y)
    axis = axis_number(axis, y.ndim)
    ensure(y.shape[axis] > 0, "At least one point is required along `axis`.")
    areas = np.cumsum(calculus.trapezia(y, x, dx, axis), axis)
    if initial is None:
        return areas
    ensure(constant(initial, "initial") == 0, "`initial` must be `None` or `0`.")
    return np.concatenate([np.zeros(resized(areas, axis, 1)), areas], axis)


@composite("scipy.integrate.simpson", as_written=True)
def simpson(y: Any, x: Any = None, *, dx: Any = 1.0, axis: Any = -1) -> Any:
    y = np.moveaxis(np.asarray(y, float), axis, -1)
    count = y.shape[-1]
    if x is None:
        if np.ndim(dx):
            unsupported("simpson with an array for dx")
        steps = np.full(count - 1, dx, float)
    else:
        steps = np.diff(np.asarray(x, float) if np.ndim(x) == 1 else np.moveaxis(np.asarray(x, float), axis, -1))
        ensure(steps.shape[-1] == count - 1, "If given, length of x along axis must be the same as y.")
    limit(np.all(steps != 0), "adgen takes Simpson's rule on distinct points only")
    # The parabola through three points is the trapezia less a term in its second divided difference.
    secants = np.diff(y) / steps
    bends = np.diff(secants) / (steps[..., :-1] + steps[..., 1:])
    correction = np.sum((bends * (steps[..., :-1] ** 3 + steps[..., 1:] ** 3))[..., ::2], -1)
    if count % 2 == 0 and count > 2:
        correction = correction + bends[..., -1] * steps[..., -1] ** 3  # the interval left over
    return np.sum(steps * (y[..., :-1] + y[..., 1:]), -1) / 2 - correction / 6

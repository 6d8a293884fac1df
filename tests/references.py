"""Checks for where differences in double precision say nothing: far tails, limits and edges."""

import mpmath as mp
import numpy as np
from support import NUMPY_BUILDS, build, in_c

from adgen.tracing import record
from adgen.tracing.examples import Interpreter


def traced_value(function, *args):
    """The value of the trace, without generating a module."""
    return Interpreter({}).block(record(function, args).block, list(args))[0]


def check_against_mpmath(function, exact, *points, builds=NUMPY_BUILDS, tolerance=1e-8):
    """Each derivative to a relative tolerance, unless it is negligible beside the others."""
    modules = {name: build(function, np.array(points[0]), build=name) for name in builds}
    for point in points:
        units = np.eye(len(point), dtype=int)
        with mp.workdps(30):
            at = [mp.mpf(x) for x in point]
            gradient = np.array([float(mp.diff(exact, at, a.tolist())) for a in units])
            hessian = np.array([[float(mp.diff(exact, at, (a + b).tolist())) for b in units] for a in units])
            wanted = float(exact(*at)), gradient, hessian
        for name, module in modules.items():
            for got, want in zip(in_c(module, "value_gradient_hessian", np.array(point)), wanted):
                least = 1e-14 * np.max(np.abs(want))
                np.testing.assert_allclose(got, want, rtol=tolerance, atol=least, err_msg=f"{name} at {point}")

"""Each tool's gradient and Hessian of a workload, as calls. Where a tool has several ways, the fastest counts."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import approx_fprime
from workloads import Workload

Call = Callable[[], Any]


class Calls(NamedTuple):
    gradients: list[Call]  # each gives the value too, and the gradient last
    hessians: list[Call]


def by_adgen(workload: Workload, arguments: tuple) -> Calls:
    import adgen

    module = adgen.compile(workload.objective, *arguments)
    return Calls([lambda: module.value_and_gradient(*arguments)], [lambda: module.hessian(*arguments)])


def by_jax(workload: Workload, arguments: tuple) -> Calls:
    import jax

    jax.config.update("jax_enable_x64", True)
    theta, *data = arguments
    f, on_device = functools.partial(workload.for_jax, jax), [jax.numpy.asarray(array) for array in data]

    def jitted(function: Callable[..., Any]) -> Call:
        compiled = jax.jit(function)
        return lambda: jax.tree.map(np.asarray, compiled(theta, *on_device))

    calls = Calls([jitted(jax.value_and_grad(f))], [jitted(jax.hessian(f))])
    if workload.is_loop:
        calls.gradients.append(jitted(jax.jacfwd(lambda *args: (f(*args),) * 2, has_aux=True)))
        calls.hessians.append(jitted(jax.jacfwd(jax.jacfwd(f))))
    return calls


def by_casadi(workload: Workload, arguments: tuple) -> Calls:
    """On its own virtual machine, with the data built in: scalar graphs for loops, and matrix graphs for the rest."""
    import casadi

    if not workload.for_casadi:
        return Calls([], [])
    theta, *data = arguments
    x = (casadi.SX if workload.is_loop or not data else casadi.MX).sym("x", len(theta))
    value = workload.for_casadi(casadi, x, *(data if workload.is_loop else map(casadi.DM, data)))
    hessian, gradient = casadi.hessian(value, x)
    first, second = casadi.Function("first", [x], [value, gradient]), casadi.Function("second", [x], [hessian])
    return Calls([lambda: [part.full().ravel() for part in first(theta)]], [lambda: second(theta).full()])


def by_differences(workload: Workload, arguments: tuple) -> Calls:
    """The forward differences that SciPy's optimizers take."""
    theta, *data = arguments
    return Calls([lambda: [approx_fprime(theta, workload.objective, 1.5e-8, *data)]], [])


CONTENDERS = {"adgen": by_adgen, "JAX": by_jax, "CasADi": by_casadi, "differences": by_differences}

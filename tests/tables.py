"""Functions from tables of expressions, for testing many library calls with few builds."""

import linecache

import numpy as np
from support import check

from adgen.tracing import record
from adgen.tracing.examples import Interpreter

IMPORTS = """
import numpy as np
from numpy import polynomial
from numpy.lib.stride_tricks import sliding_window_view
from scipy import integrate, linalg, signal
from scipy.spatial import distance
"""
# x and y are vectors of n and m entries, M is n by m, A is n by n, S is positive definite, and T stacks two like it.
OPERANDS = """
    a, b, c = theta
    x, y, M = a * u + b * u**2 + c, np.sin(b * v) + a * c * v, W * a + np.cos(c * W) * b
    A = M @ W.T / 4 + np.outer(x, u**2) / 4 + 2 * np.eye(len(u))
    S = A @ A.T
    T = np.array([S, S @ S / 4])
"""
THETA = np.array([0.7, -0.4, 0.3])


def data(n, m, seed):
    rng = np.random.RandomState(seed)
    return rng.randn(n), rng.randn(m), rng.randn(n, m), np.arange(n) % 3


EXAMPLE, OTHER = data(4, 3, 1), data(5, 6, 2)


def define(source):
    name = f"table_{len(linecache.cache)}_{hash(source) % 10**8}.py"
    linecache.cache[name] = (len(source), None, (IMPORTS + source).splitlines(True), name)
    namespace = {"__name__": "table"}
    exec(compile(IMPORTS + source, name, "exec"), namespace)
    return namespace["f"]


def objective(rows):
    """A sum that depends on each row's entries, their order and their shape. A row may begin with statements."""
    lines = []
    for row in rows:
        *statements, expression = row.split("; ")
        lines += [*statements, f"total += score(({expression}))"]
    body = "".join(f"    {line}\n" for line in lines)
    return define(f"""
def score(r):
    if isinstance(r, (tuple, list)):
        return sum([(k + 1) * score(part) for k, part in enumerate(r)])
    r = np.asarray(r)
    sizes = sum([(k + 1) * size for k, size in enumerate(r.shape)])
    return np.cos(np.arange(r.size)) @ np.arcsinh(r.ravel()) + sizes

def f(theta, u, v, W, g):{OPERANDS}    total = 0.0
{body}    return total
""")


def value_on_tape(function, example, *trials):
    """The values that the trace gives at each trial, or else at the example. This takes no build."""
    block = record(function, example).block
    with np.errstate(all="ignore"):
        values = [Interpreter({}).block(block, list(arguments))[0] for arguments in trials or [example]]
    return values if len(values) > 1 else values[0]


def check_values(rows):
    f, trials = objective(rows), [(THETA, *EXAMPLE), (THETA, *OTHER)]
    np.testing.assert_allclose(value_on_tape(f, trials[0], *trials), [f(*trial) for trial in trials], rtol=1e-11)


def check_derivatives(rows, builds=("reverse/numpy",)):
    """Reverse mode's Hessian takes tangents too, so one build exercises both kinds of rule."""
    check(objective(rows), THETA, *EXAMPLE, builds=builds, trials=[(THETA, *OTHER)], step=1e-4)


def groups(table):
    """Each paragraph of a table, as its lines."""
    return [paragraph.splitlines() for paragraph in table.strip().split("\n\n")]

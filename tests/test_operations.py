"""Every registered operation, in both modes and both back ends, to second order.

The reference is the operation's NumPy spelling and its differences. Operations are built a group at a time, inside
a loop, where all that have a C spelling use it.
"""

import functools
from unittest import mock

import numpy as np
import pytest
from support import BUILDS, assert_close, build, function_from, in_c, slopes

from adgen.ops.elementwise import Elementwise
from adgen.simplify.sizes import specialise
from adgen.tape import REGISTRY
from adgen.tracing import library

library.load()
THETA, TRIPS = np.array([0.62, 0.35, 0.81]), np.ones(2)
GROUP_SIZE = 50

TEMPLATE = """
import numpy as np
import adgen
from scipy.sparse import csc_array, eye_array, linalg
from adgen.tracing.library.intrinsics import operation as op

def first(outputs):
    return outputs[0] if isinstance(outputs, tuple) else outputs

def grown(theta):
    items = []
    for entry in theta:
        items.append(entry * theta)
    items[len(theta) // 2] = items.pop() ** 2
    return np.array(items)[0] * items[len(theta) - 2] * list(theta)[len(theta) - 1]

def objective(theta, trips, weights):
    out = np.zeros(len(weights))
    for one in trips:
        x = theta * one
        a, b, c = x
        M = np.outer(x, x**2) + np.sin(x) * np.eye(3)[::-1] + 2 * np.eye(3)
        S, i = M @ M.T, np.array([2, 0, 2])
{lines}
    return {result}
"""

OPERANDS = {
    "arccosh": "1 + x",
    "jv": "1.5, x",
    "yv": "1.5, x",
    "cast": "x, kind='float'",
    "where": "x > b * 1.1, x, a * x",
    "ndtri_exp": "-x",
    "larger": "a, b",
    "smaller": "a, b",
}
ARRAY_CASES = {
    "size": "len(x) * x",
    "full": "np.full(2, 1.5) * a",
    "eye": "np.eye(3, k=1) @ x",
    "arange": "np.arange(3) * x",
    "broadcast": "op('broadcast', x, 2, 3)",
    "sum_to": "op('sum_to', M, 1, 3)",
    "reshape": "M.reshape(-1)[2:6]",
    "transpose": "M.T[0]",
    "constant": "op('constant', x) - op('constant', x) + x",
    "getitem": "M[i, 1:] * M[M > 1][0]",
    "setitem": "op('setitem', M, x, i, index=('array',))",
    "add_at": "op('add_at', x, x**2, i, index=('array',))",
    "nonzero": "x[np.flatnonzero(x > 0.5)]",
    "sum": "M.sum(0) * M.sum(1)",
    "max": "M.max(0)",
    "min": "M.min(1)",
    "argmax": "x[x.argmax()]",
    "argmin": "x[x.argmin()]",
    "any": "(M > 1).any(0) * x",
    "all": "(M > 0.2).all(1) * x",
    "logsumexp": "op('logsumexp', M, axes=(1,))",
    "cumsum": "M.cumsum(1)",
    "argsort": "x[np.argsort(x)] * i",
    "einsum": "np.einsum('ij,jk,k->i', M, S, x)",
    "stack": "np.stack([x, x**2])",
    "unpack": "a * b**c",
    "concatenate": "np.concatenate([M, S], axis=1) / 9",
    "norm": "np.linalg.norm(M, axis=0)",
    "prod": "op('prod', M, axes=(0,))",
    "cumprod": "op('cumprod', M)",
    "recurrence": "op('recurrence', x, M)",
    "lfilter": "op('lfilter', x[:2], x[::-1], M)",
    "searchsorted": "np.searchsorted(np.arange(3) / 4, x) * x",
    **dict.fromkeys(
        "empty_list length append pop list_item set_list_item list_to_array array_to_list".split(), "grown(x)"
    ),
}
MATRIX_CASES = {
    "cholesky": "op('cholesky', S + np.triu(M, 1))",
    "cholesky_adjoint": "op('cholesky_adjoint', np.tril(M), np.tril(S))",
    "solve": "op('solve', M, S)",
    "solve_triangular": "op('solve_triangular', M, x, lower=False)",
    "inv": "op('inv', M)",
    "slogdet": "op('slogdet', M)[1]",
    "det": "op('det', M) / 9",
    "cofactors": "op('cofactors', M)",
    "cofactors_tangent": "op('cofactors_tangent', M, S) / 9",
    "discrete_lyapunov": "op('discrete_lyapunov', M / 9, S)",
}
PYTHON_CASES = {
    "eigh": "op('eigh', S)[1] ** 2 * op('eigh', S)[0]",
    "over_gaps": "op('over_gaps', x, M, strict=True) / 9",
    "qr_guess": "np.linalg.qr(M)[1] ** 2",
    "singular_values_guess": "np.linalg.pinv(M[:2])",
    **dict.fromkeys("entries distinct union matches".split(), "(csc_array(M) @ csc_array(S) + eye_array(3)) @ x / 99"),
    **dict.fromkeys(
        "analysis sparse_cholesky sparse_logdet takahashi selected_inverse selected_inverse_tangent".split(),
        "adgen.sparse.cholesky(csc_array(S)).logdet()",
    ),
    "sparse_solve": "adgen.sparse.cholesky(csc_array(S)).solve(M)",
    **dict.fromkeys(["sparse_lu", "sparse_lu_solve"], "linalg.spsolve(csc_array(M), x)"),
}
# These compute nothing. The tests of the language, the data, the primitives and the kernels run them.
STRUCTURE = set("if loop probe copy python frozen conform volatile raise assume check_finite primitive kernel".split())
STRUCTURE |= {"pass", "note"}  # registered once the modules that emit and explain are imported
# Only large matrices and long loops are given these: see test_dense_algebra.py and test_checkpoints.py.
FOR_SIZE = {name for name, op in REGISTRY.items() if type(op).__module__ in ("adgen.ops.factored", "adgen.ops.memory")}


def elementwise_case(op):
    operands = iter(["x", "x[::-1] * 0.9", "a * x", "b + x"])
    is_order = [partial is None for partial in op.partials] if any(op.partials) else []
    given = [("1" if is_order[k : k + 1] == [True] else next(operands)) for k in range(op.arity)]
    return f"op({op.name!r}, {OPERANDS.get(op.name, ', '.join(given))})"


def groups():
    entrywise = {name: op for name, op in REGISTRY.items() if isinstance(op, Elementwise)}
    in_kernels = [(name, elementwise_case(op)) for name, op in entrywise.items() if op.c_text]
    in_python = {name: elementwise_case(op) for name, op in entrywise.items() if not op.c_text}
    parts = [dict(in_kernels[start : start + GROUP_SIZE]) for start in range(0, len(in_kernels), GROUP_SIZE)]
    return [*parts, ARRAY_CASES, MATRIX_CASES, PYTHON_CASES | in_python]


GROUPS = groups()


@functools.cache
def module_of(group, name, result="weights @ out"):
    cases = list(dict.fromkeys(GROUPS[group].values()))
    lines = [f"        out[{row}] += np.sum(np.sin(a + first({case})))" for row, case in enumerate(cases)]
    function = function_from(TEMPLATE.format(lines="\n".join(lines), result=result))
    # One version of the kernels is enough, and saves a third of the time.
    with mock.patch(
        "adgen.compiler.specialise", lambda *args: specialise(*args) if args[-1] == (group % 2 == 0) else None
    ):
        only = ["value", "value_and_jacobian"] if result == "out" else ["value_gradient_hessian"]
        return build(function, THETA, TRIPS, np.ones(len(cases)), build=name, only=only), cases


@functools.cache
def reference(group):
    plain, cases = module_of(group, "forward/numpy", "out")
    bound = plain.bind(TRIPS, np.ones(len(cases)))
    return bound.value(THETA), slopes(bound.value, THETA, 2e-4), slopes(bound.jacobian, THETA, 2e-4)


def test_every_operation_has_a_case():
    assert set(REGISTRY) - STRUCTURE - FOR_SIZE == {name for cases in GROUPS for name in cases}


@pytest.mark.parametrize(
    ("group", "name", "op"),
    [
        pytest.param(group, name, op, id=f"{op}-{name}", marks=pytest.mark.xdist_group(f"operations {group}"))
        for group, cases in enumerate(GROUPS)
        for name in BUILDS
        for op in cases
    ],
)
def test_operation(group, name, op, quick_builds):
    (module, cases), case = module_of(group, name), GROUPS[group][op]
    expected, weights = [part[cases.index(case)] for part in reference(group)], np.eye(len(cases))[cases.index(case)]
    assert np.isfinite(expected[2]).all()
    for got, want in zip(in_c(module, "value_gradient_hessian", THETA, TRIPS, weights), expected, strict=True):
        assert_close(got, want, 1e-8, case)

"""Objectives with large matrices: the identities apply where they should, and change no result."""

import functools
from unittest import mock

import numpy as np
import pytest
from support import assert_close, build, check_module, function_from, in_c, slopes

import adgen
from adgen import templates
from adgen.derive import Derivatives
from adgen.ops.evaluate import modules_for
from adgen.tape import REGISTRY

THETA = np.array([0.3, -0.4, 0.2])
HEAD = """
import numpy as np
from numpy.linalg import cholesky, inv, slogdet, solve
from scipy import linalg, stats
from scipy.linalg import cho_factor, cho_solve, solve_triangular

def objective(theta, x, Y, skew):
    a, b, c = theta
    n, y, X = len(x), Y[0] - c, Y[1:3].T * np.exp(b)
    K = np.exp(a - np.exp(b) * np.abs(x[:, None] - x)) + np.exp(c) * np.eye(n)
    K += a * b * skew
"""
# The body, and whether its gradient must do without the Cholesky adjoint and NumPy's factorisations.
SPELLINGS = {
    "whitened": """
    L = cholesky(K)
    z = solve_triangular(L, y, lower=True)
    return a * z @ z + np.sum(2 * np.log(np.diag(L))) + np.log1p(np.linalg.norm(z))""",
    "cho_factor in a try": """
    K[np.diag_indices(n)] += x * b**2
    K = K + np.diag(x * np.exp(a))
    try:
        factor = cho_factor(K + a * a * np.eye(n))
    except np.linalg.LinAlgError:
        return 1e10
    return y @ cho_solve(factor, y) + b * np.log(np.diag(factor[0]) ** 2).sum() + np.trace(cho_solve(factor, K * K))""",
    "generalised least squares": """
    L = linalg.cholesky(K, lower=True)
    Z = solve(L, np.column_stack([y, X]))
    u, W = Z[:, 0], Z[:, 1:]
    r = u - W @ solve(W.T @ W, W.T @ u)
    return n * np.log(np.sum(r**2)) + slogdet(L)[1] + slogdet(W.T @ W)[1] + y @ solve(L.T, r)""",
    "solve and slogdet": """
    sign, log_det = slogdet(K)
    if sign == 0:
        return np.inf
    return y @ solve(K, x) + np.sin(log_det) + np.sum(solve(K.T, X) ** 2) + np.trace(solve(K, Y[:n].T @ Y[:n]))""",
    "projection": """
    try:
        Ki = inv(K)
    except np.linalg.LinAlgError:
        return np.inf
    C = X.T @ Ki @ X
    P = Ki - Ki @ X @ inv(C) @ X.T @ Ki
    return np.log(np.linalg.det(K)) / n + slogdet(C)[1] + y @ P @ x""",
    "many rows": """
    R = Y - c
    forms = np.sum(R @ inv(K) * R) + np.sum(R.T * solve(K, R.T))
    return stats.multivariate_normal.logpdf(Y, b * x, K).mean() + forms / 99""",
    "diagonals": """
    w = np.exp(a * x)
    K[np.diag_indices(n)] += w
    V = b * b * skew @ skew.T + np.diag(w)
    traces = np.trace(K @ np.diag(w) @ V) + np.sum(np.diag(Y @ K) ** 2)
    return traces / n + y @ (c * np.eye(n)) @ y + slogdet(V)[1]""",
    "in a loop": """
    total = 0.0
    for row in Y[:2]:
        L = cholesky(K + np.diag(row**2))
        total += row @ cho_solve((L, True), row) + np.sin(total) * np.log(np.diag(L)).sum() / n
        if row[0] != Y[0, 0]:
            total += slogdet(K * total)[1] / n
    return total""",
}
# Each shows which root of K it has, so the factor itself must be differentiated.
OF_THE_FACTOR = [
    "z[0] ** 2",
    "np.sum(x * z**2)",
    "np.sum(z)",
    "z @ x",
    "np.sum((z + 1) ** 2)",
    "np.sum(z[1:] ** 2)",
    "np.sum(z**4)",
    "np.sum(np.outer(z, z))",
    "np.sum(z[:, None] * z)",
    "np.sum(solve_triangular(L.T, y) ** 2)",
    "np.sum(solve_triangular(L, z, lower=True) ** 2)",
    "np.sum(solve_triangular(L, y) ** 2)",
    "np.sum(L @ y)",
    "np.sum(np.log(np.diag(L)[1:]))",
    "np.sum(x * np.log(np.diag(L)))",
    "z @ K @ z",
    "np.sum(z if a > 0 else -z)",
]


def data(n, skew):
    generator = np.random.default_rng(n)
    return np.linspace(0.1, 4, n), generator.normal(size=(80, n)), skew * generator.normal(size=(n, n))


def first_order(function, *arguments):
    """A module with no second derivatives, which take most of the time to make."""
    refusal = mock.Mock(side_effect=adgen.AdgenError("not asked for"))
    with mock.patch.multiple(Derivatives, _hvp=refusal, _value_gradient_hessian=refusal):
        return build(function, THETA, *arguments, build="reverse/numpy")


@functools.cache
def module_of(spelling, how="reverse/numpy"):
    function, operations, derive = function_from(HEAD + SPELLINGS[spelling]), set(), Derivatives.tape

    def tape(self, name):
        block = derive(self, name)
        operations.update(node.op.name for node in block.walk())
        return block

    with mock.patch.object(Derivatives, "tape", tape), mock.patch("adgen.simplify.matrices.LOOP_ORDER", 16):
        return build(function, THETA, *data(18, 0.1), build=how), function, operations


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_each_spelling_goes_through_one_factorisation(spelling):
    module, function, operations = module_of(spelling)
    assert "factored_logdet" in operations and "cholesky_adjoint" not in operations
    for n, skew in ((18, 0.1), (5, 0.0)):
        check_module(module, function, THETA, *data(n, skew))


def test_factors_are_stored_in_segments_too(monkeypatch):
    whole, arguments = module_of("in a loop")[0], (THETA, *data(18, 0.1))
    monkeypatch.setenv("ADGEN_MEMORY_MB", "0")
    segmented = module_of.__wrapped__("in a loop")[0]
    assert hasattr(segmented, "_bytes_in")
    assert_close(segmented.hessian(*arguments), whole.hessian(*arguments), 1e-13, "hessian")


def test_a_try_does_not_factorise_twice():
    module = module_of("cho_factor in a try")[0]
    with mock.patch.object(module, "_try_cholesky", wraps=module._try_cholesky) as factorise:
        module.hessian(THETA, *data(18, 0.1))
    assert factorise.call_count == 1


def test_the_spellings_run_every_factored_operation():
    defined = {name for name, op in REGISTRY.items() if type(op).__module__ == "adgen.ops.factored"}
    assert defined - set().union(*(module_of(spelling)[2] for spelling in SPELLINGS)) == {"logdet_slope"}


@pytest.mark.parametrize(
    ("spelling", "how"),
    [
        ("whitened", "forward/numpy"),
        ("projection", "forward/numpy"),
        ("cho_factor in a try", "reverse/c"),
    ],
)
def test_other_builds(spelling, how, quick_builds, passes_everywhere):
    module, reference, arguments = module_of(spelling, how)[0], module_of(spelling)[0], (THETA, *data(19, 0.1))
    for got, want in zip(
        in_c(module, "value_gradient_hessian", *arguments), reference.value_gradient_hessian(*arguments)
    ):
        assert_close(got, want, 1e-11, spelling)


@pytest.mark.parametrize("term", OF_THE_FACTOR)
def test_a_function_of_the_factor_itself_keeps_its_derivative(term):
    body = f"""
    L = cholesky(K)
    z = solve_triangular(L, y, lower=True)
    return z @ z + np.log(np.diag(L)).sum() + {term}"""
    function, arguments = function_from(HEAD + body), data(18, 0.1)
    module = first_order(function, *arguments)
    want = slopes(lambda theta: function(theta, *arguments), THETA)
    assert_close(module.value_and_gradient(THETA, *arguments)[1], want, 1e-8, term)


@pytest.mark.parametrize("spelling", ["whitened", "solve and slogdet"])
def test_third_derivatives_through_a_module(spelling):
    inner, arguments = module_of(spelling)[0], data(18, 0.1)

    def outer(theta, x, Y, skew):
        return np.sum(inner.hessian(theta, x, Y, skew)[0] * THETA)

    module = first_order(outer, *arguments)
    assert_close(
        module.value_and_gradient(THETA, *arguments)[1], slopes(lambda t: outer(t, *arguments), THETA), 1e-8, "third"
    )


def test_matrices_that_are_indefinite_or_singular():
    x, Y, skew = data(18, 0.0)
    indefinite = np.diag(np.where(np.arange(18) < 3, 90.0, 0.0))
    check_module(*module_of("solve and slogdet")[:2], THETA, x, Y, indefinite)
    assert module_of("cho_factor in a try")[0].value(THETA, x, Y, indefinite) == 1e10
    with pytest.raises(np.linalg.LinAlgError):
        module_of("whitened")[0].gradient(THETA, x, Y, indefinite)
    x[:], no_noise = 1.0, np.array([0.3, 0.0, -800.0])
    assert module_of("solve and slogdet")[0].value(no_noise, x, Y, skew) == np.inf
    assert module_of("projection")[0].value(no_noise, x, Y, skew) == np.inf


@pytest.mark.parametrize("n", [0, 1, 70])
def test_helpers_against_numpy(n):
    helpers = modules_for(frozenset({"np", "linalg", "math"}))
    names = ["_factors", "_factored_inverse", "_factored_slogdet", "_factored_curvature"]
    exec("\n".join(templates.helpers_for(names)), helpers)
    generator = np.random.default_rng(0)
    A, D = generator.normal(size=(n, n)), generator.normal(size=(3, n, n))
    for matrix, changes in ((A, D), (A + A.T, D), (A @ A.T + np.eye(n), D), (A @ A.T + np.eye(n), D + D.mT)):
        factors, inverse = helpers["_factors"](matrix), np.linalg.inv(matrix)
        assert_close(helpers["_factored_inverse"](factors), inverse, 1e-10, "inverse")
        assert_close(helpers["_factored_slogdet"](factors), tuple(np.linalg.slogdet(matrix)), 1e-12, "slogdet")
        traces = np.einsum("iab,jba->ij", inverse @ changes, inverse @ changes)
        assert_close(helpers["_factored_curvature"](factors, changes), traces, 1e-10, "curvature")
    for left, right in ((A, A), (A.T, A), (A, A.T), (D.T, A[:, :1])):
        assert_close(helpers["_tensordot"](left, right, (1, 0)), np.tensordot(left, right, (1, 0)), 1e-13, "product")


def test_a_nearly_singular_kernel_passes_the_check_against_the_original():
    def objective(theta, x, y):
        K = np.exp(theta[0] - np.exp(theta[1]) * (x[:, None] - x) ** 2) + 1e-8 * np.eye(len(x))
        return y @ np.linalg.inv(K) @ y + np.linalg.slogdet(K)[1]

    x = np.linspace(0, 3, 60)
    assert np.isfinite(
        adgen.compile(objective, THETA[:2], x, np.sin(x), backend="numpy").gradient(THETA[:2], x, np.sin(x))
    ).all()

"""Dense linear algebra, in NumPy's and SciPy's spellings."""

import numpy as np
import pytest
from scipy import linalg
from support import NUMPY_BUILDS, build, check
from tables import THETA, check_derivatives, check_values, define, groups, value_on_tape

from adgen.errors import AdgenError

# U and U.T are positive definite only as a routine that reads one triangle sees them.
TABLE = """
np.kron(M, A), np.kron(x, M), np.kron(a, y), np.vdot(M, W), np.vecdot(M, y), np.vecdot(M, W, axis=0)
np.cross(M[:, :3], [a, b, c]), np.linalg.multi_dot([x, A, M, y]), np.linalg.multi_dot([M.T, A, S])
np.linalg.matrix_power(A, 5), np.linalg.matrix_power(T, -2), np.linalg.matrix_power(A, 0)
np.linalg.matrix_power(A, len(y) - 4), sum(np.linalg.matrix_power(A, k + 1) for k in g)

np.linalg.norm(x), np.linalg.norm(M), np.linalg.norm(T), np.linalg.norm(M, axis=1, keepdims=True), linalg.norm(x, 1)
np.linalg.norm(x, np.inf), np.linalg.norm(M, 3, 0), np.linalg.norm(x, 0), np.linalg.norm(x, 2 + a), np.linalg.norm(a)
np.linalg.norm(M, 1), np.linalg.norm(M, -np.inf), np.linalg.norm(T, "fro", (1, 2)), np.linalg.norm(M, 2, keepdims=True)
np.linalg.vector_norm(M, ord=1), np.linalg.matrix_norm(T, ord=2)

U = S + np.triu(A, 1) / 9; np.linalg.cholesky(U), np.linalg.cholesky(U, upper=True), linalg.cholesky(U)
U = S + np.triu(A, 1) / 9; linalg.cho_factor(U)[0], linalg.cho_factor(U, True)[0], linalg.cho_solve((A, False), M)
linalg.cho_solve(linalg.cho_factor(S, lower=True), x), linalg.solve_triangular(A, x), linalg.inv(A), linalg.det(A)
linalg.solve_triangular(A, M, "T", True), linalg.solve_triangular(A, x, lower=True, unit_diagonal=True)

np.linalg.solve(A, x), np.linalg.solve(A, T), np.linalg.solve(T, x), np.linalg.solve(T, M), np.linalg.solve(T, T[:1])
np.linalg.cholesky(T), np.linalg.inv(T), np.linalg.det(T), np.linalg.slogdet(T), np.linalg.slogdet(-A).logabsdet

U = S + np.triu(A, 1) / 9; linalg.solve(U, x, assume_a="pos"), linalg.solve(U, M, lower=True, assume_a="pos")
linalg.solve(A, x), linalg.solve(A, M, transposed=True), linalg.solve(A, x, assume_a="sym")
linalg.lu_factor(A[::-1]), linalg.lu_solve(linalg.lu_factor(A[::-1]), M)
linalg.lu_solve(linalg.lu_factor(np.roll(A, 1, 0)), x, trans=1)

np.linalg.eigh(A), np.linalg.eigh(A, "U"), np.linalg.eigvalsh(T), np.linalg.eigh(T).eigenvectors
linalg.eigh(A)[1] ** 2, linalg.eigh(A, lower=False)[1] ** 2, linalg.eigvalsh(A, S), linalg.eigh(A, eigvals_only=True)

np.linalg.qr(M), np.linalg.qr(T, "r"), linalg.qr(M, mode="economic"), np.linalg.svd(M, compute_uv=False)
linalg.svdvals(A), np.linalg.norm(M, "nuc"), np.linalg.cond(A)

np.linalg.pinv(M), linalg.pinv(M.T), np.linalg.lstsq(M, x), linalg.lstsq(M, A)[0]
np.linalg.lstsq(np.c_[u, u, u**2], M, rcond=None)[:3], linalg.lstsq(W, x)[0]

linalg.toeplitz(x), linalg.toeplitz(x, y), linalg.circulant(x), linalg.hankel(x), linalg.hankel(x, y)
linalg.block_diag(M, a, y, [[1, 2]]), linalg.khatri_rao(M, W), linalg.expm(A), linalg.expm(-T)

linalg.solve_discrete_lyapunov(A / 9, S), linalg.solve_continuous_lyapunov(S + A, A)
linalg.solve_sylvester(S, W.T @ W, M)
"""
GROUPS = groups(TABLE)


@pytest.mark.parametrize("number", range(len(GROUPS)))
def test_values(number):
    check_values(GROUPS[number])


@pytest.mark.parametrize(
    "row",
    [
        "np.linalg.qr(M), linalg.svdvals(A)",
        "linalg.lu_factor(A[::-1])[0], linalg.cho_factor(S + np.triu(A, 1) / 9)[0]",
        "linalg.solve_discrete_lyapunov(A / 9, A), np.linalg.eigh(A, 'U')",
    ],
)
def test_derivatives(row):
    check_derivatives([row])


def test_scipy_gives_eigenvectors_its_own_signs():
    check_values(["linalg.eigh(A), linalg.eigh(A, lower=False)"])


def test_small_matrices_in_a_loop_run_in_c():
    def f(theta, times):
        return sum([linalg.solve_discrete_lyapunov(t * np.diag([theta[0], 0.5]), np.eye(2))[0, 0] for t in times])

    check(f, [0.7], np.array([0.0, 0.3, 0.9]), builds=["reverse/c"])


def test_expm_at_zero_and_at_large_norms():
    def f(theta, scale):
        return np.sum(linalg.expm(theta.reshape(2, 2) * scale) * np.array([[1.0, 2], [-3, 0.5]]))

    ones, skewed = np.ones((2, 2)), np.array([[1, 1e8], [1e-8, 1]])
    trials = [
        (np.zeros(4), ones),
        ([-300.0, 300, 100, -100], ones),
        ([0.0, 50, -50, 0], ones),
        ([1.0, 1, 0, -1], skewed),
    ]
    check(f, np.ones(4), ones, trials=trials, builds=NUMPY_BUILDS[:1])


def test_lyapunov_of_a_large_order():
    def f(theta, A):
        return np.sum(np.cos(linalg.solve_discrete_lyapunov(theta[0] * A + theta[1] * A.T, theta[0] * A)))

    check(f, [0.3, 0.2], np.random.RandomState(0).randn(12, 12) / 4)


def test_factors_and_options_from_the_data():
    def f(theta, factor, lu, items, structure="pos"):
        varying = linalg.cho_factor(np.diag(theta**2))
        solved = linalg.cho_solve(factor, theta) + linalg.lu_solve(lu, theta) + linalg.cho_solve(varying, items)
        return np.sum(linalg.solve(np.diag(theta**2), solved, assume_a=structure))

    S = np.eye(3) + 0.5
    arguments = THETA, linalg.cho_factor(S), linalg.lu_factor(S[::-1]), [1.0, 2.0, 3.0], "pos"
    assert value_on_tape(f, arguments) == pytest.approx(f(*arguments))


def test_squared_norm_at_the_origin():
    def f(theta):
        return np.linalg.norm(theta) ** 2 + np.sum(linalg.norm(theta.reshape(2, 2), 2, axis=1) ** 2)

    check(f, np.ones(4), trials=[(np.zeros(4),)])


def test_scipy_rejects_what_is_not_finite():
    def f(theta, K):
        try:
            return np.sum(linalg.cholesky(theta[0] * K))
        except np.linalg.LinAlgError:
            return 1.0

    module = build(f, np.ones(1), np.eye(2), build="reverse/numpy")
    assert module.value(-np.ones(1), np.eye(2)) == 1
    with pytest.raises(ValueError, match="infs or NaNs"):
        module.value(np.ones(1), np.array([[1, 0], [np.nan, 1]]))


@pytest.mark.parametrize("call", ["np.linalg.pinv(A)", "np.linalg.lstsq(A, u)[0]", "np.linalg.qr(A)[0]"])
def test_deficient_rank_raises(call):
    f = define(f"def f(theta, u):\n    A = np.c_[u, u ** theta[0]]\n    return np.sum({call})")
    with pytest.raises(NotImplementedError, match="full rank"):
        value_on_tape(f, (np.array([2.0]), np.arange(1.0, 5)), (np.ones(1), np.arange(1.0, 5)))


@pytest.mark.parametrize(
    "call",
    [
        "np.linalg.svd(A)[0]", "np.linalg.qr(A, 'complete')[0]", "linalg.eigh(A, A)[1]", "np.linalg.eigvals(A)",
        "linalg.eigh(A, subset_by_index=[0, 0])[0]", "linalg.inv(A, overwrite_a=True) + A",
    ],
)  # fmt: skip
def test_refusals(call):
    with pytest.raises(AdgenError):
        build(define(f"def f(z):\n    A = np.diag(z**2)\n    return np.sum({call})"), THETA, build="reverse/numpy")

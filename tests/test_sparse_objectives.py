"""Sparse matrices inside objectives, against SciPy's values and their differences, on other sizes and patterns too."""

import subprocess
import sys
from unittest import mock

import numpy as np
import pytest
import scipy.sparse as sp
from support import BUILDS, assert_close, build, check, check_module, function_from, slopes

import adgen
import adgen.building

THETA = np.array([0.4, -0.7, 1.1])
TEMPLATE = """
import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import expm, splu, spsolve
from adgen.sparse import cholesky

G = sp.random(3, 3, 0.6, random_state=3, format="csr")
F = cholesky(G @ G.T + sp.identity(3))

def digest(part):
    entries = np.ravel(np.asarray(part.toarray() if sp.issparse(part) else part))
    return np.sum(np.sin(0.3 * entries + np.arange(len(entries))))

def objective(theta, K, X, terms, y):
    a, b, c = theta
    n, w = len(y), np.exp(a * y)
    Q = a * K + b**2 * K.T
    {statements}
    return sum([digest(part) for part in ({parts},)])
"""


def program(text):
    *statements, parts = text.strip().split("\n")
    return function_from(TEMPLATE.format(statements="\n    ".join(statements), parts=parts))


def data(n, kind=sp.csr_matrix):
    root = sp.random(n, n, 0.3, random_state=n)
    K = kind(root @ root.T + sp.identity(n))
    return K, kind(sp.random(n, 3, 0.5, random_state=1)), [K, kind(root)], np.random.default_rng(n).normal(size=n)


# These mean one thing for sparse matrices and another for sparse arrays.
BY_FAMILY = """
Q * K, K * w, w * K, Q**2, Q.sum(axis=0), (a * X).sum(1), Q + np.outer(y, w), Q.todense(), Q[[0, 1], [1, 1]]
"""
PROGRAMS = {
    "products": "X @ theta, y @ Q @ y, X.dot(theta), X.T @ sp.diags(w) @ X, Q @ np.outer(y, theta), np.outer(w, y) @ K",
    "formats": "Q.astype(float).tocoo().T, Q.copy().asformat('csc').transpose(), sp.kron(np.eye(2), Q), 0 - Q",
    "entries": "Q.power(2) - abs(Q) / c, np.sum(Q.multiply(K)), K.multiply(w[:, None]), Q.diagonal(1), Q.trace()",
    "selections": "Q[1:, ::2], Q[[0, 2, 2]][:, y > 0], Q[np.ix_([0, 2], [1, -1])], Q[1, 1], sp.tril(Q), sp.triu(Q, 1)",
    "kron": "sp.kron(np.outer(theta, theta), K), sp.kron(Q, X, format='csc'), sp.kronsum(Q, a * sp.eye(2, k=1))",
    "blocks": "sp.bmat([[Q, X], [X.T * a, None]]), sp.hstack([Q, X]) @ sp.vstack([K, X.T]), sp.block_diag([Q, [[a]]])",
    "a list": "sp.block_diag([weight * term for weight, term in zip(theta, terms)])",
    "bands": "sp.diags([a, 1, b], [-1, 0, 2], (n, n + 1)), sp.diags_array(w, offsets=1)",
    "spdiags": "sp.spdiags([w, y], [0, -1]), sp.spdiags(w, 0, n, n) + sp.coo_matrix(np.diag(w))",
    "indices": """
S = sp.csc_matrix((K.data * a, K.indices, K.indptr), shape=K.shape)
S, sp.csr_matrix((theta, ([0, 1, 1], [2, 0, 0]))), sp.csr_array(Q) * sp.csr_array(K)""",
    "control": """
R, S, x = sp.csr_matrix((n, n)), K if a < 0 else Q, y
for k in range(len(terms)):
    R += theta[k] * terms[k]
    x = a * (S @ x)
R /= c
R, x, sum(weight * term for weight, term in zip(theta, terms))""",
    "factors in a loop": """
factor, total = cholesky(Q), 0.0
for t in y[:2]:
    total += cholesky(Q + t**2 * sp.identity(n)).logdet() + y @ factor.solve(w * t)
total, factor.solve(np.outer(y, theta))""",
    "errors": """
try:
    logdet = cholesky(Q * b).logdet()
except np.linalg.LinAlgError:
    logdet = a * c
logdet""",
    "filled in": """
D = sp.lil_matrix((n, n))
for i in range(n - 1):
    D[i, i], D[i, i + 1] = -1, 1
P = D.T @ D
P += sp.identity(n)
cholesky(a * P + Q).logdet(), isinstance(Q, np.ndarray)""",
    "data alone": "cholesky(K).solve(w), a * cholesky(K).selected_inverse(), G @ theta, F.solve(theta) * F.logdet()",
    "superlu": "spsolve((Q + a * terms[1]).tocsc(), w), splu((Q + terms[1]).tocsc()).solve(np.outer(y, theta))",
}


@pytest.fixture(autouse=True)
def quick(quick_builds):
    """The originals call adgen.sparse.cholesky, which builds its C."""


@pytest.mark.parametrize("name", PROGRAMS)
def test_what_users_write(name):
    trial = (THETA * [0.9, -1, 1], *data(6, sp.csr_array))
    check(program(PROGRAMS[name]), THETA, *data(5), builds=["reverse/numpy"], trials=[trial])


@pytest.mark.parametrize(("kind", "other"), [(sp.csr_matrix, sp.csr_array), (sp.csr_array, sp.csr_matrix)])
def test_each_family_keeps_its_meaning(kind, other):
    module = check(program(BY_FAMILY), THETA, *data(5, kind), builds=["forward/numpy"])
    with pytest.raises(TypeError, match="sparse array"):
        module.value(THETA, *data(5, other))


def field(theta, K, y):
    factor = adgen.sparse.cholesky(theta[0] * K + theta[1] * sp.identity(len(y)))
    return factor.logdet() + y @ factor.solve(y)


def field_exactly(theta, K, y):
    parts = [K.toarray(), np.eye(len(y))]
    Z = np.linalg.inv(theta[0] * parts[0] + theta[1] * parts[1])
    z = Z @ y
    hessian = [[2 * z @ A @ Z @ B @ z - np.trace(Z @ A @ Z @ B) for A in parts] for B in parts]
    return y @ z - np.linalg.slogdet(Z)[1], [np.sum(Z * A) - z @ A @ z for A in parts], hessian


def check_field(module, theta, K, y):
    for got, want in zip(module.bind(K, y).value_gradient_hessian(theta), field_exactly(theta, K, y), strict=True):
        assert_close(got, want, 1e-12, "against the dense formulas")


FIELD = np.array([0.5, 2.0]), data(4)[0], np.arange(4.0)


@pytest.fixture(scope="module")
def plain():
    return build(field, *FIELD, build="reverse/numpy")


@pytest.mark.parametrize("name", BUILDS)
def test_every_build(name):
    module, K, y = build(field, *FIELD, build=name), *data(30)[::3]
    assert module.BACKEND == name.partition("/")[2]
    check_module(module, field, FIELD[0], K, y)
    check_field(module, FIELD[0], K, y)
    with pytest.raises(np.linalg.LinAlgError, match="at row"):
        module.gradient(-FIELD[0], K, y)


def test_one_factorisation_serves_all_even_inside_try():
    def guarded(theta, K, y):
        try:
            return field(theta, K, y)
        except np.linalg.LinAlgError:
            return np.inf

    module = build(guarded, *FIELD, build="reverse/numpy")
    with mock.patch.object(module, "_factorise", wraps=module._factorise) as factorise:
        check_field(module, *FIELD)
    assert factorise.call_count == 1 and not module._sparse_cholesky.kept
    assert module.value(-FIELD[0], *FIELD[1:]) == np.inf


@pytest.mark.parametrize("name", ["reverse/numpy", "reverse/c"])
def test_a_function_without_data_arguments(name):
    _, K, y = FIELD
    module = check(lambda theta: field(theta, K, y), FIELD[0], builds=[name])
    assert_close(
        build(lambda x: module.value(x), FIELD[0], build="reverse/numpy").value(FIELD[0]), field(*FIELD), 1e-13, "value"
    )


def test_smiths_form():
    module = build(field, *FIELD, build="reverse/numpy", cholesky="smith")
    assert hasattr(module, "_takahashi_smith") and not hasattr(module, "_takahashi")
    check_field(module, *FIELD)


def test_an_entry_that_is_zero_still_has_a_derivative():
    at_zero = np.array([0.0, 1.0]), *FIELD[1:]
    check_field(build(field, *at_zero, build="reverse/numpy"), *at_zero)


@pytest.mark.parametrize("layout", ["coo", "csr", "csc", "bsr", "dia", "dok", "lil"])
def test_every_format(layout, plain):
    K = sp.coo_array(np.array([[3, 1, 0], [1, 3, -1], [0, -1, 3]], np.int8))
    check_field(plain, FIELD[0], K.asformat(layout), np.ones(3))


def test_duplicates_unsorted_long_indices_and_stored_zeros(plain):
    K = sp.csr_array(([1.0, 0, 2, 1, 1, 2, 4], np.array([1, 2, 0, 0, 0, 1, 2]), np.array([0, 4, 6, 7])))
    check_field(plain, FIELD[0], K, np.ones(3))
    assert K.indices.tolist() == [1, 2, 0, 0, 0, 1, 2]


@pytest.mark.parametrize(
    ("K", "error", "words"),
    [(np.eye(4), TypeError, "K must be"), (sp.eye(5), ValueError, "shapes"), (sp.eye(4, k=1), ValueError, "symmetric")],
)
def test_bad_data(K, error, words, plain):
    with pytest.raises(error, match=words):
        plain.value(FIELD[0], K, FIELD[2])


@pytest.mark.parametrize("name", BUILDS[:2])
def test_a_vector_function(name):
    def fitted(theta, K, y):
        factor = adgen.sparse.cholesky(theta[0] * K + sp.diags(np.exp(theta[1] * y / 9)))
        return factor.solve(y) * factor.logdet()

    check(fitted, *FIELD, builds=[name])


@pytest.mark.parametrize("name", ["reverse", "forward"])
def test_the_selected_inverse_has_first_derivatives_only(name):
    objective = program("cholesky(Q + sp.diags(w)).selected_inverse()")
    with pytest.warns(UserWarning, match="no second derivatives"):
        module = adgen.compile(objective, THETA, *data(5), mode=name, backend="numpy")
    want = slopes(lambda theta: objective(theta, *data(7)), THETA)
    assert_close(module.gradient(THETA, *data(7)), want, 1e-9, "gradient")
    with pytest.raises(NotImplementedError, match="selected inverse once"):
        module.hessian(THETA, *data(5))


def test_a_module_inside_another_objective(plain):
    bound = plain.bind(*FIELD[1:])

    def outer(theta, K, y):
        return plain.value(theta**2, theta[1] * K, y) * bound.value(theta)

    def of_gradient(theta, K, y):
        return np.sum(plain.gradient(theta, K, y) ** 2)

    check(outer, *FIELD, builds=["reverse/numpy"], trials=[(FIELD[0], *data(6)[::3])])
    _, gradient, hessian = field_exactly(*FIELD)
    module = build(of_gradient, *FIELD, build="reverse/numpy")
    assert_close(module.gradient(*FIELD), 2 * np.dot(hessian, gradient), 1e-12, "gradient")


def test_a_saved_module_needs_neither_adgen_nor_the_ordering_libraries(tmp_path):
    adgen.compile(field, *FIELD).save(tmp_path / "field_ad.py")
    script = """
import sys
sys.modules.update(adgen=None, qdldl=None, pymetis=None)
import numpy as np, scipy.sparse as sp, field_ad
field_ad._factorise = None  # the Python form
K = sp.diags([-1.0, 2.0, -1.0], [-1, 0, 1], (999, 999))
assert abs(field_ad.value([1, 0], K, np.zeros(999)) - np.log(1000)) < 1e-9
"""
    subprocess.run([sys.executable, "-W", "error", "-c", script], cwd=tmp_path, check=True)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("Q.data", r"\.data"),
        ("Q > 0", "use of >"),
        ("expm(Q)", "use of a sparse matrix"),
        ("Q + a", "and a number"),
        ("(Q + sp.eye_array(n)) * K", "mixture"),
        ("isinstance(Q, sp.csr_matrix)", "class"),
        ("Q.data = w\nQ", "cannot set"),
        ("Q[0, 0] = a\nQ", "__setitem__"),
        ("R = sp.identity(n, format='csr')\nR.setdiag(w**0)\nR", "setdiag"),
        ("R = sp.lil_matrix((n, n))\nR[0, 0] = a\nR", "values and indices"),
        ("Q.setdiag(w)\nQ", "scipy.sparse.diags"),
        ("Q[0, 0] = a\nQ", "values and indices"),
        ("splu(Q.tocsc()).U", "logdet"),
        ("R = K.copy()\nR.data[:] = a\nR", "share memory"),
        ("R = Q.T\nQ *= a\nR", "in place"),
        ("R = K.copy()\nS = R.T\nR *= a\nS", "in place"),
        ("R = sp.spdiags(w, 0, n, n)\nw *= 2\nR", "share memory"),
        ("a * np.vectorize(lambda t: cholesky(t * K).selected_inverse().nnz)(y**2)", ""),
        ("cholesky(Q).solve(X)", "dense vector"),
    ],
)
def test_refusals(text, words):
    with pytest.raises(adgen.AdgenError, match=rf"(?s)>:\d+: .*{words}"):
        adgen.trace(program(text), THETA, *data(5))


@pytest.mark.parametrize("backend", ["auto", "numpy"])
def test_a_light_fit_still_factorises_in_c(backend, monkeypatch):
    calls, run = [], adgen.toolchain.run_supernodal
    monkeypatch.setattr(adgen.toolchain, "run_supernodal", lambda name, *rest: calls.append(name) or run(name, *rest))
    function = program("cholesky(Q).logdet()" if backend == "auto" else "cholesky(2 * Q).logdet()")
    module = adgen.building.compile_for_fit(function, (THETA, *data(5)), backend=backend)[0]
    calls.clear()
    module.value(THETA, *data(5))
    assert module.BACKEND == "numpy" and ("supernodal factorise" in calls) == (backend == "auto")

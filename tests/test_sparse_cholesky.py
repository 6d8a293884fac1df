"""adgen.sparse.cholesky on its own, and the routines behind it, in their Python and their C form."""

import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.sparse as sp
from support import assert_close

import adgen
from adgen.ops.evaluate import helper


def grid(side, dimensions=2):
    path = result = sp.diags([-1.0, 2.0, -1.0], [-1, 0, 1], (side, side))
    for _ in range(dimensions - 1):
        result = sp.kronsum(result, path, format="csc")
    return result


def scattered(n, density):
    root = sp.random(n, n, density, random_state=n)
    return root @ root.T + sp.identity(n)


def arrow(n):
    border = sp.csr_matrix(np.full((2, n), 0.01))
    return sp.bmat([[n * sp.identity(2), border], [border.T, grid(n, 1) + sp.identity(n)]])


@pytest.fixture(params=["numpy", "c"])
def form(request, monkeypatch, quick_builds):
    monkeypatch.setenv("ADGEN_BACKEND", request.param)
    monkeypatch.setattr(helper("_analysis"), "recent", [], raising=False)
    return request.param


def check_against_dense(A):
    factor, dense = adgen.sparse.cholesky(A), A.toarray()
    inverse, rng = np.linalg.inv(dense), np.random.default_rng(0)
    assert_close(factor.logdet(), np.linalg.slogdet(dense)[1], 1e-13, "logdet")
    for b in (rng.normal(size=len(dense)), rng.normal(size=(3, len(dense))).T, np.zeros((len(dense), 0))):
        assert_close(factor.solve(b), inverse @ b, 1e-12, "solve")
    assert_close(factor.selected_inverse().toarray(), inverse * (dense != 0), 1e-12, "selected inverse")
    direction, places = rng.normal(size=len(factor._rows)), (factor._rows, factor._columns)
    change = sp.coo_array((direction, places), A.shape).toarray()
    Z = helper("_takahashi")(factor._plan, factor._L)
    tangent = helper("_selected_inverse_tangent")(factor._plan, factor._L, Z, factor._values, direction)
    assert_close(tangent, (-inverse @ (change + change.T) @ inverse / 2)[places], 1e-12, "tangent")


MATRICES = {
    "empty": sp.csr_array((0, 0)),
    "one": sp.csr_array([[4]]),
    "diagonal": sp.diags(np.arange(1.0, 6)),
    "grid": grid(9),
    "forest": sp.block_diag([grid(3), scattered(20, 0.1), grid(7, 1)]),
    "full rows": arrow(130),
}


@pytest.mark.parametrize("name", MATRICES)
def test_against_dense_answers(name, form):
    check_against_dense(MATRICES[name])


@pytest.mark.parametrize("A", [scattered(400, 0.015), grid(8, 3)], ids=["scattered", "cube"])
def test_panels_large_enough_for_lapack(A, quick_builds):
    check_against_dense(A)
    assert np.diff(helper("_parts")(adgen.sparse.cholesky(A)._plan).first).max() > 16


def test_the_c_form_runs_only_where_it_is_chosen(form):
    factor = adgen.sparse.cholesky(grid(3))
    parts, L, run = helper("_parts")(factor._plan), factor._L, helper("_supernodal")
    results = [
        run("factorise", parts, helper("_lower_triangle")(parts, factor._values)),
        run("solve", parts, L, np.ones((9, 1))),
        run("takahashi", parts, L, L.copy()),
        run("takahashi_tangent", parts, L, L, L.copy()),
    ]
    assert results == ([9, True, True, True] if form == "c" else [None] * 4)


@pytest.mark.parametrize("missing", [(), ("qdldl", "pymetis")])
def test_a_cube_has_its_closed_form_and_little_fill(missing, monkeypatch, quick_builds):
    monkeypatch.setattr(helper("_analysis"), "recent", [], raising=False)
    for name in missing:
        monkeypatch.setitem(sys.modules, name, None)
    side = 18
    factor, waves = adgen.sparse.cholesky(grid(side, 3)), 2 - 2 * np.cos(np.pi * np.arange(1, side + 1) / (side + 1))
    assert_close(factor.logdet(), np.log(waves + waves[:, None] + waves[:, None, None]).sum(), 1e-13, "logdet")
    assert len(factor._L) < side**5 / 2  # in the natural order, the band fills


def test_smiths_adjoint_of_the_log_determinant_is_takahashis_inverse(form):
    factor = adgen.sparse.cholesky(scattered(40, 0.06))
    parts = helper("_parts")(factor._plan)
    columns = [np.r_[parts.diagonal[k], helper("_below")(parts, k)[1]] for k in range(40)]
    smith, takahashi = (helper(name)(factor._plan, factor._L) for name in ("_takahashi_smith", "_takahashi"))
    assert sum(map(len, columns)) > (len(factor._rows) + 40) / 2  # there is fill
    assert_close(smith[np.concatenate(columns)], takahashi[np.concatenate(columns)], 1e-14, "Z")


def test_smiths_adjoint_from_any_start_is_the_dense_one(form):
    factor = adgen.sparse.cholesky(grid(5))
    parts = helper("_parts")(factor._plan)
    i, j = np.array([(i, j) for j in range(25) for i in (j, *helper("_below")(parts, j)[0])]).T
    at, L, bar = helper("_locator")(parts)(i, j), *np.zeros((2, 25, 25))
    G = np.sin(np.arange(len(factor._L)))
    L[i, j], bar[i, j] = factor._L[at], G[at]
    want = helper("_cholesky_adjoint_smith")(L, bar)[i, j]
    assert_close(helper("_smith_adjoint")(parts, factor._L, G)[at], want, 1e-14, "G")


@pytest.mark.parametrize("entry", [-1.0, 0.0, np.nan, np.inf])
@pytest.mark.parametrize("A", [grid(4), np.eye(30) + 0.01], ids=["narrow", "wide"])
def test_a_bad_pivot_names_its_row(A, entry, form):
    A = sp.lil_array(A)
    A[7, 7] = entry
    with pytest.raises(np.linalg.LinAlgError, match="not positive definite at row 7$"):
        adgen.sparse.cholesky(A)


def test_nan_off_the_diagonal_is_not_positive_definite(form):
    with pytest.raises(np.linalg.LinAlgError):
        adgen.sparse.cholesky(sp.csr_array([[1, np.nan], [np.nan, 1]]))


@pytest.mark.parametrize(
    ("A", "error", "words"),
    [
        (sp.tril(grid(3)), ValueError, "not symmetric"),
        (sp.eye(2, 3), ValueError, "square"),
        (np.eye(2), TypeError, "scipy.sparse"),
        (1j * sp.identity(2), TypeError, "real"),
        (sp.coo_array(([True, True], ([0, 0], [0, 0]))), ValueError, "duplicate"),
    ],
)
def test_bad_matrices(A, error, words):
    with pytest.raises(error, match=words) as caught:
        adgen.sparse.cholesky(A)
    assert caught.type is error


def test_a_right_hand_side_of_another_length(form):
    with pytest.raises(ValueError, match="5 rows"):
        adgen.sparse.cholesky(grid(2)).solve(np.ones(5))


def test_the_analysis_is_done_once_for_each_pattern(form):
    A = grid(4)
    plan = adgen.sparse.cholesky(A)._plan
    assert adgen.sparse.cholesky(grid(16, 1))._plan is not plan
    assert adgen.sparse.cholesky(2 * A)._plan is plan


def test_a_factor_outlives_changes_to_its_matrix_and_serves_threads(quick_builds):
    A = sp.csc_array(grid(20))
    factor, b = adgen.sparse.cholesky(A), A @ np.ones(400)
    A.data[:], A.indices[:] = 0, 0
    with ThreadPoolExecutor(4) as pool:
        assert_close(list(pool.map(factor.solve, [b] * 40)), np.ones((40, 400)), 1e-12, "solutions")
    assert type(factor.selected_inverse()) is sp.csc_array


def test_the_module_is_imported_when_it_is_asked_for():
    script = "import adgen, sys; assert 'scipy' not in sys.modules; adgen.sparse.cholesky"
    subprocess.run([sys.executable, "-c", script], check=True)


def test_blas_keeps_to_one_thread_for_panels_and_gets_its_threads_back(monkeypatch):
    namespace, counts = adgen.toolchain._supernodal(), []
    threads, call = namespace["_blas_threads"](), namespace["_call"]
    if threads is None or not adgen.toolchain.has_compiler():
        pytest.skip("needs OpenBLAS and a compiler")
    monkeypatch.delenv("ADGEN_BACKEND", raising=False)
    factor, before = adgen.sparse.cholesky(grid(6)), threads.read()
    monkeypatch.setitem(namespace, "_call", lambda *arguments: counts.append(threads.read()) or call(*arguments))
    threads.write(2)
    try:
        factor.selected_inverse()
        assert (counts, threads.read()) == ([1], 2)
    finally:
        threads.write(before)

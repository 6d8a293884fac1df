"""The Python routines that generated modules carry, each loaded as a module would have it."""

import ast
import builtins
import itertools
import warnings
from fractions import Fraction

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from adgen import templates
from adgen.ops.evaluate import MODULES, helper


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.mark.parametrize("name", templates.helpers())
def test_helper_needs_nothing_that_a_module_lacks(name):
    tree = ast.parse(templates.helpers()[name])
    nodes = list(ast.walk(tree))
    local = {node.id for node in nodes if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store)}
    local |= {node.arg for node in nodes if isinstance(node, ast.arg)}
    local |= {node.name for node in nodes if isinstance(node, ast.ExceptHandler | ast.FunctionDef)}
    local |= {node.name for node in nodes if isinstance(node, ast.alias)}
    known = {*MODULES, *templates.helpers(), *dir(builtins), "Any", "Callable", "Iterator", "SimpleNamespace"}
    known |= {"ctypes", "_run_kernels"}
    assert templates.names_in(templates.helpers()[name]) <= known | local
    assert ast.get_docstring(tree.body[0])


def test_sum_to():
    x = np.arange(6.0).reshape(2, 3)
    assert helper("_sum_to")(x, 2, 3) is x
    assert_array_equal(helper("_sum_to")(x, 1, 3), [[3.0, 5.0, 7.0]], strict=True)
    assert_array_equal(helper("_sum_to")(np.zeros((2, 0)), 2, 1), np.zeros((2, 1)), strict=True)


def test_times_silences_discarded_entries_without_a_warning():
    times = helper("_times")
    with warnings.catch_warnings(action="error"):
        assert_array_equal(times(np.array([0, 0, 2, 1.0]), np.array([np.inf, np.nan, 3, np.nan])), [0, 0, 6, np.nan])
        assert_array_equal(times(0.0, np.full(2, np.nan)), np.zeros(2), strict=True)
        assert isinstance(times(0.0, np.inf), float) and times(0.0, np.inf) == 0 and times(2.0, 3.0) == 6


def test_stacked_and_assume():
    assert helper("_stacked")([], 0, 3).shape == (0, 0, 3)
    assert helper("_stacked")([np.ones((2, 3))], 0, 3).shape == (1, 2, 3)
    helper("_assume")(True)
    with pytest.raises(AssertionError):
        helper("_assume")(False)


@pytest.mark.parametrize("n", range(5))
def test_erfcx_derivative(n):
    x = np.array([-20, -3, -0.5, 0, 0.7, 1.99, 2.01, 3, 10, 1e3, 1e8])
    with mpmath.workdps(80):
        expected = [float(mpmath.diff(lambda t: mpmath.exp(t * t) * mpmath.erfc(t), point, n)) for point in x]
    derivative = helper("_erfcx_derivative")
    assert_allclose(derivative(n, x), expected, rtol=2e-12)
    assert [derivative(n, point) for point in x] == pytest.approx(expected, rel=2e-12, abs=0)
    assert isinstance(derivative(n, 3), float)
    assert_array_equal(derivative(n, np.array([np.inf, np.nan])), [0, np.nan])


def test_mills():
    x = np.array([-1e8, -1e3, -40, -4.01, -3.99, -1, 0, 2, 30])
    with mpmath.workdps(80):
        ratios = [mpmath.npdf(point) / mpmath.ncdf(point) for point in map(mpmath.mpf, x)]
        excesses = [float(ratio + point) for ratio, point in zip(ratios, x)]
    assert_allclose(helper("_mills")(x), [float(ratio) for ratio in ratios], rtol=1e-12)
    assert_allclose(helper("_mills_excess")(x), excesses, rtol=1e-13)
    assert_array_equal(helper("_mills_excess")(np.array([-np.inf, np.inf, np.nan])), [0, np.inf, np.nan])
    assert isinstance(helper("_mills_excess")(-5), float)


@pytest.mark.parametrize("shape", [(3,), (3, 2), (3, 2, 4), (3, 0, 2), (0, 2)])
def test_solves(rng, shape):
    A, B = rng.normal(size=(shape[0], shape[0])) + 3 * np.eye(shape[0]), rng.normal(size=shape)
    assert_allclose(np.tensordot(A, helper("_solve")(A, B), 1), B, atol=1e-13)
    for lower, part in ((True, np.tril(A)), (False, np.triu(A))):
        assert_allclose(np.tensordot(part, helper("_solve_triangular")(A, B, lower=lower), 1), B, atol=1e-13)


def test_singular_matrices():
    with pytest.raises(np.linalg.LinAlgError):
        helper("_solve_triangular")(np.diag([1.0, 0.0]), np.ones(2), lower=True)
    assert np.isnan(helper("_inverse_or_nan")(np.ones((2, 2)))).all()
    assert_array_equal(helper("_inverse_or_nan")(2 * np.eye(2)), np.eye(2) / 2)


def cofactors_by_minors(A):
    cofactors = np.empty_like(A)
    for i, j in itertools.product(range(len(A)), repeat=2):
        cofactors[i, j] = (-1) ** (i + j) * np.linalg.det(np.delete(np.delete(A, i, 0), j, 1))
    return cofactors


@pytest.mark.parametrize(("n", "rank"), [(0, 0), (1, 0), (1, 1), (2, 0), (3, 3), (4, 4), (4, 3), (4, 2), (4, 1)])
def test_cofactors_at_any_rank(rng, n, rank):
    A, directions = rng.normal(size=(n, rank)) @ rng.normal(size=(rank, n)), rng.normal(size=(n, n, 2))
    assert_allclose(helper("_cofactors")(A), cofactors_by_minors(A), atol=1e-12)
    tangents = helper("_cofactors_tangent")(A, directions)
    for lane in range(2):
        step = 1e-5 * directions[..., lane]
        expected = (cofactors_by_minors(A + step) - cofactors_by_minors(A - step)) / 2e-5
        assert_allclose(tangents[..., lane], expected, atol=1e-8)
        assert_allclose(helper("_cofactors_tangent")(A, directions[..., lane]), expected, atol=1e-8)


def test_cofactors_pass_nan_on():
    A = np.array([[1, np.nan], [0, 1]])
    assert np.isnan(helper("_cofactors")(A)).all() and np.isnan(helper("_cofactors_tangent")(A, np.eye(2))).all()


def test_over_gaps():
    over_gaps, ones = helper("_over_gaps"), np.ones((3, 3, 2))
    expected = np.array([[0, 1, 1 / 3], [-1, 0, 1 / 2], [-1 / 3, -1 / 2, 0]])
    assert_allclose(over_gaps(np.array([1.0, 2, 4]), ones, strict=True), expected[..., None] * ones)
    tied, uncoupled = np.array([1, 1 + 2e-16, 3]), np.array([[1.0, 0, 2], [0, 1, 2], [2, 2, 1]])
    assert_allclose(over_gaps(tied, uncoupled, strict=False), [[0, 0, 1], [0, 0, 1], [-1, -1, 0]])
    for couplings, strict in ((uncoupled, True), (ones, False)):
        with pytest.raises(np.linalg.LinAlgError, match="tied"):
            over_gaps(tied, couplings, strict=strict)


@pytest.mark.parametrize(
    ("name", "n"),
    [*(("_cholesky_adjoint", n) for n in (0, 1, 6, 128, 270)), *(("_cholesky_adjoint_smith", n) for n in (0, 1, 6))],
)
def test_cholesky_adjoint(rng, name, n):
    root, L_bar, direction = rng.normal(size=(3, n, n))
    A = root @ root.T + n * np.eye(n)
    L = np.linalg.cholesky(A)
    L.flags.writeable = L_bar.flags.writeable = False
    G = helper(name)(L, L_bar)
    change = np.linalg.cholesky(A + 1e-4 * direction) - np.linalg.cholesky(A - 1e-4 * direction)
    assert np.sum(G * direction) == pytest.approx(np.sum(L_bar * change) / 2e-4, rel=1e-7)
    # Smith's check: for log det, G is the inverse with its off-diagonal entries doubled.
    Z = np.linalg.inv(A)
    assert_allclose(helper(name)(L, np.diag(2 / np.diag(L))), np.tril(Z) + np.tril(Z, -1), atol=1e-15)


def test_blocks_are_as_accurate_as_smith_when_ill_conditioned():
    squares = np.subtract.outer(*[np.linspace(0, 1, 80)] * 2) ** 2
    K = np.exp(-10 * squares)
    L = np.linalg.cholesky(K + 1e-8 * np.eye(80))
    blocked, plain = (helper(f"_cholesky_adjoint{tail}")(L, np.diag(2 / np.diag(L))) for tail in ("", "_smith"))
    assert np.sum(blocked * K * squares) == pytest.approx(np.sum(plain * K * squares), rel=1e-8)


@pytest.mark.parametrize("row", [0, 3, 69])
def test_cholesky_adjoint_passes_nan_on(row):
    L = np.eye(70)
    L[row:, row:] = np.tril(np.full((70 - row, 70 - row), np.nan))
    with np.errstate(all="ignore"):
        assert np.isnan(helper("_cholesky_adjoint")(L, np.eye(70))[row, row])


@pytest.mark.parametrize(("name", "kind"), [("_floats", float), ("_integers", int), ("_booleans", bool)])
def test_checks_convert_without_needless_copies(name, kind):
    check, x = helper(name), np.array([1, 0, 0, 1], dtype=kind)
    view = x[::-2]
    assert check(x, "x", ndim=1, length=4) is x and check(view, "x", ndim=1) is view
    for given in (x.tolist(), tuple(x), x.astype(object), x.astype(x.dtype.newbyteorder())):
        assert_array_equal(check(given, "x", ndim=1), x, strict=True)
    assert check([], "x", ndim=1).dtype == kind
    for given in (kind(1), x[0], np.array(x[0]), True):
        number = check(given, "x", ndim=0)
        assert number == 1 and type(number) is (np.float64 if kind is float else kind)


def test_floats_take_any_real_numbers():
    for given in (np.float32([1, 2]), np.uint8([1, 2]), range(1, 3), [Fraction(1), 2], np.longdouble([1, 2])):
        assert_array_equal(helper("_floats")(given, "x", ndim=1), [1.0, 2.0], strict=True)
    assert helper("_floats")(10**30, "x", ndim=0) == 1e30


def test_checks_take_pandas():
    pandas = pytest.importorskip("pandas")
    frame = pandas.DataFrame({"mask": [True, False], "y": [0.5, 2], "n": [3, 4]})
    assert_array_equal(helper("_floats")(frame, "x", ndim=2), [[1, 0.5, 3], [0, 2, 4]], strict=True)
    assert_array_equal(helper("_integers")(frame["n"], "x", ndim=1), [3, 4], strict=True)
    assert_array_equal(helper("_floats")(pandas.Series([1, None], dtype="Int64"), "x", ndim=1), [1, np.nan])


@pytest.mark.parametrize(
    ("name", "given", "ndim", "error", "advice"),
    [
        ("_floats", np.ones((2, 1)), 1, ValueError, "Reshape"),
        ("_floats", np.ones(1), 0, ValueError, "single number"),
        ("_floats", 1.0, 1, ValueError, "Reshape"),
        ("_floats", np.ones(3), 1, ValueError, "length 2"),
        ("_floats", [[1], [1, 2]], 2, ValueError, "same length"),
        ("_floats", np.ones(2, complex), 1, TypeError, "imaginary"),
        ("_floats", np.eye(2).view(np.matrix), 2, TypeError, "np.asarray"),
        ("_floats", np.ma.array([1.0, 2.0]), 1, TypeError, "filled"),
        ("_floats", sparse.csr_array(np.eye(2)), 2, TypeError, "toarray"),
        ("_floats", "1.5", 0, TypeError, "text"),
        ("_floats", np.array(["1", 2], dtype=object), 1, TypeError, "text"),
        ("_floats", [1.0, None], 1, TypeError, "np.nan"),
        ("_integers", np.ones(2), 1, TypeError, "compile again"),
        ("_integers", 2.0, 0, TypeError, "compile again"),
        ("_integers", [True, False], 1, TypeError, "compile again"),
        ("_integers", 2**63, 0, ValueError, "too large"),
        ("_booleans", [0, 1], 1, TypeError, "compile again"),
    ],
)
def test_checks_name_the_argument_and_the_way_out(name, given, ndim, error, advice):
    with pytest.raises(error, match=f"^data .*{advice}"):
        helper(name)(given, "data", ndim=ndim, length=2 if ndim else None)

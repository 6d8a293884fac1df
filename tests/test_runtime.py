"""The C runtime against Python, NumPy, SciPy and mpmath."""

import ctypes
import itertools
import platform
import shutil
import subprocess

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import linalg, signal, special

from adgen import templates

pytestmark = pytest.mark.skipif(not shutil.which("gcc"), reason="needs gcc")

RUNTIME = "".join(path.read_text() for path in sorted((templates.FOLDER / "runtime").glob("*.h")))
FLAGS = "-std=c11 -O2 -Wall -Wextra -Werror -Wno-unused-parameter -fno-math-errno -fno-trapping-math -shared -fPIC"

# Each runtime function's result and parameters: i is i64, d is double, and a capital is a pointer to one.
SIGNATURES = {
    "i": "wrapped:ii inside:ii clamped:iii range_length:iii integer_power:ii quotient:ii modulo:ii cholesky:iD "
    "solve:iiDD solve_triangular:iiDDi well_conditioned_inverse:iDDD lfilter:iiiiDDDD",
    "d": "times:dd maximum:dd minimum:dd sign:d logaddexp:dd xlogy:dd xlog1py:dd float_quotient:dd float_modulo:dd "
    "polygamma:dd erfcx_derivative:id mills:d mills_excess:d slogdet:iDD det:iD",
    "v": "cholesky_adjoint:iDD cofactors_tangent:iidDDD argsort:iDII",
}
TYPES = {
    "i": ("i64", ctypes.c_int64),
    "d": ("double", ctypes.c_double),
    "I": ("i64 *", np.ctypeslib.ndpointer(np.int64, flags="C")),
    "D": ("double *", np.ctypeslib.ndpointer(np.float64, flags="C")),
    "v": ("void", None),
}

STORAGE = """
#define CHECK(condition) do { line = __LINE__; REQUIRE(condition); } while (0)
int first_failing_line(void) {
  int line;
  Buffer buffer = {0};
  List numbers = {0}, rows = {0}, twin = {0};
  double *entries;
  CHECK(reserve(&buffer, 0) && (entries = reserve(&buffer, 800)) && reserve(&buffer, 8) == entries);
  CHECK(!reserve(&buffer, 1e30) && !reserve(&buffer, -8) && !reserve(&buffer, NAN) && buffer.data == entries);

  CHECK(!list_drop(&numbers, 0) && !list_is_uniform(&rows, 2, 0) && list_copy(&twin, &rows));
  for (int k = 0; k < 1000; k++) CHECK(list_append(&numbers, k));
  for (int k = 999; k >= 0; k--) CHECK(list_drop(&numbers, 0) && list_data(numbers)[numbers.length] == k);

  for (i64 k = 0; k < 100; k++) {
    CHECK(entries = list_extend(&rows, 2, (i64[]){k, 3}));
    for (i64 at = 0; at < 3 * k; at++) entries[at] = k;
  }
  CHECK(!list_extend(&rows, 2, (i64[]){INT64_MAX, INT64_MAX}) && !list_extend(&rows, 2, (i64[]){-1, -1}));
  CHECK(rows.length == 100 && rows.used == 3 * 4950);
  CHECK(list_is_uniform(&rows, 2, 1) && !list_is_uniform(&rows, 2, 0) && list_copy(&twin, &rows));
  list_clear(&rows);
  CHECK(list_extend(&rows, 2, (i64[]){1, 1}) == list_data(rows) && rows.length == 1);
  for (i64 k = 99; k > 0; k--) {
    CHECK(list_drop(&twin, 2) && twin.length == k);
    i64 *header = list_headers(twin) + 3 * k;
    CHECK(header[0] == twin.used && header[1] == k && header[2] == 3 && list_data(twin)[header[0]] == k);
  }
  line = 0;
give_up:
  release(&buffer), list_release(&numbers), list_release(&rows), list_release(&twin);
  return line;
}
"""

FLOATS = [np.nan, -np.inf, -1e308, -800, -7.5, -1, -0.1, -0.0, 0.0, 1e-300, 0.1, 1, 2.5, 800, 1e308, np.inf]
INTEGERS = [-(2**63), -7, -3, -2, -1, 0, 1, 2, 3, 7, 2**63 - 1]


def build(folder, source, *flags):
    (folder / "runtime.c").write_text(RUNTIME + source)
    command = ["gcc", *FLAGS.split(), "runtime.c", "-o", "runtime.so", *flags, "-lm"]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return ctypes.CDLL(str(folder / "runtime.so"))


@pytest.fixture(scope="module")
def c(tmp_path_factory):
    functions = [(result, *entry.split(":")) for result, entries in SIGNATURES.items() for entry in entries.split()]
    source = STORAGE
    for result, name, codes in functions:
        parameters = ", ".join(f"{TYPES[code][0]} p{k}" for k, code in enumerate(codes))
        call = f"{name}({', '.join(f'p{k}' for k in range(len(codes)))})"
        source += f"{TYPES[result][0]} call_{name}({parameters}) {{ {'' if result == 'v' else 'return'} {call}; }}\n"
    library = build(tmp_path_factory.mktemp("runtime"), source)
    for result, name, codes in functions:
        function = getattr(library, f"call_{name}")
        function.restype, function.argtypes = TYPES[result][1], [TYPES[code][1] for code in codes]
        setattr(library, name, function)
    return library


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def test_buffers_and_lists(c):
    line = c.first_failing_line()
    assert not line, (RUNTIME + STORAGE).splitlines()[line - 1]


def test_indices_and_slices(c):
    for size, position in itertools.product([0, 1, 3], INTEGERS):
        assert c.inside(c.wrapped(position, size), size) == (-size <= position < size)
    for size, start, stop, step in itertools.product([0, 1, 3], INTEGERS, INTEGERS, filter(None, INTEGERS)):
        assert (c.clamped(start, size, step), c.clamped(stop, size, step), step) == slice(start, stop, step).indices(
            size
        )
        assert c.range_length(start, stop, step) == min(max(-((start - stop) // step), 0), 2**63 - 1)


@pytest.mark.parametrize(
    ("name", "reference", "operands"),
    [
        ("quotient", np.floor_divide, [INTEGERS, INTEGERS]),
        ("modulo", np.remainder, [INTEGERS, INTEGERS]),
        ("integer_power", np.power, [INTEGERS, [0, 1, 2, 5, 63, 64]]),
        ("float_quotient", np.floor_divide, [FLOATS, FLOATS]),
        ("float_modulo", np.remainder, [FLOATS, FLOATS]),
        ("maximum", np.maximum, [FLOATS, FLOATS]),
        ("minimum", np.minimum, [FLOATS, FLOATS]),
        ("sign", np.sign, [FLOATS]),
        ("times", lambda g, d: np.where(g == 0, 0, g * d), [FLOATS, FLOATS]),
        ("logaddexp", np.logaddexp, [FLOATS, FLOATS]),
        ("xlogy", special.xlogy, [FLOATS, FLOATS]),
        ("xlog1py", special.xlog1py, [FLOATS, FLOATS]),
        ("polygamma", special.polygamma, [[-1, 0, 0.5, 1, 2, 3], [np.nan, -np.inf, -2, -0.0, 0, 1e-300, 1, np.inf]]),
    ],
)
def test_elementwise_edge_cases(c, name, reference, operands):
    cases = list(itertools.product(*operands))
    with np.errstate(all="ignore"):
        expected = reference(*np.array(cases).T)
    found = np.array([getattr(c, name)(*case) for case in cases])
    if name in ("logaddexp", "xlogy", "xlog1py", "polygamma"):
        assert_allclose(found, expected, rtol=1e-14)
    else:
        assert_array_equal(found, expected)
    if name.startswith("float_"):
        assert_array_equal(np.signbit(found[found == 0]), np.signbit(expected[found == 0]))


@pytest.mark.parametrize("n", [0, 1, 2, 3, 6, 30])
def test_polygamma(c, n):
    x = [-40.25, -2.7, -1e-5, 1e-5, 0.3, 1, 2.5, 8.99, 9.01, 10.01, 50, 1e6]
    with mpmath.workdps(30):
        expected = [float(mpmath.polygamma(n, point)) for point in x]
    assert_allclose([c.polygamma(n, point) for point in x], expected, rtol=1e-14)


def test_polygamma_ends_at_extreme_operands(c):
    assert c.polygamma(1, -1e15 - 0.5) == pytest.approx(np.pi**2)
    assert not np.isfinite(c.polygamma(1e18, 0.5))


@pytest.mark.parametrize("n", range(5))
def test_erfcx_derivative(c, n):
    x = [-20, -3, -0.5, 0, 0.7, 1.99, 2.01, 3, 5, 10, 30, 1e3, 1e8]
    with mpmath.workdps(80):
        expected = [float(mpmath.diff(lambda t: mpmath.exp(t * t) * mpmath.erfc(t), point, n)) for point in x]
    assert_allclose([c.erfcx_derivative(n, point) for point in x], expected, rtol=2e-12)
    assert_array_equal([c.erfcx_derivative(n, point) for point in (np.inf, np.nan)], [0, np.nan])


def test_mills(c):
    x = [-1e8, -1e3, -40, -9, -4.01, -3.99, -1, 0, 2, 30]
    with mpmath.workdps(80):
        ratios = [mpmath.npdf(point) / mpmath.ncdf(point) for point in map(mpmath.mpf, x)]
        excesses = [float(ratio + point) for ratio, point in zip(ratios, x)]
    assert_allclose(list(map(c.mills, x)), [float(ratio) for ratio in ratios], rtol=1e-12)
    assert_allclose(list(map(c.mills_excess, x)), excesses, rtol=1e-13)
    assert_array_equal(list(map(c.mills, [-np.inf, np.inf, np.nan])), [np.inf, 0, np.nan])
    assert_array_equal(list(map(c.mills_excess, [-np.inf, np.inf, np.nan])), [0, np.inf, np.nan])


@pytest.mark.parametrize("n", [0, 1, 2, 3, 9])
def test_cholesky_and_its_adjoint(c, rng, n):
    root, bar, direction = rng.normal(size=(3, n, n))
    A = np.tril(root @ root.T + n * np.eye(n))
    L, G = A + np.triu(np.full((n, n), np.nan), 1), bar.copy()
    assert c.cholesky(n, L)
    assert_allclose(L, np.linalg.cholesky(A), atol=1e-14)
    c.cholesky_adjoint(n, L, G)
    change = np.linalg.cholesky(A + 1e-5 * direction) - np.linalg.cholesky(A - 1e-5 * direction)
    assert np.sum(G * direction) == pytest.approx(np.sum(bar * change) / 2e-5, rel=1e-7)


@pytest.mark.parametrize(("n", "columns"), [(0, 2), (1, 1), (2, 0), (3, 1), (4, 3), (9, 5)])
def test_solves_and_determinants(c, rng, n, columns):
    A, B, sign = rng.normal(size=(n, n)), rng.normal(size=(n, columns)), np.zeros(1)
    assert c.solve(n, columns, A.copy(), X := B.copy())
    assert_allclose(X, np.linalg.solve(A, B), rtol=1e-10)
    for lower in (False, True):
        assert c.solve_triangular(n, columns, A, X := B.copy(), lower)
        assert_allclose(X, linalg.solve_triangular(A, B, lower=lower) if B.size else B, rtol=1e-10)
    assert c.det(n, A.copy()) == pytest.approx(np.linalg.det(A), rel=1e-12)
    assert (c.slogdet(n, A.copy(), sign), sign[0]) == pytest.approx(np.linalg.slogdet(A)[::-1], rel=1e-12)


@pytest.mark.parametrize(
    "diagonal", [[1, 0], [1e200, -1e200, 1e-200], [1e-200, 1e-200, 1e200], [1e200, 1e200], [2, -np.inf], [1, np.nan]]
)
def test_extreme_determinants(c, diagonal):
    A, sign = np.diag(diagonal).astype(float), np.zeros(1)
    with np.errstate(all="ignore"):
        assert_allclose(c.det(len(A), A.copy()), np.linalg.det(A), rtol=1e-12)
        assert_allclose((c.slogdet(len(A), A.copy(), sign), sign[0]), np.linalg.slogdet(A)[::-1], rtol=1e-14)


def test_matrix_failures(c):
    assert not c.cholesky(2, np.ones((2, 2))) and not c.cholesky(1, -np.ones(1))
    assert not c.solve(2, 1, np.ones((2, 2)), np.ones(2))
    assert not c.solve_triangular(2, 1, np.diag([1.0, 0]), np.ones(2), 1)
    for corner in (1, 1 + 1e-9, np.nan):
        assert not c.well_conditioned_inverse(2, np.array([[1.0, 1], [1, corner]]), np.zeros(4), np.zeros(1))
    assert c.cholesky(1, L := np.array([np.nan])) and np.isnan(L)
    assert c.solve(1, 1, np.array([np.nan]), x := np.ones(1)) and np.isnan(x)


def test_cofactors_tangent(c, rng):
    A, directions = rng.normal(size=(4, 4)), rng.normal(size=(4, 4, 3))
    inverse, determinant, tangents = np.zeros((4, 4)), np.zeros(1), directions.copy()
    assert c.well_conditioned_inverse(4, A.copy(), inverse, determinant)
    c.cofactors_tangent(4, 3, determinant[0], inverse, tangents, np.zeros(16))
    for lane in range(3):
        moved = A + 1e-20j * directions[..., lane]
        assert_allclose(tangents[..., lane], (linalg.det(moved) * np.linalg.inv(moved).T).imag / 1e-20, atol=1e-11)


@pytest.mark.parametrize("n", [0, 1, 2, 3, 8, 17, 500])
def test_argsort(c, rng, n):
    keys, (order, scratch) = rng.choice(FLOATS, n), np.zeros((2, n), dtype=np.int64)
    c.argsort(n, keys, order, scratch)
    assert_array_equal(order, np.argsort(keys, kind="stable"))


@pytest.mark.parametrize(("b_count", "a_count"), [(1, 1), (3, 1), (1, 3), (4, 2), (20, 15)])
def test_lfilter(c, rng, b_count, a_count):
    b, a, (x, y) = rng.normal(size=b_count), rng.normal(size=a_count), rng.normal(size=(2, 12, 3))
    x[4, 1], x[5, 2] = np.nan, np.inf
    assert c.lfilter(b_count, a_count, 12, 3, b.copy(), a.copy(), x, y)
    assert_allclose(y, signal.lfilter(b, a, x, axis=0), rtol=1e-10)
    assert not c.lfilter(b_count, a_count, 12, 3, b, 0 * a, x, y) and not c.lfilter(b_count, 0, 12, 3, b, a, x, y)


def has_libmvec_235():
    name, version = platform.libc_ver()
    return platform.machine() == "x86_64" and name == "glibc" and tuple(map(int, version.split(".")[:2])) >= (2, 35)


@pytest.mark.skipif(not has_libmvec_235(), reason="needs the vector functions of glibc 2.35")
def test_loops_vectorise_and_keep_their_edge_cases(tmp_path):
    references = {"logaddexp": np.logaddexp, "xlogy": special.xlogy, "xlog1py": special.xlog1py, "maximum": np.maximum}
    source = "".join(
        f"void loop_{name}(int n, double *a, double *b) {{ "
        f'_Pragma("omp simd") for (int i = 0; i < n; i++) a[i] = {name}(a[i], b[i]); }}\n'
        for name in references
    )
    flags = "-fopenmp-simd -DADGEN_LIBMVEC -DADGEN_LIBMVEC_235 -fopt-info-vec-optimized=report -lmvec"
    library = build(tmp_path, source, *flags.split())
    vectorised = {int(line.split(":")[1]) for line in (tmp_path / "report").read_text().splitlines()}
    (code,) = (path.read_text().splitlines() for path in tmp_path.glob("*.c"))
    assert {number for number, line in enumerate(code, 1) if line.startswith("void loop_")} <= vectorised
    for name, reference in references.items():
        a, b = (grid.ravel() for grid in np.meshgrid(FLOATS, FLOATS))
        with np.errstate(all="ignore"):
            expected = reference(a, b)
        getattr(library, f"loop_{name}")(len(a), a.ctypes, b.ctypes)
        assert_allclose(a, expected, rtol=1e-14)

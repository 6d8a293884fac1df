"""NumPy's array functions, and SciPy's for signals, sampled integrals and distances."""

import numpy as np
import pandas as pd
import pytest
from scipy.spatial import distance
from support import NUMPY_BUILDS, build, check, check_module
from tables import EXAMPLE, OTHER, THETA, check_derivatives, check_values, define, groups, value_on_tape

from adgen.errors import AdgenError

TABLE = """
np.clip(x, -0.5, a), x.clip(min=0.1), np.clip(M, None, y), np.reciprocal(3 + x**2)
np.fmax(np.where(u > 0, np.nan, x), c), np.fmin(x, np.where(u > 0, np.nan, u)), np.fmod(3 * x, b), np.fmod(-g, 2)
np.copysign(x, u), np.copysign(a, -0.0), np.heaviside(x * g, a), np.logaddexp2(x, a), np.ldexp(x, g)
np.deg2rad(x), np.degrees(x), np.sinc(x), np.sinc(0.01 * x * g), np.modf(x), np.divmod(x, a), np.fix(x)
np.round(x / 50, 1), np.around(30 * a, -1), x.round(), np.round(g), np.signbit(x) * x
np.nan_to_num(np.where(u > 0, np.nan, x), nan=a), np.nan_to_num(np.where(u > 0, -np.inf, x), neginf=-3)
np.isclose(x, x + g) * x, np.allclose(x, x) * a, np.isposinf(x) * x, np.isneginf(x) * x

np.prod(x), M.prod(0), np.prod(M, 1, keepdims=True), np.prod(T, (0, 2)), np.prod(x, where=u > 0), np.prod(x[:0])
np.cumprod(x), M.cumprod(1), np.cumprod(M), np.multiply.reduce(M), np.cumprod(g + 1), np.prod([a, b, 2])
np.var(x), M.var(0, ddof=1), np.std(M, 1, keepdims=True), np.std([a, b, c]), np.ptp(M, 0), np.count_nonzero(x * g)
np.average(x, weights=np.exp(x)), np.average(M, 1, 2 + y**2, True), np.average(M, 0, returned=True)
np.cov(M), np.cov(M, rowvar=False, bias=True), np.cov(x), np.cov(x, u, ddof=0), np.corrcoef(x, u), np.corrcoef(M.T)
np.cov(M.T, fweights=g + 1, aweights=np.exp(x)), np.bincount(g, x), np.bincount(g, weights=x, minlength=5)

np.median(x), np.median(M, 0), np.median(M, keepdims=True), np.quantile(x, a), np.percentile(M, [10, 100], 1)
np.quantile(M, [0.3, 0.9], 0, method="lower", keepdims=True), np.quantile(x, 0.4, method="midpoint")
np.quantile(x, 0.3, method="nearest"), np.quantile(M, 0.3, 1, method="higher"), np.quantile(x, [0.0, 0.6])

N = np.where(np.eye(len(u), len(v), 1) > 0, np.nan, M); np.nansum(N, 0), np.nanmean(N), np.nanprod(N, 1)
N = np.where(np.eye(len(u), len(v), 1) > 0, np.nan, M); np.nanvar(N, 0, ddof=1), np.nanstd(N), np.nanmax(N, 1)
N = np.where(np.eye(len(u), len(v), 1) > 0, np.nan, M); np.nanmin(N), np.nanargmax(N, 0), np.nancumsum(N, 0)
N = np.where(np.eye(len(u), len(v), 1) > 0, np.nan, M); np.nancumprod(N), np.nanmedian(N, 0), np.nanmedian(N)
N = np.where(np.eye(len(u), len(v), 1) > 0, np.nan, M); np.nanquantile(N, [0.2, 0.7], 1), np.nanpercentile(N, 30)

np.atleast_1d(a), np.atleast_2d(x, a), np.atleast_3d(x), np.atleast_3d(M), np.squeeze(M[:1]), M[:, :1].squeeze(1)
np.hstack([a, x, 1]), np.hstack((M, A)), np.hstack([a, b]), np.hstack(M), np.vstack([M, y]), np.vstack((x, u))
np.column_stack([x, M]), np.column_stack((x, u)), np.dstack([M, W]), np.append(M, a), np.append(M, [y], 0)
np.r_[1, -x, a], np.r_[a, b], np.r_[0:3, x], np.r_[M, W], np.c_[x, M], np.c_[x, u], np.r_[[a, 2], y]
np.block([[A, M], [M.T, np.eye(len(y))]]), np.block([a, x]), np.block([[a, y], [x[:, None], M]])

np.hstack([x[:k] * a for k in range(len(x))]), np.hstack([t * a for t in x]), np.vstack([y * t for t in x])
np.column_stack([y * t for t in x]), np.vstack([M * t for t in y]), np.dstack([y * t for t in x])

np.insert(x, 0, 1.0), np.insert(x, -1, y), np.insert(M, 1, x, 1), np.insert(x, [3, 0, 3], [a, b, c])
np.insert(M, [1], x[:, None], 1), np.insert(M, 0, 0, axis=0), np.insert(x, [1], y)
np.delete(x, 1), np.delete(M, -1, 1), np.delete(x, [0, 2]), np.delete(M, slice(1, 3), 0), np.delete(x, u > 0)
np.split(x, [1, 3]), np.split(np.r_[x, u], 2), np.array_split(M, 3), np.hsplit(M, [1]), np.vsplit(M, [2])

np.tile(x, 2), np.tile(y, (len(x), 1)), np.tile(M, 2), np.tile(a, 3), np.resize(x, (2, 5))
np.repeat(x, 2), M.repeat(2, 1), np.repeat(M, g, 0), np.repeat(a, 3), sum(np.repeat(x, g + k).sum() for k in g)
np.roll(x, 1), np.roll(M, -2), np.roll(M, (1, 2), (0, 1)), np.flip(M), np.fliplr(M), np.flipud(x)
np.rot90(M), np.rot90(T, -1, (1, 2)), np.rollaxis(T, 2), np.matrix_transpose(T)
np.pad(x, 1), np.pad(M, ((1, 0), (2, 1)), constant_values=(a, 2)), np.pad(x, (0, 2), "edge"), np.pad(y, 7, "wrap")
np.pad(y, 7, "reflect"), np.pad(M, (2, 5), mode="symmetric"), sliding_window_view(x, 2), sliding_window_view(M, (2, 2))

np.diag(x), np.diag(x, -1), np.diag(M), np.diag(M, 1), np.diag(M, 9), T.diagonal(-1, 1, 2), np.diagflat([[a, b]], 1)
np.trace(A), M.trace(-1), np.linalg.trace(T), np.tril(M), np.triu(T, 1), np.tril(x, -1), np.tri(len(x), 3, -1) * a
M[np.tril_indices_from(M)], A[np.triu_indices(len(A), 1)], A[np.diag_indices_from(A)], A[np.tril_indices(2)]
B = M.copy(); np.fill_diagonal(B, a); C = A.copy(); np.fill_diagonal(C, y); B, C
B = A.copy(); d = np.diag(B); B *= x; d, sum(A[np.tril_indices(k)].sum() for k in g)

np.take(x, g), M.take([2, 0], 1), np.take(M, 7), np.take(x, 5 * g, mode="wrap"), np.take(x, 5 * g - 1, mode="clip")
np.take_along_axis(M, g[:, None], 1), np.compress(u > 0, M, 0), np.extract(W > 0, M), np.choose(g, [x, a, u])
B = M.copy(); np.put(B, [0, 5, 2], [a, b]); C = M.copy(); np.putmask(C, W > 0, y); B, C
B = M.copy(); np.place(B, W > 0, y); C = M.copy(); np.put_along_axis(C, g[:, None], a, 1); B, C
np.select([u > 1, u > -0.6], [x, x**2], b), np.piecewise(x, [u < -0.6, u > 1], [np.sin, 2.0, lambda t: t * a])
z = x.copy(); z.sort(); z, np.sort(M, 0), np.sort(M, None), np.searchsorted(z, y), np.digitize(y, z[::-1], True)

np.meshgrid(x, y), np.meshgrid(x, y, [a, b], indexing="ij", sparse=True), M[np.ix_(u > 0, [0, 2])]
np.linspace(a, b, 5), np.linspace(x, 2, len(y), False, True, axis=1), np.linspace(a, 2, 1), np.logspace(b, a, 3)
np.geomspace(a, 3, 4), np.geomspace(b, -2, 3, endpoint=False), np.vander(x), np.vander(x * g, 3, increasing=True)
np.apply_along_axis(lambda r: r @ r, 0, M), np.apply_along_axis(np.outer, 1, T, y), np.apply_along_axis(np.sum, 0, x)
np.vectorize(lambda s, t: s * t if s > 0 else t)(M, y), np.vectorize(lambda s: max(s, 0), otypes=[float])(x)

np.diff(x), np.diff(M, 2, 0), np.diff(x, prepend=0, append=y), np.diff(x > 0) * a, np.ediff1d(M, a, [1, 2])
np.gradient(x), np.gradient(M, a), np.gradient(M, np.cumsum(np.exp(x)), axis=0, edge_order=2)
np.trapezoid(x, dx=a), np.trapezoid(M, x, axis=0), integrate.trapezoid(M, W), integrate.simpson(x, dx=a)
integrate.simpson(M, x=np.cumsum(np.exp(y))), integrate.simpson(x[:2]), integrate.cumulative_trapezoid(M, y, initial=0)
np.interp(M, np.cumsum(np.exp(x)) - 2, x), np.interp(3 * y, [-1, 0, 1], [a, b, c], b, 2), np.interp(a, [0], [b])

np.convolve(x, y), np.convolve(x, y, "same"), np.convolve(y, x, "valid"), np.convolve([1, a], u, "same")
np.correlate(x, y), np.correlate(x, y, "same"), np.correlate(y, x, "same"), np.correlate(x[:2], y, "full")
signal.convolve(y, x, "same"), signal.fftconvolve(x, y, "valid"), signal.correlate(x, y, "same")

signal.lfilter([1, a], [2, b, c], x), signal.lfilter(y, 1, M, axis=0), signal.lfilter([a], [1, b], M)
signal.lfilter([1, a], [2, b, c], x, zi=[a, 1]), signal.lfilter(y, [2, b], x, zi=y[1:] ** 2)
signal.lfilter([c], [1, b], M, zi=x[:, None]), signal.lfilter_zi([1, a], [2, b, c])

np.polyval(y, x), np.polyval([a, 1, b], c), np.polymul(x, [1, a]), np.polyadd(x, y), np.polysub(x, y)
np.polyder(x, 2), np.polyint(x), polynomial.polynomial.polyval(M, x), polynomial.polynomial.polymul(x, y)
polynomial.chebyshev.chebval(x, y), polynomial.legendre.legval(a, x), polynomial.hermite.hermval(x, [a, b, c])
polynomial.hermite_e.hermeval(u, y), polynomial.laguerre.lagvander(x, 4), polynomial.polynomial.polyvander(x, 2)

distance.cdist(M, W), distance.cdist(M, M), distance.squareform(distance.pdist(M)), distance.euclidean(x, u)
distance.cdist(M, W, "sqeuclidean", w=y**2), distance.pdist(M, "cityblock"), distance.pdist(M, "chebyshev")
distance.cdist(W, W, "minkowski", p=2 + a), distance.cdist(W, W, "seuclidean", V=np.exp(y)), distance.pdist(M, "cosine")
distance.cdist(W.T, W.T, "mahalanobis", VI=S), distance.cdist(M, W, "correlation"), distance.squareform(S, checks=False)
"""
GROUPS = groups(TABLE)


@pytest.mark.parametrize("number", range(len(GROUPS)))
def test_values(number):
    check_values(GROUPS[number])


# A composite's derivatives are those of the operations in it, so only the less obvious ones are built.
@pytest.mark.parametrize(
    "row",
    [
        "np.sinc(0.01 * x * g), np.quantile(x, a), np.interp(y, np.cumsum(np.exp(x)) - 2, x), np.vander(x * g)",
        "np.convolve(x, y, 'same'), signal.lfilter([1, a], [2, b], x, zi=[c]), np.bincount(g, x)",
        "np.prod(M, 0), np.cumprod(M, 1)",
    ],
)
def test_derivatives(row):
    check_derivatives([row])


def test_own_operations_in_c():
    def f(theta, u):
        running = np.cumprod(np.copysign(theta, u))
        return np.prod(theta) * np.linalg.norm(running) * np.searchsorted(u, theta[0])

    check(f, THETA, np.array([-1.0, 0.5, 2.0]), builds=["reverse/c"])


def test_products_at_zeros():
    def f(theta, w):
        return np.prod(theta) + np.cumprod(theta) @ w

    points = [[0.0, 2, 3, 4], [1.0, 0, 0, 2], [0.0, 0, 0, 0], np.r_[np.linspace(0.8, 1.2, 36), 0.0]]
    check(f, np.ones(4), np.ones(4), trials=[(point, np.cos(np.arange(len(point)))) for point in points])


def test_distances_between_points_that_stay_together():
    def f(theta, X):
        r = distance.cdist(X / theta, X / theta)
        return np.sum((1 + r) * np.exp(-r))

    check(f, [0.7, 1.3], np.array([[0.0, 1], [2, 0.5], [0, 1]]))


def test_no_finite_hessian_where_points_cross():
    def f(theta):
        r = np.linalg.norm(theta)
        return (1 + r) * np.exp(-r)

    for name in NUMPY_BUILDS:
        _, gradient, hessian = build(f, np.ones(2), build=name).value_gradient_hessian(np.zeros(2))
        assert not gradient.any() and not np.isfinite(hessian).all()


COPIES = "np.tile(z, 1), np.repeat(z, 1), np.roll(z, 0), np.pad(z, 0), np.hstack([z]), np.r_[z], np.kron([1.0], z), "
COPIES += "np.take(z[None], 0, 0), np.clip(z, None, np.inf), np.sort(z), np.meshgrid(z)[0], np.block([z])"
VIEWS = "np.flip(z), np.atleast_2d(z)[0], np.squeeze(z[None]), np.split(z, 1)[0], np.diff(z, 0)"


@pytest.mark.parametrize("results", [COPIES, VIEWS], ids=["copies", "views"])
def test_sharing_of_memory(results):
    f = define(f"""
def f(theta):
    z = theta * 1.0
    for k, result in enumerate(({results})):
        result[0] += k + 1
    return z @ z
""")
    assert value_on_tape(f, (THETA,), (THETA,)) == pytest.approx(f(THETA))


@pytest.mark.parametrize(
    "call",
    [
        "np.median(z)", "np.quantile(z, 0.1)", "np.nanmax(z[1:2])", "np.nanvar(z, ddof=2)", "np.sort(z)[-1]",
        "np.interp(z[1], [0, 1], z[::2])", "np.interp(0, [0, 1], z[:2])", "np.convolve(z, z)[0]", "np.clip(z, 0, 1)[1]",
        "np.searchsorted(np.sort(z), np.nan) * z[0]", "np.nanmedian(z[1:2])", "np.var(z[:0])", "np.heaviside(z[1], 0)",
    ],
)  # fmt: skip
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_missing_values(call):
    f, point = define(f"def f(z):\n    return {call}"), np.array([0.5, np.nan, 2.0])
    np.testing.assert_allclose(value_on_tape(f, (THETA,), (point,)), f(point))


def test_pandas_skips_missing_values():
    def f(theta, series):
        z = theta[0] * series + theta[1]
        return np.var(z) + np.std(z, ddof=1) + np.prod(z) + np.sum(np.cumprod(z)) + np.sum(np.round(z))

    check(f, [0.7, 0.2], pd.Series([1.0, np.nan, 3.0, 2.5]))


def test_lists_and_series_among_the_operands():
    f = define("""
def f(theta, s, items):
    z = theta[0] * s.to_numpy()
    parts = [np.column_stack([s, z]), np.vstack([items, z]).T, np.c_[s, z], np.r_[items, z].reshape(-1, 2)]
    parts.append(np.block([[s, theta[1]], [z, 1]])[:, 1:].T)
    columns = np.select([s > 1], [z], s) + np.repeat(z, [1, 0, 2]) + np.interp(s, items, z) + np.hstack([s, z])[2:5]
    return np.sum(np.sin(sum(parts))) + np.average(columns, weights=s) + np.take(z, np.argsort(items))[0]
""")
    arguments = THETA, pd.Series([1.0, 3.0, 2.5]), [0.5, 2, 4]
    assert value_on_tape(f, arguments, arguments) == pytest.approx(f(*arguments))


def test_vectorize_objects():
    f = define("""
@np.vectorize
def huber(r, k):
    return 0.5 * r**2 if abs(r) < k else k * (abs(r) - 0.5 * k)

def f(theta, u):
    return huber(u - theta[0], theta[1]).sum()
""")
    check_module(build(f, [0.1, 0.9], EXAMPLE[0], build="reverse/numpy"), f, [0.2, 0.8], OTHER[0])


@pytest.mark.parametrize(
    "call",
    [
        "np.pad(z, 1, 'mean')", "np.quantile(z, 0.5, method='hazen')", "np.var(z, where=z > 0)", "np.r_['1,2', z, z]",
        "np.interp(z, z, z, period=1)", "distance.pdist(z[:, None], 'canberra')",
        "np.vectorize(lambda t: max(t, 0))(z)", "np.vectorize(lambda t: t if t > 0 else 0)(z)",
    ],
)  # fmt: skip
def test_refusals(call):
    with pytest.raises(AdgenError):
        build(define(f"def f(z):\n    return np.sum({call})"), THETA, build="reverse/numpy")

"""scipy.stats against SciPy's own values, their differences, and mpmath in the far tails."""

import itertools

import mpmath as mp
import numpy as np
import pytest
from references import check_against_mpmath, traced_value
from scipy import stats
from support import NUMPY_BUILDS, build, check

from adgen.errors import AdgenError

INF, NAN = np.inf, np.nan
CONTINUOUS = {
    "norm": (), "t": (4.0,), "cauchy": (), "logistic": (), "laplace": (), "gennorm": (1.6,), "skewnorm": (2.5,),
    "vonmises": (1.7,), "truncnorm": (-0.4, 1.8), "uniform": (), "expon": (), "gamma": (2.0,), "invgamma": (3.2,),
    "chi2": (3.0,), "beta": (2.0, 3.0), "f": (5.0, 7.0), "lognorm": (0.7,), "invgauss": (0.8,), "halfnorm": (),
    "halfcauchy": (), "weibull_min": (1.4,), "rayleigh": (), "lomax": (2.6,), "pareto": (2.7,), "fisk": (3.1,),
    "genpareto": (0.0,), "genextreme": (0.0,), "gumbel_r": (), "gumbel_l": (),
}  # fmt: skip
# The number of trials, where there is one, and then the real parameters.
DISCRETE = {
    "bernoulli": ((), (0.3,)), "binom": ((7,), (0.3,)), "poisson": ((), (2.4,)), "nbinom": ((), (3.0, 0.4)),
    "geom": ((), (0.3,)), "betabinom": ((7,), (1.5, 2.5)),
}  # fmt: skip
TAILS, QUANTILES, MOMENTS = ("cdf", "logcdf", "sf", "logsf"), ("ppf", "isf"), ("mean", "var", "std")
MISSING = {
    "vonmises": TAILS + QUANTILES + MOMENTS, "betabinom": TAILS, "halfcauchy": MOMENTS, "genextreme": MOMENTS,
    **dict.fromkeys(("gennorm", "skewnorm", "truncnorm", "f", "invgauss"), QUANTILES),
}  # fmt: skip


def methods_of(name, *names):
    return tuple(getattr(getattr(stats, name), method) for method in names if method not in MISSING.get(name, ()))


def assert_same_values(method, *columns):
    """On every combination of the entries, which all count as parameters."""
    table = np.array(list(itertools.product(*columns))).T
    count = len(columns)

    def values(table):
        return method(*[table[k] for k in range(count)])

    with np.errstate(all="ignore"):
        want = method(*table)
        if method.__name__ == "logcdf":
            # Right of the support, SciPy's discrete logcdf overlooks invalid parameters.
            want[np.isnan(method.__self__.cdf(*table))] = NAN
    got = traced_value(values, table)
    wrong = ~np.isclose(got, want, rtol=1e-9, atol=1e-14, equal_nan=True)
    assert not wrong.any(), f"{method.__name__}{table.T[wrong][:6]}: {got[wrong][:6]}, not {want[wrong][:6]}"


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", CONTINUOUS)
def test_continuous_values_at_the_edges(name):
    shapes = [(shape, 1.0, 0.0, -0.5) for shape in CONTINUOUS[name]]
    for method in methods_of(name, "pdf", "logpdf", *TAILS):
        ends = (-INF, INF) if method.__name__ in TAILS else ()
        assert_same_values(method, (-1.0, 0.5, 0.9, 2.5, 4.0, NAN, *ends), *shapes, [0.5], (2.0, 0.0, -1.0))
    for method in methods_of(name, *QUANTILES):
        assert_same_values(method, (-0.1, 0.0, 0.2, 0.5, 1.0, 1.1), *shapes, [0.5], (2.0, -1.0))
    for method in methods_of(name, *MOMENTS):
        assert_same_values(method, *shapes, [0.5], (2.0, -1.0))


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", DISCRETE)
def test_discrete_values_at_the_edges(name):
    trials, shapes = DISCRETE[name]
    columns = [*((n, 0, 2.5) for n in trials), *((shape, 1.0, 0.0, -0.5) for shape in shapes)]
    for method in methods_of(name, "pmf", "logpmf", *TAILS):
        assert_same_values(method, (0.0, 1.0, 2.0, 2.5, 5.0, 8.0, 9.0, NAN), *columns, [1.0])
    for method in methods_of(name, *MOMENTS):
        assert_same_values(method, *columns, [1.0])


def continuous_objective(name):
    densities, tails = methods_of(name, "pdf", "logpdf"), methods_of(name, *TAILS)
    quantiles, count = methods_of(name, *QUANTILES), len(CONTINUOUS[name]) + 2

    def objective(theta, x, ends):
        parameters = [theta[k] for k in range(count)]
        total = sum(np.sum(method(x, *parameters)) for method in densities)
        for k, method in enumerate(tails):
            total += (k + 1) * np.sum(method(ends if k % 2 == 0 else x, *parameters))
        return total + sum((k + 1) * method(0.3, *parameters) for k, method in enumerate(quantiles))

    x = np.array([0.5, 1.1, 1.9]) + 2 * (name == "pareto")
    return objective, [*CONTINUOUS[name], 0.1, 2.1], x, np.array([-INF, -1.0, *x, INF])


def discrete_objective(name):
    methods, (trials, shapes) = methods_of(name, "pmf", "logpmf", *TAILS), DISCRETE[name]
    count = len(shapes)

    def objective(theta, k):
        parameters = [theta[i] for i in range(count)]
        return sum((i + 1) * np.sum(method(k, *trials, *parameters)) for i, method in enumerate(methods))

    return objective, shapes, np.array([0] if name == "bernoulli" else [1, 2, 5])


# The derivatives follow from the formulas that are checked above; these have limits, infinite ends or many branches.
@pytest.mark.parametrize("name", ["norm", "truncnorm", "skewnorm", "genpareto", "weibull_min", "nbinom"])
def test_derivatives(name):
    case = continuous_objective(name) if name in CONTINUOUS else discrete_objective(name)
    check(*case, builds=["reverse/numpy"])


FAR_TAILS = {
    "norm": (lambda t: stats.norm.logcdf(-90.0, t[0], t[1]), lambda m, s: mp.log(mp.ncdf(-90, m, s)), [0.3, 1.2]),
    "gamma": (
        lambda t: stats.gamma.logsf(400.0, t[0], scale=t[1]),
        lambda a, s: mp.log(mp.gammainc(a, 400 / s, regularized=True)), [3.0, 0.9],
    ),
    "t": (
        lambda t: stats.t.logsf(1e6, t[0], scale=t[1]),
        lambda v, s: mp.log(mp.betainc(v / 2, 0.5, 0, v / (v + (1e6 / s) ** 2), regularized=True) / 2), [6.0, 0.9],
    ),
    "gumbel": (
        lambda t: stats.gumbel_l.logcdf(-900.0, t[0], t[1]),
        lambda m, s: mp.log(-mp.expm1(-mp.exp((-900 - m) / s))), [0.3, 1.1],
    ),
    "truncnorm": (
        lambda t: stats.truncnorm.logpdf(41.0, t[0], INF, scale=t[1]),
        lambda a, s: mp.log(mp.npdf(41, 0, s) / mp.ncdf(-a)), [40.0, 1.0],
    ),
    "invgauss": (
        lambda t: stats.invgauss.logsf(t[1], t[0]),
        lambda m, x: mp.log(mp.ncdf((1 - x / m) / x**0.5) - mp.exp(2 / m) * mp.ncdf(-(1 + x / m) / x**0.5)),
        [0.5, 600.0],
    ),
    "genextreme": (
        lambda t: stats.genextreme.logpdf(t[1], t[0]),
        lambda c, z: (1 / c - 1) * mp.log1p(-c * z) - mp.exp(mp.log1p(-c * z) / c), [1e-9, 1.5],
    ),
    "poisson at 0": (lambda t: stats.poisson.cdf(1, t[0]) + t[0], lambda m: (1 + m) * mp.exp(-m) + m, [0.0]),
    "binom at 0": (
        lambda t: np.sum(stats.binom.pmf(np.arange(5), 6, t[0]) * np.arange(2, 7) ** 2),
        lambda p: sum((k + 2) ** 2 * mp.binomial(6, k) * p**k * (1 - p) ** (6 - k) for k in range(5)), [0.0],
    ),
}  # fmt: skip


@pytest.mark.parametrize("name", FAR_TAILS)
def test_far_tails(name):
    check_against_mpmath(*FAR_TAILS[name], builds=["reverse/numpy"])


def test_the_thin_tail_of_the_skew_normal():
    points = np.array([-0.8, -3.0, -9.0])
    got = traced_value(lambda t: stats.skewnorm.logcdf(points, t), np.array(3.0))
    with mp.workdps(30):
        near = [[z - 4.0**k / 100 for k in range(6, -3, -1)] + [z] for z in points]
        scales = [mp.npdf(z) * mp.ncdf(3 * z) for z in points]
        areas = [s * mp.quad(lambda z, s=s: mp.npdf(z) * mp.ncdf(3 * z) / s, at) for at, s in zip(near, scales)]
        want = [mp.log(2 * area) for area in areas]
    np.testing.assert_allclose(got, np.array(want, dtype=float), rtol=1e-12)


PRIOR, JOINT = stats.gamma(2.0, scale=1.5), stats.multivariate_normal([0.1, 0.2], [[2.0, 0.3], [0.3, 1.0]])


def frozen(theta, y):
    errors = stats.t(df=theta[0] + 3, loc=theta[1])
    start = stats.norm(0, 2).interval(0.9)[1] + stats.poisson(3).ppf(0.5) + stats.t.logpdf(theta[0], INF)
    counts = stats.poisson(theta[0]).logpmf(k=2) + stats.norm.logpdf(x=[1, 2], loc=[theta[0], 1.0]).sum()
    return start + counts + errors.logpdf(y).sum() + errors.std() + PRIOR.logpdf(theta[0]) + JOINT.logpdf(theta)


def multivariate(theta, Y, counts):
    cov = np.array([[theta[0], 99.0 * theta[1]], [theta[1], 2.0]])  # only the lower triangle is read
    shares = np.exp(theta) / np.sum(np.exp(theta))
    normal = stats.multivariate_normal
    total = normal.logpdf(Y, theta[1:], cov).sum() + normal(theta[:2], theta[0]).pdf(Y[0])
    total += normal.logpdf(Y[:, 0], theta[1], theta[0]).sum() + normal.logpdf(Y, theta[:2], shares[:2]).sum()
    total += normal.logpdf(Y[1], cov=cov, allow_singular=True)
    total += stats.multivariate_t.logpdf(Y, theta[:2], cov, df=4 * theta[2]).sum()
    total += stats.multivariate_t(theta[:2], cov, df=3).pdf(Y[2])
    total += stats.dirichlet.logpdf(shares, 3 * theta) + stats.dirichlet(theta).pdf([0.2, 0.3])
    return total + stats.multinomial.logpmf(counts, 6, shares).sum() + stats.multinomial(6, shares).pmf(counts[0])


def test_frozen():
    check(frozen, [1.2, 0.4], np.array([0.3, -1.0, 2.0]), builds=["forward/numpy"])


def test_multivariate():
    data = np.cos(np.arange(8.0)).reshape(4, 2), np.array([[1, 2, 3], [6, 0, 0]])
    check(multivariate, [1.2, 0.4, 0.9], *data, builds=["forward/numpy"])


def test_a_covariance_that_scipy_treats_as_singular_raises():
    def objective(theta):
        return stats.multivariate_normal.logpdf(theta, cov=np.diag(theta), allow_singular=True)

    with pytest.raises(NotImplementedError, match="singular"):
        build(objective, np.ones(2), build=NUMPY_BUILDS[0]).value(np.array([1.0, 1e-12]))


@pytest.mark.parametrize(
    "objective",
    [
        lambda t: stats.vonmises.cdf(0.3, t[0]),
        lambda t: stats.norm(t[0]).entropy() + stats.gamma(t[0]).entropy(),
        lambda t: stats.multivariate_normal(t).cdf(t),
        lambda t: stats.levy.logpdf(3.0, t[0]),
    ],
)
def test_refusals(objective):
    with pytest.raises(AdgenError):
        build(objective, np.ones(2), build=NUMPY_BUILDS[0])

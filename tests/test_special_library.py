"""scipy.special against SciPy's own values, their differences, and mpmath."""

import itertools

import mpmath as mp
import numpy as np
import pytest
from references import check_against_mpmath, traced_value
from scipy import special
from support import NUMPY_BUILDS, assert_close, build, check, in_c

from adgen.errors import AdgenError

INF, NAN = np.inf, np.nan
UNARY = (
    "log1p expm1 cbrt exp2 exp10 exprel exp1 expi gamma loggamma rgamma digamma factorial erf erfc erfinv erfcinv erfi "
    "dawsn ndtr ndtri softplus entr i0 i1 i0e i1e k0 k1 k0e k1e j0 j1 y0 y1"
).split()
BINARY = (
    "beta binom comb poch rel_entr kl_div huber pseudo_huber boxcox boxcox1p inv_boxcox inv_boxcox1p owens_t gammainc "
    "gammaincc gammaincinv gammainccinv chdtr chdtrc stdtr stdtrit kv kve iv ive"
).split()
TERNARY = "betainc betaincc betaincinv betainccinv".split()
GROUPS = {"unary": (UNARY, [0.6]), "binary": (BINARY, [1.7, 0.6]), "ternary": (TERNARY, [2.0, 3.0, 0.6])}


def applied(names, count):
    functions = tuple(getattr(special, name) for name in names)

    def values(theta):
        operands = [theta[k] for k in range(count)]
        return np.array([function(*operands) for function in functions])

    return values


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", [*UNARY, *BINARY, "pdtr", "pdtrc"])
def test_values_at_the_edges(name):
    count = 1 if name in UNARY else 2
    table = np.array(list(itertools.product((-2.0, -1.0, -0.3, 0.0, 0.4, 1.0, 3.0, NAN), repeat=count))).T
    got, want = traced_value(applied([name], count), table)[0], getattr(special, name)(*table)
    wrong = ~np.isclose(got, want, rtol=1e-12, atol=1e-15, equal_nan=True)
    wrong &= ~(np.isnan(table).any(axis=0) & np.isnan(got))  # SciPy now and then overlooks a NaN
    assert not wrong.any(), f"at {table.T[wrong]}: {got[wrong]}, not {want[wrong]}"


@pytest.mark.parametrize("group", GROUPS)
def test_derivatives(group):
    names, point = GROUPS[group]
    for start in range(0, len(names), 18):
        check(applied(names[start : start + 18], len(point)), point, builds=["forward/numpy"])


def smooth_through_zeros(theta):
    weights = np.sum(special.binom(theta[0], np.arange(5))) + special.rgamma(theta[0] - 2)
    transforms = special.boxcox(2.5, theta[1]) + special.inv_boxcox(0.7, theta[1]) + special.exprel(theta[1])
    bessel = special.i1(theta[1]) + special.j1(theta[1]) + special.stdtr(3 * theta[0], theta[1])
    probit = np.sum(special.ndtr(np.array([-INF, 0.3, INF]) - theta[0]) + special.erf(INF * np.ones(3) - theta[0]))
    others = special.multigammaln(theta[0] + 2, 3) + special.pdtr(2.5, theta[0]) + special.ndtri_exp(-theta[0])
    return weights + transforms + bessel + probit + others


def test_removable_singularities():
    check(smooth_through_zeros, [1.0, 0.0], builds=["reverse/numpy"])


def sums_of_exponentials(theta, weights):
    logs = np.log(weights) + theta**2
    table = np.outer(theta, np.arange(3.0))
    total = special.logsumexp(logs) + np.sum(special.softmax(logs) ** 2) + special.log_softmax(table, axis=1)[1, 2]
    total += np.sum(special.logsumexp(table, axis=0, b=weights[:, np.newaxis], keepdims=True))
    total += special.logsumexp(table[1], b=theta)  # the slope in a weight of 0 is not 0
    total += special.logsumexp(np.array([1.0, 2000.0, 3.0]) * theta[1], b=[theta[2], 0.0, 1.0])
    total += special.logsumexp(np.log(weights * theta[1]))  # a term of -inf whose own slope is NaN
    size, sign = special.logsumexp(theta, b=[1.0, -3.0, 0.5], return_sign=True)
    return total + sign * size


def test_sums_of_exponentials():
    check(sums_of_exponentials, [0.0, 0.7, 1.3], np.array([0.5, 0.0, 0.5]))


def mp_stdtr(df, t):
    return mp.betainc(df / 2, 0.5, 0, df / (df + t**2), regularized=True) / 2


# Integer shapes end the continued fractions early; the others lie on each side of a switch, or far out.
SHAPES = {
    "gammainc": (lambda a, x: mp.gammainc(a, 0, x, regularized=True), [2.0, 5.9], [0.01, 1e-5], [300.0, 100.0]),
    "gammaincc": (lambda a, x: mp.gammainc(a, x, regularized=True), [2.0, 6.1], [1.0, 300.0], [2000.0, 2010.0]),
    "betainc": (
        lambda a, b, x: mp.betainc(a, b, 0, x, regularized=True),
        [2.0, 1.0, 0.3], [1.0, 3.0, 0.8], [0.05, 0.1, 0.5], [200.0, 300.0, 0.1],
    ),
    "stdtr": (mp_stdtr, [1.0, -0.01], [4.0, -50.0], [300.0, -2.0]),
    "kv": (mp.besselk, [0.5, 1e-6], [1.5, 2.0], [-0.3, 200.0], [25.5, 3.0]),
    "ive": (lambda v, x: mp.besseli(v, x) * mp.exp(-x), [-0.6, 0.01], [2.0, 3.0], [7.5, 900.0]),
}  # fmt: skip


@pytest.mark.parametrize("name", SHAPES)
def test_derivatives_in_shapes(name):
    function, count = getattr(special, name), len(SHAPES[name][1])

    def objective(theta):
        return function(*[theta[k] for k in range(count)])

    check_against_mpmath(objective, *SHAPES[name], builds=["reverse/numpy"])


def with_kernels_of_their_own(theta):
    a, b, x = theta
    total = special.gammainc(a, 9 * x) + special.betainc(a, b, x) + special.stdtr(b, x) + special.kv(a, x)
    return total + special.ive(a, 9 * x) + special.boxcox(b, x) + special.inv_boxcox(x, a - 2)


def test_the_c_twins():
    plain, fast = (build(with_kernels_of_their_own, np.full(3, 0.5), build=f"forward/{end}") for end in ("numpy", "c"))
    for theta in np.array([[2.0, 3.0, 0.8], [0.7, 1.3, 0.9], [2.0, 3.0, 0.1]]):
        for got, want in zip(in_c(fast, "value_gradient_hessian", theta), plain.value_gradient_hessian(theta)):
            assert_close(got, want, 1e-12, f"at {theta}")


@pytest.mark.parametrize(
    "objective",
    [lambda t: special.jv(t[0], 2.0), lambda t: special.comb(t[0], 2, repetition=True), lambda t: special.zeta(t[0])],
)
def test_refusals(objective):
    with pytest.raises(AdgenError):
        build(objective, np.full(1, 3.0), build=NUMPY_BUILDS[0])

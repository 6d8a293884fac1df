"""Densities of the multivariate distributions of scipy.stats."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special, stats

from adgen.tape import literal
from adgen.tracing import arrays
from adgen.tracing.context import tracer
from adgen.tracing.library import composite, native, stands_in
from adgen.tracing.library.distributions import real
from adgen.tracing.library.intrinsics import (
    constant,
    is_constant,
    is_varied,
    operation,
    unsupported,
    without_derivative,
)


@native()
def _in_example(condition: Any) -> Any:
    """For a choice between ranks. The caller checks at run time that it was right."""
    return literal(bool(tracer().examples.any_of(arrays.value_of(condition))))


def _squeezed(result: Any) -> Any:
    for axis in range(np.ndim(result) - 1, -1, -1):
        if is_constant(result.shape[axis]) and result.shape[axis] == 1:
            result = np.sum(result, axis)
    return result


def _points(x: Any, order: Any) -> Any:
    """With the coordinates along the last axis. In one dimension a vector is many points."""
    if x.ndim == 1 and _in_example(order == 1 and len(x) != 1):
        if order != 1:
            raise ValueError("this module was generated for a distribution in one dimension")
        return x[:, np.newaxis]
    if x.ndim == 1 and order == 1 and len(x) != 1:
        raise ValueError("this module was generated for a distribution in several dimensions")
    return x


def _require_full_rank(spectrum: Any) -> None:
    # At this ratio SciPy drops an eigenvalue, and gives a density on a subspace.
    if np.min(spectrum) <= 2.220446049250313e-10 * np.max(spectrum):
        raise NotImplementedError("adgen has no density for a covariance that is singular or nearly so")


def _distances(x: Any, mean: Any, cov: Any, allow_singular: Any) -> tuple[Any, Any, Any]:
    """The squared Mahalanobis distances, half the log-determinant, and the dimension."""
    cov = real(1.0 if cov is None else cov)
    if cov.ndim > 2 or np.ndim(0.0 if mean is None else mean) > 1:
        unsupported("a mean of more than one dimension, or a covariance of more than two")
    centre = np.zeros(len(cov) if cov.ndim == 2 else 1) if mean is None else np.reshape(real(mean), -1)
    order = len(centre)
    if cov.ndim and len(cov) != order:
        raise ValueError("the mean and the covariance differ in size")
    residuals = _points(real(x), order) - centre
    if constant(allow_singular, "allow_singular"):
        _require_full_rank(np.linalg.eigvalsh(without_derivative(cov)) if cov.ndim == 2 else np.reshape(cov, -1))
    if cov.ndim < 2:
        if not np.all(cov > 0):
            raise np.linalg.LinAlgError("the variances must be positive")
        log_determinant = np.sum(np.log(cov)) if cov.ndim else order * np.log(cov)
        return np.sum(residuals**2 / cov, axis=-1), 0.5 * log_determinant, order
    factor = operation("cholesky", cov)  # of the lower triangle, which is the one that SciPy reads
    whitened = operation("solve_triangular", factor, residuals.T, lower=True)
    return np.sum(whitened**2, axis=0).T, np.sum(np.log(np.diagonal(factor))), order


@composite("scipy.stats.multivariate_normal.logpdf")
def normal_logpdf(x: Any, mean: Any = None, cov: Any = 1.0, allow_singular: Any = False) -> Any:
    distances, half_log_determinant, order = _distances(x, mean, cov, allow_singular)
    return _squeezed(-0.5 * distances - (half_log_determinant + 0.5 * order * np.log(2 * np.pi)))


def _t_logpdf(x: Any, loc: Any, shape: Any, df: Any, allow_singular: Any) -> Any:
    df = 1.0 if df is None else df
    if not df > 0:
        raise ValueError("df must be greater than zero")
    distances, half_log_determinant, order = _distances(x, loc, shape, allow_singular)
    if not is_varied(df) and df == np.inf:
        return _squeezed(-0.5 * distances - (half_log_determinant + 0.5 * order * np.log(2 * np.pi)))
    power = 0.5 * (df + order)
    log_factor = special.gammaln(power) - special.gammaln(0.5 * df) - 0.5 * order * np.log(np.pi * df)
    return _squeezed(log_factor - half_log_determinant - power * np.log1p(distances / df))


@composite("scipy.stats.multivariate_t.logpdf")
def t_logpdf(x: Any, loc: Any = None, shape: Any = 1.0, df: Any = 1.0) -> Any:
    return _t_logpdf(x, loc, shape, df, True)  # unfrozen, it always allows a singular matrix


@composite("scipy.stats.multivariate_t.pdf")
def t_pdf(x: Any, loc: Any = None, shape: Any = 1.0, df: Any = 1.0, allow_singular: Any = False) -> Any:
    return np.exp(_t_logpdf(x, loc, shape, df, allow_singular))


@composite("scipy.stats.dirichlet.logpdf")
def dirichlet_logpdf(x: Any, alpha: Any) -> Any:
    x, alpha = real(x), real(alpha)
    if alpha.ndim != 1 or x.ndim > 2:
        unsupported("a Dirichlet density with arguments of these dimensions")
    if _in_example(len(x) + 1 == len(alpha)):
        x = np.concatenate([x, 1 - np.sum(x, axis=0, keepdims=True)])
    if len(x) != len(alpha):
        raise ValueError("x must have an entry for each alpha, or leave out the last as the example did")
    points = x.T
    if np.any(alpha <= 0) or np.any((points < 0) | (points > 1) | ((points == 0) & (alpha < 1))):
        raise ValueError("alpha must be positive, and x between 0 and 1")
    if np.any(np.abs(np.sum(x, axis=0) - 1) > 1e-9):
        raise ValueError("x must lie on the simplex")
    log_beta = np.sum(special.gammaln(alpha)) - special.gammaln(np.sum(alpha))
    return _squeezed(np.sum(special.xlogy(alpha - 1, points), axis=-1) - log_beta)


@composite("scipy.stats.multinomial.logpmf")
def multinomial_logpmf(x: Any, n: Any, p: Any) -> Any:
    x, n, p = real(x), np.trunc(real(n)), real(p)
    if x.shape[-1] != p.shape[-1]:
        raise ValueError("x and p differ in size")
    # SciPy replaces the last probability by what the others leave. A small one that agrees is more exact as it is.
    rest, last = 1 - np.sum(p[..., :-1], axis=-1, keepdims=True), p[..., -1:]
    last = np.where((np.abs(rest - last) <= 2.220446049250313e-15) & (last < 1e-4), last, rest)
    p = np.concatenate([p[..., :-1], last], axis=-1)
    log_mass = special.gammaln(n + 1) + np.sum(special.xlogy(x, p) - special.gammaln(x + 1), axis=-1)
    is_outside = np.any((x < 0) | (x != np.floor(x)), axis=-1) | (np.sum(x, axis=-1) != n)
    return np.where((n < 0) | np.any((p < 0) | (p > 1), axis=-1), np.nan, np.where(is_outside, -np.inf, log_mass))


def _exponential_of(logarithm: Callable[..., Any]) -> Callable[..., Any]:
    def density(*args: Any, **kwds: Any) -> Any:
        log_density = logarithm(*args, **kwds)
        return np.where(log_density == -np.inf, 0.0, np.exp(log_density))

    return density


composite("scipy.stats.multivariate_normal.pdf")(_exponential_of(normal_logpdf))
composite("scipy.stats.dirichlet.pdf")(_exponential_of(dirichlet_logpdf))
composite("scipy.stats.multinomial.pmf")(_exponential_of(multinomial_logpmf))


class Frozen:
    """Each method calls the unfrozen one, so on data alone SciPy's own serves where adgen has none."""

    def __init__(self, dist: Any, *args: Any) -> None:
        self.dist, self.args = dist, args

    def logpdf(self, x: Any) -> Any:
        return self.dist.logpdf(x, *self.args)

    def pdf(self, x: Any) -> Any:
        return self.dist.pdf(x, *self.args)

    def logpmf(self, x: Any) -> Any:
        return self.dist.logpmf(x, *self.args)

    def pmf(self, x: Any) -> Any:
        return self.dist.pmf(x, *self.args)


class FrozenT(Frozen):
    def logpdf(self, x: Any) -> Any:
        return _t_logpdf(x, *self.args)


@composite("scipy.stats.multivariate_normal")
def frozen_normal(mean: Any = None, cov: Any = 1.0, allow_singular: Any = False) -> Frozen:
    return Frozen(stats.multivariate_normal, mean, cov, allow_singular)


@composite("scipy.stats.multivariate_t")
def frozen_t(loc: Any = None, shape: Any = 1.0, df: Any = 1.0, allow_singular: Any = False) -> Frozen:
    return FrozenT(stats.multivariate_t, loc, shape, df, allow_singular)


@composite("scipy.stats.dirichlet")
def frozen_dirichlet(alpha: Any) -> Frozen:
    return Frozen(stats.dirichlet, alpha)


@composite("scipy.stats.multinomial")
def frozen_multinomial(n: Any, p: Any) -> Frozen:
    return Frozen(stats.multinomial, n, p)


@stands_in
def _frozen_outside(thing: Any) -> Frozen | None:
    name = type(thing).__name__ if type(thing).__module__.startswith("scipy.stats") else None
    if name == "multivariate_normal_frozen":
        return frozen_normal(thing.mean, thing.cov, bool(thing.cov_object.rank < thing.dim))
    if name == "multivariate_t_frozen":
        return frozen_t(thing.loc, thing.shape, thing.df, bool(thing.shape_info.rank < thing.dim))
    if name == "dirichlet_frozen":
        return frozen_dirichlet(thing.alpha)
    return frozen_multinomial(thing.n, thing.p) if name == "multinomial_frozen" else None

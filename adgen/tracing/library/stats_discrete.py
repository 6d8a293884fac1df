"""Distributions of counts."""

from typing import Any

import numpy as np
from scipy import special

from adgen.tracing.library.distributions import Distribution, family, real


def _times_power(factor: Any, log_factor: Any, base: Any, log_base: Any, count: Any) -> tuple[Any, Any]:
    """factor * exp(log_factor) * base**count, in the same form.

    Two powers stay outside the exponential, so that the slope and the curvature are right at a base of 0.
    """
    factor = factor * np.where(count > 0, base, 1.0) * np.where(count > 1, base, 1.0)
    return factor, log_factor + np.where(count > 2, (count - 2) * log_base, 0.0)


def _product(factor: Any, log_factor: Any) -> Any:
    return np.where(log_factor == -np.inf, 0.0, factor * np.exp(log_factor))


def _log_choose(n: Any, k: Any) -> Any:
    return special.gammaln(n + 1) - (special.gammaln(k + 1) + special.gammaln(n - k + 1))


def _is_count(n: Any) -> Any:
    return (n >= 0) & (n == np.floor(n))


class Discrete(Distribution):
    def _support(self) -> tuple[Any, Any]:
        return 0.0, None

    def _standard(self, x: Any) -> Any:
        return np.floor(real(x) - self.loc) + np.where(self.valid, 0.0, np.nan)

    def _within(self, z: Any, inside: Any, below: float, above: float) -> Any:
        lower, upper = self._support()
        return np.where(z < lower, below, np.where(z == np.inf if upper is None else z >= upper, above, inside))

    def _on_support(self, k: Any, inside: Any, outside: float) -> Any:
        lower, upper = self._support()
        is_outside = (k < lower) | (k > np.floor(k)) | (False if upper is None else k > upper)
        return np.where(is_outside, outside, inside) + np.where(self.valid, 0.0, np.nan)

    def logpmf(self, k: Any) -> Any:
        k = real(k) - self.loc
        return self._on_support(k, self._logpmf(k), -np.inf)

    def pmf(self, k: Any) -> Any:
        k = real(k) - self.loc
        return self._on_support(k, self._pmf(k), 0.0)

    def _logpmf(self, k: Any) -> Any:
        raise NotImplementedError

    def _pmf(self, k: Any) -> Any:
        return np.exp(self._logpmf(k))


@family("poisson")
class Poisson(Discrete):
    def __init__(self, mu: Any, loc: Any = 0.0) -> None:
        self.mu = real(mu)
        self._place(loc, 1.0, self.mu >= 0)

    def _logpmf(self, k: Any) -> Any:
        return special.xlogy(k, self.mu) - special.gammaln(k + 1) - self.mu

    def _pmf(self, k: Any) -> Any:
        return _product(*_times_power(1.0, -special.gammaln(k + 1) - self.mu, self.mu, np.log(self.mu), k))

    def _cdf(self, z: Any) -> Any:
        return special.gammaincc(z + 1, self.mu)

    def _sf(self, z: Any) -> Any:
        return special.gammainc(z + 1, self.mu)

    def _mean(self) -> Any:
        return self.mu

    def _var(self) -> Any:
        return self.mu


@family("binom")
class Binomial(Discrete):
    def __init__(self, n: Any, p: Any, loc: Any = 0.0) -> None:
        self.n, self.p = real(n), real(p)
        self._place(loc, 1.0, _is_count(self.n) & (self.p >= 0) & (self.p <= 1))

    def _support(self) -> tuple[Any, Any]:
        return 0.0, self.n

    def _logpmf(self, k: Any) -> Any:
        return _log_choose(self.n, k) + special.xlogy(k, self.p) + special.xlog1py(self.n - k, -self.p)

    def _pmf(self, k: Any) -> Any:
        successes = _times_power(1.0, _log_choose(self.n, k), self.p, np.log(self.p), k)
        return _product(*_times_power(*successes, 1 - self.p, np.log1p(-self.p), self.n - k))

    def _cdf(self, z: Any) -> Any:
        return special.betaincc(z + 1, self.n - z, self.p)

    def _sf(self, z: Any) -> Any:
        return special.betainc(z + 1, self.n - z, self.p)

    def _mean(self) -> Any:
        return self.n * self.p

    def _var(self) -> Any:
        return self.n * self.p * (1 - self.p)


@family("bernoulli")
class Bernoulli(Binomial):
    def __init__(self, p: Any, loc: Any = 0.0) -> None:
        super().__init__(1.0, p, loc)

    def _logpmf(self, k: Any) -> Any:
        return np.log(self._pmf(k))

    def _pmf(self, k: Any) -> Any:
        return k * self.p + (1 - k) * (1 - self.p)

    def _cdf(self, z: Any) -> Any:
        return 1 - self._sf(z)

    def _sf(self, z: Any) -> Any:
        return self.p + z  # z is 0 or NaN here


@family("nbinom")
class NegativeBinomial(Discrete):
    def __init__(self, n: Any, p: Any, loc: Any = 0.0) -> None:
        self.n, self.p = real(n), real(p)
        self._place(loc, 1.0, (self.n > 0) & (self.p > 0) & (self.p <= 1))

    def _log_factor(self, k: Any) -> Any:
        n = self.n
        return special.gammaln(n + k) - special.gammaln(k + 1) - special.gammaln(n) + n * np.log(self.p)

    def _logpmf(self, k: Any) -> Any:
        return self._log_factor(k) + special.xlog1py(k, -self.p)

    def _pmf(self, k: Any) -> Any:
        return _product(*_times_power(1.0, self._log_factor(k), 1 - self.p, np.log1p(-self.p), k))

    def _cdf(self, z: Any) -> Any:
        return special.betainc(self.n, z + 1, self.p)

    def _sf(self, z: Any) -> Any:
        return special.betaincc(self.n, z + 1, self.p)

    def _mean(self) -> Any:
        return self.n * (1 - self.p) / self.p

    def _var(self) -> Any:
        return self._mean() / self.p


@family("geom")
class Geometric(Discrete):
    def __init__(self, p: Any, loc: Any = 0.0) -> None:
        self.p = real(p)
        self._place(loc, 1.0, (self.p > 0) & (self.p <= 1))

    def _support(self) -> tuple[Any, Any]:
        return 1.0, None

    def _logpmf(self, k: Any) -> Any:
        return special.xlog1py(k - 1, -self.p) + np.log(self.p)

    def _pmf(self, k: Any) -> Any:
        return np.where(np.isnan(k), np.nan, np.power(1 - self.p, k - 1) * self.p)

    def _logsf(self, z: Any) -> Any:
        return z * np.log1p(-self.p)

    def _sf(self, z: Any) -> Any:
        return _product(*_times_power(1.0, 0.0 * z, 1 - self.p, np.log1p(-self.p), z))

    def _cdf(self, z: Any) -> Any:
        return np.where(self.p < 0.5, -np.expm1(self._logsf(z)), 1 - self._sf(z))

    def _mean(self) -> Any:
        return 1 / self.p

    def _var(self) -> Any:
        return (1 - self.p) / self.p**2


@family("betabinom")
class BetaBinomial(Discrete):
    def __init__(self, n: Any, a: Any, b: Any, loc: Any = 0.0) -> None:
        self.n, self.a, self.b = real(n), real(a), real(b)
        self._place(loc, 1.0, _is_count(self.n) & (self.a > 0) & (self.b > 0))

    def _support(self) -> tuple[Any, Any]:
        return 0.0, self.n

    def _logpmf(self, k: Any) -> Any:
        n, a, b = self.n, self.a, self.b
        return _log_choose(n, k) + special.betaln(k + a, n - k + b) - special.betaln(a, b)

    def _mean(self) -> Any:
        return self.n * self.a / (self.a + self.b)

    def _var(self) -> Any:
        total = self.a + self.b
        return self._mean() * self.b * (total + self.n) / (total * (total + 1))

"""Distributions on the whole real line, and those cut from the normal."""

from typing import Any

import numpy as np
from scipy import special

from adgen.tracing.library.distributions import Continuous, exponent, family, real
from adgen.tracing.library.intrinsics import is_varied, operation


class Symmetric(Continuous):
    def _sf(self, z: Any) -> Any:
        return self._cdf(-z)

    def _logsf(self, z: Any) -> Any:
        return self._logcdf(-z)

    def _isf(self, q: Any) -> Any:
        return -self._ppf(q)

    def _mean(self) -> Any:
        return 0.0


def normal_logpdf(z: Any) -> Any:
    return -0.5 * z**2 - 0.5 * np.log(2 * np.pi)


@family("norm")
class Normal(Symmetric):
    def pdf(self, x: Any) -> Any:
        return operation("normal_density", self._standard(x)) / self.scale

    def _quantile(self, q: Any, z: Any, lowest: float) -> Any:
        return self.loc + self._checked_scale() * z

    def _logpdf(self, z: Any) -> Any:
        return normal_logpdf(z)

    def _cdf(self, z: Any) -> Any:
        return special.ndtr(z)

    def _logcdf(self, z: Any) -> Any:
        return special.log_ndtr(z)

    def _ppf(self, q: Any) -> Any:
        return special.ndtri(q)

    def _var(self) -> Any:
        return 1.0


@family("t")
class StudentT(Symmetric):
    def __init__(self, df: Any, loc: Any = 0.0, scale: Any = 1.0) -> None:
        # SciPy takes an infinite df for the normal distribution.
        self.df = real(df) if is_varied(df) else np.minimum(real(df), 1e30)
        self._place(loc, scale, self.df > 0)

    def _logpdf(self, z: Any) -> Any:
        df = self.df
        return np.log(special.poch(0.5 * df, 0.5) / np.sqrt(np.pi * df)) - 0.5 * (df + 1) * np.log1p(z**2 / df)

    def _cdf(self, z: Any) -> Any:
        return special.stdtr(self.df, z)

    def _ppf(self, q: Any) -> Any:
        return special.stdtrit(self.df, q)

    def _mean(self) -> Any:
        return np.where(self.df > 1, 0.0, np.inf)

    def _var(self) -> Any:
        return np.where(self.df > 2, self.df / (self.df - 2), np.where(self.df > 1, np.inf, np.nan))


@family("cauchy")
class Cauchy(Symmetric):
    def _logpdf(self, z: Any) -> Any:
        return -np.log(np.pi) - np.log1p(z**2)

    def _cdf(self, z: Any) -> Any:
        return np.arctan2(1.0, -z) / np.pi

    def _ppf(self, q: Any) -> Any:
        return np.where(q < 0.5, -1 / np.tan(np.pi * q), 1 / np.tan(np.pi * (1 - q)))

    def _mean(self) -> Any:
        return np.nan

    def _var(self) -> Any:
        return np.nan


@family("logistic")
class Logistic(Symmetric):
    def _logpdf(self, z: Any) -> Any:
        return 2 * special.log_expit(np.abs(z)) - np.abs(z)

    def _cdf(self, z: Any) -> Any:
        return special.expit(z)

    def _logcdf(self, z: Any) -> Any:
        return special.log_expit(z)

    def _ppf(self, q: Any) -> Any:
        return special.logit(q)

    def _var(self) -> Any:
        return np.pi**2 / 3


@family("laplace")
class Laplace(Symmetric):
    def _logpdf(self, z: Any) -> Any:
        return -np.abs(z) - np.log(2)

    def _cdf(self, z: Any) -> Any:
        tail = 0.5 * np.exp(np.where(z < 0, z, -z))
        return np.where(z < 0, tail, 1 - tail)

    def _logcdf(self, z: Any) -> Any:
        return np.where(z < 0, z - np.log(2), np.log1p(-0.5 * np.exp(-z)))

    def _ppf(self, q: Any) -> Any:
        return np.where(q < 0.5, np.log(2 * q), -np.log(2 * (1 - q)))

    def _var(self) -> Any:
        return 2.0


@family("gennorm")
class GeneralizedNormal(Symmetric):
    def __init__(self, beta: Any, loc: Any = 0.0, scale: Any = 1.0) -> None:
        self.beta = exponent(beta)
        self._place(loc, scale, self.beta > 0)

    def _logpdf(self, z: Any) -> Any:
        return np.log(0.5 * self.beta) - special.gammaln(1 / self.beta) - np.abs(z) ** self.beta

    def _cdf(self, z: Any) -> Any:
        size = np.where(z < 0, -z, z)
        power = size**self.beta
        # At the centre the chain rule gives inf * 0, so the first terms of the series stand in there.
        series = 0.5 - 0.5 * (size - size ** (self.beta + 1) / (self.beta + 1)) / special.gamma(1 + 1 / self.beta)
        tail = np.where(power < 1e-20, series, 0.5 * special.gammaincc(1 / self.beta, power))
        return np.where(z < 0, tail, 1 - tail)

    def _var(self) -> Any:
        return special.poch(1 / self.beta, 2 / self.beta)


@family("skewnorm")
class SkewNormal(Continuous):
    def __init__(self, a: Any, loc: Any = 0.0, scale: Any = 1.0) -> None:
        self.a = real(a)
        self._place(loc, scale, np.isfinite(self.a))

    def _logpdf(self, z: Any) -> Any:
        return np.log(2) + normal_logpdf(z) + special.log_ndtr(self.a * z)

    def _cdf(self, z: Any) -> Any:
        return operation("skew_ndtr", z, self.a)

    def _sf(self, z: Any) -> Any:
        return operation("skew_ndtr", -z, -self.a)

    def _mean(self) -> Any:
        return np.sqrt(2 / np.pi) * self.a / np.hypot(1.0, self.a)

    def _var(self) -> Any:
        return 1 - self._mean() ** 2


@family("vonmises")
class VonMises(Continuous):
    def __init__(self, kappa: Any, loc: Any = 0.0, scale: Any = 1.0) -> None:
        self.kappa = real(kappa)
        self._place(loc, scale, self.kappa >= 0)

    def _logpdf(self, z: Any) -> Any:
        return -2 * self.kappa * np.sin(0.5 * z) ** 2 - np.log(2 * np.pi * special.i0e(self.kappa))


def _log_mass(a: Any, b: Any) -> Any:
    """Of the standard normal between a and b, from the tail in which nothing cancels. Either may be infinite."""
    mirror = a > 0
    low, high = np.where(mirror, -b, a), np.where(mirror, -a, b)
    log_high = np.where(high == np.inf, 0.0, special.log_ndtr(high))
    return log_high + np.where(low == -np.inf, 0.0, np.log(-np.expm1(special.log_ndtr(low) - log_high)))


@family("truncnorm")
class TruncatedNormal(Continuous):
    def __init__(self, a: Any, b: Any, loc: Any = 0.0, scale: Any = 1.0) -> None:
        self.a, self.b = real(a), real(b)
        self._place(loc, scale, self.a < self.b)

    def _support(self) -> tuple[Any, Any]:
        return self.a, self.b

    def _logpdf(self, z: Any) -> Any:
        return normal_logpdf(z) - _log_mass(self.a, self.b)

    def _logcdf(self, z: Any) -> Any:
        return _log_mass(self.a, z) - _log_mass(self.a, self.b)

    def _logsf(self, z: Any) -> Any:
        return _log_mass(z, self.b) - _log_mass(self.a, self.b)

    def _cdf(self, z: Any) -> Any:
        return np.exp(self._logcdf(z))

    def _sf(self, z: Any) -> Any:
        return np.exp(self._logsf(z))

    def _across(self, power: int) -> Any:
        """z**power times the density, at a less at b."""
        at_a = np.where(np.isinf(self.a), 0.0, self.a**power * np.exp(self._logpdf(self.a)))
        return at_a - np.where(np.isinf(self.b), 0.0, self.b**power * np.exp(self._logpdf(self.b)))

    def _mean(self) -> Any:
        return self._across(0)

    def _var(self) -> Any:
        return 1 + self._across(1) - self._across(0) ** 2

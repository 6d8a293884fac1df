"""Distributions on the positive numbers or the unit interval: the gamma and beta families and their neighbours."""

from typing import Any

import numpy as np
from scipy import special

from adgen.tracing.library.distributions import Continuous, family, real
from adgen.tracing.library.intrinsics import operation
from adgen.tracing.library.stats_real import normal_logpdf


class Positive(Continuous):
    def _support(self) -> tuple[Any, Any]:
        return 0.0, None


class StrictlyPositive(Positive):
    def _outside(self, z: Any) -> Any:
        return z <= 0


@family("gamma")
class Gamma(Positive):
    def __init__(self, a: Any, loc: Any = 0.0, scale: Any = 1.0) -> None:
        self.a = real(a)
        self._place(loc, scale, self.a > 0)

    def _logpdf(self, z: Any) -> Any:
        return special.xlogy(self.a - 1, z) - z - special.gammaln(self.a)

    def _cdf(self, z: Any) -> Any:
        return special.gammainc(self.a, z)

    def _sf(self, z: Any) -> Any:
        return special.gammaincc(self.a, z)

    def _ppf(self, q: Any) -> Any:
        return special.gammaincinv(self.a, q)

    def _isf(self, q: Any) -> Any:
        return special.gammainccinv(self.a, q)

    def _mean(self) -> Any:
        return self.a

    def _var(self) -> Any:
        return self.a


@family("chi2")
class ChiSquared(Gamma):
    def __init__(self, df: Any, loc: Any = 0.0, scale: Any = 1.0) -> None:
        super().__init__(0.5 * real(df), loc, 2 * real(scale))


@family("invgamma")
class InverseGamma(StrictlyPositive):
    def __init__(self, a: Any, loc: Any = 0.0, scale: Any = 1.0) -> None:
        self.a = real(a)
        self._place(loc, scale, self.a > 0)

    def _logpdf(self, z: Any) -> Any:
        return -(self.a + 1) * np.log(z) - 1 / z - special.gammaln(self.a)

    def _cdf(self, z: Any) -> Any:
        return special.gammaincc(self.a, 1 / z)

    def _sf(self, z: Any) -> Any:
        return special.gammainc(self.a, 1 / z)

    def _ppf(self, q: Any) -> Any:
        return 1 / special.gammainccinv(self.a, q)

    def _isf(self, q: Any) -> Any:
        return 1 / special.gammaincinv(self.a, q)

    def _mean(self) -> Any:
        return np.where(self.a > 1, 1 / (self.a - 1), np.inf)

    def _var(self) -> Any:
        return np.where(self.a > 2, 1 / ((self.a - 1) ** 2 * (self.a - 2)), np.inf)


@family("beta")
class Beta(Continuous):
    def __init__(self, a: Any, b: Any, loc: Any = 0.0, scale: Any = 1.0) -> None:
        self.a, self.b = real(a), real(b)
        self._place(loc, scale, (self.a > 0) & (self.b > 0))

    def _support(self) -> tuple[Any, Any]:
        return 0.0, 1.0

    def _logpdf(self, z: Any) -> Any:
        return special.xlogy(self.a - 1, z) + special.xlog1py(self.b - 1, -z) - special.betaln(self.a, self.b)

    def _cdf(self, z: Any) -> Any:
        return special.betainc(self.a, self.b, z)

    def _sf(self, z: Any) -> Any:
        return special.betaincc(self.a, self.b, z)

    def _ppf(self, q: Any) -> Any:
        return special.betaincinv(self.a, self.b, q)

    def _isf(self, q: Any) -> Any:
        return special.betainccinv(self.a, self.b, q)

    def _mean(self) -> Any:
        return self.a / (self.a + self.b)

    def _var(self) -> Any:
        return self.a * self.b / ((self.a + self.b) ** 2 * (self.a + self.b + 1))


@family("f")
class F(Positive):
    def __init__(self, dfn: Any, dfd: Any, loc: Any = 0.0, scale: Any = 1.0) -> None:
        self.a, self.b = 0.5 * real(dfn), 0.5 * real(dfd)
        self._place(loc, scale, (self.a > 0) & (self.b > 0))

    def _logpdf(self, z: Any) -> Any:
        a, b = self.a, self.b
        return special.xlogy(a - 1, z) - (a + b) * np.log1p(a / b * z) + (a * np.log(a / b) - special.betaln(a, b))

    def _cdf(self, z: Any) -> Any:
        return special.betainc(self.a, self.b, self.a * z / (self.b + self.a * z))

    def _sf(self, z: Any) -> Any:
        return special.betainc(self.b, self.a, self.b / (self.b + self.a * z))

    def _mean(self) -> Any:
        return np.where(self.b > 1, self.b / (self.b - 1), np.inf)

    def _var(self) -> Any:
        a, b = self.a, self.b
        return np.where(b > 2, b**2 * (a + b - 1) / (a * (b - 1) ** 2 * (b - 2)), np.inf)


@family("uniform")
class Uniform(Continuous):
    def _support(self) -> tuple[Any, Any]:
        return 0.0, 1.0

    def _logpdf(self, z: Any) -> Any:
        return np.where(np.isnan(z), np.nan, 0.0)

    def _cdf(self, z: Any) -> Any:
        return z

    def _sf(self, z: Any) -> Any:
        return 1 - z

    def _ppf(self, q: Any) -> Any:
        return q

    def _isf(self, q: Any) -> Any:
        return 1 - q

    def _quantile(self, q: Any, z: Any, lowest: float) -> Any:
        return self.loc + self._checked_scale() * np.where((q >= 0) & (q <= 1), z, np.nan)

    def _mean(self) -> Any:
        return 0.5

    def _var(self) -> Any:
        return 1 / 12


@family("lognorm")
class LogNormal(StrictlyPositive):
    def __init__(self, s: Any, loc: Any = 0.0, scale: Any = 1.0) -> None:
        self.s = real(s)
        self._place(loc, scale, self.s > 0)

    def _logpdf(self, z: Any) -> Any:
        return normal_logpdf(np.log(z) / self.s) - np.log(z) - np.log(self.s)

    def _cdf(self, z: Any) -> Any:
        return special.ndtr(np.log(z) / self.s)

    def _sf(self, z: Any) -> Any:
        return special.ndtr(-np.log(z) / self.s)

    def _logcdf(self, z: Any) -> Any:
        return special.log_ndtr(np.log(z) / self.s)

    def _logsf(self, z: Any) -> Any:
        return special.log_ndtr(-np.log(z) / self.s)

    def _ppf(self, q: Any) -> Any:
        return np.exp(self.s * special.ndtri(q))

    def _isf(self, q: Any) -> Any:
        return np.exp(-self.s * special.ndtri(q))

    def _mean(self) -> Any:
        return np.exp(0.5 * self.s**2)

    def _var(self) -> Any:
        return np.exp(self.s**2) * np.expm1(self.s**2)


@family("invgauss")
class InverseGaussian(StrictlyPositive):
    def __init__(self, mu: Any, loc: Any = 0.0, scale: Any = 1.0) -> None:
        self.mu = real(mu)
        self._place(loc, scale, self.mu > 0)

    def _logpdf(self, z: Any) -> Any:
        return -0.5 * (z / self.mu - 1) ** 2 / z - 1.5 * np.log(z) - 0.5 * np.log(2 * np.pi)

    def _log_tail(self, z: Any, side: float) -> Any:
        """Below z for side = 1, above it for -1."""
        near, far = side * (z / self.mu - 1) / np.sqrt(z), (z / self.mu + 1) / np.sqrt(z)
        # exp(2 / mu) ndtr(-far) / ndtr(near), in which the exponentials cancel exactly.
        ratio = operation("mills", near) / operation("mills", -far)
        return special.log_ndtr(near) + np.log1p(side * ratio)

    def _logcdf(self, z: Any) -> Any:
        return self._log_tail(z, 1.0)

    def _logsf(self, z: Any) -> Any:
        return self._log_tail(z, -1.0)

    def _cdf(self, z: Any) -> Any:
        return np.exp(self._logcdf(z))

    def _sf(self, z: Any) -> Any:
        return np.exp(self._logsf(z))

    def _mean(self) -> Any:
        return self.mu

    def _var(self) -> Any:
        return self.mu**3


@family("halfnorm")
class HalfNormal(Positive):
    def _logpdf(self, z: Any) -> Any:
        return 0.5 * np.log(2 / np.pi) - 0.5 * z**2

    def _cdf(self, z: Any) -> Any:
        return special.erf(z / np.sqrt(2))

    def _sf(self, z: Any) -> Any:
        return 2 * special.ndtr(-z)

    def _logsf(self, z: Any) -> Any:
        return np.log(2) + special.log_ndtr(-z)

    def _ppf(self, q: Any) -> Any:
        return np.sqrt(2) * special.erfinv(q)

    def _isf(self, q: Any) -> Any:
        return -special.ndtri(0.5 * q)

    def _mean(self) -> Any:
        return np.sqrt(2 / np.pi)

    def _var(self) -> Any:
        return 1 - 2 / np.pi


@family("halfcauchy")
class HalfCauchy(Positive):
    def _logpdf(self, z: Any) -> Any:
        return np.log(2 / np.pi) - np.log1p(z**2)

    def _cdf(self, z: Any) -> Any:
        return 2 / np.pi * np.arctan(z)

    def _sf(self, z: Any) -> Any:
        return 2 / np.pi * np.arctan2(1.0, z)

    def _ppf(self, q: Any) -> Any:
        return np.tan(0.5 * np.pi * q)

    def _isf(self, q: Any) -> Any:
        return 1 / np.tan(0.5 * np.pi * q)

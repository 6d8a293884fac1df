"""Distributions of lifetimes and extremes, whose tails have closed forms."""

from typing import Any

import numpy as np
from scipy import special

from adgen.tracing.library.distributions import Continuous, exponent, family, real
from adgen.tracing.library.special import log1p_over
from adgen.tracing.library.stats_positive import Positive


def _log_complement(log_hazard: Any) -> Any:
    """log(1 - exp(-exp(log_hazard))), also where the exponential underflows or overflows."""
    hazard = np.exp(np.minimum(log_hazard, 700.0))
    return np.where(log_hazard < 0, log_hazard + np.log(special.exprel(-hazard)), np.log1p(-np.exp(-hazard)))


class Lifetime(Positive):
    """Given by `_logsf` and by `_reaching`, the point at which the cumulative hazard has a given size."""

    def _reaching(self, hazard: Any) -> Any:
        raise NotImplementedError

    def _sf(self, z: Any) -> Any:
        return np.exp(self._logsf(z))

    def _cdf(self, z: Any) -> Any:
        return -np.expm1(self._logsf(z))

    def _ppf(self, q: Any) -> Any:
        return self._reaching(-np.log1p(-q))

    def _isf(self, q: Any) -> Any:
        return self._reaching(-np.log(q))


@family("expon")
class Exponential(Lifetime):
    def _logpdf(self, z: Any) -> Any:
        return -z

    def _logsf(self, z: Any) -> Any:
        return -z

    def _reaching(self, hazard: Any) -> Any:
        return hazard

    def _mean(self) -> Any:
        return 1.0

    def _var(self) -> Any:
        return 1.0


@family("rayleigh")
class Rayleigh(Lifetime):
    def _outside(self, z: Any) -> Any:
        return z <= 0

    def _logpdf(self, z: Any) -> Any:
        return np.log(z) - 0.5 * z**2

    def _logsf(self, z: Any) -> Any:
        return -0.5 * z**2

    def _reaching(self, hazard: Any) -> Any:
        return np.sqrt(2 * hazard)

    def _mean(self) -> Any:
        return np.sqrt(np.pi / 2)

    def _var(self) -> Any:
        return 2 - np.pi / 2


class Shaped(Lifetime):
    def __init__(self, c: Any, loc: Any = 0.0, scale: Any = 1.0) -> None:
        self.c = real(c)
        self._place(loc, scale, self.c > 0)


@family("weibull_min")
class Weibull(Lifetime):
    def __init__(self, c: Any, loc: Any = 0.0, scale: Any = 1.0) -> None:
        self.c = exponent(c)
        self._place(loc, scale, self.c > 0)

    def _logpdf(self, z: Any) -> Any:
        return np.log(self.c) + special.xlogy(self.c - 1, z) - z**self.c

    def _logsf(self, z: Any) -> Any:
        return -(z**self.c)

    def _reaching(self, hazard: Any) -> Any:
        return hazard ** (1 / self.c)

    def _mean(self) -> Any:
        return special.gamma(1 + 1 / self.c)

    def _var(self) -> Any:
        return special.gamma(1 + 2 / self.c) - self._mean() ** 2


@family("lomax")
class Lomax(Shaped):
    def _logpdf(self, z: Any) -> Any:
        return np.log(self.c) - (self.c + 1) * np.log1p(z)

    def _logsf(self, z: Any) -> Any:
        return -self.c * np.log1p(z)

    def _reaching(self, hazard: Any) -> Any:
        return np.expm1(hazard / self.c)

    def _mean(self) -> Any:
        return np.where(self.c > 1, 1 / (self.c - 1), np.inf)

    def _var(self) -> Any:
        return np.where(self.c > 2, self.c / ((self.c - 1) ** 2 * (self.c - 2)), np.inf)


@family("pareto")
class Pareto(Lomax):
    def __init__(self, b: Any, loc: Any = 0.0, scale: Any = 1.0) -> None:
        super().__init__(b, loc, scale)

    def _support(self) -> tuple[Any, Any]:
        return 1.0, None

    def _logpdf(self, z: Any) -> Any:
        return np.log(self.c) - (self.c + 1) * np.log(z)

    def _logsf(self, z: Any) -> Any:
        return -self.c * np.log(z)

    def _reaching(self, hazard: Any) -> Any:
        return np.exp(hazard / self.c)

    def _mean(self) -> Any:
        return 1 + super()._mean()


@family("fisk")
class LogLogistic(Shaped):
    def _logpdf(self, z: Any) -> Any:
        return np.log(self.c) + special.xlogy(self.c - 1, z) + 2 * np.where(z == 0, 0.0, self._logsf(z))

    def _logsf(self, z: Any) -> Any:
        return special.log_expit(-self.c * np.log(z))

    def _logcdf(self, z: Any) -> Any:
        return special.log_expit(self.c * np.log(z))

    def _reaching(self, hazard: Any) -> Any:
        return np.expm1(hazard) ** (1 / self.c)

    def _mean(self) -> Any:
        return np.where(self.c > 1, np.pi / self.c / np.sin(np.pi / self.c), np.nan)

    def _var(self) -> Any:
        return np.where(self.c > 2, 2 * np.pi / self.c / np.sin(2 * np.pi / self.c) - self._mean() ** 2, np.nan)


@family("genpareto")
class GeneralizedPareto(Lifetime):
    def __init__(self, c: Any, loc: Any = 0.0, scale: Any = 1.0) -> None:
        self.c = real(c)
        self._place(loc, scale, np.isfinite(self.c))

    def _support(self) -> tuple[Any, Any]:
        return 0.0, np.where(self.c < 0, -1 / self.c, np.inf)

    def _logpdf(self, z: Any) -> Any:
        return np.where((self.c == -1) & (z == 1), 0.0, (1 + self.c) * self._logsf(z))

    def _logsf(self, z: Any) -> Any:
        return -log1p_over(self.c, z)

    def _reaching(self, hazard: Any) -> Any:
        return hazard * special.exprel(self.c * hazard)

    def _mean(self) -> Any:
        return np.where(self.c < 1, 1 / (1 - self.c), np.inf)

    def _var(self) -> Any:
        return np.where(self.c < 0.5, 1 / ((1 - self.c) ** 2 * (1 - 2 * self.c)), np.nan)


class Maximum(Continuous):
    """One for which `_reduced(z)` has Gumbel's distribution; `_restored` is the inverse."""

    def _reduced(self, z: Any) -> Any:
        return z

    def _restored(self, y: Any) -> Any:
        return y

    def _logcdf(self, z: Any) -> Any:
        return -np.exp(-self._reduced(z))

    def _cdf(self, z: Any) -> Any:
        return np.exp(-np.exp(np.minimum(-self._reduced(z), 700.0)))

    def _sf(self, z: Any) -> Any:
        return -np.expm1(-np.exp(np.minimum(-self._reduced(z), 700.0)))

    def _logsf(self, z: Any) -> Any:
        return _log_complement(-self._reduced(z))

    def _ppf(self, q: Any) -> Any:
        return self._restored(-np.log(-np.log(q)))

    def _isf(self, q: Any) -> Any:
        return self._restored(-np.log(-np.log1p(-q)))


@family("gumbel_r")
class Gumbel(Maximum):
    def _logpdf(self, z: Any) -> Any:
        return -z - np.exp(-z)

    def _mean(self) -> Any:
        return np.euler_gamma

    def _var(self) -> Any:
        return np.pi**2 / 6


@family("gumbel_l")
class LeftGumbel(Gumbel):
    def _logpdf(self, z: Any) -> Any:
        return super()._logpdf(-z)

    def _logcdf(self, z: Any) -> Any:
        return super()._logsf(-z)

    def _logsf(self, z: Any) -> Any:
        return super()._logcdf(-z)

    def _cdf(self, z: Any) -> Any:
        return super()._sf(-z)

    def _sf(self, z: Any) -> Any:
        return super()._cdf(-z)

    def _ppf(self, q: Any) -> Any:
        return -super()._isf(q)

    def _isf(self, q: Any) -> Any:
        return -super()._ppf(q)

    def _mean(self) -> Any:
        return -np.euler_gamma


@family("genextreme")
class GeneralizedExtreme(Maximum):
    def __init__(self, c: Any, loc: Any = 0.0, scale: Any = 1.0) -> None:
        self.c = real(c)
        self._place(loc, scale, np.isfinite(self.c))

    def _support(self) -> tuple[Any, Any]:
        return np.where(self.c < 0, 1 / self.c, -np.inf), np.where(self.c > 0, 1 / self.c, np.inf)

    def _reduced(self, z: Any) -> Any:
        return log1p_over(-self.c, z)

    def _restored(self, y: Any) -> Any:
        return y * special.exprel(-self.c * y)

    def _logpdf(self, z: Any) -> Any:
        y = self._reduced(z)
        return np.where(self.c * z == 1, np.where(self.c == 1, 0.0, -np.inf), (self.c - 1) * y - np.exp(-y))

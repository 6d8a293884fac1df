"""What the univariate distributions of scipy.stats share: location and scale, the support, and freezing.

A family is a class whose constructor has SciPy's signature. Its private methods are those of the standard form,
and need to be right only inside the support and for valid parameters.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from scipy import stats

from adgen.tracing.library import composite, stands_in
from adgen.tracing.library.intrinsics import unsupported

Family = TypeVar("Family", bound=type)
_REGISTERED: set[str] = set()


def real(x: Any) -> Any:
    return np.asarray(x, dtype=float)


def exponent(shape: Any) -> Any:
    """A shape that must be positive, or else NaN: a power of 0 would hide the NaN that marks invalid parameters."""
    return np.where(real(shape) > 0, real(shape), np.nan)


class Distribution:
    loc: Any
    scale: Any
    valid: Any

    def _place(self, loc: Any, scale: Any, valid: Any = True) -> None:
        self.loc, self.scale, self.valid = real(loc), real(scale), valid

    def _checked_scale(self) -> Any:
        """NaN for invalid parameters, which then spreads by itself: the test is not made for each observation."""
        return np.where(self.valid & (self.scale > 0), self.scale, np.nan)

    def _support(self) -> tuple[Any, Any]:
        """The ends of the standard form; None for an infinite one."""
        return None, None

    def _within(self, z: Any, inside: Any, below: float, above: float) -> Any:
        raise NotImplementedError

    def _standard(self, x: Any) -> Any:
        return (real(x) - self.loc) / self._checked_scale()

    def cdf(self, x: Any) -> Any:
        z = self._standard(x)
        return self._within(z, self._cdf(z), 0.0, 1.0)

    def sf(self, x: Any) -> Any:
        z = self._standard(x)
        return self._within(z, self._sf(z), 1.0, 0.0)

    def logcdf(self, x: Any) -> Any:
        z = self._standard(x)
        return self._within(z, self._logcdf(z), -np.inf, 0.0)

    def logsf(self, x: Any) -> Any:
        z = self._standard(x)
        return self._within(z, self._logsf(z), 0.0, -np.inf)

    def mean(self) -> Any:
        return self.loc + self._checked_scale() * self._mean()

    def var(self) -> Any:
        return self._checked_scale() ** 2 * self._var() + np.zeros_like(self.loc)

    def std(self) -> Any:
        return self._checked_scale() * np.sqrt(self._var()) + np.zeros_like(self.loc)

    def _cdf(self, z: Any) -> Any:
        return unsupported("the distribution function of this distribution")

    def _sf(self, z: Any) -> Any:
        return unsupported("the survival function of this distribution")

    def _logcdf(self, z: Any) -> Any:
        return np.log(self._cdf(z))

    def _logsf(self, z: Any) -> Any:
        return np.log(self._sf(z))

    def _mean(self) -> Any:
        return unsupported("the mean of this distribution")

    def _var(self) -> Any:
        return unsupported("the variance of this distribution")


class Continuous(Distribution):
    def __init__(self, loc: Any = 0.0, scale: Any = 1.0) -> None:
        self._place(loc, scale)

    def _outside(self, z: Any) -> Any:
        """Where the density is 0; not at NaN."""
        lower, upper = self._support()
        return (False if lower is None else z < lower) | (False if upper is None else z > upper)

    def _within(self, z: Any, inside: Any, below: float, above: float) -> Any:
        # An infinite z is set apart too: it marks an open interval in censored data, and its slopes are 0 * inf.
        lower, upper = self._support()
        if lower is None and upper is None:
            return np.where(np.isinf(z), np.where(z < 0, below, above), inside)
        is_above = z == np.inf if upper is None else z >= upper
        return np.where(z == -np.inf if lower is None else z <= lower, below, np.where(is_above, above, inside))

    def logpdf(self, x: Any) -> Any:
        # The logarithm of a scale that is not positive makes the NaN.
        z = (real(x) - self.loc) / self.scale
        return np.where(self._outside(z), -np.inf, self._logpdf(z)) - np.where(self.valid, np.log(self.scale), np.nan)

    def pdf(self, x: Any) -> Any:
        log_density = self.logpdf(x)
        return np.where(log_density == -np.inf, 0.0, np.exp(log_density))

    def _quantile(self, q: Any, z: Any, lowest: float) -> Any:
        lower, upper = self._support()
        z = np.where(q == 1 - lowest, np.inf if upper is None else upper, np.where((q > 0) & (q < 1), z, np.nan))
        return self.loc + self._checked_scale() * np.where(q == lowest, -np.inf if lower is None else lower, z)

    def ppf(self, q: Any) -> Any:
        return self._quantile(real(q), self._ppf(real(q)), 0.0)

    def isf(self, q: Any) -> Any:
        return self._quantile(real(q), self._isf(real(q)), 1.0)

    def median(self) -> Any:
        return self.ppf(0.5)

    def _logpdf(self, z: Any) -> Any:
        raise NotImplementedError

    def _ppf(self, q: Any) -> Any:
        return unsupported("the quantiles of this distribution")

    def _isf(self, q: Any) -> Any:
        return unsupported("the quantiles of this distribution")


class Frozen:
    """Each method calls the unfrozen one, so on data alone SciPy's own serves where adgen has none."""

    def __init__(self, dist: Any, args: tuple, kwds: dict[str, Any]) -> None:
        self.dist, self.args, self.kwds = dist, args, kwds

    def rvs(self, size: Any = None, random_state: Any = None) -> Any:
        return self.dist.rvs(*self.args, size=size, random_state=random_state, **self.kwds)

    def stats(self, moments: str = "mv") -> Any:
        return self.dist.stats(*self.args, moments=moments, **self.kwds)


_OF_POINTS = ("pdf", "logpdf", "pmf", "logpmf", "cdf", "logcdf", "sf", "logsf")
_OF_LEVELS = ("ppf", "isf")
_SUMMARIES = ("mean", "var", "std", "median")


def _frozen(name: str) -> Callable[..., Any]:
    def of_x(self: Frozen, x: Any) -> Any:
        return getattr(self.dist, name)(x, *self.args, **self.kwds)

    def of_k(self: Frozen, k: Any) -> Any:
        return of_x(self, k)

    def of_q(self: Frozen, q: Any) -> Any:
        return of_x(self, q)

    def summary(self: Frozen, *args: Any) -> Any:
        return getattr(self.dist, name)(*args, *self.args, **self.kwds)

    if name in _OF_POINTS:
        return of_k if name.endswith("pmf") else of_x
    return of_q if name in _OF_LEVELS else summary


for _name in (*_OF_POINTS, *_OF_LEVELS, *_SUMMARIES, "entropy", "interval", "moment", "support"):
    setattr(Frozen, _name, _frozen(_name))


def _unfrozen(kind: Any, name: str) -> Callable[..., Any]:
    def of_x(x: Any, *args: Any, **kwds: Any) -> Any:
        return getattr(kind(*args, **kwds), name)(x)

    def of_k(k: Any, *args: Any, **kwds: Any) -> Any:
        return getattr(kind(*args, **kwds), name)(k)

    def of_q(q: Any, *args: Any, **kwds: Any) -> Any:
        return getattr(kind(*args, **kwds), name)(q)

    def summary(*args: Any, **kwds: Any) -> Any:
        return getattr(kind(*args, **kwds), name)()

    if name in _OF_POINTS:
        return of_x if issubclass(kind, Continuous) else of_k
    return of_q if name in _OF_LEVELS else summary


def _implements(kind: type, method: str) -> bool:
    """Whether a family has more for a method than the refusal that it inherits."""
    needs = {"logcdf": "_cdf", "logsf": "_sf", "median": "_ppf", "std": "_var"}.get(method, f"_{method}")
    refusal = getattr(Continuous, needs, None)
    return hasattr(kind, method) and (refusal is None or getattr(kind, needs) is not refusal)


def family(name: str) -> Callable[[Family], Family]:
    """Register a class as `scipy.stats.<name>`."""

    def register(kind: Family) -> Family:
        dist = getattr(stats, name)

        def freeze(*args: Any, **kwds: Any) -> Frozen:
            return Frozen(dist, args, kwds)

        _REGISTERED.add(name)
        composite(f"scipy.stats.{name}")(freeze)
        for method in (*_OF_POINTS, *_OF_LEVELS, *_SUMMARIES):
            if _implements(kind, method):
                composite(f"scipy.stats.{name}.{method}")(_unfrozen(kind, method))
        return kind

    return register


@stands_in
def _frozen_outside(thing: Any) -> Frozen | None:
    if not isinstance(thing, stats.distributions.rv_frozen) or thing.dist.name not in _REGISTERED:
        return None
    # A subclass, or an instance with another support, may bear the same name.
    own, usual = thing.dist, getattr(stats, thing.dist.name)
    is_usual = type(own) is type(usual) and (own.a, own.b) == (usual.a, usual.b)
    return Frozen(usual, thing.args, thing.kwds) if is_usual else None

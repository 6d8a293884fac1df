"""What a fit returns. Inference is computed when it is first asked for."""

import contextlib
import copy
import functools
import pickle
import sys
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.optimize import OptimizeResult
from scipy.special import chdtrc

from adgen import parallel, reporting
from adgen.errors import AdgenError
from adgen.notebooks import summary_html
from adgen.optimize import arguments, plots, profiles, summaries
from adgen.optimize.bootstrap import Bootstrap, bootstrap
from adgen.optimize.functions import Array, Function
from adgen.optimize.inference import COVARIANCES, Covariance, Inference
from adgen.optimize.profiles import Profile
from adgen.version import __version__

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LAZY = ("cov", "stderr", "hess", "loglik", "aic", "bic", "transformed")
_VERSIONS = f"adgen {__version__} on Python {sys.version_info.major}.{sys.version_info.minor}"


@dataclass(frozen=True, repr=False)
class Estimates:
    """Functions of the parameters, with their covariance by the delta method."""

    names: list[str]
    x: Array
    cov: Array
    degrees: int | None

    @property
    def stderr(self) -> Array:
        return np.sqrt(np.maximum(np.diag(self.cov), 0))

    def conf_int(self, level: float = 0.95) -> Array:
        return self.x[:, None] + np.outer(self.stderr, [-1, 1]) * reporting.quantile(level, self.degrees)

    def summary(self) -> str:
        return reporting.Text(reporting.coefficient_table(self.names, self.x, self.stderr, self.degrees))

    __repr__ = summary
    _repr_html_ = summary_html


@dataclass(frozen=True)
class LikelihoodRatio:
    statistic: float
    df: int
    pvalue: float


@dataclass(frozen=True)
class Source:
    """What a result's inference draws on. `differentiated` gives a function of the parameters its derivatives."""

    inference: Inference
    cov_type: str
    clusters: Any
    differentiated: Callable[[Any, tuple, Array], Function]
    transform: Function | None


class Result(OptimizeResult):
    __dict__: dict[str, Any]

    def attach(self, source: Source) -> "Result":
        self.__dict__["_attached"] = source  # an attribute set in the usual way would be a field
        return self

    @property
    def _source(self) -> Source:
        """That of a pickled result is opened when it is first needed, so that the estimates can be read anywhere."""
        own, remedy = vars(self), "Ask the original, or fit again."
        if "_attached" not in own:
            if "_packed" not in own:
                raise AdgenError("this result is a copy, and its objective could not come along", remedy=remedy)
            if own["_versions"] != _VERSIONS:
                raise AdgenError(f"this result's objective was stored by {own['_versions']}", remedy=remedy)
            try:
                self.attach(pickle.loads(own["_packed"]))
            except Exception as error:
                raise AdgenError(f"this result's objective cannot be restored here: {error}", remedy=remedy) from error
        return own["_attached"]

    def __missing__(self, key: str) -> Any:
        if key not in _LAZY:
            raise KeyError(key)
        return object.__getattribute__(self, key)

    def __dir__(self) -> list[str]:
        return [*self, *(name for name in vars(Result) if not name.startswith("_") and name != "attach")]

    def __repr__(self) -> str:
        return repr(OptimizeResult({key: value for key, value in self.items() if key not in ("path", "fun_path")}))

    _repr_html_ = summary_html

    def __reduce__(self) -> tuple:
        """The usual inference goes along ready, for a reader who cannot open the objective."""
        kept = {name: value for name, value in vars(self).items() if name != "_attached"}
        for name in ("_covariance", "_degrees", "_count", "loglik") if len(self.names) <= 300 else ():
            try:
                kept[name] = getattr(self, name)
            except AdgenError:
                continue
        if "_attached" in vars(self) and "_packed" not in kept:
            with contextlib.suppress(AdgenError):
                kept |= {"_packed": parallel.packed(self._source), "_versions": _VERSIONS}
        return _restored, (dict(self), kept)

    def __copy__(self) -> "Result":
        return _restored(dict(self), vars(self))

    def __deepcopy__(self, memo: dict) -> "Result":
        return _restored(copy.deepcopy(dict(self), memo), vars(self))

    @functools.cached_property
    def _covariance(self) -> Covariance:
        return self._source.inference.covariance(self._source.cov_type, self._source.clusters)

    @functools.cached_property
    def _degrees(self) -> int | None:
        return self._source.inference.degrees

    @functools.cached_property
    def _count(self) -> int:
        return self._source.inference.count

    def _warn_unless_optimal(self) -> None:
        if not self.success:
            warnings.warn(f"the fit failed, so its standard errors mean little: {self.message}", stacklevel=3)

    @property
    def cov(self) -> Array:
        """NaN for parameters that are on a bound or not identified, and zero for fixed ones."""
        self._warn_unless_optimal()
        return self._covariance.of_parameters()

    @property
    def stderr(self) -> Array:
        self._warn_unless_optimal()
        return np.sqrt(np.diag(self._covariance.of_parameters()))

    @property
    def hess(self) -> Array:
        self._source.inference.require_derivatives()
        with np.errstate(all="ignore"):
            return self._source.inference.problem.objective.hessian(np.ravel(self.x)).copy()

    @functools.cached_property
    def loglik(self) -> float:
        return self._source.inference.loglik

    @property
    def aic(self) -> float:
        return reporting.aic(self.loglik, self._count + (self.kind == "rss"))

    @property
    def bic(self) -> float:
        nobs = self.nobs or self._source.inference.observations("BIC")
        return reporting.bic(self.loglik, self._count + (self.kind == "rss"), nobs)

    def covariance(self, cov_type: str | None = None, *, clusters: Any = None) -> Array:
        """`cov` in another form: "hessian", "gauss", "opg" or "sandwich", which may be clustered."""
        self._warn_unless_optimal()
        if cov_type is None and clusters is None:
            return self._covariance.of_parameters()
        return self._source.inference.covariance(covariance_form(cov_type, clusters, ""), clusters).of_parameters()

    def conf_int(
        self,
        level: float = 0.95,
        *,
        method: str = "wald",
        parameters: Any = None,
        executor: Any = None,
        progress: Any = False,
    ) -> Array:
        """A row of two limits for each parameter, or for those named. `method` is "wald" or "profile"."""
        x, quantile = np.ravel(self.x), reporting.quantile(level, self._degrees)
        keys = range(len(x)) if parameters is None else [parameters] if np.isscalar(parameters) else parameters
        chosen = [arguments.position(key, self.names) for key in keys]
        if arguments.choice("kind of interval", method, ("wald", "profile")) == "wald":
            return (x[:, None] + np.outer(self.stderr, [-quantile, quantile]))[chosen]
        free = {index: self._profile(index) for index in chosen if not self.fixed[index]}
        found = profiles.intervals(free, quantile, executor, progress)
        return np.array([found.get(index, [x[index]] * 2) for index in chosen])

    def _profile(self, index: int) -> Profile:
        if not self.success and self.verdict != "no-minimum":
            raise AdgenError(f"a profile needs an optimum, but the fit failed: {self.message}")
        return Profile(self._source.inference, index, float(np.sqrt(self._covariance.of_parameters()[index, index])))

    def profile(self, parameter: Any, values: Any, *, executor: Any = None, progress: Any = False) -> Array:
        """Twice the loss of log-likelihood from fixing a parameter at each of these values."""
        profile, values = self._profile(arguments.position(parameter, self.names)), arguments.real("values", values)
        region, index = profile.problem.region, profile.index
        if self.fixed[index] or not np.all((region.lower[index] <= values) & (values <= region.upper[index])):
            raise AdgenError(f"{self.names[index]} is fixed, or a value lies outside its bounds")
        return profiles.deviances(profile, values.ravel(), executor, progress).reshape(values.shape)

    def bootstrap(
        self,
        replicates: int = 1000,
        *,
        seed: int | None = 0,
        resample: Any = "terms",
        clusters: Any = None,
        executor: Any = None,
        progress: Any = False,
    ) -> Bootstrap:
        """Fit again on resamples: of the objective's "terms", of its data's "rows", or by `resample(random, *args)`."""
        if not self.success:
            raise AdgenError(f"the bootstrap needs an optimum, but the fit failed: {self.message}")
        if callable(resample) and clusters is not None:
            raise AdgenError("a function that resamples must see to the clusters itself", remedy="Leave out clusters=.")
        clusters = self._source.clusters if clusters is None else clusters
        return bootstrap(self._source.inference, replicates, seed, resample, clusters, executor, progress)

    def delta(self, function: Callable[..., Any], *args: Any, names: Sequence[str] | None = None) -> Estimates:
        """Estimates of `function(x, *args)`, which adgen differentiates."""
        self._warn_unless_optimal()
        return self._estimates(self._source.differentiated(function, args, np.ravel(self.x)), names)

    def _estimates(self, function: Function, names: Sequence[str] | None) -> Estimates:
        function.sharpen()
        x = np.ravel(self.x)
        values = function.values(x)
        labels = arguments.names_of(names, None, "g", values.shape if function.is_vector else ())
        return Estimates(labels, values, self._covariance.of(function.jacobian(x)), self._degrees)

    @property
    def transformed(self) -> Estimates | None:
        """The objective's own parameters, where the fit had a `transform`."""
        return self._estimates(self._source.transform, None) if self.has_transform and self._source.transform else None

    def lr_test(self, other: "Result", df: int | None = None) -> LikelihoodRatio:
        """The likelihood-ratio test between this fit and one that is nested in it, or in which it is nested."""
        if not isinstance(other, Result) or not (self.success and other.success):
            raise AdgenError("a likelihood-ratio test needs two successful fits by adgen")
        if None not in (self.nobs, other.nobs) and self.nobs != other.nobs:
            raise AdgenError(
                f"the fits have {self.nobs} and {other.nobs} observations, so neither is nested in the other"
            )
        if (self.kind == "rss") != (other.kind == "rss"):
            raise AdgenError(f"the fits are of the kinds {self.kind} and {other.kind}, whose constants differ")
        small, large = sorted((self, other), key=lambda fit: (fit._count, fit.loglik))
        df = large._count - small._count if df is None else arguments.positive("df", df, is_whole=True)
        if not df:
            raise AdgenError("the fits have equally many parameters", remedy="If one is nested in the other, pass df=.")
        statistic = 2 * (large.loglik - small.loglik)
        if statistic < -1e-6 * max(1.0, 1e-6 * abs(large.loglik)):
            problem = "the fit with fewer parameters has the higher likelihood"
            raise AdgenError(problem, remedy="They are not nested, or the other stopped at a local optimum.")
        return LikelihoodRatio(max(statistic, 0.0), df, float(chdtrc(df, max(statistic, 0.0))))

    def summary(
        self, level: float = 0.95, *, intervals: str = "wald", executor: Any = None, progress: Any = False
    ) -> str:
        """The verdict, a coefficient table, and the assumptions behind its standard errors."""
        if arguments.choice("kind of interval", intervals, ("wald", "profile")) == "wald":
            return summaries.summary(self, level, None)
        limits = self.conf_int(level, method="profile", executor=executor, progress=progress)
        return summaries.summary(self, level, limits)

    def plot(self, path: Any = None) -> "Figure":
        """Convergence, the profiles, and for two parameters the path over contours. It is saved if given a path."""
        return plots.figure_of(self, path)


def _restored(fields: dict[str, Any], kept: Mapping[str, Any]) -> Result:
    result = Result(fields)
    result.__dict__.update(kept)
    return result


def covariance_form(cov_type: str | None, clusters: Any, default: str) -> str:
    if cov_type is None:
        return default if clusters is None else "sandwich"
    form = arguments.choice("kind of covariance", cov_type, COVARIANCES)
    if clusters is not None and form != "sandwich":
        raise AdgenError(f"clusters go with the sandwich, not with {form}", remedy="Leave out the kind of covariance.")
    return form

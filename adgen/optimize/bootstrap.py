"""The bootstrap: the fit again on many resamples, each drawn from a seed of its own."""

import copy
import warnings
from collections import Counter
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from adgen import parallel, reporting
from adgen.errors import AdgenError
from adgen.isolation import copied
from adgen.optimize import arguments
from adgen.optimize.functions import Array, Function
from adgen.optimize.inference import Inference, cluster_codes
from adgen.optimize.problems import Problem
from adgen.optimize.verdicts import involved

_OTHER_WAYS = "Pass resample='rows' to draw the rows of its data, or a function (random, *args) that returns new args."


@dataclass(frozen=True, repr=False)
class Bootstrap:
    """`samples` has a row for each replicate: NaN if it failed. `failures` counts those by their cause."""

    names: list[str]
    x: Array
    samples: Array
    failures: dict[str, int]
    seed: int

    @property
    def _good(self) -> Array:
        return self.samples[~np.isnan(self.samples).all(axis=1)]

    @property
    def cov(self) -> Array:
        return np.atleast_2d(np.cov(self._good - self.x, rowvar=False))

    @property
    def stderr(self) -> Array:
        return np.std(self._good - self.x, axis=0, ddof=1)

    def conf_int(self, level: float = 0.95) -> Array:
        """Percentile intervals."""
        reporting.quantile(level)
        return np.quantile(self._good, [(1 - level) / 2, (1 + level) / 2], axis=0).T

    def summary(self, level: float = 0.95) -> str:
        table = reporting.coefficient_table(self.names, self.x, self.stderr, None, None, self.conf_int(level), level)
        note = (
            f"Standard errors and percentile intervals from {len(self._good)} bootstrap replicates (seed {self.seed})."
        )
        return reporting.Text("\n".join([table, "", reporting.paragraph(f"{note} {self._losses()}".strip())]))

    def __repr__(self) -> str:
        return str(self.summary())

    def _losses(self) -> str:
        causes = "; ".join(f"{count} {cause}" for cause, count in self.failures.items())
        total = f"{sum(self.failures.values())} of {len(self.samples)}"
        return f"{total} replicates failed and are left out, which may bias the rest: {causes}." * bool(causes)


class _Drawn(Function):
    """A function's values at these positions, which may repeat."""

    def __init__(self, inner: Function, count: int, positions: Array) -> None:
        self.inner, self.count, self.positions, self.is_exact = inner, count, positions, inner.is_exact

    def _spread(self, w: Array) -> Array:
        return np.bincount(self.positions, w, self.count)

    def values(self, x: Array) -> Array:
        return self.inner.values(x)[self.positions]

    def jacobian(self, x: Array) -> Array:
        return self.inner.jacobian(x)[self.positions]

    def jvp(self, x: Array, v: Array) -> Array:
        return self.inner.jvp(x, v)[self.positions]

    def gradient(self, x: Array, w: Array) -> Array:
        return self.inner.gradient(x, self._spread(w))

    def hessian(self, x: Array, w: Array) -> Array:
        return self.inner.hessian(x, self._spread(w))

    def hvp(self, x: Array, w: Array, v: Array) -> Array:
        return self.inner.hvp(x, self._spread(w), v)

    def sharpen(self) -> bool:
        return self.inner.sharpen()


@dataclass(frozen=True)
class _Plan:
    """`codes` has the cluster of each of the `count` terms or rows, if they have clusters."""

    problem: Problem
    x: Array
    is_unidentified: Array
    resample: Any
    count: int
    codes: Array | None
    seed: int

    def resampled(self, function: Function, random: np.random.Generator) -> Function:
        if callable(self.resample):
            data = self.resample(random, *map(copied, function.data))
            return function.with_data(data if isinstance(data, tuple) else (data,))
        if self.codes is None:
            positions = random.integers(self.count, size=self.count)
        else:
            clusters = self.codes.max() + 1
            times = np.bincount(random.integers(clusters, size=clusters), minlength=clusters)
            positions = np.repeat(np.arange(self.count), times[self.codes])
        if self.resample == "terms":
            return _Drawn(function, self.count, positions)
        return function.with_data(
            tuple(_take(one, positions) if _rows(one) == self.count else one for one in function.data)
        )


def _rows(thing: Any) -> int:
    shape = getattr(thing, "shape", (len(thing),) if isinstance(thing, list) else ())
    return shape[0] if shape else 0


def _take(thing: Any, positions: Array) -> Any:
    if hasattr(thing, "iloc"):
        return thing.iloc[positions].reset_index(drop=True)
    if isinstance(thing, list):
        return [thing[position] for position in positions]
    return thing.tocsr()[positions].asformat(thing.format) if hasattr(thing, "tocsr") else thing[positions]


def _replicate(plan: _Plan, number: int) -> Array | str:
    """The estimates, or why there are none."""
    problem = copy.deepcopy(plan.problem)
    random = np.random.default_rng(np.random.SeedSequence(plan.seed, spawn_key=(number,)))
    try:
        with np.errstate(all="ignore"):
            objective = type(problem.objective)(plan.resampled(problem.objective.function, random), plan.x)
        outcome = replace(problem, objective=objective).solve(plan.x)
    except Exception as error:
        return f"{type(error).__name__} ({str(error).partition(chr(10))[0]:.200})"
    if outcome.verdict.name == "interrupted":
        raise KeyboardInterrupt
    if not outcome.verdict.success:
        return outcome.verdict.name
    # A parameter that the resample says nothing of would stay at the estimate, and pass for a precise one.
    if np.any(involved(outcome.flat, len(plan.x)) & ~plan.is_unidentified):
        return "not-identified"
    return np.where(plan.is_unidentified, np.nan, outcome.x)


def _count(problem: Problem, resample: Any) -> int:
    """Of the terms or rows to draw from."""
    function = problem.objective.function
    if resample == "terms":
        if problem.objective.count < 2:
            raise AdgenError("the objective is one number, so it has no terms to resample", remedy=_OTHER_WAYS)
        return problem.objective.count
    count = max(map(_rows, function.data), default=0)
    if not function.data or (count < 2 and resample == "rows"):
        raise AdgenError("the objective has no arrays in args to resample", remedy="Pass its data as args.")
    if resample == "rows" and any(isinstance(one, dict | tuple) or _is_record(one) for one in function.data):
        raise AdgenError("rows cannot be drawn from data inside a tuple, a dict or an object", remedy=_OTHER_WAYS)
    return count


def _is_record(thing: Any) -> bool:
    return hasattr(thing, "__dict__") and not hasattr(thing, "shape") and not callable(thing)


def bootstrap(
    inference: Inference, replicates: Any, seed: Any, resample: Any, clusters: Any, executor: Any, progress: Any
) -> Bootstrap:
    problem, x = inference.problem, inference.outcome.x
    replicates = arguments.positive("replicates", replicates, is_whole=True)
    seed = int(np.random.default_rng().integers(2**32)) if seed is None else seed
    seed = arguments.positive("the seed", seed, is_whole=True, may_be_zero=True)
    resample = resample if callable(resample) else arguments.choice("way to resample", resample, ("terms", "rows"))
    if problem.objective.function.is_sharded:
        raise AdgenError("a sharded objective cannot be resampled", remedy="Use cov_type='sandwich', or one machine.")
    count = _count(problem, resample)
    codes = None if clusters is None or callable(resample) else cluster_codes(clusters, count)
    plan = _Plan(problem, x, involved(inference.outcome.flat, len(x)), resample, count, codes, seed)
    outcomes = parallel.in_order(_replicate, plan, range(replicates), executor, progress, "replicates")
    failures = Counter(one for one in outcomes if isinstance(one, str))
    samples = np.array([np.full(len(x), np.nan) if isinstance(one, str) else one for one in outcomes])
    result = Bootstrap(list(problem.names), x.copy(), samples, dict(failures.most_common()), seed)
    if len(result._good) < 2:
        raise AdgenError(f"the bootstrap needs two good replicates or more. {result._losses()}".strip())
    if failures:
        warnings.warn(result._losses(), stacklevel=3)
    return result

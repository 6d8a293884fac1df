"""`minimize` and `least_squares`: from the user's arguments to a problem, and from its runs to a result."""

import contextlib
import inspect
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from adgen import parallel
from adgen.errors import AdgenError
from adgen.optimize import arguments, borrowed, functions, multistart, searches
from adgen.optimize.differences import Differences
from adgen.optimize.functions import Array, Function
from adgen.optimize.inference import KINDS, NO_SHARDED_CLUSTERS, Inference, cluster_codes
from adgen.optimize.mappings import Composed
from adgen.optimize.objectives import Squares, Sum
from adgen.optimize.problems import Observer, Outcome, Problem
from adgen.optimize.regions import Region
from adgen.optimize.results import Result, Source, covariance_form
from adgen.optimize.runs import Halt
from adgen.optimize.solving import SEARCHES, Method
from adgen.optimize.verdicts import involved, listed

# A verdict's position is its `status`.
VERDICTS = (
    "minimum", "iteration-limit", "stalled", "not-finite", "saddle", "no-minimum", "unbounded", "edge", "infeasible",
    "time-limit", "interrupted",
)  # fmt: skip


@dataclass
class Request:
    """The arguments of `minimize` and `least_squares`, as given."""

    f: Any
    x0: Any
    args: Any
    is_squares: bool
    method: Any
    bounds: Any
    constraints: Any
    line_search: Any
    kind: Any
    nobs: Any
    names: Any
    fixed: Any
    cov_type: Any
    clusters: Any
    constraint_method: Any
    transform: Any
    derivatives: Any
    starts: Any
    seed: Any
    executor: Any
    progress: Any
    maxiter: Any
    max_time: Any
    tol: Any
    callback: Any
    options: Any
    information: Any = None
    linear: Any = None


@dataclass
class Differentiator:
    """Gives a function of the fit's parameters its derivatives. A direct search can do without them."""

    shape: tuple[int, ...]
    box: Region
    may_differ: bool
    is_direct: bool
    notes: list[str] = field(default_factory=list)

    def __call__(self, f: Any, args: tuple, x: Array, box: Region | None = None) -> Function:
        """`box` is given for a function of parameters other than the fit's."""
        point = x if box else x.reshape(self.shape)
        if not self.may_differ:
            try:
                return functions.exact(f, args, point)
            except functions.Untraceable:
                if not self.is_direct:
                    raise
                self.notes[:] = ["The function cannot be traced, so this verdict rests on its values alone."]
        box = box or self.box
        return Differences(functions.plain(f, args, point), x, box.lower, box.upper)


class Fit:
    def __init__(self, request: Request) -> None:
        self.request, self.began = request, time.monotonic()
        self.args = request.args if isinstance(request.args, tuple) else (request.args,)
        self.kind = arguments.choice("kind of objective", request.kind, KINDS)
        self.cov_type = covariance_form(
            request.cov_type, request.clusters, "gauss" if request.is_squares else "hessian"
        )
        self.may_differ = arguments.choice("derivatives", request.derivatives, ("exact", "differences")) != "exact"
        if not isinstance(request.options, Mapping | None):
            raise AdgenError(f"options must be a dict, not {request.options!r:.80}")
        limits = {"maxiter": request.maxiter, "max_time": request.max_time, "gtol": request.tol}
        self.options = {key: value for key, value in limits.items() if value is not None} | dict(request.options or {})
        self.displays = self.options.pop("disp", False)
        self.method = arguments.method_of(
            request.method,
            request.line_search,
            arguments.technique_for(request.constraint_method, request.constraints),
            self.options,
            arguments.seed_of(request.seed),
            request.is_squares,
        )
        given = arguments.start_of(request.x0)
        self.given_shape, self.shape = given.shape, given.shape or (1,)
        self.names = arguments.names_of(
            request.names, request.x0, _first_argument(request.transform or request.f), given.shape
        )
        self.start, self.is_fixed = arguments.with_fixed(request.fixed, given.ravel(), self.names)
        self.box = Region(*arguments.bounds_of(request.bounds, self.names, request.is_squares))
        for index in np.flatnonzero(self.is_fixed & (self.box.clip(self.start) != self.start)):
            raise AdgenError(f"{self.names[index]} is fixed at {self.start[index]:g}, outside its bounds")
        self.start, self.is_fixed = self.box.clip(self.start), self.is_fixed | (self.box.lower == self.box.upper)
        self.transform: Function | None = None
        self.differentiated = Differentiator(self.given_shape, self.box, self.may_differ, _is_direct(self.method))
        parallel.require_executor(request.executor)

    def _objective(self) -> Sum:
        request = self.request
        if request.transform is None:
            function = self.differentiated(request.f, self.args, self.start)
        else:
            self.transform = self.differentiated(request.transform, (), self.start)
            inner = self.transform.values(self.start)
            function = Composed(
                self.differentiated(request.f, self.args, inner, Region.everywhere(len(inner))), self.transform
            )
        if function.is_sharded and (request.is_squares or self.method.name == "bhhh"):
            remedy = "Use minimize with its default method; for least squares, return the squares and pass kind='rss'."
            raise AdgenError("a sharded objective keeps its terms on the workers", remedy=remedy)
        if function.is_sharded and request.clusters is not None:
            raise AdgenError(NO_SHARDED_CLUSTERS)
        if not function.is_vector and (request.is_squares or self.method.name == "bhhh") and len(self.start) > 1:
            user = "least squares needs each residual" if request.is_squares else "bhhh needs each observation's term"
            raise AdgenError(
                f"{user}, but the function returns one number", remedy="Return an array, without summing it."
            )
        if request.is_squares:
            return Squares(function, self.start)
        if (request.information is None) == (self.method.name == "scoring"):
            remedy = "Give method='scoring' and information=, a function of the objective's arguments, together."
            raise AdgenError("scoring, and no other method, takes the expected information", remedy=remedy)
        return Sum(function, self.start, request.information and self._information())

    def _information(self) -> Callable[[Array], Any]:
        given, args, shape, transform = self.request.information, self.args, self.shape, self.transform

        def information(x: Array) -> Any:  # it may be sent to a worker, so it must not hold the whole request
            if transform is None:
                return given(x.reshape(shape).copy(), *args)
            jacobian = transform.jacobian(x)
            return jacobian.T @ given(transform.values(x), *args) @ jacobian

        return information

    def problem(self) -> Problem:
        request, objective = self.request, self._objective()
        constraints = arguments.constraints_of(
            request.constraints, self.start, lambda f, args: self.differentiated(f, args, self.start)
        )
        region = Region(self.box.lower, self.box.upper, constraints)
        is_linear = arguments.selection(request.linear, self.names) & ~self.is_fixed
        if is_linear.any() and (constraints or np.isfinite([region.lower[is_linear], region.upper[is_linear]]).any()):
            raise AdgenError(
                "parameters that are concentrated out cannot have bounds or constraints", remedy="Leave out linear=."
            )
        if update := self.method.options.get("update"):
            shape, args = self.shape, self.args
            self.method.options["update"] = lambda x: update(x.reshape(shape), *args)
        is_constrained = bool(constraints) or self.method.technique != "auto"
        rules = arguments.rules_of(self.options, self.method, len(self.start), is_constrained)
        return Problem(
            objective,
            region,
            self.names,
            self.is_fixed,
            is_linear,
            self.method,
            rules,
            _observer(request.callback, self.shape),
        )

    def _starts(self) -> Array:
        given = self.request.starts
        if np.ndim(given) == 0:
            count = arguments.positive("starts", given, is_whole=True) - 1
            others = searches.scattered(searches.search_box(self.box, self.start), count, self.method.seed)
        else:
            others = arguments.start_of(given)
            if others.size != len(others) * len(self.start):
                raise AdgenError(f"starts has shape {others.shape}, but each row needs {len(self.start)} parameters")
        return np.array([self.start, *(np.where(self.is_fixed, self.start, other.ravel()) for other in others)])

    def result(self) -> Result:
        request = self.request
        with np.errstate(all="ignore"):
            problem = self.problem()
        count = problem.objective.count if problem.objective.count > 1 or request.is_squares else None
        count = count or problem.objective.function.observations(self.start)
        nobs = count if request.nobs is None else arguments.positive("nobs", request.nobs, is_whole=True)
        nclusters = (
            None
            if request.clusters is None
            else int(cluster_codes(request.clusters, problem.objective.count).max() + 1)
        )
        if len(starts := self._starts()) > 1:
            best, optima = multistart.best_of(problem, starts, self.began, request.executor, request.progress)
        else:
            best = problem.solve(starts[0], self.began)
        problem.objective.expected = None  # a result keeps none of the user's code that it can do without
        inference = Inference(problem.refitting(), best, self.kind, nobs, self.may_differ)
        result = Result(self._fields(problem, best, inference), nobs=nobs, nclusters=nclusters, **best.diagnostics)
        if len(starts) > 1:
            result["optima"] = [
                OptimizeResult(x=one.x.reshape(self.shape), fun=one.value, count=n) for one, n in optima
            ]
        if self.displays:
            print(result.message)
        return result.attach(Source(inference, self.cov_type, request.clusters, self.differentiated, self.transform))

    def _fields(self, problem: Problem, outcome: Outcome, inference: Inference) -> dict[str, Any]:
        objective, x, verdict, run = problem.objective, outcome.x, outcome.verdict, outcome.run
        path = run.path + [(x, outcome.value)] * (not np.array_equal(run.path[-1][0], x))
        calls = {name: objective.calls[name] for name in ("nfev", "njev", "nhev")}
        sides = np.where(x <= self.box.lower, -1, np.where(x >= self.box.upper, 1, 0))
        multipliers = np.zeros(len(problem.region.constraints))
        if verdict.face and not problem.is_linear.any():
            sides, multipliers = inference.spread(verdict.face.sides), verdict.face.multipliers
        on_bounds = [self.names[index] for index in np.flatnonzero(sides * ~self.is_fixed)]
        notes = [f"On a bound: {listed(on_bounds)}."] * bool(on_bounds) + self.differentiated.notes
        with np.errstate(all="ignore"):
            gradient, terms = objective.gradient(x).copy(), objective.terms(x).copy()
        fields = {
            "x": x.reshape(self.shape).copy(),
            "success": verdict.success,
            "status": VERDICTS.index(verdict.name),
            "verdict": verdict.name,
            "message": " ".join([verdict.message, *notes]),
            "fun": float(terms.sum()),
            "jac": gradient,
            "nit": run.iterations,
            **calls,
            "path": np.array([point for point, _ in path]),
            "fun_path": np.array([value for _, value in path]),
            "names": list(self.names),
            "fixed": self.is_fixed.copy(),
            "active_mask": sides * ~self.is_fixed,
            "multipliers": [weights for _, weights in problem.region.constraints.weighted(multipliers)],
            "unidentified": [self.names[index] for index in np.flatnonzero(involved(outcome.flat, len(x)))],
            "method": self.method.name,
            "derivatives": "exact" if objective.is_exact else "differences",
            "kind": self.kind,
            "cov_type": self.cov_type,
            "has_transform": self.transform is not None,
        }
        if not objective.is_squares:
            return fields
        # SciPy's least_squares minimises half the sum, and has a positive status for success.
        with np.errstate(all="ignore"):
            return fields | {
                "status": 1 - fields["status"],
                "fun": terms,
                "jac": objective.jacobian(x).copy() if len(x) * len(terms) <= 5e7 else None,
                "rss": float(terms @ terms),
                "cost": float(terms @ terms) / 2,
                "grad": gradient / 2,
                "optimality": float(np.max(np.abs(gradient / 2), initial=0.0, where=(sides == 0) & ~self.is_fixed)),
            }


def _is_direct(method: Method) -> bool:
    return not borrowed.takes(method.in_scipy, "jac") if method.in_scipy else method.name in SEARCHES


def _first_argument(f: Any) -> str:
    with contextlib.suppress(TypeError, ValueError, StopIteration):
        return next(iter(inspect.signature(f.value if functions.is_module(f) else f).parameters))
    return "x"


def _observer(callback: Callable[..., Any] | None, shape: tuple[int, ...]) -> Observer | None:
    if callback is None:
        return None
    takes_result = _first_argument(callback) == "intermediate_result"  # as in SciPy

    def observe(x: Array, value: float, iterations: int) -> None:
        x = x.reshape(shape).copy()
        try:
            callback(OptimizeResult(x=x, fun=value, nit=iterations) if takes_result else x)
        except StopIteration:
            raise Halt("interrupted", "Stopped by the callback.") from None

    return observe

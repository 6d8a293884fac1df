"""A problem as the user stated it, and one run on it from one start."""

import copy
import time
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from adgen.optimize.faces import Face
from adgen.optimize.functions import Array
from adgen.optimize.mappings import Concentrated, Embedding, Mapped
from adgen.optimize.objectives import Objective, Sum
from adgen.optimize.regions import Region, sizes_of
from adgen.optimize.runs import Halt, Rules, Run
from adgen.optimize.solving import Method, Solver
from adgen.optimize.verdicts import Verdict, listed

Observer = Callable[[Array, float, int], None]


@dataclass
class Outcome:
    """In the user's parameters. `flat` has the directions in which the objective does not change."""

    x: Array
    value: float
    verdict: Verdict
    run: Run
    flat: list[Array] = field(default_factory=list)
    diagnostics: dict[str, Array] = field(default_factory=dict)
    # Of a run apart: its evaluations, and the reach from which its verdict's face can be made again.
    calls: Counter[str] = field(default_factory=Counter)
    reach: Array | None = None


@dataclass(frozen=True)
class Problem:
    objective: Sum
    region: Region
    names: Sequence[str]
    is_fixed: Array
    is_linear: Array
    method: Method
    rules: Rules
    observer: Observer | None = None

    def freed(self, x: Array) -> tuple[Objective, Region, Embedding]:
        """In the parameters that are not fixed; the others are as in x."""
        embedding = Embedding(x, ~self.is_fixed)
        if not self.is_fixed.any():
            return self.objective, self.region, embedding
        return Mapped(self.objective, embedding), self.region.within(embedding), embedding

    def refitting(self) -> "Problem":
        """For the fits that start from an optimum: the default method, and none of the user's limits."""
        return replace(self, method=Method(), rules=Rules(2000 + 20 * len(self.names)), observer=None)

    def holding(self, index: int) -> "Problem":
        """With one more parameter fixed, for a profile."""
        is_fixed = self.is_fixed | (np.arange(len(self.names)) == index)
        return replace(self.refitting(), is_fixed=is_fixed, is_linear=self.is_linear & ~is_fixed)

    def solve_apart(self, start: Array, began: float) -> Outcome:
        """On a copy, so that no run depends on those before it. The outcome holds no data, and is cheap to send."""
        own = copy.deepcopy(self)
        own.objective.calls.clear()
        outcome = own.solve(start, began)
        face, outcome.verdict.face = outcome.verdict.face, None
        return replace(outcome, calls=own.objective.calls, reach=face.size if face else None)

    def rejoined(self, outcome: Outcome) -> Outcome:
        """An outcome of `solve_apart`, with its face."""
        if outcome.reach is not None and not self.is_linear.any():
            objective, region, _ = self.freed(outcome.x)
            with np.errstate(all="ignore"):
                objective.sharpen()
                outcome.verdict.face = Face(objective, region, outcome.x[~self.is_fixed], outcome.reach)
        return outcome

    def solve(self, start: Array, began: float | None = None) -> Outcome:
        with np.errstate(all="ignore"):
            return self._solve(self.region.clip(start), time.monotonic() if began is None else began)

    def _solve(self, start: Array, began: float) -> Outcome:
        objective, region, embedding = self.freed(start)
        varied = ~self.is_fixed & ~self.is_linear
        if self.is_linear.any():
            objective = Concentrated(objective, start[~self.is_fixed], self.is_linear[~self.is_fixed])
            region = Region(self.region.lower[varied], self.region.upper[varied])
        method, run = self.method, Run(self.rules, began, self.observer)
        if update := method.options.get("update"):
            point = Embedding(start, varied).values
            method = replace(method, options={"update": lambda u: np.ravel(update(point(u)))[varied]})
        solver = Solver(objective, region, [name for name, kept in zip(self.names, varied) if kept], method, run)
        run.begin(objective, start[varied], varied)
        try:
            u, verdict = solver.solve(start[varied])
            if not np.array_equal(objective.original(u)[0], run.last[0]):
                run.record(objective, u)
            x, value = run.last
        except (Halt, KeyboardInterrupt) as stop:
            verdict = Verdict(*stop.args) if isinstance(stop, Halt) else Verdict("interrupted", "Interrupted.")
            # Outside the constraints a lower value is no better, and a textbook's steps are shown as they fell.
            is_last = (
                region.constraints
                or method.technique != "auto"
                or (method.line_search == "none" and isinstance(stop, Halt))
            )
            x, value = run.last if is_last else run.best
            verdict.message += " This is the last point." if is_last else " This is the best point so far."
        if verdict.name in ("stalled", "edge", "iteration-limit", "not-finite") and value < run.path[0][1]:
            is_huge = np.abs(x) > 1e15 * sizes_of(start)
            if is_huge.any() or (self.objective.has_met_minus_infinity and verdict.name == "edge"):
                where = f" in {listed([self.names[i] for i in np.flatnonzero(is_huge).tolist()])}" * bool(is_huge.any())
                verdict = Verdict(
                    "unbounded", f"The objective falls without end{where}. Check its sign, or give bounds."
                )
        run.end()
        spread = Embedding(np.zeros(len(x)), varied).values
        diagnostics = {key: spread(entries) for key, entries in solver.diagnostics.items()}
        return Outcome(x, value, verdict, run, [spread(z) for z in verdict.flat], diagnostics)

    def is_same(self, one: Outcome, other: Outcome) -> bool:
        """Whether two runs ended in one optimum, or on one ridge."""
        if np.all(np.abs(one.x - other.x) <= 1e-4 * np.maximum(np.abs(one.x), 1e-3 * one.run.reach)):
            return True
        tolerance = 1e-9 * abs(one.value) + 1e-14 * abs(min(one.run.path[0][1], other.run.path[0][1]) - one.value)
        if abs(one.value - other.value) > tolerance:
            return False
        with np.errstate(all="ignore"):
            between = [self.objective.value(one.x + share * (other.x - one.x)) for share in (0.382, 0.5)]
        return bool(one.flat and other.flat) or (not self.region.constraints and max(between) <= one.value + tolerance)

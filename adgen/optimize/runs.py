"""One run of a method: its iterates, and Judge's five stopping rules."""

import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from adgen.optimize.functions import EPSILON, Array
from adgen.optimize.objectives import Objective

_WINDOW = 30
_PATH_ENTRIES = 20_000_000  # a longer path is thinned


class Halt(Exception):
    """Ends a run that has not finished. Its arguments are the verdict and the message."""


@dataclass(frozen=True)
class Rules:
    maxiter: int
    max_time: float | None = None
    xtol: float | None = None
    ftol: float | None = None
    gtol: float | None = None
    lag: int = 1


class Run:
    """Iterates are kept in the user's parameters, whatever the method varies."""

    def __init__(self, rules: Rules, began: float, observer: Callable[[Array, float, int], None] | None) -> None:
        self.rules, self.began, self.observer = rules, began, observer
        self.iterations, self.stride = 0, 1
        self.path: list[tuple[Array, float]] = []
        self.recent: deque[tuple[Array, float]] = deque(maxlen=rules.lag + 1)
        self.rule_met: str | None = None
        self.earlier = np.inf
        self.is_finished: Callable[[Objective, Array], bool] | None = None

    def begin(self, objective: Objective, x: Array, varied: Array) -> None:
        """x has the user's parameters that are `varied`."""
        self.varied = varied
        self.best = self.last = objective.original(x)
        self.path, self.reach = [self.last], np.abs(self.last[0])
        self.recent.append((x, objective.value(x)))

    def end(self) -> None:
        """Let go of the solver and the user's callback."""
        self.observer = self.is_finished = None

    def advance(self, objective: Objective, x: Array, gradient: Array | None = None) -> bool:
        """Record an iterate. Whether to stop there."""
        if self.iterations >= self.rules.maxiter:
            raise Halt("iteration-limit", f"Stopped at the limit of {self.rules.maxiter} iterations (maxiter).")
        self.record(objective, x)
        self.recent.append((x, objective.value(x)))
        self.rule_met = self._rule_met(objective, x, gradient)
        if self.observer:
            self.observer(*self.last, self.iterations)
        self.check_time()
        if self.last[1] < -1e200 or self.reach.max() > 1e100:  # before anything overflows
            raise Halt("stalled", "The parameters or the objective have grown too large to compute with.")
        if self.iterations % _WINDOW == 0:
            # Near a minimum of zero, gains can go on long after they have ceased to matter.
            gain, self.earlier = abs(self.earlier - self.last[1]), self.last[1]
            is_idle = gain < 1e-20 * abs(self.path[0][1] - self.last[1]) < np.inf
            if is_idle and self.is_finished and self.is_finished(objective, x):
                return True
        return self.rule_met is not None

    def record(self, objective: Objective, x: Array) -> None:
        self.last = objective.original(x)
        self.iterations += 1
        self.best = min(self.last, self.best, key=lambda iterate: iterate[1])
        self.reach = np.maximum(self.reach, np.abs(self.last[0]))
        if self.iterations % self.stride == 0:
            self.path.append(self.last)
        if len(self.path) * len(self.reach) > _PATH_ENTRIES and len(self.path) > 2:
            self.path, self.stride = self.path[::2], 2 * self.stride

    def check_time(self) -> None:
        if self.rules.max_time is not None and time.monotonic() - self.began >= self.rules.max_time:
            raise Halt("time-limit", f"Stopped at the time limit of {self.rules.max_time:g} s (max_time).")

    def _rule_met(self, objective: Objective, x: Array, gradient: Array | None) -> str | None:
        rules, (earlier, earlier_value), (_, value) = self.rules, self.recent[0], self.recent[-1]
        if len(self.recent) > rules.lag:
            if rules.xtol and earlier.shape == x.shape and np.linalg.norm(x - earlier) < rules.xtol:
                return "xtol"
            if rules.ftol and abs(earlier_value - value) < rules.ftol:
                return "ftol"
        if rules.gtol and np.linalg.norm(objective.gradient(x) if gradient is None else gradient) < rules.gtol:
            return "gtol"
        return None


def least_noise(value: float, x: Array, gradient: Array, scale: Array, reach: Array, progress: float) -> float:
    """The change in an objective that rounding it, or its parameters, is bound to cause.

    `scale` has the roots of the curvatures. A minimum of zero at zero has no rounding error, so there the sizes that
    the parameters had on the way, and the `progress` of the objective, set a limit.
    """
    own, earlier = (float(np.sum((EPSILON * scale * size) ** 2)) for size in (x, 1e-3 * reach))
    slopes = float(np.abs(EPSILON * gradient) @ np.abs(x))
    return EPSILON * abs(value) + slopes + own + min(earlier, 1e-35 * abs(progress)) + 1e-300


def measured_noise(value_at: Callable[[Array], float], x: Array, gradient: Array) -> float:
    """The rounding error of an objective with cancellation, from changes in the last digits of its parameters."""
    value, random, errors = value_at(x), np.random.default_rng(0), []
    for units in (8, 32, 128):
        change = (x + units * EPSILON * x * random.uniform(-1, 1, len(x))) - x
        # One of two opposite points may lie across a jump.
        errors.append(min(abs(value_at(x + side) - value - gradient @ side) for side in (change, -change)))
    finite = [error for error in errors if np.isfinite(error)]
    return 2 * float(np.median(finite)) if finite else 0.0

"""Runs from several starts, and the distinct optima that they find."""

import contextlib
import time
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from adgen import parallel
from adgen.optimize.functions import Array
from adgen.optimize.problems import Outcome, Problem
from adgen.optimize.runs import Halt, Rules
from adgen.optimize.verdicts import Verdict

_HALTS = ("interrupted", "time-limit")
Optima = list[tuple[Outcome, int]]


def best_of(problem: Problem, starts: Array, began: float, executor: Any, progress: Any) -> tuple[Outcome, Optima]:
    """With the optima, best first, each with the number of runs that ended in it."""
    outcomes, halt = _outcomes(problem, starts, began, executor, progress)
    for outcome in outcomes:
        problem.objective.calls += outcome.calls
    optima = _distinct(problem, outcomes)
    done = sum(one.verdict.name not in _HALTS for one in outcomes)
    if not outcomes:
        outcomes = [replace(problem, rules=Rules(0), observer=None).solve(starts[0])]
    lowest = min(outcomes, key=lambda one: (one.verdict.name == "infeasible", one.value))
    best = optima[0][0] if optima else lowest
    if halt:
        best.verdict = Verdict(halt.name, f"{halt.message} {done} of {len(starts)} starts were done.")
        return best, optima
    failures = len(outcomes) - sum(number for _, number in optima)
    found = f"{len(optima)} distinct optim{'um' if len(optima) == 1 else 'a'}"
    best.verdict.message += f" {len(starts)} starts found {found}" + f", and {failures} failed" * bool(failures) + "."
    if lowest.value < best.value - 1e-6 * abs(best.value) and not lowest.verdict.success:
        best.verdict.message += f" One of those reached the lower value {lowest.value:.8g} ({lowest.verdict.name})."
    return problem.rejoined(best), optima


def _outcomes(
    problem: Problem, starts: Array, began: float, executor: Any, progress: Any
) -> tuple[list[Outcome], Verdict | None]:
    """In the order of the starts; and what cut them short, if anything did."""
    sent = problem if executor is None else replace(problem, observer=None)
    common, halt = (sent, time.time() - (time.monotonic() - began)), None
    outcomes: dict[int, Outcome] = {}
    try:
        with contextlib.closing(parallel.each(_run, common, list(starts), executor, progress, "starts")) as runs:
            for position, outcome in runs:
                outcomes[position] = outcome
                if outcome.verdict.name in _HALTS:
                    halt = outcome.verdict
                    break
                if executor is not None and problem.observer:
                    problem.observer(outcome.x, outcome.value, outcome.run.iterations)
    except Halt as stop:
        halt = Verdict(*stop.args)
    except KeyboardInterrupt:
        halt = Verdict("interrupted", "Interrupted. This is the best point so far.")
    return [outcomes[position] for position in sorted(outcomes)], halt


def _run(common: tuple[Problem, float], start: Array) -> Outcome:
    problem, began = common  # by the calendar, since machines share no other clock
    return problem.solve_apart(start, time.monotonic() - (time.time() - began))


def _distinct(problem: Problem, outcomes: Sequence[Outcome]) -> Optima:
    groups: list[list[Outcome]] = []
    for outcome in sorted((one for one in outcomes if one.verdict.success), key=lambda one: one.value):
        group = next((group for group in groups if problem.is_same(group[0], outcome)), None)
        groups.append([outcome]) if group is None else group.append(outcome)
    return [(group[0], len(group)) for group in groups]

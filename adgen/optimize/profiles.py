"""The profile of the objective in one parameter: its least value over all the others."""

import copy
from collections.abc import Mapping
from typing import Any

import numpy as np

from adgen import parallel
from adgen.errors import AdgenError
from adgen.optimize.functions import Array
from adgen.optimize.inference import Inference

_CHAIN = 8  # values that one task finds, each from the last


class Profile:
    """`stderr` sets the first steps; it may be NaN."""

    def __init__(self, inference: Inference, index: int, stderr: float) -> None:
        self.problem, self.index, self.factor = inference.problem.holding(index), index, inference.factor
        self.centre, self.least = inference.outcome.x[index], inference.outcome.value
        self.known = {self.centre: inference.outcome.x}
        self.unit = stderr if 0 < stderr < np.inf else 0.1 * (abs(self.centre) or 1.0)

    def deviance(self, value: float) -> float:
        """Twice the loss of log-likelihood from fixing the parameter at this value. Infinite outside the domain."""
        near = sorted(self.known, key=lambda other: abs(other - value))[:2]
        starts = [self.known[near[0]].copy()]
        if len(near) == 2 and near[0] != value:  # follow the valley
            starts.append(starts[0] + (value - near[0]) / (near[0] - near[1]) * (starts[0] - self.known[near[1]]))
        for start in starts:
            start[self.index] = value
        with np.errstate(all="ignore"):
            outcome = self.problem.solve(min(map(self.problem.region.clip, starts), key=self.problem.objective.value))
        if outcome.verdict.name == "interrupted":
            raise KeyboardInterrupt
        if outcome.verdict.name in ("infeasible", "not-finite"):
            return np.inf
        deviance = 2 * self.factor * (outcome.value - self.least)
        if deviance < -1e-4:
            problem = f"the profile of {self.problem.names[self.index]} found a lower objective, at {outcome.x}"
            raise AdgenError(problem, remedy="The fit is not the best optimum. Fit again from there.")
        if outcome.verdict.name in ("stalled", "iteration-limit", "saddle"):
            raise AdgenError(
                f"the profile of {self.problem.names[self.index]} failed at {value:g}: {outcome.verdict.message}"
            )
        self.known[value] = outcome.x
        return max(deviance, 0.0)

    def limit(self, side: int, quantile: float) -> float:
        """Where the root of the deviance reaches the quantile; or a bound, if that comes first; or infinity."""
        region = self.problem.region
        room = side * ((region.upper if side > 0 else region.lower)[self.index] - self.centre)
        inner, outer, distance = (0.0, -quantile), None, min(quantile * self.unit, room)
        for trial in range(80):
            if distance == room and not distance:
                break
            miss = np.sqrt(self.deviance(self._at(side, distance, room))) - quantile
            if abs(miss) < 1e-8 or (miss < 0 and distance == room):
                break
            inner, outer = ((distance, miss), outer) if miss < 0 else (inner, (distance, miss))
            if outer is None:
                if distance > 1e8 * (self.unit + abs(self.centre)):
                    return side * np.inf
                # The root is nearly linear, unless the profile levels off.
                distance = min(distance * min(1.05 * quantile / max(miss + quantile, 1e-9) + trial, 10), room)
            elif outer[0] - inner[0] < 1e-9 * outer[0]:
                break
            else:
                share = inner[1] / (inner[1] - outer[1])
                distance = inner[0] + (outer[0] - inner[0]) * (0.5 if trial % 4 == 3 or not share else share)
        return self._at(side, distance, room)

    def _at(self, side: int, distance: float, room: float) -> float:
        region = self.problem.region
        return float(
            (region.upper if side > 0 else region.lower)[self.index]
            if distance == room
            else self.centre + side * distance
        )

    def curve(self, values: Array) -> Array:
        """The deviance at each value, found outwards from the estimate."""
        deviances = {
            value: self.deviance(value) for value in sorted(values, key=lambda value: abs(value - self.centre))
        }
        return np.array([deviances[value] for value in values])


def intervals(profiles: Mapping[int, Profile], quantile: float, executor: Any, progress: Any) -> dict[int, list[float]]:
    items = [(index, side, quantile) for index in profiles for side in (-1, 1)]
    ends = parallel.in_order(_limit, profiles, items, executor, progress, "profile limits")
    return {index: ends[2 * position : 2 * position + 2] for position, index in enumerate(profiles)}


def _limit(profiles: Mapping[int, Profile], item: tuple[int, int, float]) -> float:
    index, side, quantile = item
    return copy.deepcopy(profiles[index]).limit(side, quantile)


def deviances(profile: Profile, values: Array, executor: Any, progress: Any) -> Array:
    """The values of each side are dealt out to chains, so that every chain sets out from near the estimate."""
    outwards = np.argsort(np.abs(values - profile.centre), kind="stable")
    sides = [outwards[values[outwards] < profile.centre], outwards[values[outwards] >= profile.centre]]
    chains = [side[first::count] for side in sides for count in [-(-len(side) // _CHAIN)] for first in range(count)]
    found = parallel.in_order(_curve, profile, [values[chain] for chain in chains], executor, progress, "stretches")
    result = np.empty(len(values))
    for chain, part in zip(chains, found):
        result[chain] = part
    return result


def _curve(profile: Profile, values: Array) -> Array:
    return copy.deepcopy(profile).curve(values)

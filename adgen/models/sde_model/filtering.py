"""A model's compiled filter on a set of records, and the choice of its integration step."""

import functools
from collections.abc import Callable
from types import ModuleType
from typing import NamedTuple

import numpy as np

from adgen import storage
from adgen.building import require_agreement
from adgen.compiler import Generated, generate
from adgen.models.sde_model.equations import Equations
from adgen.models.sde_model.likelihood import Array, filter_for
from adgen.models.sde_model.records import Records

# The steps that one pass may take, beyond a few for each row. They bound the time that a hopeless model takes.
_MOST_STEPS, _STEPS_A_ROW = {"c": 500_000, "numpy": 5_000}, 16
# In spans of the data: the gap after which a stationary series starts.
_ENDLESS = 1e12
_CHECKED_ROWS = 4
_FEW_PARAMETERS, _MOST_BYTES = 6, 1e9


class Filtered(NamedTuple):
    """For each row: its negative log density, the outputs given the rows before, and the state given it too."""

    terms: Array
    means: Array
    variances: Array
    states: Array
    state_variances: Array


class _Code(NamedTuple):
    function: Callable
    generated: Generated
    module: ModuleType


@functools.lru_cache(maxsize=16)
def _code(equations: Equations, purpose: str) -> _Code:
    """The "report", or the objective with "forward" or "reverse" derivatives."""
    objective, report = filter_for(equations.form, {role: storage.load(dict(files)) for role, files in equations.files})
    _, t, u, theta = equations.example
    y, positions = np.zeros((3, equations.form.outputs)), np.zeros(3, int)
    rows = (np.full(3, t), np.tile(u, (3, 1)), y, y == 0, positions, positions, positions, np.zeros(3))
    if purpose == "report":
        generated = generate(report, (theta, *rows), is_read=False, only=("value",))
        return _Code(report, generated, storage.load(generated.files))
    only = ("value", "value_and_gradient", "value_gradient_hessian")
    generated = generate(objective, (theta, theta, np.eye(len(theta)), *rows), mode=purpose, is_read=False, only=only)
    return _Code(objective, generated, storage.load(generated.files))


class Filter:
    def __init__(self, equations: Equations, data: Records) -> None:
        self.equations, self.data, self.form = equations, data, equations.form
        self.is_start, self.is_counted = data.starts(self.form.origin), data.counted(self.form.origin)
        self.before = np.arange(len(data.t)) - ~self.is_start
        self.gaps = data.t - data.t[self.before]

    def _objective(self, steps: Array) -> _Code:
        """Forward mode builds faster and stores nothing, but its Hessian costs the square of the parameters."""
        count, n, gaps = len(self.equations.example[3]), self.form.states, self.rows(steps)[-1]
        matrices = 6 * len(steps) + (80 * len(gaps) if self.form.is_exact else 6 * int(steps.sum()))
        is_reverse = count > _FEW_PARAMETERS and 8 * matrices * n * (n + 1) * (count + 1) < _MOST_BYTES
        return _code(self.equations, "reverse" if is_reverse else "forward")

    def module(self, steps: Array) -> ModuleType:
        """That of the objective, whose data are the prior and then `rows`."""
        return self._objective(steps).module

    def usual_gap(self) -> float:
        return float(np.median(self.gaps[self.gaps > 0])) if self.gaps.any() else 1.0

    def fastest_rate(self, theta: Array) -> float:
        """Of the drift, at the first row."""
        drift = storage.load(dict(dict(self.equations.files)["drift"]))
        jacobian = drift.value_and_jacobian(*self.equations.example[:3], theta)[1]
        return float(np.max(np.abs(np.linalg.eigvals(jacobian))))

    def first_steps(self, length: float = 0.0) -> Array:
        """For each row, steps of this length, or else of a usual gap's; but not too many."""
        return self._steps(max(length or self.usual_gap(), 2 * self.gaps.sum() / self._most_steps()))

    def _most_steps(self) -> int:
        return _MOST_STEPS[_code(self.equations, "report").module.BACKEND] + _STEPS_A_ROW * len(self.gaps)

    def _steps(self, length: float) -> Array:
        return np.ceil(self.gaps / length * (1 - 1e-9)).astype(int)

    def longest(self, steps: Array) -> float:
        return float(np.max(self.gaps / np.maximum(steps, 1)))

    def rows(self, steps: Array) -> tuple[Array, ...]:
        """The filter's data. Exact dynamics take no steps: rows that are alike share one discretisation."""
        data, plan, sources, gaps = self.data, steps, self.before, self.gaps
        if self.form.is_exact:
            if self.form.origin == "stationary":
                gaps = np.where(self.is_start, _ENDLESS * (np.ptp(data.t) or 1.0), gaps)
            keys = np.c_[gaps, data.u[sources]] if self.equations.inputs_shape_steps else gaps
            _, first, plan = np.unique(keys, axis=0, return_index=True, return_inverse=True)
            sources, gaps = sources[first], gaps[first]
        return data.t, data.u, np.nan_to_num(data.y), self.is_counted, self.before, plan.ravel(), sources, gaps

    def run(self, theta: Array, steps: Array) -> Filtered:
        table = _code(self.equations, "report").module.value(theta, *self.rows(steps))
        m, n = self.form.outputs, self.form.states
        terms, *others = np.split(table, np.cumsum([1, m, m, n]), axis=1)
        return Filtered(terms[:, 0], *others)

    def refined(
        self, theta: Array, steps: Array, tol: float, difference: Callable[[Filtered, Filtered], float]
    ) -> tuple[Array, float]:
        """Steps that are short enough for halving them all to change the results by at most `tol`, and that change.

        It is larger, or NaN, if that takes too many steps.
        """
        if self.form.is_exact:
            return steps, 0.0
        while True:
            with np.errstate(all="ignore"):
                error = float(difference(self.run(theta, steps), self.run(theta, 2 * steps)))
            if error <= tol or 2 * steps.sum() > self._most_steps() or not steps.any():
                return steps, error
            steps = self._steps(self.longest(steps) / 2)

    def check(self, theta: Array, prior: tuple[Array, Array], steps: Array) -> None:
        """Compare the generated objective with the plain one, on the first rows."""
        code, rows = self._objective(steps), self.rows(np.minimum(steps, 1))
        *own, plan = (array[:_CHECKED_ROWS] for array in rows[:6])
        used, kinds = np.unique(plan, return_inverse=True)
        rest = (kinds, rows[6][used], rows[7][used]) if self.form.is_exact else (plan, *rows[6:])
        require_agreement(code.module, code.function, (theta, *prior, *own, *rest), code.generated)


def change_of_terms(one: Filtered, other: Filtered) -> float:
    """Summed without signs, so that errors which cancel in the likelihood but move the estimates count."""
    return float(np.sum(np.abs(one.terms - other.terms)))

"""CTSM's treatment of bounds: the logit transform (1.154), the penalty (1.156) and their diagnostics."""

import numpy as np

from adgen.optimize.functions import Array
from adgen.optimize.mappings import Mapped, Unbounded
from adgen.optimize.objectives import Objective
from adgen.optimize.penalties import Solver
from adgen.optimize.regions import Region

USUAL_PENALTY = 1e-4


class Transformed(Mapped):
    """(1.155), in the transformed parameters. A bound of zero has the weight 1, since as printed it has no barrier."""

    mapping: Unbounded

    def __init__(self, inner: Objective, box: Region, penalty: float) -> None:
        super().__init__(inner, Unbounded(box.lower, box.upper))
        self.weights = [
            penalty * np.where(np.isinf(end), 0.0, np.abs(end) + (end == 0)) for end in (box.lower, box.upper)
        ]
        self.is_squares = False

    def penalty(self, u: Array) -> tuple[Array, Array, Array]:
        """Its terms, and their first and second derivatives by the original parameters."""
        (low, high), (above, below) = self.weights, self.mapping.distances(u)
        return low / above + high / below, high / below**2 - low / above**2, 2 * (low / above**3 + high / below**3)

    def _added_curvature(self, u: Array) -> Array:
        _, first, second = self.penalty(u)
        return second * self.mapping.slopes(u) ** 2 + self.mapping.hvp(u, first, np.ones(len(u)))

    def value(self, u: Array) -> float:
        value = super().value(u) + float(self.penalty(u)[0].sum())
        return value if np.isfinite(value) else np.inf

    def gradient(self, u: Array) -> Array:
        return super().gradient(u) + self.mapping.pull_back(u, self.penalty(u)[1])

    def hessian(self, u: Array) -> Array:
        return super().hessian(u) + np.diag(self._added_curvature(u))

    def hvp(self, u: Array, v: Array) -> Array:
        return super().hvp(u, v) + self._added_curvature(u) * v

    def diagnostics(self, u: Array) -> dict[str, Array]:
        """Derivatives times estimates. Where the penalty's is not small, a parameter is held by its bound."""
        x, slopes = self.mapping.values(u), self.penalty(u)[1]
        return {"dF": x * (self.inner.gradient(x) + slopes), "dPen": x * slopes}


def with_penalty(
    solve: Solver, objective: Objective, box: Region, x: Array, penalty: float
) -> tuple[Transformed, Array]:
    transformed = Transformed(objective, box, penalty)
    return transformed, solve(transformed, transformed.mapping.inverse(box.inside(x, 1e-2)))


def withdrawn(solve: Solver, transformed: Transformed, box: Region, u: Array) -> Array:
    """The optimum without the penalty, which would move it. The penalty is weakened until it is not felt."""
    objective, mapping = transformed.inner, transformed.mapping
    for penalty in USUAL_PENALTY * 1e-4 ** np.arange(1, 12):
        felt = float(transformed.penalty(u)[0].sum())
        if felt <= 1e-15 * abs(objective.value(mapping.values(u))):
            break
        transformed = Transformed(objective, box, penalty)
        u = solve(transformed, u)
    return mapping.values(u)

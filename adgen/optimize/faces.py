"""The constraints that hold a point in place, and the objective in the directions that they leave free."""

import functools

import numpy as np

from adgen.optimize.functions import Array
from adgen.optimize.objectives import Objective
from adgen.optimize.quadratics import DENSE_PARAMETERS, FLAT, Spectrum, curvature_scale, finite, sampled_scale
from adgen.optimize.regions import Region, nonnegative_fit, sizes_of

_NEAR = 1e-5  # of the parameters' reach: no constraint further away counts as active


class Face:
    """`reach` has the largest size of each parameter on the way here.

    Its value and derivatives are the Lagrangian's, so that a straight line stands in for a curved constraint.
    """

    def __init__(self, objective: Objective, region: Region, x: Array, reach: Array) -> None:
        self.objective, self.region, self.x, self.size = objective, region, x, sizes_of(reach)
        self.constraints, self.is_dense = region.constraints, len(x) <= DENSE_PARAMETERS
        self.flat = FLAT if objective.is_exact else 1e-6
        self.multipliers = np.zeros(len(self.constraints))
        self.natural = self._curvature_scale()
        self.own_gradient = objective.gradient(x)
        self._find_active()
        if self.multipliers.any():
            self.natural = self._curvature_scale()
        self.scale = self.scale_from(self.natural)

    def _curvature_scale(self) -> Array:
        if self.is_dense:
            return curvature_scale(self.hessian(self.x))
        return sampled_scale(self.hvp, 1 / self.size, 20)

    def _find_active(self) -> None:
        x, region, constraints = self.x, self.region, self.constraints
        gradient, values, rows = finite(self.own_gradient), constraints.values(x), finite(constraints.jacobian(x))
        side = np.where(x - region.lower <= region.upper - x, 1.0, -1.0)
        distances = np.minimum(x - region.lower, region.upper - x)
        near_bound = distances <= _NEAR * self.size
        if not constraints:
            near_bound |= np.abs(gradient) * distances <= 1e-10 * abs(self.objective.value(x))
        near = constraints.is_equality | (values <= _NEAR * constraints.sizes(x, self.size))
        if near.any():
            weights = 1 / self.scale_from(np.maximum(self.natural, np.sqrt(np.abs(gradient) / self.size)))
            if self.is_dense:  # at a degenerate corner, the bounds' multipliers decide the others
                columns = np.hstack([rows[near].T, np.diag(side)[:, near_bound]])
            else:
                columns, weights = rows[near].T, weights * ~near_bound
            is_free = np.r_[constraints.is_equality[near], np.zeros(columns.shape[1] - near.sum(), bool)]
            fitted = nonnegative_fit(weights[:, None] * columns, weights * gradient, is_free)
            self.multipliers[near] = fitted[: near.sum()]
        # A near constraint is active if a Newton step against it would cross it.
        give = 1 / np.maximum(self.natural**2, 1e-300)
        self.active = constraints.is_equality | (self.multipliers * (rows**2 @ give) > np.maximum(values, 0))
        self.multipliers[~self.active] = 0.0
        self.gradient = self.own_gradient - self.multipliers @ rows
        push = side * self.gradient
        self.held = near_bound & (push * give > distances)
        self.sides = np.where(self.held | (distances <= 0), -side, 0).astype(int)  # -1 on the lower bound
        self.rows = rows[self.active] * ~self.held
        gaps = finite(push * distances)[self.held]
        self.slack = float(np.abs(self.multipliers) @ np.abs(finite(values)) + gaps.sum())
        self.gradient = np.where(self.held, 0.0, self.gradient)

    def scale_from(self, natural: Array) -> Array:
        """A scale without zeros."""
        slopes = np.sqrt(np.abs(finite(self.own_gradient)) / self.size)
        if self.constraints:
            natural = np.maximum(natural, slopes)
        scale = np.where(natural > 1e-150, natural, slopes)
        return np.where(scale > 1e-150, scale, (np.max(scale * self.size, initial=0.0) or 1.0) / self.size)

    @property
    def violation(self) -> float:
        """The largest, relative to the terms of its constraint."""
        violations = self.constraints.violations(self.x)
        sizes = self.constraints.sizes(self.x, np.maximum(np.abs(self.x), 1e-4 * self.size))
        return float(np.max(np.where(violations > 0, violations / sizes, 0.0), initial=0.0))

    def value(self, x: Array) -> float:
        if not self.constraints:
            return self.objective.value(x)
        values, allowed = self.constraints.values(x), np.minimum(self.constraints.values(self.x), 0)
        if not np.all((values >= allowed)[~self.active]):
            return np.inf
        value = self.objective.value(x) - self.multipliers[self.active] @ values[self.active]
        return value if np.isfinite(value) else np.inf

    def slope(self, x: Array, direction: Array) -> float:
        return float((self.objective.gradient(x) - self.multipliers @ self.constraints.jacobian(x)) @ direction)

    def hessian(self, x: Array) -> Array:
        return finite(self.objective.hessian(x) - self.constraints.hessian(x, self.multipliers))

    def hvp(self, v: Array) -> Array:
        return finite(self.objective.hvp(self.x, v) - self.constraints.hvp(self.x, self.multipliers, v))

    def normals(self, scale: Array) -> Array:
        """Orthonormal rows that span the scaled gradients of the active constraints."""
        rows = self.rows / scale
        if not len(rows):
            return rows
        _, singular, right = np.linalg.svd(rows / sizes_of(np.linalg.norm(rows, axis=1))[:, None], full_matrices=False)
        return right[singular > 1e-10]

    def tangent(self, z: Array) -> Array:
        """The part of a scaled step that keeps the active constraints."""
        z = np.where(self.held, 0.0, z)
        return z - (self._normals @ z) @ self._normals

    @functools.cached_property
    def _normals(self) -> Array:
        return self.normals(self.scale)

    def basis(self, scale: Array) -> Array:
        """Orthonormal columns that span the scaled steps that keep the active constraints."""
        normals, free = self.normals(scale), np.eye(len(self.x))[:, ~self.held]
        return free @ np.linalg.svd(normals @ free)[2][len(normals) :].T if len(normals) else free

    def spectrum(self, matrix: Array, scale: Array) -> Spectrum:
        """That of a matrix of second derivatives, with its axes as scaled steps."""
        basis = self.basis(scale)
        reduced = basis.T @ (matrix / scale / scale[:, None]) @ basis
        spectrum = Spectrum.of_hessian(reduced, finite(self.gradient) / scale @ basis, self.flat)
        spectrum.axes = basis @ spectrum.axes
        return spectrum

    def hessian_spectrum(self) -> Spectrum:
        """A ridge is flat only on its crest, so a nearly singular Hessian is taken again, a Newton step closer."""
        spectrum, x = self.spectrum(self.hessian(self.x), self.scale), self.x
        for _ in range(2):
            is_strong = np.abs(spectrum.curvatures) > 1e-5
            if np.all(is_strong | spectrum.is_flat) or not self.objective.is_exact:
                break
            axes = spectrum.axes[:, is_strong] / self.scale[:, None]
            step = -axes @ ([self.slope(x, axis) for axis in axes.T] / spectrum.curvatures[is_strong])
            x = self.region.clip(x + step)
            if not (np.abs(step) <= 1e-4 * self.size).all() or self.value(x) == np.inf:
                break
            spectrum = self.spectrum(self.hessian(x), self.scale)
        return spectrum

    def squares_spectrum(self, rows: Array, residuals: Array) -> tuple[Spectrum, Array]:
        """That of twice `rows.T @ rows`, and its scale."""
        scale = self.scale_from(np.sqrt(2) * np.linalg.norm(rows, axis=0))
        basis = self.basis(scale)
        spectrum = Spectrum.of_squares(rows / scale @ basis, residuals, self.flat)
        spectrum.axes = basis @ spectrum.axes
        return spectrum, scale

"""The regression of a series on its lags and its inputs, reduced to a small triangle."""

import numpy as np
import scipy.linalg
from numpy.lib.stride_tricks import sliding_window_view

from adgen.errors import AdgenError
from adgen.models.arx_model.descent import Array
from adgen.models.series import Observations, require_enough, require_independent, require_variation


def design_of(X: Array, intercept: bool) -> Array:
    return np.c_[np.ones((len(X), int(intercept))), X]


class Regression:
    """Uses the rows in which y, all its lags and all the inputs are known."""

    def __init__(self, data: Observations, order: int, intercept: bool) -> None:
        self.intercept, columns = intercept, ["Intercept"] * intercept + data.columns
        count, model = len(columns), f"ARX({order}), beyond the first {order} and those with a missing lag,"
        require_enough(max(len(data.y) - order, 0), order + count + 1, model)
        windows = sliding_window_view(data.y, order + 1)[:, ::-1]
        is_complete = ~np.isnan(np.c_[windows, data.X[order:]]).any(axis=1)
        require_enough(int(is_complete.sum()), order + count + 1, model)
        self.rows, windows = order + np.flatnonzero(is_complete), windows[is_complete]
        X = design_of(data.X[self.rows], intercept)
        require_variation(windows.ravel(), data.name)
        require_independent(X, columns)
        self.order, self.names = order, [*(f"ar{lag}" for lag in range(1, order + 1)), *columns]
        # Scaled, so that the squares of an explosive series do not overflow.
        self.unit, self.units = np.max(np.abs(windows)), np.max(np.abs(X), axis=0)
        design = np.c_[X / self.units, windows[:, 1:] / self.unit]
        self.triangle = np.asarray(np.linalg.qr(np.c_[design, windows[:, 0] / self.unit], mode="r"))
        # The residuals' length, with the best beta for the polynomial A = (1, -ar), is unit * |T A|.
        self.T = np.roll(self.triangle[count:, count:], 1, axis=1)
        self.collinearity: AdgenError | None = None
        try:
            require_independent(design, [*columns, *(f"lag {i + 1} of {data.name}" for i in range(order))])
        except AdgenError as error:
            remedy = "Lower the order, or leave out an input. A series that explodes does this when it is long."
            self.collinearity = AdgenError(error.problem, remedy=remedy)

    def least_squares(self) -> Array:
        """Its polynomial; where there are many, the shortest."""
        lags, own = self.T[:-1, 1:], self.T[:-1, 0]
        ar = np.linalg.lstsq(lags, own)[0] if self.collinearity else scipy.linalg.solve_triangular(lags, own)
        return np.r_[1, -ar]

    def beta(self, ar: Array) -> Array:
        count = len(self.units)
        rest = self.triangle[:count, -1] - self.triangle[:count, count:-1] @ ar
        return np.linalg.solve(self.triangle[:count, :count], rest) * self.unit / self.units

    def covariance_root(self, sigma: float) -> Array:
        """G, where G G' is least squares' covariance of (ar, beta); NaN if the lags are collinear."""
        size = len(self.names)
        if self.collinearity:
            return np.full((size, size), np.nan)
        inverse = scipy.linalg.solve_triangular(self.triangle[:-1, :-1], np.eye(size))
        scales = sigma / np.r_[self.units, np.full(self.order, self.unit)]
        return np.roll(inverse * scales[:, None], self.order, axis=0)

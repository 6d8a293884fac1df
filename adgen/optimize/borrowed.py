"""SciPy's methods, fed with exact derivatives."""

import traceback
import warnings
from typing import Any

import numpy as np
import scipy.optimize

from adgen.errors import AdgenError
from adgen.optimize.functions import Array
from adgen.optimize.objectives import Objective
from adgen.optimize.quadratics import finite
from adgen.optimize.regions import Constraints, Region, sizes_of
from adgen.optimize.runs import Run

# What each takes, and tolerances that leave the end to rounding error: the verdict is not SciPy's.
METHODS: dict[str, tuple[str, dict[str, Any]]] = {
    "nelder-mead": ("bounds", {"xatol": 1e-11, "fatol": np.inf, "adaptive": True}),
    "powell": ("bounds", {"xtol": 1e-10, "ftol": 1e-15}),
    "cobyla": ("bounds constraints", {"tol": 1e-10}),
    "cobyqa": ("bounds constraints", {"final_tr_radius": 1e-10}),
    "cg": ("jac", {"gtol": 0.0}),
    "bfgs": ("jac", {"gtol": 0.0}),
    "l-bfgs-b": ("jac bounds", {"gtol": 0.0, "ftol": 1e-16}),
    "tnc": ("jac bounds", {"gtol": 0.0, "ftol": 0.0, "xtol": 0.0}),
    "slsqp": ("jac bounds constraints", {"ftol": 1e-15}),
    "newton-cg": ("jac hessp", {"xtol": 1e-14}),
    "dogleg": ("jac hess", {"gtol": 1e-100}),
    "trust-exact": ("jac hess", {"gtol": 1e-100}),
    "trust-ncg": ("jac hessp", {"gtol": 1e-100}),
    "trust-krylov": ("jac hessp", {"gtol": 1e-14}),
    "trust-constr": ("jac hess bounds constraints", {"gtol": 1e-14, "xtol": 1e-14, "barrier_tol": 1e-12}),
    "trf": ("jac squares bounds", {"ftol": 1e-15, "xtol": 1e-15, "gtol": None, "x_scale": "jac"}),
    "dogbox": ("jac squares bounds", {"ftol": 1e-15, "xtol": 1e-15, "gtol": None, "x_scale": "jac"}),
    "lm": ("jac squares", {"ftol": 1e-15, "xtol": 1e-15, "gtol": 1e-15}),
}


class _RuleMet(Exception):
    pass


def takes(name: str, what: str) -> bool:
    return what in METHODS[name][0].split()


class Borrowed:
    def __init__(self, name: str, objective: Objective, region: Region, run: Run, options: dict[str, Any]) -> None:
        self.name, self.objective, self.region, self.run, self.options = name, objective, region, run, options
        if takes(name, "squares") and not objective.is_squares:
            raise AdgenError(f"scipy:{name} is for least squares without constraints", remedy="Choose another method.")

    def solve(self, x: Array) -> Array:
        """Start again while that helps: a simplex collapses, and a line search gives up, short of the minimum."""
        self.x = x
        self.objective.sharpen()
        try:
            for _ in range(1 if self.options else 10):
                before = self.objective.value(self.x)
                with warnings.catch_warnings():
                    warnings.simplefilter("ignore")
                    warnings.filterwarnings("error", "Unknown solver options")
                    self._advance(self._squares() if takes(self.name, "squares") else self._scalar())
                if not abs(self.objective.value(self.x) - before) > 1e-14 * abs(before):
                    break
        except _RuleMet:
            pass
        except scipy.optimize.OptimizeWarning as warning:
            raise AdgenError(f"scipy:{self.name}: {warning}") from None
        except (ValueError, RuntimeError) as error:
            # Where SciPy's own steps break down, the verdict says how far it came.
            callers = [frame.f_globals["__name__"] for frame, _ in traceback.walk_tb(error.__traceback__)]
            if (self.options and self.x is x) or any(name.startswith("adgen") for name in callers[2:]):
                raise
        return self.x if self.region.constraints or self.objective.value(self.x) < self.objective.value(x) else x

    def _advance(self, x: Array) -> None:
        x = self.region.clip(np.array(x))
        if not np.array_equal(x, self.x) and self.objective.value(x) < np.inf:
            self.x = x
            if self.run.advance(self.objective, x):
                raise _RuleMet

    def _scalar(self) -> Array:
        objective, name, region = self.objective, self.name, self.region
        # A simplex collapses against a bound, so direct searches see a mirror there; and they work in relative sizes.
        is_direct = name in ("nelder-mead", "powell")
        size, start_value = sizes_of(self.x), objective.value(self.x)
        # Line searches and interpolation break down at infinity.
        ceiling = np.inf if name == "nelder-mead" else start_value + 10 * abs(start_value) + 1

        def point(u: Array) -> Array:
            return region.reflect(u * size) if is_direct else u

        def value(u: Array) -> float:
            self.run.check_time()
            return ceiling if (result := objective.value(point(u))) == np.inf else result

        offered = {
            "jac": lambda x: finite(objective.gradient(x)) * (objective.value(x) < np.inf),
            "hess": lambda x: finite(objective.hessian(x)),
            "hessp": lambda x, v: finite(objective.hvp(x, v)),
            "bounds": scipy.optimize.Bounds(region.lower, region.upper)
            if region.has_bounds and not is_direct
            else None,
            "constraints": _for_scipy(region.constraints, name),
        }
        result = scipy.optimize.minimize(
            value,
            self.x / size if is_direct else self.x,
            method=name,
            callback=lambda u, *_: self._advance(point(u)),
            options={
                "maxfun" if name == "tnc" else "maxiter": 100 * self.run.rules.maxiter + 1,
                **METHODS[name][1],
                **self.options,
            },
            **{key: thing for key, thing in offered.items() if takes(name, key)},
        )
        return point(result.x)

    def _squares(self) -> Array:
        def jacobian(x: Array) -> Array:
            self._advance(x)  # it is asked for at accepted points only
            return finite(self.objective.jacobian(x))

        options = {"max_nfev": 100 * self.run.rules.maxiter, **METHODS[self.name][1], **self.options}
        bounds = self.region.lower, self.region.upper
        return scipy.optimize.least_squares(self.objective.terms, self.x, jacobian, bounds, self.name, **options).x


def _for_scipy(constraints: Constraints, name: str) -> list[Any]:
    if not constraints:
        return []
    derivatives: dict[str, Any] = {"jac": constraints.jacobian} if takes(name, "jac") else {}
    derivatives |= {"hess": constraints.hessian} if takes(name, "hess") else {}
    upper = np.where(constraints.is_equality, 0.0, np.inf)
    return [scipy.optimize.NonlinearConstraint(constraints.values, 0.0, upper, **derivatives)]

"""A result as text, and as the fields of its JSON."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from adgen import reporting
from adgen.errors import AdgenError
from adgen.optimize.inference import COVARIANCES, KINDS
from adgen.reporting import number, paragraph

if TYPE_CHECKING:
    from adgen.optimize.results import Result


def _known(fact: Callable[[], Any]) -> Any:
    """None where the fact needs what the user did not give, such as the number of observations."""
    try:
        return fact()
    except AdgenError:
        return None


def _errors(result: "Result") -> tuple[np.ndarray, str]:
    """The standard errors, and why there are none if that is so."""
    try:
        covariance = result._covariance
    except AdgenError as error:
        return np.full(len(result.names), np.nan), " ".join(filter(None, [f"{error.problem}.", error.remedy]))
    return np.sqrt(np.diag(covariance.of_parameters())), f"{covariance.problem}." * bool(covariance.problem)


def _criteria(result: "Result") -> dict[str, float | None]:
    return {name: _known(lambda name=name: getattr(result, name)) for name in ("loglik", "aic", "bic")}  # type: ignore[misc]


def _remarks(result: "Result", stderr: np.ndarray, has_errors: bool) -> list[str]:
    return reporting.parameter_remarks(result.fixed, result.active_mask, np.isnan(stderr) & has_errors)


def summary(result: "Result", level: float, limits: np.ndarray | None) -> str:
    """`limits` are those of the profiles, if they were asked for."""
    stderr, obstacle = _errors(result)
    remarks, degrees = _remarks(result, stderr, not obstacle), _known(lambda: result._degrees)
    table = reporting.coefficient_table(result.names, np.ravel(result.x), stderr, degrees, remarks, limits, level)
    labels = {"loglik": "log-likelihood", "aic": "AIC", "bic": "BIC"}
    facts = [f"{'sum of squares' if 'rss' in result else 'objective'} {number(result.fun_path[-1], 10)}"]
    facts += [f"{labels[name]} {number(value, 8)}" for name, value in _criteria(result).items() if value is not None]
    facts += [f"{result.nobs} observations"] * bool(result.nobs)
    parts = [
        reporting.verdict_line(result),
        paragraph(f"Method {result.method}, {result.nit} iterations; {', '.join(facts)}."),
        "",
        table,
    ]
    if result.has_transform and not obstacle:
        parts += ["", "The objective's own parameters:", _known(lambda: result.transformed.summary()) or ""]  # type: ignore[union-attr]
    if "dF" in result:
        rows = [
            [name, number(one, 3), number(other, 3)] for name, one, other in zip(result.names, result.dF, result.dPen)
        ]
        parts += [
            "",
            "Normalised derivatives of the objective and the penalty:",
            reporting.columns([["", "dF", "dPen"], *rows]),
        ]
    if "optima" in result:
        rows = [
            [number(one.fun, 10), str(one.count), ", ".join(map(number, np.ravel(one.x)[:8]))] for one in result.optima
        ]
        parts += ["", "Distinct optima:", reporting.columns([["objective", "starts", "parameters"], *rows], (2,))]
    return reporting.Text(
        "\n".join([*parts, "", paragraph(" ".join(_assumptions(result, obstacle, limits is not None)))])
    )


def _assumptions(result: "Result", obstacle: str, has_profiles: bool) -> list[str]:
    notes = [f"The objective is taken to be {KINDS[result.kind]} (kind {result.kind})."]
    source = ["Intervals are from the profiles."] * has_profiles
    if obstacle:
        return [*notes, *source, f"There are no standard errors: {obstacle}"]
    clusters = f", over {result.nclusters} clusters" * bool(result.nclusters)
    exactness = "exact derivatives" if result.derivatives == "exact" else "finite differences"
    notes.append(f"Standard errors are from {COVARIANCES[result.cov_type]}{clusters}, by {exactness}.")
    notes += ["With so few clusters they tend to be too small."] * (0 < (result.nclusters or 0) < 30)
    if np.any(result.active_mask * ~result.fixed) or any(np.any(one) for one in result.multipliers):
        notes.append("They take the active bounds and constraints as known to hold.")
    return notes + ["The fit failed, so they mean little."] * (not result.success) + source


def fields(result: "Result", limits: np.ndarray | None = None) -> dict[str, Any]:
    """The result's attributes, with its inference, but without the arrays that are as long as the data or the run."""
    left_out = {"path", "fun_path", *(("fun", "jac") if "rss" in result else ())}
    stderr, obstacle = _errors(result)
    inferred = {"stderr": stderr, "cov": None if obstacle else result._covariance.of_parameters(), **_criteria(result)}
    if limits is not None:
        inferred["profile_intervals"] = limits
    return {key: value for key, value in result.items() if key not in left_out} | inferred

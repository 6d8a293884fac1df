"""Comparing a generated module with the original function and its finite differences.

A row fails only where the differences have converged, on a smooth stretch, to something else, and do so again at a
second point nearby. Whatever they cannot settle is inconclusive.
"""

import functools
import inspect
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from adgen.isolation import copied, quietly
from adgen.tracing.entry import signature_of

OK, INCONCLUSIVE, FAILED = "ok", "inconclusive", "failed"
FEW_PARAMETERS = 12
LARGEST_MATRIX = 250_000  # entries; a larger Jacobian or Hessian is checked through its products
EPSILON = np.finfo(float).eps
STEPS = 1e-2 / 3.0 ** np.arange(22)  # down to 1e-12, for parameters much larger than the scale on which they act

Array = np.ndarray
Curve = Callable[[Array], Array]
Slope = Callable[[Array, Array], Array]  # of a point and a direction


@dataclass(frozen=True)
class Row:
    name: str
    status: str
    error: float | None = None  # relative
    note: str = ""


@dataclass(frozen=True)
class Report:
    rows: list[Row]

    @property
    def passed(self) -> bool:
        return all(row.status != FAILED for row in self.rows)

    @property
    def failure(self) -> str:
        """What failed, or "" if nothing did."""
        lines = [f"  {row.name}: {row.note}" for row in self.rows if row.status == FAILED]
        return "\n".join(["the generated code disagrees with the original function:", *lines]) if lines else ""


def check(
    module: Any, function: Callable, example: tuple, wrt: Sequence[str], is_vector: bool, thorough: bool = False
) -> Report:
    """Check `module` at `example`. If the original itself raises there, its exception passes through."""
    with quietly():
        return Report(list(_Checker(module, function, example, wrt, is_vector).rows(thorough)))


class _Checker:
    """Both sides as functions of one flat vector of parameters."""

    def __init__(self, module: Any, function: Callable, example: tuple, wrt: Sequence[str], is_vector: bool) -> None:
        self.module, self.function, self.is_vector = module, function, is_vector
        self.signature = signature_of(function)
        self.given = self.signature.bind(*example).arguments
        parameters = self.signature.parameters
        self.parts = {name: np.array(self.given.get(name, parameters[name].default), float) for name in wrt}
        self.x = np.concatenate([part.ravel() for part in self.parts.values()])
        self.gradient_shape = () if [part.shape for part in self.parts.values()] == [()] else self.x.shape
        # Single-precision data are rounded at different steps on the two sides.
        self.tolerance = 1e-4 if any(map(_is_single_precision, example)) else 1e-6
        self._original = functools.lru_cache(256)(self._evaluate)
        self.shape = self.original(self.x).shape
        random = np.random.default_rng(0)
        self.weights = random.uniform(0.5, 1.5, self.shape)
        # A small parameter may act on its own scale or merely be near zero, so directions of both kinds are tried.
        own = np.where(self.x == 0, 1.0, np.abs(self.x))
        self.wide = np.clip(1.0, own, 1e6 * own)
        draws = random.uniform(0.5, 1.0, (3, len(own))) * random.choice([-1, 1], (3, len(own)))
        self.directions = [draws[0] * own, draws[1] * own, draws[2] * self.wide]
        # Moving all parameters one way leaves an edge such as theta >= 0, which random signs seldom do.
        moves = (1e-3, -1e-3, 1e-4, -1e-4, 1e-8)
        self.nearby = [self.x + move * own * random.uniform(0.5, 1.0, len(own)) for move in moves]

    def _arguments(self, x: Array) -> inspect.BoundArguments:
        bound = self.signature.bind_partial()
        bound.arguments.update({name: copied(value) for name, value in self.given.items()})
        pieces = np.split(x.copy(), np.cumsum([part.size for part in self.parts.values()]))
        for (name, part), piece in zip(self.parts.items(), pieces):
            bound.arguments[name] = piece.reshape(part.shape)[()]
        return bound

    def _evaluate(self, x: bytes) -> Array:
        bound = self._arguments(np.frombuffer(x))
        value = np.asarray(self.function(*bound.args, **bound.kwargs))
        value = np.where(value.imag == 0, value.real, np.nan).astype(float)  # complex is outside the domain
        return value if self.is_vector else value.reshape(())

    def original(self, x: Array) -> Array:
        return self._original(x.tobytes())

    def generated(self, name: str, part: int | None, shape: tuple, bind: bool, x: Array, *direction: Array) -> Array:
        bound = self._arguments(x)
        first, *data = bound.args
        direction = tuple(vector.copy()[()] for vector in direction)
        if bind:
            result = getattr(self.module.bind(*data, **bound.kwargs), name)(first, *direction)
        else:
            result = getattr(self.module, name)(first, *direction, *data, **bound.kwargs)
        result = np.array(result if part is None else result[part], float)
        if result.shape != shape:
            raise ValueError(f"the result has shape {result.shape}, not {shape}")
        return result

    def rows(self, thorough: bool) -> Iterator[Row]:
        n, entries = self.x.size, self.weights.size
        first = "jacobian" if self.is_vector else "gradient"
        dense = not self.is_vector or n * entries <= LARGEST_MATRIX
        names = ["value", first] if dense else ["value", "jvp", "vjp"]
        if dense and not thorough:  # one build serves both
            both = self._function_rows(f"value_and_{first}", False, self.directions)
            yield from (_worst(name, both[place : place + 1]) for place, name in enumerate(names))
            return
        if thorough:
            names += [f"value_and_{first}"] * dense + ["jvp", "vjp"] * (dense and self.is_vector)
            names += ["hvp"] * (not self.is_vector)
            if n * n <= LARGEST_MATRIX:
                names += ["weighted_hessian"] if self.is_vector else ["hessian", "value_gradient_hessian"]
        for name in names:
            yield _worst(name, self._function_rows(name, False, self.directions))
            if thorough and name in (first, "hessian") and 1 < n <= FEW_PARAMETERS:
                for label, axis in zip(self._labels(), np.diag(self.wide)):
                    yield _worst(f"{name}: {label}", self._function_rows(name, False, [axis]))
        if thorough:
            yield _worst("bind", [row for name in names for row in self._function_rows(name, True, self.directions)])

    def _labels(self) -> list[str]:
        parts = self.parts.items()
        return [f"{name}{list(index) or ''}" for name, part in parts for index in np.ndindex(part.shape)]

    def _function_rows(self, name: str, bind: bool, directions: list[Array]) -> list[Row]:
        results = [name] if name == "weighted_hessian" else name.replace("_and", "").split("_")
        rows = []
        for part, result in enumerate(results):
            call = functools.partial(self.generated, name, part if len(results) > 1 else None)
            if result == "value":
                rows.append(self._value_row(functools.partial(call, self.shape, bind)))
            elif self.x.size:
                curve, slope = self._claim(result, call, bind)
                rows.append(self._slope_row(curve, slope, directions))
        return rows

    def _claim(self, result: str, call: Callable, bind: bool) -> tuple[Curve, Slope]:
        """A function, and the slope along a direction that `result` claims for it.

        Second derivatives are compared with differences of the generated first ones, which the other rows vouch for.
        """
        shape, w = self.gradient_shape, self.weights

        def times(result_shape: tuple, *weights: Array) -> Slope:
            at = functools.lru_cache(8)(lambda x: call(result_shape, bind, np.frombuffer(x), *weights))
            # Only the columns in use, so that a NaN in another does not spread.
            return lambda x, d: at(x.tobytes()).reshape(-1, len(d))[:, d != 0] @ d[d != 0]

        gradient = functools.partial(self.generated, "gradient", None, shape, False)
        claims: dict[str, tuple[Curve, Slope]] = {
            "gradient": (self.original, times(shape)),
            "jacobian": (self.original, times(self.shape + shape)),
            "jvp": (self.original, lambda x, d: call(self.shape, bind, x, d.reshape(shape))),
            "vjp": (lambda x: np.sum(w * self.original(x)), times(shape, w)),
            "hessian": (gradient, times(shape + shape)),
            "hvp": (gradient, lambda x, d: call(shape, bind, x, d.reshape(shape))),
            "weighted_hessian": (lambda x: self.generated("vjp", None, shape, False, x, w), times(shape + shape, w)),
        }
        return claims[result]

    def _value_row(self, generated: Curve) -> Row:
        want = self.original(self.x).ravel()
        try:
            got = generated(self.x).ravel()
        except Exception as error:
            return Row("", FAILED if np.isfinite(want).all() else INCONCLUSIVE, note=_raised(error))
        finite = np.isfinite(want)
        gap = np.where(finite, np.nan_to_num(np.abs(got - want), nan=np.inf), 0.0)
        size = np.where(finite, np.abs(want), 0.0)
        size += 1e-3 * size.max(initial=0.0)
        relative = _relative(gap, size)
        if relative <= self.tolerance / 100:
            if finite.any() and not np.isfinite(got[~finite]).any():
                return Row("", OK, relative)
            return Row("", INCONCLUSIVE, note="the original is not finite here")
        # Cancellation and jumps show in how the original answers to changes in the last digits.
        points = [self.x + step * direction for step in (1e-12, -1e-12) for direction in self.directions]
        noise = np.max([np.abs(_sample(self.original, point, want.size) - want) for point in points], axis=0)
        wrong = gap > self.tolerance * size + 100 * noise + 1e-13
        if wrong.any():
            at = wrong.argmax()
            return Row("", FAILED, relative, f"generated {got[at]:.12g}, original {want[at]:.12g}")
        return Row("", INCONCLUSIVE, relative, "the difference is within the original's rounding error")

    def _slope_row(self, curve: Curve, slope: Slope, directions: list[Array]) -> Row:
        rows = []
        for direction in directions:
            rows.append(self._along(curve, slope, direction))
            if rows[-1].status == FAILED:
                break
        return _worst("", rows)

    def _along(self, curve: Curve, slope: Slope, direction: Array) -> Row:
        """Compare at the example; unless that agrees, nearby too, where no kink or edge happens to lie."""
        rows = []
        for x in [self.x, *self.nearby]:
            rows.append(_compare(curve, slope, x, direction, self.tolerance))
            failures = [row for row in rows if row.status == FAILED]
            if len(failures) == 2:
                return failures[0]
            if rows[-1].status == OK:
                break
        here = rows[0]
        if here.status == OK:
            return here
        note = f"differs at exactly these values ({here.note})" if here.status == FAILED else here.note
        return Row("", INCONCLUSIVE, note=note + "; agrees nearby" * (rows[-1].status == OK))


def _compare(curve: Curve, slope: Slope, x: Array, direction: Array, tolerance: float) -> Row:
    centre = _sample(curve, x)
    finite = np.isfinite(centre)
    if not finite.any():
        return Row("", INCONCLUSIVE, note="the function is not finite here")
    try:
        claim, raised = slope(x, direction).ravel()[finite], ""
    except Exception as error:  # right where no derivative exists, so it counts as a NaN
        claim, raised = np.full(finite.sum(), np.nan), _raised(error)
    row = _judge(lambda t: _sample(curve, x + t * direction, finite.size)[finite], centre[finite], claim, tolerance)
    return replace(row, note=raised) if raised and row.status == FAILED else row


def _judge(f: Callable[[float], Array], centre: Array, claim: Array, tolerance: float) -> Row:
    """Whether `claim` is the derivative of `f` at 0, entry by entry."""
    # Two evaluations settle most cases, and the original may be slow.
    up, down, largest = f(1e-5) - centre, f(-1e-5) - centre, np.abs(claim).max()
    relative = _relative(np.abs((up - down) / 2e-5 - claim), np.abs(claim) + 1e-3 * largest)
    if relative <= tolerance and np.abs(up + down).max() / 1e-5 < 1e-2 * largest:
        return Row("", OK, relative)

    changes, levels = [], []
    best = np.full(claim.shape, np.inf)
    for level, h in enumerate(STEPS):
        changes.append((f(h) - centre, f(-h) - centre))
        if level < 2:
            continue
        (ups, downs), steps = np.swapaxes(changes[-3:], 0, 1), STEPS[level - 2 : level + 1, None]
        central, bend = (ups - downs) / (2 * steps), (ups + downs) / steps
        coarse, estimate = (9 * central[1:] - central[:-1]) / 8  # Richardson: the terms in h**2 cancel
        kink = (3 * bend[2] - bend[1]) / 2  # the jump in slope: the terms in h cancel
        size = np.maximum(np.abs(ups[2]), np.abs(downs[2])) / h  # not zero at an optimum, as the slope is
        error = np.abs(estimate - coarse) + np.abs(kink) + 4 * EPSILON * (np.abs(centre) / h + size)
        gap, largest = np.abs(estimate - claim), np.nan_to_num(size, posinf=0.0).max()
        resolved = (error <= 10 * tolerance * largest) | (level == 2 and not np.any(changes))
        agrees = resolved & (gap <= tolerance * np.abs(estimate) + 4 * error)
        best = np.where(agrees, np.fmin(best, gap / (largest or 1.0)), best)
        if np.isfinite(best).all():
            return Row("", OK, float(best.max()))
        levels.append((estimate, error, size + 1e-3 * largest))

    estimates, errors, sizes = np.swapaxes(levels, 0, 1)
    gaps = np.nan_to_num(np.abs(estimates - claim), nan=np.inf, posinf=np.inf)
    # Ripples and stairs finer than a step mislead it, so a smaller step that comes closer to the claim has a veto.
    unopposed = np.fmin.accumulate((gaps + errors)[::-1])[::-1] >= gaps / 3
    errors = errors + _noise(np.array(changes), centre) / STEPS[2:, None]
    converged = (errors <= 1e-3 * sizes) | ~np.any(changes, axis=(0, 1))
    wrong = np.isinf(best) & converged & unopposed & (gaps > 30 * errors + 10 * tolerance * sizes)
    if not wrong.any():
        return Row("", INCONCLUSIVE, note="finite differences do not settle: a kink, an edge of the domain, or noise")
    at = np.unravel_index(np.where(wrong, errors, np.inf).argmin(), wrong.shape)
    got, want = claim[at[1]], estimates[at]
    relative = float(abs(got - want) / max(abs(got), abs(want)))
    return Row("", FAILED, relative, f"generated slope {got:.8g}, finite differences {want:.8g}")


def _noise(changes: Array, centre: Array) -> Array:
    """The rounding error of a function, from its changes up and down at each step."""
    jitter = np.abs(changes[-3:].sum(axis=1)).max(axis=0)
    # Where small steps change nothing, the function moves in quanta: no larger than the least change seen.
    quantum = np.where(np.abs(changes) > 0, np.abs(changes), np.inf).min(axis=(0, 1))
    quantum = np.where(np.isfinite(quantum), quantum, 1e-12 * np.maximum(np.abs(centre), 1.0))
    return np.maximum(jitter, np.where((changes == 0).any(axis=(0, 1)), quantum, 0.0))


def _sample(curve: Curve, x: Array, size: int = -1) -> Array:
    """The entries of `curve(x)`, or NaN outside its domain."""
    try:
        return np.reshape(curve(x), size)
    except (Exception, SystemExit):
        return np.full(abs(size), np.nan)


def _relative(gap: Array, size: Array) -> float:
    return float(np.max(np.where(gap == 0, 0.0, gap / size), initial=0.0))


def _raised(error: Exception) -> str:
    return f"{type(error).__name__}: {error}"


def _worst(name: str, rows: list[Row]) -> Row:
    order = [OK, INCONCLUSIVE, FAILED]
    worst = max(rows, key=lambda row: (order.index(row.status), row.error or 0.0), default=Row("", OK))
    return replace(worst, name=name)


def _is_single_precision(data: Any) -> bool:
    if isinstance(data, dict | list | tuple):
        return any(map(_is_single_precision, data.values() if isinstance(data, dict) else data))
    dtypes = [data.dtype] if hasattr(data, "dtype") else getattr(data, "dtypes", [])
    return any(str(dtype).lower() in ("float16", "float32") for dtype in dtypes)

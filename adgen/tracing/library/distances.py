"""scipy.spatial.distance."""

from typing import Any

import numpy as np

from adgen.tracing.library import composite
from adgen.tracing.library.arguments import ensure, leave_data_to_library, limit
from adgen.tracing.library.intrinsics import constant, is_varied, unsupported


def _weighted(terms: Any, w: Any) -> Any:
    if w is None:
        return terms
    ensure(np.ndim(w) == 1 and len(w) == terms.shape[-1], "the weights do not match the points")
    ensure(np.all(np.asarray(w) >= 0), "Input weights should be all non-negative")
    return terms * np.asarray(w)


def _root(total: Any, degree: Any, steps: Any) -> Any:
    """Points of the data that coincide are at distance zero under any metric, which a root's slope would hide."""
    if is_varied(steps):
        return total ** (1 / degree)
    return np.where(np.all(steps == 0, -1), 0.0, np.where(np.all(steps == 0, -1), 1.0, total) ** (1 / degree))


def _squared(u: Any, v: Any, w: Any = None) -> Any:
    return np.sum(_weighted((u - v) ** 2, w), -1)


def _euclidean(u: Any, v: Any, w: Any = None) -> Any:
    if w is None:
        return np.linalg.norm(u - v, axis=-1)
    if is_varied(u - v):
        return np.linalg.norm((u - v) * np.sqrt(_weighted(np.ones(u.shape[-1]), w)), axis=-1)
    return _root(_squared(u, v, w), 2, u - v)


def _standardised(u: Any, v: Any, V: Any) -> Any:
    return _euclidean(u, v, 1 / np.asarray(V))


def _cityblock(u: Any, v: Any, w: Any = None) -> Any:
    return np.sum(_weighted(np.abs(u - v), w), -1)


def _chebyshev(u: Any, v: Any) -> Any:
    return np.max(np.abs(u - v), -1)


def _minkowski(u: Any, v: Any, p: Any = 2, w: Any = None) -> Any:
    if is_varied(p):
        limit(0 < p < np.inf, "p must be positive and finite")
    else:
        p = constant(p, "p")
        ensure(p > 0, "p must be greater than 0")
        if p == np.inf:
            return _chebyshev(u, v) if w is None else unsupported("a weighted Chebyshev distance")
        if p in (1, 2):
            return _cityblock(u, v, w) if p == 1 else _euclidean(u, v, w)
    return _root(np.sum(_weighted(np.abs(u - v) ** p, w), -1), p, u - v)


def _mahalanobis(u: Any, v: Any, VI: Any) -> Any:
    steps = u - v
    return _root(np.sum(steps @ np.asarray(VI) * steps, -1), 2, steps)


def _cosine(u: Any, v: Any) -> Any:
    # Half the squared chord: unlike one minus the cosine, rounding cannot make it negative.
    return _squared(u / np.linalg.norm(u, axis=-1, keepdims=True), v / np.linalg.norm(v, axis=-1, keepdims=True)) / 2


def _correlation(u: Any, v: Any) -> Any:
    return _cosine(u - np.mean(u, -1, keepdims=True), v - np.mean(v, -1, keepdims=True))


_METRICS: dict[str, Any] = {
    "euclidean": _euclidean,
    "sqeuclidean": _squared,
    "seuclidean": _standardised,
    "cityblock": _cityblock,
    "chebyshev": _chebyshev,
    "minkowski": _minkowski,
    "mahalanobis": _mahalanobis,
    "cosine": _cosine,
    "correlation": _correlation,
}


def _metric(name: Any) -> Any:
    name = constant(name, "the metric")
    return _METRICS[name] if isinstance(name, str) and name in _METRICS else unsupported("this metric")


def _points(X: Any) -> Any:
    ensure(np.ndim(X) == 2, "the points must be a 2-dimensional array")
    return np.asarray(X, float)


@composite("scipy.spatial.distance.cdist", as_written=True)
def cdist(XA: Any, XB: Any, metric: Any = "euclidean", **options: Any) -> Any:
    XA, XB = _points(XA), _points(XB)
    ensure(XA.shape[1] == XB.shape[1], "XA and XB must have the same number of columns")
    return _metric(metric)(XA[:, None], XB, **options)


@composite("scipy.spatial.distance_matrix", as_written=True)
def distance_matrix(x: Any, y: Any, p: Any = 2) -> Any:
    return cdist(x, y, "minkowski", p=p)


@composite("scipy.spatial.distance.pdist", as_written=True)
def pdist(X: Any, metric: Any = "euclidean", **options: Any) -> Any:
    X = _points(X)
    first, second = np.triu_indices(len(X), 1)
    return _metric(metric)(X[first], X[second], **options)


@composite("scipy.spatial.distance.squareform")
def squareform(X: Any, *, checks: Any = True) -> Any:
    leave_data_to_library(X)
    X = np.asarray(X)
    if X.ndim == 2:
        ensure(X.shape[0] == X.shape[1], "The matrix argument must be square.")
        if checks:
            ensure(np.all(X == X.T) and np.all(np.diag(X) == 0), "a distance matrix is symmetric with a zero diagonal")
        return X[np.triu_indices(len(X), 1)]
    ensure(X.ndim == 1, "The first argument must be one or two dimensional array.")
    count = int(np.sqrt(2 * len(X))) + 1
    ensure(count * (count - 1) == 2 * len(X), "Incompatible vector size.")
    upper = np.zeros_like(X, shape=(count, count))
    upper[np.triu_indices(count, 1)] = X
    return upper + upper.T


def _between_vectors(name: str) -> None:
    @composite(f"scipy.spatial.distance.{name}", as_written=True)
    def distance(u: Any, v: Any, *args: Any, **options: Any) -> Any:
        ensure(np.ndim(u) == 1 and np.ndim(v) == 1, "Input vector should be 1-D.")
        return _METRICS[name](np.asarray(u, float), np.asarray(v, float), *args, **options)


for _name in _METRICS:
    _between_vectors(_name)

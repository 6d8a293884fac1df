"""Where to start from. Most of the optima that a plain fit misses have AR and MA roots that nearly cancel."""

import itertools
from collections.abc import Iterator

import numpy as np
import scipy.fft

from adgen.models.arma_errors.likelihood import Array, ar_coefficients
from adgen.models.arma_errors.points import Point


def scattered(like: Point, count: int) -> Iterator[Point]:
    """Over the partial autocorrelations of both parts, and always the same."""
    p, q = like.order
    random = np.random.default_rng(0)
    spread = 1.5 / np.sqrt(np.r_[1 : p + 1, 1 : q + 1])
    for _ in range(count):
        a = spread * random.standard_normal(p + q)
        yield Point(a[:p], -ar_coefficients(a[p:]), like.beta)


def _factors(roots: Array, degree: int) -> list[list[int]]:
    """The positions of the roots of each real factor of degree 1 or 2."""
    real = np.flatnonzero(roots.imag == 0).tolist()
    pairs = [[i, int(np.argmin(np.abs(roots - roots[i].conj())))] for i in np.flatnonzero(roots.imag > 0).tolist()]
    return [list(some) for some in itertools.combinations(real, degree)] + pairs * (degree == 2)


def reduced(point: Point, degree: int) -> Iterator[Point]:
    """Without an AR factor and the MA factor nearest to it, for each AR factor."""
    ar, ma = point.ar_roots, point.ma_roots
    if ma_factors := _factors(ma, degree):
        for gone in _factors(ar, degree):
            distances = [np.abs(np.sort_complex(ar[gone]) - np.sort_complex(ma[some])).sum() for some in ma_factors]
            yield point.with_roots(np.delete(ar, gone), np.delete(ma, ma_factors[np.argmin(distances)]))


def _scan(whitened: Array) -> Iterator[tuple[Array, Array, Array]]:
    """For MA roots all round circles ever nearer the unit one: the gain, the best AR root, and the MA root itself.

    The filter (1 - ar B) / (1 - ma B) is linear in `ar`. So the least sum of squares has a closed form in the
    z-transform of the autocorrelations at `ma`, which one FFT gives for a whole circle.
    """
    count = len(whitened)
    length = 2 * scipy.fft.next_fast_len(count, real=True)
    products = scipy.fft.irfft(np.abs(scipy.fft.rfft(whitened, length)) ** 2)[:count]
    for gap in np.geomspace(0.4, 0.5 / count, int(np.log2(count))):
        radius, lags = 1 - gap, np.arange(1, min(count, int(20 / gap)))
        size = min(2 * length, 2 * scipy.fft.next_fast_len(len(lags) + 1, real=True))
        z = scipy.fft.rfft(np.append(0.0, radius ** (lags - 1.0) * products[lags] / products[0]), size)
        shift = z.conj() * (1 - radius**2) / np.maximum(1 + 2 * radius * z.real, 1e-6)
        turns = np.exp(-2j * np.pi * np.arange(len(z)) / size)
        ar = (radius + shift) * turns
        yield (shift * z).real, ar / np.maximum(np.abs(ar) / (1 - gap / 4), 1.0), radius * turns


def with_pair(base: Point, whitened: Array, count: int) -> Iterator[Point]:
    """With two more complex roots in each part, at the `count` frequencies where they gain most."""
    peaks = []
    for gains, ar, ma in _scan(whitened):
        tops = 1 + np.flatnonzero((gains[1:-1] > gains[:-2]) & (gains[1:-1] >= gains[2:]))
        peaks += [(gains[i], ar[i], ma[i]) for i in tops[np.argsort(-gains[tops])[:count]]]
    taken: list[complex] = []
    ar_roots, ma_roots = base.ar_roots, base.ma_roots
    for _, ar, ma in sorted(peaks, key=lambda peak: -peak[0]):
        if len(taken) < count and all(abs(ma - other) > 3 * min(1 - abs(ma), 1 - abs(other)) for other in taken):
            taken.append(ma)
            yield base.with_roots(np.r_[ar_roots, ar, ar.conj()], np.r_[ma_roots, ma, ma.conj()])


def with_root(base: Point, length: int, side: int) -> Iterator[Point]:
    """With one more real root in each part, near 1 or -1: a peak or a trough, of each width."""
    ar_roots, ma_roots = base.ar_roots, base.ma_roots
    for gap in np.geomspace(0.2, min(1 / length, 0.2), int(np.log2(length) / 1.5)):
        for ar_gap, ma_gap in ((gap, 2 * gap), (2 * gap, gap), (gap, 0.1 * gap)):
            yield base.with_roots(np.append(ar_roots, side * (1 - ar_gap)), np.append(ma_roots, side * (1 - ma_gap)))

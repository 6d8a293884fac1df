"""Where to start from. Most of the optima that a plain fit misses have AR and MA roots that nearly cancel."""

import itertools
from collections.abc import Iterator

import numpy as np
import scipy.fft

from adgen.models.arma_model.likelihood import Array, ar_coefficients
from adgen.models.arma_model.points import Point

_MOST_PEAKS = 20  # on one circle


def scattered(like: Point, count: int, seed: int = 0) -> Iterator[Point]:
    """Over the partial autocorrelations of both parts, and always the same."""
    p, q = like.order
    random = np.random.default_rng(seed)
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


class Scan:
    """What one more root in each part would gain, for MA roots all round circles ever nearer the unit one.

    The filter (1 - ar B) / (1 - ma B) is linear in `ar`. So the least sum of squares has a closed form in the
    z-transform of the autocorrelations at `ma`, which one FFT gives for a whole circle.
    """

    def __init__(self, whitened: Array) -> None:
        count = len(whitened)
        length = 2 * scipy.fft.next_fast_len(count, real=True)
        products = scipy.fft.irfft(np.abs(scipy.fft.rfft(whitened, length)) ** 2)[:count]
        self._peaks: list[tuple[float, complex, complex]] = []
        self.real_gain = 0.0  # in log-likelihood
        for gap in np.geomspace(0.4, 0.5 / count, int(np.log2(count))):
            radius, lags = 1 - gap, np.arange(min(count - 1, int(20 / gap)))
            size = 2 * scipy.fft.next_fast_len(len(lags) + 2, real=True)
            z = scipy.fft.rfft(np.append(0.0, np.exp(np.log(radius) * lags) * products[1 : len(lags) + 1]), size)
            z /= products[0]
            weights = (1 - radius**2) / np.maximum(1 + 2 * radius * z.real, 1e-6)
            gains = count * weights * (z.real**2 + z.imag**2)
            self.real_gain = max(self.real_gain, gains[0] / 2, gains[-1] / 2)
            tops = 1 + np.flatnonzero((gains[1:-1] > gains[:-2]) & (gains[1:-1] >= gains[2:]))
            tops = tops[np.argsort(-gains[tops])[:_MOST_PEAKS]]
            turns = np.exp(-2j * np.pi * tops / size)
            ar = (radius + z[tops].conj() * weights[tops]) * turns
            self._peaks += zip(gains[tops], ar / np.maximum(np.abs(ar) / (1 - gap / 4), 1.0), radius * turns)
        self._peaks.sort(key=lambda peak: -peak[0])
        self.pair_gain = max(self._peaks[0][0] if self._peaks else 0.0, 2 * self.real_gain)

    def with_pair(self, base: Point, count: int) -> Iterator[Point]:
        """With two more complex roots in each part, at the `count` frequencies where they gain most."""
        taken: list[complex] = []
        ar_roots, ma_roots = base.ar_roots, base.ma_roots
        for _, ar, ma in self._peaks:
            if len(taken) < count and all(abs(ma - other) > 3 * min(1 - abs(ma), 1 - abs(other)) for other in taken):
                taken.append(ma)
                yield base.with_roots(np.append(ar_roots, [ar, np.conj(ar)]), np.append(ma_roots, [ma, np.conj(ma)]))


def with_root(base: Point, length: int) -> Iterator[list[Point]]:
    """With one more real root in each part, near 1 or -1: a peak, a trough and a notch, each in all widths."""
    ar, ma = base.ar_roots, base.ma_roots
    gaps = np.geomspace(0.3, min(1 / length, 0.2), int(np.log2(length) / 1.5))
    for side, ratio in itertools.product((1, -1), (2.0, 0.5, 0.05)):
        roots = zip(side * (1 - gaps), side * (1 - ratio * gaps))
        yield [base.with_roots(np.append(ar, one), np.append(ma, other)) for one, other in roots]


def with_notch(base: Point, length: int) -> list[Point]:
    """With two more MA roots on the circle and AR roots behind them, at each angle that the series can tell apart.

    Much of their gain is in the determinant, which `Scan` does not see.
    """
    ar, ma, radius = base.ar_roots, base.ma_roots, max(1 - 3 / length, 0.5)
    pairs = np.exp(np.outer(np.linspace(0, np.pi, length), [1j, -1j]))
    return [base.with_roots(np.append(ar, radius * pair), np.append(ma, (1 - 0.1 / length) * pair)) for pair in pairs]


def on_and_off_circle(point: Point, length: int) -> Iterator[Point]:
    """With an MA root that is near the circle put on it, or one that is on it taken off. Both are often optima."""
    roots = point.ma_roots
    for root in roots[(roots.imag >= 0) & (np.abs(roots) > max(1 - 40 / length, 0.5))]:
        radius = 1 - 0.1 / length if 1 - abs(root) > 1 / length else max(1 - 10 / length, 0.5)
        is_moved = (roots == root) | (roots == root.conjugate())
        yield point.with_ma_roots(np.where(is_moved, roots * radius / abs(root), roots))


def turned(point: Point, length: int) -> Iterator[list[Point]]:
    """Each pair of MA roots near the circle, at the angles around its own. Each trough of the periodogram has one."""
    roots = point.ma_roots
    for pair in _factors(roots, 2):
        root = roots[pair[0]]
        if root.imag and 1 - abs(root) < min(0.05, 10 / length):
            angles = np.angle(root) + np.pi / length * np.arange(-50, 51)
            moved = abs(root) * np.exp(1j * angles[(angles > 0) & (angles < np.pi)])
            others = np.delete(roots, pair)
            yield [point.with_ma_roots(np.append(others, [one, one.conj()])) for one in moved]

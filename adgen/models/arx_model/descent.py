"""Kokten and Raich's randomised coordinate descent on pairs of poles, for many starts at once.

The problem is to minimise |T A|^2 over the coefficients A = (1, -ar) of a polynomial of degree p, where T has p + 1
columns. A is a product of factors 1 - 2 s B + d B^2, whose poles are s +- sqrt(s^2 - d). They lie in the unit disc
where (s, d) is in the triangle 2 |s| - 1 <= d <= 1. For an odd p the last factor has d = 0, and the one pole 2 s.
`factors` has the axes start, factor and (s, d).
"""

import numpy as np

Array = np.ndarray

_CORNERS = np.array([[1.0, 1.0], [-1.0, 1.0], [0.0, -1.0]])
_EDGES = np.roll(_CORNERS, 1, axis=0) - _CORNERS


def polynomials(factors: Array) -> Array:
    """Multiplied out, which unlike Newton's identities is accurate for any poles."""
    product = np.zeros((len(factors), 2 * factors.shape[1] + 1))
    product[:, 0] = 1
    for s, d in factors.transpose(1, 2, 0)[..., None]:
        earlier = product.copy()
        product[:, 1:] -= 2 * s * earlier[:, :-1]
        product[:, 2:] += d * earlier[:, :-2]
    return product


def sums_of_squares(T: Array, factors: Array) -> Array:
    return np.sum((polynomials(factors)[:, : T.shape[1]] @ T.T) ** 2, axis=1)


def poles_of(factors: Array, order: int) -> Array:
    s, d = factors[..., 0], factors[..., 1]
    spread = np.sqrt(s * s - d + 0j) * np.where(s < 0, -1, 1)
    return np.stack([s + spread, s - spread], axis=-1).reshape(len(factors), -1)[:, :order]


def factors_of(poles: Array) -> Array:
    """Of one start. Real poles are paired with their neighbours."""
    real = np.sort(poles[poles.imag == 0].real)
    pairs = [
        *((pole, pole.conjugate()) for pole in poles[poles.imag > 0]),
        *np.r_[real, [0] * (len(real) % 2)].reshape(-1, 2),
    ]
    return np.real([[[(one + other) / 2, one * other] for one, other in pairs]])


def random_factors(random: np.random.Generator, count: int, order: int) -> Array:
    """Inside the triangle: a factor that starts outside stays there until it is drawn."""
    share, d = random.uniform(-1, 1, (2, count, (order + 1) // 2))
    d[:, order // 2 :] = 0
    return np.stack([share * (1 + d) / 2, d], axis=-1)


def epoch(T: Array, factors: Array, random: np.random.Generator, is_stable: bool = True) -> Array:
    """A new pairing, and then p updates of a factor drawn at random."""
    order = T.shape[1] - 1
    factors = _paired_anew(factors, order, random, is_stable)
    for drawn in random.integers(order, size=order) // 2:
        others = polynomials(np.delete(factors, drawn, axis=1))
        is_single = drawn == order // 2
        width = order if is_single else order - 1
        # The residuals are constant + s * by_s + d * by_d.
        constant, shifted, *by_d = (others[:, :width] @ T[:, i : i + width].T for i in range(3 - is_single))
        if is_single:
            s = _step(constant, -2 * shifted)
            factors[:, drawn, 0] = np.clip(s, -0.5, 0.5) if is_stable else s
        else:
            factors[:, drawn] = _best_pair(constant, np.stack([-2 * shifted, *by_d], axis=1), is_stable)
    return factors


def _step(residuals: Array, direction: Array) -> Array:
    """The multiple of the direction that leaves the least."""
    size = np.sum(direction**2, axis=-1)
    return -np.sum(residuals * direction, axis=-1) / np.where(size > 0, size, 1.0)


def _best_pair(constant: Array, slopes: Array, is_stable: bool) -> Array:
    # By orthogonalising, since the normal equations would square an explosive series' condition.
    by_s, by_d = slopes[:, 0], slopes[:, 1]
    rest, own = (part + _step(part, by_s)[:, None] * by_s for part in (constant, by_d))
    d = _step(rest, own)
    free = np.stack([_step(constant + d[:, None] * by_d, by_s), d], axis=-1)
    if not is_stable:
        return free
    at_corners, along = constant[:, None] + _CORNERS @ slopes, _EDGES @ slopes
    shares = np.clip(_step(at_corners, along), 0, 1)[..., None]
    best = np.argmin(np.sum((at_corners + shares * along) ** 2, axis=-1), axis=1)
    on_edge = (_CORNERS + shares * _EDGES)[np.arange(len(best)), best]
    is_inside = (2 * np.abs(free[:, 0]) - 1 <= d) & (d <= 1)
    return np.where(is_inside[:, None], free, on_edge)


def _paired_anew(factors: Array, order: int, random: np.random.Generator, is_stable: bool) -> Array:
    """A fixed pairing sticks where two factors share a real pole, of which they cannot make a complex pair."""
    poles = poles_of(factors, order)
    is_real = poles.imag == 0
    places = np.argsort(~is_real, axis=1, kind="stable")
    shuffled = np.argsort(np.where(is_real, random.random(poles.shape), 1.0), axis=1, kind="stable")
    real = np.zeros((len(factors), 2 * factors.shape[1]))
    np.put_along_axis(real, places, np.take_along_axis(poles.real, shuffled, axis=1), axis=1)
    one, other = (np.clip(real, -1, 1) if is_stable else real).reshape(factors.shape).transpose(2, 0, 1)
    return np.where(is_real[:, ::2, None], np.stack([(one + other) / 2, one * other], axis=-1), factors)

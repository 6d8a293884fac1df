"""The likelihoods, in plain NumPy for adgen to differentiate.

The errors are u = ma(B) w, where ar(B) w is white noise. A point x is (a, ma, beta). tanh(a) are the partial
autocorrelations of w, so every point is stationary; the MA part need not be invertible. The loops are over numbers,
not slices: their kernels build in a quarter of the time, and serve every order.
"""

import numpy as np

Array = np.ndarray


def _levinson(x: Array, p: int, r: int) -> tuple[Array, Array]:
    """Row k predicts w from its last k values, oldest of r first. With each row, the variance of its error."""
    rows, noise = np.zeros((p + 1, r)), np.ones(p + 1)
    for k in range(p):
        partial = np.tanh(x[k])
        for i in range(k):
            rows[k + 1, i] = rows[k, i] - partial * rows[k, k - 1 - i]
        rows[k + 1, k] = partial
        noise[p - 1 - k] = noise[p - k] * np.cosh(x[p - 1 - k]) ** 2
    return rows[:, ::-1], noise


def ar_coefficients(a: Array) -> Array:
    return _levinson(a, len(a), len(a))[0][-1, ::-1]


def _memory(ma: Array, r: int, most: int) -> int:
    """After this many observations in a row, they give w and its derivatives to rounding."""
    response = np.zeros(most + r + 1)
    response[r] = 1.0
    t, last = 1, 1
    while t < most and t < last + 2 * r:
        for i in range(r):
            response[t + r] -= ma[i] * response[t + i]
        if not abs(response[t + r]) < 1e-10:  # the variance that is left falls as its square
            last = t
        t += 1
    return t


def _filter(x: Array, u: Array, seen: Array, p: int, q: int) -> tuple[float, float, Array, Array]:
    """Kalman's filter for the last r + 1 values of w. The first q observations must be missing ones.

    It gives the weighted sum of squares, the log-determinant, and each prediction's error and variance over sigma2.
    """
    r, count = max(p, q), len(u)
    ar, noise = _levinson(x, p, r)
    ma = np.concatenate([np.ones(1), x[p : p + q], np.zeros(r - q)])[::-1]
    memory = _memory(ma, r, count)

    w, cov, column = np.zeros(r + 1), np.zeros((r + 1, r + 1)), np.zeros(r + 1)
    errors, variances = np.zeros(count), np.ones(count)
    squares, logdet, settled = 0.0, 0.0, memory
    for t in range(count):
        k = min(t, p)
        newest, error = 0.0, u[t]
        for i in range(r):
            older = w[i + 1]
            w[i] = older
            newest += ar[k, i] * older
            error -= ma[i] * older
        error -= newest
        errors[t] = error
        if not seen[t]:
            settled = t + 1 + memory
        if t >= settled:
            w[r] = newest + error
            squares += error * error
        else:
            w[r] = newest
            corner = noise[k]
            for i in range(r):
                total = 0.0
                for j in range(r):
                    entry = cov[i + 1, j + 1]
                    cov[i, j] = entry
                    total += entry * ar[k, j]
                column[i] = total
                corner += total * ar[k, i]
            column[r] = corner
            for i in range(r + 1):
                cov[i, r] = column[i]
                cov[r, i] = column[i]
            variance = 0.0
            for i in range(r + 1):
                total = 0.0
                for j in range(r + 1):
                    total += cov[i, j] * ma[j]
                column[i] = total
                variance += total * ma[i]
            variances[t] = variance
            if seen[t]:
                squares += error * error / variance
                # No variance is below 1 unless rounding has ruined it, which must not pass for a good fit.
                logdet += np.log(variance) if variance > 0.9999 else np.inf
                for i in range(r + 1):
                    gain = column[i] / variance
                    w[i] += gain * error
                    for j in range(r + 1):
                        cov[i, j] -= gain * column[j]
    return squares, logdet, errors, variances


def exact(x: Array, y: Array, X: Array, seen: Array, nobs: float, p: int, q: int) -> float:
    """Minus the log-likelihood. x may end in log(sigma2); if it does not, sigma2 is concentrated out."""
    end = p + q + X.shape[1]
    squares, logdet, _, _ = _filter(x, y - X @ x[p + q : end], seen, p, q)
    log_sigma2 = x[end] if len(x) > end else np.log(squares / nobs)
    return (nobs * (np.log(2 * np.pi) + log_sigma2) + logdet + squares * np.exp(-log_sigma2)) / 2


def innovations(x: Array, u: Array, seen: Array, p: int, q: int) -> Array:
    """The errors of the predictions one step ahead, and their variances over sigma2."""
    _, _, errors, variances = _filter(x, u, seen, p, q)
    return np.stack([errors, variances])


def whittle(x: Array, power: Array, counts: Array, cosines: Array, sines: Array, p: int, q: int) -> float:
    """Whittle's approximation to `exact`, but for a constant, from the mean power in bands of `counts` frequencies."""
    ar = _levinson(x, p, p)[0]
    squares, logdet, total = 0.0, 0.0, 0.0
    for band in range(len(power)):
        ar_real, ar_imaginary, ma_real, ma_imaginary = 1.0, 0.0, 1.0, 0.0
        for i in range(p):
            ar_real -= ar[p, p - 1 - i] * cosines[band, i]
            ar_imaginary += ar[p, p - 1 - i] * sines[band, i]
        for i in range(q):
            ma_real += x[p + i] * cosines[band, i]
            ma_imaginary += x[p + i] * sines[band, i]
        density = (ma_real**2 + ma_imaginary**2) / (ar_real**2 + ar_imaginary**2)
        squares += counts[band] * power[band] / density
        logdet += counts[band] * np.log(density)
        total += counts[band]
    return total * np.log(squares) + logdet

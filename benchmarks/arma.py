"""The default ARMA(2,2) fit with three regressors, beside R's `arima`. Kernels are built before the clock starts."""

import shutil
import subprocess
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from scipy.signal import lfilter
from timing import best_times

import adgen

LENGTH = 10_000
ERRORS = [([0.5, -0.3], [0.4, 0.2]), ([1.2, -0.5], [-0.3, 0.4]), ([0.6, 0.3], [0.5, -0.2])]
IN_R = """
d <- as.matrix(read.csv(commandArgs(TRUE)[1], header = FALSE))
times <- replicate(3, system.time(fit <<- arima(d[, 1], c(2, 0, 2), xreg = d[, -1]))[["elapsed"]])
cat(min(times), format(fit$loglik, digits = 12))
"""


def in_r(y: np.ndarray, X: np.ndarray) -> list[float]:
    """Seconds and the log-likelihood."""
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(path := Path(folder) / "series.csv", np.column_stack([y, X]), delimiter=",")
        return [float(word) for word in subprocess.check_output(["Rscript", "-e", IN_R, path]).split()]


def main() -> None:
    print("| ar | ma | adgen, s | R, s | R / adgen | gain in log-likelihood |\n" + "| --- " * 6 + "|")
    random = np.random.default_rng(0)
    for ar, ma in ERRORS:
        X = random.standard_normal((LENGTH, 3))
        y = 1 + X @ [1.0, -2.0, 0.5] + lfilter([1, *ma], [1, *np.negative(ar)], random.standard_normal(LENGTH))
        fit = partial(adgen.models.arma, y, X, order=(2, 2))
        loglik, (ours,) = fit().loglik, best_times(fit, rounds=3)
        theirs, their_loglik = in_r(y, X) if shutil.which("Rscript") else (np.nan, np.nan)
        print(f"| {ar} | {ma} | {ours:.3f} | {theirs:.3f} | {theirs / ours:.1f} | {loglik - their_loglik:.4f} |")


if __name__ == "__main__":
    main()

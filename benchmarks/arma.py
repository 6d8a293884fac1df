"""The default ARMA(2,2) fit with three regressors, beside R's `arima`. Kernels are built before the clock starts."""

import shutil
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy.signal import lfilter
from timing import best_times

import adgen

LENGTH = 10_000
# The last order is too high for its series, so the search has many optima to rank, and R may stop at another.
ERRORS = [([0.5, -0.3], [0.4, 0.2]), ([1.2, -0.5], [-0.3, 0.4]), ([0.6, 0.3], [0.5, -0.2]), ([0.5], [0.3])]
IN_R = """
words <- commandArgs(TRUE)
d <- as.matrix(read.csv(words[1], header = FALSE))
fitted <- function(...) arima(d[, 1], c(2, 0, 2), xreg = d[, -1], ...)
times <- replicate(3, system.time(fit <<- fitted())[["elapsed"]])
ours <- fitted(fixed = scan(words[2], quiet = TRUE), transform.pars = FALSE, method = "ML", SSinit = "Rossignol2011")
cat(format(c(min(times), fit$loglik, ours$loglik, coef(fit)), digits = 15))
"""


def in_r(y: np.ndarray, X: np.ndarray, fit: Any, is_determined: bool) -> tuple[float, float]:
    """R's seconds and log-likelihood, if its answers agree with `fit`."""
    estimates, errors = np.r_[fit.ar, fit.ma, fit.beta], np.r_[fit.ar_se, fit.ma_se, fit.beta_se]
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(series := Path(folder) / "series.csv", np.column_stack([y, X]), delimiter=",")
        np.savetxt(ours := Path(folder) / "estimates.txt", estimates)
        (script := Path(folder) / "fit.R").write_text(IN_R)
        seconds, loglik, at_ours, *theirs = map(
            float, subprocess.check_output(["Rscript", script, series, ours]).split()
        )
    if abs(at_ours - fit.loglik) > 1e-3 or fit.loglik < loglik - 1e-3:
        sys.exit(f"The log-likelihoods disagree: adgen {fit.loglik}, R {loglik}, R at adgen's estimates {at_ours}.")
    if is_determined and np.any(np.abs(estimates - theirs) > 0.2 * errors):
        sys.exit(f"The estimates disagree: adgen {estimates}, R {theirs}.")
    return seconds, loglik


def main() -> None:
    if not (has_r := shutil.which("Rscript")):
        print("Rscript was not found, so only adgen is timed.\n")
    print("| true ar | true ma | adgen, s | R, s | R / adgen | gain in log-likelihood |\n" + "| --- " * 6 + "|")
    random = np.random.default_rng(0)
    for ar, ma in ERRORS:
        X = random.standard_normal((LENGTH, 3))
        y = 1 + X @ [1.0, -2.0, 0.5] + lfilter([1, *ma], [1, *np.negative(ar)], random.standard_normal(LENGTH))
        call = partial(adgen.models.arma, y, X, order=(2, 2))
        fit = call()
        theirs, loglik = in_r(y, X, fit, len(ar) == 2) if has_r else (np.nan, np.nan)
        (ours,) = best_times(call, rounds=3)
        print(f"| {ar} | {ma} | {ours:.3f} | {theirs:.3f} | {theirs / ours:.1f} | {fit.loglik - loglik:.4f} |")


if __name__ == "__main__":
    main()

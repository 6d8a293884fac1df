"""The default fit of lme4's InstEval, against lmer's. Needs R with lme4, which also has the data."""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import adgen

FORMULA = "y ~ service + (1 | s) + (1 | d) + (1 | dept:service)"
IN_R = f"""
suppressMessages(library(lme4))
write.csv(InstEval, "InstEval.csv", row.names = FALSE)
data <- read.csv("InstEval.csv")
seconds <- system.time(fit <- lmer({FORMULA}, data))
estimates <- c(sort(unlist(VarCorr(fit))), sigma(fit)^2, fixef(fit), sqrt(diag(vcov(fit))))
cat(sprintf("%.15g", c(seconds[[1]] + seconds[[2]], seconds[[3]], REMLcrit(fit), estimates)))
"""
# A process of its own for each fit, since a second one would find the ordering of the first.
IN_PYTHON = "import sys, mixed; print(*mixed.timed_fit(sys.argv[1]))"


def timed_fit(path: str) -> list[float]:
    """CPU time with the compiler's, wall time, the criterion and the estimates."""
    data, mixed = pd.read_csv(path), adgen.models.mixed
    cpu, wall = sum(os.times()[:4]), time.perf_counter()
    fit = mixed(FORMULA, data)
    seconds = sum(os.times()[:4]) - cpu, time.perf_counter() - wall
    return [*seconds, fit.criterion, *np.sort(fit.variances), fit.sigma2, *fit.fixed.values(), *fit.stderr]


def _numbers(command: list[str], folder: str | Path, environment: dict[str, str] | None = None) -> list[float]:
    return [float(word) for word in subprocess.check_output(command, cwd=folder, env=environment, text=True).split()]


def main() -> None:
    if not shutil.which("Rscript"):
        sys.exit("This benchmark needs R, with lme4.")
    with tempfile.TemporaryDirectory() as folder:
        runs = {"lmer": _numbers(["Rscript", "-e", IN_R], folder)}
        command = [sys.executable, "-c", IN_PYTHON, f"{folder}/InstEval.csv"]
        default = {name: value for name, value in os.environ.items() if not name.endswith("_NUM_THREADS")}
        default["ADGEN_CACHE"] = f"{folder}/cache"
        for name, environment in {
            "adgen, empty cache": default,
            "adgen, default BLAS threads": default,
            "adgen, one BLAS thread": default | {"OPENBLAS_NUM_THREADS": "1"},
        }.items():
            runs[name] = _numbers(command, Path(__file__).parent, environment)
    theirs = runs["lmer"]
    for name, run in runs.items():
        if abs(run[2] - theirs[2]) > 1e-4 or not np.allclose(run[3:], theirs[3:], rtol=2e-3, atol=0):
            sys.exit(f"{name} has {run[2:]}, but lmer has {theirs[2:]}")
    print(f"The criterion, {theirs[2]:.4f}, agrees to 1e-4, and estimates and standard errors to 0.2%.")
    print(f"{'':<28}{'CPU s':>8}{'speed-up':>10}{'wall s':>8}{'speed-up':>10}")
    for name, (cpu, wall, *_) in runs.items():
        print(f"{name:<28}{cpu:>8.2f}{theirs[0] / cpu:>10.1f}{wall:>8.2f}{theirs[1] / wall:>10.1f}")


if __name__ == "__main__":
    main()

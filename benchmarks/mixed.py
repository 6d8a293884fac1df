"""The default fit of lme4's InstEval, against lmer's, in CPU time. Needs R with lme4, which also has the data."""

import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pandas as pd

import adgen

FORMULA = "y ~ service + (1 | s) + (1 | d) + (1 | dept:service)"
IN_R = f"""
suppressMessages(library(lme4))
write.csv(InstEval, "InstEval.csv", row.names = FALSE)
data <- read.csv("InstEval.csv")
seconds <- system.time(fit <- lmer({FORMULA}, data))
cat(sprintf("%.3f %.6f", seconds[[1]] + seconds[[2]], REMLcrit(fit)))
"""
# A process of its own for each fit, since a second one would find the ordering of the first.
IN_PYTHON = "import sys, mixed; print(*mixed.timed_fit(sys.argv[1]))"


def timed_fit(path: str) -> tuple[float, float]:
    data = pd.read_csv(path)
    adgen.models.mixed(FORMULA, data[:500])  # imports, and builds or loads the kernels
    start = time.process_time()
    fit = adgen.models.mixed(FORMULA, data)
    return time.process_time() - start, fit.criterion


def _numbers(command: list[str], folder: str | Path) -> list[float]:
    return [float(word) for word in subprocess.check_output(command, cwd=folder, text=True).split()]


if __name__ == "__main__":
    if not shutil.which("Rscript"):
        sys.exit("This benchmark needs R, with lme4.")
    with tempfile.TemporaryDirectory() as folder:
        theirs = min(_numbers(["Rscript", "-e", IN_R], folder) for _ in range(2))
        command = [sys.executable, "-c", IN_PYTHON, f"{folder}/InstEval.csv"]
        ours = min(_numbers(command, Path(__file__).parent) for _ in range(3))
    print(f"{'':<8}{'seconds':>10}{'REML criterion':>18}")
    for name, (seconds, criterion) in {"lmer": theirs, "adgen": ours}.items():
        print(f"{name:<8}{seconds:>10.2f}{criterion:>18.6f}")
    print(f"adgen is {theirs[0] / ours[0]:.1f} times as fast")

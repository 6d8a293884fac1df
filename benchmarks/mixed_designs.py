"""The criterion against lmer's on simulated designs: `python mixed_designs.py [COUNT [SEED]]`. Needs R with lme4."""

import subprocess
import sys
import tempfile
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd

import adgen

FORMULAS = [
    "y ~ x + (1 | g)",
    "y ~ x + (x | g)",
    "y ~ x * f + (x || g)",
    "y ~ x + z + (x + z | g)",
    "y ~ x + (x + z | g) + (1 | h)",
    "y ~ (x + z + f)^2 + (1 | g) + (1 | h)",
    "y ~ f / x + (1 | g/h)",
    "y ~ 0 + f + I(z^2) + (0 + x | g) + (z | h)",
    "y ~ x + offset(z) + (f | g)",
    "y ~ factor(h) + poly(z, 2) + (1 | g/f/h)",
    "y ~ f:factor(h) + scale(x) + (0 + f | g)",
    "y ~ x + I(2 * x) + I(z > 0) + (x | g) + (x | h) + (1 | g:h)",
]
IN_R = """
suppressMessages(library(lme4))
cases <- read.csv("cases.csv")
for (i in seq_len(nrow(cases))) {
  data <- read.csv(paste0(i - 1, ".csv"))
  fit <- try(suppressMessages(suppressWarnings(
    lmer(as.formula(cases$formula[i]), data, REML = cases$reml[i] == 1, weights = w))), silent = TRUE)
  numbers <- if (inherits(fit, "try-error")) NaN else c(-2 * logLik(fit), fixef(fit), sqrt(diag(vcov(fit))))
  cat(sprintf("%.17g", numbers), "\n")
}
"""


def design(random: np.random.Generator) -> pd.DataFrame:
    """Unbalanced, with covariances of any rank, and sometimes with weights, gaps or odd units."""
    groups, others = random.choice([3, 5, 8, 15, 40]), random.integers(3, 9)
    n = int(groups * random.choice([4, 8, 20])) + 20
    g, h = random.choice(groups, n, p=random.dirichlet(np.full(groups, 2.0))), random.integers(others, size=n)
    f, (x, z) = random.integers(3, size=n), random.standard_normal((2, n))
    w = random.lognormal(0, 1, n) * 10.0 ** random.integers(-2, 3) if random.random() < 0.4 else np.ones(n)
    y = x + f + random.standard_normal(n) * np.sqrt(w.mean() / w)
    for codes in (g, h, g * others + h):
        factor = random.standard_normal((random.integers(4), 3)) * random.choice([0.1, 0.5, 2])
        effects = random.standard_normal((codes.max() + 1, len(factor))) @ factor
        y += np.sum(effects[codes] * np.column_stack([np.ones(n), x, z]), axis=1)
    if random.random() < 0.4:
        x = (x + random.choice([0, 5, 100])) * 10.0 ** random.integers(-4, 7)
        y = y * 10.0 ** random.integers(-1, 4) + random.choice([0, 1e4, 1e6])
    y[random.random(n) < random.choice([0, 0.05])] = np.nan
    return pd.DataFrame({"y": y, "x": x, "z": z, "f": np.array(list("abc"))[f], "g": g, "h": h, "w": w})


def _outcome(fit, criterion: float, estimates: np.ndarray) -> str:
    if np.isnan(criterion):
        return "refused by lmer alone"
    if not -1e-6 <= criterion - fit.criterion <= 1e-4:
        return "worse" if fit.criterion > criterion else "better by over 1e-4"
    statistics = np.sort(np.array(list(fit.fixed.values())) / fit.stderr)
    agrees = len(statistics) == estimates.shape[1] and (
        ":factor" in fit.formula  # R codes an interaction without its margins otherwise
        or np.allclose(statistics, np.sort(estimates[0] / estimates[1]), 0.01, 0.01)
        and np.allclose(np.sort(fit.stderr), np.sort(estimates[1]), 0.01, 0)
    )
    return "equal" if agrees else "with other estimates"


def compare(count: int = 240, seed: int = 0) -> None:
    random, counts = np.random.default_rng(seed), Counter[str]()
    cases = [(FORMULAS[i % len(FORMULAS)], int(random.random() < 0.6), design(random)) for i in range(count)]
    with tempfile.TemporaryDirectory() as folder:
        pd.DataFrame([case[:2] for case in cases], columns=["formula", "reml"]).to_csv(Path(folder, "cases.csv"))
        for i, (_, _, data) in enumerate(cases):
            data.to_csv(Path(folder, f"{i}.csv"))
        lines = subprocess.check_output(["Rscript", "-e", IN_R], cwd=folder, text=True).splitlines()
    for i, ((formula, reml, data), line) in enumerate(zip(cases, lines, strict=True)):
        theirs, *estimates = map(float, line.split())
        try:
            fit = adgen.models.mixed(formula, data, reml=bool(reml), weights="w")
        except adgen.AdgenError:
            counts["refused by both" if np.isnan(theirs) else "refused by adgen alone"] += 1
            continue
        outcome = _outcome(fit, theirs, np.reshape(estimates, (2, -1)))
        counts.update([outcome, *["singular"] * fit.singular, *["not converged"] * (not fit.success)])
        if outcome in ("worse", "with other estimates") or not fit.success:
            print(f"design {i}, {formula}: {outcome}, {fit.criterion:.6f} against {theirs:.6f}. {fit.message}")
    print(f"{count} designs:", ", ".join(f"{number} {outcome}" for outcome, number in counts.most_common()))


if __name__ == "__main__":
    compare(*map(int, sys.argv[1:]))

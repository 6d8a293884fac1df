"""Fits against lmer's, on simulated and real designs: `python mixed_designs.py [COUNT [SEED]]`. Needs R with lme4."""

import subprocess
import sys
import tempfile
import warnings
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
REAL = {  # data sets of lme4 and nlme
    "sleepstudy": ["Reaction ~ Days + (Days | Subject)", "log(Reaction) ~ Days + I(Days^2) + (Days || Subject)"],
    "Dyestuff": ["Yield ~ (1 | Batch)"],
    "Dyestuff2": ["Yield ~ 1 + (1 | Batch)"],
    "Pastes": ["strength ~ (1 | batch/cask)"],
    "Penicillin": ["diameter ~ (1 | plate) + (1 | sample)"],
    "cake": ["angle ~ recipe * factor(temp) + (1 | recipe:replicate)", "angle ~ temp + (temp | replicate)"],
    "Arabidopsis": ["log1p(total.fruits) ~ nutrient * amd + status + (amd | popu) + (1 | reg) + (1 | gen)"],
    "grouseticks": ["sqrt(TICKS) ~ factor(YEAR) + HEIGHT + (1 | LOCATION/BROOD)"],
    "Orthodont": ["distance ~ age * Sex + (age | Subject)"],
    "Oats": ["yield ~ nitro * Variety + (nitro | Block) + (1 | Block:Variety)"],
    "Machines": ["score ~ Machine + (0 + Machine | Worker)"],
    "Oxboys": ["height ~ poly(age, 3) + (age + I(age^2) | Subject)"],
    "Pixel": ["pixel ~ day + I(day^2) + (day | Dog) + (1 | Dog:Side)"],
}
EXPORT = """
suppressMessages({library(nlme); library(lme4)})
for (name in commandArgs(TRUE)) write.csv(get(name), paste0(name, ".csv"), row.names = FALSE)
"""
IN_R = """
suppressMessages(library(lme4))
cases <- read.csv("cases.csv")
for (i in seq_len(nrow(cases))) {
  data <- read.csv(paste0(i - 1, ".csv"))
  line <- try(silent = TRUE, suppressMessages(suppressWarnings({
    fit <- lmer(as.formula(cases$formula[i]), data, REML = cases$reml[i] == 1, weights = w)
    parts <- list(-2 * logLik(fit), fixef(fit), sqrt(diag(vcov(fit))), sigma(fit), fitted(fit), unlist(ranef(fit)),
      sqrt(unlist(lapply(VarCorr(fit), diag))),
      predict(fit, read.csv(paste0(i - 1, "new.csv")), allow.new.levels = TRUE))
    paste(sapply(parts, function(part) paste(sprintf("%.17g", part), collapse = " ")), collapse = ";")
  })))
  cat(if (inherits(line, "try-error")) "NaN" else line, "\\n", sep = "")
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


def _differences(fit, new: pd.DataFrame, theirs: list[np.ndarray]) -> list[str]:
    """What differs by more than lmer's own tolerance allows. Sorting matches the orders of terms and levels."""
    fixed, errors, sigma, fitted, blups, deviations, predictions = theirs
    spread, own = (
        fit.fitted.std() + sigma[0],
        np.concatenate([table.to_numpy().ravel() for table in fit.blups.values()]),
    )
    ours = fit.predict(new)
    is_estimable = ours["se"].notna().to_numpy()
    checks = {
        "sigma": (np.sqrt([fit.sigma2]), sigma, 0.002 * sigma),
        "fitted": (fit.fitted, fitted, 0.002 * spread),
        "predictions": (ours["mean"][is_estimable], predictions[is_estimable], 0.01 * spread),
        "BLUPs": (np.sort(own), np.sort(blups), 0.02 * np.abs(blups).max() + 1e-3 * sigma),
        "variances": (np.sort(np.sqrt(fit.variances)), np.sort(deviations), 0.02 * deviations.max() + 1e-3 * sigma),
    }
    if ":factor" not in fit.formula:  # R codes an interaction without its margins otherwise
        statistics = np.array(list(fit.fixed.values())) / fit.stderr
        checks["fixed effects"] = np.sort(statistics), np.sort(fixed / errors), 0.01 + 0.01 * np.abs(statistics).max()
        checks["standard errors"] = np.sort(fit.stderr), np.sort(errors), 0.01 * np.sort(errors)
    return [name for name, (a, b, slack) in checks.items() if len(a) != len(b) or not np.all(np.abs(a - b) <= slack)]


def _outcome(fit, new: pd.DataFrame, criterion: float, theirs: list[np.ndarray]) -> str:
    if np.isnan(criterion):
        return "refused by lmer alone"
    if not -1e-6 <= criterion - fit.criterion <= 1e-4:
        return "worse" if fit.criterion > criterion else "better by over 1e-4"
    differences = _differences(fit, new, theirs)
    return f"with other {' and '.join(differences)}" if differences else "equal"


def _real_cases(folder: str) -> list[tuple]:
    subprocess.run(["Rscript", "-e", EXPORT, *REAL], cwd=folder, check=True)
    tables = {name: pd.read_csv(Path(folder, f"{name}.csv")).assign(w=1.0) for name in REAL}
    return [(formula, reml, tables[name]) for name in REAL for formula in REAL[name] for reml in (1, 0)]


def compare(count: int = 240, seed: int = 0) -> None:
    random, counts = np.random.default_rng(seed), Counter[str]()
    cases = [(FORMULAS[i % len(FORMULAS)], int(random.random() < 0.6), design(random)) for i in range(count)]
    with tempfile.TemporaryDirectory() as folder:
        cases += _real_cases(folder)
        # Columns are shuffled apart, so these rows have new combinations of levels.
        news = [data.dropna().apply(lambda column: random.permutation(column)) for _, _, data in cases]
        pd.DataFrame([case[:2] for case in cases], columns=["formula", "reml"]).to_csv(Path(folder, "cases.csv"))
        for i, (case, new) in enumerate(zip(cases, news)):
            case[2].to_csv(Path(folder, f"{i}.csv"))
            new.to_csv(Path(folder, f"{i}new.csv"))
        Path(folder, "fits.R").write_text(IN_R)
        lines = subprocess.check_output(["Rscript", "fits.R"], cwd=folder, text=True).splitlines()
    for i, ((formula, reml, data), new, line) in enumerate(zip(cases, news, lines, strict=True)):
        (theirs,), *estimates = (np.array(part.split(), float) for part in line.split(";"))
        try:
            fit = adgen.models.mixed(formula, data, reml=bool(reml), weights="w")
        except adgen.AdgenError:
            counts["refused by both" if np.isnan(theirs) else "refused by adgen alone"] += 1
            continue
        outcome = _outcome(fit, new, theirs, estimates)
        counts.update([outcome, *["singular"] * fit.singular, *["not converged"] * (not fit.success)])
        if outcome.startswith(("worse", "with other")) or not fit.success:
            print(f"design {i}, {formula}: {outcome}, {fit.criterion:.6f} against {theirs:.6f}. {fit.message}")
    print(f"{len(cases)} designs:", ", ".join(f"{number} {outcome}" for outcome, number in counts.most_common()))


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "the data do not determine")
    compare(*map(int, sys.argv[1:]))

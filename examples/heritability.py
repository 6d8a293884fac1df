"""The animal model: the heritability of a trait, from 100,000 simulated animals and their pedigree."""

import numpy as np
import pandas as pd

import adgen


def herd(generations=20, size=5000, sires=50, heritability=0.3, seed=0):
    """Each generation is bred from a few males of the last, and from any of its females. Animals count from 1."""
    random, count = np.random.default_rng(seed), generations * size
    sire, dam, merit = np.zeros(count + 1, int), np.zeros(count + 1, int), np.zeros(count + 1)
    for first in range(1, count, size):
        born = slice(first, first + size)
        if first > 1:
            sire[born] = first - size + 2 * random.integers(sires, size=size)
            dam[born] = first - size + 2 * random.integers(size // 2, size=size) + 1
        # What the parents leave open shrinks with their inbreeding, which grows at Wright's rate.
        inbreeding = 1 - (1 - 1 / (8 * sires) - 1 / (4 * size)) ** max(first // size - 2, 0)
        variance = heritability * (1 if first == 1 else (1 - inbreeding) / 2)
        merit[born] = (merit[sire[born]] + merit[dam[born]]) / 2 + random.normal(0, variance**0.5, size)
    animals = pd.DataFrame({"animal": np.arange(count + 1), "sire": sire, "dam": dam})[1:]
    animals["sex"] = np.where(animals.animal % 2, "male", "female")
    noise = random.normal(0, (1 - heritability) ** 0.5, count)
    return animals.assign(weight=50 + 2 * (animals.sex == "male") + merit[1:] + noise)


def main(**design):
    animals = herd(**design)
    fit = adgen.models.mixed("weight ~ sex + (1 | animal)", animals, pedigree=animals)
    print(fit.summary())
    additive, total = fit.variances[0], fit.variances[0] + fit.sigma2
    slopes = np.array([fit.sigma2, -additive]) / total**2
    print(f"\nmean inbreeding {fit.inbreeding['animal'].mean():.4f}")
    print(f"heritability {additive / total:.4f}, standard error {np.sqrt(slopes @ fit.variances_cov @ slopes):.4f}")


if __name__ == "__main__":
    main()

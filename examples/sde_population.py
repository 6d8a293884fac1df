"""A nonlinear SDE: logistic growth with proportional noise, for the censuses of the United States.

python examples/sde_population.py [PLOT.png]
"""

import sys
from pathlib import Path

import pandas as pd

import adgen

table = pd.read_csv(Path(__file__).resolve().parent / "data" / "uspop.csv")
fit = adgen.models.sde(
    table["population"],
    table["year"],
    drift=lambda x, rate, capacity: rate * x * (1 - x / capacity),
    diffusion=lambda x, sigma: sigma * x,
    start={"rate": 0.02, "capacity": 400, "sigma": 0.01},
)
print(fit.summary(), fit.predict([1975, 1980, 1990]), sep="\n\n")
if len(sys.argv) > 1:
    fit.plot(sys.argv[1])

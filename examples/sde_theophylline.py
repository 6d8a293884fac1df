"""A linear SDE: a drug passes from the gut to the blood and leaves it, in twelve subjects at irregular times.

python examples/sde_theophylline.py [PLOT.png]
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

import adgen


def drift(x, absorption, elimination):
    gut, blood = x
    return np.array([-absorption * gut, absorption * gut - elimination * blood])


table = pd.read_csv(Path(__file__).resolve().parent / "data" / "Theoph.csv")
fit = adgen.models.sde(
    table["concentration"],
    table["hours"],
    series=table["subject"],
    inputs=table[["dose"]],
    drift=drift,
    diffusion=[0, "sigma"],
    observe=lambda x: x[1],
    noise="noise",
    # The share of the dose that reaches the blood differs between subjects, by the coefficient of variation cv.
    initial=lambda dose, volume: [dose / volume, 0],
    initial_sd=lambda dose, volume, cv: [cv * dose / volume, 0],
    start={"absorption": 1, "elimination": 0.1, "volume": 0.5, "sigma": 0.5, "noise": 0.5, "cv": 0.2},
)
print(fit.summary(), "", "Subject 1, in mg/L:", sep="\n")
print(fit.predict([30, 36], series=1, inputs={"dose": [4.02, 4.02]}))
if len(sys.argv) > 1:
    fit.plot(sys.argv[1])

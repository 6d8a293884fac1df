"""Fit the Nile model with its generated module. Run `adgen compile examples/likelihood.py` first."""

import sys
from pathlib import Path

import numpy as np
from likelihood import example

import adgen

sys.path.insert(0, str(Path(__file__).resolve().parent.parent / "generated"))
import likelihood_ad  # noqa: E402

start, flow = example()
fit = adgen.minimize(likelihood_ad, start, (flow,))
if not fit.success:
    sys.exit(f"The fit failed: {fit.message}")

print(f"Nile flows, local level: log-likelihood {fit.loglik:.3f}, {fit.nit} steps, backend {likelihood_ad.BACKEND}")
# The delta method carries the standard errors from the logarithms to the variances.
print(fit.delta(np.exp, names=["observation variance", "level variance"]))

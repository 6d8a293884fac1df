"""Fit the Nile model with its generated module. Run `adgen compile examples/likelihood.py` first."""

import sys
from pathlib import Path

import numpy as np
from likelihood import example
from scipy.optimize import minimize

sys.path.insert(0, str(Path(__file__).resolve().parent.parent / "generated"))
import likelihood_ad  # noqa: E402

start, flow = example()
model = likelihood_ad.bind(flow)
fit = minimize(model.value_and_gradient, start, jac=True, hess=model.hessian, method="trust-exact", tol=1e-7)
if not fit.success:
    sys.exit(f"The fit failed: {fit.message}")

variances = np.exp(fit.x)
# The delta method carries the standard errors from the logarithms to the variances.
errors = variances * np.sqrt(np.diag(np.linalg.inv(model.hessian(fit.x))))
print(f"Nile flows, local level: log-likelihood {-fit.fun:.3f}, {fit.nit} steps, backend {likelihood_ad.BACKEND}")
print(f"{'variance':<12}{'estimate':>10}{'std. error':>12}")
for name, variance, error in zip(("observation", "level"), variances, errors):
    print(f"{name:<12}{variance:10.1f}{error:12.1f}")

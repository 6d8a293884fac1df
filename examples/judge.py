"""The nonlinear regression (B.2.11) of Judge et al., Appendix B (Numerical Optimization Methods), with their data."""

import numpy as np

# fmt: off
Y = [
    4.284, 4.149, 3.877, 0.533, 2.211, 2.389, 2.145, 3.231, 1.998, 1.379,
    2.106, 1.428, 1.011, 2.179, 2.858, 1.388, 1.651, 1.593, 1.046, 2.152,
]
X2 = [
    0.286, 0.973, 0.384, 0.276, 0.973, 0.543, 0.957, 0.948, 0.543, 0.797,
    0.936, 0.889, 0.006, 0.828, 0.399, 0.617, 0.939, 0.784, 0.072, 0.889,
]
X3 = [
    0.645, 0.585, 0.31, 0.058, 0.455, 0.779, 0.259, 0.202, 0.028, 0.099,
    0.142, 0.296, 0.175, 0.18, 0.842, 0.039, 0.103, 0.62, 0.158, 0.704,
]
# fmt: on


def objective(theta, y, x2, x3):
    """The sum of squared residuals."""
    residual = y - theta[0] - theta[1] * x2 - theta[1] ** 2 * x3
    return np.sum(residual**2)


def example():
    return np.array([3.0, 2.0]), np.array(Y), np.array(X2), np.array(X3)

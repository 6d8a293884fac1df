"""Kokten and Raich's Figure 1: coordinate descent on paired poles against projected gradient descent.

They show the runs that reach one solution; this shows all, so a line that stays high is a run that is stuck.

python examples/arx_convergence.py [PLOT.png]
"""

import sys

import numpy as np
from matplotlib.figure import Figure
from scipy.signal import lfilter

import adgen

POLES = [0.8 + 0.7j, 0.8 - 0.7j, -0.8 + 0.7j, -0.8 - 0.7j, -1.1, 1.1]
COLOURS = {"coordinate-descent": "#1f5f9f", "projected-gradient": "#c8501e"}
CLOSE = 1e-12  # in the sum of the coefficients' squared errors


def experiment(seed):
    """Their section V: 100 observations of six explosive poles, with two inputs and little noise."""
    random = np.random.default_rng(seed)
    X = random.normal(size=(100, 2))
    shocks = X @ random.normal(size=2) + 0.01 * random.normal(size=100)
    return np.r_[np.zeros(6), lfilter([1], np.poly(POLES).real, shocks[6:])], X


def errors(y, X, runs, epochs):
    """By method: each run's squared distance from the best stable fit, at the start and after each epoch."""
    best = adgen.models.arx(y, X, order=6).ar

    def run(method, seed):
        path = adgen.models.arx(y, X, order=6, method=method, seed=seed, maxiter=epochs).path
        return np.sum((path - best) ** 2, axis=1)

    return {method: [run(method, seed) for seed in range(runs)] for method in COLOURS}


def main(path, data_sets=3, runs=10, epochs=500):
    figure = Figure(figsize=(12, 4), layout="constrained")
    for seed, axes in enumerate(figure.subplots(1, data_sets, sharey=True, squeeze=False)[0]):
        for method, curves in errors(*experiment(seed), runs, epochs).items():
            for run, curve in enumerate(curves):
                axes.semilogy(curve, color=COLOURS[method], linewidth=0.8, label=None if run else method)
            needed = [np.argmax(curve < CLOSE) for curve in curves if curve.min() < CLOSE]
            median = f", in a median of {np.median(needed):g} epochs" if needed else ""
            print(f"Data set {seed}, {method}: {len(needed)} of {runs} runs reach {CLOSE:g}{median}")
        axes.set(title=f"Data set {seed}", xlabel="epoch", xscale="symlog", xlim=(0, epochs), ylim=(1e-16, 1e3))
    figure.axes[0].set_ylabel("sum of the coefficients' squared errors")
    figure.axes[0].legend(loc="lower left")
    figure.savefig(path, dpi=120)
    print(f"Wrote {path}")


if __name__ == "__main__":
    main(sys.argv[1] if len(sys.argv) > 1 else "arx_convergence.png")

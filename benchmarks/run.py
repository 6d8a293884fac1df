"""All the figures of docs/performance.md, as its tables: `python benchmarks/run.py [CHART.svg]`."""

import shutil
import sys
from pathlib import Path

import arma
import derivatives
import fits
import mixed

from adgen import plotting


def draw(times: dict[str, derivatives.Times], path: Path) -> None:
    from matplotlib.ticker import FuncFormatter

    figure, names = plotting.new_figure(9, 3.8), list(times)[::-1]
    for kind, (axes, title) in enumerate(zip(figure.subplots(1, 2, sharey=True), ("Value and gradient", "Hessian"))):
        for tool, marker in zip(derivatives.TOOLS[1:], "osx"):
            ratios = [times[name][tool][kind] / times[name]["adgen"][kind] for name in names]
            axes.plot(ratios, names, marker, label=None if kind else tool)
        axes.axvline(1, color="black", linewidth=1)
        axes.set(xscale="log", title=title, xlabel="time over adgen's (right of 1, adgen is faster)")
        axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,g}"))
        axes.grid(alpha=0.3)
    figure.legend(loc="outside upper right", ncols=3, frameon=False)
    plotting.saved(figure, path)


if __name__ == "__main__":
    measured = derivatives.main()
    if sys.argv[1:] and "JAX" in derivatives.TOOLS:
        draw(measured, Path(sys.argv[1]))
    fits.main()
    print()
    arma.main()
    if shutil.which("Rscript"):
        print()
        mixed.main()

"""Two ARX models: sales with a leading indicator, and a population whose least squares fit explodes.

python examples/arx_sales.py [PLOT.png]
"""

import sys
from pathlib import Path

import pandas as pd

import adgen

DATA = Path(__file__).resolve().parent / "data"

table = pd.read_csv(DATA / "BJsales.csv")
# The indicator leads by three periods, so three steps ahead need no forecast of it.
lead = table["lead"].reindex(range(len(table) + 3))
inputs = pd.DataFrame({f"lead{lag}": lead.shift(lag) for lag in (3, 4, 5, 6)})
fit = adgen.models.arx(table["sales"], inputs[:-3], order=4, intercept=True)
print(fit.summary(), fit.predict(X=inputs[-3:]), sep="\n\n")
if len(sys.argv) > 1:
    fit.plot(sys.argv[1])

population = pd.read_csv(DATA / "uspop.csv", index_col="year")["population"]
fits = {
    name: adgen.models.arx(population, order=2, stable=stable) for name, stable in [("free", False), ("stable", True)]
}
print("", fits["stable"].summary(), "", "US population in millions, forecast from 1970:", sep="\n")
print(pd.DataFrame({name: one.predict(5)["mean"] for name, one in fits.items()}).round(1))

"""Is Lake Huron falling? A trend with ARMA errors, whose order BIC chooses, and a forecast."""

from pathlib import Path

import pandas as pd

import adgen

lake = pd.read_csv(Path(__file__).parent / "data" / "LakeHuron.csv", index_col="year")
fit = adgen.models.arma(lake["level"], lake[["trend"]], order=(2, 2), select="bic")
print(fit.summary(), end="\n\n")
print(fit.predict(X={"trend": [53, 54, 55]}))

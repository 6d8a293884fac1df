"""Regression with ARMA errors. `docs/arma.md` describes the model and the method."""

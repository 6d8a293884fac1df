"""Stochastic differential equations, observed at discrete times."""

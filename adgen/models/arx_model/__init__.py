"""Autoregressions with exogenous inputs, whose poles are kept in a disc."""

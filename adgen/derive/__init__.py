"""Tape to tape: derivatives, forward (Fischer) and reverse (Smith)."""

from adgen.derive.functions import SCALAR_FUNCTIONS, VECTOR_FUNCTIONS, Derivatives, modes_for

__all__ = ["SCALAR_FUNCTIONS", "VECTOR_FUNCTIONS", "Derivatives", "modes_for"]

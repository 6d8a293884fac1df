"""Tape to tape: derivatives, forward (Fischer) and reverse (Smith)."""

from adgen.derive.functions import SCALAR_FUNCTIONS, VECTOR_FUNCTIONS, Derivatives, Modes, modes_for

__all__ = ["SCALAR_FUNCTIONS", "VECTOR_FUNCTIONS", "Derivatives", "Modes", "modes_for"]

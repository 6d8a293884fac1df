"""From the user's function to a tape: an interpreter of its syntax, with tape values in place of numbers."""

from adgen.tracing.entry import Argument, Tape, record

__all__ = ["Argument", "Tape", "record"]

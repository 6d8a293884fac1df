"""Tape to tape: the same results in fewer steps."""

from adgen.simplify.passes import prune, simplify

__all__ = ["prune", "simplify"]

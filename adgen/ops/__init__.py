"""The operations of the tape, a family to a file. Importing the package registers them all."""

from adgen.ops import (
    arithmetic,
    bessel,
    equations,
    filters,
    functions,
    host,
    incomplete,
    indexing,
    joining,
    lengths,
    linalg,
    lists,
    logic,
    lookups,
    pairs,
    products,
    recurrences,
    reductions,
    shaping,
    sizes,
    special,
    spectral,
)

__all__ = [
    "arithmetic", "bessel", "equations", "filters", "functions", "host", "incomplete", "indexing", "joining", "lengths",
    "linalg", "lists", "logic", "lookups", "pairs", "products", "recurrences", "reductions", "shaping", "sizes", "special",
    "spectral",
]  # fmt: skip

"""The operations of the tape, a family to a file. Importing the package registers them all."""

from adgen.ops import (
    arithmetic,
    filters,
    functions,
    host,
    indexing,
    joining,
    linalg,
    lists,
    logic,
    products,
    reductions,
    shaping,
    sizes,
    special,
    spectral,
)

__all__ = [
    "arithmetic", "filters", "functions", "host", "indexing", "joining", "linalg", "lists", "logic", "products",
    "reductions", "shaping", "sizes", "special", "spectral",
]  # fmt: skip

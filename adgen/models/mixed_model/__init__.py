"""Linear mixed models: from a formula and a table to the mixed model matrix, its optimum and a result."""

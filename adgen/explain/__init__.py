"""A function's derivatives as a lesson, for the terminal and as a page."""

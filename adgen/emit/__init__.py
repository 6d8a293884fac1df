"""From tapes to files: the Python module, its C kernels and the code that drives them."""

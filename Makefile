PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test lint wheel generated benchmark benchmark-cluster benchmark-sparse

$(VENV)/installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --no-compile --disable-pip-version-check --editable ".[dev]"
	touch $@

demo: $(VENV)/installed
	$(BIN)/adgen compile examples/likelihood.py
	$(BIN)/python examples/fit_nile.py

# Without bytecode, each process that a test starts would compile NumPy and SciPy again.
test: $(VENV)/installed
	PYTHONDONTWRITEBYTECODE= OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest --quiet --numprocesses=auto --dist=loadgroup

lint: $(VENV)/installed
	$(BIN)/ruff check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache --no-logo

wheel: $(VENV)/installed
	bash .ci/wheel $(BIN)/python

# The committed output of examples/, and the list of supported operations.
generated: $(VENV)/installed
	$(BIN)/adgen compile examples/likelihood.py
	$(BIN)/adgen compile examples/garch.py --backend numpy
	$(BIN)/adgen compile examples/judge.py --backend numpy
	$(BIN)/adgen compile examples/fischer_rational.py --mode forward --backend numpy
	$(BIN)/adgen compile examples/fischer_library.py --mode forward --backend numpy
	$(BIN)/adgen compile examples/fischer_arma.py --mode forward --backend numpy --cholesky smith
	$(BIN)/adgen compile examples/markov_field.py --backend numpy
	$(BIN)/adgen compile examples/smith_rank_regression.py --backend numpy
	$(BIN)/adgen compile examples/smith_reml.py --backend numpy --cholesky smith
	$(BIN)/adgen compile examples/smith_reml_sparse.py --backend numpy
	$(BIN)/python docs/list_supported.py

benchmark: $(VENV)/installed
	$(BIN)/python -m pip install --quiet --no-compile --disable-pip-version-check jax casadi statsmodels
	$(BIN)/python benchmarks/run.py docs/speed.svg

benchmark-cluster: $(VENV)/installed
	$(BIN)/python benchmarks/cluster.py

# scikit-sparse is built against SuiteSparse, such as Debian's libsuitesparse-dev.
benchmark-sparse: $(VENV)/installed
	$(BIN)/python -m pip install --quiet --no-compile --disable-pip-version-check "scikit-sparse<0.5"
	OPENBLAS_NUM_THREADS=1 $(BIN)/python benchmarks/sparse.py

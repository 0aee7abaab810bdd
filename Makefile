PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test sweep lint docs bench

demo: .venv/dashboard
	$(BIN)/omd-stream run configs/demo.toml --dashboard

# The workers fill the cores, so the threads of BLAS would only wait for each other.
test: .venv/dev
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n 3 --dist worksteal

# Kernels that are compiled with checks must not get into the usual cache.
sweep: .venv/dev
	cache=$$(mktemp -d) && trap 'rm -rf "$$cache"' EXIT && \
	NUMBA_BOUNDSCHECK=1 NUMBA_CACHE_DIR=$$cache $(BIN)/pytest tests/jit/sweep.py

lint: .venv/dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

docs: .venv/docs
	$(BIN)/sphinx-build --quiet --fresh-env --fail-on-warning docs build/docs
	@echo "The manual starts at build/docs/index.html"

bench: .venv/bench
	$(BIN)/pytest bench

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/dashboard .venv/dev .venv/docs .venv/bench: .venv/%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[$*]'
	touch $@

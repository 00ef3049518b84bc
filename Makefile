PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test bench

demo: .venv/.run
	$(BIN)/batchopt optimise case_studies/series-441/case.toml --out out

test: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/pytest -q -n 2

# ONLY="core peers" runs only those modules. The log is out/benchmarks.md.
bench: .venv/.bench
	$(BIN)/python -m tests.benchmarks $(ONLY)

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.run: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e .
	touch $@

.venv/.dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e ".[dev,dask]"
	touch $@ .venv/.run

.venv/.bench: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e ".[dev,dask,bench]"
	touch $@ .venv/.dev .venv/.run

PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint bench

demo: .venv/run
	@$(BIN)/dpsql demo

test: .venv/dev .venv/oldest_duckdb
	$(BIN)/pytest -q -n 2 --dist loadgroup

lint: .venv/dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache --no-logo

bench: .venv/dev
	$(BIN)/python -m benchmarks.speed
	$(BIN)/python -m benchmarks.everyday
	$(BIN)/python -m benchmarks.scale
	$(BIN)/python -m benchmarks.series
	$(BIN)/python -m benchmarks.server
	$(BIN)/python -m benchmarks.series_accuracy
	$(BIN)/python -m benchmarks.accuracy $(HISTOGRAMS)
	$(BIN)/python -m benchmarks.calibration
	$(BIN)/python -m benchmarks.skyline build/skyline $(HISTOGRAMS)
	$(BIN)/python -m benchmarks.peers

$(BIN)/python:
	$(PYTHON) -m venv .venv

# An editable install compiles nothing, and Python may be set not to keep what it compiles.
.venv/run: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e .
	@$(BIN)/python -m compileall -q dpsql
	@touch $@

.venv/dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e '.[dev]'
	@$(BIN)/python -m compileall -q dpsql
	@touch $@ .venv/run

# The oldest version that the docs promise an export opens in.
.venv/oldest_duckdb: | $(BIN)/python
	$(BIN)/python -m pip install -q --target $@ 'duckdb==1.4.1'

PYTHON ?= python3
BIN := .venv/bin
WORKERS := --numprocesses 2 --dist loadfile

.PHONY: demo test test-long lint bench

demo: .venv/runtime
	$(BIN)/ifsar demo

test: .venv/dev
	$(BIN)/pytest $(WORKERS)

test-long: .venv/dev
	$(BIN)/pytest $(WORKERS) -m long

lint: .venv/dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/dev
	$(BIN)/ifsar bench

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/runtime: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/dev: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable '.[dev]'
	touch $@ .venv/runtime

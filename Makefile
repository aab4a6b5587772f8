# Each target does its own set-up, in .venv. It needs only Python 3.11 or later.
PYTHON ?= $(shell command -v python3.11 || command -v python3)
BIN := .venv/bin

.PHONY: demo test lint

demo: .venv/core-installed
	$(BIN)/irlrs demo

test: .venv/dev-installed
	$(BIN)/pytest -q -n 2 --dist loadfile

lint: .venv/dev-installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

$(BIN)/python:
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --upgrade pip

.venv/core-installed: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --prefer-binary --editable .
	touch $@

# pyirstdmetrics is the tests' outside check on the metrics. It pins NumPy below 2, but runs on it.
.venv/dev-installed: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --prefer-binary --editable '.[dev]'
	$(BIN)/pip install --quiet --no-deps pyirstdmetrics
	touch $@ .venv/core-installed

PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test benchmark-tools

demo: .venv/base
	$(BIN)/fastwsindy demo

test: .venv/test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	PATH="$(CURDIR)/$(BIN):$$PATH" $(BIN)/pytest -q

benchmark-tools: .venv/benchmark

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/base: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q --disable-pip-version-check -e .
	touch $@

.venv/test .venv/benchmark: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q --disable-pip-version-check -e '.[$(@F)]'
	touch $@

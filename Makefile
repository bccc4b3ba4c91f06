PYTHON ?= python3
BIN := .venv/bin
QUICK_TESTS := tests/streaming/test_paper.py tests/select/test_batch.py tests/noise tests/sources tests/released

.PHONY: demo test test-slow test-lowest benchmark benchmark-tools

demo: .venv/base
	$(BIN)/fastwsindy demo

test: .venv/test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/python -m compileall -q fastwsindy
	PATH="$(CURDIR)/$(BIN):$$PATH" $(BIN)/pytest -q -n 2 --dist worksteal -m "not slow"

# Calibration over many noise fields, long runs, cold caches, MPI and the browser.
test-slow: .venv/test
	PATH="$(CURDIR)/$(BIN):$$PATH" $(BIN)/pytest -q -n 2 --dist worksteal -m slow

# The demo and the quick tests, with each dependency at the lowest version that is declared.
test-lowest: .venv-lowest/installed
	.venv-lowest/bin/fastwsindy demo --dir .venv-lowest/demo
	.venv-lowest/bin/pytest -q -m "not slow" $(QUICK_TESTS)

# A few minutes of the benchmarks, on the code as it stands: whole calls, and a step's latencies.
benchmark: .venv/asv
	test -e ~/.asv-machine.json || $(BIN)/asv machine --yes >/dev/null
	$(BIN)/asv run --python=same --dry-run --show-stderr --bench track_whole_call
	$(BIN)/python -m benchmarks.performance latency

benchmark-tools: .venv/benchmark

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/base: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q --disable-pip-version-check -e .
	touch $@

.venv/asv: .venv/base
	$(BIN)/python -m pip install -q --disable-pip-version-check asv
	touch $@

.venv/test .venv/benchmark: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q --disable-pip-version-check -e '.[$(@F)]'
	touch $@

# The newest py-pde needs a later NumPy than our lowest.
.venv-lowest/installed: pyproject.toml
	$(PYTHON) -m venv --clear .venv-lowest
	sed -n '/^dependencies/,/^]/s/ *"\(.*\)>=\([^,"]*\).*/\1==\2/p' $< > .venv-lowest/floor.txt
	.venv-lowest/bin/python -m pip install -q --disable-pip-version-check \
		-c .venv-lowest/floor.txt -e ".[adios,formats,remote]" dask netCDF4 openPMD-api "py-pde<0.46" \
		pytest pytest-timeout
	touch $@

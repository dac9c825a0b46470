# Each target sets up what it needs in .venv. It takes only Python 3.11 or later.
PYTHON ?= $(firstword $(foreach name,python3 python3.14 python3.13 python3.12 python3.11,$(shell \
	$(name) -c 'import sys; sys.version_info >= (3, 11) and print(sys.executable)' 2>/dev/null)))
VENV ?= .venv
BIN := $(VENV)/bin
PYTEST := $(BIN)/pytest $(PYTEST_ARGS)

.PHONY: demo test test-slow test-sweep test-docker lint bench clean

demo: $(VENV)/has-base
	$(BIN)/proxmesh demo

test: $(VENV)/has-dev
	$(PYTEST) -n auto --maxprocesses 4 -m "not slow and not sweep and not docker"

test-slow: $(VENV)/has-dev $(VENV)/has-ray
	$(PYTEST) -n 3 --dist loadfile -m "slow and not docker"

test-sweep: $(VENV)/has-dev
	$(PYTEST) -m sweep

test-docker: $(VENV)/has-dev
	$(PYTEST) -m docker

lint: $(VENV)/has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(VENV)/has-bench
	$(BIN)/python -m benchmarks $(BENCH)

clean:
	rm -rf $(VENV) .mypy_cache .pytest_cache .ruff_cache .import_linter_cache

$(BIN)/python:
	@test -n "$(PYTHON)" || { echo "proxmesh needs Python 3.11 or later; set PYTHON to one"; exit 2; }
	$(PYTHON) -m venv $(VENV)

$(VENV)/has-base: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable .
	@touch $@

$(VENV)/has-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable ".[$*]"
	@touch $@ $(VENV)/has-base

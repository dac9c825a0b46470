# Each target sets up what it needs in .venv. It takes only Python 3.11 or later.
PYTHON ?= $(firstword $(foreach name,python3 python3.14 python3.13 python3.12 python3.11,$(shell \
	$(name) -c 'import sys; sys.version_info >= (3, 11) and print(sys.executable)' 2>/dev/null)))
VENV ?= .venv
BIN := $(VENV)/bin
PYTEST := $(BIN)/pytest $(PYTEST_ARGS)
QUICK := not slow and not sweep and not docker
LOWEST := $(VENV)/lowest
LOWEST_INSTALL := $(BIN)/uv pip install --quiet --compile-bytecode --python $(LOWEST)
TORCH := $(VENV)/torch
# Between them, these call every library.
LOWEST_TESTS := tests/proxmesh/data tests/proxmesh/runfile tests/proxpda/objectives tests/protocol \
	tests/proxmesh/web/report/test_export.py tests/proxmesh/test_api.py tests/proxmesh/security/test_certs.py \
	tests/proxmesh/cli tests/proxpda/test_objectives.py tests/coordinator/test_admission.py

.PHONY: demo test test-lowest test-slow test-torch test-sweep test-docker lint docs bench clean

demo: $(VENV)/has-base
	$(BIN)/proxmesh demo

test: $(VENV)/has-dev
	$(PYTEST) -n auto --maxprocesses 4 -m "$(QUICK)"

# The oldest release that pyproject.toml allows of each library, in an environment of its own.
test-lowest: $(VENV)/has-dev
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python $(LOWEST)
	$(LOWEST_INSTALL) --resolution lowest-direct --editable .
	$(LOWEST)/bin/proxmesh --help >/dev/null
	$(LOWEST)/bin/proxmesh schema >/dev/null
	cd $(LOWEST) && bin/proxmesh demo
	$(LOWEST_INSTALL) --resolution lowest-direct --editable ".[autograd,parquet,xlsx]"
	$(LOWEST_INSTALL) hypothesis jsonschema "pandas<3" psutil pytest pytest-asyncio pytest-timeout \
		pytest-xdist
	$(LOWEST)/bin/pytest $(PYTEST_ARGS) -n 2 -m "$(QUICK)" $(LOWEST_TESTS)

test-slow: $(VENV)/has-dev $(VENV)/has-ray
	$(PYTEST) -n 3 --dist loadfile -m "slow and not docker"

test-torch: $(TORCH)/has-torch
	$(TORCH)/bin/python -c "import torch"
	$(TORCH)/bin/python -m pytest $(PYTEST_ARGS) tests/proxpda/objectives/test_pytorch.py \
		tests/proxpda/objectives/test_custom.py

test-sweep: $(VENV)/has-dev
	$(PYTEST) -m sweep

test-docker: $(VENV)/has-dev
	$(PYTEST) -m docker

lint: $(VENV)/has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/has-docs
	$(BIN)/mkdocs build

bench: $(VENV)/has-bench
	$(BIN)/python -m benchmarks $(BENCH)

clean:
	rm -rf $(VENV) .mypy_cache .pytest_cache .ruff_cache .import_linter_cache

$(BIN)/python:
	@test -n "$(PYTHON)" || { echo "proxmesh needs Python 3.11 or later; set PYTHON to one"; exit 2; }
	$(PYTHON) -m venv $(VENV)

# conda-forge has a CPU build of PyTorch. PyPI's brings gigabytes of CUDA libraries on Linux.
$(TORCH)/has-torch: pyproject.toml | $(VENV)/has-dev
	rm -rf $(TORCH)
	if command -v micromamba >/dev/null; then \
		micromamba create --yes --quiet --prefix $(abspath $(TORCH)) --override-channels \
			--channel conda-forge python=3.11 pytorch-cpu; \
	else $(BIN)/uv venv --quiet --python $(BIN)/python $(TORCH); fi
	$(BIN)/uv pip install --quiet --python $(TORCH)/bin/python --editable ".[autograd,torch]" \
		hypothesis psutil pytest pytest-asyncio pytest-timeout
	@touch $@

$(VENV)/has-base: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable .
	@touch $@

$(VENV)/has-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable ".[$*]"
	@touch $@ $(VENV)/has-base

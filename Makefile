PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
# The lock files are complete, so there is nothing to resolve; and Python compiles only the modules it imports.
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --no-deps --no-compile
# pip fetches and unpacks one package at a time, so four share the work. A last one adds what is missing, or says why not.
install = tr '\n' '\0' < $(1) | xargs -0 -n 16 -P 4 $(INSTALL) >/dev/null 2>&1; $(INSTALL) -r $(1)
# Without that cache, every start would parse all of numba and scipy again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: run test test-faults test-browser test-install lint bench openapi lock

run: $(VENV)/run.stamp
	@exec $(BIN)/fairstrike serve $(ARGS)

test: KIND := not faults
test-faults: KIND := faults
test test-faults: $(VENV)/dev.stamp
	$(BIN)/fairstrike compile
	$(BIN)/python -m pytest --numprocesses auto --dist loadgroup --no-loadscope-reorder -m '$(KIND)' $(ARGS)

test-browser: $(VENV)/dev.stamp $(VENV)/release.stamp
	$(BIN)/python -m pytest tests/browser $(ARGS)

test-install: $(VENV)/dev.stamp $(VENV)/release.stamp
	$(BIN)/python -m pytest tests/installing $(ARGS)

lint: $(VENV)/dev.stamp
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-logo

bench: $(VENV)/bench.stamp
	$(BIN)/python -m benchmarks $(ARGS)

openapi: $(VENV)/run.stamp
	$(BIN)/python scripts/write_openapi.py

lock: $(VENV)/run.stamp
	$(INSTALL) uv
	$(BIN)/python scripts/lock.py

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Fairstrike needs Python 3.11 or later: make PYTHON=python3.11")'
	@echo "Creating a virtual environment in $(VENV)"
	@$(PYTHON) -m venv $(VENV)

$(VENV)/run.stamp: requirements/run.txt pyproject.toml | $(BIN)/pip
	@echo "Installing the pinned dependencies"
	@$(call install,requirements/run.txt)
	@$(INSTALL) --no-build-isolation --editable .
	@touch $@

$(VENV)/dev.stamp $(VENV)/release.stamp $(VENV)/bench.stamp: $(VENV)/%.stamp: requirements/%.txt $(VENV)/run.stamp
	@echo "Installing the pinned $* tools"
	@$(call install,$<)
	@touch $@

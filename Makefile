# Each target sets up what it needs in .venv, at the versions in constraints.txt.

NEW_ENOUGH := -c 'import sys; sys.exit(sys.version_info < (3, 11))'
PYTHON ?= $(shell for name in python3 python3.13 python3.12 python3.11 python; do \
	$$name $(NEW_ENOUGH) 2>/dev/null && echo $$name && exit; done; echo python3)
VENV := .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check
# Many tests wait for a terminal or a clock, so more workers than cores pay.
JOBS ?= 3
BUILD_TOOLS := hatchling editables

.PHONY: help demo test test-drivers check bench constraints clean

help:
	@echo "make demo         open bustap on simulated buses"
	@echo "make test         run the tests; ARGS='-k gyro' goes to pytest, and JOBS=0 is one process"
	@echo "make test-drivers test the taps on Linux's own drivers, in QEMU; ARGS goes to pytest"
	@echo "make check        run ruff, mypy and the check of imports"
	@echo "make bench        run bustap beside tshark and other peers; then the UI"
	@echo "make constraints  remake constraints.txt; ARGS=--upgrade moves to the newest versions"
	@echo "make clean        remove $(VENV)"

demo: $(VENV)/has-bustap
	$(BIN)/bustap demo $(ARGS)

# Hundreds of tests start bustap, and each would compile it anew where Python writes no bytecode.
test: $(VENV)/has-dev-tools
	@$(BIN)/python -m compileall -q analyzer bustap dissectors
	$(BIN)/python -m pytest --numprocesses $(JOBS) $(ARGS)

test-drivers: $(VENV)/has-dev-tools
	@$(BIN)/python -m compileall -q analyzer bustap dissectors
	VENV=$(VENV) tests/drivers/guest-run env PYTEST_DISABLE_PLUGIN_AUTOLOAD=1 python -m pytest \
		--config-file /dev/null --rootdir . --confcutdir tests/drivers -p no:cacheprovider \
		--verbose --durations 3 tests/drivers $(ARGS)

check: $(VENV)/has-dev-tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

bench: $(VENV)/has-dev-tools
	$(BIN)/python benchmarks/peers.py $(ARGS)
	$(BIN)/python benchmarks/ui.py

# One file serves every system and Python version, which pip alone cannot work out.
constraints: | $(VENV)/made
	$(INSTALL) uv
	printf '%s\n' $(BUILD_TOOLS) | $(BIN)/uv pip compile pyproject.toml - --quiet \
		--all-extras --universal --python-version 3.11 --no-annotate \
		--custom-compile-command "make constraints" --output-file constraints.txt $(ARGS)

clean:
	rm -rf $(VENV)

$(VENV)/made:
	@$(PYTHON) $(NEW_ENOUGH) 2>/dev/null || { \
		echo "bustap needs Python 3.11 or later, and $(PYTHON) is" \
			"$$($(PYTHON) --version 2>&1 | grep '^Python' || echo 'not installed')." \
			"Install a newer one, or name it: make $(MAKECMDGOALS) PYTHON=/path/to/python3.12" >&2; \
		exit 1; }
	@$(PYTHON) -m venv $(VENV) || { \
		echo "$(PYTHON) cannot make a virtual environment." \
			"On Debian and Ubuntu: sudo apt install python3-venv" >&2; \
		exit 1; }
	@touch $@

$(VENV)/has-bustap: $(VENV)/made pyproject.toml constraints.txt
	@echo "Installing bustap into $(VENV)..."
	@$(INSTALL) --constraint constraints.txt $(BUILD_TOOLS)
	@$(INSTALL) --constraint constraints.txt --no-build-isolation --editable '.[dbc]'
	@touch $@

$(VENV)/has-dev-tools: $(VENV)/has-bustap
	@echo "Installing the test tools into $(VENV)..."
	@$(INSTALL) --constraint constraints.txt --no-build-isolation --editable '.[dev]'
	@touch $@

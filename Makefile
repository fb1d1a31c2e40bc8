PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
TEST_TOOLS = tinyproxy chromium ip nft bwrap docker-compose openssl systemd-analyze nats-server

.PHONY: demo check test test-tools lint bench

demo: $(VENV)/.installed
	$(BIN)/rcagents demo

check: lint
	$(BIN)/pytest -n 2 --dist worksteal -m 'not slow' $(PYTEST_FLAGS)

test:
	$(MAKE) --no-print-directory --jobs=2 lint test-tools
	$(BIN)/python -m compileall -q rcagents  # or, under PYTHONDONTWRITEBYTECODE, every process would
	$(BIN)/pytest -n 3 --dist worksteal --durations=15 $(PYTEST_FLAGS)

test-tools:
	sh tests/install-tools.sh mosquitto
	sh tests/install-tools.sh $(TEST_TOOLS) || echo 'Tests that need a missing tool will skip.'

bench: $(VENV)/.installed-bench
	sh tests/install-tools.sh mosquitto mpirun
	$(BIN)/python -m benchmarks $(ROWS)

lint: $(VENV)/.installed-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache --no-logo

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	touch $@

$(VENV)/.installed-%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[$*]'
	touch $@

PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
TEST_TOOLS = chromium ip nft bwrap docker-compose openssl systemd-analyze nats-server

.PHONY: demo check test lint bench

demo: $(VENV)/.installed
	$(BIN)/rcagents demo

check: lint
	$(BIN)/pytest -n 2 --dist worksteal -m 'not slow' $(PYTEST_FLAGS)

test: lint
	sh tests/install-tools.sh mosquitto
	sh tests/install-tools.sh $(TEST_TOOLS) || echo 'Tests that need a missing tool will skip.'
	$(BIN)/pytest -n 2 --dist worksteal $(PYTEST_FLAGS)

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

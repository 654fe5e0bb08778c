PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
GATEWAY := services/gateway-js
# One more than the cores, since many tests wait on sockets and clocks.
WORKERS ?= $(shell $(PYTHON) -c "import os; print(os.cpu_count() + 1)")

.PHONY: demo data models results test test-slow lint wheel-check

demo: $(VENV)/demo-installed
	$(BIN)/streamecg demo

data: $(VENV)/demo-installed
	$(BIN)/python tests/fetch_data.py

# Each step's result is cached, so this goes on where it was interrupted.
models: $(VENV)/installed
	$(BIN)/streamecg train --method all --out streamecg/models

results: $(VENV)/installed
	$(BIN)/python replay/results.py docs/results.md

# The workers already use every core, and the libraries' own threads would only spin against them.
# Where PYTHONDONTWRITEBYTECODE is set, each of the tests' many processes would compile the source.
test: $(VENV)/installed $(if $(shell command -v npm),$(GATEWAY)/node_modules)
	$(BIN)/python -m compileall -q streamecg
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n $(WORKERS) --maxprocesses 4 --dist loadfile -m "not slow"

test-slow: $(VENV)/installed
	$(BIN)/pytest -m slow

lint: $(VENV)/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Installs the wheel, with no extra, into a new environment and runs it away from the checkout.
wheel-check: $(VENV)/installed
	set -e; scratch=$$(mktemp -d); trap 'rm -rf "$$scratch"' EXIT; \
	$(BIN)/python -m build --quiet --outdir "$$scratch"; \
	$(PYTHON) -m venv "$$scratch/env"; \
	cd "$$scratch"; \
	env/bin/pip install --quiet --no-compile *.whl; \
	test -f env/lib/python*/site-packages/streamecg/py.typed; \
	env/bin/streamecg demo --speed max --jsonl > events; \
	grep -q '"label": "V"' events

$(VENV)/demo-installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --editable ".[demo]"
	touch $@

$(VENV)/installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --editable ".[dev]"
	touch $@ $(VENV)/demo-installed

$(GATEWAY)/node_modules: $(GATEWAY)/package.json
	cd $(GATEWAY) && npm install --no-package-lock --no-audit --no-fund --ignore-scripts
	touch $@

PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --disable-pip-version-check --constraint constraints.txt --editable

.PHONY: help bench command-reference demo docs test test-slow test-all load lint format protos constraints surface wheel

help: ## List these targets
	@awk -F ':.*## ' '/^[a-z-]+:.*## / { printf "make %-18s %s\n", $$1, $$2 }' Makefile

demo: .venv/.run ## Install what running needs, then start the simulated city and the platform
	$(BIN)/acoca demo

test: SELECT := not slow
test-slow: SELECT := slow
test-all: SELECT :=
test: ## Run the tests on every core, except those marked slow
test-slow: ## Run only the slow tests: long fault, learning, fuzzing and load runs
test-all: ## Run every test
test test-slow test-all: .venv/.dev .venv/filip/.ready .venv/ngsijs/.ready
	@# The tests start hundreds of processes, which must not each compile the source again.
	$(BIN)/python -m compileall -q services
	$(BIN)/pytest --numprocesses auto --maxprocesses 8 --dist loadgroup -m '$(SELECT)'

SHAPE ?= steady
RATE ?= 50
DURATION ?= 30
NOISY ?= 0
load: .venv/.load ## Load the city and the platform with Locust: SHAPE=steady|ramp|spike RATE=50 DURATION=30 NOISY=0
	LOAD_NOISY=$(NOISY) $(BIN)/python loadtests/run_local.py --shape $(SHAPE) --rate $(RATE) --duration $(DURATION)

lint: .venv/.dev ## Check style, types, import contracts, the .proto files and the generated code
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/buf lint
	$(BIN)/buf format --diff --exit-code
	$(BIN)/python protos/generate.py --check

docs: .venv/.dev ## Build the manual as a site in build/site, and fail on a broken link
	$(BIN)/mkdocs build --strict

command-reference: .venv/.dev ## Write docs/reference/command-line.md from the commands' help
	$(BIN)/python .ci/command_reference.py > docs/reference/command-line.md

format: .venv/.dev ## Format the Python and .proto files
	$(BIN)/ruff format .
	$(BIN)/buf format --write

protos: .venv/.dev ## Generate the Python code for the .proto files
	$(BIN)/python protos/generate.py

FROM ?= wheel
wheel: .venv/.dev ## Build dist/, install it afresh and use it: FROM=wheel|git
	$(BIN)/python .ci/check_package.py $(FROM)

surface: .venv/.dev ## Add new routes, flags, keys, proto fields and client names to those that are promised
	$(BIN)/python -m tests.compatibility.surface

bench: .venv/.dev ## Measure the figures in docs/explanation/performance.md; needs wrk, nginx, and about ten minutes
	$(BIN)/python -m loadtests.bench
	$(BIN)/python loadtests/planner_scale.py
	$(BIN)/python loadtests/eviction_cost.py
	$(BIN)/python loadtests/history_cost.py

constraints: $(BIN)/python ## Pin the dependencies in constraints.txt at the versions in .venv
	$(BIN)/python .ci/pin.py

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' || \
		{ echo "acoca needs Python 3.11 or newer. Name one with: make PYTHON=python3.12" >&2; exit 1; }
	$(PYTHON) -m venv .venv || { rm -rf .venv; exit 1; }

.venv/.run: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) .
	@touch $@

.venv/.load: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) . locust
	@touch .venv/.run $@

.venv/.dev: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) '.[dev]'
	@touch .venv/.run .venv/.load $@

# FiLiP's pins conflict with constraints.txt.
.venv/filip/.ready: tests/gateway/ngsi_v2/filip-requirements.txt | $(BIN)/python
	$(BIN)/python -m venv --clear $(@D)
	$(@D)/bin/python -m pip install --disable-pip-version-check --quiet --no-deps --requirement $<
	@touch $@

# Without npm, the tests that use ngsijs are skipped.
.venv/ngsijs/.ready: tests/gateway/ngsi_v2/ngsijs-packages.txt | $(BIN)/python
	if command -v npm >/dev/null; then \
		rm -rf $(@D) && mkdir $(@D) && \
		npm install --prefix $(@D) --no-package-lock --ignore-scripts --no-audit --no-fund $$(cat $<) && \
		touch $@; \
	fi

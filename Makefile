# Each target sets up what it needs in $(VENV). Only Python 3.11 or later is assumed.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo setup test test-slow test-long lint docs oldest package paper accuracy clustering convergence examples peaks regression shrinkage transfer benchmark

demo: $(VENV)/.has-base
	$(BIN)/jaxunimodal demo

setup: $(VENV)/.has-base
	$(BIN)/python -m pip install --quiet --editable '.[test,lint,docs]'
	@touch $(VENV)/.has-test $(VENV)/.has-lint $(VENV)/.has-docs

test: $(VENV)/.has-test
	$(BIN)/pytest -n auto --maxprocesses 4 --dist worksteal

test-slow: $(VENV)/.has-test
	$(BIN)/pytest -n auto --maxprocesses 4 --dist worksteal -m 'slow and not long'

test-long: $(VENV)/.has-test
	XLA_FLAGS= $(BIN)/pytest -n auto --maxprocesses 4 --dist worksteal -m long

lint: $(VENV)/.has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: $(VENV)/.has-docs
	$(BIN)/sphinx-build --quiet --fail-on-warning docs docs/_build

oldest:
	.ci/oldest

package:
	.ci/package

paper clustering convergence examples peaks shrinkage transfer: $(VENV)/.has-experiments
	$(BIN)/python -m experiments.$@

regression: $(VENV)/.has-experiments
	$(BIN)/python -m experiments.modal_regression

accuracy: $(VENV)/.has-experiments
	for part in mode quantiles columns tables recording; do $(BIN)/python -m experiments.accuracy.$$part || exit; done

benchmark: $(VENV)/.has-benchmark
	$(BIN)/python -m experiments.benchmarks.speed
	$(BIN)/python -m experiments.benchmarks.tables
	$(BIN)/python -m experiments.benchmarks.basins
	$(BIN)/python -m experiments.benchmarks.clusters
	$(BIN)/python -m experiments.benchmarks.errors
	$(BIN)/python -m experiments.benchmarks.waiting
	$(BIN)/python -m experiments.benchmarks.scale
	$(BIN)/python -m experiments.benchmarks.accelerator

$(VENV)/.has-base: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: try make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable .
	@touch $@

$(VENV)/.has-%: $(VENV)/.has-base
	$(BIN)/python -m pip install --quiet --editable '.[$*]'
	@touch $@

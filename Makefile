PYTHON ?= python3
VENV ?= .venv
RUNS ?= runs
ARGS ?=
LOWEST ?= .venv-lowest
KEEP ?=

BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt --editable
TRAIN := $(BIN)/python -m copula_vae.train
TABLES := gamma surrogate ten_elements noise independent
EXPERIMENTS := $(TABLES) posteriors scaling paper

export RUNS
.DEFAULT_GOAL := help
.NOTPARALLEL:
.PHONY: help setup demo lint test test-lowest test-cluster test-wheel gpu-check reproduce checks field fleet events placement bench sync $(EXPERIMENTS)

help: ## List the targets
	@awk -F ':.*## ' '/^[a-z_-]+:.*## / {printf "  make %-13s %s\n", $$1, $$2}' Makefile

setup: $(VENV)/.installed ## Make a virtual environment with the pinned dependencies

demo: setup ## Train on the paper's beam, then diagnose a simulated measurement file
	$(TRAIN) hydra.run.dir="$(RUNS)/demo" $(ARGS)
	$(BIN)/copula-vae diagnose "$(RUNS)/demo/model.pt" examples/modes.csv --out "$(RUNS)/demo/diagnosis"

lint: $(VENV)/.installed-test ## Check style, types and the order of imports
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

test: lint ## Lint, then run the tests on two workers
	OMP_NUM_THREADS=1 $(BIN)/python -m pytest -n 2 $(ARGS)

test-lowest: ## Run the fast tests on the lowest versions allowed; KEEP=torch spares its download
	$(PYTHON) -m venv "$(LOWEST)"
	$(PYTHON) scripts/lowest_versions.py $(KEEP) > "$(LOWEST)/lowest.txt"
	"$(LOWEST)/bin/python" -m pip install --quiet --constraint "$(LOWEST)/lowest.txt" --editable . pytest
	OMP_NUM_THREADS=1 "$(LOWEST)/bin/python" -m pytest -m 'not slow and not cluster' $(ARGS)

test-cluster: $(VENV)/.installed-test ## Run and requeue jobs in a Slurm on loopback (needs root)
	OMP_NUM_THREADS=1 $(BIN)/python -m pytest -m cluster tests/cluster $(ARGS)

test-wheel: ## Install the wheel with the newest dependencies, and try it; KEEP=torch keeps that pin
	PYTHON="$(PYTHON)" scripts/test_wheel.sh $(KEEP)

gpu-check: $(VENV)/.installed-test ## Compare training on a GPU with the CPU: losses and speed
	$(BIN)/python benchmarks/gpu_check.py

reproduce: $(TABLES) ## Make the next five tables; finished runs are skipped
gamma: ## The weight of the density term
surrogate: ## The physics decoder against a learned one
ten_elements: ## Ten elements, with both sensor layouts
noise: ## The grid of frequency and shape noise
independent: ## The copula against independent marginals
posteriors: ## Every objective and posterior against the limit
scaling: ## The three objectives, from 5 to 50 elements
paper: ## The published schedule, to the letter

$(EXPERIMENTS): setup
	$(TRAIN) --config-dir experiments --config-name $@ $(ARGS); trained=$$?; \
	[ $$trained -le 1 ] && $(BIN)/copula-vae compare "$(RUNS)/$@" --out "$(RUNS)/tables/$@" && exit $$trained

checks: setup ## Test refinement and the fit check on the models of `make posteriors`
	$(BIN)/python experiments/checks.py "$(RUNS)/posteriors"

field: setup ## Fit the three reference bridges, and diagnose them
	for name in two_span cantilever elastic_bearings; do \
	    $(BIN)/copula-vae fit tests/reference/$$name.yaml --out "$(RUNS)/field/$$name" $(ARGS) || exit; \
	done
	$(BIN)/python experiments/field.py "$(RUNS)/field"

events: setup ## Score diagnoses of bridges unlike their drawings, and their calibration
	$(BIN)/python experiments/events.py
	$(BIN)/python experiments/calibration.py

fleet: setup ## Score diagnoses of a fleet of bridges that are simulated as solids
	$(BIN)/python experiments/fleet/run.py "$(RUNS)/fleet" $(ARGS)

placement: setup ## Hold `check` and `place` to diagnoses of simulated surveys
	$(BIN)/python experiments/placement.py $(ARGS)

bench: $(VENV)/.installed-bench ## Time the solver, training and diagnosis against their peers
	$(BIN)/python benchmarks/run.py $(ARGS)

sync: setup ## Upload offline W&B runs, from a machine with a network and a key
	@set --; for folder in "$(RUNS)" outputs multirun; do [ ! -d "$$folder" ] || set -- "$$@" "$$folder"; done; \
	$(BIN)/copula-vae sync "$$@"

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) .
	@touch $@

$(VENV)/.installed-%: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) '.[$*]'
	@touch $@ $(VENV)/.installed

PYTHON ?= python3
BIN := .venv/bin
# A stamp is named after the content it was built from, so a changed dependency or a moved
# checkout makes the environment stale whatever the files' dates say.
DIGEST := $(shell (pwd; cat pyproject.toml constraints.txt) | cksum | cut -d' ' -f1)
BASE := .venv/.base-$(DIGEST)
FULL := .venv/.full-$(DIGEST)

.PHONY: run test test-all suite lint environment docs

# The first run is of noisy firing rates from part of a network, as a lab would have them.
ARGS ?= dataset.view=hz dataset.seen=300 dataset.trials=144

run: $(BASE)
	$(BIN)/python run.py $(ARGS)

test: lint suite

# An older name for the same.
test-all: test

# Many tests start a process, and each would compile the package anew where Python keeps no bytecode.
suite: $(FULL)
	$(BIN)/python -m compileall -q connector
	$(BIN)/python -m pytest -n 2 --dist worksteal

lint: $(FULL)
	$(BIN)/python -m ruff check .
	$(BIN)/python -m ruff format --check .
	$(BIN)/python -m mypy

environment: $(FULL)

docs: $(BASE)
	$(BIN)/python -m pip install --quiet -c constraints.txt -e ".[docs]"
	$(BIN)/python -m mkdocs build

$(BASE):
	$(BIN)/python -m pip --version >/dev/null 2>&1 || $(PYTHON) -m venv --clear .venv
	$(BIN)/python -m pip install --quiet -c constraints.txt -e .
	rm -f .venv/.base-* .venv/.full-*
	touch $@

$(FULL):
	$(BIN)/python -m pip --version >/dev/null 2>&1 || $(PYTHON) -m venv --clear .venv
	$(BIN)/python -m pip install --quiet -c constraints.txt -e ".[nwb,neo,parquet,joblib,slurm,dev]"
	rm -f .venv/.base-* .venv/.full-*
	touch $(BASE) $@

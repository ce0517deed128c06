PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin

.PHONY: demo test docs pictures floors lint bench asv compare suite

demo: $(VENV)/.base
	$(BIN)/hclce demo

# Both benchmark suites run once at their smallest size, so that they cannot rot.
test: lint
	$(BIN)/pytest -q
	HCLCE_BENCH_SMALLEST=1 $(BIN)/pytest -q benchmarks --benchmark-disable
	HCLCE_BENCH_SMALLEST=1 $(MAKE) asv ASV="--quick --dry-run"

docs: $(VENV)/.docs
	rm -rf site
	$(BIN)/sphinx-build --quiet --fail-on-warning --conf-dir docs . site

# Renews the output and the pictures in the README, the tutorials and how-it-works.md.
pictures: $(VENV)/.dev
	$(BIN)/python -m docs.redraw

# The tests again, on the oldest version of each package that pyproject.toml allows.
# scikit-learn 1.6's checks cannot be imported beside anndata's array-api-compat without the switch.
FLOORS = .venv-floors
floors: $(FLOORS)/.dev
	$(FLOORS)/bin/pytest -q --ignore tests/test_sklearn.py
	SCIPY_ARRAY_API=1 $(FLOORS)/bin/pytest -q tests/test_sklearn.py

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: $(VENV)/.dev
	$(BIN)/pytest benchmarks

# asv keeps its description of the machine in HOME.
ASV ?= --set-commit-hash $$(git rev-parse HEAD)
asv: $(VENV)/.dev
	mkdir -p .asv
	HOME=$(CURDIR)/.asv $(BIN)/asv machine --yes > /dev/null
	HOME=$(CURDIR)/.asv $(BIN)/asv run --python=same --show-stderr $(ASV)

compare: $(VENV)/.dev
	$(BIN)/python -m benchmarks compare $(POOLS)

suite: $(VENV)/.dev
	$(BIN)/python -m benchmarks suite

$(VENV)/.base: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.dev $(VENV)/.docs: $(VENV)/.%: $(VENV)/.base
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@

$(FLOORS)/.dev: pyproject.toml
	$(PYTHON) -m venv --clear $(FLOORS)
	grep -oE '"[][a-z,-]+>=[0-9.]+' $< | sed -E 's/"|\[.*\]//g; s/>=/==/' > $(FLOORS)/pins
	$(FLOORS)/bin/python -m pip install --quiet --constraint $(FLOORS)/pins --editable ".[dev]"
	touch $@

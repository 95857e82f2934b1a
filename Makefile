PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check
ARENA_PLUGINS := $(addprefix plugins/loobench-,clear conformalopt crepes encoders mapie online-cp rdatasets tuned)
PLUGINS := $(ARENA_PLUGINS) plugins/loobench-svr
TASK_PLUGINS := plugins/loobench-regions plugins/loobench-multi-label
BENCH_JSON ?= reports/bench.json
PUBLISHED := paper practical scaling arena learners shift series tuning few-shot regions multi-label

.PHONY: paper arena learners shift series tuning test test-quick lint docs bench published

paper: $(VENV)/.product
	$(BIN)/loobench run suites/paper.toml $(ARGS)

arena learners shift series tuning: $(VENV)/.arena
	$(BIN)/loobench run suites/$@.toml $(ARGS)

test: $(VENV)/.development
	$(BIN)/pytest --numprocesses auto --dist worksteal $(ARGS)

test-quick: $(VENV)/.development
	$(BIN)/pytest --numprocesses auto --dist worksteal -m "not slow" $(ARGS)

lint: $(VENV)/.development
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/python scripts/check_private.py

docs: $(VENV)/.development
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env --conf-dir docs --doctree-dir build/doctrees . build/site
	@echo "Open build/site/docs/index.html"

bench: $(VENV)/.development
	mkdir -p $(dir $(BENCH_JSON))
	$(BIN)/pytest tests/benchmarks --benchmark-json=$(BENCH_JSON) $(ARGS)

published: $(VENV)/.development
	set -e; for suite in $(PUBLISHED); do $(BIN)/loobench run $$suite; done
	$(BIN)/python scripts/publish.py $(addprefix reports/,$(PUBLISHED))

$(VENV)/.product: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(PIP) --editable '.[data]'
	touch $@

$(VENV)/.arena: $(VENV)/.product $(addsuffix /pyproject.toml,$(ARENA_PLUGINS))
	$(PIP) $(addprefix --editable ,$(ARENA_PLUGINS))
	touch $@

$(VENV)/.development: $(VENV)/.product $(addsuffix /pyproject.toml,$(PLUGINS) $(TASK_PLUGINS))
	$(PIP) --editable '.[test,lint,docs]' $(addprefix --editable ,$(PLUGINS)) $(TASK_PLUGINS:%=--editable '%[suite]')
	touch $@

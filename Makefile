PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
need_python = $(1) -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null || \
	{ echo "stockout needs Python 3.11 or later, but $(1) is $$($(1) -V 2>&1); $(2)" >&2; exit 2; }

.PHONY: demo test test-slow lint bench docs site install clean

demo: $(VENV)/.core
	$(BIN)/stockout verify panic

test: $(VENV)/.dev
	$(BIN)/pytest -n auto --maxprocesses 4 --dist loadfile -m "not slow"

test-slow: $(VENV)/.dev
	$(BIN)/pytest -n auto --maxprocesses 4 --dist loadfile -m slow

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# make bench ONLY="panic scanner" runs some of them.
bench: $(VENV)/.bench
	$(BIN)/python -m benchmarks $(ONLY)

docs: $(VENV)/.dev
	$(BIN)/python docs/generate.py
	$(BIN)/mkdocs build --strict

site: $(VENV)/.dev
	$(BIN)/mkdocs build --strict

install: $(VENV)/.dev

clean:
	rm -rf $(VENV) build dist site .mypy_cache .pytest_cache .ruff_cache .import_linter_cache

$(BIN)/python:
	@$(call need_python,$(PYTHON),name a newer one as in: make demo PYTHON=python3.12)
	$(PYTHON) -m venv $(VENV) || { rm -f $@; exit 2; }

$(VENV)/.core: pyproject.toml | $(BIN)/python
	@$(call need_python,$(BIN)/python,run make clean first)
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.dev $(VENV)/.bench: $(VENV)/.%: pyproject.toml | $(BIN)/python
	@$(call need_python,$(BIN)/python,run make clean first)
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@ $(VENV)/.core

# Each target does its own set-up in .venv. Choose the interpreter with `make PYTHON=/path/to/python3 ...`.
PYTHON ?= $(shell for name in python3 python3.14 python3.13 python3.12 python3.11 python; do \
	$$name -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null && echo $$name && break; done)
VENV := .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check
HAS_CHOLMOD := $(BIN)/python -c 'import sksparse.cholmod'

.PHONY: demo test lint docs validate benchmark cholmod install install-dev

demo: install
	$(BIN)/inlapy demo

# Many tests start a process, which would compile the sources anew where Python is told not to keep bytecode.
test: install-dev
	$(BIN)/python -m compileall -q inlapy src
	$(BIN)/python -m pytest -n 2 --dist worksteal

lint: install-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: install-dev
	$(BIN)/mkdocs build --strict

validate: install-dev
	$(BIN)/python -m validation

benchmark: install-dev
	$(BIN)/python -m validation.benchmark

# Unlike the attempt during set-up, this shows the compiler's output and fails if CHOLMOD cannot be had.
cholmod: $(VENV)/.installed
	$(HAS_CHOLMOD) 2>/dev/null || $(INSTALL) --editable '.[cholmod]'
	$(HAS_CHOLMOD)

install: $(VENV)/.installed
	@$(HAS_CHOLMOD) 2>/dev/null || echo "Using SuperLU. For the faster CHOLMOD, install a C++ compiler and SuiteSparse\
	 (apt install g++ python3-dev libsuitesparse-dev, or brew install suite-sparse), then run: make cholmod" >&2

install-dev: install $(VENV)/.installed-dev

$(BIN)/pip:
	@test -n "$(PYTHON)" || { echo "inlapy needs Python 3.11 or later. Install it, or run make PYTHON=..." >&2; exit 1; }
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/pip
	@echo "Installing inlapy into $(VENV), which takes a minute or two the first time." >&2
	@$(INSTALL) --editable .
	@$(HAS_CHOLMOD) 2>/dev/null || $(INSTALL) --editable '.[cholmod]' >$(VENV)/cholmod.log 2>&1 || true
	@touch $@

$(VENV)/.installed-dev: $(VENV)/.installed
	@echo "Installing the test and lint tools into $(VENV)." >&2
	@$(INSTALL) --editable '.[test,lint]'
	@touch $@

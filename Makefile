# Every target sets up .venv for itself. Choose the interpreter with `make PYTHON=python3.12 ...`.

ifeq ($(OS),Windows_NT)
PYTHON ?= python
VENV_BIN := .venv/Scripts
else
PYTHON ?= python3
VENV_BIN := .venv/bin
endif
VENV_PYTHON := $(VENV_BIN)/python

# Many container images set this. uv compiles no bytecode, so each process that a test starts would
# then spend seconds compiling the dependencies.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: test lint browser hooks demo docs bench
.NOTPARALLEL:

# The kernels compile while the linters run, which spares each of pytest's workers that wait.
test: .venv/installed-test
	$(VENV_PYTHON) -m xkrige warmup & $(MAKE) lint && wait $$!
	$(VENV_PYTHON) -m pytest -n 2 --doctest-modules xkrige tests

lint: .venv/installed-test
	$(VENV_PYTHON) -m ruff check .
	$(VENV_PYTHON) -m ruff format --check .
	$(VENV_PYTHON) -m mypy
	$(VENV_BIN)/lint-imports --no-cache

# Needs Chromium or Chrome on the PATH, or its path in CHROMIUM.
browser: .venv/installed-browser
	$(VENV_PYTHON) -m pytest tests/browser

hooks: .venv/installed-test
	$(VENV_PYTHON) -m pre_commit install

demo: .venv/installed-plot
	$(VENV_PYTHON) examples/meuse.py

docs: .venv/installed-docs
	$(VENV_PYTHON) -m sphinx --fail-on-warning --fresh-env -d docs/_build/doctrees docs docs/_build/html

bench: .venv/installed-bench
	$(VENV_PYTHON) -m tests.benchmarks $(ARGS)

# A stamp for each extra, older than pyproject.toml when the dependencies may have changed.
# uv does the installing, since pip takes minutes to match the versions of the S3 packages.
.venv/installed-%: pyproject.toml | .venv/created
	$(VENV_PYTHON) -m pip install --quiet --disable-pip-version-check uv
	$(VENV_PYTHON) -m uv pip install --python $(VENV_PYTHON) -e ".[$*]"
	@echo $* > $@

.venv/created:
	@$(PYTHON) -c "import sys; sys.version_info >= (3, 11) or sys.exit('xkrige needs Python 3.11 or later: name one with PYTHON=')"
	$(PYTHON) -m venv .venv
	@echo $(PYTHON) > $@

# Each target sets up what it needs, inside this folder.
PYTHON ?= $(shell command -v python3.11 || command -v python3)
VENV := .venv
BIN := $(VENV)/bin
PIP := -m pip install --quiet --no-compile --disable-pip-version-check
CONDA := micromamba create --yes --quiet --override-channels --channel conda-forge
PARALLEL := --numprocesses auto --dist loadfile --no-loadscope-reorder
# The newest Python for which every dependency has a wheel.
NEWEST := 3.15
# Without bytecode on disk, each process that a test starts would compile numpy and numba again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo live test test-full test-newest lint bench soak clean

demo: $(VENV)/.base
	$(BIN)/streamfuse demo

live: $(VENV)/.base
	$(BIN)/streamfuse demo --live

test: $(VENV)/.test
	$(BIN)/pytest --quick $(PARALLEL) $(ARGS)

# The rest needs micromamba, the programs in .ci/debian-packages, and the reference data in ../shared.
test-full: test .venv-peers/.ready .venv-mediamtx/.ready
	$(BIN)/pytest -m 'full and not realtime' $(PARALLEL)
	$(BIN)/pytest -m realtime

# With PYTHONWARNINGS set, pytest leaves the filter of .ci/strict_warnings.py in force.
test-newest: .venv-newest/.ready
	PIP_ONLY_BINARY=:all: PYTHONWARNINGS=error::DeprecationWarning:__main__ $(MAKE) test VENV=.venv-newest

lint: $(VENV)/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(VENV)/.bench .venv-peers/.ready
	$(BIN)/python -m benchmarks $(ARGS)

soak: $(VENV)/.test
	$(BIN)/python -m benchmarks.soak $(ARGS)

clean:
	rm -rf .venv .venv-mediamtx .venv-newest .venv-peers streamfuse-demo

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.base: pyproject.toml | $(BIN)/python
	$(BIN)/python $(PIP) --editable .
	@touch $@

$(VENV)/.test $(VENV)/.lint $(VENV)/.bench: $(VENV)/.%: pyproject.toml | $(BIN)/python
	$(BIN)/python $(PIP) --editable '.[$*]'
	@touch $@

# The baselines need OpenCV's contrib build, which overwrites the plain one.
.venv-peers/.ready:
	$(PYTHON) -m venv .venv-peers
	.venv-peers/bin/python $(PIP) numpy opencv-contrib-python-headless
	@touch $@

.venv-mediamtx/.ready:
	$(CONDA) --prefix $(CURDIR)/.venv-mediamtx mediamtx
	@touch $@

# As sitecustomize, the filter also holds in every process that a test starts.
.venv-newest/.ready:
	$(CONDA) --prefix $(CURDIR)/.venv-newest python=$(NEWEST) pip
	cp .ci/strict_warnings.py .venv-newest/lib/python$(NEWEST)/site-packages/sitecustomize.py
	@touch $@

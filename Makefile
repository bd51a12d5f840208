# Each target sets up what it needs, inside this folder.
PYTHON ?= $(shell command -v python3.11 || command -v python3)
BIN := .venv/bin
PIP := -m pip install --quiet --disable-pip-version-check

.PHONY: demo live test lint bench soak clean

demo: .venv/.base
	$(BIN)/streamfuse demo

live: .venv/.base
	$(BIN)/streamfuse demo --live

test: .venv/.test .venv-peers/.ready
	$(BIN)/pytest $(ARGS)

lint: .venv/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/.bench .venv-peers/.ready
	$(BIN)/python -m benchmarks $(ARGS)

soak: .venv/.test
	$(BIN)/python -m benchmarks.soak $(ARGS)

clean:
	rm -rf .venv .venv-peers streamfuse-demo

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.base: pyproject.toml | $(BIN)/python
	$(BIN)/python $(PIP) --editable .
	@touch $@

.venv/.test .venv/.lint .venv/.bench: .venv/.%: pyproject.toml | $(BIN)/python
	$(BIN)/python $(PIP) --editable '.[$*]'
	@touch $@

# The baselines need OpenCV's contrib build, which overwrites the plain one.
.venv-peers/.ready:
	$(PYTHON) -m venv .venv-peers
	.venv-peers/bin/python $(PIP) numpy opencv-contrib-python-headless
	@touch $@

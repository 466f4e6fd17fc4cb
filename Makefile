# Each target sets up what it needs in .venv.
PYTHON ?= python3
BIN := .venv/bin
PYTEST := $(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist worksteal

# Tests and notebooks start Python anew, which is slow without bytecode. So it is written as modules are first imported.
export PYTHONDONTWRITEBYTECODE :=

.PHONY: demo test test-thorough test-gate test-slow lint notebooks wheel bench

demo: .venv/installed
	$(BIN)/closuregen compare sis --graph square --closure pair --closure cluster:2x2 --closure cluster:3x3 \
		--set beta=0.5 --initial I=0.01 --until 100 -o out

test: .venv/installed-dev
	$(PYTEST)

test-thorough: .venv/installed-dev
	$(PYTEST) -m "thorough and not slow"

# Both of the above, in one session.
test-gate: .venv/installed-dev
	$(PYTEST) -m "not slow"

test-slow: .venv/installed-dev
	$(PYTEST) -m slow

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Runs the notebooks. With SAVE=--save, their outputs are written back.
notebooks: .venv/installed-dev
	$(BIN)/python .ci/notebooks.py $(SAVE)

# Checks the archives, and runs the wheel with the newest and with the lowest declared dependencies.
wheel: .venv/installed-dev
	$(BIN)/python .ci/check_wheel.py

bench: .venv/installed-dev
	$(BIN)/pip install --quiet --disable-pip-version-check --editable '.[bench]'
	$(BIN)/python -m benchmarks $(ROWS)

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --disable-pip-version-check --editable .
	touch $@

.venv/installed-dev: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --disable-pip-version-check --no-compile --editable '.[dev]'
	touch $@ .venv/installed

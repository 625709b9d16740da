PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check

.PHONY: demo docs test

demo: .venv/installed
	$(BIN)/microgrid compare summer

docs: .venv/installed-docs
	$(BIN)/mkdocs build --strict

test: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache
	@# Tests start hundreds of processes. Where Python may not write bytecode, each would compile the source.
	$(BIN)/python -m compileall -q microgrid_gym baselines
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/pytest --numprocesses 2 --dist worksteal

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/python
	@echo "Installing into .venv, which takes a minute"
	$(PIP) --editable .
	@touch $@

.venv/installed-docs: pyproject.toml | $(BIN)/python
	$(PIP) --editable '.[docs]'
	@touch $@

# torch comes first and pinned, or Stable-Baselines3 would pull the newest and largest build.
.venv/installed-dev: pyproject.toml | $(BIN)/python
	@echo "Installing the development tools into .venv, which takes a few minutes"
	$(PIP) torch==2.13.0
	$(PIP) --editable '.[rl,jax,district,offline,dask,docs,dev]'
	@touch $@ .venv/installed .venv/installed-docs

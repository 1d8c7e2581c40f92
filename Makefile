# Shorthands for developers. run.py installs everything into .venv, and needs no make.
PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test quick lint docs benchmarks

demo test:
	$(PYTHON) run.py $@

# For daily work: without the tests that need a browser, a cluster, the CUDA emulator or the reference data.
quick: .venv/.test
	TONESTREAM_DATA=none $(BIN)/pytest -n auto --maxprocesses 4 --dist worksteal -q -rN -m "not slow"

lint: .venv/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	PATH="$(CURDIR)/$(BIN):$$PATH" .ci/typecheck

docs: .venv/.product
	$(BIN)/python -m docs.generate

benchmarks: .venv/.test
	$(BIN)/python -m benchmarks

.venv/.product .venv/.test .venv/.cupy: pyproject.toml
	$(PYTHON) run.py setup $(subst .venv/.,,$@)

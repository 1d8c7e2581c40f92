# Needs only Python 3.11 or later. Everything is installed into .venv.
PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test quick lint docs benchmarks

demo: .venv/.product
	mkdir -p out
	$(BIN)/tonestream convert samples/room_hdr10.mp4 out/room_sdr.mp4 --overwrite

test: .venv/.test .venv/.cupy
	$(BIN)/pytest -n auto --maxprocesses 4 --dist worksteal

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

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.product: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/.test: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[test]"
	touch $@ .venv/.product

# The tests check our calls against the real CuPy. It goes in a side folder, where `--backend auto` does not find it.
.venv/.cupy: | .venv/.test
ifeq ($(shell uname),Linux)
	$(BIN)/python -m pip install --quiet --no-deps --no-compile --upgrade --target .venv/cupy \
		"cupy-cuda13x==14.2.*" "cuda-pathfinder==1.*"
endif
	touch $@

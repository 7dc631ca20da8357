PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
export OMP_NUM_THREADS := 1
export OPENBLAS_NUM_THREADS := 1

.PHONY: demo test test-full lint

demo: $(VENV)/installed
	rm -rf build/demo
	$(BIN)/hpcrobust init coupler --dir build/demo
	$(BIN)/hpcrobust run build/demo/study.toml

test: $(VENV)/installed
	$(BIN)/pytest -n 2 -m "not full"

test-full: $(VENV)/installed
	$(BIN)/pytest -n 3 --dist loadgroup -m full

lint: $(VENV)/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

$(VENV)/installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --editable '.[test,lint]'
	touch $@

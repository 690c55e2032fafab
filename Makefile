# Every target builds the virtual environment that it needs. Set PYTHON to choose the interpreter.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/$(if $(filter Windows_NT,$(OS)),Scripts,bin)
PORT ?= 8501

.PHONY: run test check lint bench docs pictures

run: $(VENV)/installed
	$(BIN)/studio app --port $(PORT)

test: $(VENV)/installed-dev
	$(BIN)/python -m pytest -n auto --maxprocesses 4 --dist loadfile

check: lint
	$(BIN)/python -m pytest -n auto --maxprocesses 4 --dist loadfile -m "not slow"

lint: $(VENV)/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(VENV)/installed-dev
	$(BIN)/python -m benchmarks.fitting
	$(BIN)/python -m benchmarks.files
	$(BIN)/python -m benchmarks.transistors
	$(BIN)/python -m benchmarks.large_models
	$(BIN)/python -m tests.compact.download
	$(BIN)/python -m benchmarks.compact
	$(BIN)/python -m benchmarks.reading
	$(BIN)/python -m benchmarks.derivative
	$(BIN)/python -m benchmarks.noise

docs: $(VENV)/installed-dev
	$(BIN)/python docs/make_reference.py
	$(BIN)/mkdocs build

pictures: $(VENV)/installed-dev
	$(BIN)/python docs/make_figures.py
	$(BIN)/python docs/make_app_pictures.py

$(VENV)/installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install -e .
	touch $@

$(VENV)/installed-dev: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install -e ".[dev]"
	touch $(VENV)/installed $@

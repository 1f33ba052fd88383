PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install -qq --disable-pip-version-check -c constraints.txt

.PHONY: demo test lint

demo: .venv/installed
	$(BIN)/simgen run recipes/demo.yaml --out out/demo --force

# Two halves at once, since most tests use one core. Torch's threads would fight over the other.
HALF := tests/benchmarks tests/cameras tests/converters tests/sources tests/world
test: export OMP_NUM_THREADS = 1
test: .venv/installed-dev
	$(BIN)/pytest -q $(HALF) & $(BIN)/pytest -q $(HALF:%=--ignore=%); other=$$?; wait $$! && exit $$other

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy --strict
	$(BIN)/lint-imports

.venv/created:
	sh scripts/system-packages.sh $(PYTHON)
	$(PYTHON) -m venv .venv
	touch $@

.venv/installed: pyproject.toml constraints.txt | .venv/created
	@echo "Installing simgen into .venv. The first time, this takes a few minutes."
	$(INSTALL) -e .
	touch $@

.venv/installed-dev: pyproject.toml constraints.txt | .venv/created
	@echo "Installing simgen and its test tools into .venv. The first time, this takes a few minutes."
	$(INSTALL) -e '.[bench,cluster,dev,image]'
	touch $@ .venv/installed

PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install -qq --disable-pip-version-check -c constraints.txt

.PHONY: demo test lint

demo: .venv/installed
	$(BIN)/simgen run recipes/demo.yaml --out out/demo --force

test: .venv/installed-dev
	$(BIN)/pytest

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

# Each target sets up .venv by itself, and needs only Python 3.11 or newer.
PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test quick lowest lint docs benchmarks

demo: .venv/installed
	$(BIN)/islandproof run cigre18 --out results/cigre18

test: .venv/installed-for-tests
	$(BIN)/pytest -n auto --maxprocesses 4

quick: .venv/installed-for-tests
	$(BIN)/pytest -n auto --maxprocesses 4 -m "not slow"

# Every `>=` in pyproject.toml becomes `==`, so each lower bound must be a real version.
lowest:
	$(PYTHON) -m venv --clear build/lowest
	sed -nE 's/.*"([A-Za-z0-9_-]+)(\[[a-z]+\])?>=([0-9.]+)".*/\1==\3/p' pyproject.toml \
		| grep -v setuptools > build/lowest/bounds.txt
	build/lowest/bin/pip install --quiet --disable-pip-version-check -c build/lowest/bounds.txt -e ".[test]"
	build/lowest/bin/pytest -n auto --maxprocesses 4 -m "not slow"

lint: .venv/installed-for-tests
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/installed-for-docs
	$(BIN)/mkdocs build --strict

benchmarks: .venv/installed
	$(BIN)/python -m benchmarks

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml constraints.txt | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check -c constraints.txt -e .
	touch $@

.venv/installed-for-tests: pyproject.toml constraints.txt | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check -c constraints.txt -e ".[test,lint]"
	touch $@ .venv/installed

.venv/installed-for-docs: pyproject.toml constraints.txt | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check -c constraints.txt -e ".[docs]"
	touch $@ .venv/installed

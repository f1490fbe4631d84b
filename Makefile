PYTHON ?= python3
# The vendors' SDKs need 3.12. pyenv hides a version that is not selected, hence the variable.
PYTHON312 ?= PYENV_VERSION=3.12 python3.12
BIN := .venv/bin

.PHONY: demo test lint conformance wheel-check soak pin clean

demo: .venv/installed
	$(BIN)/usagehouse demo

test: .venv/installed
	$(BIN)/pytest -n auto --maxprocesses 4

# mypy cannot follow the package mapping in pyproject.toml, so it gets the installed layout.
lint: .venv/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	rm -rf build/typed && mkdir -p build/typed/usagehouse
	ln -s "$(CURDIR)"/usagehouse/*.py "$(CURDIR)"/sources "$(CURDIR)"/pipelines build/typed/usagehouse/
	cd build/typed && ../../$(BIN)/mypy --config-file ../../pyproject.toml --cache-dir ../../.mypy_cache -p usagehouse

conformance: .venv/installed .venv-conformance/installed
	$(BIN)/pytest tests/conformance

wheel-check: .venv/installed
	$(BIN)/pytest tests/installed

soak: .venv/installed
	$(BIN)/pytest tests/soak -s

# Moves every pin to the newest release that pyproject.toml allows.
pin:
	rm -rf build/pin && $(PYTHON) -m venv build/pin
	build/pin/bin/pip install --quiet --editable ".[dev]"
	build/pin/bin/pip freeze --exclude-editable > requirements/dev.txt

clean:
	rm -rf .venv* build dist *.egg-info .*_cache .hypothesis usagehouse-demo*

.venv/installed: pyproject.toml requirements/dev.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Usagehouse needs Python 3.11 or later: make PYTHON=python3.12")'
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --constraint requirements/dev.txt --editable ".[dev]"
	touch $@

.venv-conformance/installed: requirements/conformance.txt
	$(PYTHON312) -m venv .venv-conformance
	.venv-conformance/bin/pip install --quiet --requirement requirements/conformance.txt
	touch $@

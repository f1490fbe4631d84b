.PHONY: test-emulators

test-emulators: .venv-emulators/installed
	.venv-emulators/bin/pytest tests/integrations/test_snowflake.py tests/integrations/test_bigquery.py

# BigQuery's emulator needs an older DuckDB and SQLGlot than the product, so it has a folder of its own.
.venv-emulators/installed: pyproject.toml requirements/emulators.txt requirements/bqemulator.txt
	$(PYTHON) -m venv .venv-emulators
	.venv-emulators/bin/pip install --quiet --no-compile --requirement requirements/emulators.txt --editable .
	.venv-emulators/bin/pip install --quiet --no-compile --no-deps --upgrade --target .venv-emulators/engine \
		--requirement requirements/bqemulator.txt
	touch $@

.PHONY: test-dbt dbt-sources

test-dbt: .venv-extras/installed .venv-dbt/installed
	$(EXTRAS)/pytest tests/integrations/test_dbt.py

dbt-sources: .venv/installed
	$(BIN)/python integrations/dbt/generate_sources.py

.venv-dbt/installed: requirements/dbt.txt
	$(PYTHON) -m venv .venv-dbt
	.venv-dbt/bin/pip install --quiet --no-compile --requirement requirements/dbt.txt
	touch $@

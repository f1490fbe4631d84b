.PHONY: test-odbc

# Needs PostgreSQL's server programs and its ODBC driver: apt install odbc-postgresql unixodbc
test-odbc: .venv-extras/installed .venv-odbc/installed
	$(EXTRAS)/pytest tests/integrations/test_odbc.py

.venv-odbc/installed: requirements/odbc.txt
	$(PYTHON) -m venv .venv-odbc
	.venv-odbc/bin/pip install --quiet --requirement requirements/odbc.txt
	touch $@

.PHONY: test-airflow

test-airflow: .venv-extras/installed .venv-airflow/installed
	$(EXTRAS)/pytest tests/integrations/test_airflow.py

.venv-airflow/installed: requirements/airflow.txt
	$(PYTHON) -m venv .venv-airflow
	.venv-airflow/bin/pip install --quiet --no-compile --requirement requirements/airflow.txt
	touch $@

.PHONY: test-superset

# Needs Chromium and PostgreSQL's server programs. PICTURE=docs/superset.png renews that picture.
test-superset: .venv-extras/installed .venv-superset/installed
	PICTURE=$(abspath $(PICTURE)) $(EXTRAS)/pytest tests/integrations/test_superset.py

.venv-superset/installed: requirements/superset.txt
	$(PYTHON) -m venv .venv-superset
	.venv-superset/bin/pip install --quiet --no-compile --requirement requirements/superset.txt
	touch $@

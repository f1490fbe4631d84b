PYTHON ?= python3
# The larger environments are installed uncompiled, so what is used must be compiled only once.
unexport PYTHONDONTWRITEBYTECODE
# The vendors' SDKs need 3.12. pyenv hides a version that is not selected, hence the variable.
PYTHON312 ?= PYENV_VERSION=3.12 python3.12
BIN := .venv/bin
EXTRAS := .venv-extras/bin
LOWEST := .venv-lowest/bin
PARALLEL := -n auto --maxprocesses 4 --dist worksteal
# Each commit waits for the disk, so the tests' files go to memory where a gigabyte of it is free.
IN_MEMORY = $(shell df -Pk /dev/shm 2> /dev/null | awk 'NR == 2 && $$4 > 1e6 { print "PYTEST_DEBUG_TEMPROOT=/dev/shm" }')
# They go as each test passes. Other targets keep them, since a server may have started in one.
ON_DUCKDB = $(IN_MEMORY) $(BIN)/pytest $(PARALLEL) -o tmp_path_retention_policy=failed
# SAMPLE=1 runs this commit's share of the tests, or with TURN=n another's: tests/support/sampling.py.
SAMPLED = $(if $(SAMPLE),--sample $(if $(TURN),--turn $(TURN)))
ON_ENGINES = $(EXTRAS)/pytest $(PARALLEL) $(SAMPLED)
# What must hold on every destination.
SHARED = -m "not duckdb_only" tests/sources/test_shared_suite.py tests/sources/test_schema_evolution.py \
	tests/pipelines/sync/test_crashes.py tests/pipelines/ledger/test_staleness.py \
	tests/pipelines/ledger/test_many_subjects.py tests/pipelines/config/test_environment.py \
	tests/pipelines/ledger/test_ledger_settings.py tests/pipelines/warehouse/test_places.py \
	tests/pipelines/sync/test_reconcile.py tests/pipelines/sync/test_double_counting.py \
	tests/pipelines/upkeep/test_accounts.py tests/sources/common/incremental/test_restated.py \
	tests/pipelines/imports/test_import.py tests/pipelines/ledger/rules/test_customers.py \
	tests/pipelines/reporting/test_why.py tests/pipelines/ledger/test_tie_out.py \
	tests/pipelines/sync/test_verify.py tests/pipelines/imports/test_watched.py \
	tests/pipelines/imports/test_any_order.py tests/pipelines/ledger/rules/test_conditions.py \
	tests/pipelines/ledger/test_charge_types.py tests/pipelines/warehouse/test_user_queries.py \
	tests/pipelines/sync/test_verify_counts.py tests/pipelines/imports/test_without_manifests.py \
	tests/pipelines/ledger/test_only_what_changed.py tests/pipelines/ledger/test_precision.py \
	tests/pipelines/ledger/test_uninstalled.py tests/sources/described/test_vendors.py \
	tests/pipelines/sync/test_descriptions.py tests/pipelines/ledger/test_allocations.py \
	tests/pipelines/ledger/test_tags.py tests/pipelines/reporting/test_margins.py \
	tests/pipelines/ledger/test_tiers.py tests/pipelines/ledger/test_contracts.py \
	tests/pipelines/ledger/test_invoices.py tests/pipelines/closing/test_close.py \
	tests/usagehouse/test_four_ways.py tests/pipelines/upkeep/test_forget.py \
	tests/pipelines/ledger/test_status_view.py tests/pipelines/reporting/test_troubles.py
# Spark is too slow for all of these. Its decimals and unions are the strictest, and these need them.
ON_SPARK := tests/pipelines/ledger/test_allocations.py::test_each_kind_of_split_and_what_stays_unassigned \
	tests/pipelines/ledger/test_contracts.py::test_the_lines_follow_the_usage_the_calendar_and_the_file \
	tests/pipelines/closing/test_close.py::test_a_closed_month_stays_and_what_changes_it_is_booked_in_the_next
# Tests that between them use every dependency.
ON_LOWEST := tests/sources/common/records tests/sources/common/transport tests/pipelines/cli \
	tests/pipelines/config tests/pipelines/ledger/rules tests/pipelines/ledger/test_exchange_rates.py tests/pipelines/reporting tests/pipelines/warehouse \
	tests/pipelines/ledger/test_ledger.py tests/pipelines/ledger/test_dialects.py tests/sources/files \
	tests/destinations/test_equal_results.py tests/destinations/test_postgres_set_ups.py

.PHONY: demo test test-quick lint conformance wheel-check soak bench bench-destinations schema pin clean
.PHONY: test-slow test-postgres test-lake test-clickhouse test-buckets test-browser test-schedulers test-upgrade test-lowest
.PHONY: test-older-clickhouse test-all-engines

demo: .venv/installed
	$(BIN)/usagehouse demo

test: .venv/installed
	$(ON_DUCKDB) -m "not slow"

test-quick: .venv/installed
	$(ON_DUCKDB) -m "quick and not slow"

test-slow: .venv/installed
	$(BIN)/pytest $(PARALLEL) $(SAMPLED) -m slow

lint: .venv/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

conformance: .venv/installed .venv-conformance/installed
	$(BIN)/pytest tests/conformance

wheel-check: .venv/installed
	$(BIN)/pytest tests/installed

test-postgres: .venv-extras/installed
	$(ON_ENGINES) --warehouse postgres $(SHARED)
	$(ON_ENGINES) tests/destinations -k postgres

test-lake: .venv-extras/installed
	$(ON_ENGINES) --warehouse lake $(SHARED)
	$(EXTRAS)/pytest $(PARALLEL) --warehouse spark $(ON_SPARK)
	$(ON_ENGINES) tests/destinations -k "not postgres and not clickhouse"

test-clickhouse: .venv-extras/installed .venv-clickhouse-current/installed
	$(ON_ENGINES) --warehouse clickhouse $(SHARED)
	$(ON_ENGINES) tests/destinations -k clickhouse

test-older-clickhouse: .venv-extras/installed .venv-clickhouse-25.8/installed
	$(ON_ENGINES) --clickhouse 25.8 --warehouse clickhouse $(SHARED)
	$(ON_ENGINES) --clickhouse 25.8 tests/destinations -k clickhouse

test-upgrade: .venv-extras/installed
	$(ON_ENGINES) tests/upgrade

test-all-engines: .venv/installed
	$(BIN)/pytest $(PARALLEL) $(SHARED)
	$(MAKE) test-postgres test-lake test-clickhouse test-older-clickhouse test-upgrade SAMPLE=

# The oldest version of each dependency that pyproject.toml allows.
test-lowest: .venv-lowest/installed
	$(LOWEST)/pytest $(PARALLEL) -m "not slow" $(ON_LOWEST) \
		--ignore tests/pipelines/reporting/test_troubles.py \
		-k "not equal_duckdbs or postgres or lake"

test-buckets: .venv-extras/installed .venv-seaweedfs/installed .venv-azurite/installed
	$(EXTRAS)/pytest tests/buckets

test-browser: .venv-extras/installed
	$(EXTRAS)/pytest tests/browser

test-schedulers: .venv-extras/installed .venv-actionlint/installed .venv-promtool/installed
	$(EXTRAS)/pytest tests/schedulers

bench: .venv/installed .venv-singer/installed
	$(BIN)/python benchmarks/volume.py
	$(BIN)/python benchmarks/singer.py
	$(BIN)/python benchmarks/described.py
	$(BIN)/python benchmarks/files.py
	$(BIN)/python benchmarks/explorer.py
	$(BIN)/python benchmarks/requests_and_start_up.py

bench-destinations: .venv-extras/installed
	$(EXTRAS)/python benchmarks/destinations.py
	$(EXTRAS)/python benchmarks/allocations.py

soak: .venv/installed
	$(BIN)/pytest tests/soak -s

schema: .venv/installed
	$(BIN)/python -c 'from usagehouse.sources.described.grammar import json_schema; print(json_schema(), end="")' > schema.json
	mv schema.json sources/described/schema.json

# Moves every pin to the newest release that pyproject.toml allows.
pin:
	rm -rf build/pin && $(PYTHON) -m venv build/pin
	build/pin/bin/pip install --quiet --editable ".[dev]"
	build/pin/bin/pip freeze --exclude-editable > requirements/dev.txt
	build/pin/bin/pip install --quiet --editable ".[dev,postgres,spark,clickhouse,s3,gs,az,suites]"
	build/pin/bin/pip freeze --exclude-editable > requirements/extras.txt

# Superset, ODBC, Airflow and dbt each have an environment and a target of their own.
-include $(wildcard integrations/*/targets.mk)

clean:
	rm -rf .venv* build dist *.egg-info .*_cache .hypothesis usagehouse-demo*

.venv/installed: pyproject.toml requirements/dev.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Usagehouse needs Python 3.11 or later: make PYTHON=python3.12")'
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --constraint requirements/dev.txt --editable ".[dev]"
	touch $@

.venv-extras/installed: pyproject.toml requirements/extras.txt
	$(PYTHON) -m venv .venv-extras
	$(EXTRAS)/pip install --quiet --no-compile --constraint requirements/extras.txt --editable ".[dev,postgres,spark,clickhouse,s3,gs,az,suites]"
	touch $@

.venv-lowest/installed: pyproject.toml requirements/extras.txt
	$(PYTHON) -m venv .venv-lowest
	$(LOWEST)/python tests/support/floors.py > .venv-lowest/floors.txt
	$(LOWEST)/pip install --quiet --no-compile --constraint .venv-lowest/floors.txt --editable ".[dev,postgres,delta]"
	touch $@

# chDB is ClickHouse's engine as a library. These are plain folders, for the tests' server alone.
.venv-clickhouse-current/installed: CHDB := chdb-core==26.11.1
.venv-clickhouse-25.8/installed: CHDB := chdb==3.7.2
.venv-clickhouse-%/installed:
	$(PYTHON) -m pip install --quiet --no-compile --no-deps --upgrade --target $(@D) $(CHDB)
	touch $@

.venv-seaweedfs/installed:
	micromamba create --yes --quiet --prefix $(CURDIR)/$(@D) --channel conda-forge seaweedfs
	touch $@

.venv-actionlint/installed:
	micromamba create --yes --quiet --prefix $(CURDIR)/$(@D) --channel conda-forge actionlint
	touch $@

# conda-forge's Prometheus lacks promtool. Debian's is only unpacked, so that no service starts.
.venv-promtool/installed:
	mkdir -p $(@D) && cd $(@D) && apt-get download -qq prometheus && dpkg --extract prometheus_*.deb .
	touch $@

.venv-azurite/installed:
	npm install --silent --no-audit --no-fund --prefix $(@D) azurite@3.35.0
	touch $@

.venv-conformance/installed: requirements/conformance.txt
	$(PYTHON312) -m venv .venv-conformance
	.venv-conformance/bin/pip install --quiet --no-compile --requirement requirements/conformance.txt
	touch $@

.venv-singer/installed: requirements/singer.txt
	$(PYTHON) -m venv .venv-singer
	.venv-singer/bin/pip install --quiet --requirement requirements/singer.txt
	touch $@

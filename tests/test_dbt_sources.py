"""What can be said of dbt's sources.yml without dbt."""

import runpy

import duckdb
import pytest
import yaml

from tests.support.project import REPOSITORY

FOLDER = REPOSITORY / "integrations/dbt"


def test_the_file_is_up_to_date():
    generated = runpy.run_path(str(FOLDER / "generate_sources.py"))["sources"]()

    assert (FOLDER / "sources.yml").read_text("utf-8") == generated, "Run `make dbt-sources`."


@pytest.mark.duckdb_only
def test_it_has_the_columns_types_and_comments_of_a_real_warehouse(project, case):
    case("soniox")
    project.sync()
    [source] = yaml.safe_load((FOLDER / "sources.yml").read_text("utf-8"))["sources"]
    tables = {table["name"]: table["columns"] for table in source["tables"]}

    assert tables.keys() == {
        "usage_records",
        "daily_usage",
        "monthly_spend",
        "customer_costs",
        "customer_margins",
        "booked_spend",
        "ledger_status",
    }
    for name, columns in tables.items():
        stored = project.query(
            "SELECT column_name, data_type, comment FROM duckdb_columns() "
            "WHERE table_name = ? ORDER BY column_index",
            name,
        )
        described = [
            (column["name"], str(duckdb.sqltype(column["data_type"])), column["description"])
            for column in columns
        ]
        assert described == stored

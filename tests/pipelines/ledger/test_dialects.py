"""What can be known about the cloud warehouses without an account at one."""

import re
from datetime import UTC, datetime
from decimal import Decimal
from types import SimpleNamespace

import dlt
import pytest
import sqlglot
from sqlglot import exp

from usagehouse.pipelines.ledger.customer_tables import booking_inputs, customer_inputs
from usagehouse.pipelines.ledger.inputs.base import mapping_in
from usagehouse.pipelines.ledger.inputs.described import mapping_of
from usagehouse.pipelines.ledger.models import DAILY_USAGE, LINES, MODELS
from usagehouse.pipelines.ledger.render import SQL_FOLDER, Renderer, sql_file
from usagehouse.pipelines.ledger.rules.rates import TIERED_COSTS
from usagehouse.pipelines.warehouse.backends import backend
from usagehouse.pipelines.warehouse.dlt_schema import dlt_schema
from usagehouse.pipelines.warehouse.statement import EVERY_ROW, Quoting, union
from usagehouse.pipelines.writer import all_tables
from usagehouse.sources.common.records.tables import Catalog
from usagehouse.sources.described import SHIPPED
from usagehouse.sources.registry import BUILT_IN, IN_PYTHON

CLOUDS = ["bigquery", "snowflake", "databricks", "motherduck"]


def capabilities(destination):
    return getattr(dlt.destinations, destination)()._raw_capabilities()


@pytest.mark.parametrize("destination", CLOUDS)
def test_the_models_render_and_parse_with_exact_types(destination):
    spelling, dialect = backend(destination).dialect, capabilities(destination).sqlglot_dialect
    values = {
        "reporting_currency": "EUR",
        "by_subject_name": "yes",
        "by_meter": "no",
        "by_tags": "yes",
    }
    renderer, text = (
        Renderer("Europe/Berlin", values=values),
        Quoting(spelling, "usage.{}".format).text,
    )
    files = [f"providers/{name}.sql" for name in IN_PYTHON] + ["imports/lines.sql", "contracts.sql"]
    queries = [*map(mapping_in, files), *map(mapping_of, SHIPPED.values())]
    mappings = [renderer.query(mapping) for mapping, _ in queries]

    with_every_table = SimpleNamespace(has=lambda *tables: True)
    rated = renderer.query(sql_file("rates/rated_lines.sql"), {LINES: union(mappings)})
    inputs = {"rated_lines": rated} | customer_inputs(with_every_table, DAILY_USAGE.table, ())
    inputs |= booking_inputs(with_every_table, None)
    models = {model.sql: model.table for model in MODELS}

    for query, table in (models | {sql_file("rates/tiered_costs.sql"): TIERED_COSTS}).items():
        sql = text(renderer.query(query, inputs, meters=["tokens"], days=EVERY_ROW))
        tree = sqlglot.parse_one(sql, dialect)

        assert [name.lower() for name in tree.named_selects] == list(table.columns)
        unknown = {call.name.lower() for call in tree.find_all(exp.Anonymous)}
        assert unknown <= ({"epoch_us"} if dialect == "duckdb" else set())
        assert not re.search(r"\b(DOUBLE|FLOAT\d*)\b", sql, re.IGNORECASE)
        assert ("INT128" in sql.upper()) <= (dialect == "duckdb")
        if dialect == "bigquery":  # NUMERIC has nine decimals, and a cast takes no parameters
            assert not re.search(r"\bNUMERIC\b|NUMERIC\(", sql)
    for value in ("it's \\ 100%", datetime(2026, 1, 1, tzinfo=UTC), Decimal("0.1"), 10**27):
        assert sqlglot.parse_one(f"SELECT {spelling.literal(value)}", dialect).selects


def test_each_engines_macros_replace_duckdbs_own():
    # One that a rename left behind is ignored, and DuckDB's spelling is sent in its place.
    declared = {
        file.stem: set(re.findall(r"^create macro (\w+\(.*?\))", file.read_text(), re.MULTILINE))
        for file in (SQL_FOLDER / "macros").glob("*.sql")
    }

    unknown = {(engine, m) for engine in declared for m in declared[engine] - declared["duckdb"]}

    assert {(engine, m.split("(")[0]) for engine, m in unknown} == {
        ("clickhouse", "shift_by_lookup"),
        ("spark", "shortened"),
        ("spark", "rough_quotient"),
        ("spark", "small_quotient"),
    }


@pytest.mark.parametrize("destination", CLOUDS)
def test_every_decimal_column_keeps_its_digits(destination):
    mapper = capabilities(destination).get_type_mapper()
    tables = dlt_schema(Catalog(all_tables(BUILT_IN), {}).layout()).data_tables()
    decimals = [
        (t, c) for t in tables for c in t["columns"].values() if c["data_type"] == "decimal"
    ]

    assert len(decimals) > 25
    for table, column in decimals:
        name, *digits = re.findall(r"\w+", mapper.to_destination_type(column, table))
        assert list(map(int, digits)) == [column["precision"], column["scale"]]
        assert column["precision"] <= 38
        if destination == "bigquery":
            assert name == "BIGNUMERIC"


def test_snowflakes_times_are_of_the_type_that_dlt_gives_its_columns():
    dialect, column = backend("snowflake").dialect, {"name": "at", "data_type": "timestamp"}
    stored = capabilities("snowflake").get_type_mapper().to_destination_type(column, {"name": "t"})
    query = Quoting(dialect).text(Renderer("Europe/Berlin").query("SELECT local_date(t)"))

    for sql in (dialect.literal(datetime(2026, 1, 1, tzinfo=UTC)), query):
        assert set(re.findall(r"AS (TIMESTAMP\w*)", sql)) == {stored.replace("_", "")}

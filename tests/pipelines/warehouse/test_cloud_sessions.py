"""The cloud warehouses' own statements, where a local DuckDB can show what they mean."""

import re
from contextlib import contextmanager
from dataclasses import replace
from decimal import Decimal

import dlt
import duckdb
import pytest
import sqlglot

from usagehouse.pipelines.warehouse import equal
from usagehouse.pipelines.warehouse.backends import backend
from usagehouse.pipelines.warehouse.backends.motherduck import MotherDuckSession
from usagehouse.pipelines.warehouse.dialect import DUCKDB
from usagehouse.pipelines.warehouse.statement import Quoting, key_in, table_named
from usagehouse.sources.common import INTEGER, NUMBER, PRECISE_NUMBER, Table

ROWS = Table("t", {"a": INTEGER, "b": INTEGER, "cost": PRECISE_NUMBER}, key=("a", "b"))


@pytest.fixture
def connection(tmp_path):
    with duckdb.connect(tmp_path / "own.duckdb") as connection:
        connection.execute("""
            CREATE SCHEMA usage;
            CREATE TABLE usage.t (account TEXT, a BIGINT, b BIGINT, cost DECIMAL(38, 28));
            INSERT INTO usage.t VALUES
                ('old', 1, 1, 0.5), ('old', 1, 2, 0.25), ('new', 1, 1, 1), ('new', 2, 2, 2)
        """)
        yield connection


@contextmanager
def cloud(name, connection):
    """Its statements must parse in its own dialect, from which they are translated for DuckDB."""
    kind, sent = backend(name), []
    session = kind.session_class(dlt.destinations.duckdb(connection), "usage", kind.dialect)
    quote = '"{}"' if name == "snowflake" else "`{}`"
    session._quoting = Quoting(kind.dialect, "usage.{}".format, quote.format)

    def translated(sql, execute=session.client.execute_query):
        sent.append(sql)
        return execute("SELECT 1" if sql.startswith("SET") else for_duckdb(sql))

    def for_duckdb(sql):
        [text] = sqlglot.transpile(sql.replace(" COPY GRANTS", ""), name, "duckdb")
        # DuckDB takes a struct for one value, and not for a row.
        return re.sub(r"SELECT \((.*?)\) FROM", r"SELECT \1 FROM", text)

    session.client.execute_query = translated
    with session:
        yield session, sent


@pytest.mark.parametrize(
    ("name", "required"),
    [("bigquery", "IN (SELECT (`a`, `b`) FROM"), ("databricks", "EXISTS"), ("snowflake", " IN ")],
)
def test_only_rows_that_share_the_whole_key_are_deleted(name, required, connection):
    with cloud(name, connection) as (session, sent):
        session.delete(ROWS, equal(account="old"), key_in(ROWS.key, ROWS, equal(account="new")))

    assert required in sent[-1]  # each refuses the others' forms
    left = connection.sql("SELECT account, a, b FROM usage.t ORDER BY ALL").fetchall()
    assert left == [("new", 1, 1), ("new", 2, 2), ("old", 1, 2)]


@pytest.mark.parametrize("name", ["bigquery", "databricks", "snowflake"])
def test_a_row_arrives_with_its_quotes_and_digits(name, connection):
    row = {"account": "O'Neil \\ $a", "a": 1, "b": 2**62, "cost": Decimal("0.125")}
    with cloud(name, connection) as (session, _):
        session.upsert(ROWS, [row | {"cost": 9}])
        session.upsert(ROWS, [row])

    assert connection.sql("FROM usage.t WHERE b > 2").fetchall() == [tuple(row.values())]


@pytest.mark.parametrize("name", ["databricks", "snowflake"])
def test_a_table_is_made_again_with_fewer_decimals(name, connection):
    with cloud(name, connection) as (session, sent):
        session.retype(replace(ROWS, columns=ROWS.all_columns), ["cost"], NUMBER)

    assert not any("ALTER" in sql for sql in sent)  # which cannot lower a scale there
    rows = connection.sql("FROM usage.t").to_arrow_table()
    assert rows.column_names == ["account", "a", "b", "cost"]
    assert (rows["cost"].type, sum(rows["cost"].to_pylist())) == (NUMBER, Decimal("3.75"))


@pytest.mark.parametrize("name", ["bigquery", "databricks", "snowflake"])
def test_no_cloud_is_trusted_to_roll_a_build_back(name, connection):
    session = opened(backend(name).session_class, connection)
    session.client.capabilities = getattr(dlt.destinations, name)().capabilities()
    assert not session.has_atomic_builds


def opened(kind, connection):
    return kind(dlt.destinations.duckdb(connection), "usage", DUCKDB)


def test_motherduck_does_not_take_another_databases_tables_for_its_own(connection):
    connection.execute("ATTACH ':memory:' AS shared; CREATE SCHEMA shared.usage")
    connection.execute("CREATE TABLE shared.usage.theirs (a INT)")

    with opened(MotherDuckSession, connection) as session:
        assert session.table_names == {"t"}
        assert (session.datasets_with(ROWS), session.datasets_with(table_named("theirs"))) == (
            ["usage"],
            [],
        )

"""The cloud warehouses' own statements, where a local DuckDB can show what they mean."""

from decimal import Decimal

import dlt
import duckdb
import pyarrow as pa
import pytest

from usagehouse.pipelines.models.large_costs import is_overflow
from usagehouse.pipelines.warehouse.backends.bigquery import BigQuerySession
from usagehouse.pipelines.warehouse.backends.databricks import DatabricksSession
from usagehouse.pipelines.warehouse.backends.motherduck import MotherDuckSession
from usagehouse.pipelines.warehouse.backends.snowflake import SnowflakeSession
from usagehouse.pipelines.warehouse.dialect import DUCKDB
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


def opened(kind, connection):
    return kind(dlt.destinations.duckdb(connection), "usage", DUCKDB)


@pytest.mark.parametrize("kind", [BigQuerySession, DatabricksSession])
def test_only_rows_that_share_the_whole_key_are_deleted(kind, connection):
    with opened(kind, connection) as session:
        shared = session.key_in(ROWS.key, "FROM usage.t WHERE account = 'new'")
        session.delete(ROWS, {"account": "old"}, shared)

    left = connection.sql("SELECT account, a, b FROM usage.t ORDER BY ALL").fetchall()
    assert left == [("new", 1, 1), ("new", 2, 2), ("old", 1, 2)]


def test_databricks_makes_a_table_again_with_fewer_decimals(connection):
    with opened(DatabricksSession, connection) as session:
        session.change_decimals([ROWS], PRECISE_NUMBER, NUMBER)

    costs = connection.sql("SELECT cost FROM usage.t").to_arrow_table()["cost"]
    assert (costs.type, sum(costs.to_pylist())) == (pa.decimal128(38, 18), Decimal("3.75"))


def test_motherduck_does_not_take_another_databases_tables_for_its_own(connection):
    connection.execute("ATTACH ':memory:' AS shared; CREATE SCHEMA shared.usage")
    connection.execute("CREATE TABLE shared.usage.theirs (a INT)")

    with opened(MotherDuckSession, connection) as session:
        assert session.table_names == {"t"}
        assert (session.datasets_with("t"), session.datasets_with("theirs")) == (["usage"], [])


@pytest.mark.parametrize(
    "message",
    [
        "100046 (22003): Number out of representable range: type FIXED[SB16](38,28){nullable}",
        "100039 (22003): Numeric value '45000000000.25' is out of range",
        "400 Field cost: BIGNUMERIC(38, 28) has precision 38 and scale 28 but got a value that is "
        "not in range of [-9999999999.9999999999999999999999999999, 9999999999.9999]",
    ],
)
def test_the_clouds_words_for_an_overflow_are_known(message):
    assert is_overflow(message)
    assert not is_overflow("Table 'USAGE.DAILY_USAGE' does not exist or not authorized.")


@pytest.mark.parametrize(
    ("kind", "name"),
    [
        (SnowflakeSession, "snowflake"),
        (DatabricksSession, "databricks"),
        (BigQuerySession, "bigquery"),
    ],
)
def test_no_cloud_is_trusted_to_roll_a_build_back(kind, name, connection):
    session = opened(kind, connection)
    session.sql.capabilities = getattr(dlt.destinations, name)().capabilities()
    assert not session.has_atomic_builds

"""Runs the commands on fakesnow, which stands in for Snowflake's driver in this process.

It translates to DuckDB. So this shows that the statements fit together, and nothing of what
Snowflake itself accepts or of its arithmetic.
"""

import re
from decimal import Decimal

import fakesnow
import pytest
import snowflake.connector
import sqlglot
from fakesnow.cursor import FakeSnowflakeCursor
from fakesnow.instance import FakeSnow
from sqlglot import exp

from tests.support.bills import charge, import_rows
from tests.support.project import ago

pytestmark = pytest.mark.filterwarnings("ignore:Arrow output on a DB-API result")  # in fakesnow


@pytest.fixture
def statements(project, monkeypatch):
    """All that is sent. The patches make up for what dlt needs and fakesnow lacks."""
    sent, execute, connect = [], FakeSnowflakeCursor.execute, FakeSnow.connect

    def connect_to_qualified_schema(self, schema, **options):
        return connect(self, schema=schema.split(".")[-1].strip('"'), **options)

    def execute_each(self, command, params=None, **options):
        sent.append(command)
        command = re.sub(r"(MATCH_BY_COLUMN_NAME=)'(\w+)'", r"\1\2", command)
        command = re.sub(r"'(@[\w.]+)/\"([\d.]+)\"(.*?)'", r"\1/\2\3", command)
        command = re.sub(r"(TYPE = 'PARQUET'),.*\)", r"\1)", command)
        for statement in split(command):
            execute(self, statement, params, **options)
        return self

    monkeypatch.setattr(FakeSnow, "connect", connect_to_qualified_schema)
    monkeypatch.setattr(FakeSnowflakeCursor, "execute", execute_each)
    # Snowflake lists views among the tables.
    tables = fakesnow.info_schema.SQL_CREATE_INFORMATION_SCHEMA_TABLES_VIEW
    with_views = tables.template.replace("'BASE TABLE'", "kind").replace(
        "from duckdb_tables tables",
        """from (select *, 'BASE TABLE' as kind from duckdb_tables union all by name
        select *, view_name as table_name, 'VIEW' as kind from duckdb_views) tables""",
    )
    monkeypatch.setattr(tables, "template", with_views)
    # It would add decimals up as floats, and cast to 64 bits where 38 digits are asked for.
    narrowed = fakesnow.transforms.integer_precision
    monkeypatch.setattr(
        "fakesnow.transforms.integer_precision",
        lambda node: node if isinstance(node.parent, exp.Cast) else narrowed(node),
    )
    monkeypatch.setattr("fakesnow.transforms.numeric_agg_implicit_cast", lambda node: node)
    # It would unescape a pattern's backslashes a second time.
    monkeypatch.setattr("fakesnow.transforms.regex_substr", lambda node: node)
    project.set("runtime", dlthub_telemetry="false")
    project.set("usagehouse", destination="snowflake")
    project.set("destination.snowflake", stage_name="ANALYTICS.FILES.LOADS")
    project.set(
        "destination.snowflake.credentials",
        host="127.0.0.1",
        database="analytics",
        username="loader",
        password="the-password",
    )
    with fakesnow.patch(create_schema_on_connect=False):
        with snowflake.connector.connect(database="analytics", schema="files") as connection:
            connection.cursor().execute("CREATE SCHEMA files; CREATE STAGE analytics.files.loads")
        yield sent


def split(script):
    tokens = sqlglot.tokenize(script, "snowflake") if ";" in script else []
    ends = [token.start for token in tokens if token.token_type is sqlglot.TokenType.SEMICOLON]
    parts = (script[a + 1 : b] for a, b in zip([-1, *ends], [*ends, None], strict=True))
    return [part for part in parts if part.strip()]


def test_syncs_an_import_and_upkeep_give_the_right_totals(project, simulator, statements):
    soniox = simulator.apis["soniox"]
    soniox.add(ago(days=2), cost_usd="1.0000000001")
    project.set("sources.soniox", **simulator.settings("soniox"), start_date=ago(days=4).date())
    first = project.run("sync").output
    import_rows(project, [charge(str(ago(days=2).date()), "20.5")])
    soniox.add(ago(minutes=10), cost_usd="3")

    assert "check --deep" in first
    assert "check --deep" not in project.run("sync").output
    project.run("verify")
    assert spend(project) == {"soniox": Decimal("4.0000000001"), "aws": Decimal("20.5")}

    project.run("accounts", "rename", "soniox/default", "europe")
    project.run("imports", "undo", "1")

    assert spend(project) == {"soniox": Decimal("4.0000000001")}
    assert [sql for sql in statements if re.search(r"TIMESTAMP_?TZ", sql)] == []
    assert [sql for sql in statements if "AS TIMESTAMPLTZ" in sql]


def spend(project):
    report = project.json("report", "--since", ago(days=5).date())
    return {row["provider"]: row["cost"] for row in report["providers"]}


def test_the_deep_check_passes(project, statements):
    assert "rows equal DuckDB's" in project.run("check", "--deep").output

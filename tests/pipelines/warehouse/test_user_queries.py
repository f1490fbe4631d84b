"""`sql` writes nothing, and with --no-files it reads only the warehouse."""

import pytest

from tests.support.bills import charge, import_rows
from usagehouse.pipelines.warehouse import read_only
from usagehouse.sources.common.core.errors import SettingsError


@pytest.mark.quick
def test_no_query_writes_a_file(project):
    import_rows(project, [charge("2026-03-01", 1)])
    mine = project.write("mine.txt", "mine")
    copy = f"copy (select 'é') to '{mine}'"
    before = set(project.folder.iterdir())

    for query in (
        f"explain analyze {copy}",
        f"/* é */ EXPLAIN (ANALYZE, FORMAT json) -- why\n{copy}",
        f"with written as ({copy}) select * from written",
        f"with written as materialized ( /**/ {copy}) select 1",
        f"explain analyze with written as ({copy}) select 1",
        f"select 1; {copy}",
        "explain analyze export database 'dump'",
        "explain analyze attach 'other.duckdb'",
        "select * from enable_logging(storage = 'file', storage_path = 'logs')",
        "select * from query('from enable_' || 'profiling(save_location = ''mine.txt'')')",
        f"select lo_export(1, '{mine}')",
        f"select 1 into outfile '{mine}'",
    ):
        project.run("sql", query, code=2)

    assert mine.read_text() == "mine"
    assert set(project.folder.iterdir()) == before


@pytest.mark.duckdb_only
def test_what_only_reads_stays_possible(project):
    import_rows(project, [charge("2026-03-01", 1)])
    for query in (
        "explain analyze select sum(cost) as copy from daily_usage;",
        "explain (analyze) (select 'copy (é) to', count(copy) from (select 1 as copy))",
        "pivot daily_usage on provider using sum(cost)",
        "describe daily_usage",
        "summarize monthly_spend",
        "show tables",
        "from 'bill.csv'",
    ):
        assert project.run("sql", query).stdout


def test_without_files_only_the_warehouse_is_read(project):
    import_rows(project, [charge("2026-03-01", 1)])
    bill = project.folder / "bill.csv"
    query = "with days as (select * from usage_records) select count(*) as n from days"

    assert project.json("sql", "--no-files", query) == [{"n": 1}]
    for query in (
        f"select * from '{bill}'",
        f"select * from read_text('{bill}')",
        f"select * from glob('{project.folder}/*')",
        f"select pg_read_file('{bill}')",
        f"select * from file('{bill}')",
    ):
        assert "BilledCost" not in project.run("sql", "--no-files", query, code=2).stdout
    project.run("sync")


@pytest.mark.parametrize(
    ("dialect", "query"),
    [
        ("snowflake", "select $1 from @stage/file.csv"),
        ("databricks", "select * from csv.`/mnt/file.csv`"),
        ("databricks", "select * from read_files('/mnt')"),
        ("clickhouse", "select file('a') from daily_usage"),
    ],
)
def test_other_engines_ways_to_a_file_are_refused_before_they_are_sent(dialect, query):
    with pytest.raises(SettingsError, match="reads only the dataset's tables"):
        read_only.require_no_files(query, dialect, ["daily_usage"])

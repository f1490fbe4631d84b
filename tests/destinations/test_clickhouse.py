import pytest

from tests.support.bills import charge, import_rows, totals
from tests.support.destinations import ClickHouseProject
from tests.support.project import ago
from usagehouse.pipelines.warehouse.backends.clickhouse import session


@pytest.fixture
def project(tmp_path, monkeypatch, clickhouse):
    return ClickHouseProject(tmp_path, monkeypatch, clickhouse)


def test_sql_takes_plain_names_and_a_quiet_sync_rebuilds_nothing(project, case):
    case("soniox").add(ago(days=1), client_reference_id="a;b%", cost_usd="2")
    case("supertone").add(ago(days=3), minutes_used=10)
    card = "provider,meter,price,unit,currency\nsupertone,generated_audio,0.5,minute,USD"
    project.write("rates.csv", card)
    project.sync()
    query = """
        WITH imports AS (SELECT 1 AS one)
        SELECT sum(daily_usage.cost) AS total, count(r.cost) AS rated, 'daily_usage' AS word
        FROM usage.daily_usage CROSS JOIN imports
        LEFT JOIN monthly_spend r ON r.provider = 'none' AND r.account = daily_usage.account
        WHERE daily_usage.subject = 'a;b%' OR daily_usage.provider = 'supertone';
    """

    assert project.json("sql", query) == [{"total": 7, "rated": 0, "word": "daily_usage"}]
    assert "rate card" not in project.run("sync").stderr
    comment = project.execute("SELECT comment FROM system.tables WHERE name LIKE '%daily_usage'")
    assert b"Grain: usage_date" in comment


def test_a_dataset_leaves_one_with_a_longer_name_alone(project, case):
    case("soniox").add(ago(minutes=5))
    staged = "usagehouse_load_usage_eu___rows"
    project.execute(f"CREATE TABLE {staged} (n Int8) ENGINE = Memory")

    project.sync()
    project.sync()

    assert staged.encode() in project.execute("SHOW TABLES")
    assert (
        "usage" in project.run("report", "--dataset", "usgae", code=2).stderr.partition("usgae")[2]
    )


@pytest.mark.parametrize("is_switched_off", [True, False], ids=["as it is", "if it were dropped"])
def test_an_insert_that_repeats_deleted_rows(project, monkeypatch, is_switched_off):
    if not is_switched_off:
        monkeypatch.setattr(session, "NO_DEDUPLICATION", {"max_threads": "1"})
    project.write("customers.csv", "provider,customer\naws,Acme\n")
    import_rows(project, [charge("2026-03-01", 9000)])
    project.write("customers.csv", "provider,customer\naws,Acme\ngoogle,Globex\n")

    if is_switched_off:
        project.sync()
        assert totals(project, "customer") == {"Acme": 9000}
    else:
        assert "written to customer_matches, and it has 0" in project.run("sync", code=1).stderr
        assert project.json("report", code=1)["ledger_behind"]
        assert not project.json("check", "--deep", code=1)["ok"]


def test_rows_that_dlt_sends_again_arrive(project, case):
    case("soniox").add(ago(days=3), cost_usd="2")
    project.sync()
    project.delete("soniox_usage_logs", "true")

    project.sync("--since", ago(days=4).date())

    assert totals(project) == {"soniox": 2}

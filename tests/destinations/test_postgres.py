import threading

import pytest

from tests.support.cases import assert_exact
from tests.support.destinations import PostgresProject
from tests.support.ledger import assert_roll_ups_match
from tests.support.months import CONTRACTS, bill
from tests.support.project import ago, wait_until
from tests.support.servers import free_port
from usagehouse.pipelines.simulator.common.wire import Reply


@pytest.fixture
def project(tmp_path, monkeypatch, postgres):
    return PostgresProject(tmp_path, monkeypatch, postgres)


def another_machine(project, monkeypatch):
    """From here on, syncs share no file with the earlier ones."""
    folder = project.folder / "elsewhere"
    folder.mkdir()
    monkeypatch.chdir(folder)
    monkeypatch.setenv("TMPDIR", str(folder))
    monkeypatch.setattr("tempfile.tempdir", str(folder))


def test_two_machines_exclude_each_other_through_the_database(project, case, monkeypatch):
    soniox = case("soniox")
    soniox.api.seed(5)
    soniox.simulator.latency = 60
    with project.spawn("sync") as first:
        wait_until(soniox.requests)
        another_machine(project, monkeypatch)
        project.set("usagehouse", busy_wait_seconds=0.2)
        assert "for soniox/default" in project.run("sync", code=75).stderr

        project.set("usagehouse", busy_wait_seconds=60)
        threading.Timer(0.2, soniox.simulator.closing.set).start()
        assert project.sync()["soniox/default"]["rows_added"] == 0
        assert first.wait() == 0

    assert_exact(soniox)


def test_workers_split_the_accounts(project, case):
    first, second = case("soniox"), case("soniox", api_key="")
    first.configure()
    second.account = "second"
    second.configure()
    for n, account in enumerate((first, second)):
        account.api.seed(39, seed=n)
        account.add(ago(minutes=5), **{f"only_in_{account.account}": n})
        account.simulator.latency = 60
    project.execute("""
        CREATE TABLE public.staged (name text);
        CREATE FUNCTION public.note() RETURNS event_trigger LANGUAGE plpgsql AS $$ BEGIN
            INSERT INTO public.staged SELECT object_identity FROM pg_event_trigger_ddl_commands();
        END $$;
        CREATE EVENT TRIGGER note ON ddl_command_end WHEN TAG IN ('CREATE SCHEMA')
            EXECUTE FUNCTION public.note()
    """)

    with (
        project.spawn("sync", "--account", "default") as one,
        project.spawn("sync", "--account", "soniox/second") as other,
    ):
        wait_until(lambda: first.requests() and second.requests())  # both are under way at once
        for account in (first, second):
            account.simulator.closing.set()
        assert (one.wait(), other.wait()) == (0, 0), one.stderr.read() + other.stderr.read()
    project.execute(
        "UPDATE usage.soniox_usage_logs SET model = '' WHERE end_time > now() - interval '6 min'"
    )
    for account in ("default", "second"):  # only rows that replace others are staged
        project.sync("--account", account)

    assert_exact(first, second)
    assert_roll_ups_match(project)
    assert (
        len(project.execute("SELECT DISTINCT name FROM public.staged WHERE name <> 'usage'")) == 2
    )
    cursors = project.cursors()
    assert project.sync("--account", "second")["soniox/second"]["requests"] == 1
    assert project.cursors()[first.table, "default"] == cursors[first.table, "default"]


def test_a_worker_never_loads_into_a_column_that_another_typed_meanwhile(project, case):
    soniox = case("soniox")
    project.sync()
    soniox.add(ago(minutes=1), retries="1.5x")

    def race(request, reply):
        project.execute("ALTER TABLE soniox_usage_logs ADD IF NOT EXISTS retries numeric(38, 18)")

    soniox.tamper(race)
    assert "sync again" in project.run("sync", code=75).stderr
    project.sync()

    assert project.value("SELECT retries__v_text FROM soniox_usage_logs") == "1.5x"


def test_comments_users_views_and_alerts(project, case, simulator):
    case("soniox").add(ago(days=1))
    project.sync()
    project.execute(
        "CREATE VIEW mine AS SELECT meter, usage_month FROM usage_records, monthly_spend"
    )

    project.set("usagehouse", timezone="Asia/Tokyo", stale_after_hours=0, webhook_url=simulator.url)
    project.sync()
    simulator.tamper = lambda request, reply: Reply(b"ok")
    project.run("alerts", code=3)
    project.run("alerts", code=3)

    assert "mine" in project.tables()
    assert project.execute("SELECT col_description('daily_usage'::regclass, 1)")[0][0]
    assert len(simulator.log) == 1


def test_inputs_come_and_go_under_a_users_view(project):
    bill(project, "day,cost\n2026-03-02,10")
    project.execute("CREATE VIEW mine AS SELECT provider, cost FROM usage.usage_records")

    for contract, total in (("llm,,fee,,5,USD,2026-03-01,2026-03-31", 15), ("", 10)):
        project.write("contracts.csv", CONTRACTS + contract)
        project.sync()
        assert project.execute("SELECT sum(cost) FROM mine") == [(total,)]


def test_missing_or_wrong_credentials_are_explained(project, case, monkeypatch):
    case("soniox")
    project.set(
        "destination.postgres", credentials=f"postgresql://me:hunter-two@127.0.0.1:{free_port()}/x"
    )
    errors = project.run("sync", code=1).stderr
    assert "Connection refused" in errors
    assert "hunter-two" not in errors

    monkeypatch.delenv("DESTINATION__POSTGRES__CREDENTIALS")
    assert "lacks destination.postgres.credentials" in project.run("sync", code=2).stderr

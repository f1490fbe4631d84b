"""PostgreSQL as people run it: with passwords, readers, replication, timeouts and roles."""

import signal
import uuid
from contextlib import contextmanager
from urllib.parse import quote

import pytest

from tests.support.cases import assert_exact
from tests.support.crashes import leave_ledger_unbuilt
from tests.support.destinations import PostgresProject
from tests.support.ledger import assert_roll_ups_match
from tests.support.project import ago, wait_until
from tests.support.servers import free_port


@pytest.fixture
def project(tmp_path, monkeypatch, postgres):
    return PostgresProject(tmp_path, monkeypatch, postgres)


def role(project, password="a-password"):
    """Its name, and the end of a URL for it. The server checks the passwords of such roles."""
    name, place = f"role_{uuid.uuid4().hex}", project.url.rpartition("@")[2]
    with project.cursor() as cursor:
        cursor.execute(f"CREATE ROLE {name} LOGIN PASSWORD %s", [password])
        cursor.execute(f"GRANT CREATE ON DATABASE {place.partition('/')[2]} TO {name}")
    return name, place


def alter_database(project, setting):
    project.execute(f"ALTER DATABASE {project.url.rpartition('/')[2]} SET {setting}")


@contextmanager
def in_transaction(project, statement):
    with project.cursor() as cursor:
        cursor.execute(f"SET application_name = 'a dashboard'; BEGIN; {statement}")
        yield cursor.connection.get_backend_pid()


@pytest.mark.parametrize("password", ["blue kettle@dawn", " 100% 'a+b'/\\?#é "])
@pytest.mark.parametrize("form", ["url", "parts"])
def test_every_part_of_the_credentials_arrives_and_no_password_shows(
    project, case, monkeypatch, password, form
):
    soniox = case("soniox")
    soniox.add(ago(minutes=5))
    password = password if form == "url" else password.strip()
    name, place = role(project, password)
    options = {"options": "-c my.setting=on -c my.other=2", "application_name": "my loader"}

    def configure(port):
        database = place.partition("/")[2]
        if form == "url":
            query = "&".join(f"{key}={quote(value)}" for key, value in options.items())
            url = f"postgres://{name}:{quote(password, safe='')}@127.0.0.1:{port}/{database}"
            return project.set("destination.postgres", credentials=f"{url}?{query}")
        monkeypatch.delenv("DESTINATION__POSTGRES__CREDENTIALS", raising=False)
        parts = {"username": name, "password": password, "database": database, "port": port}
        project.set("destination.postgres.credentials", host="127.0.0.1", **parts)
        return project.set("destination.postgres.credentials.query", **options)

    configure(place.partition("/")[0].partition(":")[2])
    project.sync()
    # A trigger runs on the connection that writes the row.
    settings = "current_setting('my.other') || current_setting('application_name')"
    project.execute(f"""
        CREATE FUNCTION guard() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
            ASSERT {settings} = '2my loader'; RETURN NULL;
        END $$;
        CREATE TRIGGER guard AFTER INSERT ON {soniox.table} EXECUTE FUNCTION guard()
    """)
    soniox.add(ago(days=3))
    project.sync("--since", ago(days=4).date(), "--until", ago(days=1).date())  # by COPY
    project.sync()  # by a merge
    assert_exact(soniox)

    monkeypatch.setenv("USAGEHOUSE_DEBUG", "1")
    configure(free_port())
    errors = project.spawn("sync").communicate()[1]
    assert "Connection refused" in errors
    assert not any(part in errors for part in ("kettle", "dawn", "a+b", "a%2Bb"))


@pytest.mark.parametrize(
    "url", ["postgresql://me:kettle@dawn@[::1/x", "me:kettle@dawn", "password=kettle dawn"]
)
def test_credentials_that_cannot_be_read_are_not_quoted(project, case, url):
    case("soniox")
    project.set("destination.postgres", credentials=url)

    errors = project.run("sync", code=2).stderr

    assert "cannot be read" in errors
    assert "dawn" not in errors


@pytest.mark.parametrize(
    ("statement", "fields"),
    [
        ("SELECT * FROM usage_records", {"retries": 1}),  # in the way of a new column
        ("LOCK soniox_usage_logs IN SHARE MODE", {}),  # in the way of dlt's COPY
    ],
)
def test_a_wait_for_a_lock_ends_and_names_the_holder(project, case, statement, fields):
    soniox = case("soniox")
    project.sync()
    soniox.add(ago(seconds=1), **fields)
    project.set("usagehouse", busy_wait_seconds=1)

    with in_transaction(project, statement) as pid:
        errors = project.run("sync", code=75).stderr
    project.sync()

    assert f"PID {pid}, user loader, a dashboard, 127.0.0.1, idle in transaction" in errors
    assert_exact(soniox)
    assert_roll_ups_match(project)


@pytest.mark.parametrize(
    ("command", "number"), [("sync", signal.SIGTERM), ("report", signal.SIGINT)]
)
def test_a_wait_for_a_lock_yields_to_a_signal(project, case, command, number):
    (soniox := case("soniox")).add(ago(seconds=1))
    project.sync()
    soniox.add(ago(seconds=1))
    project.set("usagehouse", busy_wait_seconds=3600)
    waiting = """
        SELECT 1 FROM pg_stat_activity
        WHERE wait_event_type = 'Lock' AND datname = current_database()
    """

    with in_transaction(project, "LOCK daily_usage"), project.spawn(command) as process:
        try:
            wait_until(lambda: project.execute(waiting))
            process.send_signal(number)
            assert process.wait(30) == 128 + number
        finally:
            process.kill()


@pytest.mark.parametrize("published_first", [True, False])
def test_a_database_that_publishes_all_tables(project, core_cases, published_first):
    for case in core_cases:
        case.add(ago(minutes=5))
    if not published_first:
        project.sync()
    project.execute("CREATE PUBLICATION everything FOR ALL TABLES")

    project.sync()
    project.sync()

    assert_exact(*core_cases)
    assert_roll_ups_match(project)


def test_unusual_defaults_and_a_provider_slower_than_the_idle_timeout(project, case):
    soniox = case("soniox", start_date=ago(days=1).date())
    soniox.add(ago(minutes=5), client_reference_id="a\\b 이름")
    soniox.simulator.latency = 3
    for setting in ("idle_session_timeout = '2s'", "DateStyle = 'SQL, DMY'"):
        alter_database(project, setting)
    alter_database(project, "client_encoding = 'LATIN1'")

    project.sync()

    for setting in ("DateStyle", "client_encoding"):  # for the test's own reader
        alter_database(project, f"{setting} TO DEFAULT")
    assert_exact(soniox)
    assert_roll_ups_match(project)


def test_a_role_that_may_read_only_the_models(project, case, monkeypatch):
    soniox = case("soniox")
    soniox.add(ago(seconds=1))
    project.set("usagehouse", timezone="Asia/Tokyo", reporting_currency="EUR")
    project.sync()
    expected = project.json("report")
    name, place = role(project)
    project.execute(f"GRANT USAGE ON SCHEMA usage TO {name}")
    project.execute(f"GRANT SELECT ON usage_records, daily_usage, monthly_spend TO {name}")
    project.set("destination.postgres", credentials=f"postgresql://{name}:a-password@{place}")

    report = project.json("report")

    assert expected["total"] > 0
    assert all(report[key] == expected[key] for key in ("total", "timezone", "currency"))
    assert "may not read sync_cursors" in report["notes"][0]
    assert project.json("export", "--format", "focus", "--out", "f.csv")["files"][0]["rows"]
    for command in ("status", "verify", "sync"):
        assert "Grant it SELECT" in project.run(command, code=2).stderr

    soniox.add(ago(seconds=1))
    with monkeypatch.context() as crash:
        crash.setenv("DESTINATION__POSTGRES__CREDENTIALS", project.url)
        leave_ledger_unbuilt(crash)
        project.sync()
    assert "The ledger is behind" in project.run("report", code=1).stderr

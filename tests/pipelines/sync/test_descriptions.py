"""A description in a project: its changes, its absence, and the commands that help to write one."""

import json
import re
import shutil
from decimal import Decimal
from random import Random

import dlt
import pytest

from tests.support.acme import DESCRIPTION
from tests.support.bills import charge, import_rows, totals
from tests.support.crashes import is_cut_short
from tests.support.ledger import assert_roll_ups_match
from tests.support.project import ago, midnight
from usagehouse.sources.described import described_source
from usagehouse.sources.described.provider import describe

REFUNDS = DESCRIPTION[DESCRIPTION.index("[endpoints") :].replace(
    "endpoints.events", "endpoints.more"
)


@pytest.fixture
def synced(project, acme):
    acme.add(midnight(30), cost="250", team=7)
    acme.add(ago(minutes=5), cost="50.5", team=8)
    project.sync()
    return acme


def test_a_worker_without_the_file_keeps_the_ledger_and_with_its_settings_reads_on(project, synced):
    shutil.rmtree(project.folder / "providers")
    synced.add(ago(minutes=1), cost="1")
    project.sync()
    assert synced.total == Decimal("301.5")

    project.unset("sources.acme", "api_key", "base_url", "start_date")
    project.monkeypatch.setenv("ACME_API_KEY", "the-acme-key")
    project.write("customers.csv", "provider,customer\nacme,Globex\n")
    synced.simulator.log.clear()
    assert import_rows(project, [charge("2026-03-01", "1")]).stderr.count("Warning") == 1
    project.run("accounts", "rename", "acme/default", "main")
    assert totals(project, "(account, customer)")["main", "Globex"] == Decimal("301.5")
    assert (project.run("providers", "show", "acme").stdout, synced.requests) == (DESCRIPTION, [])

    project.run("copy", "--to-dataset", "backup")
    query = "SELECT sum(cost) AS cost FROM usage_records WHERE provider = 'acme'"
    assert project.json("sql", query, "--dataset", "backup") == [{"cost": Decimal("301.5")}]


@pytest.mark.quick
def test_a_changed_mapping_rebuilds_from_the_raw_rows(project, synced):
    synced.rows.clear()
    synced.describe(("lines =", 'cost_scale = 0.01\nsubject = "team {team}"\nlines ='))
    project.run("status")

    project.sync()

    assert totals(project, "subject") == {"team 7": Decimal("2.5"), "team 8": Decimal("0.505")}
    assert_roll_ups_match(project)


def test_a_new_endpoint_gets_its_history_wherever_it_stands(project, synced):
    synced.describe(("[endpoints.events]", f"{REFUNDS}[endpoints.events]"))

    assert "history is read again" in project.run("sync").stderr

    assert synced.total == 601
    assert list(project.cursors()) == [("acme_more", "default")]
    assert project.sync()["acme/default"]["requests"] == 2


@pytest.mark.duckdb_only
def test_a_change_that_could_double_or_lose_rows_is_refused(project, synced, case):
    case("soniox").add(ago(days=1), cost_usd="1")
    synced.simulator.log.clear()
    changes = {
        ('"id"', '["id", "model"]'): "primary_key was 'id'",
        ('"createdAt"', '"updatedAt"'): "time was 'createdAt'",
        ('primary_key = "id"', 'kind = "days"'): 'kind was "events"',
        ("endpoints.events", "endpoints.calls"): "endpoints.events is gone",
        ("lines =", "line ="): "Did you mean 'lines'?",
    }
    for change, said in changes.items():
        synced.describe(change)
        assert said in project.run("sync", code=2).stderr
        assert totals(project) == {"acme": Decimal("300.5"), "soniox": 1}
    assert said in project.run("check", code=1).stdout
    assert synced.requests == []
    project.run("report")

    project.run("accounts", "remove", "acme/default", "--yes")
    synced.describe(('"id"', '["id", "model"]'))
    project.sync()
    assert synced.total == Decimal("300.5")


@pytest.mark.duckdb_only
@pytest.mark.parametrize("seed", range(2))
def test_any_edits_leave_the_ledger_as_the_last_good_description_says(project, acme, seed):
    rng, scale = Random(seed), Decimal(1)
    acme.add(midnight(9))
    project.sync()
    for _ in range(5):
        acme.add(ago(minutes=rng.randrange(600)), cost=rng.randrange(999), note="PRIVATE")
        new, keep = rng.choice(["1", "0.01", "0.000001"]), rng.choice(["[]", '["model"]'])
        edit = "lines =", f"cost_scale = {new}\nkeep = {keep}\nlines ="
        acme.describe(edit, ('"id"', '"tokens"'))
        is_cut_short(project, "sync", after=rng.randrange(9), code=2)
        if rng.random() < 0.7:
            acme.describe(edit)
            is_cut_short(project, "sync", after=rng.randrange(14))
            scale = Decimal(new)
        else:
            (project.folder / "providers/acme.toml").unlink()
        project.sync()
        assert acme.total == scale * sum(row["cost"] for row in acme.rows)


@pytest.mark.duckdb_only
def test_what_is_shown_works_under_another_name_and_takes_no_others_key(project, case, monkeypatch):
    vapi = case("vapi")
    vapi.add(ago(hours=1), cost=2, costs=None)
    project.write("providers/voice.toml", project.run("providers", "show", "vapi").stdout)
    monkeypatch.setenv("VAPI_API_KEY", vapi.api.key)
    assert "voice is described and not read: set VOICE_API_KEY" in project.run("sync").stderr

    project.set("sources.voice", **vapi.simulator.settings("vapi"))
    assert "may count twice" in project.run("sync").stderr

    assert totals(project) == {"vapi": 2, "voice": 2}
    listed = {p["name"]: (p["kind"], p["accounts"]) for p in project.json("providers")["providers"]}
    assert (listed["voice"], listed["fal"]) == (("file", ["default"]), ("description", []))


@pytest.mark.duckdb_only
def test_a_worker_with_only_the_shipped_description_keeps_the_users_own(project, case):
    litellm = case("litellm")
    litellm.add(ago(hours=1), spend=Decimal(3))
    text = project.run("providers", "show", "litellm").stdout
    file = project.write("providers/litellm.toml", text.replace("list_cost =", "cost ="))
    project.sync()
    file.unlink()
    project.sync()
    assert litellm.ledger() == 3

    file.write_text(text)
    project.sync()
    assert litellm.ledger() == 0


@pytest.mark.duckdb_only
def test_try_shows_records_beside_their_lines_and_writes_nothing(project, acme):
    acme.add(midnight(4), cost="0.25", inputTokens=3)
    acme.describe(('"{tokens}"', '"{input_token}"'), ('"{model}"', '"model"'))

    run = project.run("providers", "try", "acme")

    assert re.search(r'"cost": ?0.25.*\n.*\n.*\n.* model +tokens +tokens +0.25 +USD', run.stdout)
    assert "no record has a value in input_token. Did you mean input_tokens?" in run.stderr
    assert 'For that field, write "{model}"' in run.stderr
    assert [path.name for path in project.folder.iterdir()] == ["providers"]


@pytest.mark.duckdb_only
def test_new_writes_a_start_that_is_valid_with_every_line_uncommented(project):
    project.run("providers", "new", "acme")
    text = (project.folder / "providers/acme.toml").read_text()
    assert json.loads((project.folder / "providers/schema.json").read_text())["$defs"]
    describe(
        "acme",
        re.sub(r"^# (?=\[|\w+ = )", "", re.sub("(# paginator.*\n){2}", "", text), flags=re.M),
        "file",
    )

    for name, said in (("acme", "exists"), ("openai", "already"), ("My Vendor", "lower-case")):
        assert said in project.run("providers", "new", name, code=2).stderr
    project.write("providers/sync.toml", DESCRIPTION.replace("endpoints.events", "endpoints.runs"))
    assert "the table sync_runs is taken" in project.run("providers").stdout


@pytest.mark.duckdb_only
def test_settings_for_no_provider_are_named_unless_they_are_the_users_own(project, acme):
    project.write(".dlt/config.toml", "[sources.api]\nsize = 1\n[sources.sql_database]\nx = 1\n")
    said = project.run("sync").stderr
    assert ("[sources.api] is not read" in said, "sql_database" in said) == (True, False)

    project.set("usagehouse", other_sources='["api"]')
    assert "is not read" not in project.run("sync").stderr


@pytest.mark.duckdb_only
def test_it_is_a_plain_dlt_source(project, acme):
    acme.add(midnight(3), cost="0.1234567890123")
    destination = dlt.destinations.duckdb(str(project.database))
    pipeline = dlt.pipeline("mine", "dlt-work", destination=destination, dataset_name="usage")
    for _ in range(2):
        pipeline.run(described_source("providers/acme.toml"))
    pipeline.deactivate()

    assert project.query("SELECT id, cost FROM acme_events") == [("0", Decimal("0.1234567890123"))]


@pytest.mark.duckdb_only
def test_a_misspelt_field_is_named_and_a_misspelt_cost_fails_every_sync(project, synced):
    synced.describe(("{model}", "{modle}"))
    assert "has a value in modle. Did you mean model?" in project.run("sync").stderr
    assert "modle" not in project.run("sync").stderr

    synced.describe(("{cost}", "{costs}"))
    assert "was 250.00, and is now 0.00 USD" in project.run("sync", code=2).stderr
    assert "has no cost. Did you mean cost?" in project.run("sync", code=2).stderr

    synced.describe()
    project.sync()
    assert synced.total == Decimal("300.5")


@pytest.mark.duckdb_only
def test_records_that_are_not_finished_need_no_cost(project, acme):
    acme.describe(("lines =", 'pending = { state = "running" }\nlines ='))
    acme.add(ago(hours=1), state="running").pop("cost")
    project.sync()
    assert acme.total is None


@pytest.mark.duckdb_only
def test_a_key_that_only_some_records_have_fails_the_sync_and_the_proof(project, acme):
    for job in ("a", None, None):
        acme.add(midnight(3), job=job)
    acme.describe(('"id"', '"job"'))

    assert "2 records have no 'job'" in project.run("sync", code=2).stderr
    assert "rejected_records" in project.run("verify", code=1).output


@pytest.mark.duckdb_only
def test_a_renamed_file_does_not_load_its_history_again(project, synced):
    (project.folder / "providers/acme.toml").rename(project.folder / "providers/vendor.toml")
    project.unset("sources.acme", "api_key", "base_url", "start_date")
    project.set("sources.vendor", api_key="the-acme-key", base_url=synced.simulator.url)

    assert "usagehouse accounts remove acme/default" in project.run("sync", code=2).stderr
    assert totals(project) == {"acme": Decimal("300.5")}

    project.run("accounts", "remove", "acme/default", "--yes")
    project.sync()
    assert totals(project) == {"vendor": Decimal("300.5")}

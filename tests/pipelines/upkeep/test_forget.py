import json
import random
from collections import Counter
from decimal import Decimal
from urllib.parse import quote

import duckdb
import pytest

from tests.support.bills import charge, import_rows
from tests.support.crashes import each_cut, working_files
from tests.support.months import bill, booked
from tests.support.project import ago, midnight
from usagehouse.pipelines.simulator.common.wire import Reply
from usagehouse.pipelines.warehouse.backends.duckdb import rewriting

ANA, NAME = "ana.núñez@acme.example", "Ana Núñez-Vale"


def forget(project, subject=ANA):
    return project.json("forget", subject, "--yes")["pseudonym"]


def places_of(project, *texts):
    """The tables and views that have any of them, also as JSON spells them."""
    spellings = {form for text in texts for form in (text, json.dumps(text)[1:-1])}
    names = project.tables() if hasattr(project, "tables") else None
    names = names or [name for (name,) in project.query("SHOW TABLES")]
    return [
        name
        for name in names
        if any(
            form in cell
            for row in project.query(f"SELECT * FROM {name}")
            for cell in row
            if isinstance(cell, str)
            for form in spellings
        )
    ]


def costs(project, by="customer", model="customer_costs"):
    return dict(project.query(f"SELECT {by}, sum(reporting_cost) FROM {model} GROUP BY 1"))


def test_it_leaves_every_table_moves_no_total_and_does_not_come_back(project, case):
    soniox, other = case("soniox"), "mariana.núñez@acme.example"
    for subject in (ANA, ANA, f"job/{ANA}/7", other):
        soniox.add(ago(minutes=30), client_reference_id=subject)
    soniox.add(ago(minutes=20), client_reference_id=ANA, model="spoilt")

    def spoil(request, reply):
        body = json.loads(reply.encoded())
        for record in body["usage_logs"]:
            record["cost_usd"] = "n/a" if record["model"] == "spoilt" else record["cost_usd"]
        return Reply(body)

    soniox.tamper(spoil)
    rules = f"subject,customer\njob/*@acme.example/*,Job $2\n{ANA},Ana's team\n*@*.example,$2"
    project.write("customers.csv", rules)
    project.set("usagehouse", tags="owner", reconcile_after_hours="off")
    own = {"SubAccountId": ANA, "SubAccountName": NAME, "Tags": json.dumps({"owner": ANA})}
    theirs = {"SubAccountId": "team-7", "SubAccountName": "Team", "Tags": own["Tags"]}
    import_rows(project, [charge("2026-03-01", 9, **own)])
    rows = [charge("2026-03-01", 10, **own), charge("2026-03-02", 5, **theirs)]
    import_rows(project, rows, "--replace")
    project.sync()
    before = costs(project), costs(project, "meter", "daily_usage")
    assert before[0].keys() == {"Job 7", "Ana's team", "acme", None}

    shown = project.run("forget", ANA, typed="n\n", code=1)
    assert "3 rows of soniox_usage_logs, in client_reference_id" in shown.stdout
    assert "3 rows of imported_rows" in shown.stdout
    assert "1 row of rejected_records" in shown.stdout
    assert "Its cost stays with Ana's team." in shown.stdout
    assert "pass --yes" in project.run("forget", ANA, typed="", code=2).stderr
    done = project.run("forget", ANA, typed="y\n")
    assert "confirm a guess" in done.stderr
    pseudonym = forget(project)
    assert pseudonym in done.stdout

    def assert_forgotten():
        assert (costs(project), costs(project, "meter", "daily_usage")) == before
        assert costs(project, "subject", "daily_usage").keys() == {
            *(pseudonym, f"job/{pseudonym}/7", other, "team-7")
        }
        assert places_of(project, f'"{ANA}', f"/{ANA}", NAME) == []
        assert project.value("SELECT count(*) FROM customer_rules WHERE subject = ?", ANA) == 0

    assert_forgotten()
    assert project.sync("--since", midnight(2).date())[soniox.name]["rows_added"] == 0
    assert "already" in import_rows(project, rows).stdout.lower()
    assert_forgotten()
    import_rows(project, [rows[0] | {"SubAccountName": "Ana Married"}, rows[1]], "--replace")
    project.run("imports", "undo", 3)
    assert_forgotten()
    assert places_of(project, "Married") == []

    project.write("customers.csv", rules.replace("Job $2", "Task $2").replace(ANA, pseudonym))
    project.sync()
    assert costs(project)["Task 7"] == before[0]["Job 7"]
    assert costs(project)["Ana's team"] == before[0]["Ana's team"]


@pytest.mark.duckdb_only
def test_its_bytes_leave_the_file_and_all_else_stays(project, case):
    soniox = case("soniox")
    soniox.add(ago(days=1), client_reference_id=ANA)
    project.sync()
    project.execute(
        "CREATE SCHEMA w.mine; CREATE TABLE w.mine.notes (id INTEGER PRIMARY KEY, note TEXT); "
        "INSERT INTO w.mine.notes VALUES (1, 'kept'); CREATE MACRO twice(x) AS 2 * x; "
        "CREATE VIEW my_spend AS SELECT twice(sum(cost)) AS cost FROM daily_usage"
    )
    project.database.chmod(0o640)
    catalog = "SELECT table_name, column_name, comment FROM duckdb_columns() WHERE NOT internal"
    before = set(project.query(catalog)), project.query("FROM my_spend")
    assert ANA.encode() in project.database.read_bytes()

    forget(project)

    assert [p.name for p in project.folder.iterdir() if ANA[:8].encode() in p.read_bytes()] == []
    assert not working_files()
    assert set(project.query(catalog)) >= before[0]
    assert project.query("FROM my_spend") == before[1]
    assert project.query("FROM w.mine.notes") == [(1, "kept")]
    assert project.database.stat().st_mode & 0o777 == 0o640
    with duckdb.connect(project.database, read_only=True) as file:
        assert "v1.2.0" in str(file.sql("SELECT tags FROM duckdb_databases()").fetchall())


@pytest.mark.duckdb_only
def test_the_new_file_is_private_while_it_is_filled(project, case, monkeypatch):
    case("soniox").add(ago(days=1), client_reference_id=ANA)
    project.sync()
    project.database.chmod(0o600)
    modes = set()

    def contents(*arguments, count=rewriting._contents):
        modes.update(file.stat().st_mode & 0o777 for file in project.folder.glob("*.new"))
        return count(*arguments)

    monkeypatch.setattr(rewriting, "_contents", contents)
    forget(project)

    assert modes == {0o600}


def test_a_voice_loses_its_name_in_the_list_of_voices_too(project, case):
    supertone = case("supertone")
    supertone.api.seed(5, scale=0.2)
    project.sync()
    query = "SELECT subject, subject_name FROM daily_usage WHERE subject_name IS NOT NULL"
    voice, name = min(project.query(query))
    project.write("customers.csv", f"subject_name,customer\n{name[:3]}*,Studio")
    project.sync()
    used = "SELECT customer, sum(quantity) FROM daily_usage GROUP BY 1"
    before = set(project.query(used))

    forget(project, voice)
    project.sync("--since", midnight(9).date())

    assert places_of(project, voice, name) == []
    assert set(project.query(used)) == before
    project.run("verify")


def test_a_customer_named_after_it_keeps_its_books_and_its_share(project):
    project.write("customers.csv", "subject,customer\nuser/*,$1")
    project.write("allocations.csv", f"split_by,customer,share\nshares,{ANA},3\nshares,Zed,1")
    bill(project, f"day,subject,cost\n2026-03-05,user/{ANA},30\n2026-03-05,,40")
    project.run("close", "2026-03")
    before = booked(project, "customer")

    pseudonym = forget(project)
    project.sync()

    assert places_of(project, ANA) == []
    assert costs(project) == {pseudonym: 60, "Zed": 10}
    renamed = {(*key[:2], key[2].replace(ANA, pseudonym)): cost for key, cost in before.items()}
    assert booked(project, "customer") == renamed
    [statement] = project.json("statement", pseudonym, "--month", "2026-03")["statements"]
    assert statement["total"] == 60
    project.run("alerts")


@pytest.mark.parametrize(("rule", "customer"), [("$1", "jo.o'neil"), ("User $1", "User jo.o'neil")])
def test_a_customer_named_after_a_part_of_it_is_pointed_out_and_can_follow(project, rule, customer):
    address, today = "jo.o'neil@x.example", midnight(0).date()
    project.write("customers.csv", f"subject,customer\n*@x.example,{rule}")
    project.write("allocations.csv", f"split_by,customer,share\nshares,{customer},1")
    budgets = f'[usagehouse.budgets]\n"customer/*" = 1\n"customer/{customer}" = 9000'
    project.write(".dlt/config.toml", budgets)
    rows = f"{today},{address},5,\n{today},,2,mailto:{address}\n{today},,1,?u={quote(address)}"
    bill(project, f"day,subject,cost,note\n{rows}", kept=["note"])
    assert "subject first" in project.run("forget", customer, "--yes", code=2).stderr

    assert f"names the customer {customer} after" in project.run("forget", address, "-y").stderr
    pseudonym = forget(project, customer)
    project.sync()

    assert (costs(project), places_of(project, "neil")) == ({pseudonym: 8}, [])
    project.run("alerts")


def test_a_name_that_is_new_or_also_a_subject_does_not_come_back(project, case):
    supertone = case("supertone")
    supertone.add(ago(minutes=70), voice_id="voice-of-kim")

    def named(name):
        def rename(request, reply):
            def with_name(found):
                return found | {"voice_name": name} if "minutes_used" in found else found

            return Reply(json.loads(reply.encoded(), object_hook=with_name))

        supertone.tamper(rename)
        project.sync()

    named("Kim Park")
    assert "supertone_usage" in places_of(project, "Kim Park")
    bill(project, "day,subject,subject_name,cost\n2026-03-05,kim@home.example,Kim Park,1")
    forget(project, "voice-of-kim")
    forget(project, "Kim Park")
    named("Kim Lee")
    bill(project, "day,subject,subject_name,cost\n2026-04-05,kim@home.example,Kim Park,1")

    assert places_of(project, "Kim") == []


def test_traces_are_named_and_other_people_are_not_taken_for_them(project, case):
    extra = {"uid": 10482913, "perms": {"bob@x.example": "admin"}}
    soniox = case("soniox")
    soniox.add(ago(days=1), client_reference_id="10482913", **extra)
    for subject in ("bob@x.example", "jimbob@x.example"):
        soniox.add(ago(days=1), client_reference_id=subject)
    project.sync()
    rows = "2026-03-05,u_4711,Li Wei,1,by Li Wei <u_4711>.\n2026-03-05,u_5,,1,for U_4711"
    bill(project, f"day,subject,subject_name,cost,note\n{rows}", kept=["note"])

    def left(subject):
        return project.json("forget", subject, "--yes")["left"]

    assert left("10482913") == {"soniox_usage_logs.uid": 1}
    assert [(place.partition("__")[0], n) for place, n in left("bob@x.example").items()] == [
        ("soniox_usage_logs.perms", 0)
    ]
    assert left("u_4711") == {"imported_rows.note": 1}


@pytest.mark.quick
def test_a_short_id_changes_only_its_own_rows(project):
    text = "day,subject,subject_name,cost\n2026-03-05,42,Bo,7\n2026-03-05,421,Bo,42"
    bill(project, text)

    pseudonym = forget(project, "42")
    bill(project, text.replace("03-05", "04-05"))

    query = "SELECT subject, subject_name, cost, count(*) FROM imported_rows GROUP BY ALL"
    assert set(project.query(query)) == {(pseudonym, pseudonym, "7", 2), ("421", "Bo", "42", 2)}


def test_what_cannot_be_forgotten_is_refused_and_what_is_left_is_named(project, case):
    case("iqra").add(ago(days=1), businessId=77)
    project.sync()
    rows = f"2026-03-05,large,large,1\n2026-03-05,{ANA},small,1\n2026-03-05,{ANA.upper()},small,1"
    bill(project, f"day,subject,product,cost\n{rows}".replace("Ú", "ú").replace("Ñ", "ñ"))
    refusals = {"77": "as a number", "large": "product", "default": "account", "ana": "no such"}
    for subject, cause in {**refusals, " ": "Name the subject"}.items():
        assert cause in project.run("forget", subject, "--yes", code=2).stderr

    left = project.json("forget", ANA, "--yes")["left"]
    assert left["imported_rows.ledger_subject"] == 1


@pytest.mark.slow
def test_cut_short_at_any_write_it_doubles_nothing_and_is_finished_by_a_repeat(project, case):
    supertone = case("supertone")
    supertone.api.seed(3, scale=0.1)
    project.set("usagehouse", reconcile_after_hours="off")
    project.sync()
    voices = sorted(project.query("SELECT DISTINCT subject FROM daily_usage"))
    project.write("customers.csv", f"subject,customer\n{voices[0][0]},One\n*,Rest")
    project.sync()
    used = "SELECT customer, sum(quantity) FROM daily_usage GROUP BY 1"
    before = set(project.query(used))

    for _ in each_cut(project, "forget", voices[0][0], "--yes", stride=3):
        run = project.run("sync", "--since", midnight(4).date(), code=None)
        assert (
            "was cut short" in run.stderr if run.exit_code else set(project.query(used)) == before
        )

    assert set(project.query(used)) == before
    assert places_of(project, voices[0][0]) == []


@pytest.mark.slow
def test_any_sequence_keeps_each_customers_cost_and_no_forgotten_subject(project, case):
    rng, soniox = random.Random(27), case("soniox")
    people = {f"{name}@{firm}.example": firm for name in ("al", "sal") for firm in ("ab", "cd")}
    people |= {"user-00017": "ab", "user-000171": "cd"}
    rules = "subject,customer\nuser-00017,{0}ab\nuser-*,{0}cd\n*@*.example,{0}$2"
    expected, seen, gone, prefix = Counter(), set(), set(), ""
    project.set("usagehouse", reconcile_after_hours="off")
    project.write("customers.csv", rules.format(prefix))
    project.sync()
    for n in range(24):
        who = rng.choice(sorted(people))
        match action := rng.choice(["api", "file", "file", "forget", "rules", "again"]):
            case "api":
                record = soniox.add(ago(minutes=9), client_reference_id=who)
                expected[people[who]] += Decimal(record["cost_usd"])
                project.sync()
            case "file":
                bill(project, f"day,subject,cost\n2026-03-{n + 1:02},{who},{n + 1}")
                expected[people[who]] += n + 1
            case "forget" if seen:
                gone.add(who := rng.choice(sorted(seen)))
                forget(project, who)
            case "rules":
                project.write("customers.csv", rules.format(prefix := f"v{n} "))
                project.sync()
            case "again":
                project.sync("--since", midnight(1).date())
        seen |= {who} if action in ("api", "file") else set()
        assert costs(project) == {prefix + firm: cost for firm, cost in expected.items()}
        subjects = costs(project, "subject", "daily_usage").keys()
        assert (len(subjects), subjects & people.keys()) == (len(seen), seen - gone)
    assert len(gone) > 1

"""Deliveries: nothing doubles and nothing is lost."""

import gzip
import hashlib
import resource
import shlex
import tempfile
from contextlib import nullcontext
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal
from pathlib import Path

import duckdb
import pytest

import usagehouse
from tests.support.bills import LLM, as_csv, charge, import_rows, totals
from tests.support.crashes import each_cut, kill
from tests.support.ledger import assert_roll_ups_match
from tests.support.project import ago, midnight
from usagehouse.pipelines.imports import run
from usagehouse.pipelines.warehouse import Warehouse, spool
from usagehouse.pipelines.warehouse.backends.duckdb import Backend
from usagehouse.sources.files import delimited

MARCH = [
    charge("2026-03-01", "1.0000000001", SubAccountId="red", Tags='{"a": "b,c"}'),
    charge("2026-03-02", "2"),
    charge("2026-03-02", "2"),
    charge("2026-03-03", "0"),
    charge("2026-03-31", "-0.5"),
]
MARCH_TOTAL = Decimal("4.5000000001")
APRIL = [charge("2026-04-01", "10")]
CONSOLE = [
    {"day": "2026-03-01", "model": "small", "amount": "0.70", "Seen By": "ops"},
    {"day": "2026-03-05", "model": "large", "amount": "1,200.02", "Seen By": ""},
]


@pytest.mark.quick
def test_a_focus_bill_is_imported_once_and_can_be_restated_and_undone(project):
    other = [charge("2026-03-09", "3", ProviderName="O'Cloud %s", BillingCurrency="EUR")]
    import_rows(project, MARCH + APRIL + other)

    assert totals(project) == {"aws": MARCH_TOTAL + 10, "o'cloud %s": 3}
    assert project.value("SELECT count(*) FROM usage_records") == 7
    assert project.query("SELECT tags FROM imported_rows WHERE sub_account_id = 'red'") == [
        ('{"a": "b,c"}',)
    ]

    again = as_csv([*other, *APRIL, *MARCH[::-1]], ";").encode("utf-16")
    repeated = project.json("import", project.write("copy.gz", gzip.compress(again)))
    assert (repeated["status"], repeated["same_as"]) == ("unchanged", [1])

    restated = [charge("2026-03-20", "7")]
    refusal = import_rows(project, restated, code=2).stderr
    assert all(word in refusal for word in ("aws/111", "--replace", "--add"))
    assert totals(project)["aws"] == MARCH_TOTAL + 10

    import_rows(project, restated, "--replace")
    assert totals(project) == {"aws": 17, "o'cloud %s": 3}
    import_rows(project, [charge("2026-03-21", "0.25")], "--add")
    assert totals(project)["aws"] == Decimal("17.25")
    listed = project.json("imports")["imports"]
    assert [(i["state"], i["current_rows"]) for i in listed] == [
        ("partly replaced", 2),
        ("current", 1),
        ("current", 1),
    ]

    project.run("imports", "undo", 2)
    assert totals(project)["aws"] == MARCH_TOTAL + Decimal("10.25")
    assert project.json("report", "--month", "2026-04")["total"] == 10
    assert_roll_ups_match(project)


def test_a_mapped_table_keeps_its_dates_in_every_zone_and_can_be_priced(project):
    project.set("usagehouse", timezone="America/Los_Angeles")
    parts = (
        project.write("a.csv", as_csv(CONSOLE[:1])),
        project.write("b", as_csv(CONSOLE[1:], "\t")),
    )
    project.run("import", *parts, *LLM)
    used = [{"day": "2026-03-01", "Tokens": "2000000"}]
    mapping = "--map", "period_start=day", "--map", "quantity=Tokens"
    import_rows(project, used, "--provider", "lab", *mapping)
    project.write(
        "rates.csv", "provider,meter,price,per,unit,currency\nlab,tokens,3,1000000,units,USD\n"
    )
    project.sync()

    assert project.query("SELECT provider, usage_date, cost FROM daily_usage ORDER BY 1, 2") == [
        ("lab", date(2026, 3, 1), 6),
        ("llm", date(2026, 3, 1), Decimal("0.70")),
        ("llm", date(2026, 3, 5), Decimal("1200.02")),
    ]
    assert project.query("SELECT seen_by FROM imported_rows WHERE model = 'small'") == [("ops",)]


def test_large_sums_add_up_and_users_views_survive(project):
    project.set("usagehouse", reporting_currency="KRW")
    import_rows(project, [charge("2026-02-01", "0.5", BillingCurrency="KRW")])
    if project.has_views:
        project.execute("CREATE VIEW mine AS SELECT sum(cost)::text AS cost FROM daily_usage")
    large = {"KRW": "45000000000.25", "IDR": "900000000000000", "VND": "1000000000"}
    rows = [charge("2026-03-01", cost, BillingCurrency=code) for code, cost in large.items()]

    assert "no rate for VND" in import_rows(project, rows * 3).stderr

    expected = {"KRW": Decimal("135000000001.25"), "IDR": 27 * 10**14, "VND": 3 * 10**9}
    assert totals(project, "currency") == expected
    assert project.json("report", "--month", "2026-03")["unconverted"] == {"VND": 3 * 10**9}
    if project.has_views:
        assert Decimal(project.value("SELECT cost FROM mine")) == sum(expected.values())
    project.run("export", "--format", "focus", "--out", "all.csv")
    assert "900000000000000.0," in (project.folder / "all.csv").read_text()
    project.run("export", "--format", "parquet", "--out", "out")

    project.set("usagehouse", reporting_currency="USD")
    project.set("usagehouse.units_per_usd", VND=25000)
    project.sync()
    assert (
        project.value("SELECT sum(reporting_cost) FROM daily_usage WHERE currency = 'VND'")
        == 120_000
    )


@pytest.mark.quick
def test_spend_that_an_api_loads_counts_once_in_either_order(project, case):
    soniox = case("soniox")
    soniox.add(ago(days=3), cost_usd="5")
    days = {midnight(3).date(): "5", midnight(90).date(): "2"}
    rows = [{"day": day, "model": "m", "amount": cost} for day, cost in days.items()]
    options = "--provider", "soniox", *LLM[2:]

    import_rows(project, rows, *options)
    assert totals(project) == {"soniox": 7}
    project.sync()
    assert totals(project) == {"soniox": 7}

    project.run("imports", "undo", 1)
    assert totals(project) == {"soniox": 5}
    assert "stored and not counted" in import_rows(project, rows, *options).stderr
    assert totals(project) == {"soniox": 7}
    assert_roll_ups_match(project)


@pytest.mark.duckdb_only
@pytest.mark.quick
def test_the_days_on_both_sides_of_what_an_api_loaded_count(project, case):
    soniox = case("soniox")
    for days in (9, 8):
        soniox.add(midnight(days) + timedelta(hours=12), cost_usd="1000")
    project.sync("--since", midnight(9).date(), "--until", midnight(7).date())
    costs = {10: 1, 9: 20, 8: 40, 7: 300}
    rows = [{"day": midnight(n).date(), "model": "m", "amount": costs[n]} for n in costs]

    import_rows(project, rows, "--provider", "soniox", *LLM[2:])

    assert totals(project) == {"soniox": 2301}


@pytest.mark.slow
def test_an_import_that_is_cut_short_is_all_or_nothing(project):
    import_rows(project, MARCH)
    command = (
        "import",
        project.write("new.csv", as_csv([charge("2026-03-20", "7")] * 2)),
        "--replace",
    )

    for _ in each_cut(project, *command, stride=2):
        report = project.json("report", "--month", "2026-03", code=None)
        assert report["ledger_behind"] or report["total"] in (MARCH_TOTAL, 14)

    assert totals(project) == {"aws": 14}
    project.run("imports", "undo", 2)
    assert totals(project) == {"aws": MARCH_TOTAL}


@pytest.mark.slow
@pytest.mark.duckdb_only
def test_an_import_that_is_killed_is_all_or_nothing(project):
    import_rows(project, APRIL)
    path = project.write("large.csv", as_csv(MARCH * 20_000))

    for after in (0, 0.6, 1.2):
        assert kill(project, after, "import", path, once="/*.parquet") or after
        assert totals(project)["aws"] in (10, 10 + 20_000 * MARCH_TOTAL)

    project.run("import", path)
    assert totals(project) == {"aws": 10 + 20_000 * MARCH_TOTAL}
    assert project.value("SELECT count(*) FROM imported_rows") == 100_001


@pytest.mark.duckdb_only
def test_a_full_folder_of_working_files_is_named(project):
    def fill_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (2_000, 2_000))

    path = project.write("bill.csv", as_csv(MARCH * 200))
    with project.spawn("import", path, preexec_fn=fill_disk) as process:
        _, errors = process.communicate(timeout=60)

    assert process.returncode == 1
    assert f"working files in {tempfile.gettempdir()}: File too large" in errors
    assert "Traceback" not in errors
    assert not project.database.exists()


@pytest.mark.duckdb_only
def test_an_import_gives_way_to_one_that_finished_elsewhere_meanwhile(project, monkeypatch):
    stage = run.staging

    def overtaken(*arguments):
        monkeypatch.setattr(run, "staging", stage)
        import_rows(project, APRIL, name="april.csv")
        return stage(*arguments)

    monkeypatch.setattr(run, "staging", overtaken)
    # As on two machines, which do not see each other's lock.
    monkeypatch.setattr(Warehouse, "exclusive", lambda *_: nullcontext(Path(tempfile.mkdtemp())))

    assert "try again" in import_rows(project, MARCH, code=75).stderr
    assert totals(project) == {"aws": 10}
    import_rows(project, MARCH)
    assert totals(project) == {"aws": MARCH_TOTAL + 10}


@pytest.mark.duckdb_only
def test_a_bad_part_or_a_dry_run_changes_nothing(project):
    good = project.write("good.csv", as_csv(MARCH))
    bad = project.write("bad.csv", as_csv([*APRIL, charge("2026-04-02", "ten")]))

    assert "bad.csv, line 3" in project.run("import", good, bad, code=2).stderr
    assert project.json("import", good, "--dry-run")["spend"][0]["cost"] == MARCH_TOTAL
    assert not project.database.exists()


@pytest.mark.duckdb_only
def test_the_suggested_map_works(project):
    rows = [
        {"usage_date_utc": "2026-03-01", "model": "m", "Workspace name": "w", "cost_usd": "1.5"}
    ]
    advice = import_rows(project, rows, "--provider", "llm", code=2).stderr
    assert "usage_date_utc, model, Workspace name, cost_usd" in advice

    import_rows(project, rows, *shlex.split(advice.partition("Try: ")[2]))

    assert project.query("SELECT product, subject, cost, currency FROM usage_records") == [
        ("m", "w", Decimal("1.5"), "USD")
    ]


@pytest.mark.duckdb_only
@pytest.mark.parametrize("name", ["focus.csv", "focus.parquet"])
def test_our_own_export_imports_with_the_same_totals(project, core_cases, name):
    project.set("usagehouse", timezone="Asia/Seoul")
    for each in core_cases:
        each.api.seed(6, scale=0.1)
    core_cases[0].add(ago(days=1), client_reference_id="=1+1")
    project.sync()
    query = (
        "SELECT provider, account, usage_date, subject, sum(cost), count(*) FROM usage_records "
        "WHERE cost IS NOT NULL GROUP BY ALL ORDER BY ALL"
    )
    before = project.query(query)
    project.run("export", "--format", "focus", "--out", name)

    project.run("import", name)
    assert project.query(query) == before

    project.database = project.folder / "other.duckdb"
    result = usagehouse.import_files(name, database=project.database)
    assert result.rows == sum(row[-1] for row in before)
    assert project.query(query) == before


@pytest.mark.duckdb_only
@pytest.mark.quick
def test_the_stored_hash_of_a_row_never_changes(project):
    """Another would make every file that was imported before look new."""
    import_rows(project, MARCH[:1])
    import_rows(project, CONSOLE[:1], *LLM)

    def expected(seconds, names, cost, detail):
        start = int(datetime(2026, 3, 1, tzinfo=UTC).timestamp())
        times = ((at * 10**6).to_bytes(8, "little") for at in (start, start + seconds, start))
        amount = int(Decimal(cost) * 10**18).to_bytes(16, "little")
        cells = *times, *names.split(b","), b"units", b"USD", amount, b"", detail
        return (int.from_bytes(hashlib.md5(b"\x1f".join(cells)).digest()[8:], "little") >> 1,)

    assert project.query("SELECT row_hash FROM imported_rows ORDER BY provider") == [
        expected(3_600, b"Bedrock,red,Usage", "1.0000000001", b"111"),
        expected(86_400, b"small,,spend", "0.7", b"ops"),
    ]


@pytest.mark.duckdb_only
def test_a_column_that_was_mapped_wrongly_can_be_mapped_anew(project):
    import_rows(project, CONSOLE, *LLM)
    corrected = [word.replace("product=", "subject=") for word in LLM]

    import_rows(project, CONSOLE, *corrected, "--replace")

    assert project.query("SELECT count(product), count(subject) FROM usage_records") == [
        (0, len(CONSOLE))
    ]


@pytest.mark.duckdb_only
@pytest.mark.parametrize("streams", [True, False])
def test_rows_arrive_in_several_loads_and_a_lost_one_imports_nothing(project, monkeypatch, streams):
    monkeypatch.setattr(Backend.loader, "streams_parquet", streams)
    monkeypatch.setattr(Backend.loader, "rows_per_load", 1)
    files = [project.write(f"{n}.csv", as_csv(rows)) for n, rows in enumerate((MARCH, APRIL))]
    with monkeypatch.context() as broken:
        broken.setattr("dlt.Pipeline.run", lambda *_, **__: None)
        assert "have 6 rows, and 0 arrived" in project.run("import", *files, code=1).stderr

    project.run("import", *files)

    assert totals(project) == {"aws": MARCH_TOTAL + 10}


@pytest.mark.duckdb_only
def test_large_and_small_loads_keep_a_column_that_starts_late(project, monkeypatch):
    monkeypatch.setattr(delimited, "HEAD_BYTES", 64)
    monkeypatch.setattr(delimited, "BLOCK_BYTES", 200)
    monkeypatch.setattr(spool, "_BATCHES_PER_FILE", 3)
    monkeypatch.setattr(Backend.loader, "rows_per_load", 25)
    lines = [f"2026-03-01,{n},{'late' * (n == 50)}" for n in range(80)]
    file = project.write("bill.csv", "\n".join(["day,usd,", *lines, ""]))

    project.run("import", file, "--provider=llm", "--map=period_start=day", "--map=cost=usd")

    assert project.query(
        "SELECT import_line, ledger_cost, column_3 FROM imported_rows ORDER BY 1"
    ) == [(n + 2, n, "late" if n == 50 else None) for n in range(80)]


@pytest.mark.duckdb_only
@pytest.mark.parametrize("storage", [None, "v1.0.0", "latest"])
def test_a_full_row_group_keeps_its_texts_in_a_file_of_any_age(project, storage):
    if storage:
        duckdb.connect(project.database, config={"storage_compatibility_version": storage}).close()
    notes = [
        None if n % 7 == 0 else f"{n}한" * (1 if n % 50_000 else 9_000) for n in range(125_000)
    ]
    lines = (f"2026-03-01,1,{note or ''}\n" for note in notes)
    file = project.write("bill.csv", "day,usd,note\n" + "".join(lines))

    project.run("import", file, "--provider=llm", "--map=period_start=day", "--map=cost=usd")

    found = project.query("SELECT note FROM imported_rows ORDER BY import_line")
    assert [note for (note,) in found] == notes
    assert totals(project) == {"llm": 125_000}


def test_imported_accounts_can_be_renamed_removed_and_copied(project):
    import_rows(project, [*MARCH, charge("2026-03-01", "8", BillingAccountId="222")])
    project.run("accounts", "rename", "aws/111", "prod")
    assert totals(project, "account") == {"prod": MARCH_TOTAL, "222": 8}

    project.run("accounts", "remove", "aws/222", "--yes")
    project.run("copy", "--to", "duckdb", "--to-database", "backup.duckdb")

    backup = "--destination", "duckdb", "--database", "backup.duckdb"
    assert project.json("report", "--month", "2026-03", *backup)["total"] == MARCH_TOTAL
    assert import_rows(project, MARCH, *backup).stdout.startswith("Nothing to do")

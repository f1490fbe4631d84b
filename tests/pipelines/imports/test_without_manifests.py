"""Watched files that only their names and their rows tell apart."""

from unittest import mock

import pytest

from tests.support.bills import charge
from tests.support.cloud_exports import (
    APRIL,
    aws_legacy,
    aws_versioned,
    azure,
    daily,
    focus_row,
    table,
    without_manifests,
)
from usagehouse.pipelines.imports import loading

either_order = pytest.mark.parametrize("step", [1, -1], ids=["in order", "reversed"])


@pytest.mark.parametrize(("pattern", "parts"), [("cur-{}.csv", 3), ("cur-{:03}.csv.zip", 12)])
@pytest.mark.parametrize("first_sync", [1, 12], ids=["one first", "together"])
def test_numbered_parts_all_count(watched, pattern, parts, first_sync):
    watched.set(watched.REPLACE)
    files = [{pattern.format(n): daily(10, product=f"p{n}")} for n in range(1, parts + 1)]

    watched.sync(*files[:first_sync])
    watched.sync(*files[first_sync:])

    assert watched.total == 100 * parts


@either_order
@pytest.mark.quick
def test_a_number_counts_versions_where_the_rows_repeat(watched, step):
    for number, days in [(1, 10), (2, 20), (3, 30)][::step]:
        watched.sync({f"bill-{number}.csv": daily(days)})
    assert watched.total == 300


@pytest.mark.parametrize("export", [aws_versioned, aws_legacy, azure])
def test_runs_in_folders_of_their_own_count_once_in_any_order(watched, export):
    watched.set(watched.REPLACE)
    for n, (month, order) in enumerate([("2026-01", (30, 2, 15)), ("2026-03", (2, 30, 15))], 1):
        for days in order:
            parts = (daily(days, 5, month=month, product=product) for product in "ab")
            watched.sync(without_manifests(export(days, *parts, month=month)))
        assert watched.total == 300 * n


@either_order
@pytest.mark.parametrize(
    "names",
    [
        ("usage.csv", "usage (1).csv"),
        ("usage_v9.csv", "usage_v10.csv"),
        ("march.csv", "march-final.csv"),
        ("2026-04-01/usage.csv", "2026-04-12/usage.csv"),
        ("usage-1775000000.csv", "usage-1776000000.csv"),
    ],
    ids=lambda names: names[1],
)
def test_a_name_says_which_of_two_restatements_is_newer(watched, names, step):
    watched.set(watched.TABLE, watched.REPLACE)
    for name, cost in list(zip(names, (10, 9), strict=True))[::step]:
        watched.sync({name: table(31, cost)})
    assert watched.total == 279


@pytest.mark.quick
def test_what_stays_in_doubt_is_refused_until_a_setting_settles_it(watched):
    watched.set(watched.TABLE)
    watched.sync({"b.csv": table(31)})

    assert 'Set overlap = "replace"' in watched.sync({"c.csv": table(31, 9)}, code=2)
    watched.set(watched.TABLE, watched.REPLACE)
    assert 'Set newest = "name"' in watched.sync(code=2)
    assert watched.total == 310

    watched.set(watched.TABLE, watched.REPLACE, 'newest = "name"')
    assert "310 before, 279 after" in watched.sync()
    watched.sync({"a.csv": table(31, 8)})
    assert watched.total == 279


def test_a_shorter_export_does_not_replace_a_longer_one_unless_the_user_says_so(watched):
    watched.set(watched.REPLACE)
    watched.sync({"2026-03-21T0600/bill.csv": daily(20)})

    assert "complete = true" in watched.sync({"2026-03-22T0600/bill.csv": daily(5, 11)}, code=2)
    assert watched.total == 200

    watched.set("complete = true")
    watched.sync()
    assert watched.total == 55


@pytest.mark.parametrize("lacking", [{"subject": "other"}, {"product": "S3"}])
def test_a_later_export_with_a_filter_does_not_replace_the_whole(watched, lacking):
    watched.set(watched.REPLACE)
    watched.sync({"bill-2026-03-21.csv": daily(20) + daily(20, **lacking)})
    assert "covers less" in watched.sync({"bill-2026-03-22.csv": daily(21)}, code=2)
    assert watched.total == 400


@either_order
@pytest.mark.parametrize("names", [("march.csv", "april.csv"), ("2026-03.csv", "2026-04.csv")])
def test_a_stray_row_does_not_make_april_restate_march(watched, names, step):
    watched.set(watched.TABLE, watched.REPLACE)
    tables = table(31), table(10, 1, first=10) + table(30, month=APRIL)
    first, second = [{name: rows} for name, rows in zip(names, tables, strict=True)][::step]
    watched.sync(first)
    before = watched.total

    assert 'overlap = "add"' in watched.sync(second, code=2)
    assert watched.total == before

    watched.set(watched.TABLE, 'overlap = "add"')
    watched.sync()
    assert watched.total == 611


def test_a_file_that_is_overwritten_with_april_and_a_stray_row_leaves_march(watched):
    watched.set(watched.TABLE)
    watched.sync({"usage.csv": table(31)})
    watched.sync({"usage.csv": table(10, 1, first=10) + table(30, month=APRIL)}, code=2)
    assert watched.total == 310
    watched.sync({"usage.csv": table(30, month=APRIL)})
    assert watched.total == 610


@pytest.mark.parametrize("overlap", ["", 'overlap = "replace"'])
def test_two_sources_for_two_subscriptions_both_count(watched, overlap):
    sources = (
        f'[sources.files.{name}]\npath = "{name}"\naccount = "{name}"\n{overlap}\n' for name in "ab"
    )
    watched.project.write(".dlt/config.toml", "".join(sources))
    for days in (9, 10):
        watched.land({"bill.csv": daily(days, subject="a")}, "a")
        watched.land({"bill.csv": daily(days, 900, subject="b")}, "b")
        watched.sync()
    assert watched.total == 9100


def test_two_sources_for_one_bill_count_it_once(watched):
    watched.set('[sources.files.copy]\npath = "copy"')
    watched.land({"bill.csv": daily(10)}, "copy")
    watched.sync({"bill.csv": daily(10)})
    assert watched.total == 100


@either_order
def test_corrections_count_beside_their_month(watched, step):
    watched.set(watched.REPLACE)
    files = {"bill.csv": daily(30, 300)}, {"bill (1).csv": [focus_row("2026-03-09", -7)]}
    for each in files[::step]:
        watched.sync(each)
    assert watched.total == 8993


@pytest.mark.parametrize("renamed", ["Acme Software Inc", "Acme A/S", "Total"])
def test_a_marketplace_seller_may_be_renamed(watched, renamed):
    def bill(seller):
        rows = [charge("2026-03-01", 100), charge("2026-03-02", 500, ProviderName=seller)]
        return [
            {"ServiceProviderName": row.pop("ProviderName"), "InvoiceIssuerName": "AWS", **row}
            for row in rows
        ]

    watched.sync({"bill.csv": bill("Acme")})
    watched.sync({"bill.csv": bill(renamed)})
    assert watched.total == 600

    watched.land({"by hand.csv": bill("ACME Holdings")}, ".")
    watched.project.run("import", "by hand.csv", "--replace")
    assert watched.total == 600


def test_rows_that_fall_off_the_end_are_gone_and_those_off_the_start_are_history(watched):
    watched.set(watched.TABLE)
    rows = [table(day, cost, first=day)[0] for day, cost in enumerate((10, 20, 500), 1)]
    watched.sync({"usage.csv": rows})
    assert "530 before, 30 after" in watched.sync({"usage.csv": rows[:2]})
    assert watched.total == 30

    said = watched.sync({"usage.csv": [rows[1], *table(4, 1, first=3)]})
    assert watched.total == 32
    assert "for 2026-03-01, so those rows of import 2 stay. With complete = true" in said

    watched.set(watched.TABLE, "complete = true")
    watched.sync({"usage.csv": table(5, 1, first=3)})
    assert watched.total == 3


@pytest.mark.slow
def test_rolling_windows_add_up_to_each_day_once_in_any_order(watched):
    watched.set(watched.TABLE, watched.REPLACE)
    for month, order in enumerate([(7, 10, 13), (13, 7, 10), (10, 13, 7)], 1):
        for last in order:
            rows = table(last - 1, first=last - 6, month=f"2026-{month:02}")
            unfinished = table(last, 4, first=last, month=f"2026-{month:02}")
            watched.sync({f"last-week-2026-{month:02}-{last:02}.csv": rows + unfinished})
        assert watched.total == 124 * month


def test_a_file_for_each_day_is_an_import_of_its_own_and_all_take_one_load(watched):
    watched.set(watched.TABLE)
    with mock.patch.object(loading, "append_files", wraps=loading.append_files) as load:
        watched.sync({f"usage-2026-03-{day:02}.csv": table(day, first=day) for day in range(1, 21)})
    assert load.call_count == 1

    watched.sync({"usage-2026-03-07.csv": table(7, 1, first=7)})
    assert watched.total == 191
    assert len(watched.project.json("imports")["imports"]) == 21


def test_a_browser_uses_a_deleted_downloads_name_again(watched):
    watched.set(watched.TABLE, watched.REPLACE)
    watched.sync({"usage (1).csv": table(20)})
    watched.sync({"usage.csv": table(31, 9)})
    assert watched.total == 279

    watched.sync({"usage (2).csv": table(31, 8)})
    for name in ("usage.csv", "usage (1).csv", "usage (2).csv"):
        (watched.project.folder / "exports" / name).unlink()
    assert 'newest = "name" or "modified"' in watched.sync({"usage.csv": table(31, 7)}, code=2)
    assert watched.total == 248


@pytest.mark.parametrize("name", ["usage.csv", "usage-2026-03-{}.csv"])
def test_a_window_that_begins_within_a_day_does_not_shrink_that_day(watched, name):
    watched.set(watched.TABLE)
    watched.sync({name.format(10): table(10)})
    for last in (11, 12, 13):
        first = last - 9
        watched.sync(
            {name.format(last): table(first, 4, first=first) + table(last, first=first + 1)}
        )
        assert watched.total == 10 * last


def test_what_is_no_bill_is_named_once(watched):
    others = {"notes.pdf": b"%PDF", ".bill.csv.part": b"x", "package.json": b'{"name": "x"}'}
    said = watched.sync({"bill.csv": daily(1), "copy of bill.csv": daily(1)}, others)

    assert watched.total == 10
    assert all(f"Passed over exports/{name}: " in said for name in (*others, "copy of bill.csv"))
    assert "Passed over" not in watched.sync()

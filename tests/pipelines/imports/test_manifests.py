"""Watched exports with manifests: the newest whole run counts."""

import gzip
import json
from datetime import timedelta

import pytest

from tests.support.bills import as_csv
from tests.support.cloud_exports import (
    APRIL,
    MARCH,
    aws_legacy,
    aws_overwriting,
    aws_row,
    aws_versioned,
    azure,
    azure_row,
    daily,
    focus_row,
    without_manifests,
)
from usagehouse.pipelines.imports.watched import overwriting


def azure_days(last, cost=10, **options):
    return daily(last, cost, row=azure_row, **options)


@pytest.mark.parametrize("is_older_form", [False, True])
@pytest.mark.quick
def test_of_runs_that_are_copied_down_together_the_newest_counts(watched, is_older_form):
    said = watched.sync(
        *(azure(n, azure_days(n), is_older_form=is_older_form) for n in (2, 15, 30))
    )

    assert watched.total == 300
    assert said.count("Passed over") == 2
    assert "Passed over" not in watched.sync()


def test_a_run_that_arrives_after_a_later_one_changes_nothing(watched):
    watched.sync(later := azure(31, daily(31)))
    assert "names a newer run" in watched.sync(azure(2, daily(2)))
    assert watched.total == 310

    for name in later:
        (watched.project.folder / "exports" / name).unlink()
    assert "restated by" in watched.sync(azure(3, daily(3, 11)))
    assert watched.total == 310


@pytest.mark.parametrize("left_over", ["as it was", "emptied", "with only a header"])
def test_a_part_that_the_manifest_no_longer_lists_does_not_count(watched, left_over):
    watched.sync(first := aws_overwriting(1, daily(2), daily(4, first=3)))
    [_, second, _] = first
    header = as_csv(daily(1)).splitlines(keepends=True)[0].encode()
    contents = {"emptied": gzip.compress(b""), "with only a header": gzip.compress(header)}

    said = watched.sync(aws_overwriting(2, daily(6)), {second: first[second]})
    if left_over in contents:
        watched.sync({second: contents[left_over]})

    assert watched.total == 60
    assert "cur-00002.csv.gz: no manifest lists it" in said
    assert "40 before, 60 after" in said


def test_a_part_that_came_before_any_manifest_gives_way_to_one_that_omits_it(watched):
    *_, third, _ = run = aws_overwriting(1, daily(1), daily(2, first=2), daily(3, 7, first=3))
    watched.sync({third: run[third]})
    watched.sync(aws_overwriting(2, daily(2), daily(4, first=3)))
    assert watched.total == 40


def test_a_listed_part_may_be_empty(watched):
    watched.sync(aws_overwriting(1, daily(2), daily(4, first=3)))
    watched.sync(aws_overwriting(2, daily(6), []))
    assert watched.total == 60


@pytest.mark.parametrize("export", [aws_versioned, aws_legacy, azure])
@pytest.mark.quick
def test_an_unfinished_run_waits_and_a_whole_one_may_be_cheaper(watched, export):
    watched.sync(export(1, daily(5), daily(10, first=6)))
    one, other, *manifests = (run := export(2, daily(4, 1), daily(8, 1, first=5)))

    assert "Passed over" in watched.sync({one: run[one]})
    assert "unfinished" in watched.sync({name: run[name] for name in manifests})
    assert watched.total == 100

    assert "100 before, 8 after" in watched.sync({other: run[other]})
    assert watched.total == 8


def test_a_part_that_is_half_copied_waits_and_wrong_row_counts_are_refused(watched):
    watched.sync(azure(1, azure_days(5)))
    part, manifest = run = azure(2, azure_days(9))
    half = b"".join(run[part].splitlines(keepends=True)[:7])

    assert "its run is unfinished" in watched.sync(run | {part: half})
    lying = run[manifest].replace(b'"dataRowCount": 9', b'"dataRowCount": 12')
    assert "has 9 rows, and" in watched.sync(run | {manifest: lying}, code=2)
    assert "not a readable manifest" in watched.sync({manifest: run[manifest][:50]}, code=2)
    assert watched.total == 50

    watched.sync(run)
    assert watched.total == 90


def test_an_overwritten_part_waits_for_its_manifest_but_not_for_ever(watched, monkeypatch):
    watched.sync(aws_overwriting(1, daily(5), daily(5, product="S3")))
    one, other, manifest = run = aws_overwriting(2, daily(6), daily(6, product="S3"))

    assert "waits up to an hour" in watched.sync({one: run[one]})
    assert watched.total == 100
    watched.sync({other: run[other], manifest: run[manifest]})
    assert watched.total == 120

    watched.land({one: daily(6, 20)})
    (watched.project.folder / "exports" / one).touch()
    watched.sync()
    assert watched.total == 120
    monkeypatch.setattr(overwriting, "PATIENCE", timedelta())
    watched.sync()
    assert watched.total == 180


@pytest.mark.parametrize("name", ["daily", "once"])
@pytest.mark.parametrize("is_first", [False, True], ids=["after", "before"])
def test_a_one_off_run_restates_only_its_days(watched, name, is_first):
    runs = [azure(20, daily(20)), azure(21, daily(10, 11, first=6), name=name, days=(6, 10))]

    for run in runs[:: -1 if is_first else 1]:
        watched.sync(run)
    assert watched.total == 205

    watched.sync(azure(22, daily(22)))
    assert watched.total == 220


def test_a_one_off_run_from_the_months_first_day_leaves_the_rest(watched):
    watched.sync(azure(20, daily(20)))
    watched.sync(azure(21, daily(5), name="once", days=(1, 5)))
    assert watched.total == 200


def test_exports_for_each_subscription_all_count(watched):
    def run(number, subscription, cost):
        rows = azure_days(number, cost, subject=subscription)
        return azure(number, rows, name=subscription, scope=f"/subscriptions/{subscription}")

    watched.sync(run(10, "a", 10))
    watched.sync(run(10, "b", 900))
    assert watched.total == 9100
    watched.sync(run(11, "a", 10))
    assert watched.total == 9110

    both = azure_days(12, subject="a") + azure_days(12, 900, subject="b")
    watched.sync(azure(12, both, name="all"))
    assert watched.total == 10920


@pytest.mark.parametrize("setting", ["complete = true", 'overlap = "add"'])
def test_a_subscriptions_export_neither_wipes_nor_doubles_the_whole_accounts(watched, setting):
    watched.set(setting)
    watched.sync(azure(10, azure_days(10, subject="a") + azure_days(10, subject="b"), name="all"))
    own = [azure(12, azure_days(12, subject=s), name=s, scope=f"/subscriptions/{s}") for s in "ab"]

    assert "usagehouse imports undo 1" in watched.sync(*own, code=2)
    assert watched.total == 200

    watched.project.run("imports", "undo", 1)
    watched.sync()
    assert watched.total == 240


def test_amortized_costs_and_price_sheets_do_not_count_beside_the_bill(watched):
    said = watched.sync(
        azure(10, azure_days(10)),
        azure(11, azure_days(11, 7), name="amortized", type="AmortizedCost"),
        azure(11, [{"meterId": "a", "unitPrice": "3"}], name="prices", type="PriceSheet"),
    )
    assert watched.total == 100
    assert "it holds PriceSheet data" in said


@pytest.mark.parametrize("row", [aws_row, azure_row])
def test_a_late_charge_belongs_to_the_month_that_bills_it(watched, row):
    def april(run):
        rows = [*daily(run, month=APRIL, row=row), row("2026-03-10", 1, billed=APRIL)]
        return aws_versioned(run, rows, month=APRIL)

    watched.sync(aws_versioned(31, daily(31, row=row)), april(2))
    assert watched.total == 331
    watched.sync(april(3))
    watched.sync(aws_versioned(35, daily(31, 9, row=row)))
    assert watched.total == 279 + 31


@pytest.mark.parametrize(
    "path",
    [
        "exports/cur",
        "exports/cur/data",
        "exports/**/*.gz",
        "exports/cur/data/*/*.csv.gz",
        "exports/cur/data/BILLING_PERIOD=2026-03",
    ],
)
def test_the_manifest_is_found_from_any_path_to_the_data(watched, path):
    watched.set(watched.REPLACE, path=path)
    watched.sync(aws_overwriting(1, daily(2), daily(4, first=3)), aws_overwriting(2, daily(6)))
    assert watched.total == 60


def test_files_may_be_unpacked_and_a_manifest_may_come_later(watched):
    run = aws_legacy(2, daily(3), daily(6, first=4), ending=".csv.gz")
    unpacked = {n[:-3]: gzip.decompress(c) for n, c in without_manifests(run).items()}

    watched.sync(unpacked)
    watched.sync({name: content for name, content in run.items() if name.endswith(".json")})

    assert watched.total == 60
    assert len(watched.project.json("imports")["imports"]) == 1


def test_a_run_of_corrections_alone_does_not_replace_its_month(watched):
    watched.sync(azure(30, daily(30, 300)))
    watched.sync(azure(33, [focus_row(f"{MARCH}-09", -7)]))
    assert watched.total == 8993


def test_a_manifest_is_no_file_to_import_by_hand(watched):
    watched.land(run := azure(1, daily(2)))
    paths = [f"exports/{name}" for name in run]

    assert "is a manifest" in watched.project.run("import", *paths, code=2).stderr
    assert json.loads(watched.project.run("import", paths[0], "--json").stdout)["rows"] == 2

"""What a plain `verify` finds is kept, and it sees raw rows that were changed by hand."""

from decimal import Decimal

import pytest

from tests.support.bills import charge, import_rows, totals
from tests.support.project import ago, midnight
from usagehouse.pipelines.warehouse.backends import chosen_warehouse
from usagehouse.sources.registry import BUILT_IN


def proof(project):
    [account] = project.json("status")["accounts"]
    return account["proof"]


def test_a_plain_verify_gives_and_takes_proof(project, case):
    soniox = case("soniox")
    soniox.add(ago(days=5))
    project.set("usagehouse", reconcile_after_hours="off")
    project.sync()
    assert not (proof(project) or {}).get("proven_through")

    project.run("verify")
    assert proof(project)["proven_through"] >= str(midnight(2).date())

    soniox.add(midnight(4))
    project.run("verify", code=1)
    assert proof(project)["proven_through"] == str(midnight(5).date())
    assert proof(project)["differing_days"] == [str(midnight(4).date())]


@pytest.mark.duckdb_only
def test_a_verify_that_may_not_write_still_gives_its_result(project, case):
    case("soniox").add(ago(days=5))
    project.sync()
    project.set("usagehouse", busy_wait_seconds=0)

    with chosen_warehouse(BUILT_IN).exclusive(["a sync"]):
        assert "not stored" in project.run("verify").stderr


@pytest.mark.duckdb_only
@pytest.mark.parametrize(
    ("change", "by", "expected"),
    [
        ("client_reference_id = 'other'", "subject", {"other": 2}),
        ("end_time = end_time - INTERVAL 1 DAY", "provider", {"soniox": 2}),
        ("cost_usd = 7", "provider", {"soniox": 2}),
    ],
    ids=["subject", "day", "cost"],
)
@pytest.mark.quick
def test_a_providers_row_that_was_changed_by_hand(project, case, change, by, expected):
    case("soniox").add(ago(days=5), cost_usd="2", client_reference_id="acme")
    project.sync()
    project.execute(f"UPDATE soniox_usage_logs SET {change}")

    [drift] = project.json("verify", code=1)["ledger"]
    assert str(ago(days=5).date()) in drift["days"]

    project.run("verify", "--repair")
    assert totals(project, by) == expected
    assert project.json("verify")["ledger"] == []


def test_an_imported_row_that_was_changed_by_hand(project):
    project.write("customers.csv", "provider,customer\naws,Acme\n")
    import_rows(project, [charge("2026-03-01", "1.5"), charge("2026-03-02", 2)])
    assert "The ledger equals its raw rows" in project.run("verify").stdout

    project.delete("imported_rows", "ledger_cost = 2")

    assert "on 2026-03-02" in " ".join(project.run("verify", "aws", code=1).stdout.split())
    assert "now rebuilt" in " ".join(project.run("verify", "--repair").stdout.split())
    assert totals(project) == {"aws": Decimal("1.5")}
    project.run("verify")

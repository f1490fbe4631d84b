"""A change rebuilds its own days, and no others."""

from collections import Counter
from datetime import date
from decimal import Decimal
from random import Random
from zoneinfo import ZoneInfo

import pytest

from tests.support.bills import charge, import_rows, totals
from tests.support.crashes import is_cut_short
from tests.support.ledger import assert_roll_ups_match
from tests.support.project import ago, midnight


def days(*back):
    return {midnight(n).date() for n in back}


def test_two_restated_days_rebuild_two_days(project, daily_cases, writes):
    for case in daily_cases:
        case.api.seed(12, scale=0.2)
        case.changed, case.withdrawn = case.add(midnight(6)), case.add(midnight(2))
    project.sync()
    writes.clear()

    for case in daily_cases:
        case.changed[case.cost] *= 3
        case.api.withdraw(case.withdrawn)
    project.sync()

    assert writes.days == {case.provider: days(6, 2) for case in daily_cases}
    assert all(case.ledger() == case.billed() for case in daily_cases)
    assert_roll_ups_match(project)


@pytest.mark.duckdb_only
def test_rows_that_come_in_another_order_are_no_change(project, case, writes):
    openai = case("openai")
    openai.api.seed(5)
    project.sync()
    writes.clear()

    def reverse(request, reply):
        for bucket in reply.body["data"]:
            bucket["results"].reverse()

    openai.tamper(reverse)
    project.sync()

    assert (writes.tables, writes.days) == (set(), {})


def test_a_record_of_which_only_a_list_has_changed(project, case, writes):
    iqra = case("iqra-cursor")
    line = {"featureKey": "Sip_Trunks", "quantity": 2, "appliedUnitUsage": 1, "totalUsage": 2}
    iqra.add(midnight(9))
    record = iqra.add(midnight(4), consumedFeatures=[line | {"type": "Unknown"}])
    project.sync()
    writes.clear()

    record["consumedFeatures"][0]["quantity"] = 7
    project.sync("--since", midnight(20).date())

    assert writes.days == {"iqra": days(4)}
    assert project.value("SELECT quantity FROM daily_usage WHERE meter = 'sip_trunks'") == 7


@pytest.mark.quick
def test_an_import_and_its_undoing_rebuild_the_days_that_it_has_or_replaces(project, writes):
    import_rows(project, [charge(f"2026-{month:02}-05", "1") for month in (1, 3, 6)])
    writes.clear()

    import_rows(project, [charge("2026-03-20", "5")], "--replace")
    assert writes.days == {"aws": {date(2026, 3, 5), date(2026, 3, 20)}}
    assert totals(project) == {"aws": 7}
    writes.clear()

    project.run("imports", "undo", 2)
    assert writes.days == {"aws": {date(2026, 3, 5), date(2026, 3, 20)}}
    assert totals(project) == {"aws": 3}


@pytest.mark.parametrize("seed", range(2))
def test_any_changes_in_any_zone_leave_the_ledger_as_its_records_say(project, case, seed):
    rng, soniox, openai = Random(seed), case("soniox"), case("openai")
    zone = ZoneInfo(["Pacific/Kiritimati", "America/St_Johns"][seed % 2])
    project.set("usagehouse", timezone=zone.key)
    usage = soniox.api.account()

    for _ in range(4):
        for _ in range(rng.randrange(1, 14)):
            at, cost = ago(minutes=rng.randrange(60, 38 * 1440)), Decimal(rng.randrange(1, 999))
            match rng.randrange(4) if usage.entries else 0:
                case 0:
                    soniox.add(at, cost_usd=str(cost))
                case 1:
                    rng.choice(usage.entries)[1]["cost_usd"] = str(cost)
                case 2:
                    openai.charge(at, cost)
                case 3:  # the record moves to another day
                    soniox.api.withdraw(moved := rng.choice(usage.entries)[1])
                    soniox.add(at, uuid=moved["uuid"], cost_usd=moved["cost_usd"])
        again = "sync", "--since", midnight(39).date()
        if is_cut_short(project, *again, after=rng.randrange(30)):
            project.run(*again)

        expected = Counter()
        for at, record in usage.entries:
            expected[at.astimezone(zone).date()] += Decimal(record["cost_usd"])
        query = "SELECT usage_date, sum(cost) FROM daily_usage WHERE provider = 'soniox' GROUP BY 1"
        assert dict(project.query(query)) == expected
        assert openai.ledger() == openai.billed()

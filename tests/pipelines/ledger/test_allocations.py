"""Shared cost: the right parts, which add up, after any changes."""

from collections import Counter
from datetime import date
from decimal import Decimal, localcontext
from fractions import Fraction
from random import Random

import pytest

from tests.support import months
from tests.support.crashes import is_cut_short
from tests.support.faults import wrong_macro
from tests.support.project import ago, midnight
from tests.support.sharing import borne, exact_parts, load_bill, load_calls
from usagehouse.pipelines.ledger.building.splitting import Splitter

RULES = """\
provider,product,split_by,customer,share
llm,tuning,shares,Acme,2
llm,tuning,shares,$1 Store,1
llm,tuning,shares,Never,0
llm,support,even,,
llm,hosting,cost,,
LLM,chat*,Calls/Seconds,,
"""
JANUARY, FEBRUARY, MARCH = (date(2026, month, 5) for month in (1, 2, 3))
CALLS = [
    ("2026-03-01", "Acme", 100),
    ("2026-03-01", "Globex", 100),
    ("2026-03-01", "Initech", 100),
    ("2026-03-02", "Acme", 100),
    ("2026-03-02", "", 300),
    ("2026-03-02", "Globex", -50),
    ("2026-03-02", "Zero", 0),
    ("2026-03-03", "Zero", 0),
]


@pytest.fixture(autouse=True)
def exact_arithmetic():
    with localcontext(prec=60):
        yield


@pytest.fixture
def months_split(monkeypatch):
    months = []

    def split(splitter, month, stale, real=Splitter.split):
        months.append(month.first.month)
        return real(splitter, month, stale)

    monkeypatch.setattr(Splitter, "split", split)
    return months


@pytest.mark.quick
def test_each_kind_of_split_and_what_stays_unassigned(project):
    bill = [
        ("2026-03-01", "chat-thirds", "", "100.000000000000000001"),
        ("2026-03-01", "chat-whole", "", "90"),
        ("2026-03-01", "chat-refund", "", "-0.3"),
        ("2026-03-01", "chat-own", "Acme", "30"),
        ("2026-03-01", "chat-own", "Globex", "10"),
        ("2026-03-01", "chat-own", "Initech", "-500"),
        ("2026-03-01", "hosting", "", "8"),
        ("2026-03-01", "tuning", "", "60"),
        ("2026-03-01", "unruled", "", "7"),
        ("2026-03-02", "chat-partly", "", "40"),
        ("2026-03-03", "chat-idle", "", "65"),
        ("2026-03-03", "support", "", "12"),
        ("2026-04-01", "chat-alone", "", "5"),
    ]
    load_bill(project, bill)
    assert borne(project, "method") == {
        "direct": -460,
        "unassigned": Decimal("386.700000000000000001"),
    }

    project.write("allocations.csv", RULES)
    load_calls(project, CALLS)

    found = {}
    for (product, customer, method), cost in borne(project, "product, customer, method").items():
        found.setdefault(product, {})[customer, method] = cost
    thirds = [Decimal(f"33.{d}") for d in ("3333333333", "3333333334", "333333333300000001")]
    three = [(name, "usage") for name in ("Acme", "Globex", "Initech")]
    nobody = None, "unassigned"
    assert found == {
        "chat-thirds": dict(zip(three, thirds, strict=True)),
        "chat-whole": dict.fromkeys(three, 30),
        "chat-refund": dict.fromkeys(three, Decimal("-0.1")),
        "chat-own": {("Acme", "direct"): 30, ("Globex", "direct"): 10, ("Initech", "direct"): -500},
        "hosting": {("Acme", "cost"): 6, ("Globex", "cost"): 2},
        "tuning": {("Acme", "shares"): 40, ("$1 Store", "shares"): 20},
        "unruled": {nobody: 7},
        "chat-partly": {("Acme", "usage"): 10, nobody: 30},
        "chat-idle": {**dict(zip(three, (20, 5, 10), strict=True)), nobody: 30},
        "support": {(name, "even"): 4 for name, _ in three},
        "chat-alone": {nobody: 5},
    }
    assert project.value("SELECT sum(cost) FROM daily_usage WHERE customer = 'Acme'") == 30
    margins = "SELECT customer, sum(direct_cost + shared_cost) FROM customer_margins GROUP BY 1"
    assert dict(project.query(margins)) == borne(project)

    project.set("usagehouse", allocations="none")
    project.sync()
    assert set(borne(project, "method")) == {"direct", "unassigned"}


def test_only_the_months_that_changed_are_split_again(project, months_split, writes):
    rules = "provider,product,valid_from,split_by\n{}llm,,,calls/seconds\n"
    project.write("allocations.csv", rules.format(""))
    load_calls(project, [(day, "Acme", 1) for day in (JANUARY, FEBRUARY, MARCH)])
    load_bill(project, [(JANUARY, "old", "", 6), (FEBRUARY, "a", "", 6), (MARCH, "a", "", 6)])

    def months_of(change):
        months_split.clear()
        writes.clear()
        change()
        return months_split

    late = [(FEBRUARY, "Globex", 2)]
    assert months_of(lambda: load_calls(project, late, "--add")) == [2]
    assert months_of(lambda: load_bill(project, [(MARCH, "a", "", 9)], "--replace")) == [3]
    assert borne(project) == {"Acme": 17, "Globex": 4}
    assert months_of(project.sync) == []
    project.write(
        "allocations.csv", rules.format("# a remark\nllm,old,,cost\nllm,,2027-01-01,even\n")
    )
    assert months_of(project.sync) == [1]
    assert writes.days == {}
    assert borne(project) == {"Acme": 11, "Globex": 4, None: 6}

    (project.folder / "allocations.csv").unlink()
    project.run("accounts", "rename", "llm/default", "main")
    assert borne(project, "account, customer")["main", "Globex"] == 4
    project.run("accounts", "remove", "calls/default", "--yes")
    assert borne(project) == {None: 21}


@pytest.mark.quick
def test_an_apis_cost_is_split_by_late_usage_and_counts_towards_a_budget(project, case):
    soniox, day = case("soniox"), midnight(0)
    soniox.add(ago(seconds=1), cost_usd="9", client_reference_id=None)
    project.write("allocations.csv", "provider,split_by\nsoniox,calls/seconds\n")
    project.write(".dlt/config.toml", '[usagehouse.budgets]\n"customer/acme" = 5\n')
    project.sync()
    load_calls(project, [(day.date(), "Acme", 2), (day.date(), "Globex", 1)])

    report = project.json("report", "--by", "customer")

    parts = [(r["name"], r["direct_cost"], r["shared_cost"]) for r in report["breakdown"]["rows"]]
    assert parts == [("Acme", 0, 6), ("Globex", 0, 3)]
    assert (report["total"], report["unpriced"], report["margins"]) == (9, [], None)
    assert [(b["spent"], b["state"]) for b in report["budgets"]] == [(6, "reached")]
    assert report["drivers"]["customers"][0] | {"volume": 0} == {
        **{"name": "Acme", "provider": None, "change": 6, "volume": 0, "price": None}
    }


def test_a_wrong_split_is_caught_and_leaves_the_ledger_behind(project):
    load_bill(project, [("2026-03-01", "chat", "", 90)])
    load_calls(project, CALLS)
    project.write("allocations.csv", RULES)

    with wrong_macro("share_of", "as_integer(share) * 0", ("units", "share")):
        assert "the customers' parts is -90" in project.run("sync", code=1).stderr
    assert project.json("report", code=1)["ledger_behind"][0]["cause"] == "build_failed"
    project.run("statement", "Acme", "--month", "2026-03", code=1)

    project.sync()
    assert borne(project) == dict.fromkeys(["Acme", "Globex", "Initech"], 30)
    for table in ("allocation_weights", "shared_costs"):
        project.drop(table)
        project.sync()
        assert borne(project)["Acme"] == 30


@pytest.mark.duckdb_only
def test_mistakes_are_named_and_check_says_what_is_left(project):
    load_bill(project, [("2026-03-02", "chat", "", 40), ("2026-03-02", "other", "", 7)])
    load_calls(project, CALLS)
    header = "provider,product,split_by,customer,share\n"
    for rows, said in {
        "llm,,evenly,,": "Did you mean 'even'?",
        "llm,,calls/,,": "is not cost, even, shares",
        "llm,,shares,Acme,": "it is empty",
        "llm,,even,Acme,": "only for shares",
        "llm,,shares,Acme,-1": "zero or more",
        "llm,,shares,Acme,0": "all zero",
        "llm,,shares,Acme,1\nllm,,shares,Acme,2": "has a share in this rule already",
        "llm,,shares,Acme,60%\nllm,,shares,B,0.4": "in percent",
        "llm,,shares,Acme,1\naws,,even,,\nllm,,shares,B,1": "line 2 and line 4",
    }.items():
        project.write("allocations.csv", header + rows)
        assert said in project.run("check", code=1).stdout, rows

    rows = "llm,chat,calls/seconds,,\nllm,,calls/second,,\naws,,shares,Acmee,30%\naws,,shares,B,30%"
    project.write("allocations.csv", header + rows)
    said = project.run("check").stdout
    for finding in (
        "calls/second on line 3 does not exist, so its cost stays unassigned. Did you mean calls/s",
        "line 4 matches nothing",
        "Did you mean 'Acme'?",
        "add up to 60%",
        "7.00 USD of all spend stays unassigned",
    ):
        assert finding in said
    assert "line 5 matches" not in said

    project.sync()
    assert "30.00 USD: llm/default, chat" in project.run("check").stdout
    project.write("allocations.csv", "split_by,tag_team\neven,a")
    assert 'Add "team" to the list' in project.run("sync", code=2).stderr
    assert borne(project) == {"Acme": 10, None: 37}


@pytest.mark.duckdb_only
def test_check_names_every_measure_that_mixes_units(project):
    rows = (f"2026-03-02,Acme,{meter},1,{unit},0" for meter in "ab" for unit in ("GB", "hours"))
    months.bill(project, "\n".join(["day,customer,meter,quantity,unit,cost", *rows]))
    project.write("allocations.csv", "product,split_by\nchat,llm/a\nvoice,llm/b")

    said = project.run("check").stdout

    assert "llm/a on line 2 comes in several units" in said
    assert "llm/b on line 3 comes in several units" in said


@pytest.mark.parametrize("seed", [0, *(pytest.param(n, marks=pytest.mark.slow) for n in (1, 2, 3))])
def test_any_changes_and_kills_end_at_the_exact_fractions(project, seed):
    rng, names = Random(seed), ["a", "B", "Ä", "c d", "C", ""]
    days = [date(2026, month, day) for month in (1, 2) for day in (1, 2, 28)]
    bill, calls, rules, largest = [], [], {}, 10 ** rng.choice([1, 4, 12])

    def amount(most):
        digits = rng.choice([0, 2, 18])
        size = rng.randrange(-most * 10**digits // 4, most * 10**digits)
        return f"{Decimal(size * (rng.random() > 0.1)).scaleb(-digits):f}"

    def more_cost():
        new = [
            (
                rng.choice(days),
                rng.choice("pqrst"),
                rng.choice([*names, *[""] * 9]),
                amount(largest),
            )
            for _ in range(20)
        ]
        load_bill(project, new, "--add")
        bill.extend(new)

    def more_calls():
        scale = rng.choice([1, 10**9])
        new = [(rng.choice(days), rng.choice(names), amount(scale)) for _ in range(6)]
        load_calls(project, new, "--add")
        calls.extend(new)

    def new_rules():
        lines = ["product,split_by,customer,share"]
        for product in "pqrst":
            shares = {name: rng.randrange(1, 9) for name in rng.sample(names[:-1], 3)}
            how = rules[product] = rng.choice(
                ["calls/seconds"] * 3 + ["cost", "even", shares, None]
            )
            if how is shares:
                lines += (f"{product},shares,{name},{share}" for name, share in shares.items())
            elif how:
                lines.append(f"{product},{how},,")
        project.write("allocations.csv", "\n".join(lines))
        if is_cut_short(project, "sync", after=rng.randrange(25)):
            project.sync()

    for action in (
        more_cost,
        new_rules,
        more_calls,
        *rng.choices([more_cost, more_calls, new_rules], k=4),
    ):
        action()

        exact, found = (
            exact_parts(bill, calls, rules),
            borne(project, "usage_date, product, customer"),
        )
        slack, left = max(Fraction(1, 10**9), Fraction(largest, 10**15)), Counter()
        for key in {*exact, *found}:
            error = Fraction(found.get(key, 0)) - exact.get(key, 0)
            assert abs(error) <= slack, key
            left[key[:2]] += error
        assert set(left.values()) == {0}
        by_customer = {name: cost for name, cost in borne(project).items() if cost}
        rows = project.query("SELECT customer, direct_cost, shared_cost FROM customer_margins")
        in_margins = Counter()
        for name, *costs in rows:
            in_margins[name] += sum(costs)
        assert {name: cost for name, cost in in_margins.items() if cost} == by_customer

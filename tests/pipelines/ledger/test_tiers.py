import random
from collections import Counter
from datetime import date, timedelta
from decimal import Decimal
from fractions import Fraction

import pytest

from tests.support.ledger import assert_roll_ups_match, rounded
from tests.support.months import bill, last_month
from tests.support.project import midnight
from usagehouse.pipelines.ledger.rules.rate_card import read_rate_card
from usagehouse.sources.common.core.errors import SettingsError
from usagehouse.sources.registry import BUILT_IN

HEADER = "provider,meter,product,price,unit,currency,from_quantity,valid_from,valid_to\n"
AUDIO = "supertone,generated_audio"


def costs(project, by):
    return dict(project.query(f"SELECT {by}, sum(cost) FROM daily_usage GROUP BY 1"))


@pytest.mark.quick
def test_late_usage_reprices_the_rest_of_its_month_and_no_other(project, case):
    first = last_month()
    supertone = case("supertone", start_date=(first - timedelta(days=3)).date())
    rows = ["0,minute,USD,,,", "0.10,minute,USD,10,,", "3,hour,USD,1,,"]
    project.write("rates.csv", HEADER + "".join(f"{AUDIO},,{row}\n" for row in rows))
    last = (midnight(0).replace(day=1) - first).days - 1
    for day, voice, minutes in ((-2, "before", 11), (4, "a", 8), (9, "b", 7), (last, "c", 55)):
        supertone.add(first + timedelta(days=day), voice_id=voice, minutes_used=minutes)
    project.sync()

    expected = {"before": "0.1", "a": 0, "b": "0.5", "c": "5"}  # 45 at 0.10, and 10 at 0.05
    assert costs(project, "subject") == {name: Decimal(n) for name, n in expected.items()}

    supertone.add(late := first + timedelta(days=1), voice_id="late", minutes_used=5)
    project.sync("--since", late.date(), "--until", (late + timedelta(days=1)).date())

    expected |= {"late": 0, "a": "0.3", "b": "0.7", "c": "4.75"}
    assert costs(project, "subject") == {name: Decimal(n) for name, n in expected.items()}
    assert_roll_ups_match(project)

    project.write("rates.csv", f"{HEADER}{AUDIO},,0.10,minute,USD,,,\n")
    assert "Repricing usage of: supertone" in project.run("sync").stderr
    assert costs(project, "provider") == {"supertone": Decimal("8.6")}


@pytest.mark.quick
def test_each_accounts_month_is_exact_with_refunds_thirds_and_a_price_that_changes(project):
    rng = random.Random(7)
    rows = [
        (date(2026, 3, 1) + timedelta(days=rng.randrange(61)), account, product, n)
        for account in ("eu", "us")
        for product in ("small", "medium", "large")
        for n in (rng.randrange(-40, 200) for _ in range(40))
    ]
    project.write(
        "rates.csv",
        "provider,meter,product,price,per,unit,currency,from_quantity,valid_from\n"
        'llm,tokens,,0,,tokens,USD,0,\nllm,tokens,,1,3,tokens,USD,"1,000",\n'
        "llm,tokens,large,1,7,tokens,USD,,\n"
        "llm,tokens,large,2,,tokens,USD,,2026-04-16\nllm,tokens,large,1,,tokens,USD,900,2026-04-16\n",
    )
    text = "".join(f"{','.join(map(str, row))},tokens,tokens\n" for row in rows)
    bill(project, f"day,account,product,quantity,meter,unit\n{text}")

    used, early = Counter(), Counter()
    for day, account, product, n in rows:
        used[account, day.month, product == "large"] += n
        early[account] += n * (product == "large" and date(2026, 4, 1) <= day < date(2026, 4, 16))
    keys = "account, month(usage_date), product = 'large'"
    query = f"SELECT {keys}, sum(cost) FROM daily_usage GROUP BY ALL"
    found = {row[:-1]: row[-1] for row in project.query(query)}

    def tiered(n):
        return n + min(n, 900)

    for account in ("eu", "us"):
        for month in (3, 4):
            assert found[account, month, False] == rounded(
                Fraction(used[account, month, False] - 1000, 3)
            )
        flat = rounded(Fraction(early[account], 7))
        since = tiered(used[account, 4, True]) - tiered(early[account])  # the count goes on
        assert abs(found[account, 4, True] - flat - since) < Decimal("1e-8")


@pytest.mark.duckdb_only
@pytest.mark.parametrize(
    ("rows", "complaint"),
    [
        (["1,minute,USD,100,,"], "line 2.*no row prices the quantity below"),
        (["0,minute,USD,,,", "1,minute,USD,9,2026-03,"], "line 3.*no row prices"),
        (["0,minute,USD,,,", "1,minute,USD,0,,"], "line 2 and line 3 both price"),
        (["0,minute,USD,,,", "1,minute,USD,60,,", "2,hour,USD,1,,"], "line 3 and line 4"),
        (["0,minute,USD,,,", "1,minute,EUR,5,,"], "line 3.*currency.*another tier"),
        (["0,minute,USD,,,2026-03", "1,minute,USD,5,,"], "line 3.*valid_to.*another tier"),
        (["0,minute,USD,,,", "1,minute,USD,-5,,"], "not a number of zero or more"),
        (["0,minute,USD,,,", "1,minute,USD,1.000,,"], "could be 1.000 or 1000"),
    ],
)
def test_tiers_in_doubt_are_refused(project, rows, complaint):
    path = project.write("rates.csv", HEADER + "".join(f"{AUDIO},,{row}\n" for row in rows))

    with pytest.raises(SettingsError, match=complaint):
        read_rate_card(path, BUILT_IN)

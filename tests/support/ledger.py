"""A scenario with every kind of ledger row, and what the ledger must say of it."""

from collections import Counter
from datetime import timedelta
from decimal import Decimal
from fractions import Fraction

from tests.support.project import ago, midnight

RATES = f"""\
provider,meter,product,price,per,unit,currency,valid_from
supertone,generated_audio,,0.10,,minute,USD,
supertone,generated_audio,,0.07,,minutes,USD,{midnight(5).date()}
supertone,generated_audio,sona_speech_1,5.5,,hour,KRW,{midnight(9).date()}
phonexia,processed_audio,,1.10,,hours,EUR,
iqra,call_time,,0.001,,second,GBP,
iqra,llm_tokens,,4,1000000,tokens,USD,
"""


def rounded(amount):
    """Half away from zero at ten decimals, in exact arithmetic."""
    scaled = abs(Fraction(amount)) * 10**10 + Fraction(1, 2)
    return Decimal(int(scaled) * (1 if amount >= 0 else -1)).scaleb(-10)


def prepare_scenario(project, cases):
    soniox, supertone, sybilion, _, paged, cursor, *_ = cases
    project.write("rates.csv", RATES)
    sybilion.api.issues_refunds = True
    for case in cases:
        case.api.seed(39, scale=0.1)
    soniox.add(ago(days=2), cost_usd="9.0000000001")
    soniox.add(ago(days=2), cost_usd=None, input_text_cost_usd=None, input_text_tokens=7)
    supertone.add(ago(days=3), voice_id=None, model=None, api_key=None)
    paged.add(ago(days=3), metricType="HTTPWebhookCalls", amount=3)
    line = {"featureKey": "Sip_Trunks", "quantity": 2, "appliedUnitUsage": 1, "totalUsage": 2}
    cursor.add(ago(days=3), consumedFeatures=[line | {"type": "Unknown"}])


def load_scenario(project, cases):
    prepare_scenario(project, cases)
    phonexia = cases[3]
    phonexia.simulator.clock_offset = -timedelta(days=20)
    project.sync()
    phonexia.simulator.clock_offset = timedelta()
    project.sync()


def assert_roll_ups_match(project):
    """Cell for cell, whatever was redone and whatever was left."""
    keys = "usage_date, provider, account, product, subject, meter, unit, currency, cost_basis"
    keys += ", customer"
    sums = "sum(quantity), sum(cost), sum(reporting_cost)"
    expected = project.query(f"SELECT {keys}, {sums}, count(*) FROM usage_records GROUP BY {keys}")
    columns = f"{keys}, quantity, cost, reporting_cost, record_count"
    assert Counter(project.query(f"SELECT {columns} FROM daily_usage")) == Counter(expected)
    totals = "SELECT provider, currency, sum(cost), sum(reporting_cost) FROM {} GROUP BY 1, 2"
    assert Counter(project.query(totals.format("monthly_spend"))) == Counter(
        project.query(totals.format("usage_records"))
    )


def spend(project):
    """By provider and meter, whatever the accounts are called."""
    return project.query(
        "SELECT provider, meter, sum(quantity), sum(cost), sum(reporting_cost), sum(record_count) "
        "FROM daily_usage GROUP BY ALL ORDER BY ALL"
    )


def accounts_in(project):
    """Every name in every table's column `account`."""
    tables = [name for (name,) in project.query("SHOW TABLES") if not name.startswith("_dlt")]
    named = [t for t in tables if ("account",) in [c[:1] for c in project.query(f"DESCRIBE {t}")]]
    query = " UNION ".join(f"SELECT account FROM {table}" for table in named)
    return {account for (account,) in project.query(query)}

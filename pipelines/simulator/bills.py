"""Made-up files: a cloud's FOCUS export, a console's spreadsheet, a call log and sales."""

import csv
import random
from collections.abc import Iterator
from datetime import date
from decimal import Decimal
from pathlib import Path

from ...sources.common.core.times import DAY
from ...sources.files.layouts import BillOptions
from .common.traffic import CUSTOMER_SHARES, CUSTOMERS, moments

MONTHS = 12
# Initech's old contract no longer covers its cost.
_PRICES = {"Acme": "0.29", "Globex": "0.24", "Initech": "0.06", "Hooli": "0.35", "Umbrella": "0.32"}
_PER_MINUTE = {name: Decimal(price) for name, price in _PRICES.items()}
_FOCUS = (
    *("ProviderName", "BillingAccountId", "BillingPeriodStart", "BillingPeriodEnd"),
    *("ChargePeriodStart", "ChargePeriodEnd", "ServiceName", "SkuMeter", "SubAccountId"),
    *("ConsumedQuantity", "ConsumedUnit", "BilledCost", "BillingCurrency"),
)
_CONSOLE_MAP = {"period_start": "Datum", "product": "Instanz", "quantity": "Dauer"}
_CONSOLE_MAP |= {"unit": "Einheit", "cost": "Betrag"}


def write_bills(folder: Path, account: str, today: date) -> Iterator[tuple[Path, BillOptions]]:
    first = today.replace(day=1)
    for _ in range(MONTHS - 1):
        first = (first - DAY).replace(day=1)
    days = [first + n * DAY for n in range((today - first).days)]

    with (cloud := folder / "aws-focus.csv").open("w", encoding="utf-8", newline="") as file:
        csv.writer(file).writerows([_FOCUS, *(row for day in days for row in _cloud(day, account))])
    yield cloud, BillOptions()

    with (console := folder / "gpu-konsole.csv").open("w", encoding="cp1252", newline="") as file:
        title = [["Nutzung nach Tagen"], [], list(_CONSOLE_MAP.values())]
        csv.writer(file, delimiter=";").writerows([*title, *map(_console, days)])
    yield console, BillOptions("gpu-host", account, map=_CONSOLE_MAP)

    calls = [row for day in days for row in _calls(day)]
    with (log := folder / "calls.csv").open("w", encoding="utf-8", newline="") as file:
        csv.writer(file).writerows([("day", "tenant", "seconds", "unit"), *calls])
    columns = {"period_start": "day", "customer": "tenant"}
    usage = columns | {"quantity": "seconds", "unit": "unit"}
    yield log, BillOptions("calls", account, map=usage, included=True)

    with (sales := folder / "sales.csv").open("w", encoding="utf-8", newline="") as file:
        billed = (
            (day, name, seconds // 60 * _PER_MINUTE[name])
            for day, name, seconds, _ in calls
            if name
        )
        csv.writer(file).writerows([("day", "tenant", "amount_usd"), *billed])
    yield sales, BillOptions("sales", account, map=columns | {"revenue": "amount_usd"})


def _calls(day: date) -> Iterator[tuple[date, str, int, str]]:
    rng = random.Random(f"calls {day}")
    for name, share in (*zip(_PER_MINUTE, CUSTOMER_SHARES, strict=True), ("", 2)):  # and test calls
        yield (
            day,
            name,
            sum(rng.randrange(30, 400) for _ in moments(day, 3 * share, rng)),
            "seconds",
        )


def _cloud(day: date, account: str) -> Iterator[tuple[object, ...]]:
    rng, month = random.Random(f"cloud {day}"), day.replace(day=1)
    billed = month, (month + 31 * DAY).replace(day=1)
    price = Decimal(9) - Decimal("0.25") * (day.month - 1)
    times = [f"{moment}T00:00:00Z" for moment in (*billed, day, day + DAY)]
    for customer, share in zip(CUSTOMERS, CUSTOMER_SHARES, strict=True):
        requests = len(list(moments(day, share * (1 + day.month / 6), rng)))
        tokens = requests * rng.randrange(9_000, 11_000)
        usage = "Amazon Bedrock", "output_tokens", customer, tokens, "Tokens"
        yield "AWS", account, *times, *usage, f"{tokens * price / 10**6:f}", "USD"


def _console(day: date) -> tuple[object, ...]:
    hours = len(list(moments(day, 9, random.Random(f"console {day}"))))
    amount = f"{hours * Decimal('0.85')} €".replace(".", ",")
    return f"{day:%d.%m.%Y}", "gpu-l4", hours, "hours", amount

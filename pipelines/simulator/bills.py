"""Made-up files: a cloud's FOCUS export, a console's spreadsheet, a call log and sales."""

import csv
import random
from collections.abc import Iterable, Iterator
from datetime import date
from decimal import Decimal
from pathlib import Path

from ...sources.common.core.times import DAY
from ...sources.files.amounts import total
from ...sources.files.layouts import BillOptions
from ..ledger.periods import Days, month_of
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


def write_bills(
    folder: Path, account: str, today: date, *, is_restated: bool
) -> Iterator[tuple[Path, BillOptions]]:
    days = _days_before(today)

    charges = [row for day in days for row in _cloud(day, account)]
    yield _write(folder / "aws-focus.csv", [_FOCUS, *charges]), BillOptions()

    yield write_console(folder, account, today, is_restated=is_restated)

    calls = [row for day in days for row in _calls(day)]
    log = _write(folder / "calls.csv", [("day", "tenant", "seconds", "unit"), *calls])
    columns = {"period_start": "day", "customer": "tenant"}
    usage = columns | {"quantity": "seconds", "unit": "unit"}
    yield log, BillOptions("calls", account, map=usage, included=True)

    billed = [
        (day, name, seconds // 60 * _PER_MINUTE[name]) for day, name, seconds, _ in calls if name
    ]
    sales = _write(folder / "sales.csv", [("day", "tenant", "amount_usd"), *billed])
    yield sales, BillOptions("sales", account, map=columns | {"revenue": "amount_usd"})


def write_console(
    folder: Path, account: str, today: date, *, is_restated: bool
) -> tuple[Path, BillOptions]:
    """Restated, it has more hours on a day of last month."""
    restated = (today.replace(day=1) - DAY).replace(day=14) if is_restated else None
    title = [["Nutzung nach Tagen"], [], list(_CONSOLE_MAP.values())]
    rows = (_console(day, 3 * (day == restated)) for day in _days_before(today))
    console = _write(folder / "gpu-konsole.csv", [*title, *rows], "cp1252", delimiter=";")
    return console, BillOptions("gpu-host", account, map=_CONSOLE_MAP)


def write_invoices(folder: Path, today: date) -> Path:
    """The cloud's for last month, with 19% tax."""
    month = month_of(today.replace(day=1) - DAY)
    net = round(total(Decimal(str(row[-2])) for day in month for row in _cloud(day, "")), 2)
    tax = round(net * Decimal("0.19"), 2)
    (invoices := folder / "invoices.csv").write_text(
        "provider,month,invoice_id,currency,total,tax\n"
        f"aws,{month.first:%Y-%m},EUINDE-{month.first:%y%m},USD,{net + tax},{tax}\n",
        "utf-8",
    )
    return invoices


def _write(
    path: Path, rows: Iterable[Iterable[object]], encoding: str = "utf-8", delimiter: str = ","
) -> Path:
    with path.open("w", encoding=encoding, newline="") as file:
        csv.writer(file, delimiter=delimiter).writerows(rows)
    return path


def _days_before(today: date) -> Days:
    first = today.replace(day=1)
    for _ in range(MONTHS - 1):
        first = (first - DAY).replace(day=1)
    return Days(first, today - DAY)


def _calls(day: date) -> Iterator[tuple[date, str, int, str]]:
    rng = random.Random(f"calls {day}")
    for name, share in (*zip(_PER_MINUTE, CUSTOMER_SHARES, strict=True), ("", 2)):  # and test calls
        seconds = sum(rng.randrange(30, 400) for _ in moments(day, 3 * share, rng))
        yield day, name, seconds, "seconds"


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


def _console(day: date, more_hours: int) -> tuple[object, ...]:
    hours = more_hours + len(list(moments(day, 9, random.Random(f"console {day}"))))
    amount = f"{hours * Decimal('0.85')} €".replace(".", ",")
    return f"{day:%d.%m.%Y}", "gpu-l4", hours, "hours", amount

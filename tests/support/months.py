"""Bills, contracts and invoices of months gone by, and what the books say of them."""

import csv
from datetime import UTC, date, datetime
from decimal import Decimal

from tests.support.project import midnight

MARCH, APRIL, MAY = (date(2026, month, 1) for month in (3, 4, 5))
CONTRACTS = "provider,account,kind,name,amount,currency,valid_from,valid_to\n"
INVOICES = "provider,account,month,invoice_id,currency,total,tax\n"
_ROLES = {"day": "period_start", "type": "charge_type"}


def bill(project, text, *options, provider="llm", code=0, kept=()):
    """The header names each column by its role, but for those that are only `kept`."""
    names = [name for name in text.split("\n")[0].split(",") if name not in kept]
    mapped = [part for name in names for part in ("--map", f"{_ROLES.get(name, name)}={name}")]
    mapped += ["--currency", "USD"] * ("cost" in names and "currency" not in names)
    path = project.write(f"{provider}.csv", text)
    return project.run("import", path, "--provider", provider, *mapped, *options, code=code)


def set_today(project, day):
    """For contracts, reports and closes."""
    noon = datetime.fromisoformat(f"{day}T12:00").replace(tzinfo=UTC)
    for module in ("ledger.building.charging", "reporting.ledger_reader"):
        project.monkeypatch.setattr(f"usagehouse.pipelines.{module}.now", lambda: noon)


def last_month():
    """Its first moment."""
    return midnight(midnight(0).day).replace(day=1)


def booked(project, by="", where="true"):
    keys = ", ".join(filter(None, ["booked_month, usage_month", by]))
    query = f"SELECT {keys}, sum(reporting_cost) FROM booked_spend WHERE {where} GROUP BY ALL"
    return {row[:-1]: row[-1] for row in project.query(query) if row[-1]}


def failures(project, month, *options):
    review = project.json("close", month, *options, code=1)
    return [item["detail"] for item in review["checklist"] if item["status"] == "failed"]


def journal(project, month):
    project.run("export", "--format", "journal", "--month", month, "--out", "journal.csv")
    with (project.folder / "journal.csv").open(encoding="utf-8", newline="") as file:
        lines = list(csv.DictReader(file))
    return [
        line | {side: Decimal(line[side] or 0) for side in ("debit", "credit")} for line in lines
    ]

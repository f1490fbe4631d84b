"""Bills as files, and the commands that load them."""

import csv
import io
from datetime import date, timedelta

MAP = ("--map", "period_start=day", "--map", "cost=amount", "--map", "product=model")
LLM = ("--provider", "llm", "--currency", "USD", *MAP)


def charge(day, cost, **cells):
    """A FOCUS row for the first hour of `day`."""
    month = date.fromisoformat(str(day)).replace(day=1)
    return {
        "BilledCost": cost,
        "BillingAccountId": "111",
        "BillingCurrency": "USD",
        "BillingPeriodStart": f"{month}T00:00:00Z",
        "BillingPeriodEnd": f"{(month + timedelta(days=31)).replace(day=1)}T00:00:00Z",
        "ChargeCategory": "Usage",
        "ChargePeriodStart": f"{day}T00:00:00Z",
        "ChargePeriodEnd": f"{day}T01:00:00Z",
        "ConsumedQuantity": "NULL",
        "ConsumedUnit": "NULL",
        "ProviderName": "AWS",
        "ServiceName": "Bedrock",
        "SubAccountId": "NULL",
        "Tags": "NULL",
    } | cells


def as_csv(rows, separator=","):
    text = io.StringIO()
    writer = csv.DictWriter(text, rows[0], delimiter=separator)
    writer.writeheader()
    writer.writerows(rows)
    return text.getvalue()


def import_rows(project, rows, *options, name="bill.csv", code=0):
    return project.run("import", project.write(name, as_csv(rows)), *options, code=code)


def totals(project, by="provider"):
    return dict(project.query(f"SELECT {by}, sum(cost) FROM monthly_spend GROUP BY 1"))

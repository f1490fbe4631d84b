"""The files that AWS and Azure deliver for one run of an export, by their paths."""

import calendar
import gzip
import io
import json
import os
import uuid
import zipfile
from datetime import datetime, timedelta
from decimal import Decimal
from random import Random

import pyarrow as pa
import pyarrow.parquet as pq

from tests.support.bills import as_csv, charge, totals

MARCH, APRIL = "2026-03", "2026-04"


def focus_row(day, cost, subject="sub-1", product="Bedrock"):
    return charge(day, cost, SubAccountId=subject, ServiceName=product)


def aws_row(day, cost, subject="sub-1", product="Bedrock", billed=None):
    first, _, following = _bounds(billed or day[:7])
    return {
        "identity/LineItemId": uuid.uuid4().hex,  # which AWS does not keep from run to run
        "bill/PayerAccountId": "111",
        "bill/BillingPeriodStartDate": f"{first:%F}T00:00:00Z",
        "bill/BillingPeriodEndDate": f"{following:%F}T00:00:00Z",
        "lineItem/UsageAccountId": subject,
        "lineItem/LineItemType": "Usage",
        "lineItem/UsageStartDate": f"{day}T00:00:00Z",
        "lineItem/UsageEndDate": f"{day}T01:00:00Z",
        "lineItem/ProductCode": product,
        "lineItem/UsageType": "Tokens",
        "lineItem/UsageAmount": "1",
        "lineItem/CurrencyCode": "USD",
        "lineItem/UnblendedCost": cost,
    }


def azure_row(day, cost, subject="sub-1", product="Speech", billed=None):
    first, last, _ = _bounds(billed or day[:7])
    return {
        "BillingAccountId": "222",
        "BillingPeriodStartDate": f"{first:%m/%d/%Y}",
        "BillingPeriodEndDate": f"{last:%m/%d/%Y}",
        "SubscriptionId": subject,
        "Date": f"{datetime.fromisoformat(day):%m/%d/%Y}",
        "MeterCategory": product,
        "MeterName": "Hours",
        "Quantity": "1",
        "CostInBillingCurrency": cost,
        "CostCenter": "4711",
        "BillingCurrencyCode": "USD",
        "ChargeType": "Usage",
    }


def daily(last, cost=10, *, first=1, month=MARCH, row=focus_row, **cells):
    return [row(f"{month}-{day:02}", cost, **cells) for day in range(first, last + 1)]


def table(last, cost=10, *, first=1, month=MARCH, model="small"):
    """As a console exports it."""
    days = range(first, last + 1)
    return [{"day": f"{month}-{day:02}", "model": model, "amount": cost} for day in days]


def saved(name, rows):
    if name.endswith(".parquet"):
        file = io.BytesIO()
        pq.write_table(
            pa.Table.from_pylist([{k: str(v) for k, v in r.items()} for r in rows]), file
        )
        return file.getvalue()
    text = as_csv(rows).encode() if rows else b""
    if name.endswith(".zip"):
        return zipped({name.rpartition("/")[2].removesuffix(".zip"): text})
    return gzip.compress(text, mtime=0) if name.endswith(".gz") else text


def zipped(members):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return file.getvalue()


def aws_overwriting(run, *parts, month=MARCH, ending=".csv.gz"):
    return _data_export(run, parts, month, ending, folder="")


def aws_versioned(run, *parts, month=MARCH, ending=".csv.gz"):
    folder = f"{_made_at(month, run):%FT%T}.000Z-{_run_id(month, run)}/"
    return _data_export(run, parts, month, ending, folder)


def aws_legacy(run, *parts, month=MARCH, ending=".csv.zip"):
    first, _, following = _bounds(month)
    period, assembly = f"cur/{first:%Y%m%d}-{following:%Y%m%d}", _run_id(month, run)
    files = _numbered(f"{period}/{assembly}/cur-{{}}{ending}", parts)
    manifest = {
        "assemblyId": assembly,
        "billingPeriod": {
            "start": f"{first:%Y%m%d}T000000.000Z",
            "end": f"{following:%Y%m%d}T000000.000Z",
        },
        "reportKeys": [f"reports/{name}" for name in files],
    }
    places = f"{period}/{assembly}/cur-Manifest.json", f"{period}/cur-Manifest.json"
    return files | dict.fromkeys(places, json.dumps(manifest).encode())


def azure(run, *parts, month=MARCH, ending=".csv", name="daily", days=None, **config):
    """`days` is the first and the last of a one-off export."""
    first, last, _ = _bounds(month)
    start, end = (first.replace(day=day) for day in days or (1, last.day))
    folder = f"{name}/{start:%Y%m%d}-{end:%Y%m%d}/{_run_id(month, run, name)}"
    files = _numbered(f"{folder}/part_0_{{:04}}{ending}", parts)
    config = {"scope": "/providers/Microsoft.Billing/billingAccounts/222"} | config
    manifest = {
        "blobCount": len(files),
        "exportConfig": {
            "resourceId": f"{config['scope']}/providers/Microsoft.CostManagement/exports/{name}",
            "type": config.get("type", "ActualCost"),
        },
        "runInfo": {
            "runId": _run_id(month, run, name),
            "submittedTime": f"{_made_at(month, run):%FT%T}.1234567Z",
            "startDate": f"{start:%FT%T}",
            "endDate": f"{end:%FT%T}",
        },
        "blobs": [
            {"blobName": f"costs/{path}", "byteCount": len(content), "dataRowCount": len(rows)}
            for (path, content), rows in zip(files.items(), parts, strict=True)
        ],
    }
    if config.get("is_older_form"):
        del manifest["runInfo"], manifest["exportConfig"]
    return files | {f"{folder}/manifest.json": json.dumps(manifest).encode()}


def without_manifests(files):
    return {name: content for name, content in files.items() if not name.endswith(".json")}


class Watched:
    """A project with one source of files, named `bills`."""

    TABLE = (
        'provider = "llm"\ncurrency = "USD"\n'
        'map = { period_start = "day", cost = "amount", product = "model" }'
    )
    REPLACE = 'overlap = "replace"'

    def __init__(self, project):
        self.project, self._times = project, Random(0)
        self.set()

    def set(self, *lines, path="exports"):
        settings = "\n".join(["[sources.files.bills]", f'path = "{path}"', *lines])
        self.project.write(".dlt/config.toml", settings)

    def land(self, files, folder="exports"):
        """Each is bytes or rows, and gets a time that says nothing."""
        for name, content in files.items():
            content = content if isinstance(content, bytes) else saved(name, content)
            at = self._times.randrange(1_700_000_000, 1_790_000_000)
            os.utime(self.project.write(f"{folder}/{name}", content), (at, at))

    def sync(self, *deliveries, code=0):
        """Returns all that was printed, on one line."""
        for files in deliveries:
            self.land(files)
        return " ".join(self.project.run("sync", code=code).output.split())

    @property
    def total(self):
        return sum(totals(self.project).values(), Decimal(0))


def _data_export(run, parts, month, ending, folder):
    period = f"BILLING_PERIOD={month}"
    files = _numbered(f"cur/data/{period}/{folder}cur-{{:05}}{ending}", parts)
    manifest = {
        "executionId": _run_id(month, run),
        "dataFiles": [f"s3://company-bills/reports/{name}" for name in files],
    }
    return files | {f"cur/metadata/{period}/cur-Manifest.json": json.dumps(manifest).encode()}


def _numbered(pattern, parts):
    return {pattern.format(n): saved(pattern.format(n), rows) for n, rows in enumerate(parts, 1)}


def _bounds(month):
    first = datetime.fromisoformat(f"{month}-01")
    last = first.replace(day=calendar.monthrange(first.year, first.month)[1])
    return first, last, last + timedelta(days=1)


def _made_at(month, run):
    return _bounds(month)[0] + timedelta(days=run, hours=6)


def _run_id(*key):
    return str(uuid.uuid5(uuid.NAMESPACE_URL, repr(key)))

"""JSON and zip, rows without a date, suggested maps, and small files that expand."""

import gzip
import io
import re
import shlex
import subprocess
import sys
import zipfile
from datetime import date
from decimal import Decimal
from pathlib import Path

import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from tests.support.bills import LLM, as_csv
from tests.support.cloud_exports import aws_row, azure_row, zipped
from tests.support.reading import MAP, read
from usagehouse.sources.common.core.errors import SettingsError

HEADER = "day,model,amount\n"
FIRST = '{"day": "2026-03-01", "model": "a", "cost": {"usd": 0.100000000000000001}}'
SECOND = '{"cost": {"usd": 1.200, "new": [1.10]}, "day": "2026-03-02", "model": null}'


@pytest.mark.parametrize(
    "content",
    [
        f"[{FIRST},\n {SECOND}]",
        f"{FIRST}\r\n\r\n{SECOND}",
        f'{{"has_more": false, "data": [{FIRST}, {SECOND}]}}',
        gzip.compress(f"{FIRST}\n{SECOND}\n".encode("utf-16")),
        zipped({"usage.jsonl": f"{FIRST}\n{SECOND}\n"}),
    ],
    ids=["array", "lines", "reply", "packed utf-16", "zip"],
)
def test_json_keeps_every_digit(content):
    assert read(content, map=MAP | {"cost": "cost.usd"}) == [
        (date(2026, 3, 1), "a", Decimal("0.100000000000000001")),
        (date(2026, 3, 2), None, Decimal("1.2")),
    ]


def test_a_zips_tables_are_its_parts():
    parts = {f"{n}.csv": f"{HEADER}2026-03-0{n},a,{n}\n" for n in (1, 2)}
    content = zipped(parts | {"__MACOSX/._1.csv": "x", "read me.txt": "x"})
    assert read(content, ["ledger_cost"]) == [(1,), (2,)]


@pytest.mark.parametrize(
    ("content", "complaint"),
    [
        (f"[{FIRST}, {SECOND}", "record 3: the array is not closed"),
        (f"{FIRST}\n{SECOND[:30]}", "record 2: not valid JSON"),
        (f'{{"has_more": true, "data": [{FIRST}]}}', "one page of several"),
        (zipped({"a.csv": HEADER})[:-10], "damaged or cut short"),
        (zipped({"a/1.csv": HEADER, "b/1.csv": HEADER}), "several folders"),
    ],
    ids=["array", "line", "page", "zip", "versions"],
)
def test_what_is_not_whole_is_refused(content, complaint):
    with pytest.raises(SettingsError, match=complaint):
        read(content, map=MAP | {"cost": "cost.usd"})


@pytest.mark.parametrize("total", [",,3", ",Total,3", "Total,,3", ",Invoice total,3"])
def test_an_undated_total_is_skipped(total):
    assert len(read(f"{HEADER}2026-03-01,a,1\n2026-03-02,a,2\n{total}\n")) == 2


@pytest.mark.parametrize("row", [",Support,3", ",,4", ",Total Protection,5"])
def test_an_undated_charge_is_named(row):
    with pytest.raises(SettingsError, match="line 4, column day: it is empty"):
        read(f"{HEADER}2026-03-01,a,1\n2026-03-02,a,2\n{row}\n")


def suggestion(row):
    with pytest.raises(SettingsError) as refusal:
        read(as_csv([row]), map={})
    words = shlex.split(str(refusal.value).partition("Try: ")[2])
    return dict(word.split("=") for word in words if "=" in word)


def test_a_suggested_map_goes_by_the_values_too():
    azure, aws = azure_row("2026-03-02", "1.5"), aws_row("2026-03-02", "1.5")
    del azure["MeterCategory"], aws["bill/PayerAccountId"]  # or they would need no map
    decoys = {"PricingModel": "OnDemand", "UnitPrice": "3", "lineItem/BlendedCost": "2"}

    assert suggestion(decoys | azure) == {
        "period_start": "Date",
        "cost": "CostInBillingCurrency",
        "currency": "BillingCurrencyCode",
        "quantity": "Quantity",
        "meter": "MeterName",
        "charge_type": "ChargeType",
    }
    found = suggestion(decoys | aws)
    assert found["period_start"] == "lineItem/UsageStartDate"
    assert found["cost"] == "lineItem/UnblendedCost"
    unsure = {"date": "Monday", "input cost": "1", "output cost": "2"}
    assert suggestion(unsure) == {"period_start": "HEADER", "cost": "HEADER"}


def parquet_with_text(length, rows):
    text = pa.DictionaryArray.from_arrays(pa.repeat(0, rows), ["x" * length])
    columns = {"day": ["2026-03-01"] * rows, "model": ["a"] * rows, "amount": [1] * rows}
    file = io.BytesIO()
    pq.write_table(pa.table(columns | {"note": text}), file, compression="zstd", store_schema=False)
    return file.getvalue()


def workbook_with_far_row():
    book, file = openpyxl.Workbook(), io.BytesIO()
    for row in (["day", "model", "amount"], ["2026-03-01", "a", 1], ["2026-03-02", "a", 1]):
        book.active.append(row)
    book.save(file)
    with zipfile.ZipFile(file) as saved:
        members = {name: saved.read(name) for name in saved.namelist()}
    sheet = "xl/worksheets/sheet1.xml"
    return zipped(
        members | {sheet: re.sub(rb'(r="[A-C]?|:C)3"', rb'\g<1>2000000000"', members[sheet])}
    )


EXPANDING = {
    "one text on every row": (lambda: parquet_with_text(500_000, 20_000), "limit"),
    "one huge cell": (lambda: parquet_with_text(50_000_000, 1), "limit"),
    "a far row": (workbook_with_far_row, "limit"),
    "blank lines": (
        lambda: gzip.compress(f"{HEADER}{chr(10) * 40_000_000}2026-03-01,a,1\n".encode()),
        "Imported 1 row",
    ),
    "a zip of blanks": (lambda: zipped({"a.csv": HEADER + " " * 100_000_000}), "limit"),
}
MEASURED = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], timeout=120)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss // 1024)
"""


@pytest.mark.slow
@pytest.mark.parametrize("name", EXPANDING)
def test_a_small_file_that_expands_is_refused_or_read_in_little_memory(name):
    make, outcome = EXPANDING[name]
    Path("bill").write_bytes(make())
    command = [sys.executable, "-m", "usagehouse", "import", "bill", *LLM]

    done = subprocess.run(
        [sys.executable, "-c", MEASURED, *command], capture_output=True, text=True
    )

    assert outcome in done.stdout + done.stderr
    assert int(done.stdout.split()[-1]) < 700

"""Reads a bill of three columns without a warehouse."""

import io
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from usagehouse.sources.files import bill
from usagehouse.sources.files.layouts import BillOptions

MAP = {"period_start": "day", "cost": "amount", "product": "model"}


def read(content, columns=("ledger_date", "ledger_product", "ledger_cost"), **options):
    Path("bill").write_bytes(content if isinstance(content, bytes) else content.encode())
    options = {"provider": "llm", "currency": "USD", "map": MAP} | options
    batches = bill.read_bill(Path("bill"), BillOptions(**options))
    rows = (row for batch in batches for row in batch.rows.select(columns).to_pylist())
    return [tuple(row.values()) for row in rows]


def parquet(**columns):
    pq.write_table(pa.table(columns), file := io.BytesIO())
    return file.getvalue()

"""A number for each row of a bill, which is the same however the file was saved."""

from collections.abc import Sequence

import duckdb
import pyarrow as pa
import pyarrow.compute as pc

from ...sources.common import TEXT
from ...sources.files.bill import Charges

# The hashes are stored, and later releases compare theirs with them: they must never change.
_HASHED = (
    *("period_start", "period_end", "billed_at", "product", "subject"),
    *("meter", "unit", "currency", "cost", "quantity"),
    *("customer", "revenue", "list_cost"),
)
_KEY = ("period_start", "product", "subject", "meter", "customer")
_SEPARATOR = b"\x1f"


def row_hashes(charges: Charges, engine: duckdb.DuckDBPyConnection) -> pa.ChunkedArray:
    basis = _columns(charges, ["cost_basis"] * charges.is_included)
    return _hashes([*_columns(charges, _HASHED), charges.detail, *basis], engine)


def key_hashes(charges: Charges, engine: duckdb.DuckDBPyConnection) -> pa.ChunkedArray:
    """The same for a charge whose amounts are restated. A table's other columns may be amounts."""
    detail = [charges.detail] if charges.has_billing_periods else []
    return _hashes([*_columns(charges, _KEY), *detail], engine)


def _columns(charges: Charges, names: Sequence[str]) -> list[pa.Array]:
    """Those that it has, so that an optional one changes no hash of a file without it."""
    rows, wanted = charges.rows, (f"ledger_{name}" for name in names)
    return [rows[name].combine_chunks() for name in wanted if name in rows.column_names]


def _hashes(values: Sequence[pa.Array], engine: duckdb.DuckDBPyConnection) -> pa.ChunkedArray:
    joined = pc.binary_join_element_wise(*map(_bytes, values), _SEPARATOR, null_handling="replace")
    engine.register("charges", pa.table({"content": joined}))
    query = "SELECT CAST(md5_number(content) >> 65 AS BIGINT) FROM charges"
    return engine.sql(query).to_arrow_table()[0]


def _bytes(values: pa.Array) -> pa.Array:
    """Times and decimals as Arrow holds them. Writing them as text would take longer than MD5."""
    if values.type != TEXT:
        values = values.view(pa.binary(values.type.byte_width))
    return values.cast(pa.binary())

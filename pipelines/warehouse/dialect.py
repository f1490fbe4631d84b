"""Python values as SQL. Drivers differ too much in how they bind times and long decimals."""

from datetime import date, datetime
from decimal import Decimal
from functools import cache
from typing import Any

from sqlglot import exp

from ...sources.common.core.times import iso


def literal(value: Any, dialect: str) -> str:
    if value is None:
        return "NULL"
    if isinstance(value, str):
        return exp.Literal.string(value.replace("\0", "\ufffd")).sql(dialect)
    if isinstance(value, datetime):
        return f"CAST('{iso(value)}' AS {_type('timestamptz', dialect)})"
    if isinstance(value, date):
        return f"CAST('{value}' AS {_type('date', dialect)})"
    if value == int(value) and abs(value) < 2**63:
        return str(int(value))
    # Unquoted, some engines would read it as a float.
    kind = "decimal(38, 0)" if value == int(value) else "decimal(38, 18)"
    return f"CAST('{Decimal(value):f}' AS {_type(kind, dialect)})"


@cache
def _type(name: str, dialect: str) -> str:
    is_wide = dialect == "bigquery" and name.startswith("decimal")
    return "BIGNUMERIC" if is_wide else exp.DataType.build(name, "duckdb").sql(dialect)

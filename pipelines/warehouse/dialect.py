"""How an engine spells SQL, where SQLGlot's translation is not enough."""

from dataclasses import dataclass
from datetime import date, datetime
from decimal import Decimal
from functools import cache
from typing import Any

from sqlglot import exp

from ...sources.common.core.times import iso


@dataclass(frozen=True)
class Dialect:
    name: str
    """As SQLGlot knows it."""
    macros: str | None = None
    """The file in ledger/sql/macros, if it is not named after the dialect."""
    has_comments: bool = False
    """Whether COMMENT ON works for views and their columns."""
    utc_day: str = "CAST($moment AT TIME ZONE 'UTC' AS DATE)"
    key_in: str = "($key) IN (SELECT $key FROM $table WHERE $where)"
    """These two are templates for the functions of the same names in `statement.py`."""

    def adapt(self, tree: exp.Expr) -> exp.Expr:
        """Changes a query, or a type, before it is written out."""
        return tree

    def type(self, name: str) -> str:
        """From DuckDB's name for it."""
        return _type(name, self)

    def literal(self, value: Any) -> str:
        """Every value enters SQL here. Drivers differ too much in how they bind parameters."""
        if value is None:
            return "NULL"
        if isinstance(value, str):
            return exp.Literal.string(value.replace("\0", "\ufffd")).sql(self.name)
        if isinstance(value, bool):
            return str(value).upper()
        if isinstance(value, datetime):
            return f"CAST('{iso(value)}' AS {_type('timestamptz', self)})"
        if isinstance(value, date):
            return f"CAST('{value}' AS {_type('date', self)})"
        if value == int(value) and abs(value) < 2**63:
            return str(int(value))
        # Unquoted, some engines would read it as a float.
        kind = "decimal(38, 0)" if value == int(value) else "decimal(38, 18)"
        return f"CAST('{Decimal(value):f}' AS {_type(kind, self)})"


DUCKDB = Dialect("duckdb", has_comments=True)
"""The models are written in it."""


@cache
def _type(name: str, dialect: Dialect) -> str:
    return dialect.adapt(exp.DataType.build(name, DUCKDB.name)).sql(dialect.name)

"""MotherDuck."""

from functools import cached_property

from ..dialect import DUCKDB
from ..session import Session
from ..warehouse import Warehouse

# All of an account's databases are attached, and another may have a dataset of the same name.
_OWN_TABLES = "information_schema.tables WHERE table_catalog = current_database()"


class MotherDuckSession(Session):
    def datasets_with(self, table: str) -> list[str]:
        rows = self.rows(f"SELECT table_schema FROM {_OWN_TABLES} AND table_name = %s", table)
        return sorted(row["table_schema"] for row in rows)

    @cached_property
    def _relations(self) -> dict[str, str]:
        query = f"SELECT table_name, table_type FROM {_OWN_TABLES} AND table_schema = %s"
        return {row["table_name"]: row["table_type"] for row in self.rows(query, self.dataset)}


class Backend(Warehouse):
    dialect = DUCKDB
    session_class = MotherDuckSession

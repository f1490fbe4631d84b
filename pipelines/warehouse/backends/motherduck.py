"""MotherDuck."""

from functools import cached_property

from ....sources.common import Table
from ..dialect import DUCKDB
from ..session import Session
from ..statement import Sql
from ..warehouse import Warehouse

# All of an account's databases are attached, and another may have a dataset of the same name.
_OWN_TABLES = Sql("information_schema.tables WHERE table_catalog = current_database()")


class MotherDuckSession(Session):
    def datasets_with(self, table: Table) -> list[str]:
        rows = self.rows(
            "SELECT table_schema FROM $own AND table_name = $n", own=_OWN_TABLES, n=table.name
        )
        return sorted(row["table_schema"] for row in rows)

    @cached_property
    def _relations(self) -> dict[str, str]:
        query = "SELECT table_name, table_type FROM $own AND table_schema = $dataset"
        rows = self.rows(query, own=_OWN_TABLES, dataset=self.dataset)
        return {row["table_name"]: row["table_type"] for row in rows}


class Backend(Warehouse):
    dialect = DUCKDB
    session_class = MotherDuckSession

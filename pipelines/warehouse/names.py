"""An open connection, and what the dataset's tables and columns are called."""

from collections.abc import Collection, Iterable
from functools import cached_property
from typing import Any, ClassVar, Self, cast

import dlt
import duckdb
from dlt.common.destination import AnyDestination
from dlt.common.destination.exceptions import DestinationUndefinedEntity
from dlt.common.schema import Schema
from dlt.common.schema.typing import TTableSchemaColumns
from dlt.destinations.exceptions import DatabaseException
from dlt.destinations.job_client_impl import SqlJobClientWithStagingDataset

from ...sources.common import Registry, Table
from ...sources.common.core.errors import SettingsError
from .dialect import Dialect
from .dlt_schema import SCHEMA_NAME
from .statement import Quoting, Sql, table_named


class Names:
    query_errors: ClassVar[tuple[type[Exception], ...]] = (DatabaseException, duckdb.Error)
    has_views: ClassVar[bool] = True
    """Whether the models can be views."""
    has_plain_views: ClassVar[bool] = True
    wraps_overflows: ClassVar[bool] = False
    """Whether a decimal that is too large may become another number, without an error."""
    providers = Registry()
    """Those whose raw tables are understood."""

    def __init__(
        self, destination: AnyDestination, dataset: str, dialect: Dialect | None, worker: str = ""
    ) -> None:
        # Not dlt's "%s_staging": this one is dropped after each load, and that may be the user's.
        destination.config_params["staging_dataset_name_layout"] = f"usagehouse_load{worker}_%s"
        self.destination = destination
        """Where dlt loads to."""
        self.dataset = dataset
        self._worker = worker
        loads = dlt.dataset(destination, dataset, Schema(SCHEMA_NAME)).destination_client
        if not hasattr(loads, "get_storage_tables"):
            raise SettingsError(f"{destination.destination_name} is not a SQL destination.")
        self._job_client = cast(SqlJobClientWithStagingDataset, loads)
        self.client = self._job_client.sql_client
        self.dialect = dialect or Dialect(str(self.client.capabilities.sqlglot_dialect))
        self._quoting = Quoting(self.dialect, self._name, self.client.escape_column_name)

    def __enter__(self) -> Self:
        self.client.open_connection()
        return self

    def __exit__(self, *exception: object) -> None:
        self.client.close_connection()

    def rows(self, query: str | Sql, /, **values: Any) -> list[dict[str, Any]]:
        """Text is the template of an `Sql`."""
        with self.client.execute_query(self._text(query, **values)) as cursor:
            names = [column[0].lower() for column in cursor.description]
            return [dict(zip(names, row, strict=True)) for row in cursor.fetchall()]

    @property
    def table_names(self) -> set[str]:
        return {name for name, kind in self._relations.items() if kind != "VIEW"}

    @property
    def relation_names(self) -> set[str]:
        """Tables and views."""
        return set(self._relations)

    def has(self, *tables: Table) -> bool:
        return all(table.name in self._relations for table in tables)

    def may_read(self, *tables: Table) -> bool:
        """A statement that names a table which this user may not read raises, with advice."""
        return not any(table.name in self._forbidden for table in tables)

    def require_readable(self, tables: Iterable[Table]) -> None:
        if denied := sorted({table.name for table in tables if not self.may_read(table)}):
            raise SettingsError(
                f"This database user may not read {', '.join(denied)} in '{self.dataset}', which "
                "this command needs. Grant it SELECT there, or connect as the user that syncs."
            )

    def datasets_with(self, table: Table) -> list[str]:
        query = "SELECT table_schema FROM INFORMATION_SCHEMA.TABLES WHERE lower(table_name) = $name"
        return sorted({row["table_schema"].lower() for row in self.rows(query, name=table.name)})

    def columns(self, prefixes: tuple[str, ...]) -> dict[str, TTableSchemaColumns]:
        """As the tables really are, not as dlt remembers them."""
        names = sorted(name for name in self.table_names if name.startswith(prefixes))
        return {
            table: {name.lower(): column for name, column in columns.items()}
            for table, columns in self._job_client.get_storage_tables(names)
        }

    def column_names(self, table: Table) -> set[str]:
        """Until its first sync, a warehouse of an earlier release lacks the newest columns."""
        query = self._text("SELECT * FROM $table WHERE 1 = 0", table=table)
        with self.client.execute_query(query) as cursor:
            return {column[0].lower() for column in cursor.description}

    def _text(self, statement: str | Sql, /, **values: Any) -> str:
        return self._quoting.text(
            Sql(statement, **values) if isinstance(statement, str) else statement
        )

    def _name(self, table: str) -> str:
        self.require_readable([table_named(table)])
        return self.client.make_qualified_table_name(table)

    @property
    def _forbidden(self) -> Collection[str]:
        return ()

    @cached_property
    def _relations(self) -> dict[str, str]:
        # Some engines keep a dataset as a prefix of its tables' names, and some fold case.
        *_, schema, example = self.client.make_qualified_table_name_path("x", quote=False)
        prefix = example[:-1]
        query = (
            "SELECT table_name, table_type FROM INFORMATION_SCHEMA.TABLES WHERE table_schema = $s"
        )
        try:
            found = {row["table_name"]: row["table_type"] for row in self.rows(query, s=schema)}
        except DestinationUndefinedEntity:
            return {}
        return {n[len(prefix) :].lower(): kind for n, kind in found.items() if n.startswith(prefix)}

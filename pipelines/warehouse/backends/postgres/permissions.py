"""Roles may be granted only some tables, and only a table's owner may alter it."""

import json
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Any

import psycopg2.errors

from .....sources.common import TIME, Table
from .....sources.common.core.times import record_time
from ...session import Session
from ...statement import EVERY_ROW, Sql

_CATALOG = """
    SELECT
        relname AS name,
        relkind = 'v' AS is_view,
        obj_description(c.oid, 'pg_class') AS comment,
        has_schema_privilege(n.oid, 'USAGE') AND has_table_privilege(c.oid, 'SELECT')
            AS is_readable,
        relreplident = 'd'
            AND NOT EXISTS (SELECT FROM pg_index WHERE indrelid = c.oid AND indisprimary)
            AND relname IN (
                SELECT tablename FROM pg_publication_tables WHERE schemaname = $dataset
            ) AS lacks_identity
    FROM pg_class AS c JOIN pg_namespace AS n ON n.oid = relnamespace
    WHERE nspname = $dataset AND relkind IN ('r', 'p', 'v')
"""


class SessionWithPermissions(Session):
    def all_rows(self, table: Table, where: Sql = EVERY_ROW) -> list[dict[str, Any]]:
        if self.may_read(table) or not table.is_public or where is not EVERY_ROW:
            return super().all_rows(table, where)
        comment = self._catalog[table.name]["comment"] or ""
        times = [name for name, kind in table.columns.items() if kind == TIME]
        rows = json.loads(comment) if comment.startswith("[") else []
        return [row | {name: record_time(row[name]) for name in times} for row in rows]

    @contextmanager
    def loading(self, tables: Collection[Table]) -> Iterator[None]:
        with self._changing(*tables), super().loading(tables):
            yield

    def _write(self, table: Table, *statements: Sql) -> None:
        with self._changing(table):
            super()._write(table, *statements)

    @contextmanager
    def _changing(self, *tables: Table) -> Iterator[None]:
        for table in tables:
            # A table that logical replication publishes refuses deletes without one.
            if self._catalog.get(table.name, {}).get("lacks_identity"):
                self._execute(Sql("ALTER TABLE $table REPLICA IDENTITY FULL", table=table))
                self._forget_relations()
        yield
        for table in (table for table in tables if table.is_public):
            # As the table's comment, which needs no privilege to read.
            query = "SELECT coalesce(json_agg(t), '[]')::text AS json FROM $table AS t"
            [rows] = self.rows(query, table=table)
            self._execute_if_permitted("COMMENT ON TABLE $table IS $json", table=table, **rows)

    def _execute_if_permitted(self, template: str, /, **values: Any) -> None:
        """For what only the table's owner may do, and the rows are right without."""
        refusals = psycopg2.errors.InsufficientPrivilege, psycopg2.errors.UndefinedTable
        statement = self._text(template, **values)
        with self.client.native_connection.cursor() as cursor:
            try:
                cursor.execute("SAVEPOINT trying; " * self.is_in_transaction + statement)
            except refusals:
                if self.is_in_transaction:
                    cursor.execute("ROLLBACK TO trying")

    @cached_property
    def _catalog(self) -> dict[str, dict[str, Any]]:
        """The information schema hides what the user may not read."""
        return {row["name"]: row for row in self.rows(_CATALOG, dataset=self.dataset)}

    @property
    def _forbidden(self) -> Collection[str]:
        return [name for name, row in self._catalog.items() if not row["is_readable"]]

    @property
    def _relations(self) -> dict[str, str]:
        return {name: "VIEW" if row["is_view"] else "TABLE" for name, row in self._catalog.items()}

    def _forget_relations(self) -> None:
        vars(self).pop("_catalog", None)

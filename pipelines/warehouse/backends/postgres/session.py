"""What PostgreSQL does differently from the common ground."""

import io
import json
from collections.abc import Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from functools import cached_property, partial
from pathlib import Path
from typing import Any, BinaryIO

import psycopg2
import psycopg2.errors
import pyarrow as pa
import pyarrow.csv
from dlt.extract import DltResource

from .....sources.common import TEXT, Table
from .....sources.common.core.times import record_time
from .....sources.common.records.tables import TIME
from ...changes import Change
from ...dlt_schema import Layout, parquet_resource
from ...session import CsvSession, Row, Session
from ...warehouse import digest
from .copy_reader import read_copy
from .views import views_set_aside

# Whatever the server, database or role has as its default. Older servers lack some.
_SETTINGS = {
    "TimeZone": "UTC",
    "standard_conforming_strings": "on",
    "jit": "off",  # it outlasts these queries
    # A sync holds its locks on a connection that is idle while the provider is being read.
    "idle_session_timeout": "0",
    "idle_in_transaction_session_timeout": "0",
}


class PostgresSession(CsvSession):
    query_errors = (*Session.query_errors, psycopg2.Error)

    def __enter__(self) -> Any:
        super().__enter__()
        self.rows(
            "SELECT set_config(key, value, false) FROM json_each_text(%s) "
            "WHERE current_setting(key, true) IS NOT NULL",
            json.dumps(_SETTINGS),
        )
        return self

    @property
    def unreadable(self) -> set[str]:
        return {row["name"] for row in self._catalog if not row["is_readable"]}

    def datasets_with(self, table: str) -> list[str]:
        query = "SELECT schemaname FROM pg_tables WHERE tablename = %s ORDER BY 1"
        return [row["schemaname"] for row in self.rows(query, table)]

    def publish(self, table: Table) -> None:
        """As the table's comment, which needs no privilege to read."""
        name = self.name(table.name)
        [rows] = self.rows(f"SELECT coalesce(json_agg(t), '[]')::text AS json FROM {name} AS t")
        text = self.dialect.literal(rows["json"])
        self._execute_if_permitted(f"COMMENT ON TABLE {name} IS {text}")

    def published(self, table: Table) -> list[dict[str, Any]]:
        if table.name not in self.unreadable:
            return super().published(table)
        [comment] = (row["comment"] for row in self._catalog if row["name"] == table.name)
        times = [name for name, kind in table.columns.items() if kind == TIME]
        rows = json.loads(comment) if (comment or "").startswith("[") else []
        return [row | {name: record_time(row[name]) for name in times} for row in rows]

    def allow_deletes(self, tables: Iterable[Table]) -> None:
        """A table that logical replication publishes needs a replica identity for them."""
        lacking = {row["name"]: row for row in self._catalog if row["lacks_identity"]}
        for name in sorted(lacking.keys() & {table.name for table in tables}):
            self.sql.execute_sql(f"ALTER TABLE {self.name(name)} REPLICA IDENTITY FULL")
            lacking[name]["lacks_identity"] = False

    def upsert(self, table: Table, rows: Sequence[Row]) -> None:
        self.allow_deletes([table])
        super().upsert(table, rows)

    def create(self, layout: Layout) -> None:
        super().create(layout)
        vars(self).pop("_catalog", None)

    @contextmanager
    def streaming_cursor(self, query: str) -> Iterator[Any]:
        # Only a named cursor keeps the rows on the server until they are asked for.
        with self.transaction(), self.sql.native_connection.cursor("rows") as cursor:
            cursor.execute(query)
            yield cursor

    def copy_out(self, query: str, file: BinaryIO) -> None:
        self._copy(f"({query}) TO STDOUT", file)

    def copy_in(self, table: Table, file: BinaryIO) -> None:
        columns = ", ".join(map(self.column, table.columns))
        self._copy(f"{self.name(table.name)} ({columns}) FROM STDIN", file)

    def replace_where(self, table: Table, where: str, rows: pa.Table) -> None:
        pyarrow.csv.write_csv(
            rows, file := io.BytesIO(), pyarrow.csv.WriteOptions(include_header=False)
        )
        file.seek(0)
        with self.transaction():
            self.sql.execute_sql(f"DELETE FROM {self.name(table.name)} WHERE {where}")
            self.copy_in(table, file)

    def change_decimals(self, models: Sequence[Table], old: pa.DataType, new: pa.DataType) -> None:
        ours = {f"{self.dataset}.{model.name}": model for model in models}

        def edit(view: str, definition: str) -> str:
            """Ours need only have the right types, until they are defined again."""
            if not (model := ours.get(view.replace('"', ""))):
                return definition
            cast = f"::numeric({new.precision}, {new.scale})"
            stored = (name for name in model.columns if name in names[model.name])
            columns = (self.column(n) + cast * (model.columns[n] == old) for n in stored)
            return f"SELECT {', '.join(columns)} FROM ({definition.rstrip().rstrip(';')}) AS old"

        names = {m.name: self.column_names(m.name) for m in models if m.name in self._relations}
        with views_set_aside(self, [self.name(model.name) for model in models], edit):
            super().change_decimals(models, old, new)

    def resource(self, change: Change, folder: Path) -> DltResource:
        # Binary COPY. dlt's CSV path would turn empty text into null.
        return parquet_resource(change, change.rows_to_load, folder, file_format="parquet")

    def matching(self, table: Table, rows: pa.Table, columns: Sequence[str]) -> pa.Table:
        # While a table grows quickly its statistics lag, and the planner would read all of it.
        with self.transaction():
            self.sql.execute_sql("SET LOCAL enable_seqscan = off")
            return super().matching(table, rows, columns)

    @contextmanager
    def snapshot(self, first: str) -> Iterator[None]:
        with self.transaction():
            self.sql.execute_sql("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ")
            yield

    def scan(self, table: Table) -> AbstractContextManager[Iterable[pa.RecordBatch]]:
        return read_copy(partial(self.copy_out, self._select(table)), pa.schema(table.columns))

    def parallel_writers(self) -> AbstractContextManager[Sequence[Session]]:
        return self._with_siblings(1)

    def create_indexes(self, tables: Iterable[Table]) -> None:
        """Without indexes, each load and each day of the ledger would read whole tables."""
        listing = "SELECT indexname FROM pg_indexes WHERE schemaname = %s"
        existing = {row["indexname"] for row in self.rows(listing, self.dataset)}
        for table in tables:
            for purpose, columns in self._indexes(table).items():
                if (index := _index_name(table.name, purpose)) not in existing:
                    self._execute_if_permitted(
                        f"CREATE INDEX {index} ON {self.name(table.name)} ({columns})"
                    )

    def recount(self, table: str, expected: int) -> int:
        """A count reads the whole table, but the server keeps a tally of inserts and deletes. Its
        distance from the true count is noted on the key's index, and holds until a crash, a
        rollback or a TRUNCATE; then the rows are counted again.
        """
        index = f"{self.sql.fully_qualified_dataset_name()}.{_index_name(table, 'key')}"
        [known] = self.rows(
            "SELECT concat(pg_relation_filenode(relid), ' ') AS file,"
            " n_tup_ins - n_tup_del AS tally, obj_description(to_regclass(%s), 'pg_class') AS note"
            " FROM pg_stat_all_tables WHERE relid = %s::regclass",
            index,
            self.name(table),
        )
        if known["note"] == f"{known['file']}{known['tally'] - expected}":
            return expected
        count = self.count(table)
        # A tally of zero is also what a server shows that keeps none.
        note = f"{known['file']}{known['tally'] - count}" if known["tally"] else None
        if note != known["note"]:
            self._execute_if_permitted(f"COMMENT ON INDEX {index} IS {self.dialect.literal(note)}")
        return count

    @cached_property
    def _catalog(self) -> list[dict[str, Any]]:
        """The information schema hides what the user may not read."""
        return self.rows(
            """
            SELECT
                relname AS name,
                relkind = 'v' AS is_view,
                obj_description(c.oid, 'pg_class') AS comment,
                has_schema_privilege(n.oid, 'USAGE') AND has_table_privilege(c.oid, 'SELECT')
                    AS is_readable,
                relreplident = 'd'
                    AND NOT EXISTS (SELECT FROM pg_index WHERE indrelid = c.oid AND indisprimary)
                    AND relname IN (
                        SELECT tablename FROM pg_publication_tables WHERE schemaname = %s
                    ) AS lacks_identity
            FROM pg_class AS c JOIN pg_namespace AS n ON n.oid = relnamespace
            WHERE nspname = %s AND relkind IN ('r', 'p', 'v')
            """,
            self.dataset,
            self.dataset,
        )

    @property
    def _relations(self) -> dict[str, str]:
        readable = (row for row in self._catalog if row["is_readable"])
        return {row["name"]: "VIEW" if row["is_view"] else "TABLE" for row in readable}

    def _copy(self, what: str, file: BinaryIO) -> None:
        with self.sql.native_connection.cursor() as cursor:
            cursor.copy_expert(f"COPY {what} (FORMAT csv, ENCODING 'UTF8')", file, size=1 << 20)

    def _indexes(self, table: Table) -> dict[str, str]:
        # Keys are only compared for equality, which needs no collation.
        key = ", ".join(
            self.column(name) + " text_pattern_ops" * (table.all_columns[name] == TEXT)
            for name in table.key
        )
        days = table.time or ("usage_date" if "usage_date" in table.columns else None)
        by_time = {"time": self.column(days)} if days and days not in table.key[:1] else {}
        return ({"key": key} if key else {}) | by_time

    def _execute_if_permitted(self, statement: str) -> None:
        """For what only the table's owner may do, and the rows are right without."""
        refusals = psycopg2.errors.InsufficientPrivilege, psycopg2.errors.UndefinedTable
        with self.sql.native_connection.cursor() as cursor:
            try:
                cursor.execute("SAVEPOINT trying; " * self.is_in_transaction + statement)
            except refusals:
                if self.is_in_transaction:
                    cursor.execute("ROLLBACK TO trying")


def _index_name(table: str, purpose: str) -> str:
    return f"{table[:40]}_{digest(table)[:6]}_{purpose}"

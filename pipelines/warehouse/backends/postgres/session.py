"""What PostgreSQL does differently from the common ground."""

import io
import json
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager
from functools import partial
from typing import Any, BinaryIO

import psycopg2
import psycopg2.errors
import pyarrow as pa
import pyarrow.csv

from .....sources.common import TEXT, Table
from ...session import CsvSession, Session
from ...statement import EVERY_ROW, Column, Sql, aliased, as_decimal, columns, table_named
from ...warehouse import digest
from .copy_reader import read_copy
from .permissions import SessionWithPermissions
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


class PostgresSession(SessionWithPermissions, CsvSession):
    query_errors = (*Session.query_errors, psycopg2.Error)

    def __enter__(self) -> Any:
        super().__enter__()
        self.rows(
            "SELECT set_config(key, value, false) FROM json_each_text($settings) "
            "WHERE current_setting(key, true) IS NOT NULL",
            settings=json.dumps(_SETTINGS),
        )
        return self

    def datasets_with(self, table: Table) -> list[str]:
        query = "SELECT schemaname FROM pg_tables WHERE tablename = $name ORDER BY 1"
        return [row["schemaname"] for row in self.rows(query, name=table.name)]

    def define(
        self, model: Table, about: str, comments: Mapping[str, str], view: Sql | None
    ) -> None:
        if view and self.has(model):
            view = self._with_text_types_of(model, view)
        super().define(model, about, comments, view)

    def _with_text_types_of(self, model: Table, view: Sql) -> Sql:
        """A view's column must keep its type, but a union is text or varchar as its inputs are."""
        stored = self.rows(
            "SELECT attname AS name, atttypid = 'text'::regtype AS is_text FROM pg_attribute "
            "WHERE attrelid = $view::regclass AND atttypid = ANY('{text,varchar}'::regtype[])",
            view=self._name(model.name),
        )
        casts = {
            c["name"]: "$c::text AS $c" if c["is_text"] else "$c::varchar AS $c" for c in stored
        }
        selected = [Sql(casts.get(name, "$c"), c=Column(name)) for name in model.columns]
        return Sql("SELECT $selected FROM ($view) AS model", selected=selected, view=view)

    def matching(
        self, table: Table, rows: pa.Table, wanted: Sequence[str], hint: Sql = EVERY_ROW
    ) -> pa.Table:
        # While a table grows quickly its statistics lag, and the planner would read all of it.
        # The hint would only lure it away from the key's index.
        with self.transaction():
            self.client.execute_sql("SET LOCAL enable_seqscan = off")
            return super().matching(table, rows, wanted)

    @contextmanager
    def snapshot(self, first: Table) -> Iterator[None]:
        with self.transaction():
            self.client.execute_sql("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ")
            yield

    def scan_query(
        self, query: Sql, schema: pa.Schema
    ) -> AbstractContextManager[pa.RecordBatchReader]:
        return read_copy(partial(self.copy_out, query), schema)

    @contextmanager
    def with_few_groups(self) -> Iterator[None]:
        """The planner expects nearly a group for each row, and sorts for five times as long."""
        with self.transaction():
            self.rows(
                "SELECT set_config(name, 'off', true) FROM pg_settings WHERE name IN ($names)",
                names=["enable_sort", "enable_incremental_sort"],
            )
            yield

    def copy_out(self, query: Sql, file: BinaryIO) -> None:
        self._copy(Sql("($query) TO STDOUT", query=query), file)

    def replace_from_csv(self, table: Table, file: BinaryIO, where: Sql) -> None:
        with self._changing(table), self.transaction():
            self._execute(Sql("DELETE FROM $table WHERE $where", table=table, where=where))
            self._copy(
                Sql("$t ($names) FROM STDIN", t=table, names=columns(table.all_columns)), file
            )

    def replace(self, table: Table, rows: pa.Table, where: Sql = EVERY_ROW) -> None:
        file, options = io.BytesIO(), pyarrow.csv.WriteOptions(include_header=False)
        # For an empty batch, Arrow writes whatever is in its buffer.
        for batch in filter(len, rows.select(list(table.all_columns)).to_batches()):
            pyarrow.csv.write_csv(batch, file, options)
        file.seek(0)
        self.replace_from_csv(table, file, where)

    def retyping(
        self, models: Mapping[Table, Collection[str]], kind: pa.DataType
    ) -> AbstractContextManager[None]:
        selected = {
            f"{self.dataset}.{model.name}": [
                aliased(as_decimal(Column(name), kind.scale), name)
                if name in names
                else Column(name)
                for stored in [self.column_names(model)]
                for name in model.columns
                if name in stored
            ]
            for model, names in models.items()
            if self.has(model)
        }

        def edit(view: str, definition: str) -> str:
            """Ours need only have the right types, until they are defined again."""
            if not (own := selected.get(view.replace('"', ""))):
                return definition
            old = Sql(definition.rstrip().rstrip(";").replace("$", "$$"))
            return self._text("SELECT $own FROM ($old) AS old", own=own, old=old)

        return views_set_aside(self, [self._name(model.name) for model in models], edit)

    def purge(self) -> str:
        query = (
            "SELECT tablename AS name, pg_has_role(tableowner, 'USAGE') AS is_ours FROM pg_tables "
            "WHERE schemaname = $dataset ORDER BY 1"
        )
        tables = self.rows(query, dataset=self.dataset)
        for name in (table["name"] for table in tables if table["is_ours"]):
            self.client.execute_sql(self._text("VACUUM (FULL, ANALYZE) $t", t=table_named(name)))
        others = ", ".join(table["name"] for table in tables if not table["is_ours"])
        return (
            "The tables are written anew. PostgreSQL's write-ahead log, replicas and old "
            "statistics keep earlier values until they are overwritten, as does an open reader."
            + f" Have their owner run VACUUM FULL on {others}."
            * bool(others)
        )

    def parallel_writers(self) -> AbstractContextManager[Sequence[Session]]:
        return self._with_siblings(1)

    def create_indexes(self, tables: Iterable[Table]) -> None:
        """Without indexes, each load and each day of the ledger would read whole tables."""
        listing = "SELECT indexname FROM pg_indexes WHERE schemaname = $dataset"
        existing = {row["indexname"] for row in self.rows(listing, dataset=self.dataset)}
        for table in tables:
            for purpose, key in _indexes(table).items():
                if (index := _index_name(table.name, purpose)) not in existing:
                    template = "CREATE INDEX $index ON $table ($key)"
                    self._execute_if_permitted(template, index=Column(index), table=table, key=key)

    def recount(self, table: Table, expected: int) -> int:
        """A count reads the whole table, but the server keeps a tally of inserts and deletes. Its
        distance from the true count is noted on the key's index, and holds until a crash, a
        rollback or a TRUNCATE; then the rows are counted again.
        """
        index = table_named(_index_name(table.name, "key"))
        [known] = self.rows(
            "SELECT concat(pg_relation_filenode(relid), ' ') AS file,"
            " n_tup_ins - n_tup_del AS tally,"
            " obj_description(to_regclass($index), 'pg_class') AS note"
            " FROM pg_stat_all_tables WHERE relid = $table::regclass",
            index=self._name(index.name),
            table=self._name(table.name),
        )
        if known["note"] == f"{known['file']}{known['tally'] - expected}":
            return expected
        count = self.count(table)
        # A tally of zero is also what a server shows that keeps none.
        note = f"{known['file']}{known['tally'] - count}" if known["tally"] else None
        if note != known["note"]:
            self._execute_if_permitted("COMMENT ON INDEX $index IS $note", index=index, note=note)
        return count

    @contextmanager
    def _streaming_cursor(self, query: str) -> Iterator[Any]:
        # Only a named cursor keeps the rows on the server until they are asked for.
        with self.transaction(), self.client.native_connection.cursor("rows") as cursor:
            cursor.execute(query)
            yield cursor

    def _copy(self, what: Sql, file: BinaryIO) -> None:
        statement = self._text("COPY $what (FORMAT csv, ENCODING 'UTF8')", what=what)
        with self.client.native_connection.cursor() as cursor:
            cursor.copy_expert(statement, file, size=1 << 20)


def _indexes(table: Table) -> dict[str, Sequence[Sql | Column]]:
    # Keys are only compared for equality, which needs no collation.
    key = [
        Sql("$c text_pattern_ops", c=c) if table.all_columns[c.name] == TEXT else c
        for c in columns(table.key)
    ]
    days = table.time or ("usage_date" if "usage_date" in table.columns else None)
    by_time = [Column(days)] if days and days not in table.key[:1] else []
    return {purpose: own for purpose, own in (("key", key), ("time", by_time)) if own}


def _index_name(table: str, purpose: str) -> str:
    return f"{table[:40]}_{digest(table)[:6]}_{purpose}"

"""Reading the warehouse, as far as all SQL destinations are alike."""

from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import pyarrow as pa

from ...sources.common import Table
from . import read_only
from .changes import matching_columns, semi_join
from .names import Names
from .statement import EVERY_ROW, Column, Sql, aliased, columns, rows_in

ROWS_PER_BATCH = 20_000
_KEYS_PER_QUERY = 5_000


class Reader(Names):
    def all_rows(self, table: Table, where: Sql = EVERY_ROW) -> list[dict[str, Any]]:
        """Nothing if the table has not been created yet."""
        return self.rows(rows_in(table, where)) if self.has(table) else []

    def latest_rows(self, table: Table) -> list[dict[str, Any]]:
        """`all_rows`, with what others have committed since this session first read it."""
        return self.all_rows(table)

    def count(self, table: Table, where: Sql = EVERY_ROW) -> int:
        query = Sql("SELECT count(*) AS n FROM $table WHERE $where", table=table, where=where)
        return int(self.rows(query)[0]["n"]) if self.has(table) else 0

    def has_rows(self, table: Table, where: Sql = EVERY_ROW) -> bool:
        query = Sql("SELECT 1 AS one FROM $table WHERE $where LIMIT 1", table=table, where=where)
        return self.has(table) and bool(self.rows(query))

    def matching(
        self, table: Table, rows: pa.Table, wanted: Sequence[str], hint: Sql = EVERY_ROW
    ) -> pa.Table:
        """The stored rows, of any account, that `rows` equal in the table's `matching_columns`.
        The `hint` holds for all that the caller needs, so an engine may skip the others.
        """
        matching = matching_columns(table)
        values, found = rows[matching[0]].unique().sort().to_pylist(), []
        for start in range(0, len(values), _KEYS_PER_QUERY):
            found += self.rows(
                "SELECT $wanted FROM $table WHERE $key IN ($values) AND $hint",
                wanted=columns(wanted),
                table=table,
                hint=hint,
                key=Column(matching[0]),
                values=values[start : start + _KEYS_PER_QUERY],
            )
        candidates = pa.Table.from_pylist(found, rows.select(wanted).schema)
        return semi_join(candidates, rows, matching) if found else candidates

    def snapshot(self, first: Table) -> AbstractContextManager[object]:
        """Within it, others' commits do not show. Where tables have no common version, the
        table `first` is at least as old as the rest.
        """
        return nullcontext()

    def batches(self, query: Sql, schema: pa.Schema) -> pa.RecordBatchReader:
        """Finish with it before the session's next query."""

        def batches() -> Iterator[pa.RecordBatch]:
            with self._streaming_cursor(self._text(query)) as cursor:
                while rows := cursor.fetchmany(ROWS_PER_BATCH):
                    yield pa.record_batch(list(map(list, zip(*rows, strict=True))), schema)

        return pa.RecordBatchReader.from_batches(schema, batches())

    def stream(self, table: Table, where: Sql = EVERY_ROW) -> pa.RecordBatchReader:
        return self.batches(self._select(table, where), pa.schema(table.columns))

    def scan(
        self, table: Table, where: Sql = EVERY_ROW
    ) -> AbstractContextManager[pa.RecordBatchReader]:
        return self.scan_query(self._select(table, where), pa.schema(table.columns))

    def scan_query(
        self, query: Sql, schema: pa.Schema
    ) -> AbstractContextManager[pa.RecordBatchReader]:
        """`batches`, in the engine's quickest way."""
        return nullcontext(self.batches(query, schema))

    def with_few_groups(self) -> AbstractContextManager[None]:
        """Wraps a query of many rows that has few groups, though it groups by many columns."""
        return nullcontext()

    def user_cursor(self, query: str, *, no_files: bool) -> AbstractContextManager[Any]:
        """Raises unless the query writes nothing, also to a file."""
        read_only.require_reading(query, self.dialect.name)
        if no_files:
            read_only.require_no_files(query, self.dialect.name, self.relation_names)
        return self._streaming_cursor(self._with_stored_names(query))

    def _with_stored_names(self, query: str) -> str:
        """A user's query, where the engine does not find a table by its plain name."""
        return query

    def _streaming_cursor(self, query: str) -> AbstractContextManager[Any]:
        return self.client.execute_query(query)

    def _select(self, table: Table, where: Sql) -> Sql:
        stored = self.column_names(table)
        wanted = [Column(name) if name in stored else aliased(None, name) for name in table.columns]
        return Sql(
            "SELECT $wanted FROM $table WHERE $where", wanted=wanted, table=table, where=where
        )

"""ClickHouse has no transactions, and reads SQL in its own way unless it is told otherwise.

A view would be read with each reader's settings, so all three models are tables here.
"""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import pyarrow as pa
import sqlglot
from dlt.extract import DltResource
from sqlglot import exp

from .....sources.common import Table
from ...changes import Change
from ...dlt_schema import parquet_resource
from ...errors import WarehouseError
from ...session import Query, Row, ViewlessSession
from .destination import NO_DEDUPLICATION

_SETTINGS = {
    "join_use_nulls": "1",
    "prefer_column_name_to_alias": "1",  # `sum(cost) AS cost` would hide the column
    "cast_keep_nullable": "1",
    # `if` keeps a value behind the null that it gives, and a cast of that can overflow.
    "optimize_multiif_to_if": "0",
    "session_timezone": "UTC",
    "max_query_size": str(64 << 20),
    **dict.fromkeys(("max_ast_elements", "max_expanded_ast_elements"), "5000000"),
}
_DRAFT = "_dlt_draft"
_ROWS_PER_INSERT = 10_000
# Of no rows, these give 0 or 1970 unless the column is nullable.
_AGGREGATE = re.compile(r"\b(min|max)\(")


class ClickHouseSession(ViewlessSession):
    binds_parameters = False

    def __enter__(self) -> Self:
        credentials = self.sql.credentials
        credentials.query = (credentials.query or {}) | _SETTINGS
        super().__enter__()
        names = ", ".join(map(self.dialect.literal, NO_DEDUPLICATION))
        known = self.rows(f"SELECT name FROM system.settings WHERE name IN ({names})")
        credentials.query |= {row["name"]: NO_DEDUPLICATION[row["name"]] for row in known}
        # The driver takes its settings when it connects, and dlt's loads connect by themselves.
        self.destination.config_params["credentials"] = credentials
        self.sql.close_connection()
        return super().__enter__()

    def rows(self, query: str, *parameters: Any) -> list[dict[str, Any]]:
        return super().rows(_AGGREGATE.sub(r"\1OrNull(", query), *parameters)

    def utc_day(self, moment: str) -> str:
        return f"toDate({moment}, 'UTC')"

    def datasets_with(self, table: str) -> list[str]:
        query = "SELECT name FROM system.tables WHERE database = currentDatabase()"
        suffix = self._prefix().removeprefix(self.dataset) + table
        names = (row["name"] for row in self.rows(query))
        return sorted(name.removesuffix(suffix) for name in names if name.endswith(suffix))

    def with_stored_names(self, query: str) -> str:
        """Only the names change, since SQLGlot does not know all that a user may write."""
        tree = sqlglot.parse_one(query, self.dialect.name)
        ours = self.relation_names - {cte.alias for cte in tree.find_all(exp.CTE)}
        named = (
            t for t in tree.find_all(exp.Table) if t.name in ours and t.db in ("", self.dataset)
        )
        for table in sorted(named, key=lambda table: -table.this.meta["start"]):
            start, end = table.parts[0].meta["start"], table.this.meta["end"] + 1
            alias = "" if table.alias else f" AS {table.name}"
            query = f"{query[:start]}{self.name(table.name)}{alias}{query[end:]}"
        for token in reversed(sqlglot.tokenize(query, self.dialect.name)):
            if token.token_type is sqlglot.TokenType.STRING and ";" in token.text:
                text = self.dialect.literal(token.text)
                query = f"{query[: token.start]}{text}{query[token.end + 1 :]}"
        return query

    def resource(self, change: Change, folder: Path) -> DltResource:
        return parquet_resource(change, change.rows_to_load, folder, file_format="parquet")

    @contextmanager
    def loading(self, changes: Iterable[Change]) -> Iterator[None]:
        expected = {c.table.name: self.count(c.table.name) + c.net_rows for c in changes}
        yield
        for table, rows in expected.items():
            if (found := self.count(table)) < rows:
                raise WarehouseError(
                    f"ClickHouse has dropped rows: {table} should have {rows:,}, and has {found:,}."
                    " Let this user change the settings insert_deduplicate and deduplicate_insert."
                )

    def clear_staging(self) -> None:
        with self.sql.with_staging_dataset():
            self._drop_tables()

    def drop_dataset(self) -> None:
        self.clear_staging()
        self._drop_tables()

    def transaction(self) -> AbstractContextManager[None]:  # type: ignore[override]
        return nullcontext()

    def upsert(self, table: Table, rows: Sequence[Row]) -> None:
        if rows:
            keys = (", ".join(self.dialect.literal(r[n]) for n in table.full_key) for r in rows)
            columns = ", ".join(map(self.column, table.full_key))
            self._rewrite(table, f"({columns}) IN (({'), ('.join(keys)}))", rows)

    def replace_all(self, table: Table, rows: Sequence[Row]) -> None:
        self._rewrite(table, "1 = 1", rows)

    def replace_where(self, table: Table, where: str, rows: pa.Table) -> None:
        if where == "1 = 1":
            self.replace_all(table, rows.to_pylist())
            return
        self._delete_in_place(table, where)
        for batch in rows.to_batches(_ROWS_PER_INSERT):
            self._insert_into(self.name(table.name), table, batch.to_pylist())

    def delete(self, table: Table, equal: Row, condition: str | None = None) -> None:
        self._rewrite(table, self.match(equal, condition))

    def update(
        self, table: Table, equal: Row, column: str, value: Any, condition: str | None = None
    ) -> None:
        """Not by ALTER TABLE, which cannot change a key."""
        name, new = self.column(column), self.dialect.literal(value)
        changed = f"* REPLACE (if({self.match(equal, condition)}, {new}, {name}) AS {name})"
        self._rewrite(table, "1 = 0", columns=changed)

    def change_decimals(self, models: Sequence[Table], old: pa.DataType, new: pa.DataType) -> None:
        # `daily_usage` goes last, since its type says whether this has been done.
        for model in sorted(models, key=lambda model: model.name == "daily_usage"):
            if model.name in self.table_names:
                kind = f"Nullable(Decimal({new.precision}, {new.scale}))"
                columns = (name for name, found in model.columns.items() if found == old)
                self._alter(model, (f"MODIFY COLUMN {self.column(c)} {kind}" for c in columns))

    def create_model(self, model: Table, about: str, comments: Mapping[str, str]) -> None:
        self.create({model: pa.schema(model.columns)})
        literal = self.dialect.literal
        described = (f"COMMENT COLUMN {self.column(c)} {literal(t)}" for c, t in comments.items())
        self._alter(model, [f"MODIFY COMMENT {literal(about)}", *described])

    def overwrite(self, model: Table, where: str, query: Query) -> None:
        """In two commits. The days are marked as stale until both are done."""
        self._delete_in_place(model, where)
        columns = ", ".join(map(self.column, model.columns))
        rows = query(self.dialect, self.name)
        self.sql.execute_sql(f"INSERT INTO {self.name(model.name)} ({columns}) {rows}")

    def _delete_in_place(self, table: Table, where: str) -> None:
        if self.rows(f"SELECT 1 AS one FROM {self.name(table.name)} WHERE {where} LIMIT 1"):
            self.sql.execute_sql(f"DELETE FROM {self.name(table.name)} WHERE {where}")

    def _rewrite(
        self, table: Table, going: str, coming: Sequence[Row] = (), columns: str = "*"
    ) -> None:
        """A copy with the change takes the table's place in one step, so a kill loses no row."""
        name, draft = self.name(table.name), self.name(_DRAFT)
        self.sql.execute_sql(f"CREATE OR REPLACE TABLE {draft} AS {name}")
        if going != "1 = 1":
            kept = f"SELECT {columns} FROM {name} WHERE NOT coalesce({going}, false)"
            self.sql.execute_sql(f"INSERT INTO {draft} {kept}")
        self._insert_into(draft, table, coming)
        self.sql.execute_sql(f"EXCHANGE TABLES {name} AND {draft}")
        self.sql.execute_sql(f"DROP TABLE {draft} SYNC")

    def _insert_into(self, name: str, table: Table, rows: Sequence[Row]) -> None:
        for start in range(0, len(rows), _ROWS_PER_INSERT):
            statement = self._insert(table, rows[start : start + _ROWS_PER_INSERT])
            self.sql.execute_sql(statement.replace(self.name(table.name), name, 1))

    def _alter(self, table: Table, changes: Iterable[str]) -> None:
        self.sql.execute_sql(f"ALTER TABLE {self.name(table.name)} {', '.join(changes)}")

    @cached_property
    def _relations(self) -> dict[str, str]:
        """dlt marks a dataset with a table, since there is no schema to show that it exists."""
        query = "SELECT name, engine FROM system.tables WHERE database = currentDatabase()"
        found = self.rows(f"{query} AND startsWith(name, %s)", prefix := self._prefix())
        kinds = {r["name"].removeprefix(prefix): r["engine"].upper() for r in found}
        return {name: kind for name, kind in kinds.items() if name != "dlt_sentinel_table"}

    def _prefix(self) -> str:
        return self.sql.make_qualified_table_name_path("x", quote=False)[-1].removesuffix("x")

    def _drop_tables(self) -> None:
        """dlt looks for them with LIKE, to which `usage___` also means `usage_eu___`."""
        query = "SELECT name FROM system.tables WHERE database = currentDatabase()"
        for row in self.rows(f"{query} AND startsWith(name, %s)", self._prefix()):
            self.sql.execute_sql(f"DROP TABLE {self.column(row['name'])} SYNC")

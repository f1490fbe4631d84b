"""ClickHouse has no transactions, and reads SQL in its own way unless it is told otherwise.

A view would be read with each reader's settings, so all models are tables here.
"""

import dataclasses
import re
from collections.abc import Collection, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from functools import cached_property
from typing import Any, Self

import pyarrow as pa
import sqlglot
from sqlglot import exp

from .....sources.common import Table
from ...dlt_schema import layout_of
from ...session import Row, Session, decimal, insert, insert_from
from ...statement import EVERY_ROW, NO_ROW, Column, Sql, all_of, columns, table_named
from .destination import NO_DEDUPLICATION

_SETTINGS = {
    "join_use_nulls": "1",
    "join_algorithm": "hash",  # 25.8's parallel one crashes on a union with constant columns
    "prefer_column_name_to_alias": "1",  # `sum(cost) AS cost` would hide the column
    "cast_keep_nullable": "1",
    # `if` keeps a value behind the null that it gives, and a cast of that can overflow.
    "optimize_multiif_to_if": "0",
    "session_timezone": "UTC",
    "max_query_size": str(64 << 20),
    **dict.fromkeys(("max_ast_elements", "max_expanded_ast_elements"), "5000000"),
}
_DRAFT = "_dlt_draft"
_ALL_COLUMNS = Sql("*")
_ROWS_PER_INSERT = 10_000
# Of no rows, these give 0 or 1970 unless the column is nullable.
_AGGREGATE = re.compile(r"\b(min|max)\(")


class ClickHouseSession(Session):
    has_views = False
    wraps_overflows = True

    def __enter__(self) -> Self:
        credentials = self.client.credentials
        credentials.query = (credentials.query or {}) | _SETTINGS
        super().__enter__()
        query = "SELECT name FROM system.settings WHERE name IN ($names)"
        known = self.rows(query, names=list(NO_DEDUPLICATION))
        credentials.query |= {row["name"]: NO_DEDUPLICATION[row["name"]] for row in known}
        # The driver takes its settings when it connects, and dlt's loads connect by themselves.
        self.destination.config_params["credentials"] = credentials
        self.client.close_connection()
        return super().__enter__()

    def rows(self, query: str | Sql, /, **values: Any) -> list[dict[str, Any]]:
        text = _AGGREGATE.sub(r"\1OrNull(", self._text(query, **values))
        return super().rows(text.replace("$", "$$"))

    def datasets_with(self, table: Table) -> list[str]:
        suffix = self._prefix().removeprefix(self.dataset) + table.name
        return sorted(n.removesuffix(suffix) for n in self._tables("") if n.endswith(suffix))

    def define(
        self, model: Table, about: str, comments: Mapping[str, str], view: Sql | None
    ) -> None:
        if view:
            super().define(model, about, comments, view)
            return
        self.create(layout_of([model]))
        described = (Sql("COMMENT COLUMN $c $t", c=Column(c), t=t) for c, t in comments.items())
        self._alter(model, [Sql("MODIFY COMMENT $about", about=about), *described])

    def retype(self, table: Table, names: Collection[str], kind: pa.DataType) -> None:
        """A deleted row is only hidden, and one that does not fit would block the table."""
        self._rewrite(table, NO_ROW)
        template = "MODIFY COLUMN $column Nullable($kind)"
        self._alter(table, [Sql(template, column=c, kind=decimal(kind)) for c in columns(names)])

    def upsert(self, table: Table, rows: Sequence[Row]) -> None:
        if rows:
            keys = [Sql("($key)", key=[row[name] for name in table.full_key]) for row in rows]
            self._rewrite(table, Sql("($k) IN ($keys)", k=columns(table.full_key), keys=keys), rows)

    def replace(self, table: Table, rows: pa.Table, where: Sql = EVERY_ROW) -> None:
        if where is EVERY_ROW:
            self._rewrite(table, where, rows.to_pylist())
            return
        self._delete_in_place(table, where)
        for batch in filter(len, rows.to_batches(_ROWS_PER_INSERT)):
            self._execute(insert(table, batch.to_pylist()))

    def overwrite(self, table: Table, query: Sql, where: Sql) -> None:
        """In two commits. The days are marked as stale until both are done."""
        self._delete_in_place(table, where)
        self._execute(insert_from(table, query))

    def delete(self, table: Table, where: Sql, also: Sql = EVERY_ROW) -> None:
        self._rewrite(table, all_of(where, also))

    def update(self, table: Table, where: Sql, column: str, value: Any) -> None:
        """Not by ALTER TABLE, which cannot change a key."""
        changed = Sql(
            "* REPLACE (if($where, $new, $c) AS $c)", where=where, new=value, c=Column(column)
        )
        self._rewrite(table, NO_ROW, selected=changed)

    def purge(self) -> str:
        """A DELETE only hides rows, until their parts are merged."""
        for name, engine in self._relations.items():
            if engine.endswith("MERGETREE"):
                self._execute(Sql("OPTIMIZE TABLE $table FINAL", table=table_named(name)))
        return (
            "The tables' parts are merged, and ClickHouse removes the old ones within minutes. "
            "system.query_log keeps this command's statements, which hold it."
        )

    def drop_dataset(self) -> None:
        self._clear_staging()
        self._drop_tables()

    def transaction(self) -> AbstractContextManager[None]:  # type: ignore[override]
        return nullcontext()

    def _with_stored_names(self, query: str) -> str:
        """Only the names change, since SQLGlot does not know all that a user may write."""
        tree = sqlglot.parse_one(query, self.dialect.name)
        ours = self.relation_names - {cte.alias for cte in tree.find_all(exp.CTE)}
        named = (
            t for t in tree.find_all(exp.Table) if t.name in ours and t.db in ("", self.dataset)
        )
        for table in sorted(named, key=lambda table: -table.this.meta["start"]):
            start, end = table.parts[0].meta["start"], table.this.meta["end"] + 1
            alias = "" if table.alias else f" AS {table.name}"
            query = f"{query[:start]}{self._name(table.name)}{alias}{query[end:]}"
        for token in reversed(sqlglot.tokenize(query, self.dialect.name)):
            if token.token_type is sqlglot.TokenType.STRING and ";" in token.text:
                text = self.dialect.literal(token.text)
                query = f"{query[: token.start]}{text}{query[token.end + 1 :]}"
        return query

    def _delete_in_place(self, table: Table, where: Sql) -> None:
        if self.has_rows(table, where):
            super().delete(table, where)

    def _rewrite(
        self, table: Table, going: Sql, coming: Sequence[Row] = (), selected: Sql = _ALL_COLUMNS
    ) -> None:
        """A copy with the change takes the table's place in one step, so a kill loses no row."""
        values = {"table": table, "draft": (draft := dataclasses.replace(table, name=_DRAFT))}
        self._execute(Sql("CREATE OR REPLACE TABLE $draft AS $table", **values))
        if going is not EVERY_ROW:
            kept = "INSERT INTO $draft SELECT $these FROM $table WHERE NOT coalesce($going, false)"
            self._execute(Sql(kept, **values, these=selected, going=going))
        for start in range(0, len(coming), _ROWS_PER_INSERT):
            self._execute(insert(draft, coming[start : start + _ROWS_PER_INSERT]))
        self._execute(
            Sql("EXCHANGE TABLES $table AND $draft", **values),
            Sql("DROP TABLE $draft SYNC", **values),
        )

    def _alter(self, table: Table, changes: Sequence[Sql]) -> None:
        self._execute(Sql("ALTER TABLE $table $changes", table=table, changes=changes))

    @cached_property
    def _relations(self) -> dict[str, str]:
        """dlt marks a dataset with a table, since there is no schema to show that it exists."""
        found = self._tables(prefix := self._prefix())
        kinds = {name.removeprefix(prefix): kind for name, kind in found.items()}
        return {name: kind for name, kind in kinds.items() if name != "dlt_sentinel_table"}

    def _tables(self, prefix: str) -> dict[str, str]:
        query = (
            "SELECT name, engine FROM system.tables "
            "WHERE database = currentDatabase() AND startsWith(name, $prefix)"
        )
        return {row["name"]: row["engine"].upper() for row in self.rows(query, prefix=prefix)}

    def _prefix(self) -> str:
        return self.client.make_qualified_table_name_path("x", quote=False)[-1].removesuffix("x")

    def _clear_staging(self) -> None:
        with self.client.with_staging_dataset():
            self._drop_tables()

    def _drop_tables(self) -> None:
        """dlt looks for them with LIKE, to which `usage___` also means `usage_eu___`."""
        self._execute(
            *(Sql("DROP TABLE $t SYNC", t=Column(t)) for t in self._tables(self._prefix()))
        )

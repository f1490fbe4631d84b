"""Writing to the warehouse, as far as all SQL destinations are alike. Each write is one commit."""

import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext, suppress
from pathlib import Path
from typing import Any, BinaryIO

import dlt
import pyarrow as pa
from dlt.common.destination.exceptions import DestinationUndefinedEntity

from ...sources.common import Table
from .dlt_schema import Layout, dlt_schema
from .reader import Reader
from .statement import EVERY_ROW, Column, Sql, all_of, any_of, columns, equal

Row = Mapping[str, Any]
_ROWS_PER_STATEMENT = 200


class Session(Reader):
    memory_limit: int | None = None
    """In MB, for a DuckDB that works for this session."""
    working_folder: Path | None = None
    """For files that a later sync is to remove if this one is killed."""
    is_in_transaction = False

    def create(self, layout: Layout) -> None:
        """Adds the tables and columns that are missing."""
        schema = dlt_schema(layout)
        with dlt.dataset(self.destination, self.dataset, schema).destination_client as client:
            client.initialize_storage()
            # Unforced, dlt skips a schema that it has seen, even if a table was dropped since.
            client.update_stored_schema(force=True)
        self._forget_relations()

    def define(
        self, model: Table, about: str, comments: Mapping[str, str], view: Sql | None
    ) -> None:
        """A view is replaced, never dropped, so that users' views on top of it survive."""
        if view:
            query = dataclasses.replace(self._quoting, table=self._name_in_views).text(view)
            self.client.execute_sql(self._text("CREATE OR REPLACE VIEW $v AS ", v=model) + query)
            self._forget_relations()
        if self.dialect.has_comments:
            kind = Sql("VIEW" if view else "TABLE")
            self._execute(
                Sql("COMMENT ON $kind $model IS $text", kind=kind, model=model, text=about),
                *(
                    Sql("COMMENT ON COLUMN $model.$c IS $text", model=model, c=Column(c), text=text)
                    for c, text in comments.items()
                ),
            )

    def create_indexes(self, tables: Iterable[Table]) -> None:
        """Whatever keeps loads into these tables quick as they grow."""

    def retype(self, table: Table, names: Collection[str], kind: pa.DataType) -> None:
        """Gives columns another decimal type. The rows may be lost."""
        template = "ALTER TABLE $table ALTER COLUMN $column SET DATA TYPE $kind"
        self._execute(
            *(Sql(template, table=table, column=c, kind=decimal(kind)) for c in columns(names))
        )

    def retyping(
        self, models: Mapping[Table, Collection[str]], kind: pa.DataType
    ) -> AbstractContextManager[None]:
        """Wraps the `retype` of those models that are tables, where views would be in its way."""
        return nullcontext()

    def upsert(self, table: Table, rows: Sequence[Row]) -> None:
        """For a few rows of our own, where a dlt load would take fifty times as long."""
        statements = []
        for chunk in _chunks(rows):
            keys = (equal(**{name: row[name] for name in table.full_key}) for row in chunk)
            statements += [_delete(table, any_of(*keys)), insert(table, chunk)]
        if statements:
            self._write(table, *statements)

    def replace(self, table: Table, rows: pa.Table, where: Sql = EVERY_ROW) -> None:
        inserts = (insert(table, chunk) for chunk in _chunks(rows.to_pylist()))
        self._write(table, _delete(table, where), *inserts)

    def overwrite(self, table: Table, query: Sql, where: Sql) -> None:
        """`replace`, with the rows that a query gives."""
        self._write(table, _delete(table, where), insert_from(table, query))

    def delete(self, table: Table, where: Sql, also: Sql = EVERY_ROW) -> None:
        """The rows that meet both conditions. Only the second may have subqueries."""
        self._write(table, _delete(table, all_of(where, also)))

    def update(self, table: Table, where: Sql, column: str, value: Any) -> None:
        template = "UPDATE $table SET $column = $value WHERE $where"
        self._write(
            table, Sql(template, table=table, column=Column(column), value=value, where=where)
        )

    def recount(self, table: Table, expected: int) -> int:
        """`count`, which some engines can spare a writer by confirming `expected`."""
        return self.count(table)

    @contextmanager
    def loading(self, tables: Collection[Table]) -> Iterator[None]:
        """Wraps a load by dlt."""
        self._clear_staging()  # a crash may have left tables whose types are no longer right
        yield
        self._clear_staging()

    def purge(self) -> str:
        """Erases what is left of changed rows, and returns what stays out of reach."""
        return "The warehouse keeps the earlier rows for as long as its own time travel reaches."

    def drop_dataset(self) -> None:
        self._clear_staging()
        with suppress(DestinationUndefinedEntity):
            self.client.drop_dataset()

    def parallel_writers(self) -> AbstractContextManager[Sequence["Session"]]:
        """As many sessions as can usefully write side by side, this one among them."""
        return nullcontext([self])

    @property
    def has_atomic_builds(self) -> bool:
        """Whether one transaction can hold a change and its ledger, with views defined anew."""
        return bool(self.client.capabilities.supports_ddl_transactions)

    @contextmanager
    def transaction(self) -> Iterator[None]:
        """Where the engine has them. One inside another is part of that."""
        if self.is_in_transaction:
            yield
            return
        try:
            with self.client.begin_transaction():
                self.is_in_transaction = True
                yield
        except BaseException:
            self._forget_relations()  # which it may have changed
            raise
        finally:
            self.is_in_transaction = False

    def _write(self, table: Table, *statements: Sql) -> None:
        self._execute(*statements)

    def _execute(self, *statements: Sql) -> None:
        texts = list(map(self._text, statements))
        with self.transaction():
            for text in texts:
                self.client.execute_sql(text)

    def _name_in_views(self, table: str) -> str:
        return self._name(table)

    def _forget_relations(self) -> None:
        vars(self).pop("_relations", None)

    def _clear_staging(self) -> None:
        with self.client.with_staging_dataset(), suppress(DestinationUndefinedEntity):
            self.client.drop_dataset()

    @contextmanager
    def _with_siblings(self, count: int) -> Iterator[Sequence["Session"]]:
        count = 0 if self.is_in_transaction else count  # others would not see what it has written
        with ExitStack() as stack:
            arguments = self.destination, self.dataset, self.dialect, self._worker
            siblings = [type(self)(*arguments) for _ in range(count)]
            for sibling in siblings:
                sibling.memory_limit = self.memory_limit
                sibling.working_folder = self.working_folder
                stack.enter_context(sibling)
            yield [self, *siblings]


class CsvSession(Session, ABC):
    """For an engine that is quicker at copying rows out and in than at rolling them up."""

    @abstractmethod
    def copy_out(self, query: Sql, file: BinaryIO) -> None:
        """As UTF-8 CSV without a header, in which only null is empty and unquoted."""

    @abstractmethod
    def replace_from_csv(self, table: Table, file: BinaryIO, where: Sql) -> None: ...


def as_rows(table: Table, rows: Iterable[Row]) -> pa.Table:
    return pa.Table.from_pylist(list(rows), pa.schema(table.all_columns))


def decimal(kind: pa.DataType) -> Sql:
    return Sql("DECIMAL($precision, $scale)", precision=kind.precision, scale=kind.scale)


def insert(table: Table, rows: Sequence[Row]) -> Sql:
    values = [Sql("($row)", row=[row[name] for name in table.all_columns]) for row in rows]
    return insert_from(table, Sql("VALUES $rows", rows=values))


def insert_from(table: Table, query: Sql) -> Sql:
    return Sql(
        "INSERT INTO $t ($names) $query", t=table, names=columns(table.all_columns), query=query
    )


def _delete(table: Table, where: Sql) -> Sql:
    return Sql("DELETE FROM $table WHERE $where", table=table, where=where)


def _chunks(rows: Sequence[Row]) -> Iterator[Sequence[Row]]:
    for start in range(0, len(rows), _ROWS_PER_STATEMENT):
        yield rows[start : start + _ROWS_PER_STATEMENT]

"""Lines from a provider's raw tables, by its file in `sql/providers` or by its description."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import pyarrow as pa
from dlt.common.schema.typing import TTableSchemaColumns

from ....sources.common import TEXT, Provider, Table
from ....sources.common.records.tables import ACCOUNT, WITHDRAWN, arrow_types, mistyped_columns
from ....sources.described.provider import DescribedProvider
from ...warehouse import Column, Reader, Session, Sql
from ...warehouse.statement import EVERY_ROW, aliased, columns
from ..partition import Partition
from ..render import Renderer
from ..tags import Tag, TagReader
from .base import Input, mapping_in
from .described import mapping_of


class ApiInput(Input):
    def __init__(
        self,
        session: Reader,
        provider: Provider,
        stored: Mapping[str, TTableSchemaColumns],
        tags: Sequence[Tag],
    ) -> None:
        self._api = provider
        tables = (t for root in provider.usage_tables for t in (root, *root.known_children()))
        found = {table: mistyped_columns(table, stored.get(table.name, {})) for table in tables}
        self._mistyped = {table: kinds for table, kinds in found.items() if kinds}
        self._tags = {
            table: TagReader(tags, _as_sent(stored.get(table.name, {})))
            for table in (provider.usage_tables if tags else ())
        }
        sql = mapping_of(provider) if isinstance(provider, DescribedProvider) else None
        super().__init__(
            session, provider.name, sql or mapping_in(f"providers/{provider.name}.sql")
        )

    @property
    def key(self) -> str:
        mistyped = sorted(name for own in self._mistyped.values() for name in own)
        return f"{super().key} {mistyped} {' '.join(map(str, self._tags.values()))}"

    def raw_rows(self, expected: int | None = None) -> int | None:
        session, (main, *others) = self.session, self._api.usage_tables
        if not session.may_read(main, *others):
            return None
        rest = sum(map(session.count, others))  # only the largest is worth not counting
        if expected is not None and isinstance(session, Session):
            return rest + session.recount(main, expected - rest)
        return rest + session.count(main)

    def raw_totals(self, days: Partition, renderer: Renderer) -> Sql | None:
        if not self._totals.strip():  # counters add up to nothing
            return None
        charges = renderer.query(self._totals, self._tables(renderer))
        return Sql(
            "SELECT * FROM ($c) AS raw WHERE $where", c=charges, where=days.timed("recorded_at")
        )

    def rows_by_day(self, days: Partition, renderer: Renderer) -> Iterator[Sql]:
        day = "day_in_utc($at)" if self._api.has_daily_totals else "local_date($at)"
        for table in self._api.usage_tables:
            yield Sql(
                "SELECT $day AS usage_date, count(*) AS n FROM $table WHERE $where GROUP BY 1",
                day=renderer.query(day, at=Column(table.time or "")),
                table=table,
                where=days.timed(table.time or "", self.margin),
            )

    def currencies(self) -> set[str]:
        found = {self._api.currency}
        for table in (table for table in self._api.usage_tables if table.currency):
            query = "SELECT DISTINCT upper($column) AS code FROM $table"
            rows = self.session.rows(query, column=Column(table.currency or ""), table=table)
            found |= {row["code"] for row in rows}
        return {code for code in found if code is not None}

    def rows_needed(self, days: Partition) -> dict[Table, Sql] | None:
        if not self._api.has_history:  # a snapshot is compared with all before it
            return None
        needed = dict.fromkeys(self._api.feeds[0].tables, EVERY_ROW)
        for table in self._api.usage_tables:
            needed[table] = near = days.timed(table.time or "", self.margin)
            of_parents = Sql(
                "($parent) IN (SELECT $key FROM $table WHERE $near)",
                parent=columns([ACCOUNT, *(f"parent_{name}" for name in table.key)]),
                key=columns(table.full_key),
                table=table,
                near=near,
            )
            needed |= dict.fromkeys(table.known_children(), of_parents)
        read = {table: reader.columns_read for table, reader in self._tags.items()}
        return {replace(t, columns={**read.get(t, {}), **t.columns}): w for t, w in needed.items()}

    def _tables(self, renderer: Renderer) -> Mapping[str, Sql]:
        """A field keeps the type that it got before the mapping knew of it."""
        queries = {}
        for table in {*self._mistyped, *self._tags}:
            stored = self._mistyped.get(table, {})
            selected = {
                name: aliased(renderer.query(_cast(kind, stored[name]), c=Column(name)), name)
                if name in stored
                else Column(name)
                for name, kind in table.all_columns.items()
                if name != WITHDRAWN
            }
            tags = self._tags[table].selected(renderer) if table in self._tags else {}
            every = list((selected | tags).values())
            queries[table.name] = Sql("SELECT $every FROM $table", every=every, table=table)
        return queries


def _as_sent(stored: TTableSchemaColumns) -> dict[str, pa.DataType]:
    return {n: kind for n, kind in arrow_types(stored).items() if n not in (ACCOUNT, WITHDRAWN)}


def _cast(declared: pa.DataType, stored: pa.DataType) -> str:
    if declared != TEXT:
        return "as_number($c)"
    return "as_numeral($c)" if pa.types.is_decimal(stored) else "cast($c as text)"

"""Lines from the raw tables of a provider's API, by its file in `sql/providers`."""

from collections.abc import Iterator, Mapping

from dlt.common.schema.typing import TTableSchemaColumns

from ....sources.common import Provider, Table
from ....sources.common.records.tables import ACCOUNT, untyped_measures
from ...warehouse import Column, Reader, Session, Sql
from ...warehouse.statement import EVERY_ROW, aliased, columns
from ..partition import Partition
from ..render import Renderer
from .base import Input


class ApiInput(Input):
    def __init__(
        self, session: Reader, provider: Provider, stored: Mapping[str, TTableSchemaColumns]
    ) -> None:
        super().__init__(session, provider.name, f"providers/{provider.name}.sql")
        self._api = provider
        found = {t: untyped_measures(t, stored.get(t.name, {})) for t in provider.usage_tables}
        self._untyped = {table: names for table, names in found.items() if names}

    @property
    def key(self) -> str:
        return f"{self.file} {sorted(name for own in self._untyped.values() for name in own)}"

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
        feed = self._api.feeds[0]
        near = days.timed(feed.table.time or "", self.margin)
        of_parents = Sql(
            "($parent) IN (SELECT $key FROM $table WHERE $near)",
            parent=columns([ACCOUNT, *(f"parent_{name}" for name in feed.table.key)]),
            key=columns(feed.table.full_key),
            table=feed.table,
            near=near,
        )
        own = {table: near if table.time else EVERY_ROW for table in feed.tables}
        return own | dict.fromkeys(feed.table.known_children(), of_parents)

    def _tables(self, renderer: Renderer) -> Mapping[str, Sql]:
        """A measure may be stored as text, if the provider sent it before Usagehouse knew of it."""
        queries = {}
        for table, untyped in self._untyped.items():
            selected = [
                aliased(renderer.query("as_number($c)", c=c), c.name) if c.name in untyped else c
                for c in columns(table.all_columns)
            ]
            queries[table.name] = Sql(
                "SELECT $selected FROM $table", selected=selected, table=table
            )
        return queries

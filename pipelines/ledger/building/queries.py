"""The models as queries: whole for the views, and for some days when those are built."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from zoneinfo import ZoneInfo

from ....sources.common import Table
from ...state.builds import LedgerState, built_with
from ...warehouse import Reader, Sql
from ...warehouse.statement import EVERY_ROW, rows_in, union
from ...warehouse.warehouse import digest
from ..customer_tables import booking_inputs, customer_inputs, no_rows
from ..inputs import Inputs, inputs_of
from ..models import DAILY_USAGE, LINES, Model
from ..partition import Partition
from ..precision import has_large_costs
from ..render import Renderer, sql_file
from ..rules.customers import CUSTOMER_MATCHES, CUSTOMERS
from ..rules.rates import TIERED_COSTS
from ..rules.rule import Rule
from ..tags import stored_tags
from .matches import key_values

RATED_LINES = "rated_lines"
# Not a join with no rows, for which every record's id would be worked out.
_WITHOUT_TIERS = "select *, as_amount(null) as tiered_cost from rated"
_WITH_TIERS = """
    select line.*, tiered.cost as tiered_cost
    from rated as line
    left join tiered_costs as tiered
        on tiered.usage_date = line.usage_date and tiered.provider = line.provider
        and tiered.account = line.account and tiered.record_id = line.record_id
        and tiered.meter = line.meter
"""


@dataclass(frozen=True)
class Queries:
    renderer: Renderer
    inputs: Inputs
    rules: Sequence[Rule] | None
    """None until the warehouse has had customer rules."""
    session: Reader

    @classmethod
    def of(
        cls,
        session: Reader,
        states: Collection[str],
        zone: str,
        currency: str,
        rules: Sequence[Rule],
    ) -> "Queries":
        tags, values = stored_tags(session), {"reporting_currency": currency, **key_values(rules)}
        renderer = Renderer(zone, has_large_costs(session), values, tuple(t.name for t in tags))
        has_rules = session.has(*CUSTOMERS.tables)
        return cls(
            renderer, inputs_of(session, states, tags), rules if has_rules else None, session
        )

    @classmethod
    def as_built(cls, session: Reader, states: Mapping[str, LedgerState]) -> "Queries":
        zone, currency = built_with(states)
        return cls.of(session, states, zone or "UTC", currency or "USD", CUSTOMERS.stored(session))

    def zone_of(self, provider: str) -> ZoneInfo:
        return self.session.providers.zone_of(provider, ZoneInfo(self.renderer.timezone))

    def table(self, model: Model) -> Table:
        return model.typed(has_large_costs=self.renderer.has_large_costs, tags=self.renderer.tags)

    def fingerprint(self, provider: str) -> str:
        """Changes with anything but the data that decides the provider's rows."""
        keys = [source.key for source in self.inputs[provider]]
        return digest(f"{self.renderer.fingerprint} {keys} {self.rules is None}")

    def view(self, model: Model) -> Sql:
        if model.spans_providers:
            return self.renderer.query(model.sql, self.customer_inputs(None))
        every = {source.key: source for own in self.inputs.values() for source in own}
        lines = union(source.lines(self.renderer) for source in every.values())
        return self.renderer.query(model.sql, self._line_inputs(lines, EVERY_ROW))

    def model(self, model: Model, days: Partition, stored: Collection[Model] = ()) -> Sql:
        """The models that it reads are worked out afresh, but for those that are `stored`."""
        tables = {
            other.name: rows_in(other.table, days.rows(other.dated_by))
            if other in stored
            else self.model(other, days, stored)
            for other in model.inputs
        }
        if model.spans_providers:
            return self.renderer.query(model.sql, self.customer_inputs(days) | tables)
        return self.of_lines(model.sql, days, tables)

    def customer_inputs(self, days: Partition | None) -> dict[str, Sql]:
        usage, periods = Sql("$t", t=DAILY_USAGE.table), [days] if days else []
        return customer_inputs(self.session, usage, periods) | booking_inputs(self.session, days)

    def of_lines(self, query: str, days: Partition, tables: Mapping[str, Sql] = {}) -> Sql:
        return self.renderer.query(
            query, {**self._line_inputs(self.lines(days), days.rows()), **tables}
        )

    def lines(self, days: Partition) -> Sql:
        return union(source.lines_in(days, self.renderer) for source in self.inputs[days.provider])

    def rated(self, lines: Sql) -> Sql:
        return self.renderer.query(sql_file("rates/rated_lines.sql"), {LINES: lines})

    def rows_by_day(self, days: Partition) -> dict[date, int]:
        """Of the raw tables."""
        counts = Counter[date]()
        for source in self.inputs[days.provider]:
            for query in source.rows_by_day(days, self.renderer):
                counts.update({row["usage_date"]: row["n"] for row in self.session.rows(query)})
        return {day: count for day, count in counts.items() if day and days.has(day)}

    def _line_inputs(self, lines: Sql, days: Sql) -> dict[str, Sql]:
        matches, tiered = (rows_in(table, days) for table in (CUSTOMER_MATCHES, TIERED_COSTS))
        rated = self.renderer.query(
            _WITH_TIERS if self.session.has(TIERED_COSTS) else _WITHOUT_TIERS,
            {"rated": self.rated(lines), TIERED_COSTS.name: tiered},
        )
        return {
            LINES: lines,
            RATED_LINES: rated,
            CUSTOMER_MATCHES.name: no_rows(CUSTOMER_MATCHES) if self.rules is None else matches,
        }

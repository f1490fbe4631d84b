"""The models as queries: whole for the views, and for some days when those are built."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from datetime import date

from ...state.builds import LedgerState, built_with
from ...warehouse import Reader, Sql
from ...warehouse.statement import rows_in, union
from ...warehouse.warehouse import digest
from ..inputs import Inputs, inputs_of
from ..models import LINES, Model
from ..partition import Partition
from ..precision import has_large_costs
from ..render import Renderer
from ..rules.customers import CUSTOMER_MATCHES, CUSTOMERS, Rule
from .matches import NO_MATCHES, key_values


@dataclass(frozen=True)
class Queries:
    renderer: Renderer
    inputs: Inputs
    rules: Sequence[Rule] | None
    """None until the warehouse has had customer rules."""

    @classmethod
    def of(
        cls, session: Reader, zone: str, currency: str, inputs: Inputs, rules: Sequence[Rule]
    ) -> "Queries":
        values = {"reporting_currency": currency, **key_values(rules)}
        renderer = Renderer(zone, has_large_costs(session), values)
        return cls(renderer, inputs, rules if session.has(*CUSTOMERS.tables) else None)

    @classmethod
    def as_built(cls, session: Reader, states: Mapping[str, LedgerState]) -> "Queries":
        zone, currency = built_with(states)
        inputs = inputs_of(session, states)
        return cls.of(session, zone or "UTC", currency or "USD", inputs, CUSTOMERS.stored(session))

    def fingerprint(self, provider: str) -> str:
        """Changes with anything but the data that decides the provider's rows."""
        keys = [source.key for source in self.inputs[provider]]
        return digest(f"{self.renderer.fingerprint} {keys} {self.rules is None}")

    def view(self, model: Model) -> Sql:
        every = {source.key: source for own in self.inputs.values() for source in own}
        lines = union(source.lines(self.renderer) for source in every.values())
        return self.renderer.query(model.sql, {LINES: lines, **self._without_matches})

    def model(self, model: Model, days: Partition, stored: Collection[Model] = ()) -> Sql:
        """The models that it reads are worked out afresh, but for those that are `stored`."""
        tables = {
            other.name: rows_in(other.table, days.rows(other.dated_by))
            if other in stored
            else self.model(other, days, stored)
            for other in model.inputs
        }
        return self.of_lines(model.sql, days, tables)

    def of_lines(self, query: str, days: Partition, tables: Mapping[str, Sql] = {}) -> Sql:
        lines = union(source.lines_in(days, self.renderer) for source in self.inputs[days.provider])
        own = {LINES: lines, CUSTOMER_MATCHES.name: rows_in(CUSTOMER_MATCHES, days.rows())}
        return self.renderer.query(query, {**own, **self._without_matches, **tables})

    def rows_by_day(self, session: Reader, days: Partition) -> dict[date, int]:
        """Of the raw tables."""
        counts = Counter[date]()
        for source in self.inputs[days.provider]:
            for query in source.rows_by_day(days, self.renderer):
                counts.update({row["usage_date"]: row["n"] for row in session.rows(query)})
        return {day: count for day, count in counts.items() if day and days.has(day)}

    @property
    def _without_matches(self) -> dict[str, Sql]:
        return (
            {CUSTOMER_MATCHES.name: self.renderer.query(NO_MATCHES)} if self.rules is None else {}
        )

"""Lines from the user's contracts, which `building/charging.py` has worked out."""

from collections.abc import Iterator, Mapping, Sequence

from ....sources.common import DATE, NUMBER, TEXT, TIME, Table
from ...warehouse import Reader, Sql, equal
from ...warehouse.statement import rows_in
from ..partition import Partition
from ..render import Renderer
from .base import Input, mapping_in

BY_CONTRACT = "contract"
"""Their `cost_basis`."""
CONTRACT_CHARGES = Table(
    "contract_charges",
    {"usage_date": DATE, **dict.fromkeys(("provider", "account", "record_id"), TEXT)}
    | dict.fromkeys(("product", "meter", "charge_type", "currency"), TEXT)
    | {"cost": NUMBER, "period_start": TIME, "period_end": TIME},
    key=(),
    per_account=False,
)


class ContractInput(Input):
    has_one_line_per_record = True

    def __init__(self, session: Reader, provider: str, apart_from: Sequence[str]) -> None:
        """The lines of the providers `apart_from` come from elsewhere."""
        super().__init__(session, provider, mapping_in("contracts.sql"))
        self._apart_from = apart_from

    @property
    def key(self) -> str:
        return self._mapping

    def raw_rows(self, expected: int | None = None) -> int | None:
        if not self.session.may_read(CONTRACT_CHARGES):
            return None
        return self.session.count(CONTRACT_CHARGES, equal(provider=self.provider))

    def raw_totals(self, days: Partition, renderer: Renderer) -> Sql:
        return renderer.query(self._totals, days=days.rows())

    def rows_by_day(self, days: Partition, renderer: Renderer) -> Iterator[Sql]:
        query = "SELECT usage_date, count(*) AS n FROM $charges WHERE $days GROUP BY 1"
        yield Sql(query, charges=CONTRACT_CHARGES, days=days.rows())

    def rows_needed(self, days: Partition) -> dict[Table, Sql]:
        return {CONTRACT_CHARGES: days.rows()}

    def _tables(self, renderer: Renderer) -> Mapping[str, Sql]:
        others = Sql("provider NOT IN ($names)", names=self._apart_from)
        return (
            {CONTRACT_CHARGES.name: rows_in(CONTRACT_CHARGES, others)} if self._apart_from else {}
        )

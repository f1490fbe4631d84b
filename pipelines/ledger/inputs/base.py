"""What every input tells the ledger."""

import re
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from datetime import timedelta
from functools import cache
from typing import ClassVar

from ....sources.common import Table
from ...warehouse import Reader, Sql, all_of
from ..partition import Partition
from ..render import TAG_COLUMNS, Renderer, sql_file

# What a mapping selects. docs/extending.md describes each.
_COLUMNS = (
    *("account", "record_id", "period_start", "period_end", "recorded_at", "usage_date"),
    *("product", "subject", "subject_name", "meter", "quantity", "unit"),
    *("reported_cost", "reported_amount", "reported_currency", "is_included"),
)
_NO_TEXT = "cast(null as text)"
_DEFAULTS = {
    "reported_list_cost": "as_cost(null)",
    "reported_pricing_unit": "unit",
    "reported_basis": "cast('reported' as text)",
    **dict.fromkeys(("effective_cost", "revenue"), "as_amount(null)"),
    "is_usage": "true",
    **dict.fromkeys(("billing_period_start", "billing_period_end"), "cast(null as timestamptz)"),
    **dict.fromkeys(("reported_charge_type", "invoice_id", "invoice_issuer"), _NO_TEXT),
    **dict.fromkeys(("charge_class", "charge_frequency", "billed_unit"), _NO_TEXT),
    **dict.fromkeys(("reported_customer", TAG_COLUMNS), _NO_TEXT),
}


class Input(ABC):
    """One source of one provider's lines."""

    margin: ClassVar[timedelta] = timedelta(hours=2)
    """How far `recorded_at` may be outside its line's day. Midnight may occur twice, or never."""
    has_one_line_per_record: ClassVar[bool] = False
    may_be_large: ClassVar[bool] = False
    """Whether even its dollars and euros can overflow `cost`. Asking takes time."""
    may_have_revenue = False
    """Then its `raw_totals` have the column `revenue` too."""
    why_not_built: str | None = None
    """Set if its days can only be kept as they are."""

    def __init__(self, session: Reader, provider: str, sql: tuple[str, str]) -> None:
        """`sql` is the mapping, and the query for `raw_totals`."""
        self.session, self.provider = session, provider
        self._mapping, self._totals = sql

    @property
    def key(self) -> str:
        """Inputs with the same key have the same `lines`."""
        return f"{self.provider} {self._mapping}"

    def lines(self, renderer: Renderer) -> Sql:
        """With all the columns that the first model reads. It may have other providers' too."""
        mapping = renderer.query(self._mapping, self._tables(renderer), provider=self.provider)
        return renderer.query(
            _completion(self._mapping), {"mapping": mapping}, provider=self.provider
        )

    def lines_in(self, days: Partition, renderer: Renderer) -> Sql:
        where = all_of(days.rows(), days.timed("recorded_at", self.margin))
        return Sql(
            "SELECT * FROM ($own) AS own WHERE $where", own=self.lines(renderer), where=where
        )

    @abstractmethod
    def raw_rows(self, expected: int | None = None) -> int | None:
        """None if that cannot be known. A writer may spare a count by saying what it expects."""

    def raw_totals(self, days: Partition, renderer: Renderer) -> Sql | None:
        """Rows of `cost` and `records` for the tie-out, by another way than the mapping's."""
        return None

    def rows_by_day(self, days: Partition, renderer: Renderer) -> Iterable[Sql]:
        """Rows of `usage_date` and `n`, by which a build is cut into parts."""
        return ()

    def currencies(self) -> set[str]:
        return set()

    def rows_needed(self, days: Partition) -> dict[Table, Sql] | None:
        """All that its lines for these days are made of. None if that is all of its history."""
        return None

    def _tables(self, renderer: Renderer) -> Mapping[str, Sql]:
        """Queries for those names in the mapping that are not to be read as they are stored."""
        return {}


def mapping_in(file: str) -> tuple[str, str]:
    mapping, _, totals = sql_file(file).partition(";\n")
    return mapping, totals


@cache
def _completion(mapping: str) -> str:
    """A query that adds the columns which the mapping leaves out."""
    defaults = {"provider": "$provider", **dict.fromkeys(_COLUMNS), **_DEFAULTS}
    if TAG_COLUMNS in mapping:
        defaults[TAG_COLUMNS] = None
    selected = (
        f"{default} as {name}" if default and not re.search(rf"\bas {name}\b", mapping) else name
        for name, default in defaults.items()
    )
    return " ".join(["select", ", ".join(selected), "from mapping"])


def raw_rows(inputs: Iterable[Input], expected: int | None = None) -> int | None:
    """Of one provider's inputs together. The first is taken for the largest."""
    found = 0
    for source in reversed(list(inputs)):
        if (count := source.raw_rows(None if expected is None else expected - found)) is None:
            return None
        found += count
    return found

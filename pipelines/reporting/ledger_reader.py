"""What reports and alerts read. It is all from `daily_usage`, so its size hardly matters."""

from collections import defaultdict
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from datetime import date, datetime
from decimal import Decimal
from functools import cached_property
from typing import Any
from zoneinfo import ZoneInfo

from ...sources.common.core.errors import SettingsError
from ...sources.common.core.times import DAY, now
from ...sources.files.amounts import total
from ...sources.registry import PROVIDERS
from ..models.partitions import zone_of
from ..models.staleness import built_with, raise_if_behind, read_states
from ..models.tables import DAILY_USAGE, LEDGER_STATE, MODEL_NAMES
from ..sync.account_states import account_states, untrue_totals
from ..sync.bookkeeping import SYNC_CURSORS, AccountId, refuse_mistyped_dataset, saved_cursors
from ..sync.proof import RECONCILIATIONS
from ..sync.status import account_statuses
from ..warehouse import Session, Warehouse
from .periods import Days

SPEND = "spend"
IS_USAGE = "coalesce(charge_type, 'usage') = 'usage'"
_SPEND_SUMS = (
    "sum(reporting_cost) AS amount, "
    f"sum(CASE WHEN NOT ({IS_USAGE}) THEN reporting_cost END) AS not_usage"
)


@dataclass(frozen=True)
class Watermark:
    """Usage after `read_until` is not in the ledger yet."""

    provider: str
    account: str
    feed: str
    read_until: datetime | None
    is_retired: bool = False

    @property
    def name(self) -> str:
        return f"{self.provider}/{self.account}"


@dataclass(frozen=True)
class Series:
    """An amount for each day on which one account had any."""

    provider: str
    account: str
    measure: str
    unit: str
    by_day: Mapping[date, Decimal]
    unfinished_from: date
    """The first day that has not been read to its end."""
    is_retired: bool = False
    is_imported: bool = False
    other_by_day: Mapping[date, Decimal] = field(default_factory=dict)
    """The part of `by_day` that is no usage: purchases, tax, credits and adjustments."""

    @property
    def name(self) -> str:
        return f"{self.provider}/{self.account}"

    @cached_property
    def usage(self) -> "Series":
        others = self.other_by_day
        amounts = {day: amount - others.get(day, 0) for day, amount in self.by_day.items()}
        by_day = {day: amount for day, amount in amounts.items() if amount or day not in others}
        return replace(self, by_day=by_day, other_by_day={})

    def total(self, days: Days) -> Decimal:
        return total(amount for day, amount in self.by_day.items() if day in days)


def within(days: Days) -> str:
    return f"usage_date BETWEEN DATE '{days.first}' AND DATE '{days.last}'"


def sum_in(days: Days, column: str = "reporting_cost", condition: str = "1 = 1") -> str:
    return f"coalesce(sum(CASE WHEN {within(days)} AND {condition} THEN {column} END), 0)"


class LedgerReader:
    def __init__(self, session: Session, warehouse: Warehouse) -> None:
        self.session = session
        self.lag = untrue_totals(session, warehouse)
        session.require_readable([DAILY_USAGE.name])
        zone, currency = built_with(read_states(session))
        if not zone or not currency or MODEL_NAMES - session.relation_names - session.unreadable:
            raise_if_behind(self.lag)
            session.require_readable([LEDGER_STATE.name])
            refuse_mistyped_dataset(session)
            raise SettingsError(
                f"The dataset '{session.dataset}' has no ledger. "
                "Check its name, or run `usagehouse sync`."
            )
        # As the ledger was built, which is not always as the settings are now.
        self.timezone, self.currency = ZoneInfo(zone), currency
        self.daily_usage = session.name(DAILY_USAGE.name)
        """For a FROM clause."""
        if lacking := DAILY_USAGE.columns.keys() - session.column_names(DAILY_USAGE.name):
            nulls = ", ".join(f"nullif(provider, provider) AS {name}" for name in sorted(lacking))
            self.daily_usage = f"(SELECT *, {nulls} FROM {self.daily_usage}) AS daily_usage"
        self.now = now()
        self.today = self.now.astimezone(self.timezone).date()
        self.statuses = account_statuses(session)
        self._retired = {(s.provider, s.account) for s in self.statuses if s.retired_at}
        self.watermarks = self._watermarks()
        is_hidden = RECONCILIATIONS.name in session.unreadable
        self.proofs = (
            [] if is_hidden else [s.proof for s in self.statuses if s.proof and s.covered_to]
        )

    @property
    def access_notes(self) -> list[str]:
        hidden = {
            SYNC_CURSORS.name: "how far each account has been read, or whether one is stale",
            RECONCILIATIONS.name: "whether each account equals its provider",
        }
        return [
            f"This database user may not read {table}, so it cannot be told {what}."
            for table, what in hidden.items()
            if table in self.session.unreadable
        ]

    @cached_property
    def has_customers(self) -> bool:
        query = f"SELECT 1 AS one FROM {self.daily_usage} WHERE customer IS NOT NULL LIMIT 1"
        return bool(self.session.rows(query))

    def query(self, days: Days, by: str, measures: str, where: str = "1 = 1") -> str:
        rows = f"{self.daily_usage} WHERE {within(days)} AND {where}"
        return f"SELECT {by}, {measures} FROM {rows} GROUP BY {by}"

    def totals(
        self, days: Days, by: str, measures: str, where: str = "1 = 1", rest: str = ""
    ) -> list[dict[str, Any]]:
        return self.session.rows(f"{self.query(days, by, measures, where)} {rest}")

    def spend(self, days: Days) -> list[Series]:
        rows = self.totals(
            days, "provider, account, usage_date", _SPEND_SUMS, "reporting_cost <> 0"
        )
        return self._series([row | {"meter": SPEND, "unit": self.currency} for row in rows])

    def customers_spend(self, days: Days, customers: Collection[str]) -> dict[str, list[Series]]:
        """`customers` are casefolded. They are compared here, since engines fold case unalike."""
        stored = self.totals(days, "customer", "count(*) AS n", "customer IS NOT NULL")
        names = [row["customer"] for row in stored if row["customer"].casefold() in customers]
        where = f"customer IN ({', '.join(map(self.session.dialect.literal, names))})"
        by = "customer, provider, account, usage_date"
        rows = defaultdict(list)
        for row in (
            self.totals(days, by, _SPEND_SUMS, f"reporting_cost <> 0 AND {where}") if names else ()
        ):
            rows[row["customer"]].append(row | {"meter": SPEND, "unit": self.currency})
        found: dict[str, list[Series]] = {name.casefold(): [] for name in names}
        for name, own in rows.items():
            found[name.casefold()] += self._series(own)
        return found

    def unpriced(self, days: Days) -> list[Series]:
        by, where = (
            "provider, account, meter, unit, usage_date",
            "cost_basis = 'unpriced' AND quantity <> 0",
        )
        return self._series(self.totals(days, by, "sum(quantity) AS amount", where))

    def _series(self, rows: list[dict[str, Any]]) -> list[Series]:
        amounts: dict[tuple[str, str, str, str], dict[date, Decimal]] = defaultdict(dict)
        others: dict[tuple[str, str, str, str], dict[date, Decimal]] = defaultdict(dict)
        for row in rows:
            key = row["provider"], row["account"], row["meter"], row["unit"]
            amounts[key][row["usage_date"]] = row["amount"]
            if row.get("not_usage"):
                others[key][row["usage_date"]] = row["not_usage"]
        unfinished = {
            (c.provider, c.account): c.read_until.astimezone(
                zone_of(c.provider, self.timezone)
            ).date()
            for c in self.watermarks
            if c.read_until and c.feed == PROVIDERS[c.provider].table.name
        }
        from_apis, found = {(c.provider, c.account) for c in self.watermarks}, []
        for key, by_day in sorted(amounts.items()):
            is_imported, is_retired = key[:2] not in from_apis, key[:2] in self._retired
            end = unfinished.get(key[:2], self.today)
            series = Series(*key, by_day, end, is_retired, is_imported, others[key])
            if is_imported:  # a file is taken to be complete up to its last usage
                end = max(series.usage.by_day or by_day) + DAY
            found.append(replace(series, unfinished_from=min(self.today, end)))
        return found

    def _watermarks(self) -> list[Watermark]:
        watermarks = []
        for feed, saved in sorted(saved_cursors(self.session).items()):
            coverage = saved.coverage
            # An account that has only been backfilled has no cursor.
            backfilled = None if coverage.origin else coverage.covered.hull
            read_until = backfilled.end if backfilled else coverage.cursor
            watermarks.append(Watermark(*feed, read_until, feed.owner in self._retired))
        # A name that was refused before it loaded anything has no usage of its own to miss.
        refused = (name for name, state in account_states(self.session).items() if state.same_as)
        known = {*(watermark.name for watermark in watermarks), *map(str, refused)}
        return watermarks + [
            Watermark(*account.main_feed, None, account in self._retired)
            for status in self.statuses
            if str(account := AccountId(status.provider, status.account)) not in known
        ]

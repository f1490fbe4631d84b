"""What reports and alerts read. None of it is raw rows, so their number hardly matters."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from copy import copy
from dataclasses import replace
from datetime import date
from functools import cached_property
from typing import Any, Final
from zoneinfo import ZoneInfo

from ...sources.common.core.errors import SettingsError, nearest
from ...sources.common.core.times import DAY, now
from ..ledger.customer_tables import (
    CLOSED_BOOKINGS,
    CUSTOMER_DAYS,
    SHARED_COSTS,
    booking_inputs,
    borne_usage,
    customer_inputs,
)
from ..ledger.inputs.contracted import BY_CONTRACT
from ..ledger.inputs.uninstalled import uninstalled_note
from ..ledger.models import DAILY_USAGE
from ..ledger.money import Converter
from ..ledger.periods import Days
from ..ledger.problems import ledger_problems, raise_if_behind
from ..ledger.rules.contracts import CONTRACT_TERMS, CONTRACTS
from ..ledger.rules.invoices import INVOICE_TOTALS
from ..ledger.tags import tag_columns
from ..ledger.terms import Terms
from ..state.accounts import AccountId, account_states
from ..state.builds import LEDGER_STATE, built_with, read_states
from ..state.closes import BOOKED_BY, BOOKINGS, MONTH_CLOSES, OPEN_ADJUSTMENTS, Close, closed_months
from ..state.cursors import (
    SYNC_CURSORS,
    FeedId,
    refuse_mistyped_dataset,
    saved_cursors,
    uninstalled_providers,
)
from ..state.proofs import RECONCILIATIONS
from ..state.status import account_statuses
from ..warehouse import Reader, Sql, Warehouse
from ..warehouse.local_duckdb import in_memory
from ..warehouse.session import CsvSession
from ..warehouse.statement import aliased, columns, union
from .groupings import GROUPINGS, grouping
from .periods import EVER
from .query import IS_CUSTOMERS_COST, NOT_ZERO, PRESENT, Is, Query, Sum
from .series import Series, Watermark
from .summary import Summary

SPEND = "spend"
BOOKS: Final = "books"
BORNE: Final = "borne_usage"
SHARED_BY = frozenset({"customer", "provider", "account", "product", "charge_type"})
"""What is known of a shared cost. The other dimensions are details."""
IS_USAGE = {"charge_type": "usage"}
_ACCOUNT_DAY = ("provider", "account", "usage_date")
_SPEND_SUMS = {"amount": Sum(), "not_usage": Sum(where={"charge_type": Is("<>", "usage")})}


class LedgerReader:
    def __init__(self, session: Reader, warehouse: Warehouse) -> None:
        self.session, self.whole = session, self
        self.scope: Mapping[str, list[str | None]] = {}
        self.summary: Summary | None = None
        self.lag = ledger_problems(session, warehouse)
        session.require_readable([DAILY_USAGE.table])
        zone, currency = built_with(read_states(session))
        if not zone or not currency or not session.has(DAILY_USAGE.table):
            raise_if_behind(self.lag)
            session.require_readable([LEDGER_STATE])
            refuse_mistyped_dataset(session)
            raise SettingsError(
                f"The dataset '{session.dataset}' has no ledger. "
                "Check its name, or run `usagehouse sync`."
            )
        # As the ledger was built, which is not always as the settings are now.
        self.timezone, self.currency = ZoneInfo(zone), currency
        self._days = Sql("$table", table=DAILY_USAGE.table)
        if lacking := DAILY_USAGE.table.columns.keys() - session.column_names(DAILY_USAGE.table):
            nulls = [aliased(Sql("nullif(provider, provider)"), name) for name in sorted(lacking)]
            self._days = Sql(
                "(SELECT *, $nulls FROM $days) AS daily_usage", nulls=nulls, days=self._days
            )
        self.now = now()
        self.today = self.now.astimezone(self.timezone).date()
        self.statuses = account_statuses(session)
        self.retired = {(s.provider, s.account) for s in self.statuses if s.retired_at}
        self.watermarks = self._watermarks()
        is_hidden = not session.may_read(RECONCILIATIONS)
        self.proofs = (
            [] if is_hidden else [s.proof for s in self.statuses if s.proof and s.covered_to]
        )

    @property
    def notes(self) -> list[str]:
        hidden = {
            SYNC_CURSORS: "how far each account has been read, or whether one is stale",
            RECONCILIATIONS: "whether each account equals its provider",
            CONTRACT_TERMS: "what contracts will charge",
            INVOICE_TOTALS: "whether the invoices tie",
            **dict.fromkeys((MONTH_CLOSES, BOOKINGS, OPEN_ADJUSTMENTS), "what was booked"),
        }
        return [*map(uninstalled_note, uninstalled_providers(self.session))] + [
            f"This database user may not read {table.name}, so it cannot be told {what}."
            for table, what in hidden.items()
            if not self.session.may_read(table)
        ]

    @cached_property
    def has_customers(self) -> bool:
        query = "SELECT 1 AS one FROM $days WHERE customer IS NOT NULL LIMIT 1"
        return self.has_shared_costs or bool(self.session.rows(query, days=self._days))

    @cached_property
    def has_shared_costs(self) -> bool:
        return self.session.has_rows(SHARED_COSTS)

    @cached_property
    def closes(self) -> dict[date, Close]:
        """By the month's first day."""
        is_readable = self.session.may_read(MONTH_CLOSES, BOOKINGS, OPEN_ADJUSTMENTS)
        return closed_months(self.session) if is_readable else {}

    @cached_property
    def terms(self) -> dict[str, Terms]:
        """By provider, as far as the ledger has charged them."""
        session = self.session
        if not (contracts := session.may_read(CONTRACT_TERMS) and CONTRACTS.stored(session)):
            return {}
        convert = Converter(session, self.currency)
        return {
            name: Terms.of(session, name, contracts, convert, state.charged_day)
            for name, state in read_states(session).items()
            if state.charged_day
        }

    @cached_property
    def dimensions(self) -> list[str]:
        return [*GROUPINGS, *tag_columns(self.session)]

    def require_dimensions(self, names: Iterable[str], where: str) -> None:
        for name in (name for name in names if name not in self.dimensions):
            guess = nearest(name, self.dimensions) or nearest(f"tag_{name}", self.dimensions, 0.9)
            raise SettingsError(
                f"Unknown dimension '{name}' in {where}."
                + f" Did you mean '{guess}'?" * bool(guess)
                + f" Choose from: {', '.join(self.dimensions)}."
            )

    def narrowed(self, scope: Mapping[str, list[str | None]]) -> "LedgerReader":
        """A reader whose totals are of only these values. A customer's have its shared cost."""
        self.require_dimensions(scope, "the filter")
        reader = copy(self)
        reader.scope, reader.whole = scope, self
        return reader if scope else self

    def zone_of(self, provider: str) -> ZoneInfo:
        return self.session.providers.zone_of(provider, self.timezone)

    @contextmanager
    def asking_often(self, since: date) -> Iterator[None]:
        """Wraps many questions about the days from then on."""
        if not isinstance(self.session, CsvSession):
            yield
            return
        with in_memory() as engine:
            self.whole.summary = Summary(self.session, self._days, Days(since, EVER.last), engine)
            try:
                yield
            finally:
                self.whole.summary = None

    def totals(self, query: Query) -> list[dict[str, Any]]:
        """In the order of their groups, unless the query ranks them."""
        source, summary = self._source(query), self.whole.summary
        if summary and source is self._days and summary.can_answer(query, self.scope):
            rows = summary.answer(query, self.scope)
        else:
            rows = self.session.rows(query.sql(source, self.scope))
        if not query.largest:  # here, since engines differ in how they sort text and null
            rows.sort(key=lambda row: [(row[name] is None, row[name] or "") for name in query.by])
        return rows

    def spend(self, days: Days) -> list[Series]:
        sums = {**_SPEND_SUMS, "by_contract": Sum(where={"cost_basis": BY_CONTRACT})}
        rows = self.totals(Query([days], _ACCOUNT_DAY, sums, {"reporting_cost": NOT_ZERO}))
        return self._series([row | {"meter": SPEND, "unit": self.currency} for row in rows])

    def customers_spend(
        self, days: Days, wanted: Collection[str] | None
    ) -> dict[str, list[Series]]:
        """Of those whose casefolded names are `wanted`, or of all."""
        stored = self.totals(
            Query([days], ["customer"], where={"customer": PRESENT}, of=CUSTOMER_DAYS)
        )
        names = [r["customer"] for r in stored if not wanted or r["customer"].casefold() in wanted]
        where = {**IS_CUSTOMERS_COST, "customer": names if wanted else PRESENT}
        by, rows = ["customer", *_ACCOUNT_DAY], defaultdict(list)
        for row in self.totals(Query([days], by, _SPEND_SUMS, where, of=CUSTOMER_DAYS)):
            rows[row["customer"]].append(row | {"meter": SPEND, "unit": self.currency})
        return {name: self._series(rows[name]) for name in names}

    def unpriced(self, days: Days) -> list[Series]:
        by = [*_ACCOUNT_DAY, "meter", "unit"]
        where = {"cost_basis": "unpriced", "quantity": NOT_ZERO}
        return self._series(self.totals(Query([days], by, {"amount": Sum("quantity")}, where)))

    def shares_cost(self, by: Collection[str]) -> bool:
        """Whether customers' totals have their shared cost. It has no details to filter by."""
        is_by_detail = not self.scope.keys() <= SHARED_BY
        is_asked = "customer" in self.scope or ("customer" in by and not is_by_detail)
        return is_asked and self.has_shared_costs

    def _source(self, query: Query) -> Sql:
        if query.of == BOOKS:
            return Sql("($own) AS own", own=self._books())
        is_usage = query.of in (DAILY_USAGE.name, BORNE)
        if is_usage and not self.shares_cost(query.by if query.of == BORNE else ()):
            return self._days
        wanted = query.columns | self.scope.keys()
        own = [n for n in self.dimensions if n not in SHARED_BY and not grouping(n).sql]
        details = ["quantity", *own]
        if any(grouping(name).sql for name in wanted - SHARED_BY):  # which may read any of them
            wanted |= {"product", *details}
        if is_usage or (query.of == CUSTOMER_DAYS and wanted & {"product", *details}):
            is_split = self.shares_cost(["customer"])
            tables = customer_inputs(self.session, self._days, query.periods, is_split=is_split)
            return Sql("($own) AS own", own=borne_usage(tables, wanted, details))
        tables = customer_inputs(self.session, self._days, query.periods)
        return Sql("($own) AS own", own=tables[query.of])

    def _books(self) -> Sql:
        tables, names = booking_inputs(self.session, None), [*BOOKED_BY, "reporting_cost"]
        template = "SELECT booked_month, usage_month AS usage_date, $names FROM ($rows) AS booked"
        parts = (tables[name] for name in (CLOSED_BOOKINGS, OPEN_ADJUSTMENTS.name))
        return union(Sql(template, names=columns(names), rows=part) for part in parts)

    def _series(self, rows: list[dict[str, Any]]) -> list[Series]:
        groups = defaultdict(list)
        for row in rows:
            groups[row["provider"], row["account"], row["meter"], row["unit"]].append(row)
        unfinished = {
            (c.provider, c.account): c.read_until.astimezone(self.zone_of(c.provider)).date()
            for c in self.watermarks
            if c.read_until
            and c.feed == FeedId.main(AccountId(c.provider, c.account), self.session.providers).feed
        }
        from_apis, found = {(c.provider, c.account) for c in self.watermarks}, []
        for key, own in sorted(groups.items()):
            by_day = {r["usage_date"]: r["amount"] for r in own}
            others = {r["usage_date"]: r["not_usage"] for r in own if r.get("not_usage")}
            contracted = {r["usage_date"]: r["by_contract"] for r in own if r.get("by_contract")}
            is_imported, is_retired = key[:2] not in from_apis, key[:2] in self.retired
            end = unfinished.get(key[:2], self.today)
            series = Series(*key, by_day, end, is_retired, is_imported, others, contracted)
            if is_imported:  # a file is taken to be complete up to its last usage
                end = max(series.usage.by_day or by_day) + DAY
            found.append(replace(series, unfinished_from=min(self.today, end)))
        return found

    def _watermarks(self) -> list[Watermark]:
        watermarks = []
        cursors = saved_cursors(self.session) if self.session.may_read(SYNC_CURSORS) else {}
        for feed, saved in sorted(cursors.items()):
            coverage = saved.coverage
            # An account that has only been backfilled has no cursor.
            backfilled = None if coverage.origin else coverage.covered.hull
            read_until = backfilled.end if backfilled else coverage.cursor
            watermarks.append(Watermark(*feed, read_until, feed.owner in self.retired))
        # A name that was refused before it loaded anything has no usage of its own to miss.
        refused = (name for name, state in account_states(self.session).items() if state.same_as)
        known = {*(watermark.name for watermark in watermarks), *map(str, refused)}
        return watermarks + [
            Watermark(*FeedId.main(account, self.session.providers), None, account in self.retired)
            for status in self.statuses
            if str(account := AccountId(status.provider, status.account)) not in known
        ]

"""Closes a month, takes that back, and lists what has been done."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from datetime import date, datetime
from decimal import Decimal
from functools import partial
from typing import Literal

import msgspec

from ...sources.common.core.errors import SettingsError
from ...sources.common.core.times import DAY, now
from ...sources.files.amounts import total
from ..ledger.building.booking import book, mark_adjustments_stale
from ..ledger.building.refresh import define_models
from ..ledger.periods import Days, month_of
from ..ledger.problems import raise_if_behind
from ..ledger.rules.invoices import INVOICES
from ..ledger.settings import AS_STORED, LedgerSettings
from ..ledger.storing import store
from ..reporting.books import Adjustment, adjustments
from ..reporting.commitments import prepaid_booked
from ..reporting.ledger_reader import LedgerReader
from ..reporting.periods import month_named
from ..reporting.query import Query, Sum
from ..reporting.statements import CurrentLines
from ..state.accounts import AccountId
from ..state.closes import (
    BOOKED_STATEMENTS,
    CLOSE_TABLES,
    Close,
    all_closes,
    closed_months,
    refuse_other_books,
    save_close,
)
from ..state.cursors import refuse_mistyped_dataset
from ..warehouse import Reader, Session, Warehouse, equal
from ..warehouse.dlt_schema import layout_of
from ..warehouse.errors import WarehouseBusy
from ..warehouse.loader import create_missing
from ..warehouse.session import as_rows
from ..writer import writing
from .checklist import Checklist, Item

_LOCKS = ["close"]


@dataclass(frozen=True)
class ListedClose:
    month: str
    closed_at: datetime
    reopened_at: datetime | None
    total: Decimal
    currency: str
    accepted: str | None
    checklist: list[Item]


@dataclass(frozen=True)
class Review:
    month: str
    status: Literal["ready", "refused", "closed", "already_closed"]
    checklist: list[Item]
    total: Decimal
    """The month's own spend, and the adjustments."""
    currency: str
    adjustments: list[Adjustment]
    accepted: str | None


@dataclass(frozen=True)
class Closing:
    warehouse: Warehouse
    settings: LedgerSettings
    configured: Collection[AccountId]

    def listing(self) -> list[ListedClose]:
        with self.warehouse.reading() as session:
            refuse_mistyped_dataset(session)
            return list(map(_listed, all_closes(session)))

    def review(self, text: str, accept: str | None = None) -> Review:
        with self.warehouse.reading() as session:
            return self._review(session, text, accept)

    def close(self, text: str, accept: str | None) -> Review:
        with self.warehouse.reading() as reader:  # under our own lock, any cause looks like a sync
            lag = LedgerReader(reader, self.warehouse).lag
            raise_if_behind([p for p in lag if p.cause not in ("sync_running", "sync_cut_short")])
        invoices = {n: f for n, f in self.settings.files.items() if n == INVOICES.setting}
        with writing(self.warehouse, _LOCKS, AS_STORED) as writer:
            if lag:  # as a close leaves it that was killed
                writer.rebuild()
            with writer.reading() as reader:
                if (review := self._review(reader, text, accept)).status != "ready":
                    return review
            with writer.changing(settings=replace(AS_STORED, files=invoices)) as session:
                create_missing(session, layout_of(CLOSE_TABLES))
            with writer.changing(lambda session: _commit(session, close)) as session:
                define_models(session)
                # Where workers take turns, another may have committed since.
                if (review := self._review(session, text, accept)).status != "ready":
                    raise WarehouseBusy("The ledger has changed since the checklist. Try again.")
                close = self._book(session, review)
        return replace(review, status="closed")

    def reopen(self, text: str) -> ListedClose:
        self.warehouse.require_existing()
        with writing(self.warehouse, _LOCKS, AS_STORED) as writer:
            with writer.reading() as session:
                month = month_named(text, LedgerReader(session, self.warehouse).today, "The month")
                closed = closed_months(session)
            if month.first not in closed:
                raise SettingsError(f"{month.first:%B %Y} is not closed.")
            if month.first != max(closed):
                raise SettingsError(
                    f"Only the last closed month can be reopened, which is {max(closed):%Y-%m}."
                )
            close = replace(closed[month.first], reopened_at=now())
            writer.rebuild(partial(_commit, close=close))
        return _listed(close)

    def _review(self, session: Reader, text: str, accept: str | None) -> Review:
        ledger, closed = LedgerReader(session, self.warehouse), closed_months(session)
        raise_if_behind(ledger.lag)  # no reason makes wrong totals right
        refuse_other_books(session, self.settings.timezone, self.settings.reporting_currency)
        month = month_named(text, ledger.today, "The month")
        name, adjusted = f"{month.first:%Y-%m}", adjustments(ledger, month)
        if close := closed.get(month.first):
            figures = close.total, close.currency, adjusted, close.accepted
            return Review(name, "already_closed", _listed(close).checklist, *figures)
        items = Checklist(ledger, month, self.settings, self.configured).items()
        has_failed = any(item.status == "failed" for item in items)
        if obstacle := _out_of_turn(month, closed, ledger.today):
            items.insert(0, Item("order", "failed", obstacle))
        own = ledger.totals(Query([month], ["provider"], {"cost": Sum()}))
        whole = total([*(row["cost"] for row in own), *(one.cost for one in adjusted)])
        is_refused = obstacle or (has_failed and not accept)
        figures = whole, ledger.currency, adjusted, None if is_refused else accept
        return Review(name, "refused" if is_refused else "ready", items, *figures)

    def _book(self, session: Session, review: Review) -> Close:
        """None of it counts until the close is saved."""
        ledger = LedgerReader(session, self.warehouse)
        month, close_id = month_named(review.month, ledger.today), len(all_closes(session)) + 1
        statements = as_rows(BOOKED_STATEMENTS, CurrentLines(ledger, month).to_keep(close_id))
        store(session, BOOKED_STATEMENTS, statements, equal(close_id=close_id))
        return Close(
            close_id=close_id,
            booked_month=month.first,
            closed_at=now(),
            reopened_at=None,
            total=book(session, close_id, month),
            currency=ledger.currency,
            timezone=ledger.timezone.key,
            accepted=review.accepted,
            evidence=msgspec.json.encode(review.checklist).decode(),
            prepaid=msgspec.json.encode(prepaid_booked(ledger, month)).decode(),
        )


def _commit(session: Session, close: Close) -> None:
    mark_adjustments_stale(session, close.close_id, close.booked_month)
    save_close(session, close)


def _out_of_turn(month: Days, closed: Collection[date], today: date) -> str | None:
    """No reason overrides these."""
    if today < month.first:
        return f"{month.first:%B %Y} has not begun."
    if closed and month.first < min(closed):
        return (
            f"The books begin with {min(closed):%Y-%m}. To begin them earlier, first reopen every "
            "closed month."
        )
    if closed and month.first != (due := month_of(max(closed)).last + DAY):
        return f"Months are closed in order, so close {due:%Y-%m} first."
    return None


def _listed(close: Close) -> ListedClose:
    return ListedClose(
        month=f"{close.booked_month:%Y-%m}",
        closed_at=close.closed_at,
        reopened_at=close.reopened_at,
        total=close.total,
        currency=close.currency,
        accepted=close.accepted,
        checklist=msgspec.json.decode(close.evidence, type=list[Item]),
    )

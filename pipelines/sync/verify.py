"""Compares the warehouse with what each provider itself says."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from datetime import date, datetime
from typing import Literal

from ...sources.common.core.account import Account
from ...sources.common.core.errors import ProviderError
from ...sources.common.core.spans import Span, Spans
from ...sources.common.core.times import DAY, midnight, now
from ...sources.common.incremental.coverage import Backfill, Coverage
from ...sources.common.interface.audit import Figure
from ...sources.common.interface.provider import Provider
from ...sources.common.records.tables import REJECTED_RECORDS
from ...sources.registry import PROVIDERS
from ..models.refresh import LedgerSettings
from ..warehouse import Session, Warehouse
from .bookkeeping import FeedId, saved_cursors
from .run import run_sync
from .stored import StoredRows


@dataclass
class Verdict:
    provider: str
    account: str
    status: Literal["match", "differs", "could not check"] = "could not check"
    range_start: datetime | None = None
    range_end: datetime | None = None
    days_compared: int = 0
    differences: list[Figure] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    days_repaired: int = 0

    @property
    def differing_days(self) -> set[date]:
        return {figure.day for figure in self.differences}


def verify(
    accounts: Sequence[Account], warehouse: Warehouse, since: datetime | None = None
) -> list[Verdict]:
    with warehouse.reading() as session:
        cursors = saved_cursors(session)
        verdicts = []
        for account in accounts:
            feed = PROVIDERS[account.provider].table.name
            saved = cursors.get(FeedId(account.provider, account.name, feed))
            verdicts.append(
                _verdict(account, saved.coverage if saved else Coverage(), session, since)
            )
        return verdicts


def verify_and_repair(
    accounts: Sequence[Account],
    warehouse: Warehouse,
    since: datetime | None,
    ledger: LedgerSettings,
) -> list[Verdict]:
    """Reads the days that differ again. The verdicts are those after the repair."""
    verdicts = verify(accounts, warehouse, since)
    broken = {n: verdict for n, verdict in enumerate(verdicts) if verdict.differences}
    if not broken:
        return verdicts
    jobs = [(accounts[n], _backfill_of(verdict.differing_days)) for n, verdict in broken.items()]
    results = run_sync(jobs, warehouse, ledger).accounts
    afterwards = verify([accounts[n] for n in broken], warehouse, since)
    for (n, before), result, after in zip(broken.items(), results, afterwards, strict=True):
        if after.status != "could not check":
            after.days_repaired = len(before.differing_days - after.differing_days)
        if result.error:
            after.notes.append(f"The repair failed. {result.error}")
        verdicts[n] = after
    return verdicts


def _backfill_of(days: Iterable[date]) -> Backfill:
    spans = Spans(map(_whole, days))
    assert spans.hull
    return Backfill(spans.hull.start, spans.hull.end, skip=Spans([spans.hull]) - spans)


def _verdict(
    account: Account, coverage: Coverage, session: Session, since: datetime | None
) -> Verdict:
    verdict = Verdict(account.provider, account.name)
    provider, stored = PROVIDERS[account.provider], StoredRows(session, account.name)
    known = coverage.covered.hull
    if not known or not (span := Span(since or known.start, known.end)):
        verdict.notes.append("Nothing has been synced in this range. Run `usagehouse sync`.")
        return verdict
    verdict.range_start, verdict.range_end = span.start, span.end
    try:
        with provider.connect(account) as api:
            figures = list(provider.audit(api, stored, span))
    except ProviderError as error:
        verdict.notes.append(f"The provider's totals are not to be had. {error}")
        return verdict

    excuses = _excuses(figures, provider, coverage, span)
    compared = [f for f in figures if f.day not in excuses and (f.provider or f.warehouse)]
    verdict.days_compared = len({figure.day for figure in compared})
    verdict.differences = sorted((f for f in compared if not f.agrees), key=lambda f: f.day)
    verdict.notes += dict.fromkeys(figure.note for figure in figures if figure.note)
    for reason in dict.fromkeys(excuses.values()):
        days = sorted(day for day in excuses if excuses[day] == reason)
        which = str(days[0]) if len(days) == 1 else f"{len(days)} days, {days[0]} to {days[-1]}"
        verdict.notes.append(f"Could not check {which}: {reason}.")

    if verdict.differences:
        verdict.status = "differs"
        if provider.name in stored.distinct(REJECTED_RECORDS, "provider"):
            verdict.notes.append("This account has rejected records: see rejected_records.")
    elif compared or not (excuses or stored.daily(provider.table, span)):
        verdict.status = "match"  # figures agree, or both sides say that nothing was used
    elif not excuses:
        verdict.notes.append("The provider gave no figure for what the warehouse holds.")
    return verdict


def _excuses(
    figures: Sequence[Figure], provider: Provider, coverage: Coverage, span: Span
) -> dict[date, str]:
    """The days whose difference proves nothing, each with the reason."""
    first_reported = min((figure.day for figure in figures if figure.provider), default=date.max)
    may_be_forgotten = min(first_reported, (now() - provider.remembers).date())
    excuses, inexcusable = {}, set()
    for figure in (figure for figure in figures if not figure.agrees):
        day, is_short = Spans([_whole(figure.day)]), figure.warehouse < figure.provider
        if is_short and day & coverage.unavailable:
            excuses[figure.day] = "the provider no longer lists the records"
        elif is_short and not figure.same_cutoff and day - [span] - coverage.covered:
            excuses[figure.day] = "only part of the day has been synced"
        elif not is_short and figure.day <= may_be_forgotten:
            excuses[figure.day] = "the provider has forgotten usage that the warehouse keeps"
        else:
            inexcusable.add(figure.day)
    return {day: reason for day, reason in excuses.items() if day not in inexcusable}


def _whole(day: date) -> Span:
    return Span(midnight(day), midnight(day) + DAY)

"""Compares the warehouse with what each provider itself says."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from datetime import date, datetime
from typing import Literal

from ...sources.common import Provider
from ...sources.common.core.account import Account
from ...sources.common.core.errors import ProviderError
from ...sources.common.core.times import DAY, Span, Spans, midnight, now
from ...sources.common.incremental.coverage import Backfill, Coverage
from ...sources.common.interface.reconcile import Comparison
from ...sources.common.records.tables import REJECTED_RECORDS
from ...sources.registry import PROVIDERS
from ..pricing.settings import LedgerSettings
from ..warehouse import Session, Warehouse
from .bookkeeping import SYNC_CURSORS, FeedId, refuse_mistyped_dataset, saved_cursors
from .run import run_sync
from .stored import StoredRows


@dataclass
class VerifyResult:
    provider: str
    account: str
    status: Literal["match", "differs", "could not check"] = "could not check"
    range_start: datetime | None = None
    range_end: datetime | None = None
    days_compared: int = 0
    differences: list[Comparison] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    days_repaired: int = 0

    @property
    def differing_days(self) -> set[date]:
        return {c.day for c in self.differences}


def verify(
    accounts: Sequence[Account], warehouse: Warehouse, since: datetime | None = None
) -> list[VerifyResult]:
    with warehouse.reading() as session:
        refuse_mistyped_dataset(session)
        session.require_readable([SYNC_CURSORS.name, *(p.table.name for p in PROVIDERS.values())])
        cursors = saved_cursors(session)
        results = []
        for account in accounts:
            feed = PROVIDERS[account.provider].table.name
            saved = cursors.get(FeedId(account.provider, account.name, feed))
            results.append(
                _verify_account(account, saved.coverage if saved else Coverage(), session, since)
            )
        return results


def verify_and_repair(
    accounts: Sequence[Account],
    warehouse: Warehouse,
    since: datetime | None,
    ledger: LedgerSettings,
) -> list[VerifyResult]:
    """Reads the days that differ again. The results are those after the repair."""
    results = verify(accounts, warehouse, since)
    broken = {n: result for n, result in enumerate(results) if result.differences}
    if not broken:
        return results
    jobs = [(accounts[n], _backfill_of(result.differing_days)) for n, result in broken.items()]
    repairs = run_sync(jobs, warehouse, ledger).accounts
    afterwards = verify([accounts[n] for n in broken], warehouse, since)
    for (n, before), repair, after in zip(broken.items(), repairs, afterwards, strict=True):
        if after.status != "could not check":
            after.days_repaired = len(before.differing_days - after.differing_days)
        if repair.error:
            after.notes.append(f"The repair failed. {repair.error}")
        results[n] = after
    return results


def _backfill_of(days: Iterable[date]) -> Backfill:
    spans = Spans(map(_whole, days))
    assert spans.hull
    return Backfill(spans.hull.start, spans.hull.end, skip=Spans([spans.hull]) - spans)


def _verify_account(
    account: Account, coverage: Coverage, session: Session, since: datetime | None
) -> VerifyResult:
    result = VerifyResult(account.provider, account.name)
    provider, stored = PROVIDERS[account.provider], StoredRows(session, account.name)
    known = coverage.covered.hull
    if not known or not (span := Span(since or known.start, known.end)):
        result.notes.append("Nothing has been synced in this range. Run `usagehouse sync`.")
        return result
    result.range_start, result.range_end = span.start, span.end
    try:
        with provider.connect(account) as api:
            comparisons = list(provider.audit(api, stored, span))
    except ProviderError as error:
        result.notes.append(f"The provider's totals are not to be had. {error}")
        return result

    uncheckable = _uncheckable_days(comparisons, provider, coverage, span)
    compared = [c for c in comparisons if c.day not in uncheckable and (c.provider or c.warehouse)]
    result.days_compared = len({c.day for c in compared})
    result.differences = sorted((c for c in compared if not c.agrees), key=lambda c: c.day)
    result.notes += dict.fromkeys(c.note for c in comparisons if c.note)
    for reason in dict.fromkeys(uncheckable.values()):
        days = sorted(day for day in uncheckable if uncheckable[day] == reason)
        which = str(days[0]) if len(days) == 1 else f"{len(days)} days, {days[0]} to {days[-1]}"
        result.notes.append(f"Could not check {which}: {reason}.")

    if result.differences:
        result.status = "differs"
        if provider.name in stored.distinct(REJECTED_RECORDS, "provider"):
            result.notes.append("This account has rejected records: see rejected_records.")
    elif compared or not (uncheckable or stored.daily(provider.table, span)):
        result.status = "match"  # figures agree, or both sides say that nothing was used
    elif not uncheckable:
        result.notes.append("The provider gave no figure for what the warehouse holds.")
    return result


def _uncheckable_days(
    comparisons: Sequence[Comparison], provider: Provider, coverage: Coverage, span: Span
) -> dict[date, str]:
    """The days whose difference proves nothing, each with the reason."""
    first_reported = min((c.day for c in comparisons if c.provider), default=date.max)
    expired_until = min(first_reported, (now() - provider.retention).date())
    uncheckable, differing = {}, set()
    for c in (c for c in comparisons if not c.agrees):
        day, is_short = Spans([_whole(c.day)]), c.warehouse < c.provider
        if is_short and day & coverage.unavailable:
            uncheckable[c.day] = "the provider no longer lists the records"
        elif is_short and not c.same_cutoff and day - [span] - coverage.covered:
            uncheckable[c.day] = "only part of the day has been synced"
        elif not is_short and c.day <= expired_until:
            uncheckable[c.day] = "the provider has forgotten usage that the warehouse keeps"
        else:
            differing.add(c.day)
    return {day: reason for day, reason in uncheckable.items() if day not in differing}


def _whole(day: date) -> Span:
    return Span(midnight(day), midnight(day) + DAY)

"""Compares accounts with their providers' totals, and reads the days that differ again."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date, datetime

from ...sources.common.core.account import Account
from ...sources.common.core.times import DAY, EPOCH, Span, Spans, floor, now
from ...sources.common.incremental.coverage import Backfill
from ..state.accounts import AccountId
from ..state.proofs import DayResult, DayStatus, describe_days, whole_day
from .comparing import PARTLY_SYNCED, Reconciliation, compare_all
from .runner import Runner
from .settings import ReconcileSettings

log = logging.getLogger("usagehouse")

_UNCHECKED_REREAD = 3 * DAY
# A daily schedule that starts a little earlier than yesterday must not wait another day.
_DUE_SHARE = 0.99


@dataclass(frozen=True)
class Outcome:
    before: Reconciliation
    after: Reconciliation
    repair_error: str | None

    @property
    def repaired_days(self) -> set[date]:
        return self.before.differing_days - self.after.differing_days


def reconcile_if_due(
    runner: Runner, accounts: Sequence[Account], settings: ReconcileSettings
) -> list[DayResult]:
    """After a sync's own read."""
    results: list[DayResult] = []
    questions, done = [], []
    for account in (account for account in accounts if _is_due(runner, account, settings)):
        name = AccountId.of(account)
        coverage = runner.coverage(name)
        if not (read := coverage.covered.hull):
            continue
        span = read & Span(floor(read.end, DAY) - settings.days * DAY, read.end)
        question = Reconciliation(runner.providers[account.provider], account, coverage, span)
        done.append(name)
        if not question.provider.has_history:
            results += results_of(Outcome(question, question, None))
        elif (coverage.covered & [span]) - runner.just_read(name):
            questions.append(question)
    for outcome in reconcile(runner, questions, quick=True):
        results += (days := list(results_of(outcome)))
        _warn(outcome, days)
    runner.record(results, reconciled=done)
    return results


def reconcile_now(runner: Runner, questions: Sequence[Reconciliation]) -> list[Outcome]:
    outcomes = reconcile(runner, questions, quick=False)
    runner.record([day for outcome in outcomes for day in results_of(outcome)])
    return outcomes


def reconcile(runner: Runner, questions: Sequence[Reconciliation], *, quick: bool) -> list[Outcome]:
    def checks(asked: Sequence[Reconciliation]) -> dict[AccountId, Reconciliation]:
        if not asked:
            return {}
        with runner.warehouse.reading() as session:
            found = compare_all(asked, session, runner.warehouse.stop, runner.connect, quick=quick)
        for name, check in found.items():
            runner.count_requests(name, check.requests)
        return found

    before = checks(questions)
    rereads = {
        name: spans
        for name, check in before.items()
        if (spans := _to_read_again(check, or_recent=quick) - runner.just_read(name))
    }
    errors = runner.repair(
        [(before[name].account, _repair(before[name], spans)) for name, spans in rereads.items()]
    )
    again = checks(
        [
            Reconciliation(
                before[name].provider,
                before[name].account,
                runner.coverage(name),
                days & before[name].span,
            )
            for name in rereads
            if (days := Spans(map(whole_day, before[name].differing_days)).hull)
        ]
    )
    return [
        Outcome(check, check.updated_by(again[name]) if name in again else check, errors.get(name))
        for name, check in before.items()
    ]


def _is_due(runner: Runner, account: Account, settings: ReconcileSettings) -> bool:
    name = AccountId.of(account)
    if settings.after is None or runner.results[name].status != "ok":
        return False
    last = runner.reconciled_at(name)
    # A time in the future comes from a clock that was wrong.
    return last is None or not now() - settings.after * _DUE_SHARE < last <= now()


def _to_read_again(check: Reconciliation, *, or_recent: bool) -> Spans:
    end = check.span.end
    if check.error:
        recent = Span(floor(end - _UNCHECKED_REREAD, DAY), end)
        return (Spans([check.span]) & [recent] if or_recent else Spans()) - check.coverage.accepted
    days = check.differing_days
    if not check.provider.has_history:
        return Spans([whole_day(now().date())] if days else [])
    # What today lacks may be a late row as well as a new one.
    if check.uncheckable.get(end.date()) == PARTLY_SYNCED:
        days = days | {end.date()}
    return Spans(map(whole_day, days)) & [check.span]


def _repair(check: Reconciliation, spans: Spans) -> Backfill:
    assert spans.hull
    whole = Span(spans.hull.start if check.error else check.span.start, spans.hull.end)
    return Backfill(whole.start, whole.end, skip=Spans([whole]) - spans, is_repair=True)


def results_of(outcome: Outcome) -> Iterator[DayResult]:
    check, checked_at = outcome.after, now()
    for day in _days(check):
        status, detail = _verdict(outcome, day)
        repaired_at = checked_at if status == "repaired" else None
        yield DayResult(*AccountId.of(check.account), day, status, detail, checked_at, repaired_at)


def _days(check: Reconciliation) -> list[date]:
    start: datetime = check.span.start
    if start == EPOCH:  # "everything" begins with the first usage
        start = min((whole_day(c.day).start for c in check.comparisons), default=check.span.end)
    return [day.start.date() for day in Span(floor(start, DAY), check.span.end).split(DAY)]


def _verdict(outcome: Outcome, day: date) -> tuple[DayStatus, str | None]:
    check, whole = outcome.after, Spans([whole_day(day)])
    coverage = check.coverage
    if not check.provider.has_history:
        return "not checkable", "the provider keeps no totals by day"
    if reason := check.error or check.uncheckable.get(day):
        return "not checkable", reason
    if differences := _differences(check, day):
        if whole_day(day).end > check.span.end - min(check.account.lookback, DAY):
            return "not checkable", "the day may still change"
        return "differing", differences
    if whole - (coverage.covered & [check.span]) - coverage.accepted:
        return "not checkable", PARTLY_SYNCED
    if day in outcome.repaired_days:
        return "repaired", _differences(outcome.before, day)
    return "tied", next((c.note for c in check.comparisons if c.note and c.day == day), None)


def _differences(check: Reconciliation, day: date) -> str:
    return "; ".join(
        f"{c.measure}: provider {c.provider.normalize():f}, warehouse {c.warehouse.normalize():f}"
        for c in check.differences
        if c.day == day
    )


def _warn(outcome: Outcome, results: Sequence[DayResult]) -> None:
    account = outcome.after.account
    if outcome.after.error:
        log.warning("%s: %s Its last three days are read again.", account, outcome.after.error)
    if outcome.repair_error:
        log.warning("%s: reading days again failed. %s", account, outcome.repair_error)
    if days := [result.utc_day for result in results if result.status == "differing"]:
        log.warning(
            "%s still differs from its provider on %s. `usagehouse verify` shows by how much.",
            *(account, describe_days(days)),
        )

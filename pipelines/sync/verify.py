"""Compares the warehouse with what each provider itself says."""

import logging
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from datetime import date, datetime
from typing import Literal

from ...sources.common.core.account import Account
from ...sources.common.core.errors import UsagehouseError
from ...sources.common.core.times import SECOND, Span, now
from ...sources.common.incremental.coverage import Backfill
from ...sources.common.interface.reconcile import Comparison
from ...sources.common.records.tables import REJECTED_RECORDS
from ..accounts.admission import Admission
from ..ledger.building.drift import Drift, ledger_drift, mark_drift
from ..ledger.partition import ALL_DAYS
from ..ledger.periods import Days
from ..ledger.settings import AS_STORED, LedgerSettings
from ..state.accounts import AccountId, retired_accounts
from ..state.cursors import SYNC_CURSORS, FeedId, refuse_mistyped_dataset, saved_cursors
from ..state.proofs import RECONCILIATIONS, describe_days, save_results
from ..state.raw_rows import StoredRows
from ..warehouse import Reader, Warehouse
from ..warehouse.dlt_schema import layout_of
from ..warehouse.loader import create_missing
from ..writer import writing
from .comparing import Reconciliation, compare_all
from .reconcile import Outcome, reconcile_now, results_of
from .runner import Runner

log = logging.getLogger("usagehouse")

_SECONDS_FOR_LOCK = 2


@dataclass
class VerifyResult:
    provider: str
    account: str
    status: Literal["match", "differs", "could not check", "retired"] = "could not check"
    range_start: datetime | None = None
    range_end: datetime | None = None
    days_compared: int = 0
    differences: list[Comparison] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    days_repaired: int = 0

    @property
    def differing_days(self) -> set[date]:
        return {c.day for c in self.differences}


@dataclass(frozen=True)
class Verification:
    accounts: list[VerifyResult]
    ledger: list[Drift]
    ledger_not_compared: list[str]
    """The providers whose part is behind, or cannot be built or read here."""

    @property
    def ok(self) -> bool:
        is_equal = all(result.status in ("match", "retired") for result in self.accounts)
        return is_equal and all(drift.is_rebuilt for drift in self.ledger)


def verify(
    accounts: Sequence[Account],
    providers: Collection[str],
    warehouse: Warehouse,
    within: Backfill | None = None,
) -> Verification:
    """`providers` are those whose ledger is compared with its raw rows, or none for all."""
    began = now()
    with warehouse.reading() as session:
        accounts = _in_use(accounts, session)
        checks = compare_all(_questions(accounts, session, within), session, warehouse.stop)
        results = _results(accounts, checks, session)
        drifts, left_out = ledger_drift(session, providers, _days(within))
    _keep_if_possible(list(checks.values()), warehouse, began)
    return Verification(results, drifts, left_out)


def _keep_if_possible(
    checks: Sequence[Reconciliation], warehouse: Warehouse, began: datetime
) -> None:
    days = [day for check in checks for day in results_of(Outcome(check, check, None))]
    if not days or warehouse.stop.is_set():
        return
    impatient = replace(warehouse, busy_wait=min(warehouse.busy_wait, _SECONDS_FOR_LOCK))
    try:
        accounts = [check.account for check in checks]
        with writing(impatient, accounts) as writer, writer.as_found() as session:
            create_missing(session, layout_of([RECONCILIATIONS]))
            save_results(session, days, unless_checked_since=began)
    except UsagehouseError as error:
        log.warning("The result is not stored, so `status` still shows the last one. %s", error)


def verify_and_repair(
    accounts: Sequence[Account],
    providers: Collection[str],
    warehouse: Warehouse,
    within: Backfill | None,
    ledger: LedgerSettings,
) -> Verification:
    """Reads the days that differ again, and rebuilds those that are not as their raw rows. The
    results are those after the repair.
    """
    with warehouse.reading() as session:
        accounts = _in_use(accounts, session)
        questions = _questions(accounts, session, within)
    with writing(warehouse, accounts, ledger) as writer:
        runner = Runner(writer, accounts)
        outcomes = {AccountId.of(o.after.account): o for o in reconcile_now(runner, questions)}
        with warehouse.reading() as session:
            results = _results(accounts, {name: o.after for name, o in outcomes.items()}, session)
            drifts, left_out = ledger_drift(session, providers, _days(within))
        if drifts:
            with writer.changing(settings=AS_STORED) as session:
                mark_drift(session, drifts)
    for result in results:
        if outcome := outcomes.get(AccountId(result.provider, result.account)):
            result.days_repaired = len(outcome.repaired_days)
            if outcome.repair_error:
                result.notes.append(f"The repair failed. {outcome.repair_error}")
    return Verification(results, [replace(drift, is_rebuilt=True) for drift in drifts], left_out)


def _in_use(accounts: Sequence[Account], session: Reader) -> list[Account]:
    refuse_mistyped_dataset(session)
    tables = (table for provider in session.providers.values() for table in provider.usage_tables)
    session.require_readable([SYNC_CURSORS, *tables])  # before any provider is asked
    (admission := Admission(session.providers, accounts, session)).require_an_account()
    return [account for account in accounts if account not in admission.unused]


def _questions(
    accounts: Sequence[Account], session: Reader, within: Backfill | None
) -> list[Reconciliation]:
    since, until = (within.since, within.until) if within else (None, None)
    cursors, retired = saved_cursors(session), retired_accounts(session)
    return [
        Reconciliation(session.providers[name.provider], account, saved.coverage, span)
        for account in accounts
        if (name := AccountId.of(account)) not in retired
        and (saved := cursors.get(FeedId.main(name, session.providers)))
        and (read := saved.coverage.covered.hull)
        and (span := Span(since or read.start, min(until or read.end, read.end)))
    ]


def _days(within: Backfill | None) -> Days:
    first = within.since.date() if within and within.since else ALL_DAYS[0]
    return Days(first, (within.until - SECOND).date() if within and within.until else ALL_DAYS[1])


def _results(
    accounts: Sequence[Account], checks: dict[AccountId, Reconciliation], session: Reader
) -> list[VerifyResult]:
    retired, results = retired_accounts(session), []
    for name in map(AccountId.of, accounts):
        if name in retired:
            results.append(VerifyResult(*name, "retired"))
        elif name in checks:
            results.append(_result(checks[name], StoredRows(session, name.account)))
        else:
            note = "Nothing has been synced in this range. Run `usagehouse sync`."
            results.append(VerifyResult(*name, notes=[note]))
    return results


def _result(check: Reconciliation, stored: StoredRows) -> VerifyResult:
    provider, span, uncheckable = check.provider, check.span, check.uncheckable
    result = VerifyResult(*AccountId.of(check.account), range_start=span.start, range_end=span.end)
    if check.error:
        result.notes.append(check.error)
        return result
    compared = {c.day for c in check.comparisons if c.provider or c.warehouse} - uncheckable.keys()
    result.days_compared, result.differences = len(compared), check.differences
    result.notes += dict.fromkeys(c.note for c in check.comparisons if c.note)
    for reason in dict.fromkeys(uncheckable.values()):
        days = sorted(day for day in uncheckable if uncheckable[day] == reason)
        result.notes.append(f"Could not check {describe_days(days)}: {reason}.")

    if result.differences:
        result.status = "differs"
        if provider.name in stored.distinct(REJECTED_RECORDS, "provider"):
            result.notes.append("This account has rejected records: see rejected_records.")
    elif compared or not (uncheckable or stored.daily(provider.table, span)):
        result.status = "match"  # figures agree, or both sides say that nothing was used
    elif not uncheckable:
        result.notes.append("The provider gave no figure for what the warehouse holds.")
    return result

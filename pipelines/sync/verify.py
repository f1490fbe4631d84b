"""Compares the warehouse with what each provider itself says."""

import logging
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from datetime import date, datetime
from typing import Literal

import pyarrow as pa

from ...sources.common.core.account import Account
from ...sources.common.core.errors import UsagehouseError
from ...sources.common.core.times import Span, now
from ...sources.common.interface.reconcile import Comparison
from ...sources.common.records.tables import REJECTED_RECORDS
from ...sources.registry import PROVIDERS
from ..models.drift import Drift, ledger_drift, mark_drift
from ..models.refresh import refresh_ledger
from ..pricing.settings import LedgerSettings
from ..warehouse import Session, Warehouse
from .account_states import retired_accounts
from .admission import Admission
from .audit import Audit, run_audits
from .bookkeeping import (
    SYNC_CURSORS,
    AccountId,
    api_coverage,
    refuse_mistyped_dataset,
    saved_cursors,
)
from .proof import RECONCILIATIONS, describe_days, save_results
from .reconcile import Outcome, reconcile_now, results_of
from .runner import locked_runner
from .stored import StoredRows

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

    @property
    def ok(self) -> bool:
        is_equal = all(result.status in ("match", "retired") for result in self.accounts)
        return is_equal and all(drift.is_rebuilt for drift in self.ledger)


def verify(
    accounts: Sequence[Account],
    providers: Collection[str],
    warehouse: Warehouse,
    since: datetime | None = None,
) -> Verification:
    """`providers` are those whose ledger is compared with its raw rows, or none for all."""
    began = now()
    with warehouse.reading() as session:
        accounts = _in_use(accounts, session)
        audits = run_audits(_questions(accounts, session, since), session, warehouse.stop)
        results = _results(accounts, audits, session)
        drifts = ledger_drift(session, providers, since and since.date())
    _keep_if_possible(list(audits.values()), warehouse, began)
    return Verification(results, drifts)


def _keep_if_possible(audits: Sequence[Audit], warehouse: Warehouse, began: datetime) -> None:
    days = [day for audit in audits for day in results_of(Outcome(audit, audit, None))]
    if not days or warehouse.stop.is_set():
        return
    impatient = replace(warehouse, busy_wait=min(warehouse.busy_wait, _SECONDS_FOR_LOCK))
    try:
        names = [str(audit.account) for audit in audits]
        with impatient.exclusive(names) as folder, impatient.writing(folder) as session:
            if RECONCILIATIONS.name not in session.table_names:
                session.create({RECONCILIATIONS: pa.schema(RECONCILIATIONS.all_columns)})
            save_results(session, days, unless_checked_since=began)
    except UsagehouseError as error:
        log.warning("The result is not stored, so `status` still shows the last one. %s", error)


def verify_and_repair(
    accounts: Sequence[Account],
    providers: Collection[str],
    warehouse: Warehouse,
    since: datetime | None,
    ledger: LedgerSettings,
) -> Verification:
    """Reads the days that differ again, and rebuilds those that are not as their raw rows. The
    results are those after the repair.
    """
    with warehouse.reading() as session:
        accounts = _in_use(accounts, session)
        questions = _questions(accounts, session, since)
    with locked_runner(accounts, warehouse, ledger) as runner:
        outcomes = {AccountId.of(o.after.account): o for o in reconcile_now(runner, questions)}
        with warehouse.reading() as session:
            results = _results(accounts, {name: o.after for name, o in outcomes.items()}, session)
            drifts = ledger_drift(session, providers, since and since.date())
        if drifts:
            with runner.committer.writing() as session:
                mark_drift(session, drifts)
                refresh_ledger(session, LedgerSettings(keeps_fx_rates=True), api_coverage(session))
    for result in results:
        if outcome := outcomes.get(AccountId(result.provider, result.account)):
            result.days_repaired = len(outcome.repaired_days)
            if outcome.repair_error:
                result.notes.append(f"The repair failed. {outcome.repair_error}")
    return Verification(results, [replace(drift, is_rebuilt=True) for drift in drifts])


def _in_use(accounts: Sequence[Account], session: Session) -> list[Account]:
    refuse_mistyped_dataset(session)
    tables = (table.name for provider in PROVIDERS.values() for table in provider.usage_tables)
    session.require_readable([SYNC_CURSORS.name, *tables])
    (admission := Admission(accounts, session)).require_an_account()
    return [account for account in accounts if account not in admission.unused]


def _questions(
    accounts: Sequence[Account], session: Session, since: datetime | None
) -> list[Audit]:
    cursors, retired = saved_cursors(session), retired_accounts(session)
    return [
        Audit(account, saved.coverage, span)
        for account in accounts
        if (name := AccountId.of(account)) not in retired
        and (saved := cursors.get(name.main_feed))
        and (read := saved.coverage.covered.hull)
        and (span := Span(since or read.start, read.end))
    ]


def _results(
    accounts: Sequence[Account], audits: dict[AccountId, Audit], session: Session
) -> list[VerifyResult]:
    retired, results = retired_accounts(session), []
    for name in map(AccountId.of, accounts):
        if name in retired:
            results.append(VerifyResult(*name, "retired"))
        elif name in audits:
            results.append(_result(audits[name], StoredRows(session, name.account)))
        else:
            note = "Nothing has been synced in this range. Run `usagehouse sync`."
            results.append(VerifyResult(*name, notes=[note]))
    return results


def _result(audit: Audit, stored: StoredRows) -> VerifyResult:
    provider, span, uncheckable = PROVIDERS[audit.account.provider], audit.span, audit.uncheckable
    result = VerifyResult(*AccountId.of(audit.account), range_start=span.start, range_end=span.end)
    if audit.error:
        result.notes.append(audit.error)
        return result
    compared = {c.day for c in audit.comparisons if c.provider or c.warehouse} - uncheckable.keys()
    result.days_compared, result.differences = len(compared), audit.differences
    result.notes += dict.fromkeys(c.note for c in audit.comparisons if c.note)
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

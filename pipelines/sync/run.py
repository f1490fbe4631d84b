"""A sync: it reads what is due, and then reconciles the accounts whose turn it is."""

import logging
from collections import Counter, defaultdict
from collections.abc import Sequence
from contextlib import suppress
from typing import get_args

from ...sources.common.core.account import DEFAULT_ACCOUNT, Account
from ...sources.common.core.errors import Stopped
from ...sources.common.incremental.coverage import Backfill
from ..config.accounts import unusable_variables
from ..pricing.settings import LedgerSettings
from ..warehouse import Warehouse
from .bookkeeping import AccountId
from .proof import DayResult, DayStatus
from .reconcile import reconcile_if_due
from .results import Reconciled, SyncResult
from .runner import locked_runner
from .settings import ReconcileSettings
from .worker import OnProgress

log = logging.getLogger("usagehouse")


def run_sync(
    accounts: Sequence[Account],
    backfill: Backfill | None,
    warehouse: Warehouse,
    ledger: LedgerSettings,
    reconciling: ReconcileSettings,
    on_progress: OnProgress = lambda result, done: None,
) -> SyncResult:
    """Setting `warehouse.stop` commits what has been read and returns."""
    days: list[DayResult] = []
    with locked_runner(accounts, warehouse, ledger) as runner:
        committer = runner.committer
        committer.admission.require_an_account()
        for provider, problem in unusable_variables().items():
            state = committer.admission.states.get(AccountId(provider, DEFAULT_ACCOUNT))
            if state and not state.retired_at:
                log.warning("%s has been synced before, and is skipped. %s", provider, problem)
        if backfill:  # which is the user asking for history to be replaced
            committer.doubted_keys.clear()
        active = committer.admission.active
        runner.read([(account, backfill) for account in active], on_progress)
        if not backfill and not warehouse.stop.is_set():
            with suppress(Stopped):
                days = reconcile_if_due(runner, active, reconciling)
    return SyncResult(
        [runner.results[AccountId.of(account)] for account in active],
        committer.schema_changes,
        committer.file_problems.rate_card,
        _summaries(days),
        list(map(str, committer.admission.retired)),
        file_errors=list(filter(None, [committer.file_problems.customers])),
    )


def _summaries(days: Sequence[DayResult]) -> list[Reconciled]:
    counts: dict[AccountId, Counter[str]] = defaultdict(Counter)
    for day in days:
        counts[AccountId(day.provider, day.account)][day.status] += 1
    return [
        Reconciled(*account, *(found[status] for status in get_args(DayStatus)))
        for account, found in sorted(counts.items())
    ]

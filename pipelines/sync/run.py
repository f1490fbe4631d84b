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
from ..ledger.rules.rate_card import RATES
from ..ledger.settings import LedgerSettings
from ..results import Reconciled, SyncResult
from ..state.accounts import AccountId
from ..state.proofs import DayResult, DayStatus
from ..warehouse import Warehouse
from ..writer import writing
from .adopting import adopt_descriptions
from .reconcile import reconcile_if_due
from .reviewing import reviewing
from .runner import Runner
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
    with writing(warehouse, accounts, ledger) as writer, reviewing(writer, accounts) as mistakes:
        refused = adopt_descriptions(writer, accounts)
        accounts = [account for account in accounts if account.provider not in refused]
        committer = (runner := Runner(writer, accounts)).committer
        committer.admission.require_an_account()
        for provider, problem in unusable_variables(warehouse.providers).items():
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
        writer.new_columns,
        writer.mistakes.get(RATES.setting),
        _summaries(days),
        list(map(str, committer.admission.retired)),
        file_errors=[
            *refused.values(),
            *mistakes,
            *(text for name, text in writer.mistakes.items() if name != RATES.setting),
        ],
    )


def _summaries(days: Sequence[DayResult]) -> list[Reconciled]:
    counts: dict[AccountId, Counter[str]] = defaultdict(Counter)
    for day in days:
        counts[AccountId(day.provider, day.account)][day.status] += 1
    return [
        Reconciled(*account, *(found[status] for status in get_args(DayStatus)))
        for account, found in sorted(counts.items())
    ]

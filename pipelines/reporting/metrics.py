"""The status in Prometheus's text format, for the node exporter's textfile collector."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from prometheus_client import CollectorRegistry, Gauge, generate_latest

from ...sources.common.core.times import DAY, midnight, now
from ..files.writing import atomic_write
from ..ledger.problems import LedgerLag
from ..state.status import AccountStatus

_STATES = ("ok", "failing", "stale", "retired")
_ACCOUNT = ("provider", "account")


def write_metrics(
    path: Path,
    rows: Sequence[Mapping[str, Any]],
    accounts: Sequence[AccountStatus],
    lag: Sequence[LedgerLag],
) -> None:
    """`rows` are those of `ledger_status`. An error's text is in no label, as it would vary."""
    registry = CollectorRegistry()

    def gauge(name: str, about: str, *labels: str) -> Gauge:
        return Gauge(f"usagehouse_{name}", about, labels, registry=registry)

    gauge("status_timestamp_seconds", "When this file was written.").set(now().timestamp())
    gauge("ledger_behind", "1 if the totals are incomplete and no sync is under way.").set(
        any(part.cause != "sync_running" for part in lag)
    )
    state = gauge("account_state", "1 for the state that it is in.", *_ACCOUNT, "state")
    read = gauge("read_until_timestamp_seconds", "How far it has been read.", *_ACCOUNT)
    proven = gauge("proven_until_timestamp_seconds", "How far it equals its provider.", *_ACCOUNT)
    success = gauge("last_success_timestamp_seconds", "When a sync last succeeded.", *_ACCOUNT)
    differing = gauge("differences", "How many days differ from the provider's totals.", *_ACCOUNT)
    balance = gauge("balance", "What is left at the provider.", *_ACCOUNT, "unit")

    # One that is configured and has never been synced must not pass for fine.
    known = {(a.provider, a.account): {"state": "stale"} for a in accounts if not a.last_run_at}
    by_name: dict[tuple[str, str], Mapping[str, Any]] = {**known}
    by_name |= {(row["provider"], row["account"]): row for row in rows}
    for name, row in by_name.items():
        for each in _STATES:
            state.labels(*name, each).set(row["state"] == each)
        if moment := row.get("read_until"):
            read.labels(*name).set(moment.timestamp())
        if day := row.get("proven_through"):
            proven.labels(*name).set(midnight(day + DAY).timestamp())
    for account in accounts:
        name = account.provider, account.account
        differing.labels(*name).set(len(account.proof.differing_days) if account.proof else 0)
        if account.last_success_at:
            success.labels(*name).set(account.last_success_at.timestamp())
        if account.balance is not None:
            balance.labels(*name, account.balance_unit).set(float(account.balance))
    with atomic_write(path) as draft:
        draft.write_bytes(generate_latest(registry))

"""Budgets, anomalies and stale feeds, as things to tell someone."""

import logging
from dataclasses import dataclass, replace
from typing import Literal

from ...sources.common.core.times import DAY, HOUR, iso
from ..imports.watched.freshness import StaleSource, stale_sources
from ..ledger.periods import Days, month_of
from ..ledger.problems import LedgerLag
from ..state.accounts import accounts_command
from ..state.imports import IMPORTS, import_parts
from ..state.proofs import Proof, describe_days
from . import anomalies as detector
from . import forecast
from .anomalies import Anomaly
from .books import Restatement, restatements
from .budgets import Budget, budgets, customer_of, is_in_scope
from .caveats import unconverted
from .commitments import with_upcoming
from .drivers import drivers
from .formatting import measured, money
from .ledger_reader import IS_USAGE, LedgerReader
from .series import Series, Watermark
from .settings import AlertSettings

log = logging.getLogger("usagehouse")


@dataclass(frozen=True)
class Alert:
    id: str
    """The same for as long as it is the same trouble."""
    kind: Literal[
        "budget_reached",
        "budget_projected",
        "anomaly",
        "stale",
        "ledger_behind",
        "difference",
        "restatement",
    ]
    scope: str
    message: str


def current_alerts(ledger: LedgerReader, settings: AlertSettings) -> list[Alert]:
    for note in ledger.notes:
        log.warning(note)
    recent = Days(ledger.today - settings.anomaly_days * DAY, ledger.today)
    stale = {c.name: c for c in reversed(stale_feeds(ledger, settings))}
    return [
        *(_lag_alert(part, ledger) for part in ledger.lag if part.cause != "sync_running"),
        *(_budget_alert(b, ledger) for b in current_budgets(ledger, settings) if b.state != "ok"),
        *map(_anomaly_alert, anomalies_in(recent, ledger, settings)),
        *(_stale_alert(stale[name]) for name in sorted(stale)),
        *map(_stale_source_alert, _stale_sources(ledger, settings)),
        *(
            _difference_alert(status.proof)
            for status in ledger.statuses
            if status.proof and status.proof.differing_days and not status.retired_at
        ),
        *(_restatement_alert(found) for found in restatements(ledger) if not ledger.lag),
    ]


def current_budgets(ledger: LedgerReader, settings: AlertSettings) -> list[Budget]:
    if not settings.budgets:
        return []
    month = month_of(ledger.today)
    if settings.currency not in (None, ledger.currency):
        log.warning(
            f"The budgets are compared with spend in {ledger.currency}, because the ledger is not "
            f"in {settings.currency} yet. Run `usagehouse sync`."
        )
    for currency, cost in unconverted(ledger, month).items():
        log.warning(f"No budget counts {cost.normalize():f} {currency}, for lack of a rate.")
    days = Days(ledger.today - 2 * forecast.HISTORY, month.last)
    spend, unpriced = with_upcoming(ledger.spend(days), ledger), ledger.unpriced(month)
    names = {customer for scope in settings.budgets if (customer := customer_of(scope))}
    customers = ledger.customers_spend(days, names) if names else {}
    accounts = {w.name for w in ledger.watermarks} | {series.name for series in spend + unpriced}
    by_scope = {}
    for scope in settings.budgets:
        if customer := customer_of(scope):
            by_scope[scope] = customers.get(customer, [])
            if customer not in customers:
                log.warning("The budget '%s' matches no customer with recent usage.", scope)
            continue
        by_scope[scope] = [series for series in spend if is_in_scope(series.name, scope)]
        if not any(is_in_scope(account, scope) for account in accounts):
            log.warning("The budget '%s' matches no account in the warehouse.", scope)
        elif left_out := sorted({s.measure for s in unpriced if is_in_scope(s.name, scope)}):
            log.warning("The budget '%s' leaves out unpriced %s.", scope, ", ".join(left_out))
    return budgets(settings.budgets, by_scope, ledger.today)


def anomalies_in(days: Days, ledger: LedgerReader, settings: AlertSettings) -> list[Anomaly]:
    """In the cost of usage, and in the quantities that have no price."""
    # Twice the history, so that idle days at its start are not taken for an account's beginning.
    with_history, found = Days(days.first - 2 * detector.HISTORY, days.last), []
    for series in (series.usage for series in ledger.spend(with_history)):
        for anomaly in detector.anomalies([series], days):
            if anomaly.amount - anomaly.usual >= settings.anomaly_min_amount:
                found.append(_explained(anomaly, series, ledger, "reporting_cost"))
    for series in ledger.unpriced(with_history):
        same = {"meter": series.measure, "unit": series.unit, "cost_basis": "unpriced"}
        for anomaly in detector.anomalies([series], days):
            found.append(_explained(anomaly, series, ledger, "quantity", **same))
    return sorted(found, key=lambda anomaly: (anomaly.day, anomaly.account))


def _explained(
    anomaly: Anomaly, series: Series, ledger: LedgerReader, amount: str, **same: str
) -> Anomaly:
    where = {"provider": series.provider, "account": series.account, **same, **IS_USAGE}
    day, usual = anomaly.day, detector.usual_day(series, anomaly)
    found = drivers(ledger, Days(day, day), Days(usual, usual), where, amount)
    return replace(anomaly, drivers=found)


def stale_feeds(ledger: LedgerReader, settings: AlertSettings) -> list[Watermark]:
    oldest_fresh = ledger.now - settings.stale_after
    active = (watermark for watermark in ledger.watermarks if not watermark.is_retired)
    return [c for c in active if not c.read_until or c.read_until < oldest_fresh]


def _stale_sources(ledger: LedgerReader, settings: AlertSettings) -> list[StaleSource]:
    if not settings.watched or not ledger.session.may_read(IMPORTS):
        return []
    return list(stale_sources(settings.watched, import_parts(ledger.session), ledger.now))


def _lag_alert(lag: LedgerLag, ledger: LedgerReader) -> Alert:
    scope = ",".join(lag.providers)
    key = f"ledger_behind:{scope}:{lag.cause}:{ledger.today}"
    return Alert(key, "ledger_behind", scope, lag.message)


def _budget_alert(budget: Budget, ledger: LedgerReader) -> Alert:
    spent, projected, limit = (
        money(amount, ledger.currency) for amount in (budget.spent, budget.projected, budget.limit)
    )
    key = f"{budget.state}:{budget.scope}:{ledger.today:%Y-%m}:{budget.limit.normalize():f}"
    if budget.state == "reached":
        message = f"{budget.scope} has reached its monthly budget: {spent} of {limit}."
        return Alert(f"budget:{key}", "budget_reached", budget.scope, message)
    message = f"{budget.scope} is heading for {projected}, over its monthly budget of {limit}."
    return Alert(f"budget:{key}", "budget_projected", budget.scope, f"{message} So far: {spent}.")


def _anomaly_alert(anomaly: Anomaly) -> Alert:
    amount, usual = measured(anomaly.amount, anomaly.unit), measured(anomaly.usual, anomaly.unit)
    message = (
        f"{anomaly.account}: {anomaly.measure} was {amount} on {anomaly.day}; "
        f"a usual {anomaly.day:%A} is about {usual}."
    )
    if anomaly.drivers:
        message += f" {anomaly.drivers.sentence(anomaly.unit)}"
    key = f"anomaly:{anomaly.account}:{anomaly.measure}:{anomaly.day}"
    return Alert(key, "anomaly", anomaly.account, message)


def _stale_alert(watermark: Watermark) -> Alert:
    since = iso(watermark.read_until) if watermark.read_until else None
    state = f"has been read only up to {since}" if since else "has never been read in full"
    message = f"{watermark.name} is stale: {watermark.feed} {state}. `usagehouse status` says why."
    return Alert(f"stale:{watermark.name}:{since}", "stale", watermark.name, message)


def _stale_source_alert(source: StaleSource) -> Alert:
    scope, reach = f"files/{source.name}", iso(source.reach) if source.reach else None
    state = "nothing has been imported from it"
    if reach:
        hours = source.patience // HOUR
        state = f"its last charge ends at {reach}, more than {hours:,} hours ago"
    message = f"{scope} is stale: {state}. Has its export stopped?"
    return Alert(f"stale:{scope}:{reach}", "stale", scope, message)


def _difference_alert(proof: Proof) -> Alert:
    message = (
        f"{proof.name} differs from its provider's own totals on "
        f"{describe_days(proof.differing_days)}, also after reading again. `usagehouse verify` "
        f"shows by how much, and {accounts_command('accept-gap', proof.name)} accepts it."
    )
    key = f"difference:{proof.name}:{proof.differing_days[-1]}"
    return Alert(key, "difference", proof.name, message)


def _restatement_alert(found: Restatement) -> Alert:
    scope = f"{found.usage_month:%Y-%m}"
    return Alert(f"restatement:{scope}:{found.version}", "restatement", scope, found.message)

"""Which alerts fire."""

import logging
from collections.abc import Iterable, Mapping
from dataclasses import replace
from decimal import Decimal

from ...sources.common.core.times import DAY, HOUR, iso
from ...sources.common.records.tables import REJECTED_RECORDS
from ..imports.watched.freshness import Freshness, freshness
from ..ledger.periods import Days, month_of
from ..ledger.problems import LedgerLag
from ..state.accounts import accounts_command
from ..state.forgotten import FORGOTTEN_SUBJECTS, Forgotten
from ..state.imports import IMPORTS, import_parts
from ..state.proofs import Proof, describe_days
from ..state.runs import SYNC_RUNS
from . import anomalies as detector
from . import forecast
from .alert import Alert, Kind, Trouble, Verdict
from .anomalies import Anomaly
from .balances import low_balances
from .books import Restatement, restatements
from .budgets import CUSTOMER, EACH, Budget, budgets, customer_of, is_in_scope
from .caveats import unconverted
from .commitments import with_upcoming
from .drivers import drivers
from .formatting import measured, money
from .ledger_reader import IS_USAGE, LedgerReader
from .series import Series, Watermark
from .settings import AlertSettings
from .troubles import failed_syncs, new_unpriced_usage, rejected_records

log = logging.getLogger("usagehouse")


def judge(ledger: LedgerReader, settings: AlertSettings) -> Verdict:
    may_read = ledger.session.may_read
    finders: dict[Kind, tuple[bool, Iterable[Trouble]]] = {
        "sync_failed": (may_read(SYNC_RUNS), failed_syncs(ledger)),
        "balance_low": (not ledger.lag, low_balances(ledger, settings.balance_days)),
        "unpriced": (not ledger.lag, new_unpriced_usage(ledger)),
        "rejected_records": (may_read(REJECTED_RECORDS), rejected_records(ledger)),
    }
    troubles = [trouble for can_tell, found in finders.values() if can_tell for trouble in found]
    return Verdict(
        [*_current_alerts(ledger, settings), *(a for one in troubles for a in one.alerts)],
        ledger.lag,
        {trouble.topic for trouble in troubles},
        tuple(kind for kind, (can_tell, _) in finders.items() if not can_tell),
    )


def _current_alerts(ledger: LedgerReader, settings: AlertSettings) -> list[Alert]:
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
    month, limits = month_of(ledger.today), _with_pseudonyms(settings.budgets, ledger)
    if settings.currency not in (None, ledger.currency):
        log.warning(
            f"The budgets are compared with spend in {ledger.currency}, because the ledger is not "
            f"in {settings.currency} yet. Run `usagehouse sync`."
        )
    for currency, cost in unconverted(ledger, month).items():
        log.warning(f"No budget counts {cost.normalize():f} {currency}, for lack of a rate.")
    days = Days(ledger.today - 2 * forecast.HISTORY, month.last)
    spend, unpriced = with_upcoming(ledger.spend(days), ledger), ledger.unpriced(month)
    names = {customer for scope in limits if (customer := customer_of(scope))}
    by_name = ledger.customers_spend(days, None if EACH in names else names) if names else {}
    customers: dict[str, list[Series]] = {}
    for name, own in by_name.items():  # here, since engines fold case unalike
        customers.setdefault(name.casefold(), []).extend(own)
    accounts = {w.name for w in ledger.watermarks} | {series.name for series in spend + unpriced}
    by_scope, each = {}, {}
    for scope in list(limits):
        if (customer := customer_of(scope)) == EACH:
            others = (name for name in by_name if name.casefold() not in names)
            each = {f"{CUSTOMER}/{name}": by_name[name] for name in others}
            limits |= dict.fromkeys(each, limits.pop(scope))
            continue
        if customer:
            by_scope[scope] = customers.get(customer, [])
            if customer not in customers:
                log.warning("The budget '%s' matches no customer with recent usage.", scope)
            continue
        by_scope[scope] = [series for series in spend if is_in_scope(series.name, scope)]
        if not any(is_in_scope(account, scope) for account in accounts):
            log.warning("The budget '%s' matches no account in the warehouse.", scope)
        elif left_out := sorted({s.measure for s in unpriced if is_in_scope(s.name, scope)}):
            log.warning("The budget '%s' leaves out unpriced %s.", scope, ", ".join(left_out))
    found = budgets(limits, by_scope | each, ledger.today)
    return [budget for budget in found if budget.state != "ok" or budget.scope not in each]


def _with_pseudonyms(limits: Mapping[str, Decimal], ledger: LedgerReader) -> dict[str, Decimal]:
    is_known = any(map(customer_of, limits)) and ledger.session.may_read(FORGOTTEN_SUBJECTS)
    forgotten, found = Forgotten.stored(ledger.session) if is_known else Forgotten(), {}
    for scope, limit in limits.items():
        kind, _, name = scope.partition("/")
        found[f"{kind}/{forgotten.scrubbed(name)}" if customer_of(scope) else scope] = limit
    return found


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


def _stale_sources(ledger: LedgerReader, settings: AlertSettings) -> list[Freshness]:
    if not settings.watched or not ledger.session.may_read(IMPORTS):
        return []
    sources = freshness(settings.watched, import_parts(ledger.session))
    return [source for source in sources if source.stale_at and source.stale_at < ledger.now]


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


def _stale_source_alert(source: Freshness) -> Alert:
    scope, reach = f"files/{source.name}", iso(source.reach) if source.reach else None
    state = "nothing has been imported from it"
    if reach and source.patience is not None:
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

"""Brings the ledger up to date, redoing only the days that have changed."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from datetime import date, datetime, time, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

import duckdb
from dlt.destinations.exceptions import DatabaseException

from usagehouse.sources.common.errors import SettingsError
from usagehouse.sources.common.spans import Span
from usagehouse.sources.registry import PROVIDERS

from ..errors import WarehouseError, root_cause
from ..reporting.currency import FxRate, conversions
from ..reporting.rate_card import Rate, read_rate_card
from ..warehouse import Session
from . import render
from .builder import Builder, builder_for
from .state import ALL_TIME, LedgerState, read_states, save_states
from .tables import DAILY_USAGE, FX_RATES, MODEL_NAMES, RATE_CARD

_QUERY_ERRORS = (DatabaseException, duckdb.Error)


@dataclass(frozen=True)
class LedgerSettings:
    timezone: ZoneInfo = field(default_factory=lambda: ZoneInfo("UTC"))
    reporting_currency: str = "USD"
    rate_card: Path | None = None
    fx_rates_url: str | None = None
    """Where to get newer exchange rates than the installed ones, if anywhere."""


def refresh_ledger(session: Session, settings: LedgerSettings) -> str | None:
    """Returns what is wrong with the rate card, if anything. The last good one then stays."""
    states = read_states(session)
    builder = builder_for(session, settings.timezone.key, settings.reporting_currency)
    built_from = settings.timezone.key, settings.reporting_currency, render.fingerprint()
    redefine = not session.relation_names.issuperset(MODEL_NAMES) or any(
        (state.timezone, state.reporting_currency, state.models) != built_from
        for state in states.values()
    )
    stored_rates = {Rate(**row) for row in session.all_rows(RATE_CARD.name)}
    rates, problem = _rates(settings, stored_rates)
    repriced = {rate.provider for rate in rates ^ stored_rates}
    for name, state in states.items():
        raw_rows = session.count(PROVIDERS[name].table.name)
        if redefine or name in repriced or raw_rows != state.raw_rows:
            state.raw_rows = raw_rows
            state.mark_stale(ALL_TIME)
    new_fx = _changed_fx_rates(session, builder, states, list(rates), settings)

    # Saved before anything changes, so that a crash leaves the work marked as still to do.
    save_states(session, states.values())
    if repriced:
        session.replace_all(RATE_CARD, [asdict(rate) for rate in rates])
    session.upsert(FX_RATES, [asdict(rate) for rate in new_fx])
    if redefine:
        builder.define()
    # Of the providers with no rows, only those that once had some need their days cleared.
    may_have_days = session.count(DAILY_USAGE.name) > 0
    failure = None
    for state in states.values():
        state.timezone, state.reporting_currency, state.models = built_from
        try:
            if state.stale and (state.raw_rows or may_have_days):
                builder.rebuild(state.provider, *_local_days(state.stale, settings.timezone))
            state.stale_from = state.stale_until = None
        except _QUERY_ERRORS as error:  # one provider's values must not hold back the others
            failure = f"{state.provider}'s part of the ledger was not built: {root_cause(error)}"
    save_states(session, states.values())
    if failure:
        raise WarehouseError(f"Usage is loaded, but {failure}")
    return problem


def _rates(settings: LedgerSettings, stored: set[Rate]) -> tuple[set[Rate], str | None]:
    if settings.rate_card is None:
        return set(), None
    try:
        return set(read_rate_card(settings.rate_card, settings.reporting_currency)), None
    except SettingsError as error:
        return stored, f"{error} Usage was loaded, and prices stay as they were."


def _changed_fx_rates(
    session: Session,
    builder: Builder,
    states: Mapping[str, LedgerState],
    rates: Sequence[Rate],
    settings: LedgerSettings,
) -> list[FxRate]:
    """The rates that are missing or have been bettered. Marks the days that used an old one."""
    target = settings.reporting_currency
    stored = [FxRate(**row) for row in session.all_rows(FX_RATES.name)]
    stored = [rate for rate in stored if rate.reporting_currency == target]
    currencies = {
        name: {provider.currency, *(r.currency for r in rates if r.provider == name)}
        - {None, target}
        for name, provider in PROVIDERS.items()
    }
    needed = {(rate.usage_date, rate.currency) for rate in stored}
    for name, state in states.items():
        if state.stale and state.raw_rows and currencies[name]:
            days = builder.days_with_usage(name, *_local_days(state.stale, settings.timezone))
            needed |= {(day, currency) for day in days for currency in currencies[name] if currency}

    changed = list(set(conversions(needed, target, stored, settings.fx_rates_url)) - set(stored))
    in_use = {(rate.usage_date, rate.currency) for rate in stored}
    for rate in (rate for rate in changed if (rate.usage_date, rate.currency) in in_use):
        start = datetime.combine(rate.usage_date, time(), settings.timezone)
        for name in (name for name in states if rate.currency in currencies[name]):
            states[name].mark_stale(Span(start, start + timedelta(seconds=1)))
    return changed


def _local_days(span: Span, zone: ZoneInfo) -> tuple[date, date]:
    return span.start.astimezone(zone).date(), span.end.astimezone(zone).date()

"""Brings the ledger up to date, redoing only the days that have changed."""

import logging
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, replace
from datetime import date, datetime, time, timedelta
from functools import cache
from zoneinfo import ZoneInfo

from ...sources.common import Span
from ...sources.common.core.errors import SettingsError
from ...sources.common.core.secrets import redact
from ...sources.registry import PROVIDERS
from ..pricing.exchange_rates import FxRate, conversions
from ..pricing.rate_card import Rate, read_rate_card
from ..pricing.settings import LedgerSettings
from ..warehouse import Session
from ..warehouse.errors import WarehouseError, root_cause
from ..warehouse.session import CsvSession, ViewlessSession
from . import render
from .builder import Builder
from .materialized_builder import MaterializedBuilder
from .offloaded_builder import OffloadedBuilder
from .partitions import Partition, zone_of
from .staleness import ALL_TIME, LedgerState, built_with, has_tables, read_states, save_states
from .tables import DAILY_USAGE, FX_RATES, LEDGER_ERRORS, MODEL_NAMES, RATE_CARD

log = logging.getLogger("usagehouse")


def refresh_ledger(session: Session, settings: LedgerSettings) -> str | None:
    """Returns what is wrong with the rate card, if anything. The last good one then stays."""
    # Another worker may be about to make a provider's tables again.
    states = {n: s for n, s in read_states(session).items() if has_tables(session, PROVIDERS[n])}
    failures: dict[str, str] = {}
    try:
        problem = _refresh(session, settings, states, failures)
    except Exception as error:
        # If even this fails, the days are still marked as stale.
        with suppress(Exception):
            _save_failures(session, dict.fromkeys(states, root_cause(error)))
        raise
    _save_failures(session, failures)
    if failures:
        parts = (
            f"{name}'s part of the ledger was not built: {why}" for name, why in failures.items()
        )
        raise WarehouseError(f"Usage is loaded, but {' '.join(parts)}")
    return problem


def _refresh(
    session: Session,
    settings: LedgerSettings,
    states: Mapping[str, LedgerState],
    failures: dict[str, str],
) -> str | None:
    stored_zone, stored_currency = built_with(states)
    zone = _chosen("timezone", settings.timezone, stored_zone, "UTC")
    currency = _chosen("reporting_currency", settings.reporting_currency, stored_currency, "USD")
    builder = _builder_class(session)(session, zone, currency)
    models = render.fingerprint(zone)
    is_whole = session.relation_names.issuperset(MODEL_NAMES)
    outdated = {
        name
        for name, s in states.items()
        if not is_whole or (s.timezone, s.reporting_currency, s.models) != (zone, currency, models)
    }
    stored_rates = {Rate(**row) for row in session.all_rows(RATE_CARD.name)}
    rates, problem = _rates(settings, stored_rates)
    repriced = {rate.provider for rate in rates ^ stored_rates}
    if stored_zone and _prices(rates) != _prices(stored_rates):
        what = f"is now {settings.rate_card}" if rates else "is cleared"
        log.warning("The rate card %s. Repricing all of: %s.", what, ", ".join(sorted(repriced)))
    for name, state in states.items():
        # Only the largest table is worth not counting.
        main, *others = (table.name for table in PROVIDERS[name].usage_tables)
        rest = sum(map(session.count, others))
        raw_rows = session.recount(main, state.raw_rows - rest) + rest
        if name in outdated or name in repriced or raw_rows != state.raw_rows:
            state.raw_rows = raw_rows
            state.mark_stale(ALL_TIME)
        state.timezone, state.reporting_currency = zone, currency
        state.models = None if name in outdated else models
    rows_by_day = cache(builder.rows_by_day)
    new_fx = _changed_fx_rates(
        session, rows_by_day, states, list(rates), ZoneInfo(zone), currency, settings
    )

    # Saved before anything changes, so that a crash leaves the work marked as still to do.
    save_states(session, states.values())
    if repriced:
        session.replace_all(RATE_CARD, [asdict(rate) for rate in rates])
    session.upsert(FX_RATES, [asdict(rate) for rate in new_fx])
    if outdated:
        builder.define()
    # Of the providers with no rows, only those that once had some need their days cleared.
    may_have_days = bool(
        session.rows(f"SELECT 1 AS one FROM {session.name(DAILY_USAGE.name)} LIMIT 1")
    )
    for name, state in states.items():
        state.models = models
        try:
            if state.stale and (state.raw_rows or may_have_days):
                stale = _stale_days(name, state.stale, ZoneInfo(zone))
                builder.rebuild(stale, rows_by_day(stale) if state.raw_rows else {})
            state.stale_from = state.stale_until = None
        except session.query_errors as error:  # one provider's values must not hold back the others
            failures[name] = root_cause(error)
    save_states(session, states.values())
    return problem


def _chosen(name: str, given: str | None, stored: str | None, default: str) -> str:
    if given and stored and given != stored:
        log.warning("The ledger's %s changes from %s to %s, for all history.", name, stored, given)
    return given or stored or default


def _prices(rates: set[Rate]) -> set[Rate]:
    """A card that an earlier release stored has no pricing units."""
    return {replace(rate, pricing_unit=None) for rate in rates}


def _builder_class(session: Session) -> type[Builder]:
    if isinstance(session, ViewlessSession):
        return MaterializedBuilder
    return OffloadedBuilder if isinstance(session, CsvSession) else Builder


def _save_failures(session: Session, failures: Mapping[str, str]) -> None:
    if failures or session.all_rows(LEDGER_ERRORS.name):
        rows = [{"provider": name, "error": redact(why)} for name, why in failures.items()]
        session.replace_all(LEDGER_ERRORS, rows)
        session.publish(LEDGER_ERRORS)


def _rates(settings: LedgerSettings, stored: set[Rate]) -> tuple[set[Rate], str | None]:
    if settings.rate_card is None:
        return set() if settings.clears_rate_card else stored, None
    try:
        return set(read_rate_card(settings.rate_card)), None
    except SettingsError as error:
        return stored, f"{error} Usage was loaded, and prices stay as they were."


def _changed_fx_rates(
    session: Session,
    rows_by_day: Callable[[Partition], Mapping[date, int]],
    states: Mapping[str, LedgerState],
    rates: Sequence[Rate],
    zone: ZoneInfo,
    target: str,
    settings: LedgerSettings,
) -> list[FxRate]:
    """The rates that are missing or have been bettered. Marks the days that used an old one."""
    stored = [FxRate(**row) for row in session.all_rows(FX_RATES.name)]
    stored = [rate for rate in stored if rate.reporting_currency == target]
    currencies = {
        name: {
            *_currencies(session, name, state),
            *(r.currency for r in rates if r.provider == name),
        }
        - {None, target}
        for name, state in states.items()
    }
    needed: set[tuple[date, str]] = set()
    for name, state in states.items():
        if state.stale and state.raw_rows and currencies[name]:
            days = rows_by_day(_stale_days(name, state.stale, zone))
            needed |= {(day, currency) for day in days for currency in currencies[name] if currency}

    in_use = {(rate.usage_date, rate.currency) for rate in stored}
    needed = needed - in_use if settings.keeps_fx_rates else needed | in_use
    changed = list(set(conversions(needed, target, stored, settings.fx_rates_url)) - set(stored))
    for rate in (rate for rate in changed if (rate.usage_date, rate.currency) in in_use):
        for name in (name for name in states if rate.currency in currencies[name]):
            start = datetime.combine(rate.usage_date, time(), zone_of(name, zone))
            states[name].mark_stale(Span(start, start + timedelta(seconds=1)))
    return changed


def _currencies(session: Session, name: str, state: LedgerState) -> set[str | None]:
    found = {PROVIDERS[name].currency}
    for table in PROVIDERS[name].usage_tables if state.raw_rows else ():
        if table.currency:
            code = f"upper({session.column(table.currency)})"
            query = f"SELECT DISTINCT {code} AS code FROM {session.name(table.name)}"
            found |= {row["code"] for row in session.rows(query)}
    return found


def _stale_days(provider: str, span: Span, zone: ZoneInfo) -> Partition:
    zone = zone_of(provider, zone)
    return Partition(provider, span.start.astimezone(zone).date(), span.end.astimezone(zone).date())

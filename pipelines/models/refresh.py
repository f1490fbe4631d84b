"""Brings the ledger up to date, redoing only the days that have changed."""

import logging
from collections.abc import Callable, Collection
from contextlib import nullcontext, suppress
from dataclasses import asdict, replace
from datetime import date
from decimal import Decimal
from functools import cache
from zoneinfo import ZoneInfo

import pyarrow as pa

from ...sources.common.core.secrets import redact
from ...sources.common.core.times import Span
from ..pricing.settings import LedgerSettings
from ..warehouse import Session
from ..warehouse.errors import WarehouseError, root_cause
from ..warehouse.session import CsvSession, ViewlessSession
from . import imported, large_costs
from .builder import Builder
from .conversion import changed_fx_rates, currencies_of, save_fx_rates
from .customers import CUSTOMER_TABLES, has_customer_tables, save_rules
from .imported import DATE_MARGIN, ApiCoverage
from .inputs import inputs_of
from .large_costs import NeedsRoom
from .materialized_builder import MaterializedBuilder
from .offloaded_builder import OffloadedBuilder
from .partitions import Partition, zone_of
from .staleness import ALL_TIME, LedgerState, built_with, mark_outdated, read_states, save_states
from .tables import (
    CUSTOMER_MATCHES,
    CUSTOMER_RULES,
    DAILY_USAGE,
    LEDGER_ERRORS,
    MODEL_NAMES,
    RATE_CARD,
)
from .tie_out import LedgerDiffers, TieOut, require_stored
from .user_files import FileProblems, UserFiles

log = logging.getLogger("usagehouse")


def refresh_ledger(
    session: Session,
    settings: LedgerSettings,
    coverage: ApiCoverage,
    change: Callable[[], None] | None = None,
) -> FileProblems:
    """`change` is committed together with the ledger that results from it, where the engine
    `has_atomic_builds`. It may be called twice.
    """
    stored_zone, stored_currency = built_with(states := read_states(session))
    zone = _chosen("timezone", settings.timezone, stored_zone, "UTC")
    currency = _chosen("reporting_currency", settings.reporting_currency, stored_currency, "USD")
    settings = replace(settings, timezone=zone, reporting_currency=currency)
    files = UserFiles(session, settings, is_first=not stored_zone)

    is_atomic = bool(change) and session.has_atomic_builds

    def attempt() -> dict[str, str]:
        with session.transaction() if is_atomic else nullcontext():
            if change:
                change()
            return _Refresh(session, settings, files, coverage).run()

    try:
        if files.rules and not has_customer_tables(session):
            mark_outdated(session)
            session.create({table: pa.schema(table.columns) for table in CUSTOMER_TABLES})
            session.allow_deletes(CUSTOMER_TABLES)
            session.create_indexes([CUSTOMER_MATCHES])
        try:
            failures = attempt()
        except NeedsRoom:
            log.warning("The ledger's cost columns change from 28 decimals to 18, for large sums.")
            mark_outdated(session)
            large_costs.make_room(session)
            failures = attempt()
    except Exception as error:
        # If even this fails, the days are still marked as stale.
        with suppress(Exception):
            if not is_atomic:
                _save_failures(session, dict.fromkeys(states, root_cause(error)))
        raise
    _save_failures(session, failures)
    if failures:
        parts = (
            f"{name}'s part of the ledger was not built: {why}" for name, why in failures.items()
        )
        raise WarehouseError(f"Usage is loaded, but {' '.join(parts)}")
    return files.problems


class _Refresh:
    def __init__(
        self, session: Session, settings: LedgerSettings, files: UserFiles, coverage: ApiCoverage
    ) -> None:
        self._session, self._settings = session, settings
        self._files, self._coverage = files, coverage
        self._zone, self._currency = settings.timezone or "", settings.reporting_currency or ""
        states = read_states(session)
        self._inputs = inputs_of(session, list(states))
        self._states = {name: states[name] for name in self._inputs}
        self._imports = imported.import_parts(session)
        self._builder = _builder_class(session)(
            session, self._zone, self._currency, self._inputs, files.rules
        )
        self._rows_by_day = cache(self._builder.rows_by_day)
        self._models = self._builder.fingerprint

    def run(self) -> dict[str, str]:
        """Returns the providers whose part failed, each with the cause."""
        session, states, files = self._session, self._states, self._files
        is_outdated = self._mark_changes()
        loaded_by_api = self._mark_changed_overlaps()
        currencies = {
            name: currencies_of(session, state, self._inputs[name], files.rates, self._imports)
            for name, state in states.items()
        }
        new_fx, lapsed_fx = changed_fx_rates(
            session, states, currencies, self._stale_days, self._settings
        )
        # Dollars and euros from an API do not come near the limit, and asking takes time.
        may_be_large = {
            name
            for name, source in self._inputs.items()
            if source.is_imported or currencies[name] - {"USD", "EUR"}
        }
        is_narrow = not self._builder.has_large_costs
        is_room_in_doubt = is_narrow and any(states[name].stale for name in may_be_large)

        # Saved before anything changes, so that a crash leaves the work marked as still to do.
        save_states(session, states.values())
        if files.repriced:
            session.replace_all(RATE_CARD, [asdict(rate) for rate in files.rates])
            require_stored(session, RATE_CARD, len(files.rates))
        if files.has_new_rules:
            save_rules(session, files.rules)
            require_stored(session, CUSTOMER_RULES, len(files.rules))
        if loaded_by_api is not None:
            imported.save_loaded_by_api(session, loaded_by_api)
        save_fx_rates(session, new_fx, lapsed_fx)
        for part in self._imports:
            self._require_room(part.cost or Decimal(0))
        if is_outdated:
            self._builder.define()
        failures = self._rebuild()
        if is_room_in_doubt and large_costs.is_outgrown(session, may_be_large):
            raise NeedsRoom
        save_states(session, states.values())
        return failures

    def _mark_changes(self) -> bool:
        """Returns whether the models must be defined again."""
        session, files = self._session, self._files
        is_whole = session.relation_names.issuperset(MODEL_NAMES)
        wanted = self._zone, self._currency, self._models
        for name, state in self._states.items():
            source = self._inputs[name]
            raw_rows = source.imported_rows
            if source.api:  # only the largest table is worth not counting
                main, *others = (table.name for table in source.api_tables)
                raw_rows += sum(map(session.count, others))
                if state.stale == ALL_TIME:  # an engine's own tally may not show the change yet
                    raw_rows += session.count(main)
                else:
                    raw_rows += session.recount(main, state.raw_rows - raw_rows)
            if not is_whole or (state.timezone, state.reporting_currency, state.models) != wanted:
                state.timezone, state.reporting_currency, state.models = *wanted[:2], None
            is_changed = files.has_new_rules or name in files.repriced
            if is_changed or not state.models or raw_rows != state.raw_rows:
                state.raw_rows = raw_rows
                state.mark_all_stale()
        return not all(state.models for state in self._states.values())

    def _mark_changed_overlaps(self) -> ApiCoverage | None:
        """Returns the rows of `loaded_by_api`, if they have changed."""
        providers = {part.provider for part in self._imports}
        rated = {rate.provider for rate in self._files.rates}
        spend = imported.api_spend(self._session, self._coverage, rated, providers)
        old = imported.stored_loaded_by_api(self._session)
        new = imported.loaded_by_api(self._imports, spend)
        changed = {key[0] for key in old.keys() | new.keys() if old.get(key) != new.get(key)}
        for provider in changed & self._states.keys():
            self._states[provider].mark_all_stale()
        return None if old == new else new

    def _rebuild(self) -> dict[str, str]:
        session, failures = self._session, {}
        # Of the providers with no rows, only those that once had some need their days cleared.
        may_have_days = bool(
            session.rows(f"SELECT 1 AS one FROM {session.name(DAILY_USAGE.name)} LIMIT 1")
        )
        tie_out = TieOut(session, self._builder.renderer, ZoneInfo(self._zone), self._require_room)
        failures_of_one: tuple[type[Exception], ...] = (*session.query_errors, LedgerDiffers)
        for name, state in self._states.items():
            state.models = self._models
            try:
                if state.stale and (state.raw_rows or may_have_days):
                    stale = self._partition(state, state.stale)
                    rows_by_day = self._rows_by_day(stale) if state.raw_rows else {}
                    self._builder.rebuild(stale, rows_by_day)
                    tie_out.check(stale, self._inputs[name], rows_by_day)
                state.stale_from = state.stale_until = None
            except failures_of_one as error:
                cause = root_cause(error)
                if isinstance(error, LedgerDiffers):
                    state.models = None  # a view may have been changed, so it is defined again
                if not self._builder.has_large_costs and large_costs.is_overflow(cause):
                    raise NeedsRoom from error
                if session.is_in_transaction:
                    raise WarehouseError(
                        f"Nothing was changed: {name}'s part of the ledger cannot be built. {cause}"
                    ) from error
                failures[name] = cause  # one provider's values must not hold back the others
        return failures

    def _require_room(self, cost: Decimal) -> None:
        if abs(cost) >= large_costs.ROOM and not self._builder.has_large_costs:
            raise NeedsRoom

    def _stale_days(self, provider: str) -> Collection[date]:
        state = self._states[provider]
        return self._rows_by_day(self._partition(state, state.stale)) if state.stale else ()

    def _partition(self, state: LedgerState, span: Span) -> Partition:
        if self._inputs[state.provider].is_imported:
            span = Span(span.start - DATE_MARGIN, span.end + DATE_MARGIN)
        zone = zone_of(state.provider, ZoneInfo(self._zone))
        first, last = (moment.astimezone(zone).date() for moment in (span.start, span.end))
        return Partition(state.provider, first, last)


def _chosen(name: str, given: str | None, stored: str | None, default: str) -> str:
    if given and stored and given != stored:
        log.warning("The ledger's %s changes from %s to %s, for all history.", name, stored, given)
    return given or stored or default


def _builder_class(session: Session) -> type[Builder]:
    if isinstance(session, ViewlessSession):
        return MaterializedBuilder
    return OffloadedBuilder if isinstance(session, CsvSession) else Builder


def _save_failures(session: Session, failures: dict[str, str]) -> None:
    if failures or session.all_rows(LEDGER_ERRORS.name):
        rows = [{"provider": name, "error": redact(why)} for name, why in failures.items()]
        session.replace_all(LEDGER_ERRORS, rows)
        session.publish(LEDGER_ERRORS)

"""One pass over the ledger: find what is stale, store what it needs, build it and tie it out."""

from collections.abc import Collection, Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import date
from decimal import Decimal
from functools import cache

from ....sources.common import Spans
from ....sources.common.core.errors import SettingsError
from ...state.builds import LedgerState, read_states, save_states
from ...state.cursors import ApiCoverage
from ...state.imports import import_parts, save_loaded_by_api, stored_loaded_by_api
from ...warehouse import Session, any_of, equal
from ...warehouse.errors import WarehouseError, root_cause
from ...warehouse.session import CsvSession
from ...warehouse.statement import rows_in
from ..api_overlap import api_spend, imported_days, loaded_by_api
from ..exchange_rates import FxRate
from ..inputs.base import raw_rows
from ..inputs.contracted import CONTRACT_CHARGES
from ..models import DAILY_USAGE, MODELS, USAGE_RECORDS
from ..partition import ALL_DAYS, Partition, partitions
from ..precision import ROOM, CostOverflow, magnitude
from ..rules.allocations import ALLOCATIONS
from ..rules.contracts import CONTRACTS
from ..rules.customers import CUSTOMERS
from ..rules.invoices import INVOICE_CHECKS, INVOICES
from ..rules.rate_card import RATES
from ..rules.rule_file import RulesByKind
from ..settings import LedgerSettings
from ..storing import LedgerDiffers
from .across_providers import AcrossProviders
from .builder import Builder
from .charging import Charging
from .conversion import changed_fx_rates, save_fx_rates
from .invoicing import save_invoice_checks
from .offloading import OffloadingBuilder
from .queries import Queries
from .splitting import days_split_otherwise
from .tie_out import TieOut
from .tiers import price_tiers, save_tiers, tiered_meters, with_rest_of_months


class BuildAborted(WarehouseError):
    """In a transaction, where a provider that fails takes everything back."""

    def __init__(self, provider: str, cause: str) -> None:
        super().__init__(
            f"Nothing was changed: {provider}'s part of the ledger cannot be built. {cause}"
        )
        self.provider = provider


class Build:
    def __init__(self, session: Session, settings: LedgerSettings, rules: RulesByKind) -> None:
        """`settings` must have the ledger's zone and currency."""
        self._session, self._settings, self._rules = session, settings, rules
        zone, currency = settings.timezone or "", settings.reporting_currency or ""
        self._saved = read_states(session)
        for contract in rules[CONTRACTS].rows:  # a vendor may charge nothing but a fee
            self._saved.setdefault(contract.provider, LedgerState(contract.provider))
        self._queries = Queries.of(session, self._saved, zone, currency, rules[CUSTOMERS].rows)
        self._inputs = self._queries.inputs
        self._states = {name: replace(self._saved[name]) for name in self._inputs}
        builder = OffloadingBuilder if isinstance(session, CsvSession) else Builder
        self._builder = builder(session, self._queries)
        self._rows_by_day = cache(self._queries.rows_by_day)
        self._kept = {
            n: i.why_not_built for n, own in self._inputs.items() for i in own if i.why_not_built
        }
        self._may_be_large: list[str] = []
        self._has_built = False

    def prepare(self) -> None:
        session = self._session
        is_outdated = self._mark_changes()
        loaded = self._mark_changed_overlaps()
        self._mark_changed_allocations()
        self._mark_changed_invoices()
        fx_rates = self._mark_changed_fx_rates()
        self._save_states()  # before anything changes, so that a crash leaves the work to be done
        for rules in self._rules.values():
            rules.save()
        save_tiers(session, self._rules[RATES].rows)
        if loaded is not None:
            save_loaded_by_api(session, loaded)
        save_fx_rates(session, *fx_rates)
        if is_outdated:
            self._builder.define()

    def run(self) -> dict[str, str]:
        """Returns the providers whose part failed, each with the cause."""
        stale = [name for name, state in self._states.items() if state.stale]
        failures = self._rebuild_providers(self._states)
        failures |= self._rebuild_providers(charged := self._charge_contracts(apart_from=failures))
        if (large := {*stale, *charged} & {*self._may_be_large}) and not self._has_large_costs:
            self._require_room(self._size_as_built())
            if self._session.wraps_overflows:  # a charge and its refund would hide each other's
                for name in large - failures.keys():
                    self._require_room(self._size_of(name))
        failures = self._rebuild_across_providers() | failures
        self._save_states()
        return failures

    def require_room_for(self, provider: str) -> None:
        """After a failure. Engines word an overflow unalike, and some wrap around instead."""
        if not self._has_large_costs:
            with suppress(*self._session.query_errors):
                self._require_room(self._size_of(provider))

    def has_room_to_spare(self) -> bool:
        """Whether `cost` can have its 28 decimals back."""
        if self._kept or not (self._has_large_costs and self._has_built):
            return False
        # The records too, since a charge and its refund can be too large for each other's day.
        return self._size_as_built() < ROOM and sum(map(self._size_of, self._may_be_large)) < ROOM

    def _mark_changes(self) -> bool:
        """Returns whether the models must be defined again."""
        is_whole = self._session.has(*(model.table for model in MODELS))
        wanted = self._queries.renderer.timezone, self._settings.reporting_currency
        for name, state in self._states.items():
            is_alike = (state.timezone, state.reporting_currency) == wanted
            if name in self._kept and state.timezone and not is_alike:
                raise SettingsError(
                    f"{self._kept[name]} Until it is, the ledger keeps its time zone and currency."
                )
            if not (is_whole and is_alike and state.models == self._queries.fingerprint(name)):
                state.timezone, state.reporting_currency, state.models = *wanted, None
            # An engine's own tally may not show yet what has made everything stale.
            count = raw_rows(self._inputs[name], None if state.is_all_stale else state.raw_rows)
            is_ruled_anew = any(rules.affects(name) for rules in self._rules.values())
            if count is not None and (is_ruled_anew or not state.models or count != state.raw_rows):
                state.raw_rows = count
                state.mark_all_stale()
        return not all(state.models for state in self._states.values())

    def _mark_changed_overlaps(self) -> ApiCoverage | None:
        """Returns the rows of `loaded_by_api`, if they have changed."""
        parts, old = import_parts(self._session), stored_loaded_by_api(self._session)
        rated = {rate.provider for rate in self._rules[RATES].rows}
        new = loaded_by_api(parts, api_spend(self._session, rated, {p.provider for p in parts}))
        new |= {key: spans for key, spans in old.items() if key[0] in self._kept}
        for key in old.keys() | new.keys():
            before, after = old.get(key, Spans()), new.get(key, Spans())
            if before != after and key[0] in self._states:
                changed = (before - after) | (after - before)
                self._states[key[0]].mark_stale(
                    imported_days(self._session, self._queries.renderer, *key, changed)
                )
        return None if old == new else new

    def _mark_changed_allocations(self) -> None:
        if (rules := self._rules[ALLOCATIONS]).is_changed:
            tags = self._queries.renderer.tags
            changed = days_split_otherwise(self._session, tags, rules.stored, rules.rows)
            for name in changed.keys() & self._states.keys():
                self._states[name].mark_unsplit(changed[name])

    def _mark_changed_invoices(self) -> None:
        if (rules := self._rules[INVOICES]).is_changed:
            first = min(invoice.usage_month for invoice in set(rules.stored) ^ set(rules.rows))
            for state in self._states.values():
                state.mark_unsplit([first])

    def _mark_changed_fx_rates(self) -> tuple[list[FxRate], list[FxRate]]:
        """Returns the new ones, and those that have lapsed."""
        currencies = {name: self._currencies(name) for name in self._states.keys() - self._kept}
        built = {name: self._states[name] for name in currencies}
        self._may_be_large = [
            name
            for name, codes in currencies.items()
            if codes - {"USD", "EUR"} or any(source.may_be_large for source in self._inputs[name])
        ]
        return changed_fx_rates(self._session, built, currencies, self._stale_days, self._settings)

    def _currencies(self, provider: str) -> set[str]:
        named = (kind.currencies_in(own.rows, provider) for kind, own in self._rules.items())
        inputs = self._inputs[provider] if self._states[provider].raw_rows else ()
        return set[str]().union(*named, *(source.currencies() for source in inputs))

    def _charge_contracts(self, apart_from: Collection[str]) -> list[str]:
        """Returns the providers that have stale days again."""
        if not self._session.has(CONTRACT_CHARGES):
            return []
        built = [s for name, s in self._states.items() if name not in {*apart_from, *self._kept}]
        charging = Charging(self._session, self._rules[CONTRACTS].rows, self._settings, built)
        if any(state.stale for state in built):
            self._save_states()
        charging.save()
        if any(state.stale for state in built):
            self._rows_by_day.cache_clear()
            fx_rates = self._mark_changed_fx_rates()
            self._save_states()
            save_fx_rates(self._session, *fx_rates)
        return [state.provider for state in built if state.stale]

    def _rebuild_providers(self, names: Iterable[str]) -> dict[str, str]:
        session, failures = self._session, {}
        errors: tuple[type[Exception], ...] = (*session.query_errors, WarehouseError)
        for name in names:
            (state := self._states[name]).models = self._queries.fingerprint(name)
            try:
                self._rebuild(state)
            except errors as error:
                if session.is_in_transaction:
                    raise BuildAborted(name, root_cause(error)) from error
                self.require_room_for(name)
                if isinstance(error, WarehouseError) and not isinstance(error, LedgerDiffers):
                    raise
                if isinstance(error, LedgerDiffers) and name not in self._kept:
                    state.models = None  # a view may have been changed, so it is defined again
                failures[name] = root_cause(error)  # which must not hold the others back
        return failures

    def _rebuild(self, state: LedgerState) -> None:
        if self._tiered(state.provider):
            state.stale = with_rest_of_months(state.stale)
        if state.stale and state.provider in self._kept:
            raise LedgerDiffers(self._kept[state.provider])
        if state.stale and (state.raw_rows or self._builder.has_days_of(state.provider)):
            self._has_built = True
            for days in self._stale(state.provider):
                rows_by_day = self._rows_by_day(days) if state.raw_rows else {}
                price_tiers(self._session, self._queries, self._tiered(state.provider), days)
                self._builder.rebuild(days, rows_by_day)
                TieOut(self._session, self._queries).check(days, rows_by_day)
        state.stale, state.unsplit = Spans(), state.unsplit | state.stale

    def _rebuild_across_providers(self) -> dict[str, str]:
        session, waiting = self._session, [s for s in self._states.values() if s.unsplit]
        stage = AcrossProviders(
            session, self._queries, self._builder, self._rules[ALLOCATIONS].rows
        )
        errors: tuple[type[Exception], ...] = (*session.query_errors, LedgerDiffers)
        try:
            if waiting:
                stage.rebuild(Spans(span for state in waiting for span in state.unsplit))
                self._check_invoices(waiting)
        except errors as error:
            if session.is_in_transaction:
                raise WarehouseError(f"Nothing was changed. {root_cause(error)}") from error
            for state in waiting:
                state.models = None  # a view may have been changed, so it is defined again
            return {state.provider: root_cause(error) for state in waiting}
        for state in waiting:
            state.unsplit = Spans()
        return {}

    def _check_invoices(self, changed: Sequence[LedgerState]) -> None:
        if self._session.has(INVOICE_CHECKS):
            self._save_states()  # from which the comparison learns what contracts have charged
            save_invoice_checks(self._session, self._rules[INVOICES].rows, changed)

    def _tiered(self, provider: str) -> list[str]:
        return tiered_meters(self._rules[RATES].rows, provider)

    def _stale(self, provider: str) -> list[Partition]:
        stale = self._states[provider].stale
        days = with_rest_of_months(stale) if self._tiered(provider) else stale
        return partitions(provider, days, self._queries.zone_of(provider))

    def _stale_days(self, provider: str) -> list[date]:
        return [day for days in self._stale(provider) for day in self._rows_by_day(days)]

    @property
    def _has_large_costs(self) -> bool:
        return self._queries.renderer.has_large_costs

    def _require_room(self, size: Decimal) -> None:
        if size >= ROOM:
            for why in self._kept.values():
                raise WarehouseError(f"The ledger needs room for larger costs. {why}")
            raise CostOverflow

    def _size_as_built(self) -> Decimal:
        theirs = any_of(*(equal(provider=name) for name in self._may_be_large))
        return magnitude(self._session, rows_in(DAILY_USAGE.table, theirs))

    def _size_of(self, provider: str) -> Decimal:
        roomy = replace(
            self._queries, renderer=replace(self._queries.renderer, has_large_costs=True)
        )
        days = Partition(provider, *ALL_DAYS, self._queries.zone_of(provider))
        return magnitude(self._session, roomy.model(USAGE_RECORDS, days))

    def _save_states(self) -> None:
        changed = {n: replace(s) for n, s in self._states.items() if s != self._saved[n]}
        save_states(self._session, changed.values())
        self._saved |= changed

"""Which exchange rates the ledger needs."""

import logging
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import asdict
from datetime import date

from ...state.builds import LedgerState
from ...warehouse import Session
from ...warehouse.session import as_rows
from ..exchange_rates import FX_RATES, FxRate, conversions, has_lapsed
from ..settings import LedgerSettings

log = logging.getLogger("usagehouse")


def changed_fx_rates(
    session: Session,
    states: Mapping[str, LedgerState],
    currencies: Mapping[str, set[str]],
    stale_days: Callable[[str], Collection[date]],
    settings: LedgerSettings,
) -> tuple[list[FxRate], list[FxRate]]:
    """The rates that are missing or have been bettered, and those that must go.

    Marks the days that used an old one. `settings` must have the ledger's currency.
    """
    target = settings.reporting_currency or ""
    stored = [FxRate(**row) for row in session.all_rows(FX_RATES)]
    stored = [rate for rate in stored if rate.reporting_currency == target]
    in_use = {(rate.usage_date, rate.currency) for rate in stored}
    # A currency that the ECB no longer quotes has rates for its early days, and none for the rest.
    given = settings.units_per_usd
    as_given = conversions({key for key in in_use if key[1] in given}, target, (), None, given)
    newly_given = given.keys() - {currency for _, currency in in_use} - {target}
    for currency in sorted({rate.currency for rate in set(as_given) - set(stored)}):
        log.warning(
            "Your rate for %s takes the place of the stored ones, for all history.", currency
        )
        newly_given.add(currency)
    needed: set[tuple[date, str]] = set()
    for name, state in states.items():
        if currencies[name] & newly_given:
            state.mark_all_stale()
        if state.stale and state.raw_rows and (foreign := currencies[name] - {target}):
            needed |= {(day, currency) for day in stale_days(name) for currency in foreign}

    needed = needed - in_use if settings.moves_no_total else needed | in_use
    lapsed = set() if settings.moves_no_total else set(filter(has_lapsed, stored))
    kept = [rate for rate in stored if rate not in lapsed]
    found = conversions(needed, target, kept, settings.fx_rates_url, settings.units_per_usd)
    changed = list(set(found) - set(stored))
    for rate in (r for r in (*changed, *lapsed) if (r.usage_date, r.currency) in in_use):
        for name in (name for name in states if rate.currency in currencies[name]):
            states[name].mark_stale([rate.usage_date])
    return changed, list(lapsed)


def save_fx_rates(session: Session, new: Sequence[FxRate], lapsed: Collection[FxRate]) -> None:
    if lapsed:
        stored = {FxRate(**row) for row in session.all_rows(FX_RATES)}
        session.replace(FX_RATES, as_rows(FX_RATES, map(asdict, stored - set(lapsed))))
    session.upsert(FX_RATES, list(map(asdict, new)))

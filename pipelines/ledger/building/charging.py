"""Fills `contract_charges`. They depend on the cost of usage, so that is built first."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import Any
from zoneinfo import ZoneInfo

from ....sources.common.core.times import now
from ...state.builds import LedgerState
from ...warehouse import Session, equal
from ...warehouse.session import as_rows
from ...warehouse.warehouse import digest
from ..inputs.contracted import CONTRACT_CHARGES
from ..money import Converter
from ..periods import Days
from ..rules.contracts import Contract
from ..rules.rule_file import warn_once
from ..settings import LedgerSettings
from ..storing import store
from ..terms import Terms


class Charging:
    """Marks the days whose charges are not as stored. Save those states before `save`."""

    def __init__(
        self,
        session: Session,
        contracts: Sequence[Contract],
        settings: LedgerSettings,
        states: Iterable[LedgerState],
    ) -> None:
        self._session, self._bound = session, {contract.provider for contract in contracts}
        self._states = [s for s in states if s.provider in self._bound or s.charged_day]
        self._changed: dict[str, list[dict[str, Any]]] = {}
        self._notes: dict[str, list[str]] = {}
        convert = Converter(session, settings.reporting_currency or "")
        for state in self._states:
            zone = session.providers.zone_of(state.provider, ZoneInfo(settings.timezone or ""))
            if not (settings.moves_no_total and state.charged_day):
                state.charged_day = now().astimezone(zone).date()
            terms = Terms.of(session, state.provider, contracts, convert, state.charged_day)
            self._mark(state, list(_rows(state.provider, terms, zone)))
            self._notes[state.provider] = sorted({own[max(own)] for own in terms.notes.values()})

    def save(self) -> None:
        for provider, rows in self._changed.items():
            own = equal(provider=provider)
            store(self._session, CONTRACT_CHARGES, as_rows(CONTRACT_CHARGES, rows), own)
        for provider, notes in self._notes.items():
            version = digest(" ".join(notes)) if notes else None
            warn_once(self._session, f"contracts of {provider}", version, notes)
        for state in (state for state in self._states if state.provider not in self._bound):
            state.charged_day = None

    def _mark(self, state: LedgerState, due: list[dict[str, Any]]) -> None:
        stored = self._session.all_rows(CONTRACT_CHARGES, equal(provider=state.provider))
        old, new = (Counter(frozenset(row.items()) for row in rows) for rows in (stored, due))
        if old != new:
            self._changed[state.provider] = due
            state.mark_stale(dict(row)["usage_date"] for row in (old - new) + (new - old))
            state.raw_rows += len(due) - len(stored)


def _rows(provider: str, terms: Terms, zone: ZoneInfo) -> Iterator[dict[str, Any]]:
    places = Counter[tuple[object, ...]]()
    for charge in sorted(terms.charges):
        day = charge.usage_date
        places[key := (day, charge.account, charge.meter)] += 1
        span = Days(day, day).span(zone)
        yield vars(charge) | {
            "provider": provider,
            "record_id": f"contract/{day}/{places[key]}",
            "charge_type": charge.charge_type,
            "period_start": span.start,
            "period_end": span.end,
        }

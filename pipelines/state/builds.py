"""How each provider's part of the ledger was built, and which of its days are stale."""

import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from datetime import date
from typing import Any

from ...sources.common import INTEGER, TEXT, TIME, Provider, Span, Spans, Table
from ...sources.common.core.secrets import redact
from ...sources.common.core.times import END_OF_TIME, EPOCH
from ..warehouse import Reader, Session
from ..warehouse.session import as_rows
from .proofs import whole_day

LEDGER_STATE = Table(
    "ledger_state",
    {
        **dict.fromkeys(("provider", "timezone", "reporting_currency", "models"), TEXT),
        **{"raw_rows": INTEGER, "stale_from": TIME, "stale_until": TIME, "stale_days": TEXT},
        **{"unsplit_days": TEXT, "charged_on": TEXT},
    },
    key=("provider",),
    per_account=False,
    is_public=True,
)
LEDGER_ERRORS = Table(
    "ledger_errors",
    {"provider": TEXT, "error": TEXT},
    key=("provider",),
    per_account=False,
    is_public=True,
)
_ALL_DAYS = Spans([Span(EPOCH, END_OF_TIME)])


@dataclass
class LedgerState:
    provider: str
    timezone: str | None = None
    reporting_currency: str | None = None
    models: str | None = None
    """The fingerprint of the SQL that it was built with."""
    raw_rows: int = 0
    """As of the last load. Another count means that someone else has changed the raw table."""
    stale: Spans = field(default_factory=Spans)
    """Days of the ledger, each written as the UTC day of the same date."""
    unsplit: Spans = field(default_factory=Spans)
    """Days that are built, and of which the customers' costs are not."""
    charged_day: date | None = None
    """The ledger has what its contracts had made due by then."""

    @property
    def is_all_stale(self) -> bool:
        return self.stale == _ALL_DAYS

    def mark_stale(self, days: Iterable[date]) -> None:
        self.stale |= map(whole_day, days)

    def mark_unsplit(self, days: Iterable[date]) -> None:
        self.unsplit |= map(whole_day, days)

    def mark_all_stale(self) -> None:
        self.stale = _ALL_DAYS


def read_states(session: Reader) -> dict[str, LedgerState]:
    """Also of the providers that have tables and no build yet."""
    stored = {row["provider"]: _state(row) for row in session.all_rows(LEDGER_STATE)}
    return {
        name: stored.get(name) or LedgerState(name)
        for name, provider in session.providers.items()
        if name in stored or has_tables(session, provider)
    } | dict(sorted(stored.items()))


def save_states(session: Session, states: Iterable[LedgerState]) -> None:
    session.upsert(LEDGER_STATE, list(map(_row, states)))


def has_tables(session: Reader, provider: Provider) -> bool:
    """Or must have them: those that are not opt-in are in every warehouse."""
    return not provider.is_opt_in or all(session.has(*feed.tables) for feed in provider.feeds)


def built_with(states: Mapping[str, LedgerState]) -> tuple[str | None, str | None]:
    """The ledger's time zone and reporting currency, once a sync has set them."""
    known = ((s.timezone, s.reporting_currency) for s in states.values() if s.timezone)
    return next(known, (None, None))


def mark_outdated(session: Session) -> None:
    """So that the models are defined again, and all of the ledger is built again."""
    save_states(session, [replace(state, models=None) for state in read_states(session).values()])


def build_errors(session: Reader) -> dict[str, str]:
    return {row["provider"]: row["error"] for row in session.all_rows(LEDGER_ERRORS)}


def save_build_errors(session: Session, errors: Mapping[str, str]) -> None:
    if errors or build_errors(session):
        rows = ({"provider": name, "error": redact(why)} for name, why in errors.items())
        session.replace(LEDGER_ERRORS, as_rows(LEDGER_ERRORS, rows))


def _state(row: dict[str, Any]) -> LedgerState:
    days, first, _ = (row.pop(f"stale_{name}", None) for name in ("days", "from", "until"))
    # Format 1 has only the first and the last moment, and is built anew anyway.
    stale = Spans.from_json(json.loads(days)) if days else _ALL_DAYS if first else Spans()
    unsplit = Spans.from_json(json.loads(row.pop("unsplit_days", None) or "[]"))
    charged = date.fromisoformat(day) if (day := row.pop("charged_on", None)) else None
    return LedgerState(**row, stale=stale, unsplit=unsplit, charged_day=charged)


def _row(state: LedgerState) -> dict[str, Any]:
    hull = state.stale.hull
    return vars(state) | {
        "stale_from": hull and hull.start,
        "stale_until": hull and hull.end,
        "stale_days": hull and json.dumps(state.stale.to_json()),
        "unsplit_days": json.dumps(state.unsplit.to_json()) if state.unsplit else None,
        "charged_on": state.charged_day and str(state.charged_day),
    }

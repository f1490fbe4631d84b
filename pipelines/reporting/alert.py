"""Something to tell someone."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Literal

from ..ledger.problems import LedgerLag

Kind = Literal[
    "budget_reached",
    "budget_projected",
    "anomaly",
    "stale",
    "ledger_behind",
    "difference",
    "restatement",
    "sync_failed",
    "balance_low",
    "unpriced",
    "rejected_records",
]
_WITH_AN_END = ("sync_failed", "balance_low", "unpriced", "rejected_records")


@dataclass(frozen=True)
class Alert:
    id: str
    """The same for as long as it is the same trouble."""
    kind: Kind
    scope: str
    message: str


@dataclass(frozen=True)
class Trouble:
    """One whose end is posted too. It may last after its alert has ceased to fire."""

    kind: Kind
    scope: str
    message: str | None
    """None unless it fires."""
    what: str = ""
    version: str = ""
    """Another is posted again. It has no colon."""

    @property
    def topic(self) -> str:
        return f"{self.kind}:{self.scope}:{self.what}"

    @property
    def alerts(self) -> list[Alert]:
        key = f"{self.topic}:{self.version}"
        return [Alert(key, self.kind, self.scope, self.message)] if self.message else []


def topic_of(alert_id: str) -> str:
    return alert_id.rpartition(":")[0]


@dataclass(frozen=True)
class Verdict:
    alerts: list[Alert]
    lag: list[LedgerLag]
    """Why the ledger may be hiding others."""
    lasting: Collection[str] = ()
    """The topics of the troubles that are not over."""
    unjudged: tuple[str, ...] = ("",)
    """How the ids begin of which it cannot be told."""

    def is_over(self, alert_id: str) -> bool:
        is_judged = alert_id.startswith(_WITH_AN_END) and not alert_id.startswith(self.unjudged)
        return is_judged and topic_of(alert_id) not in self.lasting

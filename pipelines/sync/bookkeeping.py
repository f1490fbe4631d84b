"""Tables of our own: what has been read, how each run went, and which alerts were posted."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from ...sources.common import INTEGER, NUMBER, TEXT, TIME, Table
from ...sources.common.core.account import Account
from ...sources.common.core.errors import SettingsError
from ...sources.common.incremental.coverage import Coverage
from ...sources.registry import PROVIDERS
from ..models.imported import ApiCoverage
from ..warehouse import Session

SYNC_CURSORS = Table(
    "sync_cursors",
    {"provider": TEXT, "feed": TEXT, "read_until": TIME, "state": TEXT},
    key=("feed",),
)
SYNC_RUNS = Table(
    "sync_runs",
    {
        "provider": TEXT,
        "run_id": TEXT,
        "started_at": TIME,
        "finished_at": TIME,
        "status": TEXT,
        "rows_read": INTEGER,
        "rows_added": INTEGER,
        "rows_rejected": INTEGER,
        "requests": INTEGER,
        "range_start": TIME,
        "range_end": TIME,
        "error": TEXT,
        "balance": NUMBER,
        "balance_unit": TEXT,
    },
    key=("provider", "run_id"),
)
ALERTS_SENT = Table(
    "alerts_sent",
    {"alert_id": TEXT, "message": TEXT, "sent_at": TIME},
    key=("alert_id",),
    per_account=False,
)
TABLES = (SYNC_CURSORS, SYNC_RUNS, ALERTS_SENT)


class AccountId(NamedTuple):
    provider: str
    account: str

    @classmethod
    def of(cls, account: Account) -> "AccountId":
        return cls(account.provider, account.name)

    @property
    def main_feed(self) -> "FeedId":
        return FeedId(*self, PROVIDERS[self.provider].table.name)

    def __str__(self) -> str:
        return f"{self.provider}/{self.account}"


class FeedId(NamedTuple):
    provider: str
    account: str
    feed: str

    @property
    def owner(self) -> AccountId:
        return AccountId(self.provider, self.account)


@dataclass(frozen=True)
class SavedCursor:
    coverage: Coverage
    tables: list[str]
    """Where the feed's rows went. If one is gone, the coverage is no longer true."""
    credentials: str | None = None
    """The fingerprint of those that it was last read with."""


def saved_cursors(session: Session) -> dict[FeedId, SavedCursor]:
    cursors = {}
    for row in session.all_rows(SYNC_CURSORS.name):
        state = json.loads(row["state"])
        feed = FeedId(row["provider"], row["account"], row["feed"])
        cursors[feed] = SavedCursor(
            Coverage.from_json(state), state["tables"], state.get("credentials")
        )
    return cursors


def api_coverage(session: Session) -> ApiCoverage:
    return {
        feed.owner: saved.coverage.covered
        for feed, saved in saved_cursors(session).items()
        if feed.provider in PROVIDERS and feed == feed.owner.main_feed
    }


def save_cursors(session: Session, cursors: Mapping[FeedId, SavedCursor]) -> None:
    rows = [
        {
            **feed._asdict(),
            "read_until": saved.coverage.cursor,
            "state": json.dumps(
                saved.coverage.to_json()
                | {"tables": saved.tables, "credentials": saved.credentials}
            ),
        }
        for feed, saved in cursors.items()
    ]
    session.upsert(SYNC_CURSORS, rows)


def refuse_mistyped_dataset(session: Session) -> None:
    """An empty dataset beside one that has been synced is taken for a mistake in its name."""
    is_empty = SYNC_CURSORS.name not in session.relation_names | session.unreadable
    if is_empty and (others := session.datasets_with(SYNC_CURSORS.name)):
        raise SettingsError(
            f"Nothing has been synced into the dataset '{session.dataset}'. "
            f"Those that exist: {', '.join(others)}. Pass one as --dataset."
        )

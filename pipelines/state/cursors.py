"""What has been read of each feed."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

from ...sources.common import TEXT, TIME, Registry, Spans, Table
from ...sources.common.core.errors import SettingsError
from ...sources.common.incremental.coverage import Coverage
from ..warehouse import Reader, Session
from .accounts import AccountId

SYNC_CURSORS = Table(
    "sync_cursors",
    {"provider": TEXT, "feed": TEXT, "read_until": TIME, "state": TEXT},
    key=("feed",),
)


ApiCoverage = Mapping[tuple[str, str], Spans]
"""What has been read, by provider and account."""


class FeedId(NamedTuple):
    provider: str
    account: str
    feed: str

    @classmethod
    def main(cls, account: AccountId, providers: Registry) -> "FeedId":
        """The one that holds the charges. Its name is empty if the provider is not installed."""
        provider = providers.get(account.provider)
        return cls(*account, provider.table.name if provider else "")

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


def saved_cursors(session: Reader) -> dict[FeedId, SavedCursor]:
    cursors = {}
    for row in session.all_rows(SYNC_CURSORS):
        state = json.loads(row["state"])
        feed = FeedId(row["provider"], row["account"], row["feed"])
        cursors[feed] = SavedCursor(
            Coverage.from_json(state), state["tables"], state.get("credentials")
        )
    return cursors


def api_coverage(session: Reader) -> ApiCoverage:
    return {
        feed.owner: saved.coverage.covered
        for feed, saved in saved_cursors(session).items()
        if feed == FeedId.main(feed.owner, session.providers)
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


def refuse_mistyped_dataset(session: Reader) -> None:
    """An empty dataset beside one that has been synced is taken for a mistake in its name."""
    if not session.has(SYNC_CURSORS) and (others := session.datasets_with(SYNC_CURSORS)):
        raise SettingsError(
            f"Nothing has been synced into the dataset '{session.dataset}'. "
            f"Those that exist: {', '.join(others)}. Pass one as --dataset."
        )


def resets_for_dropped_tables(session: Reader) -> dict[FeedId, SavedCursor]:
    """New cursors for the feeds that have lost a table, which make them read all of it again."""
    return {
        feed: replace(saved, coverage=saved.coverage.to_rebuild(), tables=[])
        for feed, saved in saved_cursors(session).items()
        if not session.relation_names.issuperset(saved.tables)
    }


def dropped_tables(session: Reader) -> list[str]:
    vouched_for = {name for saved in saved_cursors(session).values() for name in saved.tables}
    return sorted(vouched_for - session.relation_names)


def uninstalled_providers(session: Reader) -> list[str]:
    """Those that were synced by an installation which had them."""
    feeds = saved_cursors(session) if session.may_read(SYNC_CURSORS) else {}
    return sorted({feed.provider for feed in feeds} - {*session.providers})

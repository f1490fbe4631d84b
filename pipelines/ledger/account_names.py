"""The account that a file means, however it spells it and whatever it has been renamed to."""

from collections.abc import Iterable

from ..state.accounts import account_changes
from ..state.cursors import SYNC_CURSORS, saved_cursors
from ..warehouse import Reader


class AccountNames:
    def __init__(self, session: Reader, provider: str, with_usage: Iterable[str]) -> None:
        feeds = saved_cursors(session) if session.may_read(SYNC_CURSORS) else {}
        self.known = {*with_usage, *(feed.account for feed in feeds if feed.provider == provider)}
        changes = sorted(account_changes(session), key=lambda change: change.started_at)
        self._renames = [(c.old_name, c.new_name) for c in changes if c.provider == provider]

    def meant(self, name: str | None) -> str | None:
        if name is None or name in self.known:
            return name
        if alike := [known for known in self.known if known.lower() == name.lower()]:
            return min(alike)
        for old, new in self._renames:
            name = new if new and old.lower() == name.lower() else name
        return name

"""Which accounts may load: none that is retired or unasked for, or that repeats another."""

import shlex
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from ...sources.common import Registry
from ...sources.common.core.account import Account, section_of
from ...sources.common.core.times import EPOCH, now
from ...sources.common.interface.account_settings import variables_set
from ..config.accounts import nothing_configured
from ..state.accounts import (
    AccountChange,
    AccountId,
    AccountState,
    StateUpdates,
    account_changes,
    account_states,
    accounts_command,
    doubled_message,
)
from ..state.cursors import FeedId, SavedCursor, saved_cursors
from ..state.imports import IMPORT_TABLES
from ..state.runs import first_successes
from ..warehouse import Reader
from .same_history import stored_twins


class Admission:
    """What can be told before any request. Without a session, the warehouse is taken for empty."""

    def __init__(
        self, providers: Registry, accounts: Sequence[Account], session: Reader | None
    ) -> None:
        self._providers = providers
        self.cursors: dict[FeedId, SavedCursor] = saved_cursors(session) if session else {}
        self.states: dict[AccountId, AccountState] = account_states(session) if session else {}
        self.refusals: dict[AccountId, str] = {}
        self._unsaved: dict[AccountId, dict[str, Any]] = {}
        self._changes: list[AccountChange] = account_changes(session) if session else []
        self._retired = {account for account, state in self.states.items() if state.retired_at}
        known = {*self.states, *(feed.owner for feed in self.cursors)}
        self.retired = [account for account in accounts if AccountId.of(account) in self._retired]
        holds_data = self.cursors or (session and session.has(*IMPORT_TABLES))
        self.unused = [
            a for a in accounts if a.is_implicit and holds_data and AccountId.of(a) not in known
        ]
        """Their variables may be set for another program, and the user has never named them."""
        self.active = [a for a in accounts if a not in self.retired and a not in self.unused]

        if session:
            self._take_stock(session)
        self._refuse_shared_credentials()
        for account, state in self.states.items():
            if state.doubled_at and state.same_as:
                other = AccountId(account.provider, state.same_as)
                self.refusals[account] = doubled_message(account, other)
        for change in (change for change in self._changes if not change.finished_at):
            self.refusals |= dict.fromkeys(change.accounts, change.unfinished_message)

    def require_an_account(self) -> None:
        """Under a scheduler that has lost its settings, a command must not pass for done."""
        if self.unused and self.cursors and not (self.active or self.retired):
            raise nothing_configured(self._providers, *map(self.unused_message, self.unused))

    def unused_message(self, account: Account) -> str:
        variables = " and ".join(variables_set(self._providers[account.provider]))
        return (
            f"Seen and not used: {variables}. To load it from now on, run "
            f"`usagehouse sync {account.provider}` once."
        )

    def state(self, account: AccountId) -> AccountState:
        return self.states.get(account, AccountState())

    def refuse(self, account: AccountId, other: AccountId, evidence: str) -> None:
        renamed = any(c.accounts == [account, other] for c in self._changes)
        section = ".".join(section_of(*other))
        rename = accounts_command("rename", other, account.account)
        advice = (
            f"It was renamed to that, so move its settings to [{section}]."
            if renamed
            else f"If that is its old name, run {rename}. Keep only one of the two in the settings."
        )
        if any(AccountId.of(a) == account and self.has_new_key(a) for a in self.active):
            advice = f"Its own history was read with another key, so check that first. {advice}"
        self.refusals[account] = f"It has {evidence} {other}, so usage would count twice. {advice}"
        if not self.state(account).doubled_at:
            self._note(account, same_as=other.account)

    def has_new_key(self, account: Account) -> bool:
        saved = self.cursors.get(FeedId.main(AccountId.of(account), self._providers))
        return bool(saved and saved.credentials not in (None, account.fingerprint))

    def refuse_new_key(self, account: AccountId) -> None:
        self.refusals[account] = (
            "Its key has changed, and the new one shows other usage for days that are stored. If "
            "it is another account's, give it a name of its own. To replace what is stored, run "
            f"`usagehouse sync --account {shlex.quote(str(account))} --since DATE`."
        )

    def admit(self, account: AccountId) -> None:
        """Its first read counts as reconciling it: there is nothing yet that it could lack."""
        if (state := self.state(account)).same_as or not state.reconciled_at:
            self._note(account, same_as=None, reconciled_at=state.reconciled_at or now())

    def remember(self, account: AccountId) -> None:
        if account not in self.states:
            self._note(account)

    def look_for_doubles(self, session: Reader, provider: str) -> None:
        """Among the stored rows. Of two accounts, the one that is still in use is marked."""
        for account, state in list(self.states.items()):
            if account.provider == provider and state.same_as:
                self._note(account, same_as=None, doubled_at=None)
        for names in stored_twins(session, self._providers[provider]):
            other, account = sorted((AccountId(provider, n) for n in names), key=self._recency)
            self._note(account, same_as=other.account, doubled_at=now())

    def take_unsaved(self) -> StateUpdates:
        """What has been learnt about accounts since the last call."""
        unsaved, self._unsaved = self._unsaved, {}
        return unsaved

    def _note(self, account: AccountId, **fields: Any) -> None:
        self.states[account] = replace(self.state(account), **fields)
        self._unsaved.setdefault(account, {}).update(fields)

    def _refuse_shared_credentials(self) -> None:
        configured = {AccountId.of(account): account.fingerprint for account in self.active}
        stored = {
            feed.owner: saved.credentials
            for feed, saved in self.cursors.items()
            # A server that only has counters may have been set up anew at a retired one's address.
            if saved.credentials
            and feed.provider in self._providers
            and (self._providers[feed.provider].has_history or feed.owner not in self._retired)
        }
        owners = {fingerprint: account for account, fingerprint in stored.items()}
        owners |= {f: account for account, f in stored.items() if configured.get(account) == f}
        for account, fingerprint in configured.items():
            if (owner := owners.setdefault(fingerprint, account)) == account:
                continue
            self.refuse(account, owner, "the key and address of")
            if configured.get(owner, fingerprint) != fingerprint:
                # Its new key is likely another account's, whose rows the rename would take along.
                self.refusals.setdefault(
                    owner,
                    f"The key that its history was read with now belongs to {account}. "
                    f"Run {accounts_command('rename', owner, account.account)}.",
                )

    def _take_stock(self, session: Reader) -> None:
        """Of accounts without a state, which a release loaded that kept none and refused none."""
        known = {feed.owner for feed in self.cursors if feed.provider in self._providers}
        if not (unseen := known - self.states.keys()):
            return
        first_runs = first_successes(session)
        for account in unseen:  # its first sync read all of it
            self._note(account, reconciled_at=first_runs.get(account))
        for provider, accounts in Counter(account.provider for account in known).items():
            if accounts > 1 and any(account.provider == provider for account in unseen):
                self.look_for_doubles(session, provider)

    def _recency(self, account: AccountId) -> tuple[object, ...]:
        saved = self.cursors.get(FeedId.main(account, self._providers))
        cursor = saved.coverage.cursor if saved else None
        return account in map(AccountId.of, self.active), cursor or EPOCH, account

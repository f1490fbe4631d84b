"""Puts a changed description in the stored one's place, unless that could lose or double rows."""

import logging
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

from ...sources.common import Account, Provider, Registry
from ...sources.common.interface.account_settings import configured_accounts
from ...sources.common.interface.provider import BUILT_IN_ORIGIN
from ...sources.described.fields import path_of
from ...sources.described.layout import Layout
from ...sources.described.provider import DescribedProvider
from ..state.accounts import accounts_command
from ..state.cursors import SYNC_CURSORS, save_cursors, saved_cursors
from ..warehouse import Reader, Session, equal
from ..warehouse.descriptions import save_descriptions, stored_descriptions
from ..writer import Writer

log = logging.getLogger("usagehouse")


def adopt_descriptions(writer: Writer, accounts: Sequence[Account]) -> dict[str, str]:
    """Returns the providers that are refused, each with the reason."""
    installed, used = writer.warehouse.providers, {account.provider for account in accounts}
    described = [
        provider
        for provider in installed.values()
        if isinstance(provider, DescribedProvider)
        and (provider.origin != BUILT_IN_ORIGIN or provider.name in used)
    ]
    if not described or not writer.warehouse.exists:
        return {}
    with writer.reading() as reader:
        changed = changed_descriptions(reader, described)
        refusals = {new.name: why for old, new in changed if (why := refusal(reader, old, new))}
        refusals |= _renamed(reader, installed, accounts)
    if adopted := [(old, new) for old, new in changed if new.name not in refusals]:
        with writer.as_found() as session:
            for old, new in adopted:
                _carry_cursors_over(session, old, new)
                save_descriptions(session, [new])
    return refusals


def changed_descriptions(
    session: Reader, providers: Iterable[Provider]
) -> list[tuple[DescribedProvider, DescribedProvider]]:
    """A worker that lacks the user's file has the built-in one at most, and changes nothing."""
    stored = stored_descriptions(session)
    return [
        (old, new)
        for new in providers
        if isinstance(new, DescribedProvider)
        and isinstance(old := session.providers[new.name], DescribedProvider)
        and old.text != new.text
        and not (new.origin == BUILT_IN_ORIGIN and stored[new.name]["origin"] == "file")
    ]


def refusal(session: Reader, old: DescribedProvider, new: DescribedProvider) -> str | None:
    now = {layout.name: layout for layout in new.layouts}
    for before in old.layouts:
        after, key, table = now.get(before.name), f"endpoints.{before.name}", before.table.name
        if after and after.is_daily != before.is_daily:
            problem = (
                f'{key}.kind was "{before.endpoint.kind}", and {table} has that shape. Put it '
                "back, or rename the endpoint."
            )
        elif not session.has_rows(before.table):
            continue
        elif not after:
            problem = (
                f"{key} is gone, and the rows of {table} would leave the ledger. Put it back. "
                "Without lines it counts for nothing."
            )
        elif changed := [name for name, was, is_now in _identities(before, after) if was != is_now]:
            problem = (
                f"{key}.{changed[0]} was {getattr(before.endpoint, changed[0])!r}. Under another, "
                f"the rows of {table} could count twice. Put it back. To start again, first delete "
                f"them with `usagehouse accounts remove {new.name}/ACCOUNT`."
            )
        else:
            continue
        return f"{new.where}: {problem} {new.name} was not read, and its ledger stays as it was."
    return None


def _renamed(
    session: Reader, installed: Registry, accounts: Iterable[Account]
) -> Iterator[tuple[str, str]]:
    """A renamed file is a new provider, which would read its own history a second time."""
    cursors = saved_cursors(session)
    known = {(feed.provider, feed.account) for feed in cursors}
    for account in (a for a in accounts if (a.provider, a.name) not in known):
        paths = set(installed[account.provider].api_paths)
        for feed, saved in cursors.items():
            old, read = session.providers.get(feed.provider), saved.coverage.covered.hull
            if not (old and read and old.name != account.provider and paths & {*old.api_paths}):
                continue
            is_in_use = old.name in installed and configured_accounts(old)
            is_after = account.start_date and account.start_date >= read.end
            is_same = saved.credentials == replace(account, provider=old.name).fingerprint
            if is_same and not (is_in_use or is_after):
                advice = (
                    f"{account} has the key and address that {feed.owner} was read with, so usage "
                    f"would count twice, and it was not read. Name it {old.name} again, or first "
                    f"delete the old rows with {accounts_command('remove', feed.owner)}."
                )
                yield account.provider, advice


def _identities(before: Layout, after: Layout) -> list[tuple[str, object, object]]:
    times = [path_of(layout.endpoint.time) for layout in (before, after)]
    return [("primary_key", before.key_paths, after.key_paths), ("time", times[0], times[1])]


def _carry_cursors_over(session: Session, old: DescribedProvider, new: DescribedProvider) -> None:
    """All is read again if the new one asks for other records, or keeps more of them."""
    before = {layout.name: layout for layout in old.layouts}
    reads_more = any(
        not (was := before.get(own.name)) or own.reads_more_than(was) for own in new.layouts
    )
    own = {
        feed: saved for feed, saved in saved_cursors(session).items() if feed.provider == new.name
    }
    if reads_more and own:
        log.warning(
            "%s now reads other records or fields, so its history is read again.", new.where
        )
        own = {
            f: replace(s, coverage=replace(s.coverage, unsettled=s.coverage.covered))
            for f, s in own.items()
        }
    if reads_more or old.table.name != new.table.name:
        save_cursors(
            session, {feed._replace(feed=new.table.name): saved for feed, saved in own.items()}
        )
    if own and old.table.name != new.table.name:
        session.delete(SYNC_CURSORS, equal(provider=new.name, feed=old.table.name))

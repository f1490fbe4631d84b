"""Renaming and removing an account. Either goes on from where a kill left it."""

import logging
from dataclasses import dataclass, replace
from decimal import Decimal

from ...sources.common.core.errors import SettingsError
from ...sources.common.core.times import now
from ..accounts.admission import Admission
from ..accounts.listing import parse_account, require_known, stored_accounts
from ..accounts.rows import delete_rows, move_rows, rows_of
from ..accounts.same_history import overlap, stored_twins
from ..ledger.former_accounts import rules_left_behind
from ..ledger.inputs.uninstalled import require_installed
from ..ledger.models import DAILY_USAGE
from ..state.accounts import AccountChange, AccountId, account_changes, save_change, update_states
from ..state.alerts import move_sent_alerts
from ..state.builds import read_states, save_states
from ..state.cursors import FeedId
from ..warehouse import Reader, Warehouse, equal
from ..writer import stored_catalog, writing

log = logging.getLogger("usagehouse")


@dataclass(frozen=True)
class Holdings:
    rows: dict[str, int]
    """By table."""
    spend: dict[str, Decimal]
    """By currency."""


def new_account(old: AccountId, text: str) -> AccountId:
    new = parse_account(text if "/" in text or not text else f"{old.provider}/{text}")
    if new.provider != old.provider:
        raise SettingsError(f"An account stays with its provider, so {old} cannot become {new}.")
    if new.account != new.account.strip() or "/" in new.account or not new.account.isprintable():
        raise SettingsError(f"{text!r} is no name for an account. Use one such as europe.")
    if new == old:
        raise SettingsError(f"{old} has that name already.")
    return new


def holdings(warehouse: Warehouse, account: AccountId) -> Holdings | None:
    """What removing the account would delete. None if that has been done."""
    with warehouse.reading() as session:
        if not _is_to_do(session, AccountChange(*account, None, now())):
            return None
        tables = rows_of(account, session.providers, stored_catalog(session))
        counts = {table.name: session.count(table, equal(**own)) for table, own in tables}
        query = (
            "SELECT reporting_currency, sum(reporting_cost) AS cost FROM $days "
            "WHERE $own AND reporting_cost IS NOT NULL GROUP BY reporting_currency"
        )
        days, own = DAILY_USAGE.table, equal(**account._asdict())
        rows = session.rows(query, days=days, own=own) if session.has(days) else []
        spend = {row["reporting_currency"]: row["cost"] for row in rows}
        return Holdings({name: count for name, count in counts.items() if count}, spend)


def change_account(
    warehouse: Warehouse, old: AccountId, new_name: str | None, *, merge: bool = False
) -> bool:
    """Without a new name, removes it. Returns False if that had been done already."""
    change = AccountChange(*old, new_name, now())
    warehouse.require_existing()
    with writing(warehouse, change.accounts) as writer:
        with writer.reading() as reader:
            if not _is_to_do(reader, change, merge=merge):
                return False
        with writer.changing() as session:
            save_change(session, change)
            if state := read_states(session).get(old.provider):
                state.mark_all_stale()
                save_states(session, [state])
            if new_name:
                move_rows(session, writer.catalog(session), old, new_name)
            else:
                delete_rows(session, writer.catalog(session), old)
            move_sent_alerts(session, change)
            if old.provider in session.providers:
                admission = Admission(session.providers, (), session)
                admission.look_for_doubles(session, old.provider)
                update_states(session, admission.take_unsaved())
        with writer.saving() as session:
            save_change(session, replace(change, finished_at=now()))
            for warning in rules_left_behind(session):
                log.warning(warning)
    return True


def refuse_while_changing(session: Reader, account: AccountId) -> None:
    for change in account_changes(session):
        if not change.finished_at and account in change.accounts:
            raise SettingsError(change.unfinished_message)


def _is_to_do(session: Reader, change: AccountChange, *, merge: bool = False) -> bool:
    """Raises if it cannot be done."""
    earlier = next((c for c in account_changes(session) if c.accounts == change.accounts), None)
    if earlier and not earlier.finished_at:
        return True
    for account in change.accounts:
        refuse_while_changing(session, account)
    stored = stored_accounts(session)
    if earlier and change.old not in stored:
        return False
    require_known(change.old, stored, session.providers)
    require_installed(session, [change.provider])
    has_records = [name in stored and stored[name].records > 0 for name in change.accounts]
    has_imports = [name in stored and stored[name].imported_rows > 0 for name in change.accounts]
    are_two = has_imports == [True, True] or (
        has_records == [True, True] and not _are_one(session, *change.accounts)
    )
    if are_two and not merge:
        old, new = change.accounts
        raise SettingsError(
            f"{new} exists and holds other records than {old}, so they are taken for two accounts. "
            "Choose another name, or pass --merge if you know that they are one."
        )
    return True


def _are_one(session: Reader, one: AccountId, other: AccountId) -> bool:
    provider, admission = session.providers[one.provider], Admission(session.providers, (), session)
    if {one.account, other.account} in stored_twins(session, provider):
        return True
    cursors = [
        admission.cursors.get(FeedId.main(account, session.providers)) for account in (one, other)
    ]
    keys = [saved.credentials for saved in cursors if saved and saved.credentials]
    same_as = (
        admission.state(one).same_as == other.account
        or admission.state(other).same_as == one.account
    )
    # A key that was pasted into the wrong account says the same, so no row may be lost on its word.
    seem_one = same_as or len(keys) > len(set(keys))
    return seem_one and not overlap(session, provider, one.account, other.account)

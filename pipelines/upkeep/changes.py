"""Renaming and removing an account. Either goes on from where a kill left it."""

from dataclasses import dataclass, replace
from decimal import Decimal

from ...sources.common.core.errors import SettingsError
from ...sources.common.core.times import now
from ...sources.registry import PROVIDERS
from ..models.refresh import refresh_ledger
from ..models.staleness import read_states, save_states
from ..models.tables import DAILY_USAGE
from ..pricing.settings import LedgerSettings
from ..sync.account_rows import delete_rows, move_rows, rows_of
from ..sync.account_states import (
    AccountChange,
    account_changes,
    save_change,
    update_states,
)
from ..sync.admission import Admission
from ..sync.bookkeeping import ALERTS_SENT, AccountId, api_coverage
from ..sync.catalog import stored_catalog
from ..sync.committer import Committer
from ..sync.same_history import overlap, stored_twins
from ..warehouse import Session, Warehouse
from .listing import parse_account, require_known, stored_accounts

_AS_STORED = LedgerSettings(keeps_fx_rates=True)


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
        tables = rows_of(account, stored_catalog(session))
        counts = {table.name: session.count(table.name, **own) for table, own in tables}
        spend = {}
        if session.count(DAILY_USAGE.name, **account._asdict()):
            for row in session.rows(
                "SELECT reporting_currency, sum(reporting_cost) AS cost "
                f"FROM {session.name(DAILY_USAGE.name)} WHERE {session.match(account._asdict())} "
                "AND reporting_cost IS NOT NULL GROUP BY reporting_currency"
            ):
                spend[row["reporting_currency"]] = row["cost"]
        return Holdings({name: count for name, count in counts.items() if count}, spend)


def change_account(
    warehouse: Warehouse, old: AccountId, new_name: str | None, *, merge: bool = False
) -> bool:
    """Without a new name, removes it. Returns False if that had been done already."""
    change = AccountChange(*old, new_name, now())
    warehouse.require_existing()
    with warehouse.exclusive(list(map(str, change.accounts))) as working_folder:
        with warehouse.reading() as session:
            if not _is_to_do(session, change, merge=merge):
                return False
        committer = Committer(warehouse, working_folder, _AS_STORED)
        with committer.writing() as session:
            save_change(session, change)
            if state := read_states(session).get(old.provider):
                state.mark_all_stale()
                save_states(session, [state])

            if new_name:
                move_rows(session, committer.catalog, old, new_name)
            else:
                delete_rows(session, committer.catalog, old)
            _change_sent_alerts(session, change)
            if old.provider in PROVIDERS:
                admission = Admission((), session)
                admission.look_for_doubles(session, old.provider)
                update_states(session, admission.take_unsaved())

            refresh_ledger(session, _AS_STORED, api_coverage(session))
            save_change(session, replace(change, finished_at=now()))
    return True


def refuse_while_changing(session: Session, account: AccountId) -> None:
    for change in account_changes(session):
        if not change.finished_at and account in change.accounts:
            raise SettingsError(change.unfinished_message)


def _is_to_do(session: Session, change: AccountChange, *, merge: bool = False) -> bool:
    """Raises if it cannot be done."""
    earlier = next((c for c in account_changes(session) if c.accounts == change.accounts), None)
    if earlier and not earlier.finished_at:
        return True
    for account in change.accounts:
        refuse_while_changing(session, account)
    stored = stored_accounts(session)
    if earlier and change.old not in stored:
        return False
    require_known(change.old, stored)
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


def _are_one(session: Session, one: AccountId, other: AccountId) -> bool:
    provider, admission = PROVIDERS[one.provider], Admission((), session)
    if {one.account, other.account} in stored_twins(session, provider):
        return True
    cursors = [admission.cursors.get(account.main_feed) for account in (one, other)]
    keys = [saved.credentials for saved in cursors if saved and saved.credentials]
    same_as = (
        admission.state(one).same_as == other.account
        or admission.state(other).same_as == one.account
    )
    # A key that was pasted into the wrong account says the same, so no row may be lost on its word.
    seem_one = same_as or len(keys) > len(set(keys))
    return seem_one and not overlap(session, provider, one.account, other.account)


def _change_sent_alerts(session: Session, change: AccountChange) -> None:
    """So that a renamed account's alerts are not posted again."""
    sent = {row["alert_id"]: row for row in session.all_rows(ALERTS_SENT.name)}
    old, *new = map(str, change.accounts)
    own = [sent.pop(key) for key in list(sent) if f":{old}:" in key]
    for row in own if new else ():
        row |= {name: row[name].replace(old, new[0]) for name in ("alert_id", "message")}
        sent[row["alert_id"]] = row
    if own:
        session.replace_all(ALERTS_SENT, list(sent.values()))

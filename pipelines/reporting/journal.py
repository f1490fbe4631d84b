"""A month's books as double-entry lines, for an accounting system."""

import logging
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from decimal import Decimal
from operator import itemgetter
from pathlib import Path
from typing import Any, NamedTuple

from ...sources.common.core.errors import SettingsError, unknown_name
from ...sources.common.interface import dlt_config
from ...sources.files.charge_types import CHARGE_TYPES
from ..config.lookup import SECTION
from ..config.settings import setting
from ..files.writing import write_csv
from ..ledger.money import places_of
from ..ledger.periods import Days
from ..ledger.terms import ALL_ACCOUNTS
from ..state.closes import BOOKINGS, MONTH_CLOSES, OPEN_ADJUSTMENTS
from .books import adjustment_rows, require_whole
from .caveats import unconverted
from .commitments import prepaid_booked
from .export import Exported
from .formatting import round_half_up
from .ledger_reader import BOOKS, LedgerReader
from .query import Query, Sum
from .report import unpriced_usage
from .statements import rounded_to_add_up

log = logging.getLogger("usagehouse")

_DEFAULT, _PREPAID = "default", "prepaid"
_USUAL_ACCOUNTS = {"debit": "Expenses:AI services", "credit": "Liabilities:Accounts payable"}
_BY = ("provider", "account", "charge_type")
_COLUMNS = (
    *("date", "entry", "account", "debit", "credit", "currency", "description"),
    *("provider", "provider_account", "charge_type", "usage_month"),
)


class Entry(NamedTuple):
    debit: str
    credit: str
    amount: Decimal
    details: tuple[str, ...]
    """The columns from `description` on."""


@dataclass(frozen=True)
class ChartOfAccounts:
    by_side: Mapping[str, Mapping[str, str]]

    def account(self, side: str, provider: str, charge_type: str) -> str:
        """A charge type goes before a provider, so that no provider's tax becomes an expense."""
        keys = f"{provider}/{charge_type}", charge_type, provider, _DEFAULT
        given = self.by_side[side]
        return next((given[key] for key in keys if key in given), _USUAL_ACCOUNTS[side])


def chart_of_accounts(is_provider: Callable[[str], bool]) -> ChartOfAccounts:
    if not isinstance(setting("journal", {}), dict):
        raise SettingsError(f"Ledger accounts go in a section, such as [{SECTION}.journal.debit].")
    for side in dlt_config.names_in(SECTION, "journal"):
        if side not in _USUAL_ACCOUNTS:
            raise unknown_name("section", side, _USUAL_ACCOUNTS, f"[{SECTION}.journal]")
    return ChartOfAccounts({side: dict(_accounts(side, is_provider)) for side in _USUAL_ACCOUNTS})


def _accounts(side: str, is_provider: Callable[[str], bool]) -> Iterator[tuple[str, str]]:
    section = f"[{SECTION}.journal.{side}]"
    if not isinstance(dlt_config.lookup(SECTION, "journal", side) or {}, dict):
        raise SettingsError(f'Write {section}, and below it a line such as default = "6000".')
    for key in dlt_config.names_in(SECTION, "journal", side):
        first, slash, kind = key.lower().partition("/")
        if not (
            is_provider(first) and kind in CHARGE_TYPES
            if slash
            else first in (_DEFAULT, *[_PREPAID] * (side == "credit"), *CHARGE_TYPES)
            or is_provider(first)
        ):
            valid = (_DEFAULT, *CHARGE_TYPES, "a provider", "PROVIDER/TYPE")
            raise unknown_name("key", key, valid, section)
        name = dlt_config.lookup(SECTION, "journal", side, key)
        if type(name) not in (str, int):  # 6000.10 would lose its zero
            raise SettingsError(f'{key} in {section}: write the account in quotes, as in "6000".')
        yield key.lower(), str(name)


def export_journal(
    ledger: LedgerReader, month: Days, chart: ChartOfAccounts, path: Path
) -> Exported:
    """Each entry has two lines, and so balances by itself."""
    entries = [*_spend_entries(ledger, month, chart), *_prepaid_entries(ledger, month, chart)]
    lines = []
    for number, one in enumerate((entry for entry in entries if entry.amount), 1):
        debit, credit = (one.debit, one.credit)[:: 1 if one.amount > 0 else -1]
        head, size = (month.last, f"UH-{month.first:%Y%m}-{number:03}"), abs(one.amount)
        lines.append((*head, debit, size, None, ledger.currency, *one.details))
        lines.append((*head, credit, None, size, ledger.currency, *one.details))
    write_csv(path, _COLUMNS, lines)
    return Exported(path, len(lines))


def _spend_entries(ledger: LedgerReader, month: Days, chart: ChartOfAccounts) -> Iterator[Entry]:
    # In an order that no account's new name changes.
    order = itemgetter("usage_month", "provider", "charge_type", "cost")
    rows = sorted((row for row in _rows(ledger, month) if row["cost"]), key=order)
    amounts = rounded_to_add_up([row["cost"] for row in rows], places_of(ledger.currency))
    for row, amount in zip(rows, amounts, strict=True):
        provider, account, kind, usage_month = (row[name] for name in (*_BY, "usage_month"))
        about = f"{ledger.session.providers.title(provider)} {kind}"
        about += f" ({account})" * (account != ALL_ACCOUNTS)
        about += ", adjustment" * (usage_month != month.first) + f" for {usage_month:%B %Y}"
        debit, credit = (chart.account(side, provider, kind) for side in _USUAL_ACCOUNTS)
        yield Entry(debit, credit, amount, (about, provider, account, kind, f"{usage_month:%Y-%m}"))


def _prepaid_entries(ledger: LedgerReader, month: Days, chart: ChartOfAccounts) -> Iterator[Entry]:
    """What a prepayment has paid for is not owed."""
    if asset := chart.by_side["credit"].get(_PREPAID):
        for provider, ends in sorted(prepaid_booked(ledger, month).items()):
            before, after = (round_half_up(end, places_of(ledger.currency)) for end in ends)
            about = f"{ledger.session.providers.title(provider)} prepayment used"
            details = about, provider, "", _PREPAID, f"{month.first:%Y-%m}"
            yield Entry(chart.account("credit", provider, "usage"), asset, after - before, details)


def _rows(ledger: LedgerReader, month: Days) -> list[dict[str, Any]]:
    cost = {"cost": Sum()}
    ledger.session.require_readable([MONTH_CLOSES, BOOKINGS, OPEN_ADJUSTMENTS])
    if month.first in ledger.closes:
        require_whole(ledger, month)
        own = Query([month], ["usage_month", *_BY], cost, {"booked_month": month.first}, of=BOOKS)
    else:
        log.warning(f"{month.first:%B %Y} is not closed, so this journal is a draft.")
        if unpriced_usage(ledger, month) or unconverted(ledger, month):
            log.warning("It leaves out usage that has no price or no exchange rate.")
        own = Query([month], ["usage_month", *_BY], cost)
    return ledger.totals(own) + adjustment_rows(ledger, month, _BY)

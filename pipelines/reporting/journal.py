"""A month's books as double-entry lines, for an accounting system."""

import logging
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path
from typing import Any

from ...sources.common.core.errors import SettingsError, unknown_name
from ...sources.common.interface import dlt_config
from ...sources.files.charge_types import CHARGE_TYPES
from ..config.lookup import SECTION
from ..config.settings import setting
from ..files.writing import write_csv
from ..ledger.money import places_of
from ..ledger.periods import Days
from ..state.closes import BOOKINGS, MONTH_CLOSES, OPEN_ADJUSTMENTS
from .books import adjustment_rows, require_whole
from .caveats import unconverted
from .export import Exported
from .ledger_reader import BOOKS, LedgerReader
from .query import Query, Sum
from .report import unpriced_usage
from .statements import rounded_to_add_up

log = logging.getLogger("usagehouse")

_DEFAULT = "default"
_USUAL_ACCOUNTS = {"debit": "Expenses:AI services", "credit": "Liabilities:Accounts payable"}
_BY = ("provider", "account", "kind")
_COLUMNS = (
    *("date", "entry", "account", "debit", "credit", "currency", "description"),
    *("provider", "provider_account", "charge_type", "usage_month"),
)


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
            else first in (_DEFAULT, *CHARGE_TYPES) or is_provider(first)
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
    rows = [row for row in _rows(ledger, month) if row["cost"]]
    amounts = rounded_to_add_up([row["cost"] for row in rows], places_of(ledger.currency))
    entries = [(row, amount) for row, amount in zip(rows, amounts, strict=True) if amount]
    lines = []
    for number, (row, amount) in enumerate(entries, 1):
        provider, account, kind, usage_month = (row[name] for name in (*_BY, "usage_month"))
        about = f"{ledger.session.providers.title(provider)} {kind} ({account})"
        about += ", adjustment" * (usage_month != month.first) + f" for {usage_month:%B %Y}"
        entry = month.last, f"UH-{month.first:%Y%m}-{number:03}"
        details = ledger.currency, about, provider, account, kind, f"{usage_month:%Y-%m}"
        sides = list(_USUAL_ACCOUNTS)[:: 1 if amount > 0 else -1]
        figures: list[tuple[Decimal | None, ...]] = [(abs(amount), None), (None, abs(amount))]
        for side, own in zip(sides, figures, strict=True):
            lines.append((*entry, chart.account(side, provider, kind), *own, *details))
    write_csv(path, _COLUMNS, lines)
    return Exported(path, len(lines))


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

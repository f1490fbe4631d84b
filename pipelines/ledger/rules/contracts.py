"""`contracts.csv`: what a vendor charges, or takes off, beside the price of usage."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date
from decimal import Decimal
from itertools import combinations
from pathlib import Path

from ....sources.common import Table
from ....sources.common.core.errors import SettingsError, unknown_name
from ....sources.files import cells
from ...state.columns import columns_of
from ...warehouse import Reader
from ..inputs.contracted import CONTRACT_CHARGES
from ..periods import Days
from .rule_file import FILE_WARNINGS, Reading, RuleFile
from .spreadsheet import ALWAYS, VALIDITY
from .vendor_rows import VendorRows

KINDS = FEE, MINIMUM, DISCOUNT, PREPAID = "fee", "minimum", "discount", "prepaid"


@dataclass(frozen=True)
class Contract:
    """A row of `contract_terms`."""

    provider: str
    only_account: str | None
    kind: str
    name: str | None
    amount: Decimal
    """Of a discount, in percent."""
    currency: str | None
    valid_from: date
    valid_to: date

    @property
    def term(self) -> Days:
        return Days(self.valid_from, self.valid_to)


CONTRACT_TERMS = Table("contract_terms", columns_of(Contract), key=(), per_account=False)


class Contracts(RuleFile[Contract]):
    setting, usual_name, title = "contracts", "contracts.csv", "contracts"
    contents, has_common_name = "the contracts", True
    tables = (CONTRACT_TERMS, CONTRACT_CHARGES)

    def read(self, path: Path, reading: Reading) -> list[Contract]:
        rows = VendorRows(
            path,
            reading,
            required=("provider", "kind", "amount"),
            optional=("account", "currency", "name", *VALIDITY),
            amounts=("amount",),
        )
        found = {line: _contract(rows, line) for line in rows.sheet.rows}
        for (line, one), (other_line, other) in combinations(found.items(), 2):
            if complaint := _clash(one, other):
                raise SettingsError(f"{path}: line {line} and line {other_line} {complaint}")
        return list(found.values())

    def stored(self, session: Reader) -> list[Contract]:
        return [Contract(**row) for row in session.all_rows(CONTRACT_TERMS)]

    def tables_for(self, rows: Sequence[Contract]) -> Sequence[Table]:
        """Their warnings come within a build's transaction, in which no table can be made."""
        return (*self.tables, FILE_WARNINGS) if rows else ()

    def affects(self, old: Sequence[Contract], new: Sequence[Contract], provider: str) -> bool:
        return any(contract.provider == provider for contract in set(old) ^ set(new))

    def currencies_in(self, rows: Sequence[Contract], provider: str) -> set[str]:
        return {row.currency for row in rows if row.provider == provider and row.currency}

    def announcement(
        self, session: Reader, old: Sequence[Contract], new: Sequence[Contract], path: Path | None
    ) -> str | None:
        names = ", ".join(sorted({contract.provider for contract in set(old) ^ set(new)}))
        what = f"are now {path}" if new else "are cleared"
        return f"The contracts {what}. That changes all history of: {names}." if old else None


CONTRACTS = Contracts()


def _contract(rows: VendorRows, line: int) -> Contract:
    cell = rows.sheet.filled(line, "kind")
    if (kind := cell.text.lower()) not in KINDS:
        raise unknown_name("kind", cell.text, KINDS, cell.where)
    amount = _percent(rows, line) if kind == DISCOUNT else rows.money(line, "amount")
    if amount < 0:
        raise rows.sheet.cell(line, "amount").problem("it must be zero or more.")
    first, last = rows.sheet.validity(line)
    if kind == PREPAID and first == ALWAYS:
        raise rows.sheet.cell(line, "valid_from").problem("a prepayment needs its first day.")
    name = rows.sheet.rows[line]["name"] or None
    currency = None if kind == DISCOUNT else rows.currency(line)
    return Contract(
        rows.provider(line), rows.account(line), kind, name, amount, currency, first, last
    )


def _percent(rows: VendorRows, line: int) -> Decimal:
    cell = rows.sheet.filled(line, "amount")
    percent = cells.number(replace(cell, text=cell.text.removesuffix("%").strip()), rows.mark)
    if percent > 100:
        raise cell.problem(f"'{cell.text}' is more than 100 percent.")
    if 0 < percent < 1 and not cell.text.endswith("%"):  # as a spreadsheet saves a percentage
        large, small = (f"{value.normalize():f}" for value in (100 * percent, percent))
        raise cell.problem(f"'{cell.text}' could be {large}% or {small}%. Write one of those.")
    return round(percent, 10)


def _clash(one: Contract, other: Contract) -> str | None:
    scopes = [(c.provider, (c.only_account or "").lower(), c.kind) for c in (one, other)]
    if scopes[0] != scopes[1] or not one.term & other.term:
        return None
    if one.kind in (MINIMUM, DISCOUNT):  # the later to begin holds
        is_even = one.valid_from == other.valid_from
        return f"both set the {one.kind}. Remove one, or give it another valid_from." * is_even
    if one.name != other.name:
        return None
    if (one.amount, one.valid_from) == (other.amount, other.valid_from):
        return f"are the same {one.kind}. Remove one, or if both count, give each a name."
    if one.kind == FEE and one.valid_from != other.valid_from:
        return (
            "are fees for the same days. If the later takes the other's place, give that one a "
            "valid_to. If both count, give each a name."
        )
    return None

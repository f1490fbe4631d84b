"""What contracts and invoices share: rows that name a provider, an account and amounts of money."""

import re
from collections.abc import Collection, Sequence
from decimal import Decimal
from functools import cached_property
from pathlib import Path

from ....sources.common.core.errors import nearest
from ....sources.files.amounts import CURRENCY_SIGNS, written_amount
from ....sources.files.charges import IMPORTED_ROWS
from ....sources.files.companies import company_key
from ...state.builds import read_states
from .rule_file import Reading
from .spreadsheet import currency_code, read_spreadsheet

_FILE_LIMIT_MB = 2
_LARGEST_AMOUNT = 10**14


class VendorRows:
    def __init__(
        self,
        path: Path,
        reading: Reading,
        *,
        required: Sequence[str],
        optional: Sequence[str],
        amounts: Sequence[str],
    ) -> None:
        self._reading, self._amounts = reading, amounts
        self.sheet = read_spreadsheet(
            path,
            required,
            optional,
            conditions=[name for name in (*required, *optional) if name not in amounts],
            limit_mb=_FILE_LIMIT_MB,
            warn=reading.warn,
            may_be_other=True,
        )
        self.sheet.warn_if_guessed("provider", "account")
        session = reading.session
        self._known = {*reading.providers, *(read_states(session) if session else ())}

    def provider(self, line: int) -> str:
        """It may be a vendor that only charges a fee, or whose first bill is yet to come."""
        cell = self.sheet.filled(line, "provider")
        if (name := cell.text.lower()) in self._known or name in self._just_imported:
            return name
        if "/" in name:
            raise cell.problem(f"'{cell.text}' has a slash. An account has a column of its own.")
        alike = (other for other in sorted(self._known) if company_key(other) == company_key(name))
        if meant := next(alike, None) or nearest(name, self._known, cutoff=0.8):
            raise cell.problem(f"there is no provider '{cell.text}'. Did you mean '{meant}'?")
        self._reading.warn(f"{cell.where}: nothing has been loaded from a provider '{name}'.")
        return name

    def account(self, line: int) -> str | None:
        row = self.sheet.rows[line]
        return re.sub(f"(?i)^{re.escape(row['provider'])}/", "", row["account"]) or None

    def currency(self, line: int) -> str:
        return currency_code(self.sheet.filled(line, "currency"), self._reading.own_currencies)

    def money(self, line: int, column: str) -> Decimal:
        """Such as -$1,200.02, (0.70) or 1.200,02 €."""
        cell, currency = self.sheet.filled(line, column), self.currency(line)
        if not (written := written_amount(cell.text)):
            raise cell.problem(f"'{cell.text}' is not an amount.")
        if written.sign and currency not in CURRENCY_SIGNS.get(written.sign, [written.sign]):
            raise cell.problem(f"'{cell.text}' is not in the row's currency, {currency}.")
        small, *others = sorted(set(written.readings.values()), key=abs)
        # Three digits after a mark are thousands, if the file's decimal mark is the other.
        if others and (not self.mark or self.mark in cell.text):
            raise cell.problem(
                f"'{cell.text}' could be {small} or {others[0]}. Write {others[0]} or {small}0."
            )
        if abs(value := others[0] if others else small) >= _LARGEST_AMOUNT:
            raise cell.problem(f"'{cell.text}' is past the limit of {_LARGEST_AMOUNT:.0e}.")
        return round(value, 10)

    @cached_property
    def mark(self) -> str | None:
        """The decimal one."""
        texts = (row[name] for row in self.sheet.rows.values() for name in self._amounts)
        found = filter(None, map(written_amount, texts))
        marks = {mark for one in found if len(one.readings) == 1 for mark in one.readings}
        if not marks and self.sheet.sheet.separator == ",":
            return "."
        return marks.pop() if len(marks) == 1 else None

    @cached_property
    def _just_imported(self) -> Collection[str]:
        """An import's rows are loaded before the build that makes its provider known."""
        if not (session := self._reading.session) or not session.has(IMPORTED_ROWS):
            return ()
        rows = session.rows("SELECT DISTINCT provider FROM $rows", rows=IMPORTED_ROWS)
        return {row["provider"] for row in rows}

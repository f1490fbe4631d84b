"""Tells a bill's charges from its other rows: blank ones, notes, repeated headers and totals."""

import logging
import re
from decimal import Decimal

import pyarrow as pa
import pyarrow.compute as pc

from .amounts import EXACT, AmountReader, total
from .fields import Fields
from .sheet import Sheet, cleaned

log = logging.getLogger("usagehouse")

_LABEL = (
    r"(grand |sub-? ?)?(totals?|sum|summe|gesamt\w*|totale|totaal|합계|총계|合計|总计|tổng|jumlah)"
)
_STARTS_AS_TOTAL = re.compile(rf"{_LABEL}\b", re.IGNORECASE)


class TotalRows:
    def __init__(self, sheet: Sheet, amounts: AmountReader, measure: str) -> None:
        self._sheet, self._amounts, self._measure = sheet, amounts, measure
        self._sum = Decimal(0)
        self._rows = 0
        self._last_stated: tuple[int, Decimal] | None = None
        self._since_subtotal: list[Decimal] = []

    def add(self, values: pa.Array) -> None:
        self._sum = total([self._sum, pc.sum(values).as_py()])
        self._rows += len(values)

    def pass_over(self, undated: Fields) -> None:
        """Raises for a row that may be a charge. Call it after `add` of the same batch."""
        lines = undated.rows.lines.tolist()
        has_content = pc.or_(undated["cost"].is_valid(), undated["quantity"].is_valid())
        has_content = pc.or_(has_content, undated["period_start"].is_valid())
        for row in pc.indices_nonzero(has_content).tolist():
            cells = [cleaned(column[row].as_py()) for column in undated.rows.columns]
            stated = undated[self._measure][row].as_py()
            value = self._amounts.value(stated)
            has_digits = any(map(str.isdigit, stated or ""))
            if any(map(_STARTS_AS_TOTAL.match, cells)) or (value and self._adds_up_to(value)):
                self._last_stated = None if value is None else (lines[row], value)
            elif cells != self._sheet.header and (has_digits or sum(map(bool, cells)) > 2):
                date = undated["period_start"][row].as_py()
                complaint = f"'{date[:80]}' is not a date" if date else "it is empty"
                raise undated.problem(
                    row, "period_start", f"{complaint}. Write it like 2026-03-01."
                )

    def dated_subtotals(self, fields: Fields, values: pa.Array) -> pa.Array | None:
        """Rows that have a date, are called Total, and equal the sum of those above them."""
        is_labelled = pa.repeat(False, len(values))
        for role in ("product", "subject", "meter"):
            found = pc.match_substring_regex(fields[role], f"^{_LABEL}:?$", ignore_case=True)
            is_labelled = pc.or_(is_labelled, found.fill_null(False))
        totals, start = [], 0
        for row in pc.indices_nonzero(is_labelled).tolist():
            above = total([*self._since_subtotal, pc.sum(values[start:row]).as_py()])
            if values[row].as_py() == above:
                totals.append(row)
                self._since_subtotal, start = [], row + 1
        self._since_subtotal = [total([*self._since_subtotal, pc.sum(values[start:]).as_py()])]
        if not totals:
            return None
        return pc.is_in(fields.rows.lines, fields.rows.lines.take(totals))

    def finish(self, last_charge_line: int) -> None:
        """A total at the end is a check that costs nothing."""
        line, stated = self._last_stated or (0, self._sum)
        if line > last_charge_line and not self._adds_up_to(stated, rounded_rows=self._rows):
            log.warning(
                f"{self._sheet.where(line)}: the total row says {stated:f}, but the file's "
                f"charges add up to {self._sum.normalize(EXACT):f}. The ledger has the charges."
            )

    def _adds_up_to(self, stated: Decimal, rounded_rows: int = 0) -> bool:
        last_digit = Decimal(1).scaleb(min(-2, int(stated.as_tuple().exponent)))
        slack = max(last_digit * (1 + rounded_rows) / 2, abs(stated) * Decimal("1e-12"))
        return self._rows > 0 and abs(stated - self._sum) <= slack

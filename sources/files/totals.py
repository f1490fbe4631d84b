"""Tells a bill's charges from its other rows: blank ones, notes, repeated headers and totals."""

import logging
import re
from decimal import Decimal
from functools import reduce

import pyarrow as pa
import pyarrow.compute as pc

from ..common.core.errors import SettingsError
from .amounts import EXACT, AmountReader, total
from .fields import Fields
from .sheet import Sheet, cleaned
from .layouts import MEASURES

log = logging.getLogger("usagehouse")

_LABEL = (
    r"(grand |sub-? ?)?(totals?|sum|summe|gesamt\w*|totale|totaal|합계|총계|合計|总计|tổng|jumlah)"
)
_MONTH = "jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec"
# Nothing that is sold has such a name, unlike "Total Protection".
_IS_TOTAL = re.compile(
    rf"((invoice|account|statement|estimated|monthly|overall|net|gross) ?)?{_LABEL}"
    r"(\W*$|\s*[:(\d]|\W+(for|of|in|due|incl|excl|costs?|amount|spend|usage|charges|usd|eur)\b"
    rf"|\s+({_MONTH})[a-z]*\.?( \d+)?$)",
    re.IGNORECASE,
)
_ONLY_LABEL = rf"^\s*{_LABEL}:?\s*$"
_MAY_BE_TOTAL = re.compile(rf"\b{_LABEL}\b", re.IGNORECASE)
_NAMES = ("product", "subject", "meter", "customer")


class TotalRows:
    def __init__(self, sheet: Sheet, amounts: AmountReader, measure: str) -> None:
        self._sheet, self._amounts, self._measure = sheet, amounts, measure
        self._sum = Decimal(0)
        self._rows = 0
        self._last_stated: tuple[int, Decimal] | None = None
        self._since_subtotal = Decimal(0)
        self._naming_charges: set[object] = set()
        """Roles and columns in which a charge is called Total, so that it marks no subtotal."""
        self._sum_at_last_total = Decimal(0)
        self._unproven: tuple[Decimal, SettingsError] | None = None

    def add(self, lines: pa.Array, values: pa.Array, undated: Fields | None) -> None:
        """One batch's charges, and its other rows. Raises for one of those that may be a charge."""
        if undated:
            has_content = pc.coalesce(*(undated[r] for r in (*MEASURES, "period_start"))).is_valid()
            for row in pc.indices_nonzero(has_content).tolist():
                above = values.filter(pc.less(lines, undated.rows.lines[row]))
                self._pass_over(undated, row, total([self._sum, pc.sum(above).as_py()]))
        self._sum = total([self._sum, pc.sum(values).as_py()])
        self._rows += len(values)

    def _pass_over(self, undated: Fields, row: int, sum_above: Decimal) -> None:
        cells = [cleaned(column[row].as_py()) for column in undated.rows.columns]
        stated = undated[self._measure][row].as_py()
        value = self._amounts.value(stated)
        has_digits = any(map(str.isdigit, stated or ""))
        is_total = any(map(_IS_TOTAL.match, cells))
        if not is_total:
            if cells == self._sheet.header or not (has_digits or sum(map(bool, cells)) > 2):
                return
            date = undated["period_start"][row].as_py()
            complaint = f"'{date[:80]}' is not a date" if date else "it is empty"
            error = undated.problem(row, "period_start", f"{complaint}. Write it like 2026-03-01.")
            has_name = any(undated[role][row].is_valid for role in _NAMES)
            if not value or (has_name and not any(map(_MAY_BE_TOTAL.search, cells))):
                raise error
            sums = sum_above, EXACT.subtract(sum_above, self._sum_at_last_total)
            if not any(found and _are_equal(value, found) for found in sums):
                if self._unproven:
                    raise self._unproven[1]
                self._unproven = value, error  # it may stand above its charges
        self._sum_at_last_total = sum_above
        self._last_stated = None if value is None else (undated.rows.lines[row].as_py(), value)

    def dated_subtotals(self, fields: Fields, values: pa.Array) -> pa.Array | None:
        """Rows that have a date, are called Total, and equal the sum of those above them."""
        columns = [*((role, fields[role]) for role in _NAMES), *enumerate(fields.rows.columns)]
        labels = {
            key: pc.match_substring_regex(texts, _ONLY_LABEL, ignore_case=True).fill_null(False)
            for key, texts in columns
            if key not in self._naming_charges
        }
        totals, start = [], 0
        for row in pc.indices_nonzero(reduce(pc.or_, labels.values())).tolist():
            keys = {key for key, found in labels.items() if found[row].as_py()}
            if not (keys := keys - self._naming_charges):
                continue
            above = total([self._since_subtotal, pc.sum(values[start:row]).as_py()])
            if values[row].as_py() == above and (above or keys & {*_NAMES}):
                totals.append(row)
                self._since_subtotal, start = Decimal(0), row + 1
            elif "customer" in keys:
                raise fields.problem(
                    row,
                    "customer",
                    f"'{fields['customer'][row]}' looks like a total, but is not the sum of the "
                    "rows above it. Delete the row, or if that is a customer, write its name in "
                    "full.",
                )
            elif values[row].is_valid:
                self._naming_charges |= keys
                if above:
                    log.warning(
                        f"{self._sheet.where(fields.rows.lines[row].as_py())}: it looks like a "
                        "total, but is not the sum of the rows above it, so it counts as a charge."
                    )
        self._since_subtotal = total([self._since_subtotal, pc.sum(values[start:]).as_py()])
        if not totals:
            return None
        return pc.is_in(fields.rows.lines, fields.rows.lines.take(totals))

    def finish(self, last_charge_line: int) -> None:
        """A total at the end is a check that costs nothing."""
        if self._unproven and not _are_equal(self._unproven[0], self._sum):
            raise self._unproven[1]
        line, stated = self._last_stated or (0, self._sum)
        if line > last_charge_line and not _are_equal(stated, self._sum, self._rows):
            log.warning(
                f"{self._sheet.where(line)}: the total row says {stated:f}, but the file's "
                f"charges add up to {self._sum.normalize(EXACT):f}. The ledger has the charges."
            )


def _are_equal(stated: Decimal, found: Decimal, rounded_rows: int = 0) -> bool:
    last_digit = Decimal(1).scaleb(min(-2, int(stated.as_tuple().exponent)))
    slack = max(last_digit * (1 + rounded_rows) / 2, abs(stated) * Decimal("1e-12"))
    return abs(stated - found) <= slack

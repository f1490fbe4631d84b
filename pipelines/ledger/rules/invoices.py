"""`invoices.csv`: what each vendor has billed for a month."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from pathlib import Path

from ....sources.common import DATE, NUMBER, TEXT, Table
from ....sources.common.core.errors import SettingsError
from ....sources.files import cells
from ....sources.files.cells import Cell
from ...state.columns import columns_of
from ...warehouse import Reader
from ..periods import month_of
from .rule_file import Reading, RuleFile
from .spreadsheet import ALWAYS, FOREVER
from .vendor_rows import VendorRows

INVOICE_CHECKS = Table(
    "invoice_checks",
    {"usage_month": DATE, **dict.fromkeys(("provider", "account", "invoice_ids", "status"), TEXT)}
    | {"currency": TEXT, **dict.fromkeys(("invoiced", "ledger", "difference"), NUMBER)}
    | {"explanation": TEXT},
    key=(),
    per_account=False,
)


@dataclass(frozen=True)
class Invoice:
    """A row of `invoice_totals`."""

    provider: str
    only_account: str | None
    usage_month: date
    invoice_id: str
    currency: str
    total: Decimal
    tax: Decimal


INVOICE_TOTALS = Table("invoice_totals", columns_of(Invoice), key=(), per_account=False)


class Invoices(RuleFile[Invoice]):
    setting, usual_name, title = "invoices", "invoices.csv", "invoices"
    contents, has_common_name = "the invoices", True
    tables, is_read_by_models = (INVOICE_TOTALS, INVOICE_CHECKS), False

    def read(self, path: Path, reading: Reading) -> list[Invoice]:
        rows = VendorRows(
            path,
            reading,
            required=("provider", "month", "invoice_id", "currency", "total"),
            optional=("account", "tax"),
            amounts=("total", "tax"),
        )
        found = {line: _invoice(rows, line) for line in rows.sheet.rows}
        first_lines: dict[tuple[object, ...], int] = {}
        for line, one in found.items():
            key = one.provider, (one.only_account or "").lower(), one.usage_month, one.invoice_id
            if (first := first_lines.setdefault(key, line)) != line:
                raise SettingsError(
                    f"{path}: line {first} and line {line} are both the invoice {one.invoice_id}. "
                    "Remove one, or add them up."
                )
        return list(found.values())

    def stored(self, session: Reader) -> list[Invoice]:
        return [Invoice(**row) for row in session.all_rows(INVOICE_TOTALS)]

    def affects(self, old: Sequence[Invoice], new: Sequence[Invoice], provider: str) -> bool:
        """They move no row, but a new currency needs its exchange rates."""
        return bool(self.currencies_in(new, provider) - self.currencies_in(old, provider))

    def currencies_in(self, rows: Sequence[Invoice], provider: str) -> set[str]:
        return {row.currency for row in rows if row.provider == provider}

    def announcement(
        self, session: Reader, old: Sequence[Invoice], new: Sequence[Invoice], path: Path | None
    ) -> str | None:
        ids = sorted({row.invoice_id for row in old} - {row.invoice_id for row in new})
        named = ", ".join(ids[:5]) + f" and {len(ids) - 5} more" * (len(ids) > 5)
        return f"These invoices are no longer listed, and are forgotten: {named}." if ids else None


INVOICES = Invoices()


def _invoice(rows: VendorRows, line: int) -> Invoice:
    total = rows.money(line, "total")
    tax = rows.money(line, "tax") if rows.sheet.rows[line]["tax"] else Decimal(0)
    if not min(total, Decimal(0)) <= tax <= max(total, Decimal(0)):
        raise rows.sheet.cell(line, "tax").problem(
            "it must be a part of the total, and in a credit note negative like it."
        )
    month = _month(rows.sheet.filled(line, "month"))
    number = rows.sheet.filled(line, "invoice_id").text
    return Invoice(
        rows.provider(line), rows.account(line), month, number, rows.currency(line), total, tax
    )


def _month(cell: Cell) -> date:
    """A spreadsheet makes a day of it. Any other than its first or last is the invoice's date."""
    days = {moment.at.date() for moment in cells.moment_readings(cell.text).values()}
    months = (month_of(day) for day in days if ALWAYS < day < FOREVER)
    meant = {month.first for month in months if days & {month.first, month.last}}
    if len(meant) != 1:
        raise cell.problem(
            f"'{cell.text}' is not a month. Write the one that is billed, like 2026-03."
        )
    return meant.pop()

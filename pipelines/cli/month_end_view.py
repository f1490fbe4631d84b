"""A report's tables of closed months, invoices and prepayments."""

from collections.abc import Sequence
from zoneinfo import ZoneInfo

from ..ledger.invoice_checks import InvoiceCheck
from ..reporting.books import Books, SideBySide
from ..reporting.commitments import Commitment
from ..reporting.formatting import amount, money, optional, signed
from .output import print_line, print_section


def print_books(books: Books, currency: str, zone: ZoneInfo, most: int) -> None:
    def row(name: str, one: SideBySide) -> list[str]:
        return [
            name,
            amount(one.booked),
            amount(one.current),
            signed(one.change) * bool(one.change),
        ]

    if books.usage and books.closed_at:
        print_line(
            f"  closed on {books.closed_at.astimezone(zone).date()} at "
            f"{money(books.usage.booked, currency)}"
            + f", and since changed by {signed(books.usage.change)}"
            * bool(books.usage.change)
        )
        rows = [row(one.name or "(unassigned)", one) for one in books.rows[:most]]
        rows.append(row(f"(all {len(books.rows):,})", books.usage))
        print_section(
            (books.by.capitalize(), f"Booked, {currency}", "Current", "Change"), rows, [1, 2, 3]
        )
    adjustments = [
        [f"{a.usage_month:%B %Y}", a.provider, signed(a.cost)] for a in books.adjustments
    ]
    print_section((f"Also booked in {books.month:%B}, for", "Provider", currency), adjustments, [2])


def print_invoices(checks: Sequence[InvoiceCheck]) -> None:
    rows = [
        (
            *(c.invoice_ids or "(none)", c.name, f"{c.usage_month:%Y-%m}", c.status, c.currency),
            *(optional(c.invoiced), amount(c.ledger)),
            signed(c.difference) if c.difference and c.status == "different" else "",
        )
        for c in checks
    ]
    figures = "Net of tax", "Ledger", "Difference"
    print_section(("Invoice", "Account", "Month", "Result", "Currency", *figures), rows, [5, 6, 7])
    for check in (check for check in checks if check.explanation):
        print_line(f"  {check.invoice_ids}: {check.explanation}")


def print_commitments(commitments: Sequence[Commitment]) -> None:
    rows = [
        (
            c.provider,
            c.account or "",
            c.name or "",
            money(c.amount, c.currency),
            amount(c.used),
            c.outlook,
        )
        for c in commitments
    ]
    print_section(("Prepaid", "Account", "Name", "Amount", "Used", "Outlook"), rows, [3, 4])

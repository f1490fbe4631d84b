"""A report in the terminal."""

from collections.abc import Collection, Sequence
from decimal import Decimal
from zoneinfo import ZoneInfo

from ..ledger.invoice_checks import InvoiceCheck
from ..reporting.books import Books, SideBySide
from ..reporting.breakdown import Breakdown, Part
from ..reporting.drivers import Drivers
from ..reporting.formatting import amount, change, measured, money, percent, quantity, signed
from ..reporting.groupings import grouping
from ..reporting.margins import Margin, Margins
from ..reporting.report import Report
from .output import print_line, print_table

_BUDGET_STATES = {"ok": "on track", "projected": "heading over", "reached": "reached"}
_BREAKDOWN_ROWS = 25


def print_report(report: Report) -> None:
    currency, zone = report.currency, ZoneInfo(report.timezone)
    total = money(report.total, currency)
    if any(part.cause == "counted_twice" for part in report.ledger_behind):
        total += " (WRONG: some usage counts twice)"
    elif report.ledger_behind:
        total += " (INCOMPLETE: the ledger is behind)"
    for code, cost in report.unconverted.items():
        total += f", and {money(cost, code)} that has no exchange rate"
    print_line(f"Spend, {report.period} ({report.timezone}): {total}")
    trend = change(report.total, report.previous_total)
    before = f"{report.previous_period}: {money(report.previous_total, currency)}"
    print_line(f"  against {before}{f' ({trend})' if trend else ''}")
    if split := report.drivers.split(currency):
        print_line(f"  of the change: {split}")
    if report.projected_total is not None:
        print_line(f"  projected month end: {money(report.projected_total, currency)}")
    if report.books:
        _books(report.books, currency, zone)
    _invoices(report.invoices)
    _section(
        ("Prepaid", "Amount", "Used", "Outlook"),
        [
            (
                " ".join(filter(None, ["/".join(filter(None, [c.provider, c.account])), c.name])),
                money(c.amount, c.currency),
                amount(c.used),
                c.outlook,
            )
            for c in report.commitments
        ],
        [1, 2],
    )
    if report.margins:
        _margins(report.margins, currency)
    if report.breakdown:
        _breakdown(
            report.breakdown.by.capitalize(), report.breakdown.top(_BREAKDOWN_ROWS), currency
        )

    _section(
        ("Provider", currency, "Estimated", "Before", "Change", "Projected"),
        [
            (
                p.provider,
                "unpriced" if p.cost is None else amount(p.cost),
                _optional(p.estimated_cost or None),
                amount(p.previous_cost) if p.previous_cost or p.cost is not None else "",
                "" if p.cost is None else change(p.cost, p.previous_cost),
                _optional(p.projected_cost),
            )
            for p in report.providers
        ],
        range(1, 6),
    )
    _drivers(report.drivers, currency)
    if report.top_customers and not (report.breakdown and report.breakdown.by == "customer"):
        _breakdown("Top customers", report.top_customers, currency)
    for title, shares in (
        ("Top products", report.top_products),
        ("Top subjects", report.top_subjects),
    ):
        rows = [(share.name, share.provider, amount(share.cost)) for share in shares]
        _section((title, "Provider", currency), rows, [2])
    _section(
        ("Unpriced usage", "Provider", "Quantity", "Records"),
        [
            (u.meter, u.provider, quantity(u.quantity, u.unit), f"{u.records:,}")
            for u in report.unpriced
        ],
        [2, 3],
        otherwise="Unpriced usage: none",
    )
    _section(
        ("Budget", "State", "Limit", "Spent", "Projected"),
        [
            (b.scope, _BUDGET_STATES[b.state], *map(amount, (b.limit, b.spent, b.projected)))
            for b in report.budgets
        ],
        [2, 3, 4],
    )
    _section(
        ("Anomaly", "Account", "Measure", "Amount", "Usual"),
        [
            (
                str(a.day),
                a.account,
                a.measure,
                measured(a.amount, a.unit),
                measured(a.usual, a.unit),
            )
            for a in report.anomalies
        ],
        [3, 4],
    )
    for a in report.anomalies:
        if a.drivers:
            print_line(f"  {a.day}, {a.account}. {a.drivers.sentence(a.unit)}")
    _section(
        ("Feed", "Account", "Complete up to"),
        [
            (
                c.feed,
                c.account,
                (
                    f"{c.read_until.astimezone(zone):%Y-%m-%d %H:%M}"
                    if c.read_until
                    else "never read"
                )
                + " (stale)" * (c in report.stale)
                + " (retired)" * c.is_retired,
            )
            for c in report.cut_offs
        ],
    )
    _section(
        ("Account", "Proven equal to its provider up to", "Since"),
        [(proof.name, str(proof), str(proof.proven_from or "")) for proof in report.proofs],
    )
    for note in report.notes:
        print_line()
        print_line(note)


def _books(books: Books, currency: str, zone: ZoneInfo) -> None:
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
        rows = [row(one.name or "(unassigned)", one) for one in books.rows[:_BREAKDOWN_ROWS]]
        rows.append(row(f"(all {len(books.rows):,})", books.usage))
        _section(
            (books.by.capitalize(), f"Booked, {currency}", "Current", "Change"), rows, [1, 2, 3]
        )
    adjustments = [
        [f"{a.usage_month:%B %Y}", a.provider, signed(a.cost)] for a in books.adjustments
    ]
    _section((f"Also booked in {books.month:%B}, for", "Provider", currency), adjustments, [2])


def _invoices(checks: Sequence[InvoiceCheck]) -> None:
    rows = [
        (
            *(c.invoice_ids or "(none)", c.name, f"{c.usage_month:%Y-%m}", c.status, c.currency),
            *(_optional(c.invoiced), amount(c.ledger)),
            signed(c.difference) if c.difference and c.status == "different" else "",
        )
        for c in checks
    ]
    figures = "Net of tax", "Ledger", "Difference"
    _section(("Invoice", "Account", "Month", "Result", "Currency", *figures), rows, [5, 6, 7])
    for check in (check for check in checks if check.explanation):
        print_line(f"  {check.invoice_ids}: {check.explanation}")


def _breakdown(title: str, breakdown: Breakdown, currency: str) -> None:
    has_providers = not grouping(breakdown.by).spans_providers
    is_shared = breakdown.has_shared_costs

    def row(name: str, part: Part) -> list[str]:
        figures = amount(part.cost), percent(part.share), amount(part.previous_cost)
        provider = [part.provider or ""] * has_providers
        apart = [_optional(part.direct_cost), _optional(part.shared_cost)] * is_shared
        return [name, *provider, *apart, *figures, change(part.cost, part.previous_cost)]

    rows = [row(part.label or part.name or "", part) for part in breakdown.rows]
    if breakdown.others:
        rows.append(row(f"({breakdown.count - len(rows):,} others)", breakdown.others))
    if breakdown.can_be_unassigned:
        rows.append(row("(unassigned)", breakdown.unassigned))
    figures = [*["Direct", "Shared"] * is_shared, currency, "Share", "Before", "Change"]
    headers = [title, *["Provider"] * has_providers, *figures]
    _section(headers, rows, range(len(headers) - len(figures), len(headers)))


def _margins(margins: Margins, currency: str) -> None:
    def row(name: str, m: Margin) -> list[str]:
        figures = m.revenue, m.direct_cost, m.shared_cost, m.margin
        return [name, *(_optional(figure) or "unknown" for figure in figures), percent(m.share)]

    rows = [row(m.customer or "(unassigned)", m) for m in margins.rows[:_BREAKDOWN_ROWS]]
    rows.append(row(f"(all {margins.count:,})", margins.total))
    figures = "Revenue", "Direct cost", "Shared cost", f"Margin, {currency}", "Of revenue"
    _section(("Margins, lowest first", *figures), rows, range(1, 6))


def _drivers(drivers: Drivers, currency: str) -> None:
    rows = [
        (
            d.name or "(no product)",
            d.provider or "",
            *(signed(part) if part else "" for part in (d.change, d.volume, d.price)),
        )
        for d in drivers.products
    ]
    _section(
        ("Products that changed most", "Provider", currency, "Volume", "Price"), rows, [2, 3, 4]
    )
    customers = [(d.name or "(unassigned)", signed(d.change)) for d in drivers.customers]
    _section(("Customers that changed most", currency), customers, [1])


def _section(
    headers: Sequence[str],
    rows: Sequence[Sequence[str]],
    numeric: Collection[int] = (),
    otherwise: str = "",
) -> None:
    if rows or otherwise:
        print_line()
    if rows:
        print_table(headers, rows, numeric)
    elif otherwise:
        print_line(otherwise)


def _optional(value: Decimal | None) -> str:
    return "" if value is None else amount(value)

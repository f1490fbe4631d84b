"""A report in the terminal."""

from collections.abc import Iterator, Sequence
from zoneinfo import ZoneInfo

from ...sources.files.amounts import known_total, total
from ..reporting.breakdown import Breakdown, Part
from ..reporting.drivers import Drivers
from ..reporting.formatting import (
    amount,
    change,
    measured,
    money,
    optional,
    percent,
    quantity,
    signed,
)
from ..reporting.groupings import grouping
from ..reporting.groups import Group, Groups, rest_of
from ..reporting.margins import Margin, Margins
from ..reporting.questions import describe_scope
from ..reporting.report import ProviderSpend, Report
from .month_end_view import print_books, print_commitments, print_invoices
from .output import print_line, print_section
from .text import some

_BUDGET_STATES = {"ok": "on track", "projected": "heading over", "reached": "reached"}
_MORE = "To see more, add --all, --by NAME or --where NAME=VALUE, or run `usagehouse serve`."
_MOST_ROWS, _FEW_ROWS, _FEW_PROVIDERS = 25, 3, 6


def print_report(report: Report, *, in_full: bool = False) -> None:
    """Unless `in_full`, about one screen. It leaves out nothing that puts the total in doubt."""
    currency, most = report.currency, _MOST_ROWS if in_full else _FEW_ROWS
    by = report.breakdown.by if report.breakdown else None
    _headline(report)
    if report.books:
        print_books(report.books, currency, ZoneInfo(report.timezone), _MOST_ROWS if by else most)
    print_invoices([check for check in report.invoices if in_full or check.status != "missing"])
    print_commitments(report.commitments)
    if report.margins and (in_full or by in (None, "customer")):
        _margins(report.margins, currency, _MOST_ROWS if by else most)
    if report.groups:
        _groups(report.groups, currency)
    elif report.breakdown:
        _breakdown(report.breakdown.by.capitalize(), report.breakdown.top(_MOST_ROWS), currency)
    if in_full or not by:
        _providers(report.providers, currency, len(report.providers) if in_full else _FEW_PROVIDERS)
        if report.top_customers and by != "customer":
            _breakdown("Top customers", report.top_customers.top(most), currency)
    unpriced = [
        (u.meter, u.provider, quantity(u.quantity, u.unit), f"{u.records:,}")
        for u in report.unpriced
    ]
    print_section(("Unpriced usage", "Provider", "Quantity", "Records"), unpriced, [2, 3])
    if in_full:
        _details(report)
    print_line()
    for line in report.notes if in_full else [*_in_brief(report), *report.notes, _MORE]:
        print_line(line)


def _headline(report: Report) -> None:
    currency, total = report.currency, money(report.total, report.currency)
    if any(part.cause == "counted_twice" for part in report.ledger_behind):
        total += " (WRONG: some usage counts twice)"
    elif report.ledger_behind:
        total += " (INCOMPLETE: the ledger is behind)"
    for code, cost in report.unconverted.items():
        total += f", and {money(cost, code)} that has no exchange rate"
    scope = f" for {describe_scope(report.where)}" * bool(report.where)
    print_line(f"Spend{scope}, {report.period} ({report.timezone}): {total}")
    trend = change(report.total, report.previous_total)
    before = f"{report.previous_period}: {money(report.previous_total, currency)}"
    print_line(f"  against {before}{f' ({trend})' if trend else ''}")
    if split := report.drivers.split(currency):
        print_line(f"  of the change: {split}")
        moved = (f"{d.name or d.provider} {signed(d.change)}" for d in report.drivers.products[:3])
        print_line(f"  changed most: {', '.join(moved)}")
    if report.projected_total is not None:
        print_line(f"  projected month end: {money(report.projected_total, currency)}")


def _in_brief(report: Report) -> Iterator[str]:
    for b in (budget for budget in report.budgets if budget.state != "ok"):
        figures = f"{amount(b.spent)} of {amount(b.limit)}, and {amount(b.projected)} projected"
        yield f"The budget {b.scope} is {_BUDGET_STATES[b.state]}: {figures}."
    if days := [f"{a.account} on {a.day}" for a in reversed(report.anomalies)]:
        yield f"Unusual: {some(days)}."
        if (latest := report.anomalies[-1]).drivers:
            yield f"  {latest.account}. {latest.drivers.sentence(latest.unit)}"
    if names := list(dict.fromkeys(watermark.name for watermark in report.stale)):
        yield f"Stale, so recent usage is missing: {some(names)}."
    if missing := [check.name for check in report.invoices if check.status == "missing"]:
        yield f"The invoice is missing for {some(missing)}."


def _providers(providers: Sequence[ProviderSpend], currency: str, most: int) -> None:
    if len(providers) > most + 1:
        rest = [
            (p.cost, p.previous_cost, p.estimated_cost, p.projected_cost) for p in providers[most:]
        ]
        cost, before, estimated, projected = map(known_total, zip(*rest, strict=True))
        others = f"({len(rest)} others)", cost, total([before]), total([estimated]), projected
        providers = [*providers[:most], ProviderSpend(*others, {})]
    rows = [
        (
            p.provider,
            "unpriced" if p.cost is None else amount(p.cost),
            optional(p.estimated_cost or None),
            amount(p.previous_cost) if p.previous_cost or p.cost is not None else "",
            "" if p.cost is None else change(p.cost, p.previous_cost),
            optional(p.projected_cost),
        )
        for p in providers
    ]
    headers = "Provider", currency, "Estimated", "Before", "Change", "Projected"
    print_section(headers, rows, range(1, 6))


def _details(report: Report) -> None:
    currency, zone = report.currency, ZoneInfo(report.timezone)
    _drivers(report.drivers, currency)
    for title, shares in (("products", report.top_products), ("subjects", report.top_subjects)):
        rows = [(share.name, share.provider, amount(share.cost)) for share in shares]
        print_section((f"Top {title}", "Provider", currency), rows, [2])
    budgets = [
        (b.scope, _BUDGET_STATES[b.state], *map(amount, (b.limit, b.spent, b.projected)))
        for b in report.budgets
    ]
    print_section(("Budget", "State", "Limit", "Spent", "Projected"), budgets, [2, 3, 4])
    anomalies = [
        (str(a.day), a.account, a.measure, measured(a.amount, a.unit), measured(a.usual, a.unit))
        for a in report.anomalies
    ]
    print_section(("Anomaly", "Account", "Measure", "Amount", "Usual"), anomalies, [3, 4])
    for a in report.anomalies:
        if a.drivers:
            print_line(f"  {a.day}, {a.account}. {a.drivers.sentence(a.unit)}")
    feeds = [
        (
            c.feed,
            c.account,
            (f"{c.read_until.astimezone(zone):%Y-%m-%d %H:%M}" if c.read_until else "never read")
            + " (stale)" * (c in report.stale)
            + " (retired)" * c.is_retired,
        )
        for c in report.cut_offs
    ]
    print_section(("Feed", "Account", "Complete up to"), feeds)
    proofs = [(proof.name, str(proof), str(proof.proven_from or "")) for proof in report.proofs]
    print_section(("Account", "Proven equal to its provider up to", "Since"), proofs)


def _groups(groups: Groups, currency: str) -> None:
    def row(names: Sequence[str], one: Group) -> list[str]:
        cost = "unpriced" if one.unknown_records and not one.cost else amount(one.cost)
        return [*names, cost, amount(one.previous_cost), change(one.cost, one.previous_cost)]

    shown, width = groups.rows[:_MOST_ROWS], len(groups.by)
    rows = [row([name or "(none)" for name in one.names], one) for one in shown]
    if more := groups.count - len(shown):
        rows.append(row([f"({more:,} others)", *[""] * (width - 1)], rest_of(groups, shown)))
    headers = *map(str.capitalize, groups.by), currency, "Before", "Change"
    print_section(headers, rows, range(width, width + 3))


def _breakdown(title: str, breakdown: Breakdown, currency: str) -> None:
    has_providers = not grouping(breakdown.by).spans_providers
    is_shared = breakdown.has_shared_costs

    def row(name: str, part: Part) -> list[str]:
        figures = amount(part.cost), percent(part.share), amount(part.previous_cost)
        provider = [part.provider or ""] * has_providers
        apart = [optional(part.direct_cost), optional(part.shared_cost)] * is_shared
        return [name, *provider, *apart, *figures, change(part.cost, part.previous_cost)]

    rows = [row(part.label or part.name or "", part) for part in breakdown.rows]
    if breakdown.others:
        rows.append(row(f"({breakdown.count - len(rows):,} others)", breakdown.others))
    if breakdown.can_be_unassigned:
        rows.append(row("(unassigned)", breakdown.unassigned))
    figures = [*["Direct", "Shared"] * is_shared, currency, "Share", "Before", "Change"]
    headers = [title, *["Provider"] * has_providers, *figures]
    print_section(headers, rows, range(len(headers) - len(figures), len(headers)))


def _margins(margins: Margins, currency: str, most: int) -> None:
    def row(name: str, m: Margin) -> list[str]:
        figures = m.revenue, m.direct_cost, m.shared_cost, m.margin
        return [name, *(optional(figure) or "unknown" for figure in figures), percent(m.share)]

    rows = [row(m.customer or "(unassigned)", m) for m in margins.rows[:most]]
    rows.append(row(f"(all {margins.count:,})", margins.total))
    figures = "Revenue", "Direct cost", "Shared cost", f"Margin, {currency}", "Of revenue"
    print_section(("Margins, lowest first", *figures), rows, range(1, 6))


def _drivers(drivers: Drivers, currency: str) -> None:
    rows = [
        (
            d.name or "(no product)",
            d.provider or "",
            *(signed(part) if part else "" for part in (d.change, d.volume, d.price)),
        )
        for d in drivers.products
    ]
    print_section(
        ("Products that changed most", "Provider", currency, "Volume", "Price"), rows, [2, 3, 4]
    )
    customers = [(d.name or "(unassigned)", signed(d.change)) for d in drivers.customers]
    print_section(("Customers that changed most", currency), customers, [1])

"""The figures of a report, before they are laid out."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date, datetime
from decimal import Decimal, localcontext

from ...sources.common.core.times import DAY
from ...sources.files.amounts import EXACT
from ..ledger.invoice_checks import InvoiceCheck, check_invoices
from ..ledger.periods import Days, month_of
from ..ledger.problems import LedgerLag
from ..ledger.rules.invoices import INVOICE_TOTALS, INVOICES
from ..state.proofs import Proof
from . import forecast
from .alerts import anomalies_in, current_budgets, stale_feeds
from .anomalies import HISTORY as ANOMALY_HISTORY
from .anomalies import Anomaly
from .books import Books, books
from .breakdown import MOST_ROWS, Breakdown, breakdown, by_provider
from .budgets import Budget
from .caveats import caveats, unconverted
from .commitments import Commitment, commitments, with_upcoming
from .drivers import Drivers, drivers
from .groupings import GROUPINGS
from .groups import Groups, groups
from .ledger_reader import LedgerReader
from .margins import Margins, margins
from .query import NOT_ZERO, PRESENT, Extreme, Measure, Query, Sum
from .questions import scope_notes
from .series import Series, Watermark
from .settings import AlertSettings

TOP = 8


@dataclass(frozen=True)
class ProviderSpend:
    provider: str
    cost: Decimal | None
    """None if all of its usage is unpriced."""
    previous_cost: Decimal
    estimated_cost: Decimal
    projected_cost: Decimal | None
    daily: dict[date, Decimal]


@dataclass(frozen=True)
class Share:
    provider: str
    name: str
    cost: Decimal


@dataclass(frozen=True)
class CustomerSpend:
    customer: str | None
    providers: dict[str, Decimal]


@dataclass(frozen=True)
class Unpriced:
    provider: str
    meter: str
    unit: str
    quantity: Decimal
    records: int


@dataclass(frozen=True)
class Report:
    generated_at: datetime
    timezone: str
    currency: str
    period: Days
    previous_period: Days
    total: Decimal
    previous_total: Decimal
    estimated_total: Decimal
    """The part of `total` that comes from the rate card."""
    projected_total: Decimal | None
    """For the whole month, when the period is this month to date."""
    providers: list[ProviderSpend]
    top_products: list[Share]
    top_subjects: list[Share]
    unpriced: list[Unpriced]
    budgets: list[Budget]
    anomalies: list[Anomaly]
    cut_offs: list[Watermark]
    stale: list[Watermark]
    notes: list[str]
    ledger_behind: list[LedgerLag]
    """Unless this is empty, the figures are not the true totals."""
    proofs: list[Proof]
    drivers: Drivers
    """Of the change against the previous period."""
    top_customers: Breakdown | None
    """None if no rule has matched any usage."""
    customer_providers: list[CustomerSpend]
    breakdown: Breakdown | None
    """The one that was asked for."""
    unconverted: dict[str, Decimal]
    """By currency, what has no exchange rate and so is in no total."""
    margins: Margins | None
    books: Books | None
    invoices: list[InvoiceCheck]
    commitments: list[Commitment]
    where: Mapping[str, list[str | None]]
    """With a filter, what holds only for the whole ledger is left out."""
    groups: Groups | None
    """If several groupings were asked for. `breakdown` then has the last alone."""


def build_report(
    ledger: LedgerReader,
    period: Days,
    previous: Days,
    settings: AlertSettings,
    by: Sequence[str] = (),
    *,
    ranks_subjects: bool = True,
) -> Report:
    """There may be millions of subjects, so rank them only where they are shown."""
    since = min(previous.first - 2 * forecast.HISTORY, period.first - 2 * ANOMALY_HISTORY)
    with localcontext(EXACT), ledger.asking_often(since):
        ledger.require_dimensions(by, "--by")
        last, is_whole = by[-1] if by else None, not ledger.scope
        asked = breakdown(ledger, last, period, previous) if last else None
        customers = None
        if ledger.has_customers:
            known = asked if last == "customer" else None
            customers = (known or breakdown(ledger, "customer", period, previous, TOP)).top(TOP)
        names = [row.name or "" for row in customers.rows] if customers else []
        customer_costs = by_provider(ledger, names, period) if customers else {}
        is_month_to_date = period == Days(month_of(ledger.today).first, ledger.today)
        spend = ledger.spend(Days(previous.first - 2 * forecast.HISTORY, period.last))
        if is_month_to_date and ledger.scope.keys() <= {"provider"}:
            spend = with_upcoming(spend, ledger)
        providers = _providers(ledger, spend, period, previous, is_month_to_date)
        projected = forecast.projected_month(spend, ledger.today) if is_month_to_date else None
        return Report(
            generated_at=ledger.now,
            timezone=ledger.timezone.key,
            currency=ledger.currency,
            period=period,
            previous_period=previous,
            total=sum((series.total(period) for series in spend), Decimal(0)),
            previous_total=sum((series.total(previous) for series in spend), Decimal(0)),
            estimated_total=sum((provider.estimated_cost for provider in providers), Decimal(0)),
            projected_total=projected,
            providers=providers,
            top_products=_top(ledger, period, "product"),
            top_subjects=_top(ledger, period, "subject") if ranks_subjects else [],
            unpriced=unpriced_usage(ledger, period),
            budgets=current_budgets(ledger, settings) if is_month_to_date and is_whole else [],
            anomalies=anomalies_in(period, ledger, settings),
            cut_offs=ledger.watermarks,
            stale=stale_feeds(ledger, settings),
            notes=[*scope_notes(ledger, period, by), *caveats(ledger, period, previous)],
            ledger_behind=ledger.lag,
            proofs=ledger.proofs,
            drivers=drivers(ledger, period, previous),
            top_customers=customers,
            customer_providers=[CustomerSpend(*item) for item in customer_costs.items()],
            breakdown=asked,
            unconverted=unconverted(ledger, period),
            margins=margins(ledger, period, MOST_ROWS if last == "customer" else TOP)
            if ledger.scope.keys() <= {"customer"}
            else None,
            books=books(ledger, period, last) if is_whole else None,
            invoices=invoices_in(ledger, period) if is_whole else [],
            commitments=list(commitments(ledger, period)) if is_whole else [],
            where=ledger.scope,
            groups=groups(ledger, by, period, previous, MOST_ROWS) if by[1:] else None,
        )


def invoices_in(ledger: LedgerReader, period: Days) -> list[InvoiceCheck]:
    """One is missing only for a whole month that is over."""
    session, past = ledger.session, period & Days(period.first, ledger.today - DAY)
    invoices = INVOICES.stored(session) if session.may_read(INVOICE_TOTALS) else []
    return [
        check
        for check in check_invoices(session, invoices, period)
        if check.status != "missing" or (month := month_of(check.usage_month)) & past == month
    ]


def unpriced_usage(ledger: LedgerReader, days: Days) -> list[Unpriced]:
    measures = {"quantity": Sum("quantity", days), "records": Sum("record_count")}
    rows = ledger.totals(Query([days], ["provider", "meter", "unit"], measures, {"cost": None}))
    return [Unpriced(records=int(row.pop("records")), **row) for row in rows]


def _providers(
    ledger: LedgerReader, spend: Sequence[Series], period: Days, previous: Days, project: bool
) -> list[ProviderSpend]:
    measures = {"cost": Sum(), "estimated": Sum(where={"cost_basis": "rate_card"})}
    rows = ledger.totals(Query([period], ["provider"], measures))
    used = {row["provider"]: row for row in rows}
    providers = []
    known: tuple[Watermark | Series, ...] = (
        *(() if ledger.scope else ledger.watermarks),
        *(series for series in spend if series.total(previous) or series.upcoming),
    )
    for name in sorted({*used, *(one.provider for one in known)}):
        own = [series for series in spend if series.provider == name]
        row = used.get(name, {"cost": Decimal(0), "estimated": None})
        days = sorted({day for series in own for day in series.by_day if day in period})
        is_projected = project and row["cost"] is not None
        providers.append(
            ProviderSpend(
                provider=name,
                cost=row["cost"],
                previous_cost=sum((series.total(previous) for series in own), Decimal(0)),
                estimated_cost=row["estimated"] or Decimal(0),
                projected_cost=forecast.projected_month(own, ledger.today)
                if is_projected
                else None,
                daily={
                    d: sum((s.by_day[d] for s in own if d in s.by_day), Decimal(0)) for d in days
                },
            )
        )
    return sorted(providers, key=lambda provider: -(provider.cost or 0))


def _top(ledger: LedgerReader, days: Days, by: str) -> list[Share]:
    measures: dict[str, Measure] = {
        "cost": Sum(),
        "label": Extreme("max", GROUPINGS[by].label or by),
    }
    where = {"reporting_cost": NOT_ZERO, by: PRESENT}
    rows = ledger.totals(Query([days], ["provider", by], measures, where, ["cost"], TOP))
    return [Share(row["provider"], row["label"] or row[by], row["cost"]) for row in rows]

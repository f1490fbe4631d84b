"""What a reader must know before trusting a report's totals."""

from collections.abc import Iterator, Sequence
from datetime import datetime, time
from decimal import Decimal

from ...sources.common.core.errors import nearest
from ...sources.common.core.times import DAY, EPOCH
from ..config.settings import stale_after
from ..ledger.exchange_rates import OLD_RATE, is_quoted
from ..ledger.inputs.contracted import BY_CONTRACT
from ..ledger.periods import Days
from ..ledger.rules.rates import RATE_CARD, Rate, idle_accounts, stored_rates
from ..state.proofs import describe_days
from .commitments import contract_notes
from .formatting import money
from .ledger_reader import SHARED_BY, LedgerReader
from .margins import revenue_caveats
from .periods import EVER
from .query import NOT_ZERO, PRESENT, Extreme, Is, Query, Sum
from .questions import scope_notes, unknown_notes

_MOST_PRODUCTS_CHECKED = 200


def caveats(ledger: LedgerReader, period: Days, previous: Days) -> list[str]:
    rates = stored_rates(ledger.session) if ledger.session.may_read(RATE_CARD) else []
    return [
        *(part.message for part in ledger.lag),
        *ledger.notes,
        *_conversions(ledger, period),
        *revenue_caveats(ledger, period),
        *beside(ledger, period, previous),
        *contract_notes(ledger, period),
        *_late_starts(ledger.whole, previous),
        *_known_differences(ledger, Days(previous.first, period.last)),
        *_misspelt_products(ledger.whole, rates),
        *idle_accounts(ledger.session, rates),
    ]


def limits_of(ledger: LedgerReader, days: Days, by: Sequence[str] = ()) -> list[str]:
    """For an answer that is no report, and shows nothing else of what it lacks."""
    return [
        *scope_notes(ledger, days, by),
        *unknown_notes(ledger, days),
        *ledger.notes,
        *_conversions(ledger, days),
        *contract_notes(ledger, days),
        *(_late_starts(ledger.whole, days) if days.first != EVER.first else ()),
        *_early_ends(ledger, days),
        *_known_differences(ledger, days),
    ]


def beside(ledger: LedgerReader, period: Days, previous: Days) -> Iterator[str]:
    """What a comparison of the two leaves out, and the period's own caveats do not name."""
    if period == previous:
        return
    unknown = {"records": Sum("record_count", previous)}
    [row] = ledger.totals(Query([previous], [], unknown, {"reporting_cost": None}))
    if count := row["records"]:
        yield f"The comparison leaves out {count:,} unpriced or unconverted records of {previous}."
    later = Days(ledger.today + DAY, EVER.last)
    if period.last == ledger.today:
        [row] = ledger.totals(Query([later], [], {"cost": Sum()}))
        if row["cost"]:
            yield f"{money(row['cost'], ledger.currency)} is dated after today, and is left out."


def unconverted(ledger: LedgerReader, days: Days) -> dict[str, Decimal]:
    where = {"cost": NOT_ZERO, "reporting_cost": None}
    rows = ledger.totals(Query([days], ["currency"], {"cost": Sum("cost")}, where))
    return {row["currency"]: row["cost"] for row in rows}


def _conversions(ledger: LedgerReader, days: Days) -> Iterator[str]:
    by, latest = ["currency", "fx_rate_date"], {"day": Extreme("max", "usage_date")}
    # A shared cost has no currency, so that of all which may have been shared counts.
    wider = {name: own for name, own in ledger.scope.items() if name in SHARED_BY - {"customer"}}
    billed = ledger.whole.narrowed(wider) if ledger.shares_cost(()) else ledger
    for row in billed.totals(Query([days], by, latest, {"fx_rate_date": PRESENT})):
        if row["day"] - row["fx_rate_date"] > OLD_RATE:
            yield (
                f"{row['currency']} amounts up to {row['day']} are converted at the ECB rate of "
                f"{row['fx_rate_date']}, which is over a week old. "
                "Set refresh_fx_rates = true for newer."
            )
    for currency, cost in unconverted(ledger, days).items():
        lacking = ledger.currency if is_quoted(currency, days.last) else currency
        yield (
            f"{cost.normalize():f} {currency} has no exchange rate, and is in no total. "
            f"Give one for {lacking} under [usagehouse.units_per_usd]."
        )


def _late_starts(ledger: LedgerReader, days: Days) -> Iterator[str]:
    """Days that were never read must not pass for days without usage."""
    starts = {}
    for status in ledger.statuses:
        zone, start = ledger.zone_of(status.provider), status.covered_from
        if start and start > datetime.combine(days.first, time(), zone):
            starts[status.provider, status.account] = start.astimezone(zone).date()
    # Rows may be older than the cursor knows: those that were copied in, or the demo's snapshots.
    earlier = Days(EPOCH.date(), max(starts.values(), default=EPOCH.date()))
    first, loaded = {"day": Extreme("min", "usage_date")}, {"cost_basis": Is("<>", BY_CONTRACT)}
    for row in ledger.totals(Query([earlier], ["provider", "account"], first, loaded)):
        account = row["provider"], row["account"]
        if account in starts and row["day"] < starts[account]:
            starts[account] = row["day"]
            if row["day"] <= days.first:
                del starts[account]
    if late := [f"{'/'.join(account)} before {day}" for account, day in starts.items()]:
        yield f"Not loaded, and so in no total or comparison: {', '.join(late)}."


def _early_ends(ledger: LedgerReader, days: Days) -> Iterator[str]:
    due = min(days.span(ledger.timezone).end, ledger.now - stale_after())
    behind = (w for w in ledger.watermarks if not w.is_retired and (w.read_until or EPOCH) < due)
    if names := ", ".join(dict.fromkeys(watermark.name for watermark in behind)):
        yield f"Not read to this period's end, so usage may be missing: {names}."


def _known_differences(ledger: LedgerReader, days: Days) -> Iterator[str]:
    for proof in ledger.proofs:
        if differing := [day for day in proof.differing_days if day in days]:
            yield f"{proof.name} differs from its provider's totals on {describe_days(differing)}."
    for status in ledger.statuses:
        for gap in status.accepted_gaps:
            first, last = (t.astimezone(ledger.timezone).date() for t in (gap.start, gap.end))
            if first <= days.last and last >= days.first:
                yield f"{status.provider}/{status.account} has an accepted gap from {gap}."


def _misspelt_products(ledger: LedgerReader, rates: Sequence[Rate]) -> Iterator[str]:
    """Only near misses, since a card may well price what is not in use."""
    priced = {(rate.provider, rate.product) for rate in rates if rate.product}
    if not priced:
        return
    rows = ledger.totals(Query([], ["provider", "product"]))
    used = {(row["provider"], (row["product"] or "").lower()) for row in rows}
    unmatched = used - priced
    for provider, product in sorted(priced - used)[:_MOST_PRODUCTS_CHECKED]:
        without_own_rate = sorted(name for owner, name in unmatched if owner == provider)
        if guess := nearest(product, without_own_rate, cutoff=0.8):
            yield f"The rate card's '{product}' matches no usage. Did you mean '{guess}'?"

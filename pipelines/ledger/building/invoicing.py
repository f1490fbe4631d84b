"""Fills `invoice_checks`, for those who read the warehouse with SQL."""

from collections.abc import Sequence

from ....sources.common.core.times import DAY
from ...state.builds import LedgerState, read_states
from ...warehouse import Session, Sql, all_of, any_of, equal
from ...warehouse.session import as_rows
from ..invoice_checks import check_invoices
from ..partition import ALL_DAYS
from ..periods import Days
from ..rules.invoices import INVOICE_CHECKS, Invoice
from ..storing import store


def save_invoice_checks(
    session: Session, invoices: Sequence[Invoice], changed: Sequence[LedgerState]
) -> None:
    """From the month before a provider's first changed day on, since a bill may have any of its
    days in a later month, and a time zone its first in an earlier one.
    """
    starts = {s.provider: hull.start.date() for s in changed if (hull := s.unsplit.hull)}
    checks, known, replaced = [], list(read_states(session)), list[Sql]()
    for provider, start in starts.items():
        first = max(start.replace(day=1) - DAY, ALL_DAYS[0]).replace(day=1)
        checks += check_invoices(session, invoices, Days(first, ALL_DAYS[1]), [provider])
        replaced.append(all_of(equal(provider=provider), Sql("usage_month >= $it", it=first)))
    if strangers := {invoice.provider for invoice in invoices}.difference(known):
        checks += check_invoices(session, invoices, Days(*ALL_DAYS), strangers)
    where = any_of(*replaced, Sql("provider NOT IN ($known)", known=known))
    store(session, INVOICE_CHECKS, as_rows(INVOICE_CHECKS, map(vars, checks)), where)

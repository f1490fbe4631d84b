"""The times for which an imported bill would repeat what a provider's API has loaded."""

from collections import defaultdict
from collections.abc import Collection
from datetime import date
from functools import cache, partial

from ...sources.common import Span, Spans
from ...sources.common.core.times import DAY, EPOCH, floor
from ...sources.files.charges import IMPORTED_ROWS
from ..state.cursors import ApiCoverage, api_coverage
from ..state.imports import ImportPart
from ..state.raw_rows import stored_extents
from ..warehouse import Reader, Sql, all_of, any_of, equal
from .inputs.imported import DATE_MARGIN
from .render import Renderer


def api_spend(session: Reader, rated: Collection[str], providers: Collection[str]) -> ApiCoverage:
    """When each account's spend comes from its API. That is never before its first record,
    because a provider that has forgotten a day shows it as empty.
    """
    spans, coverage = {}, cache(partial(api_coverage, session))
    for provider in filter(None, map(session.providers.get, providers)):
        if provider.currency or provider.table.currency or provider.name in rated:
            for account, stored in stored_extents(session, provider.table).items():
                read = coverage().get((provider.name, account), Spans())
                read = read if provider.has_history else Spans([stored.span])
                spans[provider.name, account] = read - [Span(EPOCH, floor(stored.span.start, DAY))]
    return spans


def loaded_by_api(
    parts: Collection[ImportPart], spend: ApiCoverage
) -> dict[tuple[str, str], Spans]:
    """By imported account, the times for which its rows would repeat an API's."""
    found: dict[tuple[str, str], Spans] = defaultdict(Spans)
    for part in parts:
        name = part.provider, part.account
        is_settled = name in spend or part.is_apart_from_api
        for (provider, account), spans in spend.items():
            if provider == part.provider and (account == part.account or not is_settled):
                # Cut off after the import, so that it stays the same as the cursor moves on.
                found[name] |= spans & [Span(EPOCH, part.period_end + DATE_MARGIN)]
    return {name: spans for name, spans in found.items() if spans}


def imported_days(
    session: Reader, renderer: Renderer, provider: str, account: str, spans: Spans
) -> list[date]:
    """Those of the account's imported rows whose periods touch the spans."""
    touching = "ledger_period_start <= $end AND ledger_period_end >= $start"
    where = all_of(
        equal(provider=provider, account=account),
        any_of(*(Sql(touching, start=span.start, end=span.end) for span in spans)),
    )
    day = renderer.query("coalesce(ledger_date, local_date(ledger_recorded_at))")
    query = "SELECT DISTINCT $day AS usage_date FROM $rows WHERE $where"
    return [r["usage_date"] for r in session.rows(query, day=day, rows=IMPORTED_ROWS, where=where)]

"""What the stored rows say of a user's own description. A misspelt field only has no value."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import date
from decimal import Decimal

from ...sources.common import Account
from ...sources.common.core.errors import nearest
from ...sources.common.records.flatten import identifier
from ...sources.common.records.tables import REJECTED_RECORDS
from ...sources.described.layout import KEY, Field, Layout
from ...sources.described.provider import DescribedProvider
from ..ledger.inputs.described import is_final
from ..ledger.models import DAILY_USAGE
from ..state.builds import built_with, read_states
from ..warehouse import Column, Reader, Sql, equal
from ..warehouse.descriptions import stored_descriptions
from ..writer import Writer

log = logging.getLogger("usagehouse")

_RECORDS_FOR_EACH_WITHOUT_KEY = 100
_COSTS = (
    "SELECT usage_date, sum(reporting_cost) AS cost FROM $days WHERE $where GROUP BY usage_date"
)


@contextmanager
def reviewing(writer: Writer, accounts: Sequence[Account]) -> Iterator[list[str]]:
    """Wraps a sync, after which the list has the mistakes that make a total wrong."""
    mistakes: list[str] = []
    used = (writer.warehouse.providers[name] for name in {a.provider for a in accounts})
    if not (own := [p for p in used if isinstance(p, DescribedProvider) and p.origin == "file"]):
        yield mistakes
        return
    with writer.reading() as session:
        stored = stored_descriptions(session)
        before = {
            p.name: _daily_costs(session, p)
            for p in own
            if p.name not in stored or _text(session, p) != p.text or not _has_rows(session, p)
        }
    yield mistakes
    with writer.reading() as session:
        for provider in (p for p in own if _text(session, p) == p.text):
            for layout in provider.layouts:
                mistakes += (f"{provider.where}: {text}" for text in grave(session, layout))
                for text in doubtful(session, layout) if provider.name in before else ():
                    log.warning(f"{provider.where}: {text}")
            _say_what_moved(session, provider, before.get(provider.name, {}))


def grave(session: Reader, layout: Layout) -> Iterator[str]:
    key, table = f"endpoints.{layout.name}", layout.table
    costs = [field for field, role in layout.roles.items() if role == "cost"]
    if not session.has(table):
        return
    if costs and not any(_has_value(session, layout, field) for field in costs):
        query = "SELECT 1 AS found FROM $table AS record WHERE $where LIMIT 1"
        if session.rows(query, table=table, where=is_final(layout)):
            yield (
                f"{key}: no record has a value in {' or '.join(map(str, costs))}, so its usage "
                f"has no cost.{_guess(session, layout, costs[0])}"
            )
    lost = session.count(REJECTED_RECORDS, equal(table_name=table.name, reason=f"{KEY} is missing"))
    if lost > 1 and lost * _RECORDS_FOR_EACH_WITHOUT_KEY > session.count(table):
        yield (
            f"{key}: {lost:,} records have no {layout.endpoint.primary_key!r}, so they are in "
            "rejected_records and in no total. primary_key must be what every record has. "
            f"To change it, first run `usagehouse accounts remove {layout.provider}/ACCOUNT`."
        )


def doubtful(session: Reader, layout: Layout) -> Iterator[str]:
    if not session.has_rows(layout.table):
        return
    key = f"endpoints.{layout.name}"
    for used in layout.roles:
        if not _has_value(session, layout, used):
            yield f"{key}: no record has a value in {used}.{_guess(session, layout, used)}"
    stored = session.column_names(layout.table)
    for part in (layout.endpoint, *layout.endpoint.lines):
        for name in ("product", "subject"):
            if (text := getattr(part, name)) and "{" not in text and identifier(text) in stored:
                yield f'{key}: {name} is the text "{text}". For that field, write "{{{text}}}".'


def _has_value(session: Reader, layout: Layout, field: Field) -> bool:
    table, column = layout.table_of(field.each), layout.column(field)
    where = Sql("$column IS NOT NULL", column=Column(column))
    return session.has_rows(table, where)


def _guess(session: Reader, layout: Layout, field: Field) -> str:
    if layout.kept is not None:
        return " Without `keep`, `providers try` shows all fields."
    column = layout.column(field)
    meant = nearest(column, session.column_names(layout.table_of(field.each)) - {column})
    return f" Did you mean {meant}?" if meant else ""


def _text(session: Reader, provider: DescribedProvider) -> str:
    return getattr(session.providers.get(provider.name), "text", "")


def _has_rows(session: Reader, provider: DescribedProvider) -> bool:
    return any(session.has_rows(layout.table) for layout in provider.layouts)


def _daily_costs(session: Reader, provider: DescribedProvider) -> dict[date, Decimal]:
    if not session.has(DAILY_USAGE.table):
        return {}
    rows = session.rows(_COSTS, days=DAILY_USAGE.table, where=equal(provider=provider.name))
    return {row["usage_date"]: row["cost"] or Decimal(0) for row in rows}


def _say_what_moved(
    session: Reader, provider: DescribedProvider, before: dict[date, Decimal]
) -> None:
    """Without the last day, which new usage has moved too."""
    if not before:
        return
    last, after = max(before), _daily_costs(session, provider)
    was, is_now = (sum(c for day, c in costs.items() if day < last) for costs in (before, after))
    if was != is_now:
        log.warning(
            f"{provider.where} has changed. Its cost before {last} was {was:,.2f}, and is now "
            f"{is_now:,.2f} {built_with(read_states(session))[1]}."
        )

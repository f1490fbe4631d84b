"""Statements as a page and a CSV file each."""

import logging
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import astuple, dataclass, fields
from decimal import Decimal
from pathlib import Path

from ...sources.common.core.errors import SettingsError, nearest
from ..files.writing import atomic_write, write_csv
from ..ledger.periods import Days, month_of
from ..state.closes import closed_months
from ..warehouse.warehouse import digest
from .caveats import caveats
from .ledger_reader import LedgerReader
from .page import template
from .statements import BookedLines, CurrentLines, Line, Statement, statement

log = logging.getLogger("usagehouse")

_LONGEST_NAME = 50


@dataclass(frozen=True)
class Written:
    customer: str
    total: Decimal
    currency: str
    page: Path
    csv: Path


def write_statements(
    ledger: LedgerReader, customer: str | None, period: Days, markup: Decimal, folder: Path
) -> list[Written]:
    if folder.exists() and not folder.is_dir():
        raise SettingsError(f"{folder} is a file. --out names a folder.")
    statements, period, is_open = _lines_of(ledger, period)
    if not (names := statements.customers):
        raise SettingsError(f"No customer has usage or cost in {period.first:%B %Y}.")
    spellings = Counter(_folded(name) for name in names)
    written, unpriced = [], 0
    for name, lines in statements.of([_meant(customer, names, period)] if customer else names):
        found = statement(name, lines, period, ledger.currency, markup)
        stem = _file_name(found.customer, is_alone=spellings[_folded(found.customer)] == 1)
        page, table = (folder / f"{stem}-{period.first:%Y-%m}.{kind}" for kind in ("html", "csv"))
        text = template("statement.html.jinja").render(
            statement=found, is_open=is_open, zone=ledger.timezone.key
        )
        with atomic_write(page) as draft:
            draft.write_text(text, encoding="utf-8")
        write_csv(table, *as_table(found))
        written.append(Written(found.customer, found.total, found.currency, page, table))
        unpriced += any(line.amount is None for line in found.lines)
    for note in caveats(ledger, period, period):
        log.warning(note)
    if unpriced:
        log.warning("%s of these statements list usage that has no price yet.", unpriced)
    return written


def statement_of(ledger: LedgerReader, customer: str, period: Days) -> Statement | None:
    statements, period, _ = _lines_of(ledger, period)
    found = statements.of([customer] if customer in statements.customers else [])
    return next((statement(*own, period, ledger.currency, Decimal(0)) for own in found), None)


def _lines_of(ledger: LedgerReader, period: Days) -> tuple[BookedLines | CurrentLines, Days, bool]:
    """Also the days that they are for, and whether their month is still running."""
    month = month_of(period.first)
    if close := closed_months(ledger.session).get(month.first):
        return BookedLines(ledger, close), month, False
    return CurrentLines(ledger, period), period, month.last >= ledger.today


def _meant(given: str, names: list[str], period: Days) -> str:
    alike = [name for name in names if _folded(name) == _folded(given)]
    if given in names or len(alike) == 1:
        return given if given in names else alike[0]
    lowered = {name.lower(): name for name in names}
    guess = f" Did you mean '{lowered[near]}'?" if (near := nearest(given, lowered)) else ""
    raise SettingsError(f"No customer '{given}' has usage or cost in {period.first:%B %Y}.{guess}")


def _folded(name: str) -> str:
    return unicodedata.normalize("NFKC", name).casefold()


def _file_name(customer: str, *, is_alone: bool) -> str:
    """Safe on any system. Unless it is the name itself, an ending keeps it apart from others."""
    plain = re.sub(r"[^\w &+,'-]+", "_", customer)[:_LONGEST_NAME].strip(" -_+")
    return (
        plain if plain == customer and is_alone else f"{plain or 'customer'}~{digest(customer)[:8]}"
    )


def as_table(statement: Statement) -> tuple[list[str], Iterable[Sequence[object]]]:
    month, names = f"{statement.period.first:%Y-%m}", [field.name for field in fields(Line)]
    rows = [astuple(line) for line in statement.lines]
    rows.append(tuple({"kind": "total", "amount": statement.total}.get(name) for name in names))
    whole = ((statement.customer, month, *row, statement.currency) for row in rows)
    return ["customer", "month", *names, "currency"], whole
